"""Matrices as functions of forward time."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from diffgame_cli.linalg.arrays import Array, weighted_sums
from diffgame_cli.linalg.chebyshev import value_table
from diffgame_cli.linalg.instants import SAME_INSTANT


@dataclass(frozen=True)
class Schedule:
    """A piecewise polynomial. In discrete time each piece is one step, and constant."""

    edges: Array  # rising times, one more than there are pieces
    coefficients: Array  # (pieces, Chebyshev terms, *shape)

    def at(self, time: float) -> Array:
        """Return the matrix at a time. An edge belongs to the later piece, however it was rounded."""
        found = int(self.edges.searchsorted(time * (1 + SAME_INSTANT), "right")) - 1
        piece = min(max(found, 0), len(self.coefficients) - 1)
        start, stop = self.edges[piece : piece + 2]
        terms = self.coefficients[piece]
        fraction = np.asarray((time - start) / (stop - start))
        return weighted_sums(value_table(fraction, len(terms)), terms)

    def at_times(self, times: Array) -> Array:
        """Return `at` for all these rising times, with one matrix product for each piece."""
        edges, coefficients = self.edges, self.coefficients
        pieces = (edges.searchsorted(times * (1 + SAME_INSTANT), "right") - 1).clip(0, len(coefficients) - 1)
        if coefficients.shape[1] == 1:
            return np.asarray(coefficients[pieces, 0])
        table = value_table((times - edges[pieces]) / np.diff(edges)[pieces], coefficients.shape[1])
        flat = coefficients.reshape(*coefficients.shape[:2], -1)
        values = np.empty((len(times), flat.shape[2]))
        for start, stop in pairwise([0, *np.flatnonzero(np.diff(pieces)) + 1, len(times)]):
            np.matmul(table[start:stop], flat[pieces[start]], out=values[start:stop])
        return values.reshape(len(times), *coefficients.shape[2:])

    def mapped(self, linear: Callable[[Array], Array]) -> "Schedule":
        """Return the schedule of linear(M(t)). The map must act on the trailing axes."""
        return Schedule(self.edges, linear(self.coefficients))
