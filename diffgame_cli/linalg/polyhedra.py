"""The polyhedron of the points y with  rows y <= bounds,  for rows (inequalities, size)."""

import numpy as np

from diffgame_cli.linalg.arrays import Array
from diffgame_cli.linalg.tolerances import TINY

_STEPS_PER_ROW = 10
_DEPENDENT = 1e-7  # of a row's length: with less than this left, it is a sum of rows already taken
_REWEIGHTINGS = 8
_RIDGE = 1e-8  # closes an ellipsoid in the directions that no row bounds
_SAFETY = 1.001  # far more than the rounding error of a quadratic form with that ridge


def nearest_point(rows: Array, bounds: Array) -> tuple[Array, float] | None:
    """Return w >= 0 and d such that -rows' w / d is the point nearest the origin, with multipliers w / d.

    If there is no point, d is zero but for rounding, rows' w = 0 and bounds' w < 0. It works on the rows
    themselves, not on their products, so they may be dependent. It returns None if the budget is spent.

    Source: Lawson and Hanson, Solving Least Squares Problems, 1974, on least distance programming.
    """
    from scipy.optimize import nnls

    lengths = np.linalg.norm(rows, axis=1)
    moves = lengths > _DEPENDENT * lengths.max()
    distance = (-bounds[moves] / lengths[moves]).max(initial=0.0) or 1.0  # the least that it can be
    system = np.column_stack((rows, bounds / distance))
    if not np.isfinite(system).all():
        return None
    norms = np.linalg.norm(system, axis=1) + TINY
    wanted = np.append(np.zeros(rows.shape[1]), -1.0)
    try:
        weights, missed = nnls(system.T / norms, wanted, maxiter=_STEPS_PER_ROW * len(bounds))
    except RuntimeError:
        return None
    return weights / norms, float(missed**2 / distance)


def vertex_rows(rows: Array, bounds: Array) -> Array:
    """Return the numbers of independent rows that meet at a vertex. The origin must be in the polyhedron.

    A point goes to the nearest face, then within that to the nearest, and so on. Where the polyhedron holds
    whole lines, it ends on one of the smallest faces instead.
    """
    lengths = np.linalg.norm(rows, axis=1)
    chosen = []
    for _ in range(rows.shape[1]):
        left = np.linalg.norm(rows, axis=1)
        candidates = np.flatnonzero(left > _DEPENDENT * lengths)
        if not len(candidates):
            break
        distances = bounds[candidates] / left[candidates]
        nearest = candidates[distances.argmin()]
        normal = rows[nearest] / left[nearest]
        along = rows @ normal
        bounds = bounds - distances.min() * along
        rows = rows - np.outer(along, normal)
        chosen.append(nearest)
    return np.array(chosen, int)


def inner_ellipsoid(rows: Array, bounds: Array) -> Array | None:
    """Return X such that y' X y <= 1 lies in the polyhedron, or None unless the origin is well inside.

    For a row a, over its bound, the most that a y can be there is the root of its leverage a X^-1 a'. X is a
    weighted sum of the a' a, and each pass moves weight to the rows of most leverage, which enlarges it.

    Source: Todd, Minimum-Volume Ellipsoids, 2016, on the multiplicative algorithm.
    """
    if not (len(bounds) and bounds.min() > 0):
        return None
    rows = rows / bounds[:, None]
    units = np.abs(rows).max(axis=0)
    if not (np.isfinite(units).all() and units.any()):
        return None
    rows = rows / np.where(units > 0, units, 1.0)
    weights = np.ones(len(rows))
    for _ in range(_REWEIGHTINGS):
        X = rows.T * (weights / weights.sum()) @ rows + _RIDGE * np.eye(len(units))
        leverage = np.vecdot(rows @ np.linalg.inv(X), rows)
        weights = weights * leverage
    return np.asarray(_SAFETY * leverage.max() * X * np.outer(units, units))
