"""A spec's closed loop at one instant. Its state z is the plant's, the signals' and the estimators'."""

from dataclasses import dataclass, replace

import numpy as np
from differential.reference.estimator import Estimator
from differential.reference.formulas import Formula
from differential.reference.game import Game
from differential.reference.plant import Plant


@dataclass(frozen=True)
class Memory:
    """What a game keeps between its samples and updates."""

    gain: np.ndarray | None = None
    weights: np.ndarray | None = None
    feedback: np.ndarray | None = None
    feedforward: np.ndarray | None = None
    known: np.ndarray | None = None  # the estimate and the integrals at the last sample
    back_calculation: np.ndarray | None = None


@dataclass
class Instant:
    values: dict  # every named quantity
    rate: np.ndarray  # of z; for a discrete plant, the next z
    errors: np.ndarray  # of the games' states, stacked
    commands: np.ndarray  # of the games, stacked, before limits
    cost_rates: np.ndarray  # by objective, discounted
    output_errors: np.ndarray  # from the design's values at the target
    estimator_motions: dict  # by game: its estimator's rate, or with samples its next state


def due(t, period):
    return period is not None and abs(t / period - round(t / period)) < 1e-9


class Loop:
    def __init__(self, spec):
        self.spec = spec
        system = spec["system"]
        simulation = spec["simulation"]
        self.states = system["states"]
        self.inputs = system["inputs"]
        self.discrete = system.get("time") == "discrete"
        self.dt = system.get("dt")
        parameters = spec.get("parameters", {})
        self.model = Plant(system, parameters)
        self.plant = Plant(system, parameters | simulation.get("parameters", {}))
        self.has_feedthrough = "D" in system
        self.disturbances = {name: Formula(each) for name, each in system.get("disturbances", {}).items()}
        self.limits = {
            name: Formula(bound if isinstance(bound, list) else [-bound, bound]).constant
            for name, bound in system.get("limits", {}).items()
        }
        signals = spec.get("signals", {})
        self.plain_signals = {name: Formula(each) for name, each in signals.items() if isinstance(each, str)}
        self.filters = [Filter(name, each) for name, each in signals.items() if isinstance(each, dict)]
        tracking = simulation.get("tracking", "feedforward")
        if "games" in spec:
            self.games = [
                Game(each, Plant(each["system"], {}), each["target"], tracking) for each in spec["games"]
            ]
            self.estimators = [Estimator(game, game.model) for game in self.games]
        else:
            self.games = [Game(spec, self.model, simulation.get("target", [0] * len(self.states)), tracking)]
            self.estimators = [Estimator(self.games[0], self.plant)]
        edges = np.cumsum(
            [len(self.states) + len(self.filters), *(len(each.start) for each in self.estimators)]
        )
        self.places = [slice(edges[i], edges[i + 1]) for i in range(len(self.games))]  # of z

    def start(self):
        x0 = self.spec["simulation"]["x0"]
        values = dict(zip(self.states, x0, strict=True), t=0.0)
        filters = [each.start(values) for each in self.filters]
        return np.concatenate([x0, filters, *(each.start for each in self.estimators)])

    def measure(self, t, z):
        values = dict(zip(self.states, z.tolist(), strict=False), t=t)
        for name, formula in self.plain_signals.items():
            values[name] = float(formula(values))
        for each, state in zip(self.filters, z[len(self.states) :], strict=False):
            values[each.name] = each.output(values, state)
        return values

    def known(self, i, values, z):
        """What game i's gain acts on, if it looks now."""
        x = np.array([values[name] for name in self.games[i].states])
        return self.estimators[i].known(z[self.places[i]], x)

    def law(self, game, values, known, memory):
        """The feedback and feedforward parts of v, for a game that looks now."""
        target = game.target(values)
        gain = game.schedule(values["t"]) if game.schedule else memory.gain
        return gain[:, : len(target)] @ target - gain @ known, game.feedforward(target)

    def sample(self, t, z, memories):
        """z and the memories after the updates and samples that are due at t. Outer games go first."""
        memories = list(memories)
        for i, game in enumerate(self.games):
            values = self.measure(t, z)
            if i > 0:
                values = self.at(t, z, memories, games=i).values
            if not game.schedule and (memories[i].gain is None or due(t, game.update_period)):
                gain = game.stationary_gain(values)
                memories[i] = replace(memories[i], gain=gain, weights=game.weights(values))
            if game.integrated and t == 0:
                first_gain = game.schedule(t) if game.schedule else memories[i].gain
                memories[i] = replace(
                    memories[i], back_calculation=self.estimators[i].back_calculation(first_gain)
                )
            if due(t, game.hold_period):
                known = self.known(i, values, z)
                feedback, feedforward = self.law(game, values, known, memories[i])
                memories[i] = replace(memories[i], feedback=feedback, feedforward=feedforward, known=known)
        sampled = [i for i, each in enumerate(self.estimators) if each.has_samples and due(t, each.game.dt)]
        return self.after_samples(sampled, t, z, memories), memories

    def after_samples(self, sampled, t, z, memories, injected=None):
        """z once the estimators of these games have taken their step."""
        stepped = z.copy()
        for i in sampled:
            stepped[self.places[i]] = self.at(
                t, z, memories, injected=injected, stepping=True
            ).estimator_motions[i]
        return stepped

    def at(self, t, z, memories, games=None, injected=None, stepping=False):
        """The loop at time t, or only its first `games`.

        `injected` values replace the games' inputs, everywhere but in each game's own estimator.
        Estimators with samples have a motion only if they are `stepping`.
        """
        values = self.measure(t, z)
        errors = []
        commands = []
        cost_rates = []
        motions = {}
        for i, (game, memory) in enumerate(zip(self.games[:games], memories, strict=False)):
            estimator = self.estimators[i]
            x = np.array([values[name] for name in game.states])
            target = game.target(values)
            known = memory.known
            feedback = memory.feedback
            feedforward = memory.feedforward
            if feedback is None:
                known = self.known(i, values, z)
                feedback, feedforward = self.law(game, values, known, memory)
            command = game.model.operating_input + game.D @ (feedback + feedforward)
            applied = command.copy()
            for k, name in enumerate(game.inputs):
                if name in self.limits:
                    applied[k] = min(max(command[k], self.limits[name][0]), self.limits[name][1])
                values[name] = injected[name] if injected else applied[k]
            cut = applied - command
            if len(estimator.start):
                values.update(estimator.columns(known))
            if len(estimator.start) and (stepping or not estimator.has_samples):
                reaching = np.array([values[name] for name in game.inputs])
                unwinding = 0.0 if memory.back_calculation is None else memory.back_calculation @ cut
                motions[i] = estimator.motion(z[self.places[i]], x, target, applied, reaching, unwinding)
            paid = np.concatenate([x - target, known[len(x) :], feedback + game.to_virtual @ cut])
            weights = game.weights(values) if memory.weights is None else memory.weights
            cost_rates.extend(np.exp(-game.rate * t) * (weights @ paid @ paid))
            errors.extend(x - target)
            commands.extend(command)
        rate = self.rate(values, z, errors, motions) if games is None else None
        output_errors = self.read_outputs(values, z) if self.plant.outputs else None
        return Instant(
            values, rate, np.array(errors), np.array(commands), np.array(cost_rates), output_errors, motions
        )

    def read_outputs(self, values, z):
        """Adds the outputs to `values`, and returns their errors."""
        game = self.games[0]
        outputs = self.plant.C @ z[: len(self.states)] + self.plant.D @ [values[name] for name in self.inputs]
        values.update(zip(self.plant.outputs, outputs, strict=True))
        target = game.target(values)
        steady = self.model.D @ game.steady_input(target) if self.has_feedthrough else 0.0
        return outputs - self.model.C @ target - steady

    def rate(self, values, z, errors, estimator_motions):
        n = len(self.states)
        pushes = {name: float(formula(values)) for name, formula in self.disturbances.items()}
        x = errors if self.games[0].moves_with_target else z[:n]
        rate = self.discrete * z  # whatever is not set below stands still
        rate[:n] = self.plant(np.array([*x, *(values[name] + pushes.get(name, 0) for name in self.inputs)]))
        rate[:n] += [pushes.get(name, 0) for name in self.states]
        if self.discrete:
            rate[:n] += z[:n] - x
        for k, each in enumerate(self.filters, start=n):
            rate[k] += each.slope(values, z[k]) * (self.dt if self.discrete else 1)
        for i, motion in estimator_motions.items():
            if not self.estimators[i].has_samples:
                rate[self.places[i]] = motion
        return rate


class Filter:
    """A signal with a state: an integral, or the first-order lag behind a lowpass or a derivative."""

    def __init__(self, name, section):
        self.name = name
        self.section = section
        self.kind = next(kind for kind in ("integrate", "lowpass", "derivative") if kind in section)
        self.input = Formula(section[self.kind])

    def start(self, values):
        return self.section.get("initial", 0) if self.kind == "integrate" else float(self.input(values))

    def slope(self, values, state):
        if self.kind == "integrate":
            return float(self.input(values))
        return self.section["cutoff"] * (float(self.input(values)) - state)

    def output(self, values, state):
        return self.slope(values, state) if self.kind == "derivative" else state
