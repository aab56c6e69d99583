"""A constrained game's plans as JSON records, CSV tables and terminal views."""

from typing import Any

import numpy as np

from diffgame_cli.model import Game
from diffgame_cli.output.content import Grid, Table, View, counted
from diffgame_cli.policies.plan_log import FirstPlan, PlanLog

_TAILS = {
    True: "After it, the law alone keeps the rules.",
    False: "After it, the law alone does not keep the rules.",
    None: "Whether the law alone keeps the rules after it is not known.",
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
    gaps = [f"{gap:.1e}" for gap in plan.gaps]
    rows = list(zip(game.names.objectives, gaps, plan.costs.tolist(), strict=True))
    verdict = {
        "free": "Nothing binds, so it is the law above.",
        "fallback": "It keeps the rules, but is no equilibrium.",
    }.get(plan.method, f"Its optimality conditions hold to {plan.residual:.1e}.")
    title = f"First plan under the constraints, {counted(len(plan.inputs), 'step')}"
    grid = Grid(title, ["objective", "best-response gap", "cost"], rows)
    return [grid, f"{verdict} {_uniqueness(plan.is_unique)}", _TAILS[plan.is_tail_feasible]]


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
        return f"{lookahead}, no rule came to bind."
    corrected = counted(len(plans.steps), "plan")
    return f"{lookahead}, {corrected} corrected the law, certified to {plans.residual:.1e}. " + _uniqueness(
        plans.is_unique
    )


def _uniqueness(is_proven: bool) -> str:
    return "The equilibrium is unique." if is_proven else "Uniqueness is not proven."
