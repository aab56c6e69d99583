"""The leader's problem as one linear-quadratic problem, of which the plan is a stationary point.

Take the followers' conditions (see `open_loop/conditions.py`) into the leader's cost, with multipliers
mu_i on follower i's costate equation and nu_i on its inputs' condition. Summing by parts leaves

    dynamics    mu_i' = A mu_i + B_i nu_i  (or mu_i[k+1] = ...),   mu_i(0) = 0
    cost        z' W_leader z + 2 sum_i d_i' W_i z,   with z = [x; v] and d_i = [mu_i; nu_i in v_i's place]

The weight is symmetric but indefinite. The costate of x is the leader's, and that of mu_i is follower i's.
Only the part of the mu_i that acts on the plan is kept: on an unstable plant the rest need never decay.
"""

from dataclasses import replace

import numpy as np
from scipy.linalg import block_diag

from diffgame_cli.linalg import Array
from diffgame_cli.linalg.subspaces import controllable, row_span
from diffgame_cli.model import Game


def separate_bases(game: Game, leader: int) -> dict[int, Array]:
    """Return for each follower its own part of mu: the directions that it both moves and weighs."""
    own = {
        index: _controllable_and_weighted(game, index) for index in range(len(game.sizes)) if index != leader
    }
    return dict(zip(own, np.split(block_diag(*own.values()), len(own)), strict=True))


def _controllable_and_weighted(game: Game, follower: int) -> Array:
    if game.varying:
        return np.eye(game.n)
    size = float(np.linalg.norm(game.A))
    controlled = controllable(game.A, game.B[:, game.owned[follower]])
    weights = _state_weights(game, follower)
    return controlled @ row_span(
        controlled.T @ game.A @ controlled, weights @ controlled, size, float(np.linalg.norm(weights))
    )


def _state_weights(game: Game, follower: int) -> Array:
    return np.vstack((game.W[follower, :, : game.n], game.terminal[follower]))


def observable_bases(game: Game, bases: dict[int, Array]) -> dict[int, Array]:
    """Return the bases less what cancels in sum_i W_i d_i, as it does if followers weigh the same states."""
    if game.varying:
        return bases
    A = np.sum([basis.T @ game.A @ basis for basis in bases.values()], axis=0)
    observable = np.sum([_state_weights(game, index) @ basis for index, basis in bases.items()], axis=0)
    kept = row_span(A, observable, float(np.linalg.norm(game.A)))
    return {index: basis @ kept for index, basis in bases.items()}


def excited(game: Game, leader: int, saddle: Game) -> Array:
    """Return a basis of the part of mu that leaves zero. That is not all if followers share an actuator.

    The condition on the followers' inputs gives nu from the other variables, which confines it.
    """
    n, size = game.n, saddle.n
    theirs = np.flatnonzero(game.owner != leader)
    of_others, of_nu = np.split(saddle.W[0, size + theirs], [size + game.m], axis=1)
    if np.linalg.matrix_rank(of_nu) < len(of_nu):
        return np.eye(size - n)
    pushes = saddle.B[n:, game.m :] @ np.linalg.solve(of_nu, np.hstack((of_others, game.B[:, theirs].T)))
    return row_span(saddle.A[n:, n:].T, pushes.T, float(np.linalg.norm(game.A)))


def saddle_game(game: Game, leader: int, bases: dict[int, Array]) -> Game:
    """Return the game on [x; mu] and [v; nu], with the weight above and then the objectives' own."""
    n, m = game.B.shape
    size = n + max(basis.shape[1] for basis in bases.values())
    inputs = m + sum(game.sizes[follower] for follower in bases)
    A = np.zeros((size, size))
    B = np.zeros((size, inputs))
    A[:n, :n] = game.A
    B[:n, :m] = game.B
    to_z = np.eye(size + inputs)[np.r_[:n, size : size + m]]
    own_W = to_z.T @ game.W @ to_z
    own_terminal = to_z[:n, :size].T @ game.terminal @ to_z[:n, :size]
    W = own_W[leader].copy()
    terminal = own_terminal[leader].copy()
    mu, nu = slice(n, size), slice(m)
    for follower, basis in bases.items():
        own = game.owned[follower]
        nu = slice(nu.stop, nu.stop + game.sizes[follower])
        A[mu, mu] += basis.T @ game.A @ basis
        B[mu, nu] = basis.T @ game.B[:, own]
        to_d = np.zeros_like(to_z)
        to_d[:n, mu] = basis
        to_d[n:, size:][own, nu] = np.eye(game.sizes[follower])
        cross = to_d.T @ game.W[follower] @ to_z
        W += cross + cross.T
        cross = to_d[:n, :size].T @ game.terminal[follower] @ to_z[:n, :size]
        terminal += cross + cross.T
    return replace(
        game,
        A=A,
        B=B,
        sizes=(inputs,),
        W=np.concatenate((W[None], own_W)),
        terminal=np.concatenate((terminal[None], own_terminal)),
        varying=None,
    )


def own_costates(costates: Array, leader: int, bases: dict[int, Array]) -> Array:
    """Return each objective's costates, (terms, objectives, n, size), from those of [x; mu]."""
    n = len(next(iter(bases.values())))
    own = [basis @ costates[:, n:] for basis in bases.values()]
    own.insert(leader, costates[:, :n])
    return np.stack(own, axis=1)
