"""The thesis's PyDiffARE algorithm: integrate backward again and again until the norms of P agree."""

from collections import deque

import numpy as np

from diffgame_cli.concepts.budget import Budget
from diffgame_cli.concepts.feedback.collocation import integrate
from diffgame_cli.concepts.feedback.equations import Equations, EscapeError
from diffgame_cli.concepts.feedback.flow import NoLimitError
from diffgame_cli.concepts.problem import Options
from diffgame_cli.concepts.recursion import backward_recursion
from diffgame_cli.linalg import Array, norms

_FIRST_SPAN = 10  # seconds or steps
_LONGEST_SPAN = 1e15  # beyond this, floating point cannot count single seconds or steps
_ACCURACY = 1e-8  # of the path; its limit is a fixed point of the integrator whatever this is

# The steps allowed for each of solver.max_iterations. One of the integrator's costs about 20 discrete ones.
_DISCRETE_STEPS = 200
_CONTINUOUS_STEPS = 10


def repeat_backward(equations: Equations, P: Array, budget: Budget, options: Options) -> Array:
    """Return the values at which the last `window` passes end with the same norm, for every objective."""
    recent: deque[Array] = deque(maxlen=options.window)
    allowed = budget.limit * (_DISCRETE_STEPS if equations.game.discrete else _CONTINUOUS_STEPS)
    span = _FIRST_SPAN
    elapsed = 0
    for _ in range(budget.limit):
        if budget.spent > allowed or span > _LONGEST_SPAN:
            break
        try:
            P = _one_pass(equations, P, span, allowed, budget)
        except EscapeError as error:
            raise EscapeError(elapsed + error.remaining, None) from None
        elapsed += span
        recent.append(norms(P))
        agree = (np.abs(np.diff(recent, axis=0)) <= options.tolerance * recent[-1]).all(axis=1)
        if len(recent) == options.window and agree.all():
            return P
        if len(agree) and not agree[-1]:
            span *= 2  # so that a slow plant needs few passes
    raise NoLimitError(
        f"the last {options.window} norms of P had not converged after a horizon of {elapsed:g}. Raise "
        "solver.max_iterations, or use solver.method: auto",
        P,
        elapsed,
    )


def _one_pass(equations: Equations, terminal: Array, span: int, most_steps: int, budget: Budget) -> Array:
    """Return P at the start of a horizon of `span`."""
    game, P = equations.game, terminal
    if game.discrete:
        for *_, earlier in backward_recursion(
            game, equations.gains_at, terminal, min(span, most_steps), budget
        ):
            P = earlier
    else:
        for step in integrate(game, equations.of, terminal, span, _ACCURACY, budget):
            P = step.P[-1]
    return P
