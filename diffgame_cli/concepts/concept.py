"""What a solution concept is: what it supports, a solver, and a certificate."""

from collections.abc import Callable, Generator
from dataclasses import dataclass
from typing import Generic, Literal, NamedTuple, TypeVar

from diffgame_cli.concepts.problem import Problem
from diffgame_cli.concepts.solution import Solution

# What may be asked of a concept beyond a plain game.
Feature = Literal["worst_case", "dre", "continuous_varying", "finite_horizon", "equilibria", "roles"]

AnswerT = TypeVar("AnswerT")
Candidates = Generator[AnswerT, None, None]


@dataclass(frozen=True, eq=False)
class Concept(Generic[AnswerT]):
    """`solve(problem, warm)` yields unchecked answers, best first. `certify` makes one a Solution, or raises.

    The dispatcher stops at the first answer that is certified. It raises a refusal inside the solver, at
    the `yield`, so a solver that has something else to try writes

        try:
            yield answer
        except CertificateError:
            yield better_answer

    and one that has not lets the refusal reach the user.
    """

    supports: frozenset[Feature]
    solve: Callable[[Problem, Solution | None], Candidates[AnswerT]]
    certify: Callable[[Problem, AnswerT], Solution]


class Refusal(NamedTuple):
    """Why a request cannot be met. `feature` lets the caller point at the key that asked for it."""

    feature: Feature
    reason: str
    remedy: str
