"""One game of a spec: its weights, its gains and its control law."""

import numpy as np
from differential.reference.formulas import Formula, switch_times
from scipy.integrate import solve_ivp
from scipy.linalg import block_diag, expm, solve_continuous_lyapunov, solve_discrete_lyapunov

import diffgame_cli


class Game:
    """u = D v, with v = v_ff - K e. `weights` gives each objective's matrix on [e; v - v_ff].

    e, A and B have the integrals after the states of `model`, the plant that the game is designed for.
    """

    def __init__(self, section, model, target, tracking):
        system = section["system"]
        self.section = section
        self.model = model
        self.states = system["states"]
        self.inputs = system["inputs"]
        self.objectives = section["objectives"]
        self.target = Formula(target)
        self.dt = system.get("dt")
        self.discrete = system.get("time") == "discrete"
        self.summed = self.discrete or system.get("sampled_cost") == "scaled"
        self.moves_with_target = model.linear and tracking == "error"
        A, B = model.linearised()
        self.integrated = list({name: None for each in self.objectives for name in each.get("integral", {})})
        self.A, self.B = self.with_integrals(A, B)
        self.rate = section.get("discount_rate", 0.0)
        if "discount_factor" in section:
            self.rate = -np.log(section["discount_factor"]) / self.dt

        unit = self.dt if self.discrete else 1
        update = section.get("update", {})
        self.horizon = section["horizon"] * unit if "horizon" in section else None
        self.update_period = update["period"] * unit if update else None
        self.hold_period = self.update_period if update.get("hold_input") else self.dt

        self.D = np.array(system.get("mixing", np.eye(len(self.inputs))))
        if "M" in system:
            self.D = np.linalg.pinv(system["M"])
        edges = np.cumsum([0] + [objective["size"] for objective in self.objectives])
        self.own = [slice(edges[i], edges[i + 1]) for i in range(len(self.objectives))]
        self.Q = [Formula(objective["Q"]) for objective in self.objectives]
        self.input_weights = np.array([self.input_weight(i) for i in range(len(self.objectives))])
        self.to_virtual = self.inverse_division()

        self.cancel = -np.linalg.pinv(B @ self.D) * (tracking == "feedforward")
        rest = model.operating_state
        self.unforced = lambda x: A @ (x - rest) + self.discrete * rest
        if not self.target.names:  # only a constant target is held on the nonlinear model
            self.unforced = lambda x: model(np.append(x, model.operating_input))
        self.stationary_gains = {}
        self.baseline_gain = None  # an LQR's physical gain, to play instead of the equilibrium
        self.schedule = self.backward_pass() if self.horizon else None

    def with_integrals(self, A, B):
        C, D = self.model.rows(self.integrated)
        step = self.dt if self.discrete else 1
        kept = self.discrete * np.eye(len(C))
        return np.block([[A, np.zeros(C.T.shape)], [step * C, kept]]), np.vstack([B, step * D])

    def steady_input(self, target):
        return self.model.operating_input + self.D @ self.feedforward(target)

    def feedforward(self, target):
        """The least-squares input that holds the target."""
        return self.cancel @ (self.unforced(target) - self.discrete * target)

    def input_weight(self, i):
        """Objective i's weight on [e; w], without Q."""
        n = len(self.A)
        count = self.D.shape[1]
        objective = self.objectives[i]
        R = np.zeros((count, count))
        R[self.own[i], self.own[i]] = objective["R"]
        for other, own in zip(self.objectives, self.own, strict=True):
            R[own, own] += objective.get("R_others", {}).get(other["name"], 0.0)
        N = np.zeros((n, count))
        N[: len(self.states)] = objective.get("N", 0.0)
        prices = [objective.get("integral", {}).get(name, 0.0) for name in self.integrated]
        return np.block([[np.diag([0.0] * len(self.states) + prices), N], [N.T, R]])

    def weights(self, values):
        n = len(self.states)
        weights = self.input_weights.copy()
        for weight, Q in zip(weights, self.Q, strict=True):
            weight[:n, :n] = Q(values)
        return weights

    def inverse_division(self):
        """Takes what a limit cuts off from u back to v."""
        if "M" in self.section["system"] and self.D.shape[0] >= self.D.shape[1]:
            return np.array(self.section["system"]["M"])
        n = len(self.A)
        split = np.linalg.solve(self.input_weights.sum(axis=0)[n:, n:], self.D.T)
        return split @ np.linalg.inv(self.D @ split)

    def stationary_gain(self, values):
        """The gain of `solve`, for the linear game with the weights as they are now."""
        if self.baseline_gain is not None:
            return np.linalg.pinv(self.D) @ self.baseline_gain
        frozen = [Q(values).tolist() for Q in self.Q]
        if str(frozen) not in self.stationary_gains:
            kept = ("time", "dt", "sampled_cost", "M", "mixing")
            system = {key: value for key, value in self.section["system"].items() if key in kept}
            spec = {key: value for key, value in self.section.items() if key.startswith("discount")}
            A, B = self.model.linearised()
            spec["system"] = system | {"states": self.states, "A": A, "B": B}
            if self.model.outputs:
                spec["system"] |= {"C": self.model.C, "D": self.model.D}
            spec["objectives"] = [each | {"Q": Q} for each, Q in zip(self.objectives, frozen, strict=True)]
            gains = [each["K"] for each in diffgame_cli.solve(spec)["objectives"]]
            self.stationary_gains[str(frozen)] = np.vstack(gains)
            if self.integrated:
                self.require_equilibrium(np.vstack(gains), values)
        return self.stationary_gains[str(frozen)]

    def require_equilibrium(self, gain, values):
        """Each objective's part of the gain is its best reply, in the game as it is augmented here."""
        closed = np.vstack([np.eye(len(self.A)), -gain])
        if self.dt:
            step = np.exp(-self.rate * self.dt / 2) * self.stepped()
            weights = self.period_weights(0.0, values)
            P = np.array([solve_discrete_lyapunov((step @ closed).T, closed.T @ W @ closed) for W in weights])
            H = weights + step.T @ P @ step
        else:
            state = np.eye(*closed.T.shape)
            plant = self.stepped() - self.rate / 2 * state
            weights = self.weights(values)
            P = np.array(
                [solve_continuous_lyapunov((plant @ closed).T, -closed.T @ W @ closed) for W in weights]
            )
            half = state.T @ P @ plant
            H = weights + half + half.transpose(0, 2, 1)
        assert np.allclose(self.stage_gain(H), gain, rtol=1e-5, atol=1e-6), "K is no equilibrium"

    def terminal_weights(self):
        none = np.zeros((len(self.states),) * 2)
        unpaid = np.zeros((len(self.integrated),) * 2)
        return np.array([block_diag(objective.get("Qf", none), unpaid) for objective in self.objectives])

    def held_motion(self, span):
        """Of [e; v] between two samples, where the integrals stand still like v."""
        plant = np.hstack([self.A, self.B @ self.D])[: len(self.states)]
        return expm(span * np.pad(plant, ((0, plant.shape[1] - len(plant)), (0, 0))))

    def stepped(self):
        """The matrix on [e; v] that gives the next e, or without a `dt` its rate."""
        plant = np.hstack([self.A, self.B @ self.D])
        if self.discrete or not self.dt:
            return plant
        step = self.held_motion(self.dt)[: len(plant)]
        step[len(self.states) :] += self.dt * plant[len(self.states) :]
        return step

    def stage_gain(self, H):
        """K at which each objective's [x; v]' H_i [x; v] is stationary in its own inputs."""
        n = len(self.A)
        rows = np.vstack([H_i[n:][own] for H_i, own in zip(H, self.own, strict=True)])
        return np.linalg.solve(rows[:, n:], rows[:, :n])

    def backward_pass(self):
        """K(t) over a finite horizon."""
        return self.backward_steps() if self.dt else self.backward_flow()

    def backward_flow(self):
        n = len(self.A)
        plant = np.hstack([self.A - self.rate / 2 * np.eye(n), self.B @ self.D])
        state = np.eye(*plant.shape)

        def hamiltonians(t, P):
            half = state.T @ P.reshape(-1, n, n) @ plant
            return self.weights({"t": t}) + half + half.transpose(0, 2, 1)

        def slope(t, P, start, end):
            H = hamiltonians(np.clip(t, start + 1e-12, end - 1e-12), P)
            closed = np.vstack([np.eye(n), -self.stage_gain(H)])
            return -(closed.T @ H @ closed).ravel()

        edges = [0.0, *(t for t in switch_times(self.objectives) if t < self.horizon), self.horizon]
        P = self.terminal_weights().ravel()
        pieces = []
        for start, end in zip(edges[-2::-1], edges[:0:-1], strict=True):
            piece = solve_ivp(
                slope, (end, start), P, "DOP853", dense_output=True, args=(start, end), rtol=1e-11, atol=1e-12
            )
            pieces.append((start, piece.sol))
            P = piece.y[:, -1]
        return lambda t: self.stage_gain(hamiltonians(t, next(P(t) for start, P in pieces if t >= start)))

    def backward_steps(self):
        n = len(self.A)
        step = self.stepped()
        P = self.terminal_weights()
        gains = []
        for k in reversed(range(round(self.horizon / self.dt))):
            H = self.period_weights(k * self.dt) + np.exp(-self.rate * self.dt) * step.T @ P @ step
            gains.insert(0, self.stage_gain(H))
            closed = np.vstack([np.eye(n), -gains[0]])
            P = closed.T @ H @ closed
        return lambda t: gains[min(round(t / self.dt), len(gains) - 1)]

    def period_weights(self, start, frozen=None):
        """The weights of one period. Exact ones come from Gauss quadrature between the switches.

        `frozen` has the values that the weights keep, in a stationary game.
        """
        if self.summed:
            return self.weights(frozen or {"t": start}) * (1 if self.discrete else self.dt)
        inside = [t - start for t in switch_times(self.objectives) if start < t < start + self.dt]
        edges = [0.0, *inside, self.dt]
        total = 0.0
        for low, width in zip(edges, np.diff(edges), strict=False):
            for node, share in zip(*np.polynomial.legendre.leggauss(8), strict=True):
                s = low + width * (node + 1) / 2
                motion = self.held_motion(s)
                weights = self.weights(frozen or {"t": start + s}) * np.exp(-self.rate * s)
                total = total + share * width / 2 * motion.T @ weights @ motion
        return total
