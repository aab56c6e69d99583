"""The feedback equilibrium of a finite horizon: the backward equations, from the terminal weights."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from diffgame_cli.concepts.answers import Candidates
from diffgame_cli.concepts.budget import Budget
from diffgame_cli.concepts.checks import CertificateError, NotConvexError
from diffgame_cli.concepts.feedback.collocation import integrate
from diffgame_cli.concepts.feedback.order_of_play import OrderOfPlay
from diffgame_cli.concepts.horizon import HorizonAnswer, SchedulePiece, smooth_intervals
from diffgame_cli.concepts.problem import Problem
from diffgame_cli.concepts.recursion import backward_recursion
from diffgame_cli.linalg import radau, weighted_sums
from diffgame_cli.model import Game

# The residual is taken at the ends of steps, where collocation is of about twice the order that it has
# between them. So the polynomials need only this power of the tolerance, within these bounds.
_ACCURACY_POWER = 2 / 3
_COARSEST = 1e-6
_FINEST = 1e-10
_RETRY = 1e-4  # the factor on that accuracy after a refusal

# From values at nodes that run backward in time to Chebyshev coefficients in forward time.
_TO_FORWARD = radau.TO_CHEBYSHEV * (-1.0) ** np.arange(radau.TERMS)[:, None]


def solve_finite(problem: Problem, order: OrderOfPlay) -> Candidates[HorizonAnswer]:
    budget = Budget(problem.options)
    if problem.game.discrete:
        yield HorizonAnswer(_discrete_pieces(problem, order, budget), "recursion", budget)
        return
    _require_convex(problem.balanced, order)
    accuracy = min(_COARSEST, max(_FINEST, problem.options.tolerance**_ACCURACY_POWER))
    pieces = partial(_continuous_pieces, problem, order, budget)
    try:
        yield HorizonAnswer(pieces(accuracy), "collocation", budget)
    except NotConvexError:
        raise
    except CertificateError:  # units far apart need finer steps
        yield HorizonAnswer(pieces(accuracy * _RETRY), "collocation", budget)


def _require_convex(game: Game, order: OrderOfPlay) -> None:
    """Refuse a stage game that is not convex, or the integration would fail for a less clear reason."""
    if game.varying is None:
        order.require_convex(game, None)
        return
    for interval in smooth_intervals(game):
        middle = (interval.first + interval.last) / 2
        order.require_convex(game.at(middle), middle)


def _discrete_pieces(problem: Problem, order: OrderOfPlay, budget: Budget) -> Iterator[SchedulePiece]:
    game, units = problem.balanced, problem.units
    stage_gain = order.equations(game).gains_at
    for time, _, K, _, P in backward_recursion(
        game, stage_gain, game.terminal, int(game.horizon or 0), budget
    ):
        yield SchedulePiece(time, game.dt or 1.0, units.gains(K[None]), units.values(P[None]))


def _continuous_pieces(
    problem: Problem, order: OrderOfPlay, budget: Budget, accuracy: float
) -> Iterator[SchedulePiece]:
    game = problem.balanced
    horizon = game.horizon or 0.0
    for step in integrate(game, order.equations, game.terminal, horizon, accuracy, budget):
        gains = problem.units.gains(weighted_sums(_TO_FORWARD, step.K))
        values = problem.units.values(weighted_sums(_TO_FORWARD, step.P))
        yield SchedulePiece(step.start, step.span, gains, values)
