"""Invariant and observable subspaces. A basis is an (n, k) matrix with orthonormal columns.

A real Schur form is the pair T, U with A U = U T, where T is upper triangular but for a 2 by 2 block for
each complex pair. Source: Golub and Van Loan, Matrix Computations.
"""

import math
from typing import Any

import numpy as np

from diffgame_cli.linalg.arrays import Array
from diffgame_cli.linalg.clock import importing
from diffgame_cli.linalg.stacks import Flags, or_nan
from diffgame_cli.linalg.tolerances import EPS, RANK, TINY

_GIVEN_RANK = 0.01 * RANK  # C itself has been through fewer roundings than its products with A
_SCHUR_ROUNDING = 1e3 * EPS  # the backward error of a Schur form and its reorderings, relative to the norm
_KALMAN_BLOCKS = 8  # beyond this, powers of A are too ill-conditioned to show anything
_GRAM_RANK = 1e-13  # a Gram matrix squares singular values, so rounding fills those below this


def complement(basis: Array) -> Array:
    """Return a basis of all that is orthogonal to the given independent columns."""
    return np.linalg.qr(basis, mode="complete").Q[:, basis.shape[1] :]


def row_span(A: Array, C: Array, size: float, C_size: float | None = None) -> Array:
    """Return a basis of span(C', A' C', A'^2 C', ...): all that y = C x observes. C is (p, n).

    This is the block Arnoldi process. `size` and `C_size` are the scales of A and C, for deciding ranks.
    Unless it is given, `C_size` is the Frobenius norm of C.
    """
    n = len(A)
    basis = np.zeros((n, 0))
    block = C.T
    threshold = _GIVEN_RANK * (float(np.linalg.norm(C)) if C_size is None else C_size)
    for _ in range(n):
        for _ in range(2):  # one pass of Gram-Schmidt leaves rounding errors along the basis
            block = block - basis @ (basis.T @ block)
        vectors, values, _ = np.linalg.svd(block, full_matrices=False)
        new = vectors[:, values > threshold][:, : n - basis.shape[1]]
        basis = np.hstack((basis, new))
        if not new.size or basis.shape[1] == n:
            break
        block = A.T @ new
        threshold = RANK * size
    return basis


def controllable(A: Array, B: Array) -> Array:
    """Return a basis of span(B, A B, A^2 B, ...), the states that the inputs can move."""
    return row_span(A.T, B.T, float(np.linalg.norm(A)))


def plainly_observable(A: Array, C: Array) -> Flags:
    """Return whether [C; C A; ...], cut short, is far from singular: a cheap sufficient test, for |A| = 1."""
    outputs, n = C.shape[-2:]
    blocks = n if n <= _KALMAN_BLOCKS else math.ceil(n / outputs)  # or the fewest that could have full rank
    if blocks > _KALMAN_BLOCKS:
        return np.False_
    gram = C.mT @ C
    for _ in range((blocks - 1).bit_length()):
        gram = gram + A.mT @ gram @ A
        A = A @ A
    values = or_nan(np.linalg.eigvalsh, gram).T
    return values[0] > _GRAM_RANK * values[-1]


def diagonal_poles(T: Array) -> Array:
    """Return the eigenvalues of a real Schur form, in order. A block [[a, b], [c, a]] has a ± sqrt(b c)."""
    imaginary = np.sqrt(np.abs(T.diagonal(1) * T.diagonal(-1)))
    return np.asarray(T.diagonal() + 1j * (np.r_[imaginary, 0] - np.r_[0, imaginary]))


def pole_errors(T: Array, poles: Array, size: float) -> Array:
    """Return how far rounding may have moved each pole of T, whose norm is `size`.

    To first order that is the rounding over |y* x|, for unit left and right eigenvectors y and x. It
    overstates the error of a split Jordan block, so twice the distance to the next pole caps it.
    """
    with importing:
        from scipy.linalg import eig

    found: Any = eig(T, left=True)
    values, left, right = found
    matching = np.abs(poles[:, None] - values).argmin(axis=1)
    overlaps = np.abs((left.conj() * right).sum(axis=0))[matching]
    distances = np.abs(poles[:, None] - poles)
    np.fill_diagonal(distances, np.inf)
    rounding = _SCHUR_ROUNDING * size
    errors = np.minimum(rounding / (overlaps + TINY), 2 * distances.min(axis=1))
    return np.asarray(np.maximum(rounding, errors))


def leading(T: Array, U: Array, chosen: Array) -> tuple[Array, Array]:
    """Return the Schur form and basis of the invariant subspace of the eigenvalues that `chosen` marks."""
    with importing:
        from scipy.linalg.lapack import dtrsen

    T, V, _, _, count, *_ = dtrsen(chosen.astype(np.int32), T, np.eye(len(T)), job="N")
    return T[:count, :count], U @ V[:, :count]
