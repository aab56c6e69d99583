"""Why an attempt failed, how far it got, and what to try."""

import numpy as np

from diffgame_cli.concepts.budget import Budget, UndecidedError
from diffgame_cli.concepts.nonlinear.iteration import Iteration, Outcome
from diffgame_cli.concepts.nonlinear.trajectory_problem import Rollout, TrajectoryProblem
from diffgame_cli.errors import Mistake, SolveError
from diffgame_cli.expressions.functions import FLOATS
from diffgame_cli.wording import quoted

ANOTHER_START = "another solver.guess or solver.seed"
_BROKEN = 1e-3  # a violation for which one objective's failure is put down to the constraint


class BadStartError(SolveError):
    """The attempt ended on a saddle, or where there is no derivative."""


def of_attempt(iteration: Iteration, outcome: Outcome, budget: Budget) -> SolveError:
    ocp, path = iteration.ocp, iteration.path
    violation = ocp.violations(path).max(initial=0)
    if outcome == "saddle":
        return BadStartError(not_a_minimum(quoted(ocp.game.names.objectives[iteration.least_convex()])))
    if outcome == "no derivative":
        return BadStartError(
            "an expression has no finite derivative on the path, as sqrt has none at 0. Keep its argument "
            f"away from there, or try {ANOTHER_START}"
        )
    is_alone = len(ocp.game.sizes) == 1  # a game that cycles may break constraints that could well be kept
    if violation > 0 and (
        outcome == "infeasible" or (outcome == "stalled" and is_alone and violation > _BROKEN)
    ):
        return UndecidedError(violated_constraint(ocp, path))
    got = f"its last step still asked an input to change by {iteration.error:.1e} of its size"
    if violation > 0:
        got += f", and it violated {_worst_constraint(ocp, path)}"
    if outcome == "budget":
        return UndecidedError(f"the plan did not converge in {budget}: {got}. Or try {ANOTHER_START}")
    return UndecidedError(
        f"the plan did not converge, and had stopped improving: {got}. Try {ANOTHER_START}, a shorter "
        "horizon or a higher cost on the inputs. The plan cannot lie on a corner of abs, min or max"
    )


def _worst_constraint(ocp: TrajectoryProblem, path: Rollout) -> str:
    constraints = ocp.formulas.constraints
    assert constraints is not None
    violations = ocp.violations(path)
    step, row = np.unravel_index(violations.argmax(), violations.shape)
    name = quoted(constraints.members[constraints.owner[row]].name)
    return f"{name} by {path.constraints[step, row]:.3g} at t = {ocp.times[step]:.6g}"


def violated_constraint(ocp: TrajectoryProblem, path: Rollout) -> str:
    return (
        "no plan was found that satisfies the constraints: the nearest violates "
        f"{_worst_constraint(ocp, path)}. The search is local, so one may still exist. Relax the "
        f"constraint or make it soft, or try {ANOTHER_START}"
    )


def not_a_minimum(who: str) -> str:
    return (
        f"the plan is stationary, but not a strict minimum for {who}: that cost is flat or curves down in "
        f"its own inputs. Give every input a cost, however small, or try {ANOTHER_START}"
    )


def no_value(ocp: TrajectoryProblem, path: Rollout) -> str:
    """Return the message for a first guess whose path is not finite."""
    n, formulas = ocp.game.n, ocp.formulas
    step = int(np.isfinite(np.hstack(path)).all(axis=1).argmin())
    time = float(ocp.times[step])
    cause = "the path or its cost is not finite"
    stiff = ". If the dynamics are stiff, shorten system.dt" if ocp.game.unsampled else ""
    try:
        for k in range(max(step - 1, 0), step + 1):
            time, point = float(ocp.times[k]), path.points[k].tolist()
            if not np.isfinite(point[:n]).all():
                break
            if k == ocp.steps:
                formulas.terminal_costs(time, point[:n], FLOATS, ocp.held)
            else:
                formulas.guessed(time, point[:n], FLOATS, ocp.held)
                formulas.terms(time, point[:n], point[n:], FLOATS, ocp.held)
    except Mistake as mistake:
        place = "".join(f"[{key}]" if isinstance(key, int) else f".{key}" for key in mistake.path).lstrip(".")
        cause = f"{place or 'an expression'} has no value ({mistake.problem})"
        stiff = ""
    guess = "the first guess" if formulas.guess else "the first guess, which is zero for every input,"
    return (
        f"under {guess} {cause} at t = {time:.6g}. Give a solver.guess that keeps the path bounded, "
        f"and every expression in its domain{stiff}"
    )
