"""A constrained game's plans as JSON records, CSV tables and terminal views."""

from typing import Any

import numpy as np

from diffgame_cli.controllers.log import FirstPlan, PlanLog
from diffgame_cli.model import Game
from diffgame_cli.output.content import Grid, Table, View, counted
from diffgame_cli.output.number_formats import without_rounding_error

_TAILS = {
    True: "After the plan ends, u = -K x satisfies the constraints with no correction.",
    False: "After the plan ends, u = -K x violates a constraint unless it is corrected.",
    None: "It is not known whether u = -K x satisfies the constraints after the plan ends.",
}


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


def first_plan_table(plan: FirstPlan, game: Game) -> Table:
    """The last row has the state in which it ends, beside the inputs that were held until then."""
    times = (game.dt or 1.0) * np.arange(len(plan.states))
    inputs = [*plan.inputs.tolist(), plan.inputs[-1].tolist()]
    rows = [[time, *x, *u] for time, x, u in zip(times.tolist(), plan.states.tolist(), inputs, strict=True)]
    return Table(["time", *game.names.states[: game.plant_states], *game.names.inputs], rows.copy)


def first_plan_views(plan: FirstPlan, game: Game) -> list[View]:
    rows = list(zip(game.names.objectives, without_rounding_error(plan.costs.tolist()), strict=True))
    title = f"Costs under the constraints, with a first plan of {counted(len(plan.inputs), 'step')}"
    inactive = "No constraint is active, so the plan is u = -K x. " if plan.method == "free" else ""
    uniqueness = [] if plan.method == "fallback" else [inactive + _uniqueness(plan.is_unique)]
    return [Grid(title, ["objective", "cost"], rows), *uniqueness, _TAILS[plan.is_tail_feasible]]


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
