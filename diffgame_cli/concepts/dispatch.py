"""The one way to a Solution: a concept's solver proposes answers, and its certificate judges them."""

from dataclasses import replace
from typing import Any

from diffgame_cli.concepts.answers import certified, first_certified
from diffgame_cli.concepts.problem import Problem
from diffgame_cli.concepts.solution import Solution
from diffgame_cli.concepts.table import concept_of
from diffgame_cli.linalg.clock import working_time


def solve(problem: Problem, warm: Solution | None = None) -> Solution:
    """Return a certified equilibrium, or raise SolveError. The branch of a neighbour, `warm`, is kept."""
    began = working_time()
    concept = concept_of(problem)
    module = concept.module
    candidates = module.solve(problem, warm, solve) if concept.delegates else module.solve(problem, warm)
    return replace(first_certified(problem, candidates, module.certify), seconds=working_time() - began)


def certify(problem: Problem, answer: Any) -> Solution:
    """Return the Solution that an answer is, if its concept's certificate agrees. Raises SolveError."""
    return certified(problem, answer, concept_of(problem).module.certify)
