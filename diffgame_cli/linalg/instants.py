"""When two times count as the same. Runs, controllers, schedules and certificates all use these rules."""

from typing import Any

import numpy as np

# Two times that differ by this share of their size differ only by rounding.
SAME_INSTANT = 1e-12
# A time within this share of a period from one of its multiples is that sample, as 0.3333333333 s is of 1/3.
SAME_SAMPLE = 1e-9


def has_reached(time: float, instant: float) -> bool:
    """Return whether `time` is at or after `instant`, however either was rounded."""
    return time * (1 + SAME_INSTANT) >= instant


def sample_number(time: float, period: float) -> int:
    """Return the number k of the last sample, k * period, that is at or before `time`."""
    return int(time / period * (1 + SAME_INSTANT) + SAME_SAMPLE)


def sample_numbers(times: Any, period: float) -> Any:
    """Return `sample_number` for each entry of an array of times."""
    return np.asarray(times / period * (1 + SAME_INSTANT) + SAME_SAMPLE).astype(int)


def next_sample(time: float, period: float) -> float:
    """Return the first multiple of `period` after `time`."""
    return (sample_number(time, period) + 1) * period


def is_on_sample(time: float, period: float) -> bool:
    """Return whether `time` is a whole number of periods."""
    periods = time / period
    return abs(periods - round(periods)) <= SAME_SAMPLE + SAME_INSTANT * periods
