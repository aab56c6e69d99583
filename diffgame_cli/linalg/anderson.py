"""Anderson mixing, which speeds up a fixed-point iteration and can steady one that diverges.

Of the last few outputs g_k and their errors e_k, it takes sum a_k g_k, with the a_k that minimise
|sum a_k e_k| and add up to 1.

Source: Walker and Ni, Anderson acceleration for fixed-point iterations, 2011.
"""

from collections import deque

import numpy as np

from diffgame_cli.linalg.arrays import Array
from diffgame_cli.linalg.stacks import Flags, any_of, diagonal, or_nan, spread, where

_RIDGE = 1e-12  # keeps the normal equations solvable as the errors become parallel


class Anderson:
    def __init__(self, depth: int, is_stack: bool = False) -> None:
        self.points: deque[Array] = deque(maxlen=depth + 1)
        self.errors: deque[Array] = deque(maxlen=depth + 1)
        self._is_stack = is_stack

    def record(self, point: Array, error: Array) -> None:
        """Keep the map's newest output, and any vector that vanishes at the fixed point."""
        self.points.append(point)
        self.errors.append(error.reshape(len(error), -1) if self._is_stack else error.ravel())

    def keep(self, kept: Flags) -> None:
        """Drop the other problems of a stack."""
        self.points = deque((point[kept] for point in self.points), self.points.maxlen)
        self.errors = deque((error[kept] for error in self.errors), self.errors.maxlen)

    def mix(self) -> Array:
        """Return the combination of the kept outputs whose error is smallest."""
        newest = self.points[-1]
        if len(self.points) == 1:
            return newest
        errors = np.stack(self.errors, axis=-2)
        differences = errors[..., :-1, :] - errors[..., -1:, :]
        gram = differences @ differences.mT
        sizes = diagonal(gram)
        can_mix = (sizes.min(axis=-1) > 0) & np.isfinite(sizes.max(axis=-1))
        if not any_of(can_mix):
            return newest
        identity = np.eye(len(self.points) - 1)
        steadied = where(can_mix, gram + _RIDGE * (gram * identity), identity)
        weights = or_nan(np.linalg.solve, steadied, differences @ errors[..., -1, :, None])
        mixed = newest.copy()
        for weight, point in zip(weights[..., 0].T, self.points, strict=False):
            change = newest - point
            change *= spread(weight, newest)
            mixed += change
        return np.asarray(where(can_mix, mixed, newest))
