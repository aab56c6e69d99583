"""Matrices as functions of forward time."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from diffgame_cli.linalg.arrays import Array, weighted_sums
from diffgame_cli.linalg.chebyshev import value_table

_NUDGE = 1e-14  # keeps the time k * dt in step k, whichever way it was rounded


@dataclass(frozen=True)
class Schedule:
    """A piecewise polynomial. In discrete time each piece is one step, and constant."""

    edges: Array  # rising times, one more than there are pieces
    coefficients: Array  # (pieces, Chebyshev terms, *shape)

    def at(self, time: float) -> Array:
        found = int(self.edges.searchsorted(time * (1 + _NUDGE), "right")) - 1
        piece = min(max(found, 0), len(self.coefficients) - 1)
        start, stop = self.edges[piece : piece + 2]
        terms = self.coefficients[piece]
        fraction = np.asarray((time - start) / (stop - start))
        return weighted_sums(value_table(fraction, len(terms)), terms)

    def mapped(self, linear: Callable[[Array], Array]) -> "Schedule":
        """Return the schedule of linear(M(t)). The map must act on the trailing axes."""
        return Schedule(self.edges, linear(self.coefficients))
