"""Matrix exponentials and their integrals."""

from functools import lru_cache

import numpy as np

from diffgame_cli.linalg.arrays import Array, symmetric
from diffgame_cli.linalg.balancing import balance_matrix
from diffgame_cli.linalg.clock import importing
from diffgame_cli.linalg.doubling import finite_sum
from diffgame_cli.linalg.stacks import Each, any_of, larger, spread, where

_KEPT_ENTRIES = 1024  # of a matrix whose exponential is kept, since SciPy's overhead exceeds its arithmetic
_KEPT_MATRICES = 128
_MANY_DOUBLINGS = 27  # which leave a slow mode half of its digits


def exponential(F: Array) -> Array:
    """Return exp(F). Small ones are cached, since a sampled plant's recur in every run of a sweep."""
    if F.size <= _KEPT_ENTRIES and F.dtype == np.float64:
        kept = _kept_exponential(F.tobytes(), F.shape)
        if np.isfinite(kept).all():  # an overflow is met afresh, under the caller's own rules for it
            return kept.copy()
    return _exponential(F)


@lru_cache(_KEPT_MATRICES)
def _kept_exponential(entries: bytes, shape: tuple[int, ...]) -> Array:
    return _exponential(np.frombuffer(entries).reshape(shape))


def _exponential(F: Array) -> Array:
    with importing:
        from scipy.linalg import expm

    return np.asarray(expm(F))


def quadratic_integral(F: Array, weight: Array, span: Each) -> Array:
    """Return the integral of exp(F t)' weight exp(F t) over [0, span], for square F and a symmetric weight.

    With exp([[-F', weight], [0, F]] h) = [[*, G], [0, E]], the integral over [0, h] is E' G. That matrix
    holds exp(-F' h), which overflows on a stiff plant, so h is short and Lyapunov doubling does the rest.
    Each doubling costs a slow mode one bit, so an F that needs many is first balanced.

    Source: Van Loan, Computing integrals involving the matrix exponential, 1978.
    """
    size = F.shape[-1]
    doublings = _doublings(F, span)
    units: Each = 1.0
    if any_of(is_large := doublings > _MANY_DOUBLINGS):
        scales = where(is_large, balance_matrix(F), 1.0)
        units = scales[..., :, None] * scales[..., None, :]
        F, weight = F * scales[..., None, :] / scales[..., :, None], weight * units
        doublings = _doublings(F, span)
    largest = np.abs(weight).max(axis=(-2, -1))
    scale = spread(where(largest > 0, largest, 1.0), F)
    h = spread(np.ldexp(span, -doublings), F)
    block = exponential(np.block([[-F.mT * h, weight / scale], [np.zeros_like(F), F * h]]))
    E = block[..., size:, size:]
    G = block[..., :size, size:]
    return symmetric(finite_sum(E, E.mT @ G, doublings) * (scale * h) / units)


def _doublings(F: Array, span: Each) -> Each:
    return larger(0, np.frexp(np.abs(F).sum(axis=-2).max(axis=-1) * span)[1])


def held_dynamics(A: Array, B: Array) -> Array:
    """Return the generator of [x; v] under a zero-order hold: [[A, B], [0, 0]]."""
    n, m = B.shape
    return np.block([[A, B], [np.zeros((m, n + m))]])
