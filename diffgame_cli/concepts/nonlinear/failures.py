"""Why an attempt failed, how far it got, and what to try."""

import numpy as np

from diffgame_cli.concepts.budget import Budget, UndecidedError
from diffgame_cli.concepts.nonlinear.course import Course, Path
from diffgame_cli.concepts.nonlinear.iteration import Iteration, Outcome
from diffgame_cli.errors import Mistake, SolveError
from diffgame_cli.expressions.functions import FLOATS
from diffgame_cli.wording import quoted

ANOTHER_START = "another solver.guess or solver.seed"
_BROKEN = 1e-3  # a violation for which one objective's failure is put down to the rule


class BadStartError(SolveError):
    """The attempt ended on a saddle, or where there is no derivative."""


def of_attempt(iteration: Iteration, outcome: Outcome, budget: Budget) -> SolveError:
    course, path = iteration.course, iteration.path
    violation = course.violations(path).max(initial=0)
    if outcome == "saddle":
        return BadStartError(not_a_minimum(quoted(course.game.names.objectives[iteration.least_convex()])))
    if outcome == "no slope":
        return BadStartError(
            "an expression has no finite derivative on the path, as sqrt has none at 0. Keep its argument "
            f"away from there, or try {ANOTHER_START}"
        )
    is_alone = len(course.game.sizes) == 1  # a game that cycles may break rules that could well be kept
    if violation > 0 and (outcome == "rules" or (outcome == "stalled" and is_alone and violation > _BROKEN)):
        return UndecidedError(broken_rule(course, path))
    got = f"its last step still asked an input to change by {iteration.error:.1e} of its size"
    if violation > 0:
        got += f", and it violated {_worst_rule(course, path)}"
    if outcome == "budget":
        return UndecidedError(f"the plan did not converge in {budget}: {got}. Or try {ANOTHER_START}")
    return UndecidedError(
        f"the plan did not converge, and had stopped improving: {got}. Try {ANOTHER_START}, a shorter "
        "horizon or a higher cost on the inputs. The plan cannot lie on a corner of abs, min or max"
    )


def _worst_rule(course: Course, path: Path) -> str:
    rules = course.formulas.constraints
    assert rules is not None
    violations = course.violations(path)
    step, side = np.unravel_index(violations.argmax(), violations.shape)
    name = quoted(rules.rules[rules.owner[side]].name)
    return f"{name} by {path.sides[step, side]:.3g} at t = {course.times[step]:.6g}"


def broken_rule(course: Course, path: Path) -> str:
    return (
        "no plan was found that satisfies the constraints: the nearest violates "
        f"{_worst_rule(course, path)}. The search is local, so one may still exist. Relax the constraint or "
        f"make it soft, or try {ANOTHER_START}"
    )


def not_a_minimum(who: str) -> str:
    return (
        f"the plan is stationary, but not a strict minimum for {who}: that cost is flat or curves down in "
        f"its own inputs. Give every input a cost, however small, or try {ANOTHER_START}"
    )


def no_value(course: Course, path: Path) -> str:
    """For a first guess whose path is not finite."""
    n, formulas = course.game.n, course.formulas
    step = int(np.isfinite(np.hstack(path)).all(axis=1).argmin())
    time = float(course.times[step])
    cause = "the path or its cost is not finite"
    stiff = ". If the dynamics are stiff, shorten system.dt" if course.game.unsampled else ""
    try:
        for k in range(max(step - 1, 0), step + 1):
            time, point = float(course.times[k]), path.points[k].tolist()
            if not np.isfinite(point[:n]).all():
                break
            if k == course.steps:
                formulas.terminal_costs(time, point[:n], FLOATS, course.held)
            else:
                formulas.guessed(time, point[:n], FLOATS, course.held)
                formulas.terms(time, point[:n], point[n:], FLOATS, course.held)
    except Mistake as mistake:
        place = "".join(f"[{key}]" if isinstance(key, int) else f".{key}" for key in mistake.path).lstrip(".")
        cause = f"{place or 'an expression'} has no value ({mistake.problem})"
        stiff = ""
    guess = "the first guess" if formulas.guess else "the first guess, which is zero for every input,"
    return (
        f"under {guess} {cause} at t = {time:.6g}. Give a solver.guess that keeps the path bounded, "
        f"and every expression in its domain{stiff}"
    )
