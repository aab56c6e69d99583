"""The bounds of a run's constraints on its panels, and panels for the rules that join several signals."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from diffgame_cli.expressions.functions import ARRAYS
from diffgame_cli.linalg import Array
from diffgame_cli.linalg.instants import sample_numbers
from diffgame_cli.model.constraints import Constraint
from diffgame_cli.output.figures.series import Curve, Panel
from diffgame_cli.output.figures.units import AxisUnits
from diffgame_cli.simulation import Scenario
from diffgame_cli.simulation.trajectory import Trajectory
from diffgame_cli.simulation.written_costs import named_values

_MOST_STRETCHES = 200


def rules_of(scenario: Scenario) -> Sequence[Constraint]:
    constraints = scenario.constraints
    return constraints.rules if constraints else ()


def with_bounds(trajectory: Trajectory, panel: Panel, signals: Sequence[str]) -> Panel:
    """The panel that shows those signals, with the rules that bound one of them alone."""
    rules = rules_of(trajectory.scenario)
    own = [(number, rule) for number, rule in enumerate(rules) if rule.signal in signals]
    bounds = sorted({end for _, rule in own for end in rule.interval if np.isfinite(end)})
    return replace(panel, bounds=bounds, binding=_binding(trajectory, [number for number, _ in own]))


def joint_rules(scenario: Scenario) -> list[int]:
    """The numbers of the rules that no signal's own panel shows."""
    return [number for number, rule in enumerate(rules_of(scenario)) if rule.signal is None]


def rule_panel(trajectory: Trajectory, number: int, units: AxisUnits) -> Panel:
    rule = rules_of(trajectory.scenario)[number]
    bounds = np.array(rule.interval) if rule.shown else _along_first_side(rule)
    shown = [0.0] if bounds is None else bounds[np.isfinite(bounds)].tolist()
    curve = rule_curve(trajectory, number, units)
    return Panel(rule.name, [curve], bounds=shown, binding=_binding(trajectory, [number]))


def rule_unit(scenario: Scenario, rule: Constraint, units: AxisUnits) -> str:
    """That of a rate, or of a plain sum of signals that share a unit. Any other rule has none."""
    if rule.curves:
        return ""
    names = [*scenario.states, *scenario.inputs]
    factors = rule.rows[:, : len(names)]
    unit = units.shared_by(name for name, column in zip(names, factors.T, strict=True) if column.any())
    if rule.rows[:, len(names) :].any():
        return unit and f"{unit} per {units.instant}"
    return unit if np.isin(factors, (-1, 0, 1)).all() else ""


def rule_curve(trajectory: Trajectory, number: int, units: AxisUnits) -> Curve:
    """The sum that the rule bounds; or if its sides bound different sums, its largest excess."""
    constraints = trajectory.scenario.constraints
    assert constraints is not None
    rule = constraints.rules[number]
    time = trajectory.time
    if rule.shown:
        with np.errstate(all="ignore"):
            curve = rule.shown.compute(named_values(trajectory.scenario, trajectory.rows), ARRAYS)
        return Curve(rule.name, time, curve, trajectory.stepwise)
    inputs = trajectory.groups["inputs"].values
    period = trajectory.scenario.tick or 1.0
    # A row at a tick holds the inputs before it or after it, so each is read from within its period.
    step = np.minimum(sample_numbers(time, period), max(0, round(trajectory.duration / period) - 1))
    held, last = (time.searchsorted((step + shift) * period, "right") - 1 for shift in (0.5, -0.5))
    before = np.where(last[:, None] < 0, constraints.first_input, inputs[last])
    sums = np.hstack((trajectory.groups["states"].values, inputs[held], before)) @ rule.rows.T
    is_parallel = _along_first_side(rule) is not None
    values = _sign(rule) * sums[:, 0] if is_parallel else (sums - rule.bounds).max(axis=1)
    has_inputs = bool(rule.rows[:, len(constraints.x0) :].any())
    unit = rule_unit(trajectory.scenario, rule, units)
    return Curve(rule.name, time, values, trajectory.stepwise or has_inputs, unit=unit)


def _sign(rule: Constraint) -> float:
    """So that a lower bound on a sum shows that sum, and not its negative."""
    first = rule.rows[0]
    return float(np.sign(first[first != 0][0]))


def _along_first_side(rule: Constraint) -> Array | None:
    """Its bounds on the sum of its first side; None if another side has another sum."""
    first = _sign(rule) * rule.rows[0]
    factors = rule.rows @ first / (first @ first)
    return rule.bounds / factors if np.allclose(np.outer(factors, first), rule.rows, atol=0) else None


def _binding(trajectory: Trajectory, numbers: Sequence[int]) -> list[tuple[float, float]]:
    if trajectory.plans is None or not numbers:
        return []
    period = trajectory.scenario.tick or 1.0
    times = np.concatenate([trajectory.plans.active_times(number) for number in numbers])
    steps = np.unique(np.rint(times / period))
    stretches = np.split(steps, np.flatnonzero(np.diff(steps) > 1) + 1) if len(steps) else []
    return [(period * own[0], period * (own[-1] + 1)) for own in stretches[:_MOST_STRETCHES]]
