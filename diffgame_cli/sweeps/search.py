"""The search of `tune`, over the unit cube of shares. It asks for its points in batches.

The size of a batch follows from the budget, the number of ranges and whether the points stack, and never from
the number of workers.
"""

import math
from contextlib import suppress

import numpy as np

from diffgame_cli.linalg import Array
from diffgame_cli.sweeps.evolution_strategy import EvolutionStrategy
from diffgame_cli.sweeps.trials import Finished, Trials

_GLOBAL_SHARE = 0.35  # of the budget, at most
_GENERATIONS = 10  # that the population is sized for
_MEMBERS_PER_RANGE = (4, 15)  # the fewest and the most
# A stack takes little longer than one of its points, so it gets few, large batches: this many times the
# square of the number of ranges, or of 2. With fewer, a search over four ranges ends further from the best.
_STACKED_BATCHES = 5
_MUTATION = (0.5, 1.0)  # the range of F
_CROSSOVER = 0.7
_SAME_MERIT = 1e-9
_FEWEST_DRAWS = 4  # in a batch of the local phase
_LEAST_FIRST_SPREAD = 1e-3  # as a share of a range
_FINEST_SPREAD = 1e-4  # at which the local phase ends
# Shares of the way to where a bound is expected. A curved figure may reach it a little sooner.
_TOWARDS_BOUND = np.array([1.0, 0.97])
_POINTS_PER_TERM = 2  # of a quadratic fit
_CANDIDATES = 100  # in each round of the search on the fits
_RADII = 2.0 * 0.6 ** np.arange(8)  # of those rounds, in standard deviations


def search(trials: Trials, start: Array, seed: int) -> None:
    """Search from `start`, which is the first point to be tried, and leave the answer in `trials.best`.

    If both phases end with a requirement missed, they begin again with the runs that are left.
    """
    random = np.random.default_rng(seed)
    batches = _STACKED_BATCHES * max(2, len(start)) ** 2
    least_batch = trials.budget // batches if trials.do_points_stack else 0
    with suppress(Finished):
        for _ in range(trials.budget):
            spent = trials.spent
            _explore(trials, start, random, least_batch)
            _refine(trials, random, least_batch)
            if trials.best.is_met or trials.spent == spent:
                return


def _explore(trials: Trials, start: Array, random: np.random.Generator, least_batch: int) -> None:
    """Run differential evolution (Storn and Price, 1997), as DE/best/1/bin, from a Latin hypercube.

    Each member is crossed with the mutant best + F (a - b), where a and b are two members, and gives way to
    the result unless that is worse. A generation is one batch.
    """
    n = len(start)
    allowed = math.ceil(_GLOBAL_SHARE * trials.budget)
    size = max(least_batch, n * int(np.clip(allowed // (_GENERATIONS * n), *_MEMBERS_PER_RANGE)))
    strata = np.column_stack([random.permutation(size) for _ in range(n)])
    members = np.vstack([start, (strata + random.random((size, n))) / size])
    merits = trials.merits(members)
    count = len(members)
    for _ in range(allowed // count - 1):
        a = random.integers(count, size=count)
        b = (a + random.integers(1, count, size=count)) % count
        best = members[np.argmin(merits)]
        mutants = best + random.uniform(*_MUTATION, (count, 1)) * (members[a] - members[b])
        is_crossed = random.random((count, n)) < _CROSSOVER
        is_crossed[np.arange(count), random.integers(n, size=count)] = True
        children = np.where(is_crossed, mutants, members)
        children = np.where((children < 0) | (children > 1), random.random((count, n)), children)
        child_merits = trials.merits(children)
        is_kept = child_merits <= merits
        members[is_kept] = children[is_kept]
        merits[is_kept] = child_merits[is_kept]
        if np.ptp(merits) <= _SAME_MERIT:
            return


def _refine(trials: Trials, random: np.random.Generator, least_batch: int) -> None:
    """Run an evolution strategy from the best point, starting as wide as the next best lie around it.

    Each batch has the strategy's draws and a few informed guesses. The strategy learns from them all, and
    from the best point so far, which is not run again.
    """
    centre = trials.best.shares
    n = len(centre)
    size = max(_FEWEST_DRAWS, 2 * n, least_batch)
    leaders = sorted(trials.tried.values(), key=lambda trial: trial.merit)[:size]
    offsets = np.array([trial.shares for trial in leaders]) - centre
    covariance = offsets.T @ offsets / len(offsets) + _LEAST_FIRST_SPREAD**2 * np.eye(n)
    strategy = EvolutionStrategy(centre, covariance, size)
    for _ in range(trials.budget):
        spent = trials.spent
        drawn = np.clip(strategy.draw(random), 0.0, 1.0)
        guessed = _guesses(trials, strategy.axes, random)
        batch = np.vstack([trials.best.shares, _towards_bound(trials), guessed, drawn])
        merits = trials.merits(batch)
        strategy.learn(batch[np.argsort(merits, kind="stable")])
        if trials.spent == spent or strategy.spread < _FINEST_SPREAD or np.ptp(merits) == 0:
            return


def _towards_bound(trials: Trials) -> Array:
    """Return points (any, ranges) on the bound that holds the goal back, where the best point usually is.

    They lie between the best point and the nearest that has a better goal but misses a requirement.
    With excesses e at the first and f at the second, a straight line is zero at e / (e - f) of the way.
    """
    best = trials.best
    beyond = [trial for trial in trials.tried.values() if trial.cost < best.cost]
    if not (best.is_met and beyond):
        return np.empty((0, len(best.shares)))
    steps = np.array([trial.shares for trial in beyond]) - best.shares
    nearest = int(np.argmin(np.linalg.norm(steps, axis=1)))
    pairs = zip(best.excesses.tolist(), beyond[nearest].excesses.tolist(), strict=True)
    crossings = [e / (e - f) for e, f in pairs if -math.inf < e < 0 <= f < math.inf]
    way = min(crossings, default=0.5)  # halfway, if the figure is empty there or is only true or false
    return np.asarray(best.shares + np.outer(way * _TOWARDS_BOUND, steps[nearest]))


@np.errstate(all="ignore")  # a fit to huge figures may overflow, and is then only a poor guess
def _guesses(trials: Trials, axes: Array, random: np.random.Generator) -> Array:
    """Return points (any, n) that the fits favour. The columns of `axes` (n, n) span the region to look in.

    With z such that shares = best + axes z, each figure is fitted as c + g'z + z'H z by least squares.
    Rounds of ever closer random candidates find the best point of the fits. Since a fit holds less well far
    from its data, the point halfway there is the second guess. A guess is only a point to try: nothing that
    is reported comes from a fit.
    """
    centre = trials.best.shares
    n = len(centre)
    known = list(trials.tried.values())
    z = np.linalg.solve(axes, (np.array([trial.shares for trial in known]) - centre).T).T
    figures = np.array([[trial.cost, *trial.excesses] for trial in known])
    usable = np.flatnonzero(np.isfinite(figures).all(axis=1))
    terms = (n + 1) * (n + 2) // 2
    if len(usable) < terms:
        return np.empty((0, n))
    nearest = usable[np.argsort(np.linalg.norm(z[usable], axis=1))[: _POINTS_PER_TERM * terms]]
    fit = np.linalg.lstsq(_terms(z[nearest]), figures[nearest], rcond=None)[0]
    leader = centre
    for radius in _RADII:
        drawn = leader + radius * random.standard_normal((_CANDIDATES, n)) @ axes.T
        candidates = np.vstack([leader, np.clip(drawn, 0.0, 1.0)])
        expected = _terms(np.linalg.solve(axes, (candidates - centre).T).T) @ fit
        shortfalls = np.maximum(expected[:, 1:], 0.0).sum(axis=1)
        leader = candidates[np.lexsort((expected[:, 0], shortfalls))[0]]
    return np.array([leader, (leader + centre) / 2])


def _terms(z: Array) -> Array:
    """Return, for each row of z, the terms of a quadratic: 1, its entries, and their products in pairs."""
    padded = np.column_stack([np.ones(len(z)), z])
    first, second = np.triu_indices(padded.shape[1])
    return np.asarray(padded[:, first] * padded[:, second])
