"""Why an attempt failed, how far it got, and what to try."""

import numpy as np

from diffgame_cli.concepts.nonlinear.course import Course, Path
from diffgame_cli.errors import Mistake
from diffgame_cli.expressions.functions import FLOATS
from diffgame_cli.wording import quoted

ANOTHER_START = "another solver.guess or solver.seed"


def broken_rule(course: Course, path: Path) -> str:
    rules = course.formulas.constraints
    assert rules is not None
    violations = course.violations(path)
    step, side = np.unravel_index(violations.argmax(), violations.shape)
    return (
        f"no plan was found that keeps {quoted(rules.rules[rules.owner[side]].name)}: the nearest breaks it by "
        f"{path.sides[step, side]:.3g} at t = {course.times[step]:.6g}. The search is local, so one may still "
        f"exist. Loosen the rule or make it soft, or try {ANOTHER_START}"
    )


def not_a_minimum(who: str) -> str:
    return (
        f"the plan is stationary, but no strict minimum for {who}: that cost is flat or curves down in its own "
        f"inputs. Give every input a cost or a limit, or try {ANOTHER_START}"
    )


def no_value(course: Course, path: Path) -> str:
    """For a first guess whose path is not finite."""
    n, formulas = course.game.n, course.formulas
    step = int(np.isfinite(np.hstack(path)).all(axis=1).argmin())
    time = float(course.times[step])
    cause = "the path or its cost is not finite"
    try:
        for k in range(max(step - 1, 0), step + 1):
            time, point = float(course.times[k]), path.points[k].tolist()
            if not np.isfinite(point[:n]).all():
                break
            if k == course.steps:
                formulas.terminal_costs(time, point[:n], FLOATS)
            else:
                formulas.guessed(time, point[:n], FLOATS)
                formulas.terms(time, point[:n], point[n:], FLOATS)
    except Mistake as mistake:
        place = "".join(f"[{key}]" if isinstance(key, int) else f".{key}" for key in mistake.path).lstrip(".")
        cause = f"{place or 'an expression'} has no value ({mistake.problem})"
    guess = "the first guess" if formulas.guess else "the first guess, which is zero for every input,"
    return (
        f"under {guess} {cause} at t = {time:.6g}. Give a solver.guess that keeps the path bounded, "
        "and every expression in its domain"
    )
