"""The algebraic Riccati equations of LQR, by direct methods and by doubling.

A is (n, n), B is (n, m), and W = [[Q, N], [N', R]] is the symmetric weight on [x; u].
"""

import math

import numpy as np

from diffgame_cli.linalg.arrays import Array, symmetric
from diffgame_cli.linalg.clock import importing
from diffgame_cli.linalg.doubling import DIVERGED, MOST_DOUBLINGS, cayley_step
from diffgame_cli.linalg.stacks import all_of, any_of, or_nan, spread, squared_norm, where

_DOUBLING_ACCURACY = 1e-14  # of |F|^2, which bounds what a longer horizon would add to P


def lqr_value(A: Array, B: Array, W: Array, discrete: bool) -> Array | None:
    """Return the stabilising P by a direct method, or None if none is found. See `care` for continuous time.

    In discrete time it solves A' P A - P - (A' P B + N) (R + B' P B)^-1 (B' P A + N') + Q = 0, and R may be
    singular.
    """
    with importing:
        from scipy.linalg import solve_discrete_are

    n, W = len(A), symmetric(W)
    try:
        if discrete:
            return symmetric(solve_discrete_are(A, B, W[:n, :n], W[n:, n:], s=W[:n, n:]))
        return care(A, B, W)
    except (np.linalg.LinAlgError, ValueError):
        return None


def care(A: Array, B: Array, W: Array) -> Array:
    """Solve A' P + P A - (P B + N) R^-1 (B' P + N') + Q = 0, for an invertible R, or raise LinAlgError.

    The columns of [I; P] span the stable invariant subspace of the Hamiltonian matrix.
    Source: Laub, A Schur method for solving algebraic Riccati equations, 1979.
    """
    with importing:
        from scipy.linalg import schur

    n = len(A)
    U = schur(_hamiltonian(A, B, W), sort="lhp")[1]
    return symmetric(np.linalg.solve(U[:n, :n].T, U[n:, :n].T))


def by_doubling(A: Array, B: Array, W: Array, discrete: bool) -> Array | None:
    """Return the limit of the Riccati flow from P = 0, or None if it has none or R is singular.

    A horizon is described by three (n, n) matrices: its transition F, the Gramian G of its inputs, and its
    value H. Two such horizons in a row make one that is twice as long:

        F <- F (I + G H)^-1 F      G <- G + F (I + G H)^-1 G F'      H <- H + F' H (I + G H)^-1 F

    F vanishes as H tends to the stabilising P. The passes grow only as the logarithm of the slowest mode's
    length, so light damping and stiffness cost little. In a stack, a problem with no limit gets NaN.
    Source: Chu, Fan and Lin, A structure-preserving doubling algorithm for continuous-time algebraic Riccati
    equations, 2005.
    """
    identity = np.eye(A.shape[-1])
    has_diverged = np.False_
    try:
        F, G, H = _first_horizon(_hamiltonian(A, B, W), discrete)
        for _ in range(MOST_DOUBLINGS):
            inverse = or_nan(np.linalg.inv, identity + G @ H)
            forward = inverse @ F
            H = symmetric(H + F.mT @ (H @ forward))
            G = symmetric(G + F @ (inverse @ G) @ F.mT)
            F = F @ forward
            remainder = squared_norm(F)
            has_diverged = has_diverged | ~(remainder < DIVERGED)
            is_done = has_diverged | (remainder < _DOUBLING_ACCURACY)
            if all_of(is_done):
                break
            F = where(is_done, 0.0, F)
            G = where(is_done, 0.0, G)
    except np.linalg.LinAlgError:
        return None
    has_limit = is_done & ~has_diverged
    return where(has_limit, H, math.nan) if any_of(has_limit) else None


def _first_horizon(hamiltonian: Array, discrete: bool) -> tuple[Array, Array, Array]:
    """Return F, G and H of one step. In continuous time that is a step of the trapezoidal rule."""
    n = hamiltonian.shape[-1] // 2
    drift = hamiltonian[..., :n, :n]
    gramian = -hamiltonian[..., :n, n:]
    weight = -hamiltonian[..., n:, :n]
    if discrete:
        return drift, gramian, weight
    shift = spread(2 / cayley_step(hamiltonian), drift)
    shifted = drift - shift * np.eye(n)
    inverse = 2 * shift * or_nan(np.linalg.inv, np.block([[shifted, -gramian], [weight, shifted.mT]]))
    return np.eye(n) + inverse[..., :n, :n], inverse[..., :n, n:], -inverse[..., n:, :n]


def _hamiltonian(A: Array, B: Array, W: Array) -> Array:
    n = A.shape[-1]
    Q = W[..., :n, :n]
    N = W[..., :n, n:]
    R = W[..., n:, n:]
    cross_gain = or_nan(np.linalg.solve, R, N.mT)
    gramian = B @ or_nan(np.linalg.solve, R, B.mT)
    drift = A - B @ cross_gain
    return np.block([[drift, -gramian], [N @ cross_gain - Q, -drift.mT]])


def has_boundary_roots(A: Array, B: Array, W: Array, discrete: bool) -> bool:
    """Return whether the Hamiltonian, or the symplectic pencil, has an eigenvalue on the stability boundary.

    There is then no stabilising P. Eigenvalues off the boundary come in mirror pairs, so one that is the
    nearest to its own mirror image lies on it. No threshold could tell that from light damping.
    """
    if discrete:
        alpha, beta = _symplectic_roots(A, B, W)
        roots = (alpha - beta) / (alpha + beta)  # takes the unit circle to the imaginary axis
        if not np.isfinite(roots).all():
            return True
    else:
        roots = np.linalg.eigvals(_hamiltonian(A, B, W))
    distances = np.abs(roots[:, None] + roots.conj())
    return bool((distances.diagonal() <= distances.min(axis=1)).any())


def _symplectic_roots(A: Array, B: Array, W: Array) -> Array:
    """Return [alpha, beta] of the 2 n eigenvalues alpha / beta of the conditions on x, costate and u."""
    with importing:
        from scipy.linalg import eigvals

    n, m = B.shape
    zero = np.zeros((n, n))
    none = np.zeros((m, n))
    now = np.block([[A, zero, B], [-W[:n, :n], np.eye(n), -W[:n, n:]], [W[n:, :n], none, W[n:, n:]]])
    later = np.block([[np.eye(n), zero], [zero, A.T], [none, -B.T]])
    without_input = np.linalg.qr(now[:, 2 * n :], mode="complete").Q[:, m:].T
    return np.asarray(
        eigvals(without_input @ now[:, : 2 * n], without_input @ later, homogeneous_eigvals=True)
    )
