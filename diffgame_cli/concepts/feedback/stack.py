"""The stationary feedback equilibria of a stack of games.

Each game takes the path that most lone games take, through the same solver and the same certificate. One
that needs anything else, or is refused, has no answer here. Solved alone, it gets one or the reason for none.
"""

from dataclasses import dataclass

import numpy as np

from diffgame_cli.concepts.budget import Budget
from diffgame_cli.concepts.checks import require_poles
from diffgame_cli.concepts.feedback.certificate import check_stationary
from diffgame_cli.concepts.feedback.equations import Equations, weighs_states
from diffgame_cli.concepts.feedback.flow import backward_limit
from diffgame_cli.concepts.feedback.order_of_play import NASH
from diffgame_cli.concepts.feedback.stationary import only_answer
from diffgame_cli.concepts.problem import Problem
from diffgame_cli.concepts.solution import Certificate, Solution, StationarySolution
from diffgame_cli.linalg import Array
from diffgame_cli.linalg.stacks import Answers, Verdict, eigenvalues, where
from diffgame_cli.model import Game, modes


@dataclass(frozen=True, eq=False)
class Solutions:
    """The solutions of a stack, with a row for each game. An uncertified game's row means nothing."""

    games: Game
    is_certified: Array
    K: Array
    P: Array
    certificate: Certificate
    iterations: Array
    poles: Array  # of the plant under K, without any discount

    def __getitem__(self, index: int) -> Solution:
        assert self.is_certified[index]
        return StationarySolution(
            self.games.part(index),
            self.K[index],
            self.P[index],
            Certificate(self.certificate.residuals[index], self.certificate.gaps[index]),
            "flow",
            int(self.iterations[index]),
            known_poles=self.poles[index],
        )


def solve_stack(problem: Problem) -> Solutions:
    """Solve a stack over an infinite horizon, with the default method, start and order of play."""
    with np.errstate(all="ignore"):
        budget = Budget(problem.options, len(problem.game.A))
        K, P = _answers(problem, budget)
        return certify_stack(problem, K, P, budget.each_spent)


def _answers(problem: Problem, budget: Budget) -> tuple[Array, Array]:
    """Return K and P in the user's units, with NaN for a game that has none."""
    games = problem.balanced
    tolerance = problem.options.tolerance
    equations = Equations(games)
    answers = Answers(games.terminal, is_stack=True)
    is_regular = modes.none_hidden(games) & weighs_states(games).all(axis=-1)
    if is_regular.any():
        regular = equations.part(is_regular)
        if len(games.sizes) == 1:
            answers.give(is_regular, only_answer(regular, budget, tolerance))
        else:
            answers.give(is_regular, backward_limit(regular, regular.game.terminal, budget, tolerance))
    P = np.nan * games.terminal if answers.found is None else answers.found
    return problem.units.gains(equations.gains(P)), problem.units.values(P)


def certify_stack(problem: Problem, K: Array, P: Array, iterations: Array) -> Solutions:
    """Return the stack's solutions with their verdicts. K and P are in the user's units."""
    games = problem.game
    units = problem.units
    verdict = Verdict(len(K))
    verdict.holds = np.isfinite(K).all(axis=(1, 2)) & np.isfinite(P).all(axis=(1, 2, 3))
    K = where(verdict.holds, K, 0.0)  # LAPACK is spared the numbers that are not finite
    P = where(verdict.holds, P, 0.0)
    certificate, found = check_stationary(
        problem.balanced,
        NASH,
        units.scale_gains(K),
        units.scale_values(P),
        problem.options.tolerance,
        units.states,
        verdict,
    )
    poles = eigenvalues(games.A - games.B @ K) if games.decay else found.poles
    require_poles(games, K, poles, verdict)
    return Solutions(games, verdict.holds & (found.on_boundary == 0), K, P, certificate, iterations, poles)
