"""The Nash bargaining solution: the deal with the largest product of the N objectives' savings.

Let s(w) be the savings of the deal with shares w, and h(w) = w's(w). No controller has savings t with
w't > h(w). So if all of t is positive, then by the inequality of the means

    prod_i t_i <= (h(w) / N)^N / prod_i w_i,    and    t_i <= h(w) / w_i.

The deal meets the first bound itself if w_i s_i is the same for all i, which proves it the bargain. The
second can prove that an objective has nothing to gain. Neither needs convex costs.

The search lowers the first bound. It is Newton's method on the convex function h(w) - sum_i log w_i, whose
gradient is s - 1 / w, with w scaled before each step so that h = N. That makes it the same in any units.

Source: Nash, The Bargaining Problem, Econometrica 18 (1950).
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from diffgame_cli.analysis.cooperation.deals import Cooperation, Deal
from diffgame_cli.linalg import Array

_STEPS = 80
_HALVINGS = 20  # of one step
_RANDOM_STARTS = 12
_DIFFERENCE = 1e-4  # the relative change of a share, for derivatives
_LARGEST_CHANGE = 2.0  # of the logarithm of a share, in one step
_CONVERGED = 1e-11  # an imbalance at which the search stops
_BALANCED = 1e-6  # the imbalance that the certificate allows, beyond what the costs' own errors explain
_NOISE_MARGIN = 10


@dataclass(frozen=True)
class BargainSearch:
    """The outcome of a search. With no bargain and nobody in `cannot_gain`, the question is still open."""

    first: Deal
    last: Deal
    steps: int
    bargain: Deal | None = None
    cannot_gain: tuple[int, ...] = ()  # objectives that save nothing unless another pays more


def imbalance(deal: Deal) -> float:
    """Return the most by which a share times its saving differs from the mean of those, beside that mean."""
    products = deal.shares * deal.savings
    return float(np.abs(products / products.mean() - 1).max()) if products.mean() > 0 else np.inf


def is_bargain(cooperation: Cooperation, deal: Deal) -> bool:
    """Return whether all save, and share * saving is the same for all. That certifies the bargain."""
    due = deal.total_saving / (len(deal.shares) * deal.shares)
    allowed = _BALANCED * due + _NOISE_MARGIN * cooperation.noise
    return bool((deal.savings > cooperation.noise).all() and (np.abs(deal.savings - due) <= allowed).all())


def find_bargain(cooperation: Cooperation) -> BargainSearch | None:
    """Return the outcome of the search, or None if no shares were found whose sum of costs has a minimum."""
    first = next(filter(None, map(cooperation.deal, _first_weights(cooperation))), None)
    if first is None:
        return None
    deal = first
    for steps in range(_STEPS + 1):
        most_savings = deal.total_saving / deal.shares
        if (most_savings < -cooperation.least_saving).any():  # the deal is then no minimum over all play
            return BargainSearch(first, deal, steps)
        if cannot_gain := np.flatnonzero(most_savings <= cooperation.least_saving).tolist():
            return BargainSearch(first, deal, steps, cannot_gain=tuple(cannot_gain))
        if steps == _STEPS or imbalance(deal) <= _CONVERGED:
            break
        cooperation.problem.options.progress(f"bargaining, step {steps + 1}", None)
        better = _improved(cooperation, deal)
        if better is None:
            break
        deal = better
    return BargainSearch(first, deal, steps, deal if is_bargain(cooperation, deal) else None)


def _first_weights(cooperation: Cooperation) -> Iterator[Array]:
    """Yield weights to start from. The first suits convex costs; indefinite ones may lack a minimum there."""
    count = len(cooperation.names)
    yield 1 / cooperation.scales
    yield 1 / cooperation.weight_sizes
    yield np.ones(count)
    random = np.random.default_rng(0)
    for _ in range(_RANDOM_STARTS):
        yield np.exp(2 * random.normal(size=count)) / cooperation.weight_sizes


def _log_bound(deal: Deal) -> float:
    """Return the logarithm of the bound on the product of the savings, but for a constant."""
    if deal.total_saving <= 0:
        return -np.inf
    return float(len(deal.shares) * np.log(deal.total_saving) - np.log(deal.shares).sum())


def _improved(cooperation: Cooperation, deal: Deal) -> Deal | None:
    """Return the deal after one damped Newton step, or None if no step helps."""
    change = _newton_change(cooperation, deal)
    if change is None:
        return None
    change *= _LARGEST_CHANGE / max(_LARGEST_CHANGE, np.abs(change).max())
    is_near = is_bargain(cooperation, deal)  # the bound is then flat to rounding, and only full steps help
    for _ in range(1 if is_near else _HALVINGS):
        trial = cooperation.deal(deal.shares * np.exp(change))
        if trial is not None:
            is_lower = not is_near and _log_bound(trial) < _log_bound(deal)
            if is_lower or imbalance(trial) < min(imbalance(deal) / 2, 0.1):
                return trial
        change /= 2
    return None


def _newton_change(cooperation: Cooperation, deal: Deal) -> Array | None:
    """Return the change c of log w, from (I + H) c = 1 - w s, where H_ij = w_i w_j ds_i/dw_j is (N, N)."""
    count = len(deal.shares)
    weights = deal.shares * count / deal.total_saving
    H = np.empty((count, count))
    for index, unit in enumerate(np.eye(count)):
        for difference in (_DIFFERENCE, -_DIFFERENCE):  # one side may have no minimum
            if nearby := cooperation.deal(weights * (1 + difference * unit)):
                H[:, index] = weights * (deal.costs - nearby.costs) / difference
                break
        else:
            return None
    # The true H is symmetric and positive semidefinite, and scaling all the shares alike changes nothing.
    H = (H + H.T) / 2
    H -= np.diag(H.sum(axis=1))
    curvatures, directions = np.linalg.eigh(H)
    slopes = directions.T @ (1 - weights * deal.savings)
    return np.asarray(directions @ (slopes / (1 + np.abs(curvatures))))
