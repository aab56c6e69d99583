"""The discrete game that a continuous one becomes when its inputs are held for a period.

With F = [[A, B], [0, 0]], z = [x; v] moves as z' = F z while v is held. If Phi(t) is its transition
matrix from a sample, the sampled [A, B] are the first n rows of Phi(dt), and the exact weight is

    S = the integral over [0, dt] of exp(-decay t) Phi(t)' W Phi(t).

Where F and W change with time, they are replaced by constants on each half of a short step. That is the
commutator-free Magnus method of order four (Blanes and Moan, 2006), which applies since Phi and Phi^-T S
obey one linear equation.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache
from itertools import pairwise

import numpy as np

from diffgame_cli.errors import InputError
from diffgame_cli.linalg import Array
from diffgame_cli.linalg.exponentials import exponential, held_dynamics, quadratic_integral
from diffgame_cli.linalg.instants import SAME_SAMPLE, sample_number
from diffgame_cli.model.game import Game

_Discretisation = tuple[Array, Array]  # Phi, (n + m, n + m), and every S, (objectives, n + m, n + m)

_GAUSS_NODES = 0.5 + np.array([-1, 1]) * 3**0.5 / 6
_NEARER = 0.5 + 3**0.5 / 3  # the share, in a half step, of the matrices at the nearer node
_AGREE = 1e-8  # relative: a step and its two halves. The error of the halves is a fifteenth of that
_MOST_STEPS = 4096  # in one period
_KEPT_VALUES = 20_000_000  # so that the solver, the certificate and the run share each period's matrices


def sample(game: Game, dt: float, exact: bool) -> Game:
    """Return the game under a zero-order hold. Its cost is the exact integral over dt, or else dt * W."""
    if game.varying is None:
        return _sampled(game, dt, exact, _time_invariant(_generator(game), game.W, game.decay, dt, exact))

    @lru_cache(maxsize=max(2, _KEPT_VALUES // (2 * game.W.size + 1000)))
    def of_period(number: int) -> Game:
        start = number * dt
        return _sampled(game.at(start), dt, exact, _time_varying(game, start, dt))

    def at(time: float) -> Game:
        """Return the period's game. At the horizon no period starts, and the last one's stands in."""
        last = round((game.horizon or dt) / dt) - 1
        return of_period(min(sample_number(time, dt), last))

    return replace(at(0.0), terminal=game.terminal, varying=at, unsampled=game)


def before_sampling(game: Game, change: Callable[[Game], Game]) -> Game:
    """Return the game changed as it was written: a sampled one in continuous time, then sampled again."""
    return sampled_like(game, (game.unsampled or game).mapped(change))


def sampled_like(game: Game, written: Game) -> Game:
    """Return `written` sampled in the way that `game` was, if it was."""
    if game.unsampled is None or game.dt is None:
        return written
    return sample(written, game.dt, game.exact_cost)


def _sampled(game: Game, dt: float, exact: bool, discretisation: _Discretisation) -> Game:
    transition, weights = discretisation
    step = transition[: game.n].copy()
    step[game.plant_states :] += dt * np.hstack((game.A, game.B))[game.plant_states :]
    return replace(
        game,
        A=step[:, : game.n],
        B=step[:, game.n :],
        W=weights if exact else dt * game.W,
        dt=dt,
        horizon=None if game.horizon is None else round(game.horizon / dt),
        decay=game.decay * dt,
        switches=(),
        unsampled=game,
        exact_cost=exact,
    )


def _generator(game: Game) -> Array:
    """Return F. The integrals stand still between samples, and then add dt times their sampled rate."""
    F = held_dynamics(game.A, game.B)
    F[game.plant_states :] = 0.0
    return F


def _time_invariant(F: Array, W: Array, decay: float, span: float, with_cost: bool = True) -> _Discretisation:
    discounted = F - decay / 2 * np.eye(len(F))
    weights = np.stack([quadratic_integral(discounted, own, span) for own in W]) if with_cost else W
    return exponential(F * span), weights


def _composed(first: _Discretisation, second: _Discretisation, discount: float) -> _Discretisation:
    """Return Phi and S over two successive spans. `discount` is the factor over the first."""
    transition, weights = first
    return second[0] @ transition, weights + discount * (transition.T @ second[1] @ transition)


def _time_varying(game: Game, start: float, dt: float) -> _Discretisation:
    """Return Phi and S of one period, cut at the switches. A step is halved until its halves agree."""
    margin = SAME_SAMPLE * dt
    within = [time for time in game.switches if start + margin < time < start + dt - margin]
    edges = [start, *within, start + dt]
    waiting = [(first, last, _magnus_step(game, first, last)) for first, last in pairwise(edges)][::-1]
    done: _Discretisation = np.eye(game.W.shape[-1]), np.zeros(game.W.shape)
    for _ in range(_MOST_STEPS + len(within)):
        first, last, whole = waiting.pop()
        middle = (first + last) / 2
        left, right = _magnus_step(game, first, middle), _magnus_step(game, middle, last)
        halves = _composed(left, right, np.exp(-game.decay * (middle - first)))
        allowed = _AGREE * max(1.0, 1e-3 * dt / (last - first))  # a sliver of the period matters less
        if all(np.abs(a - b).max() <= allowed * np.abs(b).max() for a, b in zip(whole, halves, strict=True)):
            done = _composed(done, halves, np.exp(-game.decay * (first - start)))
        else:
            waiting += [(middle, last, right), (first, middle, left)]
        if not waiting:
            return done
    raise InputError(
        f"the game's matrices change too fast to integrate over the period from t = {start:.6g}. Shorten dt"
    )


def _magnus_step(game: Game, start: float, stop: float) -> _Discretisation:
    span = stop - start
    early, late = (game.at(time) for time in (start + span * _GAUSS_NODES).tolist())
    if early.same_as(late):
        return _time_invariant(_generator(early), early.W, game.decay, span)
    halves = []
    for near, far in ((early, late), (late, early)):
        F = _NEARER * _generator(near) + (1 - _NEARER) * _generator(far)
        halves.append(_time_invariant(F, _NEARER * near.W + (1 - _NEARER) * far.W, game.decay, span / 2))
    return _composed(halves[0], halves[1], np.exp(-game.decay * span / 2))
