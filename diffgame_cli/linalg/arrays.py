"""The array type, and small matrix helpers."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]


def symmetric(matrices: Array) -> Array:
    """Return (M + M') / 2 for each matrix of a stack."""
    return np.asarray(0.5 * (matrices + matrices.mT))


def norms(matrices: Array, scales: Array | None = None) -> Array:
    """Return the Frobenius norm of each M of a stack; with `scales` d, that of M / (d d').

    `scales` is (n,). For a stack of games it is (games, n), and the matrices are (..., games, k, n, n).
    """
    if scales is None:
        flat = matrices.reshape(*matrices.shape[:-2], -1)
        return np.asarray(np.sqrt(np.vecdot(flat, flat)))
    weights = scales**-2
    if weights.ndim == 1:
        return np.asarray(np.sqrt(np.square(matrices) @ weights @ weights))
    both = weights[:, None, :, None] * weights[:, None, None, :]
    return np.asarray(np.sqrt((np.square(matrices) * both).sum(axis=(-2, -1))))


def times(matrices: Array, vectors: Array) -> Array:
    """Return M v for each matrix and vector of two stacks."""
    return np.asarray((matrices @ vectors[..., None])[..., 0])


def weighted_sums(weights: Array, stack: Array) -> Array:
    """Return sum_k weights[..., k] stack[k], as one matrix product."""
    sums = weights @ stack.reshape(len(stack), -1)
    return np.asarray(sums.reshape(weights.shape[:-1] + stack.shape[1:]))


def block_diagonal(first: Array, second: Array) -> Array:
    *leading, rows, columns = first.shape
    both = np.zeros((*leading, rows + second.shape[-2], columns + second.shape[-1]))
    both[..., :rows, :columns] = first
    both[..., rows:, columns:] = second
    return both


def unit_rows(matrix: Array) -> Array:
    """Return each row over its largest entry, so that its units do not count. A row of zeros stays."""
    return np.asarray(matrix / np.where(matrix.any(axis=1), np.abs(matrix).max(axis=1), 1.0)[:, None])
