"""Integral action: a game with one more state for each signal whose error is integrated.

For the signals y = C x + D u, with x and u counted from the target and the input that holds it:

    continuous     z' = y
    discrete       z[k+1] = z[k] + dt y[k]

A sampled game sums its samples as a discrete one does, since that is all that its controller sees.
Source: Franklin, Powell and Emami-Naeini, Feedback Control of Dynamic Systems, on integral control.
"""

from dataclasses import replace

import numpy as np

from diffgame_cli.linalg import Array, block_diagonal
from diffgame_cli.linalg.tolerances import RANK, TINY
from diffgame_cli.model.game import Game
from diffgame_cli.model.readout import Readout

_EQUILIBRATIONS = 8  # each halves the logarithm of the spread between rows and between columns


def with_integrals(game: Game, integrated: Readout, weights: Array) -> Game:
    """`weights` is (objectives, integrals): what each pays for the square of each integral."""
    n = game.n
    count = len(integrated.names)
    step = game.dt or 1.0
    A = block_diagonal(game.A, game.discrete * np.eye(count))
    A[n:, :n] = step * integrated.C
    added = np.arange(n, n + count)
    W = np.insert(np.insert(game.W, [n] * count, 0.0, axis=1), [n] * count, 0.0, axis=2)
    W[:, added, added] = weights
    states = (*game.names.states, *(f"integral.{name}" for name in integrated.names))
    return replace(
        game,
        A=A,
        B=np.vstack((game.B, step * integrated.D @ game.to_physical)),
        W=W,
        terminal=np.pad(game.terminal, ((0, 0), (0, count), (0, count))),
        names=replace(game.names, states=states),
        integrals=count,
    )


def holdable_integrals(game: Game) -> int:
    """How many of the integrated signals the inputs can hold at values of their own.

    At rest A x + B v = 0, with A - I in discrete time. The count is the rank of the signals over those
    rest points: rank [[A, B], [C, D]] - rank [A, B]. It is at most the number of inputs.
    """
    n = game.plant_states
    rest = np.hstack((game.A - game.discrete * np.eye(game.n), game.B))
    for _ in range(_EQUILIBRATIONS):  # so that the units decide no rank
        rest = rest / np.sqrt(np.abs(rest).max(axis=1, keepdims=True) + TINY)
        rest = rest / np.sqrt(np.abs(rest).max(axis=0, keepdims=True) + TINY)
    return int(np.linalg.matrix_rank(rest, RANK) - np.linalg.matrix_rank(rest[:n], RANK))
