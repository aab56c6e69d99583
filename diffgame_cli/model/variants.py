"""Games made from other games."""

from dataclasses import replace

import numpy as np

from diffgame_cli.linalg import Array, block_diagonal
from diffgame_cli.linalg.stacks import where
from diffgame_cli.model.game import Game


def team(game: Game) -> Game:
    """Return the game of one objective that owns every input and pays the sum of all costs."""
    return game.mapped(
        lambda now: replace(
            now,
            sizes=(now.m,),
            W=now.W.sum(axis=-3, keepdims=True),
            terminal=now.terminal.sum(axis=-3, keepdims=True),
            names=replace(now.names, objectives=("team",)),
        )
    )


def alone(game: Game, index: int) -> Game:
    """Return one objective's own problem while the others' inputs are zero."""

    def change(now: Game) -> Game:
        own = now.owned[index]
        kept = np.r_[: now.n, now.n + own.start : now.n + own.stop]
        return replace(
            now,
            B=now.B[:, own],
            sizes=(now.sizes[index],),
            W=now.W[index][np.ix_(kept, kept)][None],
            terminal=now.terminal[index][None],
            to_physical=now.to_physical[:, own],
            names=replace(now.names, objectives=(now.names.objectives[index],)),
        )

    return game.mapped(change)


def projected(game: Game, basis: Array) -> Game:
    """Return the game on the coordinates z = basis' x, for an (n, k) basis with orthonormal columns.

    It is exact if the states left out are zero, or if they act neither on z nor on the costs.
    """
    both = block_diagonal(basis, np.eye(game.m))
    return replace(
        game,
        A=basis.T @ game.A @ basis,
        B=basis.T @ game.B,
        W=both.T @ game.W @ both,
        terminal=basis.T @ game.terminal @ basis,
    )


def cheapest_split(game: Game) -> Array:
    """Return S, (virtual inputs, physical inputs), so that v = S u gives u at the team's least cost.

    With u = T v and R the sum of the objectives' weights on v, the least v'R v is at S = R^+ T' (T R^+ T')^+.
    Where there is no choice of v, or a singular R makes that S miss u, S is the pseudo-inverse of T.
    """
    T = game.to_physical
    n = game.n
    W = (game.unsampled or game).W
    if game.m <= T.shape[-2]:
        return np.linalg.pinv(T)
    spread = np.linalg.pinv(W[..., n:, n:].sum(axis=-3), hermitian=True) @ T.mT
    split = spread @ np.linalg.pinv(T @ spread)
    gives_u = np.isclose(T @ split @ T, T).all(axis=(-2, -1))
    return np.asarray(where(gives_u, split, np.linalg.pinv(T)))
