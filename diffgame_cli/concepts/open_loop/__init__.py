"""The open-loop Nash equilibrium: each objective commits to an input signal at t = 0.

The state and all costates obey one linear system. Where the costates are l_i = L_i x, the equilibrium
can be played as the feedback v = -K x. P holds the costs, which here differ from the L_i.

Source: Engwerda, LQ Dynamic Optimization and Differential Games.
"""

from diffgame_cli.concepts.answers import Candidates, StationaryAnswer
from diffgame_cli.concepts.budget import Budget
from diffgame_cli.concepts.checks import InaccurateError
from diffgame_cli.concepts.horizon import HorizonAnswer
from diffgame_cli.concepts.open_loop import certificate, finite, stationary
from diffgame_cli.concepts.problem import Problem
from diffgame_cli.concepts.solution import Solution
from diffgame_cli.errors import SolveError


def solve(problem: Problem, warm: Solution | None) -> Candidates[StationaryAnswer | HorizonAnswer]:
    """Yield the answer. The methods are direct, so `warm` has no use."""
    if problem.game.horizon is not None:
        budget = Budget(problem.options)
        pieces = finite.discrete_pieces if problem.game.discrete else finite.continuous_pieces
        yield HorizonAnswer(pieces(problem, budget), "open-loop", budget)
        return
    try:
        answer = stationary.solve_stationary(problem)
    except SolveError:
        certificate.require_convex(problem.balanced)  # the deeper cause, if it applies
        raise
    try:
        yield answer
    except InaccurateError:
        yield stationary.solve_stationary(problem, refine=True)


def certify(problem: Problem, answer: StationaryAnswer | HorizonAnswer) -> Solution:
    certificate.require_convex(problem.balanced)
    if isinstance(answer, StationaryAnswer):
        return certificate.certify_stationary(problem, answer)
    if problem.game.discrete:
        return certificate.certify_discrete(problem, answer)
    return certificate.certify_continuous(problem, answer)
