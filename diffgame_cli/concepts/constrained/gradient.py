"""The pseudo-gradient of the correction game: half of each objective's gradient in its own corrections.

It is G c, with no term in the state, since c = 0 is the equilibrium without constraints. G is block upper
triangular in time. With the values P_i after a step, F = A - B K and the discount b, objective i has

    S_i = W_i[v, v] + b B' P_i B                   N_i = W_i[x, v] + b A' P_i B
    own rows of (G c)[k] = own rows of (S_i c[k] + b B' q_i[k+1])

    feedback      q_i[k] = (N_i - K' S_i) c[k] + b F' q_i[k+1]
    open loop     q_i[k] = N_i c[k] + b A' q_i[k+1] - K' (G c)[k]

where q_i is the part of its costate that the corrections cause. In the open loop a correction also moves the
later inputs of all objectives, through K, which gives the last term. Each step's rows are in its own money.
"""

import numpy as np

from diffgame_cli.concepts.constrained.stages import Stages
from diffgame_cli.linalg import Array

_DEFINITE = 1e-10  # the least eigenvalue that counts as positive, beside a unit diagonal


def pseudo_gradient(stages: Stages, steps: range, shares: Array) -> Array:
    """G, (steps * m, steps * m), with each objective's cost multiplied by its share."""
    game = stages.game
    n, m = game.n, game.m
    discount = stages.discount
    W = shares[:, None, None] * game.W
    size = len(steps) * m
    G = np.zeros((size, size))
    costates = np.zeros((len(shares), n, size))
    for first, step in zip(range(size - m, -1, -m), reversed(steps), strict=True):
        K = stages.at(step).K
        ahead = discount * shares[:, None, None] * stages.values_after(step) @ game.B
        S = W[:, n:, n:] + game.B.T @ ahead
        N = W[:, :n, n:] + game.A.T @ ahead
        now, later = slice(first, first + m), slice(first + m, None)
        G[now, now] = S[game.owner, np.arange(m)]
        for objective, own in enumerate(game.owned):
            G[now][own, later] = discount * game.B[:, own].T @ costates[objective, :, later]
        if stages.is_open_loop:
            costates[:, :, later] = discount * game.A.T @ costates[:, :, later]
            costates[:, :, now] = N
            costates[:, :, first:] -= K.T @ G[now, first:]
        else:
            costates[:, :, later] = discount * (game.A - game.B @ K).T @ costates[:, :, later]
            costates[:, :, now] = N - K.T @ S
    return G


def is_monotone(G: Array, inputs: int, discount: float) -> bool:
    """Whether G + G' is positive definite, in one money. The game then has at most one equilibrium.

    Source: Facchinei and Kanzow, Generalized Nash equilibrium problems, 2007.
    """
    step = np.arange(len(G)) // inputs
    common = G * discount ** (-0.5 * (step - step[:, None]).clip(0))
    diagonal = common.diagonal()
    if not (diagonal.min() > 0 and np.isfinite(common).all()):
        return False
    unit = common / np.sqrt(diagonal * diagonal[:, None])
    try:
        np.linalg.cholesky((unit + unit.T) / 2 - _DEFINITE * np.abs(unit).max() * np.eye(len(G)))
    except np.linalg.LinAlgError:
        return False
    return True
