"""The feedback Stackelberg equilibrium: at every step or instant, `options.leader` moves first.

The followers reply with the Nash equilibrium of their stage game. Only the stage game differs from feedback
Nash, so that concept's solvers and certificates do the work, under other `OrderOfPlay`.
"""

from dataclasses import replace
from typing import Any

from diffgame_cli.concepts import feedback
from diffgame_cli.concepts.answers import Candidates
from diffgame_cli.concepts.feedback_leader.order_of_play import LeaderFirst
from diffgame_cli.concepts.problem import Problem
from diffgame_cli.concepts.solution import HorizonSolution, Solution


def solve(problem: Problem, warm: Solution | None) -> Candidates[Any]:
    assert problem.options.leader is not None
    return feedback.solve(problem, warm, LeaderFirst(problem.options.leader))


def certify(problem: Problem, answer: Any) -> Solution:
    leader = problem.options.leader
    assert leader is not None
    solution = feedback.certify(problem, answer, LeaderFirst(leader))
    if _followers_can_react(solution, leader):
        return solution
    name = problem.game.names.objectives[leader]
    warning = (
        f"leading changes nothing for {name}, and this is the Nash equilibrium: in continuous time, a "
        "follower reacts only if its cost multiplies its own input by the leader's. "
        "Use system.time: sampled, or solver.concept: open-loop"
    )
    return replace(solution, warnings=(*solution.warnings, warning))


def _followers_can_react(solution: Solution, leader: int) -> bool:
    """Return whether leading matters. Varying weights are smooth in each piece, so one reading each does."""
    game = solution.game
    if game.discrete:
        return True
    times = [0.0]
    if game.varying and isinstance(solution, HorizonSolution):
        edges = solution.gains.edges
        times = ((edges[:-1] + edges[1:]) / 2).tolist()
    follows = game.owner != leader
    return any(game.at(time).own_rows[follows, game.n :][:, ~follows].any() for time in times)
