"""Lyapunov doubling (the squared Smith iteration): the cost of a linear loop, by matrix products alone.

    X = sum_k (A')^k C A^k        X <- X + A' X A,   A <- A A

Each pass doubles the number of terms. A is (n, n) and C is (..., n, n), so many weights share one A. In a
stack, A has as many axes as C. A problem that is done has its A set to zero, and so gains no more terms.
A continuous loop first becomes a discrete one, by `cayley_transform`.

Source: Smith, Matrix equation XA + BX = C, SIAM Journal on Applied Mathematics 16, 1968.
"""

import math

import numpy as np

from diffgame_cli.linalg.arrays import Array
from diffgame_cli.linalg.stacks import Each, all_of, any_of, or_nan, spread, squared_norm, where

MOST_DOUBLINGS = 64  # 2^64 terms outlast any pole that floating point can tell from the boundary
DIVERGED = 1e100  # no stable loop's transient takes |A^k|^2 this far


def finite_sum(A: Array, C: Array, doublings: Each) -> Array:
    """Return the sum of the first 2^doublings terms."""
    count = 0
    while any_of(goes_on := count < doublings):
        A = where(goes_on, _squared(A) if count else A, 0.0)
        C = _add_next_terms(A, C)
        count += 1
    return C


def infinite_sum(A: Array, C: Array, accuracy: Each) -> Array | None:
    """Return the X with A' X A - X + C = 0 to a relative accuracy; None, or NaN, unless A is stable."""
    for _ in range(MOST_DOUBLINGS):
        C = _add_next_terms(A, C)
        A = _squared(A)
        remainder = squared_norm(A)  # bounds the terms left out, relative to X
        is_summed = remainder < accuracy
        goes_on = (remainder >= accuracy) & (remainder < DIVERGED)
        if not all_of(goes_on):
            if not any_of(goes_on):
                break
            A = where(goes_on, A, spread(np.where(is_summed, 0.0, math.nan), A))
    return where(is_summed, C, math.nan) if any_of(is_summed) else None


def _squared(A: Array) -> Array:
    return A.dot(A) if A.ndim == 2 else A @ A  # for one small matrix, `dot` is several times as fast


def _add_next_terms(A: Array, C: Array) -> Array:
    total: Array = A.mT @ C @ A
    total += C
    return total


def cayley_transform(A: Array, C: Array, step: Each, identity: Array) -> tuple[Array, Array]:
    """Return the loop x' = A x and its cost rate C, after one step of the trapezoidal rule.

    With M = (I - step A / 2)^-1 they are 2 M - I and step M' C M. Whatever the step, their infinite sum
    solves A' X + X A + C = 0 exactly. Raises LinAlgError if a lone A has the pole 2 / step.
    """
    step = spread(step, A)
    M = or_nan(np.linalg.inv, identity - (0.5 * step) * A)
    return 2 * M - identity, (step * M).mT @ C @ M


def cayley_step(A: Array) -> Each:
    """Return about the best step for doubling: 2 over the geometric mean of the poles' moduli."""
    n = A.shape[-1]
    sign, logarithm = np.linalg.slogdet(A if A.ndim == 2 else A.reshape(-1, n, n))
    return where(sign != 0, 2 * np.exp(-logarithm / n), 1.0)
