"""The open-loop Stackelberg equilibrium: the leader commits to its whole input signal at t = 0.

The followers reply with their open-loop Nash equilibrium, and the leader minimises its cost subject to
their optimality conditions. Its multipliers on their costates are further states, which start at zero.
They do not stay there, so a leader that planned again later would choose otherwise.
"""

from diffgame_cli.concepts.answers import Candidates
from diffgame_cli.concepts.open_loop_leader.answer import LeaderAnswer
from diffgame_cli.concepts.open_loop_leader.certificate import certify, require_convex_followers
from diffgame_cli.concepts.open_loop_leader.solver import solve_finite, solve_stationary
from diffgame_cli.concepts.problem import Problem
from diffgame_cli.concepts.solution import Solution
from diffgame_cli.errors import SolveError

__all__ = ["certify", "solve"]


def solve(problem: Problem, warm: Solution | None) -> Candidates[LeaderAnswer]:
    """Yield the answer. The methods are direct, so `warm` has no use."""
    leader = problem.options.leader
    assert leader is not None
    solver = solve_stationary if problem.game.horizon is None else solve_finite
    try:
        answer = solver(problem, leader)
    except SolveError:
        require_convex_followers(problem.balanced, leader)  # the deeper cause, if it applies
        raise
    yield answer
