"""The discrete game that a continuous one becomes when its inputs are held for a period."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from diffgame_cli.game.model import Array, Game, symmetric


def exponential(F: Array) -> Array:
    from scipy.linalg import expm

    return np.asarray(expm(F))


def quadratic_integral(F: Array, weight: Array, span: float) -> Array:
    """The integral of exp(F t)' weight exp(F t) over [0, span].

    Van Loan's exponential holds exp(-F' t), which overflows on a stiff plant, so it covers only a
    short piece of the span and doubling does the rest.
    """
    size, scale = len(F), np.abs(weight).max() or 1.0
    doublings = max(0, math.frexp(float(np.linalg.norm(F, 1)) * span)[1])
    piece = span / 2**doublings
    block = exponential(np.block([[-F.T * piece, weight / scale], [np.zeros_like(F), F * piece]]))
    step = block[size:, size:]
    total = step.T @ block[:size, size:]
    for _ in range(doublings):
        total = total + step.T @ total @ step
        step = step @ step
    return symmetric(total * (scale * piece))


def held_dynamics(A: Array, B: Array) -> Array:
    """The generator of [x; v] while v is held."""
    n, m = B.shape
    return np.block([[A, B], [np.zeros((m, n + m))]])


def sample(game: Game, dt: float, exact: bool) -> Game:
    """Hold the inputs for dt. The cost is its exact integral over a period, or else dt * W."""
    F = held_dynamics(game.A, game.B)
    step = exponential(F * dt)
    discounted = F - game.decay / 2 * np.eye(len(F))
    return replace(
        game,
        A=step[: game.n, : game.n],
        B=step[: game.n, game.n :],
        W=np.stack([quadratic_integral(discounted, W, dt) for W in game.W]) if exact else dt * game.W,
        dt=dt,
        horizon=None if game.horizon is None else round(game.horizon / dt),
        decay=game.decay * dt,
        unsampled=game,
        exact_cost=exact,
    )


def before_sampling(game: Game, change: Callable[[Game], Game]) -> Game:
    """Change a game as it was written: a sampled one in continuous time, to be sampled again."""

    def apply(now: Game) -> Game:
        if now.unsampled is None or now.dt is None:
            return change(now)
        return sample(change(now.unsampled), now.dt, now.exact_cost)

    return game.mapped(apply)
