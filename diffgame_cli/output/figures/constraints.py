"""Constraints in figures: bounds on a signal's panel, and panels for those that join several signals."""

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
from diffgame_cli.simulation.costs import named_values
from diffgame_cli.simulation.trajectory import Trajectory

_MOST_STRETCHES = 200


def constraints_of(scenario: Scenario) -> Sequence[Constraint]:
    return scenario.constraints.members if scenario.constraints else ()


def with_bounds(trajectory: Trajectory, panel: Panel, signals: Sequence[str]) -> Panel:
    """Return the panel of those signals, with the constraints that bound one of them alone."""
    constraints = constraints_of(trajectory.scenario)
    own = [
        (number, constraint) for number, constraint in enumerate(constraints) if constraint.signal in signals
    ]
    bounds = sorted({end for _, constraint in own for end in constraint.interval if np.isfinite(end)})
    return replace(panel, bounds=bounds, binding=_binding(trajectory, [number for number, _ in own]))


def joint_constraints(scenario: Scenario) -> list[int]:
    """Return the numbers of the constraints that no signal's own panel shows."""
    return [number for number, constraint in enumerate(constraints_of(scenario)) if constraint.signal is None]


def constraint_panel(trajectory: Trajectory, number: int, units: AxisUnits) -> Panel:
    constraint = constraints_of(trajectory.scenario)[number]
    bounds = np.array(constraint.interval) if constraint.shown else _along_first_side(constraint)
    shown = [0.0] if bounds is None else bounds[np.isfinite(bounds)].tolist()
    curve = constraint_curve(trajectory, number, units)
    return Panel(constraint.name, [curve], bounds=shown, binding=_binding(trajectory, [number]))


def constraint_unit(scenario: Scenario, constraint: Constraint, units: AxisUnits) -> str:
    """Return the unit of a rate, or of a plain sum of signals that share one. Other constraints have none."""
    if constraint.curves:
        return ""
    names = [*scenario.states, *scenario.inputs]
    factors = constraint.rows[:, : len(names)]
    unit = units.shared_by(name for name, column in zip(names, factors.T, strict=True) if column.any())
    if constraint.rows[:, len(names) :].any():
        return unit and f"{unit} per {units.instant}"
    return unit if np.isin(factors, (-1, 0, 1)).all() else ""


def constraint_curve(trajectory: Trajectory, number: int, units: AxisUnits) -> Curve:
    """Return the sum that the constraint bounds, or its largest excess if its sides bound different sums."""
    every = trajectory.scenario.constraints
    assert every is not None
    constraint = every.members[number]
    time = trajectory.time
    if constraint.shown:
        with np.errstate(all="ignore"):
            curve = constraint.shown.compute(named_values(trajectory.scenario, trajectory.rows), ARRAYS)
        return Curve(constraint.name, time, curve, trajectory.stepwise)
    inputs = trajectory.groups["inputs"].values
    period = trajectory.scenario.tick or 1.0
    # A row at a tick holds the inputs before it or after it, so each is read from within its period.
    step = np.minimum(sample_numbers(time, period), max(0, round(trajectory.duration / period) - 1))
    held, last = (time.searchsorted((step + shift) * period, "right") - 1 for shift in (0.5, -0.5))
    before = np.where(last[:, None] < 0, every.first_input, inputs[last])
    sums = np.hstack((trajectory.groups["states"].values, inputs[held], before)) @ constraint.rows.T
    is_parallel = _along_first_side(constraint) is not None
    values = _sign(constraint) * sums[:, 0] if is_parallel else (sums - constraint.bounds).max(axis=1)
    has_inputs = bool(constraint.rows[:, len(every.x0) :].any())
    unit = constraint_unit(trajectory.scenario, constraint, units)
    return Curve(constraint.name, time, values, trajectory.stepwise or has_inputs, unit=unit)


def _sign(constraint: Constraint) -> float:
    """Return the sign with which a lower bound on a sum shows that sum, and not its negative."""
    first = constraint.rows[0]
    return float(np.sign(first[first != 0][0]))


def _along_first_side(constraint: Constraint) -> Array | None:
    """Return the bounds on the sum of the first side, or None if another side has another sum."""
    first = _sign(constraint) * constraint.rows[0]
    factors = constraint.rows @ first / (first @ first)
    return (
        constraint.bounds / factors
        if np.allclose(np.outer(factors, first), constraint.rows, atol=0)
        else None
    )


def _binding(trajectory: Trajectory, numbers: Sequence[int]) -> list[tuple[float, float]]:
    if trajectory.plans is None or not numbers:
        return []
    period = trajectory.scenario.tick or 1.0
    times = np.concatenate([trajectory.plans.active_times(number) for number in numbers])
    steps = np.unique(np.rint(times / period))
    stretches = np.split(steps, np.flatnonzero(np.diff(steps) > 1) + 1) if len(steps) else []
    return [(period * own[0], period * (own[-1] + 1)) for own in stretches[:_MOST_STRETCHES]]
