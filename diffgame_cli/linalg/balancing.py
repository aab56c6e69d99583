"""Diagonal scalings that even out a matrix. Source: Osborne, On pre-conditioning of matrices, 1960."""

import numpy as np

from diffgame_cli.linalg.arrays import Array
from diffgame_cli.linalg.stacks import Each, all_of, entry, larger, spread, where

_SWEEPS = 60  # any scaling is valid, so running out of sweeps costs only some conditioning
_EVEN = 8  # flows within this factor are even enough, as scales are rounded to powers of two
_FLOOR = 1e-4  # of a typical flow; keeps a rounding error, such as sin(pi), from becoming a real link
_DAMPING = 0.3  # the full step, 0.5, overshoots when all nodes move at once


def balance_matrix(A: Array) -> Array:
    """Return the d for which A * d / d[:, None] has rows and columns of like size."""
    return power_of_two(np.sqrt(osborne(A**2)))


def osborne(graph: Array) -> Array:
    """Return weights w that even out each node's inflow and outflow in graph * w / w[:, None].

    `graph` is square and not negative, or a stack of such. Its diagonal is ignored.
    """
    nodes = graph.shape[-1]
    graph = np.where(np.eye(nodes, dtype=bool), 0.0, graph)
    weights = np.ones(graph.shape[:-1])
    for _ in range(_SWEEPS):
        inflow = np.vecdot(graph, weights[..., None, :]) / weights
        outflow = np.vecdot(graph.mT, 1 / weights[..., None, :]) * weights
        through = np.sort(inflow * outflow)
        typical = spread(_typical_flow(through), weights)
        if not through.all():  # a node with one side would drift without end; make the other typical
            inflow = np.where(inflow == 0, typical, inflow)
            outflow = np.where(outflow == 0, typical, outflow)
        ratio = (inflow + _FLOOR * typical) / (outflow + _FLOOR * typical)
        is_even = np.maximum(ratio, 1 / ratio).max(axis=-1) < _EVEN
        if all_of(is_even):
            break
        weights = where(is_even, weights, weights * ratio**_DAMPING)
    return weights


def _typical_flow(products: Array) -> Each:
    """Return the root of the median of the sorted products that are not zero, or 1 if all are."""
    count = np.count_nonzero(products, axis=None if products.ndim == 1 else -1)
    from_largest = larger((count + 1) // 2, 1)
    return where(count > 0, np.sqrt(entry(products, -from_largest)), 1.0)


def power_of_two(values: Array) -> Array:
    """Return the nearest powers of two, by which one can scale without rounding."""
    return np.asarray(np.exp2(np.rint(np.log2(values))))
