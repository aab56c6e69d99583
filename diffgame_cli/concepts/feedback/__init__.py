"""The feedback Nash equilibrium: each objective's gain is its best response to the others' gains.

Each horizon's modules are imported when they are needed, which keeps start-up short.
"""

from typing import TYPE_CHECKING

from diffgame_cli.concepts.answers import StationaryAnswer
from diffgame_cli.concepts.concept import Candidates
from diffgame_cli.concepts.feedback.rules import NASH, Rules
from diffgame_cli.concepts.problem import Problem
from diffgame_cli.concepts.solution import Solution
from diffgame_cli.linalg.clock import importing

if TYPE_CHECKING:
    from diffgame_cli.concepts.horizon import HorizonAnswer


def solve(
    problem: Problem, warm: Solution | None, rules: Rules = NASH
) -> Candidates["StationaryAnswer | HorizonAnswer"]:
    if problem.game.horizon is None:
        with importing:
            from diffgame_cli.concepts.feedback.stationary import solve_stationary

        return solve_stationary(problem, warm, rules)
    with importing:
        from diffgame_cli.concepts.feedback.finite import solve_finite

    return solve_finite(problem, rules)


def certify(problem: Problem, answer: "StationaryAnswer | HorizonAnswer", rules: Rules = NASH) -> Solution:
    if isinstance(answer, StationaryAnswer):
        with importing:
            from diffgame_cli.concepts.feedback.certificate import certify_stationary

        return certify_stationary(problem, answer, rules)
    with importing:
        from diffgame_cli.concepts.feedback.finite_certificate import certify_finite

    return certify_finite(problem, answer, rules)
