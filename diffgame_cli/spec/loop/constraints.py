"""`constraints`: the input limits, the rate limits and the user's inequalities that a design has to keep."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from diffgame_cli import limits
from diffgame_cli.errors import Mistake, Path
from diffgame_cli.expressions import Expression
from diffgame_cli.expressions.inequalities import linear_inequalities, nonlinear_inequalities
from diffgame_cli.linalg import Array
from diffgame_cli.model.constraints import Constraint, Constraints
from diffgame_cli.model.plant import Plant
from diffgame_cli.simulation import Scenario
from diffgame_cli.spec.game.games import GameBuilder
from diffgame_cli.spec.parsing.schema import ConstraintSection, Root, RuleSection
from diffgame_cli.spec.plant.outputs import read_readout
from diffgame_cli.spec.plant.plants import input_intervals
from diffgame_cli.spec.values.evaluator import Evaluator
from diffgame_cli.wording import printable, quoted

_HERE = ("constraints",)


@dataclass(frozen=True)
class ConstraintBuilder:
    """The reader of a spec's constraints. It notes mistakes in the evaluator."""

    evaluator: Evaluator
    model: Root
    top: GameBuilder

    def on(self, scenario: Scenario | None) -> Scenario | None:
        """Return the scenario with its lone game constrained. Without one, the section is only checked."""
        section = self.model.constraints
        evaluator = self.evaluator
        if section is None and self.model.first_cost and self.model.system.limits:
            section = ConstraintSection()  # a nonlinear game always plans for its limits
        if section is None:
            return scenario
        if self._is_refused(section, scenario):
            return None
        before = len(evaluator.mistakes)
        lookahead = evaluator.count((*_HERE, "lookahead"), section.lookahead, 1, limits.PLAN_ROWS)
        if len(section.rules) > limits.PLAN_ROWS:
            evaluator.note(
                (*_HERE, "rules"), f"the limit is {limits.PLAN_ROWS:,} constraints", "Remove some."
            )
            return None
        written = [
            self._constraint((*_HERE, "rules", index), constraint, scenario)
            for index, constraint in enumerate(section.rules)
        ]
        rates = self._rates(section)
        if scenario is None or len(evaluator.mistakes) > before:
            return None
        plant, block = scenario.plant, scenario.lone
        constraints = Constraints(
            self._distinct([*_limits(plant), *rates, *filter(None, written)]),
            lookahead,
            np.array(self.top.options.shares),
            scenario.x0,
            scenario.target,
            np.clip(block.design.first_input, *plant.bounds),
        )
        if not self.model.first_cost:
            self._check_lookahead(constraints, block.design.game.horizon, block.design.game.m)
        return replace(scenario, blocks=(replace(block, constraints=constraints),))

    def _is_refused(self, section: ConstraintSection, scenario: Scenario | None) -> bool:
        model = self.model
        pairs: list[tuple[Any, Path, str, str]] = [
            (
                model.first_cost and section.rates,
                (*_HERE, "rates"),
                "a nonlinear game has no rate limits",
                "Make that input a state, and its rate an input with a limit.",
            ),
            (
                model.first_cost and section.lookahead is not None,
                (*_HERE, "lookahead"),
                "a nonlinear game plans over its whole horizon",
                "Remove lookahead. For a receding horizon, add update: {period: ...}.",
            ),
            (
                model.games,
                ("games",),
                "a cascade cannot be constrained, since no single game has a model of the whole plant",
                "Use one game, or remove constraints; system.limits are still simulated.",
            ),
            (
                model.system.time == "continuous",
                ("system",),
                "constraints are enforced at sample instants, but this plant is continuous",
                "Give system.time: sampled and a system.dt, the sample period in seconds.",
            ),
            (
                model.worst_case,
                ("worst_case",),
                "a worst-case design cannot be constrained: the constraints would not hold under its "
                "disturbance",
                "Remove one of the two.",
            ),
            (
                model.update and model.update.hold_input,
                ("update", "hold_input"),
                "a constrained game sets its inputs at every sample, and cannot hold them for longer",
                "Remove hold_input, or lengthen system.dt.",
            ),
            (
                model.solver.concept == "open-loop" and self.top.timing.horizon is None,
                ("solver", "concept"),
                "a constrained open-loop plan needs a finite horizon",
                "Give a horizon, or use the feedback concept.",
            ),
            (
                scenario and scenario.lone.design.varying,
                ("horizon",),
                "a constrained plan needs matrices that stay the same over its steps",
                "Add update: {period: ...} to freeze the game and solve it again as it changes.",
            ),
        ]
        return self.evaluator.refuses(_HERE, pairs)

    def _constraint(self, path: Path, section: RuleSection, scenario: Scenario | None) -> Constraint | None:
        soft = self.evaluator.number((*path, "soft"), section.soft, 0, 1e50)
        expression = self.evaluator.expression(path, section.rule)
        if expression is None:
            return None
        name = printable(section.name or " ".join(expression.text.split()))
        if not self.model.first_cost:
            return self._linear(self.evaluator, path, expression, name, soft)
        constraint = self._linear(self.evaluator.extended({}, []), path, expression, name, soft)
        if constraint is None and scenario is not None:
            return self._nonlinear(scenario.plant, expression.written_at(path), name, soft)
        return constraint

    def _nonlinear(
        self, plant: Plant, expression: Expression, name: str, soft: float | None
    ) -> Constraint | None:
        evaluator = self.evaluator
        known = {"t", *plant.states, *plant.inputs, *plant.signals, *plant.outputs, *evaluator.values}
        for used in [used for used in expression.names if used not in known]:
            evaluator.unknown(expression.origin, used)
        try:
            read = nonlinear_inequalities(expression, evaluator.values)
        except Mistake as mistake:
            evaluator.note(expression.origin, mistake.problem, mistake.hint)
            return None
        rows = np.zeros((len(read.bounds), len(plant.states) + 2 * len(plant.inputs)))
        has_input = plant.uses_inputs(expression.names)
        bounds = np.array(read.bounds)
        return Constraint(name, rows, bounds, soft, None, read.interval, read.curves, read.shown, has_input)

    def _linear(
        self, evaluator: Evaluator, path: Path, expression: Expression, title: str, soft: float | None
    ) -> Constraint | None:
        dimensions, outputs = self.top.dimensions, self.top.outputs
        if dimensions.states is None or dimensions.inputs is None:
            return None
        inputs = list(dimensions.inputs.names)
        known = [*inputs, *(outputs.names if outputs else ()), *dimensions.states.names]
        used = [name for name in expression.names if name in known]
        strangers = [name for name in expression.names if name not in known and name not in evaluator.values]
        for name in [name for name in strangers if name not in evaluator.broken]:
            usable, hint = [*known, *evaluator.values], "A constraint may use those, and parameters."
            evaluator.is_among(path, name, usable, "a state, an output or an input", hint)
        for name in [name for name in used if name in self.model.parameters]:
            evaluator.note(path, f"{quoted(name)} is a parameter too", "Rename one.", ("parameters", name))
        measured = [name for name in used if name not in inputs]
        readout = read_readout(evaluator, [(path, name) for name in measured], dimensions, outputs)
        if strangers or readout is None:
            return None
        try:
            inequalities = linear_inequalities(expression, [*measured, *inputs], evaluator.values)
        except Mistake as mistake:
            evaluator.note(path, mistake.problem, mistake.hint)
            return None
        on_measured, on_inputs, constants = np.split(inequalities, [len(measured), -1], axis=1)
        rows = np.hstack((on_measured @ readout.C, on_measured @ readout.D + on_inputs, 0 * on_inputs))
        if not rows.any(axis=1).all():
            problem = "one inequality of this constraint has no state, output or input in it"
            evaluator.note(path, problem, "Bound one of those, as in speed <= 1.5.")
            return None
        constraint = Constraint(title, rows, -constants[:, 0], soft)
        factors = inequalities[:, :-1].sum(axis=1)
        return _on_signal(constraint, used[0], factors) if len(used) == 1 else constraint

    def _rates(self, section: ConstraintSection) -> list[Constraint]:
        states, inputs = self.top.dimensions.states, self.top.dimensions.inputs
        if states is None or inputs is None:
            return []
        constraints = []
        path = (*_HERE, "rates")
        for name, interval in input_intervals(self.evaluator, path, section.rates, inputs):
            if not interval[0] <= 0 <= interval[1]:
                self.evaluator.note(
                    (*path, name),
                    "this rate limit would never let the input stay constant",
                    "Let the range include 0.",
                )
            picked = np.eye(inputs.count)[inputs.names.index(name)] / (self.top.timing.dt or 1.0)
            constraints.append(
                _within(f"rate of {name}", np.r_[np.zeros(states.count), picked, -picked], *interval)
            )
        return constraints

    def _distinct(self, constraints: list[Constraint]) -> tuple[Constraint, ...]:
        names = [constraint.name for constraint in constraints]
        for name in dict.fromkeys(name for name in names if names.count(name) > 1):
            hint = "Remove one, or give it a name of its own."
            self.evaluator.note((*_HERE, "rules"), f"two constraints are called {quoted(name)}", hint)
        return tuple(constraints)

    def _check_lookahead(self, constraints: Constraints, horizon: float | None, inputs: int) -> None:
        path = (*_HERE, "lookahead")
        lookahead = constraints.lookahead
        if horizon and lookahead and lookahead < horizon and self.model.solver.concept == "open-loop":
            hint = "Remove lookahead, or use the feedback concept."
            self.evaluator.note(path, "an open-loop plan covers its whole horizon", hint, ("horizon",))
        if horizon and lookahead and lookahead > horizon:
            self.top.warn(f"no plan looks past the horizon, so the lookahead is {horizon:g} steps")
        steps = int(min(lookahead or math.inf, horizon or lookahead or 1))
        rows, corrections = steps * len(constraints.bounds), steps * inputs
        if rows > limits.PLAN_ROWS or corrections > limits.PLAN_CORRECTIONS:
            problem = (
                f"a plan of {steps:,} steps has {rows:,} inequalities and {corrections:,} inputs, "
                f"past the limit of {limits.PLAN_ROWS:,} and {limits.PLAN_CORRECTIONS:,}"
            )
            self.evaluator.note(path, problem, "Give a shorter constraints.lookahead, or a longer system.dt.")


def _limits(plant: Plant) -> list[Constraint]:
    picks = np.eye(len(plant.inputs), len(plant.states) + 2 * len(plant.inputs), len(plant.states))
    return [
        replace(_within(f"limit of {name}", pick, *interval), signal=name, interval=interval)
        for name, pick in zip(plant.inputs, picks, strict=True)
        if (interval := plant.limits.get(name))
    ]


def _within(name: str, row: Array, low: float, high: float) -> Constraint:
    bounds = np.array([high, -low])
    is_there = np.isfinite(bounds)
    return Constraint(name, np.array([row, -row])[is_there], bounds[is_there])


def _on_signal(constraint: Constraint, signal: str, factors: Array) -> Constraint:
    ends = constraint.bounds / factors
    interval = float(ends[factors < 0].max(initial=-math.inf)), float(ends[factors > 0].min(initial=math.inf))
    return replace(constraint, signal=signal, interval=interval)
