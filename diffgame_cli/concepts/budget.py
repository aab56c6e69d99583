"""The one place that counts a solver's iterations and reports its progress."""

from collections.abc import Iterator

import numpy as np

from diffgame_cli.concepts.problem import Options
from diffgame_cli.errors import SolveError
from diffgame_cli.linalg import Array


class UndecidedError(SolveError):
    """A budget or the precision ran out. That says nothing about whether an answer exists."""


class Budget:
    def __init__(self, options: Options, games: int = 0) -> None:
        """Start the count. `games` is the size of a stack."""
        self.each_spent = np.zeros(games, int)
        self.limit = options.max_iterations
        self.progress = options.progress
        self.spent = 0

    def steps(self, note: str, most: int) -> Iterator[int]:
        """Count up to solver.max_iterations, or to `most` if that is fewer."""
        for count in range(min(self.limit, most)):
            self.spend(note)
            yield count

    def spend(self, note: str, fraction: float | None = None) -> None:
        self.spent += 1
        self.progress(f"{note}, step {self.spent}", fraction)

    def charge(self, places: Array | None) -> None:
        """Count a step for the games of a stack that take part in it."""
        if places is not None:
            self.each_spent[places] += 1

    def __str__(self) -> str:
        return f"{self.limit} steps (raise solver.max_iterations to allow more)"
