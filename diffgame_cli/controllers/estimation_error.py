"""The motion of an observer's error e = x - estimate, formed without cancellation.

    continuous    e' = (A - L C) e - L gap + mismatch
    discrete      e[k+1] = A (I - L C) e - A L gap + mismatch

`gap` is the measurement less what the observer's model gives for the true state, and `mismatch` is the same
for the state's rate or next value. Both are exactly zero on the design's own plant, so x does not drive e.
In the coordinates (x, estimate) that zero is a difference of terms as large as L, whose rounding a high gain
amplifies until no digit is left.

A high gain also makes the eigenvectors nearly parallel, and powers of such a matrix lose digits unless it is
triangular. The error is then kept in the basis of that matrix's balanced real Schur form.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from diffgame_cli.linalg import Array
from diffgame_cli.linalg.balancing import balance_matrix, power_of_two
from diffgame_cli.linalg.clock import importing
from diffgame_cli.linalg.exponentials import exponential
from diffgame_cli.linalg.tolerances import EPS
from diffgame_cli.model.observer import Observer

_WELL_CONDITIONED = 1e3  # of the eigenvectors, in balanced units


@dataclass(frozen=True, eq=False)
class EstimationError:
    """The error is e = basis @ s. Each method takes and gives signals as rows, whose last column is for 1."""

    observer: Observer
    L: Array
    terms: Array  # the sizes of the terms of each entry of the error's own matrix
    basis: Array
    inverse: Array
    matrix: Array  # s' = matrix s, on the design's own plant
    is_well_conditioned: bool = False  # if so, s is e itself

    @classmethod
    def of(cls, observer: Observer, L: Array, jitter: float = 0.0) -> Self:
        """`jitter` moves each entry of the matrix by that many roundings of its terms, to test a result."""
        A, C = observer.transition, observer.sensors.C
        identity = np.eye(len(A))
        shift, G = (0 * identity, L) if observer.dt is None else (identity, A @ L)
        change = A - shift - G @ C
        terms = np.abs(A) + np.abs(G) @ np.abs(C)
        if jitter:
            scatter = np.sin(np.arange(1.0, A.size + 1) ** 2).reshape(A.shape)  # it follows no pattern of A's
            change += jitter * EPS * terms * scatter
        units = balance_matrix(change)
        units /= power_of_two(np.exp(np.log(units).mean()))
        balanced = change * units / units[:, None]
        if np.linalg.cond(np.linalg.eig(balanced)[1]) <= _WELL_CONDITIONED:
            return cls(observer, L, terms, identity, identity, change + shift, is_well_conditioned=True)
        with importing:
            from scipy.linalg import schur

        triangular, vectors = schur(balanced)
        return cls(observer, L, terms, units[:, None] * vectors, vectors.T / units, triangular + shift)

    def corrected(self, s: Array, gap: Array) -> Array:
        """Return the error of the estimate that the gain acts on."""
        e = self.basis @ s
        return e if self.observer.dt is None else e - self.L @ (self.observer.sensors.C @ e + gap)

    def rates(self, s: Array, gap: Array, mismatch: Array) -> Array:
        """Return s', or with a `dt` the next s."""
        G = self.L if self.observer.dt is None else self.observer.transition @ self.L
        return np.asarray(self.matrix @ s + self.inverse @ mismatch - self.inverse @ G @ gap)

    def over_period(self, mismatch: Array, rates: Array) -> Array:
        """Return the mismatch of a sampled plant's next state, from that of its rate.

        It obeys d' = A d + mismatch from d = 0, while the first variables move at `rates` and the rest stay.
        """
        if not (self.observer.is_sampled and mismatch.any()):
            return mismatch
        n, width = mismatch.shape
        size = np.abs(mismatch).max()
        generator = np.zeros((n + width, n + width))
        generator[:n] = np.hstack((self.observer.A, mismatch / size))
        generator[n : n + len(rates), n:] = rates
        return np.asarray(size * exponential(generator * (self.observer.dt or 0.0))[:n, n:])
