"""Plans as arrays, JSON records, CSV tables and terminal views."""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from diffgame_cli.concepts import Solution
from diffgame_cli.concepts.solution import CommittedSolution, NonlinearSolution, OpenLoopSolution
from diffgame_cli.controllers.log import FirstPlan, PlanLog
from diffgame_cli.linalg import Array
from diffgame_cli.linalg.chebyshev import value_table
from diffgame_cli.linalg.schedule import Schedule
from diffgame_cli.model import Game
from diffgame_cli.model.steady_state import Tracking, steady_state
from diffgame_cli.output.content import CsvTable, Grid, Units, View, counted, labelled
from diffgame_cli.output.number_formats import (
    NEGLIGIBLE,
    ROUNDING_ERROR,
    unless_negligible,
    without_rounding_error,
)
from diffgame_cli.output.presenters.schedules import physical
from diffgame_cli.spec import Study

_TAILS = {
    True: "{span}, u = -K x satisfies the constraints with no correction.",
    False: "{span}, u = -K x violates a constraint unless it is corrected.",
    None: "It is not known whether u = -K x satisfies the constraints after the plan ends.",
}
_NO_TAIL = "The plan ends at the horizon. Nothing was checked beyond it."


@dataclass(frozen=True)
class PlannedMotion:
    """The states and the physical inputs that a plan expects from the initial state."""

    time: Array  # (steps + 1,)
    states: Array  # (steps + 1, the plant's states)
    inputs: Array  # (steps, inputs), at the start of each step


def first_plan_motion(plan: FirstPlan, game: Game) -> PlannedMotion:
    return PlannedMotion((game.dt or 1.0) * np.arange(len(plan.states)), plan.states, plan.inputs)


def local_motion(solution: NonlinearSolution) -> PlannedMotion:
    path, game = solution.path, solution.game
    time = path.start + (game.dt or 1.0) * np.arange(len(path.states))
    return PlannedMotion(time, path.states, path.virtual @ game.to_physical.T)


def motion_table(motion: PlannedMotion, game: Game, more_inputs: Mapping[str, Array] = {}) -> CsvTable:
    """Return plan.csv. Its last row has the final state, beside the inputs that were held until then."""
    inputs = np.column_stack((motion.inputs, *more_inputs.values()))
    rows = np.column_stack((motion.time, motion.states, np.vstack((inputs, inputs[-1]))))
    header = ["time", *game.names.states[: motion.states.shape[1]], *game.names.inputs, *more_inputs]
    return CsvTable(header, (rows + 0.0).tolist)  # adding zero turns -0.0 into 0.0


def local_table(study: Study, solution: NonlinearSolution) -> CsvTable:
    assert study.scenario.nonlinear is not None
    virtual = zip(study.scenario.nonlinear.formulas.virtual_names, solution.path.virtual.T, strict=True)
    return motion_table(local_motion(solution), solution.game, dict(virtual))


def open_loop_schedule(solution: Solution, error: Array) -> Schedule | None:
    """Return the planned [error; v] over a finite horizon, for a solution that has no feedback form."""
    if isinstance(solution, CommittedSolution):
        path = solution.commitment.path
        return path and path.mapped(lambda both: both @ error)
    if isinstance(solution, OpenLoopSolution):
        return _with_states(solution.game, solution.plan.mapped(lambda inputs: inputs @ error), error)
    return None


def _with_states(game: Game, inputs: Schedule, start: Array) -> Schedule:
    """Return the schedule of [x; v], where x' = A x + B v, by Radau collocation on the pieces of v.

    On a piece of length h, the states at the nodes solve x_j = x_0 + h sum_k BUTCHER[j, k] (A x_k + B v_k).
    An open-loop game in continuous time has constant matrices.
    """
    from diffgame_cli.linalg.radau import BUTCHER, NODES, TO_CHEBYSHEV  # which loads numpy.polynomial

    pieces = []
    for (begin, end), coefficients in zip(pairwise(inputs.edges), inputs.coefficients, strict=True):
        v = value_table(NODES, len(coefficients)) @ coefficients
        weights = (end - begin) * BUTCHER
        known = start + weights @ v[1:] @ game.B.T
        coupling = np.kron(weights, game.A)
        x = np.linalg.solve(np.eye(known.size) - coupling, known.ravel()).reshape(known.shape)
        pieces.append(TO_CHEBYSHEV @ np.hstack((np.vstack((start, x)), v)))
        start = x[-1]
    return Schedule(inputs.edges, np.array(pieces))


def open_loop_motion(study: Study, game: Game, planned: Schedule, samples: int) -> PlannedMotion:
    """Return the motion of `open_loop_schedule`, about the first target and the inputs that hold it."""
    block, target = study.scenario.lone, study.scenario.target
    time = planned.edges if game.discrete else np.linspace(0, planned.edges[-1], samples)
    errors, virtual = np.split(planned.at_times(time), [game.n], axis=1)
    if game.discrete:  # the schedule ends with the start of the last step
        last = game.at(time[-2])
        errors[-1] = last.A @ errors[-2] + last.B @ virtual[-2]

    def steady_input(now: float) -> Array:
        tracking = Tracking(block.tracking.feedforward)
        return steady_state(game.at(now), block.design.at(now).about, tracking, target).inputs[:, -1]

    inputs = physical(study, game, time, virtual[..., None])[..., 0]
    if block.design.about or target.any():
        inputs += [steady_input(now) for now in (time.tolist() if game.varying else [0.0])]
    return PlannedMotion(time, target + errors[:, : game.plant_states], inputs[:-1])


def first_plan_record(plan: FirstPlan, game: Game) -> dict[str, Any]:
    names = game.names.objectives
    return {
        "lookahead": plan.lookahead,
        "method": plan.method,
        "residual": plan.residual,
        "unique": plan.is_unique,
        "tail_feasible": plan.is_tail_feasible,
        "costs": dict(zip(names, plan.costs.tolist(), strict=True)),
        "best_response_gaps": dict(zip(names, plan.gaps.tolist(), strict=True)),
        "first_input": plan.inputs[0],
    }


def first_plan_views(plan: FirstPlan, game: Game) -> list[View]:
    rows = list(zip(game.names.objectives, without_rounding_error(plan.costs.tolist()), strict=True))
    title = f"Costs under the constraints, with a first plan of {counted(len(plan.inputs), 'step')}"
    inactive = "No constraint is active, so the plan is u = -K x. " if plan.method == "free" else ""
    uniqueness = [] if plan.method == "fallback" else [inactive + _uniqueness(plan.is_unique)]
    span = "After the plan ends" if game.horizon is None else "Between the plan's end and the horizon"
    tail = _NO_TAIL if len(plan.inputs) == game.horizon else _TAILS[plan.is_tail_feasible].format(span=span)
    return [Grid(title, ["objective", "cost"], rows), *uniqueness, tail]


def plans_record(plans: PlanLog) -> dict[str, Any]:
    assert plans.first is not None
    return {
        "lookahead": plans.first.lookahead,
        "corrected_steps": len(plans.steps),
        "residual": plans.residual,
        "unique": plans.is_unique,
        "tail_feasible": plans.first.is_tail_feasible,
    }


def plans_line(plans: PlanLog) -> str:
    assert plans.first is not None
    lookahead = f"With a lookahead of {counted(plans.first.lookahead, 'step')}"
    if not plans.steps:
        return f"{lookahead}, no constraint became active."
    corrected = f"{lookahead}, u = -K x was corrected at {counted(len(plans.steps), 'step')}."
    return corrected if plans.fallback_times else f"{corrected} {_uniqueness(plans.is_unique)}"


def _uniqueness(is_proven: bool) -> str:
    return "The equilibrium is unique." if is_proven else "The equilibrium is not proven unique."


def local_record(solution: NonlinearSolution) -> dict[str, Any]:
    path = solution.path
    return {
        "steps": len(path.virtual),
        "dt": solution.game.dt,
        "defect": path.defect,
        "violation": path.violation,
        "curvatures": dict(zip(solution.game.names.objectives, path.curvatures.tolist(), strict=True)),
        "restarts": path.restarts,
        "final_state": path.states[-1],
    }


def local_views(solution: NonlinearSolution, units: Units) -> list[View]:
    path, names = solution.path, solution.game.names
    sizes = np.abs(path.states).max(axis=0)
    floors = np.maximum(NEGLIGIBLE * sizes, ROUNDING_ERROR * sizes.max()).tolist()
    last = map(unless_negligible, path.states[-1].tolist(), floors)
    ends = list(zip(labelled(names.states, units), path.states[0].tolist(), last, strict=True))
    costs = list(zip(names.objectives, without_rounding_error(path.costs.tolist()), strict=True))
    title = f"Plan of {counted(len(path.virtual), 'step')}"
    return [
        Grid(title, ["state", "at the start", "at the horizon"], ends, by_row=True),
        Grid("Costs", ["objective", "cost"], costs),
        "",
        "The solution is local: a different solver.guess may lead to a different one.",
    ]
