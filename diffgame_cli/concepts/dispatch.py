"""The one way to a Solution: a concept's solver proposes answers, and its certificate judges them."""

from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import replace
from typing import Any

import numpy as np

from diffgame_cli.concepts import worst_case
from diffgame_cli.concepts.checks import require_poles
from diffgame_cli.concepts.concept import Concept
from diffgame_cli.concepts.problem import Problem
from diffgame_cli.concepts.solution import Solution, StationarySolution
from diffgame_cli.concepts.table import CONCEPTS, features_of, why_unsupported, with_leader
from diffgame_cli.errors import InputError, SolveError
from diffgame_cli.linalg.clock import importing, working_time


@contextmanager
def guarded() -> Iterator[None]:
    """Trial steps may overflow, and the solvers test for that; a LAPACK failure becomes a message."""
    try:
        with np.errstate(all="ignore"):
            yield
    except (np.linalg.LinAlgError, OverflowError) as error:
        raise SolveError(
            f"the numbers left the range of floating point ({error}). Scale the plant and weights nearer to 1"
        ) from None


def solve(problem: Problem, warm: Solution | None = None) -> Solution:
    """A certified equilibrium, or SolveError. `warm` is a neighbouring game's, whose branch is kept."""
    began = working_time()
    if refusal := why_unsupported(problem.options.concept, features_of(problem)):
        raise InputError(f"{refusal.reason}. {refusal.remedy}")
    with guarded(), closing(_concept_of(problem).solve(problem, warm)) as candidates:
        answer = next(candidates)
        while True:  # until the solver, whose attempts are counted, gives up by raising
            try:
                solution = certify(problem, answer)
            except SolveError as error:
                answer = candidates.throw(error)
            else:
                return replace(solution, seconds=working_time() - began)


def certify(problem: Problem, answer: Any) -> Solution:
    """The Solution that an answer is, if its concept's certificate agrees. Raises SolveError."""
    solution = _concept_of(problem).certify(problem, answer)
    if isinstance(solution, StationarySolution) and solution.known_poles is not None:
        require_poles(problem.game, solution.K, solution.known_poles)
    return solution


def _concept_of(problem: Problem) -> Concept[Any]:
    if problem.nonlinear is not None:
        with importing:
            from diffgame_cli.concepts import nonlinear

        return nonlinear.CONCEPT
    if problem.options.coalitions:
        with importing:
            from diffgame_cli.concepts import coalitions

        return coalitions.CONCEPT
    if problem.options.leader is not None:
        return with_leader(problem.options.concept)
    if problem.disturbance is not None:
        return worst_case.CONCEPT
    return CONCEPTS[problem.options.concept]
