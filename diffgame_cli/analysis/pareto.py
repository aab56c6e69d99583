"""The points that no other point beats on both of two values."""

import numpy as np

from diffgame_cli.linalg import Array


def non_dominated(x: Array, y: Array) -> Array:
    """Return those points' indices by rising x. Less is better in both, and a point with NaN is left out."""
    known = np.flatnonzero(~np.isnan(x + y))
    order = known[np.lexsort((y[known], x[known]))]
    # In this order, a point is beaten exactly if an earlier one has a y that is no higher.
    best_before = np.minimum.accumulate(np.r_[np.inf, y[order]])[:-1]
    return np.asarray(order[y[order] < best_before])
