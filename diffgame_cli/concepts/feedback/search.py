"""Candidates for a game whose backward flow has no stabilising limit."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from diffgame_cli.concepts.budget import Budget
from diffgame_cli.concepts.feedback.equations import Equations
from diffgame_cli.concepts.feedback.flow import backward_limit
from diffgame_cli.concepts.feedback.newton import affordable, newton
from diffgame_cli.concepts.feedback.policy_iteration import policy_iteration
from diffgame_cli.errors import SolveError
from diffgame_cli.linalg import Array
from diffgame_cli.linalg.clock import importing
from diffgame_cli.linalg.riccati import lqr_value
from diffgame_cli.model import Game
from diffgame_cli.model.variants import team

_CONTINUATION_STEPS = 60
_FIRST_STRIDE = 0.25  # of the way from the team's weights to the objectives' own
_STRIDE_GROWTH = 1.5
_STRIDE_SHRINK = 3
_LEAST_STRIDE = 1e-4  # a path that needs shorter strides has met a fold
_ITERATIONS_PER_START = 4  # one random start is allowed for this many of solver.max_iterations
_COUPLINGS = (0.1, 1.0)  # random weights are nearly diagonal, or dense
_DECADES = 1.5  # and their roots are scaled by up to this many decades each way


def candidates(
    equations: Equations, last: Array | None, budget: Budget, tolerance: float
) -> Iterator[tuple[str, Array | None]]:
    """Yield the name of each method tried, and the values that it reached, if any."""
    game = equations.game
    if game.has_one_cost:
        direct = direct_values(game)
        if direct is not None:
            yield "schur", policy_iteration(equations, direct, budget, tolerance)
            yield "schur", direct
    if last is not None:
        yield "newton", converge(equations, last, budget, tolerance)
    try:
        restarted = backward_limit(
            equations, np.zeros_like(game.terminal) + np.eye(game.n), budget, tolerance
        )
    except SolveError:
        restarted = None
    yield "restart", restarted
    if len(game.sizes) > 1:
        yield "continuation", continuation(equations, budget, tolerance)
        if affordable(game):
            for K in random_gains(game, budget.limit // _ITERATIONS_PER_START, seed=0):
                yield "newton", newton(equations, K, budget)


def direct_values(game: Game) -> Array | None:
    """Return the values of a game with one cost by a direct method. A rival's value is the negative."""
    P = lqr_value(game.A, game.B, game.W[0], game.discrete)
    if P is None:
        return None
    shares = np.abs(game.W).max(axis=(1, 2)) / np.abs(game.W[0]).max()
    shares[1:] *= -1
    return np.asarray(shares[:, None, None] * P)


def converge(equations: Equations, P: Array, budget: Budget, tolerance: float) -> Array | None:
    """Return the equilibrium near P, whether or not it attracts the flow."""
    try:
        if affordable(equations.game):
            return newton(equations, equations.gains(P), budget)
        return policy_iteration(equations, P, budget, tolerance)
    except SolveError:
        return None


def continuation(equations: Equations, budget: Budget, tolerance: float) -> Array | None:
    """Start with every objective paying the team's cost, and move the weights to their own.

    The weights are (1 - share) W_team + share W_i. At share 0 the team's LQR is an equilibrium.
    """
    game = equations.game
    shared = team(game).W
    optimum = lqr_value(game.A, game.B, shared[0], game.discrete)
    if optimum is None:
        return None
    P = np.zeros_like(game.terminal) + optimum
    done = 0.0
    stride = _FIRST_STRIDE
    for _ in range(_CONTINUATION_STEPS):
        share = min(1.0, done + stride)
        blend = equations.of(replace(game, W=(1 - share) * shared + share * game.W))
        reached = converge(blend, P, budget, tolerance)
        if reached is None:
            stride = min(stride, 1 - done) / _STRIDE_SHRINK
            if stride < _LEAST_STRIDE:
                break
        elif share == 1:
            return reached
        else:
            P, done = reached, share
            stride *= _STRIDE_GROWTH
    return None


def random_gains(game: Game, count: int, seed: int) -> Iterator[Array]:
    """Yield LQR gains for random weights, which stabilise and share the work in widely different ways."""
    with importing:
        from numpy.random import default_rng

    generator = default_rng(seed)
    size = game.n + game.m
    for _ in range(count):
        mixing = generator.normal(size=(size, size)) * generator.choice(_COUPLINGS) + np.eye(size)
        mixing *= 10 ** generator.uniform(-_DECADES, _DECADES, size=size)
        W = mixing.T @ mixing
        P = lqr_value(game.A, game.B, W, game.discrete)
        if P is not None:
            yield Equations(replace(game, sizes=(game.m,), W=W[None])).gains(P[None])
