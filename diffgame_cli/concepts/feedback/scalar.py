"""Every equilibrium of a game with one state and weights on the objectives' own inputs only.

Let s_i = b_i R_i^-1 b_i', and let y_i = b_i K_i be objective i's shift of the pole. Its Riccati equation
is y^2 - 2 r y + s_i q_i = 0, where r = -pole in continuous time and (1 / pole - pole) / 2 in discrete
time. Each choice of roots leaves one equation in r, that the shifts add up to a - pole. Its terms and
their slopes are monotone, so bisection can prove where it has no root, or only one.

Source for continuous time: Engwerda, LQ Dynamic Optimization and Differential Games.
"""

import math
from collections import Counter
from functools import cache
from itertools import product

import numpy as np

from diffgame_cli.linalg import Array
from diffgame_cli.linalg.clock import importing
from diffgame_cli.linalg.tolerances import TINY
from diffgame_cli.model import Game

MOST_OBJECTIVES = 12  # there are 2^N choices of roots
_INTERVALS = 20_000  # that one bisection may look at
_ROUNDING = 1e-14  # of a sum of a few terms, relative to their size
_INSEPARABLE = 1e-9  # roots nearer than this share are a double root, as far as rounding can tell
_ROOT_ACCURACY = 1e-15  # the finest that Brent's method accepts
_ROOT_STEPS = 2000  # enough to bisect across the whole range of floating point
_STEEP = 1e-150  # keeps a root's slope finite where the two roots meet

Terms = tuple[tuple[float, int], ...]  # pairs of s q and how often its smaller root counts


def applies(game: Game) -> bool:
    """Return whether the game has one state, and only a Q and a positive definite own R per objective."""
    if game.n != 1 or len(game.sizes) > MOST_OBJECTIVES:
        return False
    for W, own in zip(game.W, game.owned, strict=True):
        R = W[1:, 1:][own, own]
        if np.count_nonzero(W) > np.count_nonzero(R) + bool(W[0, 0]) or np.linalg.eigvalsh(R)[0] <= 0:
            return False
    return True


def all_values(game: Game) -> tuple[list[Array], bool]:
    """Return candidates for P among which is every stabilising equilibrium, and whether that is proven."""
    a = float(game.A[0, 0])
    q = game.W[:, 0, 0].tolist()
    s = [
        float(game.B[0, own] @ np.linalg.solve(W[1:, 1:][own, own], game.B[0, own]))
        for W, own in zip(game.W, game.owned, strict=True)
    ]
    products = [s_i * weight for s_i, weight in zip(s, q, strict=True)]
    if game.discrete and a == 0:  # nothing needs doing; only a negative weight could make it pay to act
        return [np.reshape(q, (-1, 1, 1))], min(products) >= 0
    found = []
    proven = True
    roots_of = cache(_roots)  # like objectives give the same equation many times
    lowest = math.sqrt(max(0.0, *products))  # below this r, some objective's roots are complex
    total = sum(math.sqrt(abs(value)) for value in products)  # bounds the sum of the smaller roots
    choices = [(False, True) if s_i > 0 else (False,) for s_i in s]
    for larger in product(*choices):
        slope, terms = _equation(products, larger, game.discrete)
        bound = abs(a) + total + 1 if slope else (total**2 + 1) / abs(a)
        highest = 2 * (lowest + bound)  # beyond this r, the equation keeps one sign
        for signed_a in (a, -a) if game.discrete else (a,):
            rates, sure = roots_of(slope, terms, signed_a, lowest, highest)
            proven &= sure
            found += [_values(game, rate, s, q, larger) for rate in rates if rate > _ROUNDING * highest]
    return found, proven


def _equation(products: list[float], larger: tuple[bool, ...], discrete: bool) -> tuple[int, Terms]:
    """Return the slope and terms for `_roots`, if those marked take their larger root, 2 r - smaller."""
    slope = 2 * sum(larger)
    counts: Counter[float] = Counter()
    if discrete:
        counts[-1.0] = -1  # the pole is minus the smaller root for s q = -1
    else:
        slope -= 1  # the pole is -r
    for value, is_larger in zip(products, larger, strict=True):
        counts[value] += -1 if is_larger else 1
    return slope, tuple(sorted((value, count) for value, count in counts.items() if value and count))


def _half_spread(rate: float, value: float) -> float:
    """Return d such that the roots of y^2 - 2 rate y + value are rate - d and rate + d."""
    return math.sqrt(max(0.0, rate * rate - value))


def _smaller_root(rate: float, value: float) -> float:
    """Return the smaller root from the product of the two, since their difference would cancel."""
    return value / (rate + _half_spread(rate, value))


def _values(game: Game, rate: float, s: list[float], q: list[float], larger: tuple[bool, ...]) -> Array:
    """Return P_i = y_i / s_i, which in discrete time is divided by the pole's modulus too."""
    values = []
    for s_i, weight, is_larger in zip(s, q, larger, strict=True):
        larger_root = rate + _half_spread(rate, s_i * weight)
        values.append(larger_root / s_i if is_larger else weight / larger_root)
    modulus = -_smaller_root(rate, -1.0) if game.discrete else 1.0
    return np.asarray(np.reshape(values, (-1, 1, 1)) / modulus)


def _excludes_zero(left: list[float], right: list[float]) -> bool:
    """Return whether a sum of monotone parts, given at both ends of an interval, keeps one sign within it."""
    rounding = _ROUNDING * sum(map(min, map(abs, left), map(abs, right)))
    least = sum(map(min, left, right))
    most = sum(map(max, left, right))
    return least > rounding or most < -rounding


def _roots(slope: int, terms: Terms, a: float, lowest: float, highest: float) -> tuple[list[float], bool]:
    """Return the roots of slope r + sum(count * smaller root) - a, and whether none can have been missed."""
    with importing:
        from scipy.optimize import brentq

    def parts(rate: float) -> list[float]:
        return [slope * rate, -a, *(count * _smaller_root(rate, value) for value, count in terms)]

    def slopes(rate: float) -> list[float]:
        return [slope, *(count * (1 - rate / (_half_spread(rate, value) + _STEEP)) for value, count in terms)]

    def total(rate: float) -> float:
        return sum(parts(rate))

    roots = []
    if lowest and abs(total(lowest)) <= _ROUNDING * sum(map(abs, parts(lowest))):
        roots.append(lowest)
    waiting = [(lowest, highest)]
    sure = True
    for _ in range(_INTERVALS):
        if not waiting:
            return roots, sure
        low, high = waiting.pop()
        middle = (low + high) / 2
        left = parts(low)
        right = parts(high)
        if _excludes_zero(left, right):
            continue
        if _excludes_zero(slopes(low), slopes(high)):  # monotone, so there is one root at most
            if sum(left) * sum(right) <= 0:
                root = brentq(total, low, high, xtol=TINY, rtol=_ROOT_ACCURACY, maxiter=_ROOT_STEPS)
                roots.append(float(root))
        elif high - low < _INSEPARABLE * high:
            roots.append(middle)
            sure = False
        else:
            waiting += [(low, middle), (middle, high)]
    return roots, False
