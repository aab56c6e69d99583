"""The feedback Nash equilibrium: each objective's gain is its best response to the others' gains.

Each horizon's modules are imported when they are needed, which keeps start-up short.
"""

from functools import partial
from typing import Any

from diffgame_cli.concepts.answers import Candidates, StationaryAnswer, first_certified
from diffgame_cli.concepts.feedback.certificate import certify_stationary
from diffgame_cli.concepts.feedback.order_of_play import NASH, OrderOfPlay
from diffgame_cli.concepts.problem import Problem
from diffgame_cli.concepts.solution import Solution
from diffgame_cli.linalg.clock import importing


def solve(problem: Problem, warm: Solution | None, order: OrderOfPlay = NASH) -> Candidates[Any]:
    if problem.game.horizon is None:
        with importing:
            from diffgame_cli.concepts.feedback.stationary import solve_stationary

        return solve_stationary(problem, warm, order, equilibrium)
    with importing:
        from diffgame_cli.concepts.feedback.finite import solve_finite

    return solve_finite(problem, order)


def certify(problem: Problem, answer: Any, order: OrderOfPlay = NASH) -> Solution:
    if isinstance(answer, StationaryAnswer):
        return certify_stationary(problem, answer, order)
    with importing:
        from diffgame_cli.concepts.feedback.finite_certificate import certify_finite

    return certify_finite(problem, answer, order)


def equilibrium(problem: Problem, order: OrderOfPlay = NASH) -> Solution:
    """Return the certified equilibrium of an auxiliary game, for a solver or a certificate that needs one."""
    return first_certified(problem, solve(problem, None, order), partial(certify, order=order))
