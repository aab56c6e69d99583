"""Curves on the cooperative front, one for each pair of objectives.

Along a curve the first's weight is multiplied by exp(tilt) and the second's by exp(-tilt). All the other
weights stay those of a central deal. With two objectives, the one curve is the front itself.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from itertools import combinations

import numpy as np

from diffgame_cli.analysis.cooperation.deals import Cooperation, Deal
from diffgame_cli.linalg import Array

MOST_PAIRED = 6  # objectives: they make 15 pairs
_END_TILT = math.log(1000) / 2  # the tilt at a curve's ends, unless it is still better for all there
_FARTHEST_EDGE = math.log(1e6) / 2
_INSIDE = 0.6  # the part of the points that goes where all are better off
_PAST_EDGE = 1.5  # one point lies no further out than this, so that a close view has no corner there
_FIRST_TILT = 0.25
_EDGE_STEPS = 30
_EDGE_ACCURACY = 0.005


@dataclass(frozen=True)
class FrontCurve:
    pair: tuple[int, int]
    deals: list[Deal]  # by the first's rising share
    left_out: int  # how many points have no certified minimum


def trace_front(cooperation: Cooperation, centre: Deal, points: int) -> list[FrontCurve]:
    """Return a curve for each pair. Of many objectives, it pairs those that save the largest shares."""
    ranked = np.argsort(-np.round(centre.savings / cooperation.scales, 9), kind="stable")
    pairs = list(combinations(sorted(ranked[:MOST_PAIRED].tolist()), 2))
    sides = ((-1, (points - 1) // 2), (1, points // 2))
    curves = []
    for number, pair in enumerate(pairs):
        found: list[Deal | None] = [centre]
        for side, (sign, count) in enumerate(sides):
            done = (2 * number + side) / (2 * len(pairs))
            direction = np.zeros(len(centre.shares))
            direction[list(pair)] = sign, -sign
            outwards = _half_curve(cooperation, centre, direction, count, done)
            found = [*found, *outwards] if sign > 0 else [*reversed(outwards), *found]
        curves.append(FrontCurve(pair, [deal for deal in found if deal], found.count(None)))
    return curves


def _half_curve(
    cooperation: Cooperation, centre: Deal, direction: Array, count: int, done: float
) -> list[Deal | None]:
    """Return deals in even steps as far as all are better off, and in growing steps beyond."""

    @cache
    def deal_at(tilt: float) -> Deal | None:
        cooperation.problem.options.progress("tracing the front", done)
        return cooperation.deal(centre.shares * np.exp(tilt * direction))

    def is_inside(tilt: float) -> bool:
        deal = deal_at(tilt)
        return deal is not None and cooperation.is_better_for_all(deal)

    edge = _edge(is_inside) if cooperation.is_better_for_all(centre) else 0.0
    if not edge:
        return [deal_at(tilt) for tilt in np.linspace(0, _END_TILT, count + 1)[1:].tolist()]
    inside = count if edge == _FARTHEST_EDGE else round(_INSIDE * count)
    near = np.linspace(0, edge, inside + 1)[1:]
    far = edge + max(_END_TILT - edge, 1.0) * np.linspace(0, 1, count - inside + 1)[1:] ** 2
    if len(far) > 1:
        far[0] = min(far[0], _PAST_EDGE * edge)
    return [deal_at(tilt) for tilt in [*near.tolist(), *far.tolist()]]


def _edge(is_inside: Callable[[float], bool]) -> float:
    """Return the largest tilt that was found inside, by bracketing with factors of four and bisection."""
    inside, outside = 0.0, math.inf
    tilt = _FIRST_TILT
    for _ in range(_EDGE_STEPS):
        if is_inside(tilt):
            inside = tilt
        else:
            outside = tilt
        if inside == _FARTHEST_EDGE or outside - inside <= _EDGE_ACCURACY * inside:
            break
        if outside == math.inf:
            tilt = min(4 * inside, _FARTHEST_EDGE)
        else:
            tilt = (inside + outside) / 2 if inside else outside / 4
    return inside
