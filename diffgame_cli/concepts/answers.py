"""What solvers claim, and how a claim reaches its certificate.

Gains and values are in the user's units, exactly as they will be reported. A witness is evidence that is
never reported, such as a costate. It is in balanced units, and the certificate checks it too.
The answer for a finite horizon is in `horizon.py`.
"""

from collections.abc import Callable, Generator, Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from diffgame_cli.concepts.checks import BoundaryModes, require_poles
from diffgame_cli.concepts.problem import Problem
from diffgame_cli.concepts.solution import Certificate, Solution, StationarySolution
from diffgame_cli.errors import SolveError
from diffgame_cli.linalg import Array

AnswerT = TypeVar("AnswerT")
Candidates = Generator[AnswerT, None, None]  # a solver's unchecked answers, best first
Solve = Callable[[Problem, Solution | None], Solution]
Certify = Callable[[Problem, Any], Solution]


@dataclass(frozen=True, eq=False)
class StationaryAnswer:
    """The answer for an infinite horizon."""

    K: Array
    P: Array
    method: str
    iterations: int
    warnings: tuple[str, ...] = ()
    boundary: BoundaryModes | None = None
    costates: Array | None = None  # open-loop witness: objective i's costate is costates[i] x

    def solution(self, problem: Problem, certificate: Certificate, *warnings: str, **found: Any) -> Solution:
        """Return the answer as a Solution, with the warnings and the fields that its certificate found."""
        claim = (problem.game, self.K, self.P, certificate, self.method, self.iterations)
        return StationarySolution(*claim, warnings=self.warnings + warnings, **found)


@contextmanager
def guarded() -> Iterator[None]:
    """Let trial steps overflow, as the solvers test for that, and turn a LAPACK failure into SolveError."""
    try:
        with np.errstate(all="ignore"):
            yield
    except (np.linalg.LinAlgError, OverflowError) as error:
        raise SolveError(
            f"the numbers left the range of floating point ({error}). Scale the plant and weights nearer to 1"
        ) from None


def first_certified(problem: Problem, candidates: Candidates[Any], certify: Certify) -> Solution:
    """Return the first of a solver's answers that its certificate accepts.

    A refusal is raised inside the solver, at its `yield`. A solver that has something else to try catches
    it and yields again, and one that has not lets it reach the user.
    """
    with guarded(), closing(candidates):
        answer = next(candidates)
        while True:  # until the solver, whose attempts are counted, gives up by raising
            try:
                return certified(problem, answer, certify)
            except SolveError as error:
                answer = candidates.throw(error)


def certified(problem: Problem, answer: Any, certify: Certify) -> Solution:
    """Return the Solution that `certify` makes of an answer, once any poles that it found are checked too."""
    solution = certify(problem, answer)
    if isinstance(solution, StationarySolution) and solution.known_poles is not None:
        require_poles(problem.game, solution.K, solution.known_poles)
    return solution
