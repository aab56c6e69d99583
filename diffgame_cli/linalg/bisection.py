"""The least positive number that passes a test, by bisection on a logarithmic scale."""

import math
from collections.abc import Callable


def least_passing(passes: Callable[[float], bool], decades: int, width: float) -> float:
    """Return a number that passes, within the relative `width` of one that does not.

    The search goes that many decades from 1. It returns 0 if all of those pass, and infinity if none does.
    """
    last = 1.0
    has_passed = passes(last)
    for _ in range(decades):
        other = last / 10 if has_passed else last * 10
        if passes(other) != has_passed:
            break
        last = other
    else:
        return 0.0 if has_passed else math.inf
    low, high = sorted((last, other))
    for _ in range(math.ceil(math.log2(math.log(10) / width))):
        middle = math.sqrt(low * high)
        low, high = (low, middle) if passes(middle) else (middle, high)
    return high
