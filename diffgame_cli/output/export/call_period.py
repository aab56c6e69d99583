"""How often a continuous-time controller with a memory has to be called.

The period is first a small part of the fastest time constant. It is then tried on the design's linear model,
with the input held between calls and the memory stepped as the header steps it, and shortened until that loop
decays nearly as fast as the continuous one.
"""

import math
from collections.abc import Iterator, Sequence
from itertools import count, islice

import numpy as np

from diffgame_cli.linalg import Array
from diffgame_cli.linalg.exponentials import exponential, held_dynamics
from diffgame_cli.output.export.dynamics import Dynamics

ORDER = 4  # of the Taylor series by which the header steps the memory
_RADIANS_PER_CALL = 0.1  # at the fastest pole
_LOST_DECAY = 0.1  # the share of the slowest pole's decay rate that holding the input may cost
_ROUNDING = 1e-9  # of a pole of one call's map
_PERIODS_TRIED = 12


def longest_period(A: Array, B: Array, gains: Sequence[Array], dynamics: Dynamics) -> float | None:
    """For the plant x' = A x + B u. The first of `gains` is tried, and the others only set the pace.

    None if no period that was tried is short enough.
    """
    n = len(A)
    own, from_y, _, _, from_input, from_cut = dynamics.by_signal(dynamics.motion)
    view_of_memory, view_of_y, *_ = dynamics.by_signal(dynamics.view)
    C, D = dynamics.sensors.C, dynamics.sensors.D
    x, memory = np.split(np.eye(n + dynamics.size), [n])  # each signal is a matrix on [x; memory]
    known = view_of_memory @ memory + view_of_y @ C @ x

    def memory_rate(state: Array, u: Array) -> Array:
        return np.asarray(own @ memory + from_y @ (C @ state + D @ u) + from_input @ u)

    def loop_poles(K: Array) -> Array:
        u = -K @ known
        return np.linalg.eigvals(np.vstack((A @ x + B @ u, memory_rate(x, u))))

    def one_call(period: float, u: Array) -> Array:
        next_x = exponential(held_dynamics(A, B) * period)[:n] @ np.vstack((x, u))
        rate = memory_rate(next_x, u)
        change = np.zeros_like(rate)
        for order in range(ORDER, 0, -1):
            change = period / order * (rate + own @ change)
        return np.vstack((next_x, memory + change))

    poles = [loop_poles(K) for K in gains]
    at_the_limits = [np.linalg.eigvals(own + from_cut @ K @ view_of_memory) for K in gains]
    fastest = float(np.abs(np.concatenate(poles + at_the_limits)).max()) or 1.0
    growth = poles[0].real.max()
    allowed_growth = growth + _LOST_DECAY * abs(growth)
    for period in islice(_round_numbers(_RADIANS_PER_CALL / fastest), _PERIODS_TRIED):
        radius = np.abs(np.linalg.eigvals(one_call(period, -gains[0] @ known))).max()
        if radius <= math.exp(allowed_growth * period) + _ROUNDING:
            return period
    return None


def _round_numbers(most: float) -> Iterator[float]:
    """Those of ..., 5, 2, 1, 0.5, 0.2, ... from `most` down."""
    for exponent in count(math.floor(math.log10(most)), -1):
        numbers = [float(f"{digit}e{exponent}") for digit in (5, 2, 1)]
        yield from (number for number in numbers if number <= most)
