"""Lyapunov doubling (the squared Smith iteration): the cost of a linear loop, by matrix products alone.

    X = sum_k (A')^k C A^k        X <- X + A' X A,   A <- A A

Each pass doubles the number of terms. A is (n, n) and C is (..., n, n), so many weights share one A.
A continuous loop first becomes a discrete one, by `cayley_transform`.

Source: Smith, Matrix equation XA + BX = C, SIAM Journal on Applied Mathematics 16, 1968.
"""

import numpy as np

from diffgame_cli.linalg.arrays import Array

MOST_DOUBLINGS = 64  # 2^64 terms outlast any pole that floating point can tell from the boundary
DIVERGED = 1e100  # no stable loop's transient takes |A^k|^2 this far


def finite_sum(A: Array, C: Array, doublings: int) -> Array:
    """The first 2^doublings terms."""
    for count in range(doublings):
        if count:
            A = A.dot(A)
        C = _add_next_terms(A, C)
    return C


def infinite_sum(A: Array, C: Array, accuracy: float) -> Array | None:
    """The X with A' X A - X + C = 0, to a relative accuracy. None unless A is stable."""
    for _ in range(MOST_DOUBLINGS):
        C = _add_next_terms(A, C)
        A = A.dot(A)
        remainder = np.vdot(A, A)  # bounds the terms left out, beside X
        if remainder < accuracy:
            return C
        if not remainder < DIVERGED:
            return None
    return None


def _add_next_terms(A: Array, C: Array) -> Array:
    total: Array = A.T @ C @ A
    total += C
    return total


def cayley_transform(A: Array, C: Array, step: float, identity: Array) -> tuple[Array, Array]:
    """The loop x' = A x and its cost rate C, after one step of the trapezoidal rule.

    With M = (I - step A / 2)^-1 they are 2 M - I and step M' C M. Whatever the step, their infinite sum
    solves A' X + X A + C = 0 exactly. Raises LinAlgError if A has the pole 2 / step.
    """
    M = np.linalg.inv(identity - (0.5 * step) * A)
    return 2 * M - identity, (step * M.T) @ C @ M


def cayley_step(A: Array) -> float:
    """The step at which doubling ends about soonest: 2 over the geometric mean of the poles' moduli."""
    sign, logarithm = np.linalg.slogdet(A)
    return 2 * float(np.exp(-logarithm / len(A))) if sign else 1.0
