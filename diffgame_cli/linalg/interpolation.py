"""Smooth functions of time as Chebyshev series on [0, 1]: fitting, evaluating and integrating them.

Source: Trefethen, Approximation Theory and Approximation Practice (SIAM, 2013), chapters 3, 4 and 19.
"""

from collections.abc import Callable, Iterator
from functools import cache

import numpy as np

from diffgame_cli.errors import SolveError
from diffgame_cli.linalg.arrays import Array
from diffgame_cli.linalg.chebyshev import integral_table, slope_table, value_table

FIT_TERMS = 12
_FIT_ACCURACY = 1e-10  # of an entry's last two terms, relative to its size: below the error of any run
_SMALL_ENTRY = 1e-3  # an entry smaller than this, relative to the largest, is judged as if it had that size
_NARROWEST = 1e-12  # of the end time: a piece this short is a jump, and is not halved again
_ROUNDING = 1e-12
_MOST_FITS = 5_000

# These nodes avoid both ends, where the function may jump.
_FIT_NODES = (1 - np.cos(np.pi * (np.arange(FIT_TERMS) + 0.5) / FIT_TERMS)) / 2
_FIT = np.linalg.inv(value_table(_FIT_NODES, FIT_TERMS))


def fit(
    function: Callable[[float], Array], start: float, stop: float
) -> Iterator[tuple[float, float, Array]]:
    """Yield polynomial pieces that follow a function from start to stop, halving until each one fits.

    Yields each piece's start, its stop, and its coefficients of shape (FIT_TERMS, *function's shape).
    """
    waiting = [(start, stop)]
    for _ in range(_MOST_FITS):
        if not waiting:
            return
        low, high = waiting.pop()
        values = np.array([function(time) for time in (low + (high - low) * _FIT_NODES).tolist()])
        coefficients = np.tensordot(_FIT, values, 1)
        sizes = np.abs(values).max(axis=0)
        allowed = _FIT_ACCURACY * np.maximum(sizes, _SMALL_ENTRY * sizes.max())
        if (np.abs(coefficients[-2:]) <= allowed).all() or high - low <= _NARROWEST * stop:
            yield low, high, coefficients
        else:
            middle = (low + high) / 2
            waiting += [(middle, high), (low, middle)]
    raise SolveError(
        f"the game changes too quickly to follow near t = {low:.6g}. Make its functions of time smoother"
    )


def without_last_zeros(coefficients: Array) -> Array:
    """Return the coefficients, (pieces, terms, ...), less the last terms that are rounding error in all."""
    sizes = np.abs(coefficients)
    matters = sizes > _ROUNDING * sizes.max(axis=1, keepdims=True)
    terms = np.flatnonzero(matters.swapaxes(0, 1).reshape(sizes.shape[1], -1).any(axis=1))
    return coefficients[:, : terms.max(initial=0) + 1]


@cache
def lobatto_nodes(degree: int) -> Array:
    """Return the degree + 1 Chebyshev points of [0, 1], which include both ends."""
    return np.asarray((1 - np.cos(np.pi * np.arange(degree + 1) / degree)) / 2)


@cache
def to_coefficients(degree: int) -> Array:
    """Return the matrix that takes values at the Lobatto nodes to the coefficients of their interpolant."""
    return np.linalg.inv(value_table(lobatto_nodes(degree), degree + 1))


@cache
def derivative(degree: int) -> Array:
    """Return the square matrix that takes a series' coefficients to those of its derivative."""
    return np.asarray(to_coefficients(degree) @ slope_table(lobatto_nodes(degree), degree + 1))


@cache
def quadrature_weights(degree: int) -> Array:
    """Return the Clenshaw-Curtis weights, which take values at the Lobatto nodes to the integral."""
    return np.asarray(integral_table(np.ones(1), degree + 1)[0] @ to_coefficients(degree))
