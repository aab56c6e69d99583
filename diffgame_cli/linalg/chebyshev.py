"""Polynomials on [0, 1] in the Chebyshev basis, p(s) = sum_k c_k T_k(2 s - 1).

The coefficients c_k are arrays, stacked along the first axis. Each function gives a table with one row
for each point and one column for each term, so `weighted_sums(table, c)` applies it.

Source: Trefethen, Approximation Theory and Approximation Practice.
"""

import numpy as np

from diffgame_cli.linalg.arrays import Array


def value_table(points: Array, terms: int) -> Array:
    """Return T_k(x) = cos(k arccos x) at the points. Those outside [0, 1] count as its ends."""
    angles = np.arccos(np.clip(2 * points - 1, -1, 1))
    return np.asarray(np.cos(angles[..., None] * np.arange(terms)))


def slope_table(points: Array, terms: int) -> Array:
    """Return the derivatives of the T_k with respect to s."""
    derivatives = np.polynomial.chebyshev.chebder(np.eye(terms), scl=2)
    return value_table(points, terms - 1) @ derivatives


def integral_table(points: Array, terms: int) -> Array:
    """Return the integrals of the T_k from 0 to each point."""
    integrals = np.polynomial.chebyshev.chebint(np.eye(terms), lbnd=-1, scl=0.5)
    return value_table(points, terms + 1) @ integrals


def at_start(coefficients: Array) -> Array:
    """Return p(0), where T_k is (-1)^k."""
    if len(coefficients) == 1:
        return np.asarray(coefficients[0])
    return np.asarray(coefficients[::2].sum(axis=0) - coefficients[1::2].sum(axis=0))


def at_stop(coefficients: Array) -> Array:
    """Return p(1), where every T_k is 1."""
    return np.asarray(coefficients.sum(axis=0))
