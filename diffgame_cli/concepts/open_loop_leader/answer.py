"""What the solver claims. All of it is in balanced units, with the discount absorbed in the plant.

The plan's state is s = [x; mu], and its inputs are [v; nu]. The leader's multiplier on follower i's
costate is mu_i = bases[i] mu. Those on the followers' input conditions are nu, in the objectives' order.
"""

from collections.abc import Iterable
from dataclasses import dataclass

from diffgame_cli.linalg import Array

DEGREE = 12  # of the polynomials of a finite horizon in continuous time


@dataclass(frozen=True, eq=False)
class PlanSegment:
    """A step, an interval, or all of an infinite horizon, as maps from s at its start.

    Those with a first axis of terms are Chebyshev series. Only a continuous interval has several terms.
    """

    start: float
    span: float
    states: Array  # (terms, size, size)
    inputs: Array  # (terms, m + the followers' inputs, size)
    costates: Array  # (terms, objectives, n, size)
    transition: Array  # (size, size): s at the segment's end; for an infinite continuous horizon, its rate
    values: Array  # (objectives, size, size): each objective's cost from the start on


@dataclass(frozen=True, eq=False)
class LeaderAnswer:
    bases: dict[int, Array]  # for each follower, (n, size of mu)
    segments: Iterable[PlanSegment]  # from the horizon back to t = 0, computed as they are read
    warnings: tuple[str, ...] = ()
