"""The times at which conditions on the time switch, found before anything is integrated.

Intervals that may hold a switch are divided until they are as narrow as floating point allows, and all
others are proven free. So no window is stepped over, however short it is. Most conditions compare the time
itself with a constant, so the search starts with cuts on both sides of each such threshold.
"""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

from diffgame_cli.expressions.functions import Algebra
from diffgame_cli.expressions.intervals import Interval, Intervals
from diffgame_cli.linalg import Array

FAR = 1e12  # seconds: no run gets there
_LEAST_PARTS = 64
_CHEAP_INTERVALS = 1024  # this many take hardly longer to evaluate than a few
_LEVELS = 21  # more than the 18 that lead from FAR to _SOONEST
_MOST_INTERVALS = 1000  # that are divided at once; later ones are left for another search
_SOONEST = 1e-18  # a switch before this is at the start
_NARROW = 4 * np.finfo(float).eps
_ONE_SWITCH = 1e-13  # relative: intervals this near each other hold the same switch

# Evaluates the expressions of interest, for these values of the time and in this algebra.
Timed = Callable[[Interval, Algebra], object]


@dataclass(frozen=True)
class Switches:
    times: Array  # rising; each lies just past its switch, where the new branch holds
    known_until: float  # there are no others before this


def find_switches(
    evaluate: Timed, start: float, stop: float = FAR, thresholds: Iterable[float] = ()
) -> Switches:
    """Return the switches from start to stop, or as far as one search gets. `thresholds` only save time."""
    likely = [time for time in thresholds if max(start, _SOONEST) < time < stop]
    beside = {math.nextafter(time, towards) for time in likely for towards in (0.0, math.inf)}
    edges = np.array(sorted({start, stop, *beside}))
    low, high = edges[:-1], edges[1:]
    known_until = stop
    for _ in range(_LEVELS):
        intervals = Intervals(len(low))
        with np.errstate(all="ignore"):
            evaluate(Interval(low, high), intervals.algebra)
        low, high = low[intervals.may_switch], high[intervals.may_switch]
        if len(low) > _MOST_INTERVALS:
            known_until = float(low[_MOST_INTERVALS])
            low, high = low[:_MOST_INTERVALS], high[:_MOST_INTERVALS]
        if (high - low <= np.maximum(_NARROW * high, _SOONEST)).all():
            break
        low, high = _divided(low, high)
    is_last = np.append(low[1:], math.inf)[: len(low)] - high > _ONE_SWITCH * high
    return Switches(high[is_last & (high < stop)], known_until)


def _divided(low: Array, high: Array) -> tuple[Array, Array]:
    """Return each interval's equal parts, less those that rounding leaves empty."""
    parts = max(_LEAST_PARTS, _CHEAP_INTERVALS // len(low))
    edges = low[:, None] + (high - low)[:, None] * np.linspace(0, 1, parts + 1)
    edges[:, -1] = high
    low, high = edges[:, :-1].ravel(), edges[:, 1:].ravel()
    return low[low < high], high[low < high]
