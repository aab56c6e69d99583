"""Least squares over weights that must be non-negative, or form positive semidefinite matrices.

Numbers alone go to Lawson and Hanson's active-set method, which gives exact zeros. Matrices go to a barrier
method, which minimises |M x - b|^2 / 2 - mu log det X for a falling mu. Each Newton step is written as
X = L (I + Z) L', so the factor L keeps X positive definite however near it comes to the boundary.
Source: Boyd and Vandenberghe, Convex Optimization, 2004, chapter 11.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, reduce

import numpy as np

from diffgame_cli.linalg import Array, block_diagonal

_NEWTON_STEPS = 200
_LAST_BARRIER = 1e-24  # beside the first
_GAP = 1e-10  # or beside the sum of squares, whose excess over its least value it bounds
_BARRIER_FALL = 0.03
_TO_BOUNDARY = 0.8  # the share of the way there that one step may go
_PIVOTS_PER_UNKNOWN = 50


@dataclass(frozen=True)
class Cone:
    """A vector holds the upper triangles, row by row, of symmetric matrices with these sizes."""

    sizes: Sequence[int]

    def least_squares(self, M: Array, b: Array) -> Array:
        """Return the x in the cone with the least |M x - b|. M has full column rank, and x is of order one.

        If the budget runs out this is only a point of the cone; callers judge it by a forward solve.
        """
        free = np.linalg.lstsq(M, b)[0]
        if all(np.linalg.eigvalsh(block)[0] >= 0 for block in self._matrices(free)):
            return free
        if max(self.sizes) > 1:
            return self._by_barrier(M, b)
        from scipy.optimize import nnls

        try:
            return np.asarray(nnls(M, b, maxiter=_PIVOTS_PER_UNKNOWN * len(free))[0])
        except RuntimeError:
            return np.asarray(np.maximum(free, 0.0))

    def _matrices(self, vector: Array) -> list[Array]:
        ends = np.cumsum([size * (size + 1) // 2 for size in self.sizes])
        found = []
        for size, part in zip(self.sizes, np.split(vector, ends[:-1]), strict=True):
            rows, columns = _upper(size)
            matrix = np.zeros((size, size))
            matrix[rows, columns] = matrix[columns, rows] = part
            found.append(matrix)
        return found

    def _by_barrier(self, M: Array, b: Array) -> Array:
        factors: list[Array] = [np.eye(size) for size in self.sizes]
        identity = np.concatenate([factor[_upper(len(factor))] for factor in factors])
        frobenius = np.sqrt(2 - identity)  # an entry off the diagonal counts twice
        x = identity
        first = barrier = float(np.sum((M @ x - b) ** 2))
        for _ in range(_NEWTON_STEPS):
            congruence = reduce(block_diagonal, map(_congruence, factors))
            x = congruence @ identity
            if barrier <= max(_LAST_BARRIER * first, _GAP * np.sum((M @ x - b) ** 2)):
                break
            root = np.sqrt(barrier)
            system = np.vstack((M @ congruence, root * np.diag(frobenius)))
            aim = np.append(b - M @ x, root * identity)
            triangle = np.asarray(np.linalg.qr(np.column_stack((system, aim)), "r"))[: len(x)]
            steps = self._matrices(np.linalg.solve(triangle[:, :-1], triangle[:, -1]))
            shrinkage = -min(np.linalg.eigvalsh(step)[0] for step in steps)
            length = _TO_BOUNDARY / max(shrinkage, _TO_BOUNDARY)
            factors = [
                factor @ np.linalg.cholesky(np.eye(len(step)) + length * step)
                for factor, step in zip(factors, steps, strict=True)
            ]
            if length == 1:
                barrier *= _BARRIER_FALL
        return x


@cache
def _upper(size: int) -> tuple[Array, ...]:
    return np.triu_indices(size)


def _congruence(L: Array) -> Array:
    """Return the map from the upper triangle of Z to that of L Z L'."""
    rows, columns = _upper(len(L))
    both = L[rows][:, rows] * L[columns][:, columns] + L[rows][:, columns] * L[columns][:, rows]
    return np.asarray(both / (1 + (rows == columns)))
