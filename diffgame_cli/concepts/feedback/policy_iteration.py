"""Policy iteration: converge on the equilibrium near some values P, (objectives, n, n).

    policy evaluation     P <- the solution of dP_i = 0 with K frozen, by Lyapunov doubling
    policy improvement    K <- the solution of the stage game for P

With one objective this is Newton's method. With several it converges linearly, if at all, so Anderson
mixing speeds it up. The first K must stabilise.

Source: Kleinman, On an iterative technique for Riccati equation computations, 1968.
"""

import math
from dataclasses import dataclass

import numpy as np

from diffgame_cli.concepts.budget import Budget
from diffgame_cli.concepts.feedback.equations import Equations
from diffgame_cli.linalg import Array, norms
from diffgame_cli.linalg.anderson import Anderson
from diffgame_cli.linalg.doubling import cayley_step
from diffgame_cli.linalg.stacks import (
    Answers,
    Each,
    Flags,
    all_of,
    any_of,
    keep,
    part,
    smaller,
    spread,
    squared_norm,
    where,
)
from diffgame_cli.linalg.tolerances import TINY

_MOST_STEPS = 80
_EVALUATION_ACCURACY = 1e-6  # of each correction to P; the next one takes up the rest
_ROUGH_ACCURACY = 1e-2  # the same, where the iteration itself contracts by less than that
_SAFETY = 1e-3  # P is converged this far below the tolerance, so that the certificate passes at once
_ROUNDING = 1e-16  # no relative change can be asked to fall below this
_NOISE = 1e-8  # changes below this that stop falling are rounding error
_WORTH_JUDGING = 1e-5  # an iteration that stalls below this is offered to the certificate all the same
_FAST = 0.02  # mixing would only slow down an iteration that contracts by this much at each step
_STALLS = 2  # steps without a new smallest change, after which the iteration gives up
_STALLS_WHILE_MIXING = 12  # mixing needs time to fill its history
_LEAST_DEPTH = 3
_MOST_DEPTH = 10
_HISTORY_VALUES = 40_000_000  # the numbers that the history may hold: 320 MB
_NEGLIGIBLE = 1e-3  # a P that may be zero counts as this share of the sizes around it
_ZERO_GAIN = 1e-20  # lets a K of zero move by rounding errors


@dataclass
class _Iterate:
    """The state of the iteration. In a stack, each field has a value for each game."""

    P: Array
    K: Array
    first_K: Array
    squared_radius: Each
    best: Array  # the P that followed the least change
    least_change: Each = math.inf
    last_change: Each = math.inf
    stalls: Each = 0
    accuracy: Each = _EVALUATION_ACCURACY
    is_mixed: Flags = np.False_
    step: Each = None  # of the Cayley transform
    squared_floors: Each = None


def policy_iteration(
    equations: Equations,
    P: Array,
    budget: Budget,
    tolerance: float,
    radius: float = math.inf,
    mix_below: float = math.inf,
) -> Array | None:
    """Return the converged P, or None if stability is lost or K strays beyond `radius` times its size.

    Mixing starts once P's relative change is below `mix_below`. In a stack, a game that fails gets NaN.
    """
    game = equations.game
    objectives = len(game.sizes)
    depth = max(_LEAST_DEPTH, min(_MOST_DEPTH, _HISTORY_VALUES // (objectives * game.n**2) - 1))
    mixer = Anderson(depth, game.is_stack)
    answers = Answers(P, game.is_stack)
    aim = max(_SAFETY * tolerance, _ROUNDING)
    K = equations.gains(P)
    now = _Iterate(P, K, first_K=K, squared_radius=radius**2 * (squared_norm(K) + _ZERO_GAIN), best=P)
    for count in budget.steps("policy iteration", _MOST_STEPS):
        budget.charge(equations.places)
        correction = _correction(equations, now)
        if correction is None:
            break
        now.P = now.P + 0.5 * (correction + correction.mT)
        improved = equations.gains(now.P)
        is_near = squared_norm(improved - now.first_K) <= now.squared_radius

        change = _relative_change(correction, now.P, now.squared_floors)
        contraction = change / now.last_change if count else 1.0
        # The next change can be foretold only while the iteration is plain.
        foretold = where(now.is_mixed, change, change * smaller(1.0, contraction))
        has_converged = is_near & (foretold <= aim)
        if any_of(has_converged):
            answers.give(has_converged, part(now.P, has_converged))
        _note_progress(now, change, is_near)
        is_mixing = (now.least_change > _NOISE) & (now.least_change < mix_below)
        has_stalled = now.stalls > where(is_mixing, _STALLS_WHILE_MIXING, _STALLS)
        gives_up = ~has_converged & (~is_near | has_stalled)
        _offer_best(answers, now, gives_up)
        goes_on = ~(has_converged | gives_up)
        if not any_of(goes_on):
            return answers.found

        mixer.record(now.P, improved - now.K)
        now.K = improved
        mixes = goes_on & (contraction > _FAST) & (now.least_change < mix_below)
        if count and objectives > 1 and any_of(mixes):
            now.P = where(mixes, mixer.mix(), now.P)
            now.K = where(mixes, equations.gains(now.P), now.K)
            now.is_mixed = now.is_mixed | mixes
            now.accuracy = where(mixes, _ROUGH_ACCURACY, now.accuracy)
        if not all_of(goes_on):
            equations = equations.part(goes_on)
            keep(now, goes_on)
            mixer.keep(goes_on)
            answers.keep(goes_on)
    _offer_best(answers, now, np.True_)
    return answers.found


def _correction(equations: Equations, now: _Iterate) -> Array | None:
    """Return the change that takes P to the cost of K, which is policy evaluation."""
    rate, closed = equations.rate(now.P, now.K)
    if now.step is None:
        now.step = cayley_step(closed)
        now.squared_floors = _squared_floors(equations, now.P, now.step)
    return equations.change_to_limit(closed, rate, now.step, now.accuracy)


def _note_progress(now: _Iterate, change: Each, counts: Flags) -> None:
    is_best = counts & (change < now.least_change)
    now.best = where(is_best, now.P, now.best)
    now.least_change = where(is_best, change, now.least_change)
    now.stalls = where(is_best, 0, now.stalls + 1)
    now.last_change = change


def _offer_best(answers: Answers, now: _Iterate, gives_up: Flags) -> None:
    is_close = gives_up & (now.least_change < _WORTH_JUDGING)
    if any_of(is_close):
        answers.give(is_close, part(now.best, is_close))


def _squared_floors(equations: Equations, P: Array, step: Each) -> Array:
    """Return floors for each |P|^2, which may vanish if cross weights cancel Q or only own inputs cost."""
    game = equations.game
    floors = norms(equations.N)
    if not game.discrete:
        floors *= spread(step, floors)
    for index in equations.indifferent:
        if not game.W[index, game.n :][game.owner != index].any():
            floors[index] = norms(P).max()
    return np.asarray((_NEGLIGIBLE * floors) ** 2 + TINY)


def _relative_change(correction: Array, P: Array, squared_floors: Array) -> Each:
    """Return the largest |correction_i| / |P_i|."""
    moves = correction.reshape(*P.shape[:-2], -1)
    values = P.reshape(moves.shape)
    return np.sqrt((np.vecdot(moves, moves) / (np.vecdot(values, values) + squared_floors)).max(axis=-1))
