"""Interval arithmetic on expressions of time, which proves where none of their conditions can switch.

Each operation gives bounds that hold over the whole of each interval (Moore, Kearfott and Cloud,
Introduction to Interval Analysis, SIAM, 2009). Rounding is not directed: a switch is placed to a few units
in the last place, which is all that a restart needs.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial, reduce
from typing import Any

import numpy as np

from diffgame_cli.expressions.functions import COMPARISONS, OPERATORS, Algebra
from diffgame_cli.linalg import Array

# A smooth pulse or edge can be as brief as a switch. These are the arguments at which one begins to show.
_EXP_SHOWS = (-20.0,)
_TANH_SHOWS = (-10.0, 10.0)


class Unknown:
    """The value of whatever depends on the state. Every operation on it gives it again."""

    def _swallow(self, *_: Any) -> "Unknown":
        return self

    __add__ = __radd__ = __sub__ = __rsub__ = __mul__ = __rmul__ = _swallow
    __truediv__ = __rtruediv__ = __neg__ = _swallow


UNKNOWN = Unknown()


@dataclass(frozen=True)
class Interval:
    """Bounds for each of a number of intervals of time, or one pair that holds for all."""

    low: Any
    high: Any

    def __neg__(self) -> "Interval":
        return Interval(-self.high, -self.low)

    def __add__(self, other: Any) -> Any:
        if other is UNKNOWN:
            return other
        other = _bounds(other)
        return Interval(self.low + other.low, self.high + other.high)

    def __sub__(self, other: Any) -> Any:
        return self + -other

    def __mul__(self, other: Any) -> Any:
        return other if other is UNKNOWN else _at_corners(np.multiply, self, _bounds(other))

    def __truediv__(self, other: Any) -> Any:
        if other is UNKNOWN:
            return other
        return _at_corners(np.divide, self, other).replaced(other.contains(0.0), -np.inf, np.inf)

    __radd__ = __add__
    __rmul__ = __mul__

    def contains(self, level: float) -> Any:
        return (self.low <= level) & (level <= self.high)

    def replaced(self, where: Any, low: Any, high: Any) -> "Interval":
        return Interval(np.where(where, low, self.low), np.where(where, high, self.high))


def _bounds(value: Any) -> Interval:
    return value if isinstance(value, Interval) else Interval(np.float64(value), np.float64(value))


def _at_corners(function: Callable[[Any, Any], Any], x: Interval, y: Interval) -> Interval:
    """Return the range of a function that is monotone in each argument."""
    corners = [function(a, b) for a in (x.low, x.high) for b in (y.low, y.high)]
    return Interval(reduce(np.fmin, corners), reduce(np.fmax, corners))


def _monotone(
    function: Callable[[Any], Any], x: Interval, least: float = -np.inf, most: float = np.inf
) -> Interval:
    return Interval(function(np.clip(x.low, least, most)), function(np.clip(x.high, least, most)))


def _magnitude(x: Interval) -> Interval:
    return Interval(np.maximum(0.0, np.maximum(x.low, -x.high)), np.maximum(-x.low, x.high))


def _reaches(x: Interval, first: float, period: float) -> Any:
    """Return whether x contains first + k period for any integer k."""
    return np.floor((x.high - first) / period) >= np.ceil((x.low - first) / period)


def _sinusoid(function: Callable[[Any], Any], crest: float, x: Interval) -> Interval:
    ends = function(x.low), function(x.high)
    low = np.where(_reaches(x, crest + np.pi, 2 * np.pi), -1.0, np.minimum(*ends))
    return Interval(low, np.where(_reaches(x, crest, 2 * np.pi), 1.0, np.maximum(*ends)))


def _power(x: Interval, y: Interval) -> Interval:
    is_whole = (y.low == y.high) & (y.low == np.floor(y.low))
    is_odd = is_whole & (np.mod(y.low, 2) == 1)
    base = _magnitude(x).replaced(is_odd, x.low, x.high)
    return _at_corners(np.power, base, y).replaced(is_odd & (y.low < 0) & x.contains(0.0), -np.inf, np.inf)


def _truth(x: Interval) -> Interval:
    return Interval(1.0 * ~x.contains(0.0), 1.0 * ((x.low != 0) | (x.high != 0)))


def _unless_unknown(function: Callable[..., Any]) -> Callable[..., Any]:
    return lambda *values: UNKNOWN if any(value is UNKNOWN for value in values) else function(*values)


class Intervals:
    """One evaluation over `count` intervals of time. `may_switch` then marks those that hold a switch.

    `thresholds` are the constants that something was compared with, such as the 3 of t > 3.
    """

    def __init__(self, count: int) -> None:
        self.may_switch: Array = np.zeros(count, bool)
        self.thresholds: set[float] = set()
        self._in_use: Any = True  # where the branch that is being evaluated may be taken
        functions: Algebra = {
            **{name: partial(self._compare, test) for name, test in COMPARISONS.items()},
            "sin": partial(_sinusoid, np.sin, np.pi / 2),
            "cos": partial(_sinusoid, np.cos, 0.0),
            "tan": lambda x: _monotone(np.tan, x).replaced(_reaches(x, np.pi / 2, np.pi), -np.inf, np.inf),
            "asin": lambda x: _monotone(np.arcsin, x, -1, 1),
            "acos": lambda x: _monotone(np.arccos, x, -1, 1) * 1.0,  # the product puts the bounds in order
            "atan": partial(_monotone, np.arctan),
            "atan2": self._angle,
            "sinh": partial(_monotone, np.sinh),
            "cosh": lambda x: _monotone(np.cosh, _magnitude(x)),
            "tanh": lambda x: _monotone(np.tanh, self._marked(x, *_TANH_SHOWS)),
            "exp": lambda x: _monotone(np.exp, self._marked(x, *_EXP_SHOWS)),
            **{
                name: partial(_monotone, getattr(np, name), least=0)
                for name in ("log", "log10", "log2", "sqrt")
            },
            "hypot": lambda x, y: _at_corners(np.hypot, _magnitude(x), _magnitude(y)),
            "pow": _power,
            "abs": lambda x: _magnitude(self._marked(x, 0.0)),
            "sign": lambda x: _monotone(np.sign, self._marked(x, 0.0)),
            "floor": self._floor,
            "ceil": lambda x: -self._floor(-x),
            "mod": lambda x, y: x - y * self._floor(x / y),
            "not": lambda x: -_truth(x) + 1.0,
        }
        lower = _unless_unknown(partial(self._pick, np.minimum))
        higher = _unless_unknown(partial(self._pick, np.maximum))
        self.algebra: Algebra = {
            **OPERATORS,
            **{name: _unless_unknown(function) for name, function in functions.items()},
            "min": lambda *parts: reduce(lower, parts),
            "max": lambda *parts: reduce(higher, parts),
            "clip": lambda x, low, high: lower(higher(x, low), high),
            "number": _bounds,
            "matrix times": lambda matrix, vector: [UNKNOWN] * len(matrix),
            "and": partial(_junction, np.minimum),
            "or": partial(_junction, np.maximum),
            "if": self._conditional,
        }

    def _mark(self, where: Any) -> None:
        self.may_switch |= where & self._in_use

    def _marked(self, x: Interval, *levels: float) -> Interval:
        for level in levels:
            self._mark(x.contains(level) & (x.low < x.high))
        return x

    def _gap(self, left: Interval, right: Interval) -> Interval:
        """Return left - right, and mark a switch wherever it may be zero."""
        self.thresholds.update(float(operand.low) for operand in (left, right) if not np.ndim(operand.low))
        return self._marked(left - right, 0.0)

    def _floor(self, x: Interval) -> Interval:
        whole = _monotone(np.floor, x)
        self._mark(whole.low < whole.high)
        return whole

    def _compare(self, test: Callable[[Any, Any], Any], left: Interval, right: Interval) -> Interval:
        gap = self._gap(left, right)
        nearest_to_zero = np.minimum(np.maximum(0.0, gap.low), gap.high)
        outcomes = [test(value, 0.0) for value in (gap.low, gap.high, nearest_to_zero)]
        return Interval(1.0 * reduce(np.minimum, outcomes), 1.0 * reduce(np.maximum, outcomes))

    def _pick(self, choose: Callable[[Any, Any], Any], first: Interval, second: Interval) -> Interval:
        self._gap(first, second)
        return Interval(choose(first.low, second.low), choose(first.high, second.high))

    def _angle(self, y: Interval, x: Interval) -> Interval:
        on_cut = (x.low <= 0) & y.contains(0.0) & ((y.low < y.high) | (x.high >= 0) & (x.low < x.high))
        self._mark(on_cut)
        return _at_corners(np.arctan2, y, x).replaced(on_cut, -np.pi, np.pi)

    def _conditional(self, condition: Any, then: Callable[[], Any], otherwise: Callable[[], Any]) -> Any:
        truth = Interval(np.float64(0), np.float64(1)) if condition is UNKNOWN else _truth(condition)
        outer = self._in_use
        self._in_use = outer & (truth.high == 1)
        first = then()
        self._in_use = outer & (truth.low == 0)
        second = otherwise()
        self._in_use = outer
        if any(value is UNKNOWN for value in (condition, first, second)):
            return UNKNOWN
        either = Interval(np.fmin(first.low, second.low), np.fmax(first.high, second.high))
        either = either.replaced(truth.low == 1, first.low, first.high)
        return either.replaced(truth.high == 0, second.low, second.high)


def _junction(combine: Callable[[Any, Any], Any], parts: Iterable[Any]) -> Any:
    both = _unless_unknown(lambda a, b: Interval(combine(a.low, b.low), combine(a.high, b.high)))
    return reduce(both, [_unless_unknown(_truth)(part) for part in parts])
