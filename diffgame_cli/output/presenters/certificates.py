"""The one line that says what an answer is, and whether it is certified."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from diffgame_cli.concepts import Solution
from diffgame_cli.concepts.solution import NonlinearSolution
from diffgame_cli.controllers import Design
from diffgame_cli.controllers.block import Block
from diffgame_cli.controllers.log import FirstPlan
from diffgame_cli.output.content import counted
from diffgame_cli.wording import listed

if TYPE_CHECKING:  # `solve` starts sooner without the simulator
    from diffgame_cli.analysis.runs import Run

CERTIFIED = "Certified"  # begins the line of an answer that passed in full
Check = tuple[float, float]  # a residual, and its tolerance

# By the name that JSON and CSV give each.
_METHODS = {
    "flow": "the backward Riccati flow",
    "restart": "the backward Riccati flow, restarted from a positive terminal weight",
    "dre": "integrating the Riccati equations backward",
    "warm start": "policy iteration from a nearby solution",
    "schur": "the Schur method",
    "newton": "Newton's method",
    "continuation": "continuation from a simpler game",
    "scalar": "solving the scalar Riccati equations",
    "recursion": "the backward Riccati recursion",
    "collocation": "collocation of the Riccati differential equations",
    "open-loop": "solving the open-loop optimality conditions",
    "open-loop-leader": "solving the leader's optimality conditions",
    "iterative LQ": "iterated linear-quadratic approximations",
    "iterative LQ, frozen gains": "iterated linear-quadratic approximations with frozen gains",
}
_MARGINAL = " A closed-loop mode is on the stability boundary, so it does not decay."


def kind_of(design: Design) -> str:
    """What its game's solution is called, such as "feedback Nash equilibrium"."""
    options, names = design.options, design.game.names.objectives
    players = len(names) - sum(len(members) - 1 for members in options.coalitions)
    if players == 1:
        alone = "optimum" if design.nonlinear else "optimal controller"
        kind = "optimum of the coalition" if options.coalitions else alone
    elif options.leader is not None:
        kind = f"{options.concept} Stackelberg equilibrium led by {names[options.leader]}"
    else:
        kind = f"{options.concept} Nash equilibrium" + (" with coalitions" if options.coalitions else "")
    return f"{'local ' if design.nonlinear else 'worst-case ' if design.disturbance else ''}{kind}"


def how_found(solution: Solution) -> str:
    method = _METHODS.get(solution.method, solution.method)
    restarts = solution.path.restarts if isinstance(solution, NonlinearSolution) else 0
    after = f", after {counted(restarts, 'restart')}" if restarts else ""
    effort = f"{counted(solution.iterations, 'iteration')}, {1e3 * solution.seconds:,.0f} ms"
    return f"Computed by {method}{after} ({effort})."


def certified(subject: str, checks: Sequence[Check], is_marginal: bool = False) -> str:
    """It quotes the residual that comes nearest to its own tolerance."""
    residual, tolerance = max(checks, key=lambda check: check[0] / check[1])
    if not residual <= tolerance:
        return f"Not certified: a residual of {residual:.1e} is above its tolerance of {tolerance:g}."
    evidence = f"(worst residual {f'{residual:.1e}' if residual else 0}, tolerance {tolerance:g})"
    if is_marginal:
        return f"{CERTIFIED}, but marginal: {subject} {evidence}.{_MARGINAL}"
    return f"{CERTIFIED}: {subject} {evidence}."


def check_of(design: Design, solution: Solution) -> Check:
    return float(solution.certificate.residuals.max()), design.options.tolerance


def design_line(blocks: Sequence[Block], solutions: Sequence[Solution], plan: FirstPlan | None = None) -> str:
    """Of each game at the initial state. `plan` is the first one under constraints, if it was made."""
    subject = _subject(blocks)
    if plan is None:
        ignored = ", ignoring the constraints" if any(block.has_receding_plans for block in blocks) else ""
        return _line(subject + ignored, blocks, solutions, [])
    if plan.method == "fallback":
        return (
            "Not certified: no equilibrium was found under the constraints. The first plan satisfies them "
            "with the smallest correction to u = -K x."
        )
    return _line(f"{subject} and first constrained plan", blocks, solutions, [_plan_check(plan.residual)])


def run_line(run: "Run") -> str:
    """Of every game and plan that was solved in a run which went on to its end."""
    blocks, plans = run.scenario.blocks, run.trajectory.plans
    updates = [(block, one) for block in blocks for one in run.trajectory.updates.get(block.name, ())]
    if plans and plans.fallback_times:
        return (
            f"Not certified: at {counted(len(plans.fallback_times), 'step')} no equilibrium was found, and "
            "the smallest correction that satisfies the constraints was applied."
        )
    if held := sum(one.status == "held" for _, one in updates):
        return f"Not certified: {counted(held, 'update')} failed, and the previous gains were held."
    subject = _subject(blocks)
    checks = [(one.residual, block.design.options.tolerance) for block, one in updates]
    if plans and plans.first:
        subject += " and every constrained plan"
        checks.append(_plan_check(plans.residual))
    elif updates:
        subject += " at every update"
    solutions = [solved.solution for solved in run.solved_designs]
    return _line(subject, blocks, solutions, checks, any(one.status == "marginal" for _, one in updates))


def _subject(blocks: Sequence[Block]) -> str:
    kinds = list(dict.fromkeys(kind_of(block.design) for block in blocks))
    return " or ".join(kinds) + (f" in each of {len(blocks)} games" if len(blocks) > 1 else "")


def _plan_check(residual: float) -> Check:
    from diffgame_cli.concepts.constrained.conditions import TOLERANCE

    return residual, TOLERANCE


def _line(
    subject: str,
    blocks: Sequence[Block],
    solutions: Sequence[Solution],
    more_checks: Sequence[Check],
    is_marginal: bool = False,
) -> str:
    unchecked = [
        name
        for solution in solutions
        for name, gap in zip(solution.game.names.objectives, solution.certificate.gaps, strict=True)
        if np.isnan(gap)
    ]
    if unchecked:
        return (
            f"Not fully certified: the plan meets the conditions for a {subject}, but the best-response gap "
            f"of {listed(unchecked)} is unknown."
        )
    checks = [check_of(block.design, solution) for block, solution in zip(blocks, solutions, strict=True)]
    return certified(subject, [*checks, *more_checks], is_marginal or any(one.marginal for one in solutions))
