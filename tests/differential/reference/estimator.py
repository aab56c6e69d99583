"""A game's observer and integrators, written as a controller would run them, one equation at a time.

Their state is the estimate, the integrals and, if the game has samples, two copies of the last input: the
one that the controller set, and the one that reached the plant. The copies differ only in a margin.
"""

import numpy as np
from differential.reference.formulas import Formula
from scipy.integrate import quad_vec
from scipy.linalg import expm, solve_continuous_are, solve_discrete_are

import diffgame_cli

FASTEST_STEP = 1e-3  # in the default time of the anti-windup, a discrete pole counts as at least this


class Estimator:
    """`true` is the plant that the sensors are on."""

    def __init__(self, game, true):
        self.game = game
        model = game.model
        m = len(game.inputs)
        self.observer = game.section.get("observer")
        everything = model.states + model.outputs
        self.sensors = self.observer.get("measures", model.outputs) if self.observer else everything
        self.C, self.D = model.rows(self.sensors)
        self.true_C, self.true_D = true.rows(self.sensors)
        self.has_samples = bool(game.dt and (self.observer or game.integrated))
        estimate = self.observer.get("x0", model.operating_state) if self.observer else []
        last_input = model.operating_input[: m * self.has_samples]
        parts = [estimate, np.zeros(len(game.integrated)), last_input, last_input]
        self.start = np.concatenate(parts)
        edges = np.cumsum([0, *map(len, parts)])
        self.parts = [slice(edges[i], edges[i + 1]) for i in range(len(parts))]
        self.integrated_rows = model.rows(game.integrated)
        self.sums = np.array([self.sum_of_sensors(name) for name in game.integrated])
        if self.observer:
            self.A, self.B = model.linearised()
            self.held = quad_vec(lambda s: expm(self.A * s), 0, game.dt)[0] if game.dt else None
            self.L = self.placed_gain() if "poles" in self.observer else self.kalman_gain()

    def sum_of_sensors(self, name):
        """The weights that make this signal from the measurements, or zeros if none do."""
        if name in self.sensors:
            return np.eye(len(self.sensors))[self.sensors.index(name)]
        wanted = self.game.model.rows([name])[0][0]
        weights = wanted @ np.linalg.pinv(self.C)
        return weights * np.allclose(weights @ self.C, wanted, atol=1e-9)

    def transition(self):
        return self.A if self.game.discrete or not self.game.dt else expm(self.A * self.game.dt)

    def kalman_gain(self):
        A = self.transition()
        C = self.C
        W = np.array(self.observer["process_noise"])
        V = np.array(self.observer["sensor_noise"])
        if not self.game.dt:
            return solve_continuous_are(A.T, C.T, W, V) @ C.T @ np.linalg.inv(V)
        if not self.game.discrete:
            W = quad_vec(lambda s, W=W: expm(self.A * s) @ W @ expm(self.A.T * s), 0, self.game.dt)[0]
        P = solve_discrete_are(A.T, C.T, (W + W.T) / 2, V)
        return P @ C.T @ np.linalg.inv(C @ P @ C.T + V)

    def placed_gain(self):
        """Several sensors leave a choice, so this is the product's gain, once its poles are verified."""
        L = np.array(diffgame_cli.solve(self.game.section)["observer"]["L"])
        A = self.transition()
        poles = Formula(self.observer["poles"]).constant @ [1, 1j]
        if self.game.dt and not self.game.discrete:
            poles = np.exp(poles * self.game.dt)
        error_motion = A - L @ self.C @ A if self.game.dt else A - L @ self.C
        assert np.allclose(np.poly(error_motion), np.poly(poles), rtol=1e-5, atol=1e-6), "L misses its poles"
        return L

    def readings(self, state, x, own_input, plant_input):
        """The measurements, less what the controller believes that the input adds to them."""
        if self.has_samples:
            own_input = state[self.parts[2]]
            plant_input = state[self.parts[3]]
        return self.true_C @ x + self.true_D @ plant_input - self.D @ own_input

    def known(self, state, x):
        """The plant's state and the integrals, as the gain sees them."""
        if not len(state):
            return x
        estimate = state[self.parts[0]] if self.observer else x
        if self.observer and self.has_samples:
            estimate = estimate + self.L @ (self.readings(state, x, None, None) - self.C @ estimate)
        return np.concatenate([estimate, state[self.parts[1]]])

    def columns(self, known):
        """By their names in the trajectory."""
        names = [f"estimate.{name}" for name in self.game.states]
        names += [f"integral.{name}" for name in self.game.integrated]
        return list(zip(names, known, strict=True))[0 if self.observer else len(self.game.states) :]

    def motion(self, state, x, target, own_input, plant_input, unwinding):
        """The rate of the state, or with samples its next value. `unwinding` is added to the integrals'."""
        game = self.game
        readings = self.readings(state, x, own_input, plant_input)
        estimate = self.known(state, x)[: len(x)]
        integrals = state[self.parts[1]]
        moved = []
        if self.observer:
            model = game.model
            origin = target if game.moves_with_target else model.operating_state
            change = self.A @ (estimate - origin) + self.B @ (own_input - model.operating_input)
            if not game.dt:
                moved.append(change + self.L @ (readings - self.C @ estimate))
            else:
                moved.append(origin + change if game.discrete else estimate + self.held @ change)
        if game.integrated:
            C, D = self.integrated_rows
            signals = np.where(self.sums.any(axis=1), self.sums @ readings, C @ estimate) + D @ own_input
            errors = signals - C @ target - D @ game.steady_input(target)
            moved.append((integrals + game.dt * errors if game.dt else errors) + unwinding)
        if self.has_samples:
            moved += [own_input, plant_input]
        return np.concatenate(moved)

    def back_calculation(self, gain):
        """The matrix on the applied input less the command, for the first gain on the virtual inputs."""
        game = self.game
        n = len(game.states)
        time = game.section.get("anti_windup") or self.mean_time_constant(gain)
        if time == "none":
            return np.zeros((len(game.integrated), len(game.inputs)))
        size = len(game.A)
        team = game.input_weights.sum(axis=0)[size:, size:]
        weights = np.diag(np.sqrt(np.diag(game.to_virtual.T @ team @ game.to_virtual)))
        inverse = np.linalg.pinv(weights @ (game.D @ gain)[:, n:], 1e-9) @ weights
        return -inverse * (1 - np.exp(-game.dt / time) if game.dt else 1 / time)

    def mean_time_constant(self, gain):
        game = self.game
        poles = np.linalg.eigvals(game.stepped() @ np.vstack([np.eye(len(game.A)), -gain])).astype(complex)
        if game.dt:
            poles = np.log(poles * np.maximum(FASTEST_STEP / np.abs(poles), 1)) / game.dt
        return np.prod(1 / np.abs(poles)) ** (1 / len(poles))
