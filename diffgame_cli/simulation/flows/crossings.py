"""Where a stretch has to be cut: at the first switch that leaves its mode, or a signal that has no value."""

from collections.abc import Callable

import numpy as np

from diffgame_cli.expressions.symbols import mode_ranges
from diffgame_cli.linalg import Array
from diffgame_cli.linalg.hermite import Arc, turning_points
from diffgame_cli.simulation.flows.compiled import Locked

# These are all beside the largest value that a switch's argument has had. A switch counts once its argument
# is out of range by more than rounding error; or if it has all but come to rest, by more than the
# integrator's noise.
_LIVELY = 1e-4
_ROUNDING = 1e-14
_NOISE = 1e-10
_NEAR = 1e-4  # more than the error of a cubic between two rows
_SECANT_STEPS = 3
# Each zoom narrows a crossing to one of 32 equal parts at least. It also looks ever closer to both sides of
# an estimate, so that a smooth crossing more than doubles its digits each time.
_ZOOMS = 9
_EVEN_POINTS = np.linspace(0, 1, 33)
_AROUND_ESTIMATE = np.outer((-1, 1), 4.0 ** -np.arange(3, 17)).ravel()
_NARROW = 2 * np.finfo(float).eps  # relative: no number may lie between two that are this near


class Crossings:
    def __init__(self, is_floor: Array) -> None:
        self._is_floor = is_floor
        self._sizes = np.zeros(len(is_floor))

    def first(
        self, nodes: Array, rows: Locked, modes: Array, rows_at: Callable[[Array], Locked]
    ) -> tuple[float, Array] | None:
        """Return the fraction of the stretch and the state just past the first crossing, if there is one.

        `rows` are those at the `nodes`.
        """
        low, high = mode_ranges(modes, self._is_floor)
        sizes = np.fmax(self._sizes, np.fmax.reduce(np.abs(rows.arguments)))
        if _keeps_clear(rows, low + _NEAR * sizes, high - _NEAR * sizes):
            self._sizes = sizes
            return None
        is_lively = np.ptp(rows.arguments, axis=0) > _LIVELY * sizes
        margin = np.where(is_lively, _ROUNDING, _NOISE) * sizes
        # An argument may leave its range and come back between two rows, so look where it turns near an edge.
        (switch, interval), _, turn = turning_points(rows.time, rows.arguments.T, rows.argument_slopes.T)
        near = is_lively[switch] & (
            np.minimum(turn - low[switch], high[switch] - turn) < _NEAR * sizes[switch]
        )
        if near.any():
            turns = _turns(nodes, rows, switch[near], interval[near], rows_at)
            nodes = np.sort(np.append(nodes, turns))
            rows = rows_at(nodes)
            sizes = np.fmax(sizes, np.fmax.reduce(np.abs(rows.arguments)))
        crossed = ((rows.arguments < low - margin) | (rows.arguments > high + margin)).any(axis=0)

        if rows.has_values and not crossed.any():
            self._sizes = sizes
            return None
        # An argument that starts exactly on its edge must clear it, or rounding could bring it back there.
        clearance = _ROUNDING * sizes * (low == high)
        low = np.where(crossed, low - clearance, -np.inf)
        high = np.where(crossed, high + clearance, np.inf)
        first = _first_past(rows, low, high)
        self._sizes = np.fmax.reduce(np.vstack((self._sizes, np.abs(rows.arguments[:first]))))
        span = rows.time[-1] - rows.time[0]
        before, after = nodes[max(0, first - 1)], nodes[first]
        state = rows.states[first]
        for _ in range(_ZOOMS):
            if after - before <= _NARROW * after:
                break
            estimate = _estimate(rows, first, low, high, (after - before) * span)
            around = np.minimum(np.maximum(estimate + _AROUND_ESTIMATE, 0.0), 1.0)
            points = np.concatenate((_EVEN_POINTS, around))
            points.sort()
            nodes = before + (after - before) * points
            nodes[-1] = after
            rows = rows_at(nodes)
            first = _first_past(rows, low, high)
            if not first:  # rounding has the last word
                break
            before, after = nodes[first - 1], nodes[first]
            state = rows.states[first]
        return float(after), state


def _keeps_clear(rows: Locked, low: Array, high: Array) -> bool:
    """Return whether all signals have values, and no argument can leave those bounds even between rows."""
    drift = np.abs(rows.argument_slopes) * (rows.time[1:] - rows.time[:-1]).max()
    is_inside = (rows.arguments - drift > low) & (rows.arguments + drift < high)
    return rows.has_values and bool(is_inside.all())


def _first_past(rows: Locked, low: Array, high: Array) -> int:
    """Return the first row with an argument outside those bounds or a signal with no value, or else 0."""
    is_past = ((rows.arguments < low) | (rows.arguments > high)).any(axis=1)
    if not rows.has_values:
        is_past |= ~np.isfinite(rows.recorded).all(axis=1)
    return int(is_past.argmax())


def _estimate(rows: Locked, first: int, low: Array, high: Array, seconds: float) -> float:
    """Return the fraction of the way to the row `first` at which an argument's cubic leaves its range.

    `seconds` is the time from the row before, which the rows' own clock may be too coarse to tell.
    """
    fractions = [1.0]
    outside = rows.arguments[first]
    for switch in np.flatnonzero((outside < low) | (outside > high)).tolist():
        edge, outwards = (high[switch], 1) if outside[switch] > high[switch] else (low[switch], -1)
        beyond = outwards * (rows.arguments[first - 1 : first + 1, switch] - edge)
        changes = outwards * seconds * rows.argument_slopes[first - 1 : first + 1, switch]
        fractions.append(Arc(0.0, 1.0, *beyond.tolist(), *changes.tolist()).time_at(0.0, 0.0, 1.0))
    return min(fractions)


def _turns(
    nodes: Array, rows: Locked, switch: Array, interval: Array, rows_at: Callable[[Array], Locked]
) -> Array:
    """Return where those switches' arguments have no slope, by the secant method in those intervals."""
    fractions = nodes[interval], nodes[interval + 1]
    slopes = rows.argument_slopes[interval, switch], rows.argument_slopes[interval + 1, switch]
    for _ in range(_SECANT_STEPS):
        step = np.nan_to_num(slopes[1] * (fractions[1] - fractions[0]) / (slopes[1] - slopes[0]))
        fractions = fractions[1], np.clip(fractions[1] - step, nodes[interval], nodes[interval + 1])
        slopes = slopes[1], rows_at(fractions[1]).argument_slopes[np.arange(len(switch)), switch]
    return np.asarray(fractions[1])
