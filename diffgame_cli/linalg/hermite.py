"""Signals between their rows, as the cubics that match their values and slopes at both ends.

With five rows to a radian these are right to 4e-6 of a signal's swing, so peaks and crossings do not
depend on where the rows happen to fall.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from diffgame_cli.linalg.arrays import Array

_LIKE_RATES = 0.05
_ROOT_STEPS = 50  # enough for bisection alone
_ROOT_ACCURACY = 1e-13  # of an interval


def cubic(first: Any, last: Any, first_change: Any, last_change: Any, fraction: Any) -> Any:
    """Return the value at a fraction of an interval. A change is a slope times the interval's length."""
    rise = last - first
    bend = (1 - fraction) * (first_change - rise) + fraction * (rise - last_change)
    return first + fraction * (rise + (1 - fraction) * bend)


def turning_points(time: Array, values: Array, slopes: Array) -> tuple[tuple[Array, ...], Array, Array]:
    """Return the (signal, interval) of each turn between two rows, its fraction of that, and its value.

    `values` and `slopes` are (signals, rows). In a stack, they and `time` and the places have the loop first.
    """
    rises = slopes > 0
    falls = slopes < 0
    turns = (rises[..., :-1] & falls[..., 1:]) | (falls[..., :-1] & rises[..., 1:])
    place = np.unravel_index(np.flatnonzero(turns), turns.shape)
    *loop, signal, interval = place
    following = (*loop, signal, interval + 1)
    before, after = slopes[place], slopes[following]
    length = time[*loop, interval + 1] - time[*loop, interval]
    fraction = before / (before - after)
    return place, fraction, cubic(values[place], values[following], before * length, after * length, fraction)


def envelope(time: Array, values: Array, slopes: Array, room: Array | None = None) -> tuple[Array, Array]:
    """Return the lowest and the highest value of each signal in each interval, as (signals, intervals).

    They are written in `room`, a flat array that is large enough, if one is given.
    """
    firsts = values[..., :-1]
    room = np.empty(2 * firsts.size) if room is None else room[: 2 * firsts.size]
    low, high = room.reshape(2, *firsts.shape)
    np.minimum(firsts, values[..., 1:], out=low)
    np.maximum(firsts, values[..., 1:], out=high)
    where, _, turn = turning_points(time, values, slopes)
    low[where] = np.minimum(low[where], turn)
    high[where] = np.maximum(high[where], turn)
    return low, high


class Arc(NamedTuple):
    """One signal over one interval."""

    start: float
    stop: float
    first: float
    last: float
    first_slope: float
    last_slope: float

    def at(self, fraction: float) -> float:
        length = self.stop - self.start
        return float(
            cubic(self.first, self.last, self.first_slope * length, self.last_slope * length, fraction)
        )

    @property
    def turn(self) -> float | None:
        """The fraction at which it turns, if it does."""
        turns = self.first_slope * self.last_slope < 0
        return self.first_slope / (self.first_slope - self.last_slope) if turns else None

    def time_at(self, level: float, before: float, after: float) -> float:
        """Return when it passes a level, between two fractions at which it lies on either side of that."""
        length = self.stop - self.start
        shape = self.first - level, self.last - level, self.first_slope * length, self.last_slope * length
        if self.first * level > 0 and self.last * level > 0:
            rates = shape[2] / self.first, shape[3] / self.last
            if math.isclose(*rates, rel_tol=_LIKE_RATES):  # an exponential, whose logarithm is straight
                shape = math.log(self.first / level), math.log(self.last / level), *rates
        # Newton's method, kept within the two fractions by bisection.
        rise = shape[1] - shape[0]
        terms = shape[0], shape[2], 3 * rise - 2 * shape[2] - shape[3], shape[2] + shape[3] - 2 * rise
        starts_above = cubic(*shape, before) > 0
        at = (before + after) / 2
        for _ in range(_ROOT_STEPS):
            value = terms[0] + at * (terms[1] + at * (terms[2] + at * terms[3]))
            slope = terms[1] + at * (2 * terms[2] + 3 * at * terms[3])
            before, after = (at, after) if (value > 0) == starts_above else (before, at)
            guess = at - value / slope if slope else math.nan
            if abs(guess - at) <= _ROOT_ACCURACY:
                break
            at = guess if before < guess < after else (before + after) / 2
        return self.start + at * length
