"""The feedback equilibrium of a finite horizon: the backward equations, from the terminal weights."""

from collections.abc import Iterator

import numpy as np

from diffgame_cli.concepts.answers import Candidates
from diffgame_cli.concepts.budget import Budget
from diffgame_cli.concepts.checks import CertificateError, NotConvexError
from diffgame_cli.concepts.feedback.collocation import integrate
from diffgame_cli.concepts.feedback.rules import Rules
from diffgame_cli.concepts.horizon import HorizonAnswer, Piece, stretches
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


def solve_finite(problem: Problem, rules: Rules) -> Candidates[HorizonAnswer]:
    budget = Budget(problem.options)
    if problem.game.discrete:
        yield HorizonAnswer(_discrete_pieces(problem, rules, budget), "recursion", budget)
        return
    _require_convex(problem.balanced, rules)
    accuracy = min(_COARSEST, max(_FINEST, problem.options.tolerance**_ACCURACY_POWER))
    try:
        yield HorizonAnswer(_continuous_pieces(problem, rules, budget, accuracy), "collocation", budget)
    except NotConvexError:
        raise
    except CertificateError:  # units far apart need finer steps
        yield HorizonAnswer(
            _continuous_pieces(problem, rules, budget, accuracy * _RETRY), "collocation", budget
        )


def _require_convex(game: Game, rules: Rules) -> None:
    """Or the integration would fail first, for a less clear reason."""
    if game.varying is None:
        rules.require_convex(game, None)
        return
    for stretch in stretches(game):
        middle = (stretch.first + stretch.last) / 2
        rules.require_convex(game.at(middle), middle)


def _discrete_pieces(problem: Problem, rules: Rules, budget: Budget) -> Iterator[Piece]:
    game, units = problem.balanced, problem.units
    stage_gain = rules.equations(game).gains_at
    for time, _, K, _, P in backward_recursion(
        game, stage_gain, game.terminal, int(game.horizon or 0), budget
    ):
        yield Piece(time, game.dt or 1.0, units.gains(K[None]), units.values(P[None]))


def _continuous_pieces(problem: Problem, rules: Rules, budget: Budget, accuracy: float) -> Iterator[Piece]:
    game = problem.balanced
    horizon = game.horizon or 0.0
    for step in integrate(game, rules.equations, game.terminal, horizon, accuracy, budget):
        gains = problem.units.gains(weighted_sums(_TO_FORWARD, step.K))
        values = problem.units.values(weighted_sums(_TO_FORWARD, step.P))
        yield Piece(step.start, step.span, gains, values)
