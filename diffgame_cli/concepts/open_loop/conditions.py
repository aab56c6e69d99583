"""The objectives' stacked optimality conditions, from Pontryagin's principle.

continuous   x' = A x + B v        l_i' = -A' l_i - Q_i x - N_i v
discrete     x[k+1] = A x + B v    A' l_i[k+1] = l_i - Q_i x - N_i v
both         0 = W_i[v_i, x] x + W_i[v_i, v] v + B_i' l_i,   with l_i[k+1] in discrete time
"""

import numpy as np

from diffgame_cli.concepts.feedback.equations import own_input_matrix
from diffgame_cli.linalg import Array
from diffgame_cli.model import Game


def pencil(game: Game) -> tuple[Array, Array]:
    """Return E and F of the conditions E z' = F z (or E z[k+1] = F z), for z = [x; l_1; ...; l_N; v]."""
    n, m = game.B.shape
    count = len(game.sizes)
    size = n + count * n + m
    x = slice(n)
    costates = slice(n, size - m)
    v = slice(size - m, size)
    E = np.zeros((size, size))
    F = np.zeros((size, size))
    E[x, x] = np.eye(n)
    F[x, x] = game.A
    F[x, v] = game.B
    F[costates, x] = -game.W[:, :n, :n].reshape(-1, n)
    F[costates, v] = -game.W[:, :n, n:].reshape(-1, m)
    F[v, x] = game.own_rows[:, :n]
    F[v, v] = game.own_rows[:, n:]
    adjoint = np.kron(np.eye(count), game.A.T)
    if game.discrete:
        E[costates, costates] = adjoint
        F[costates, costates] = np.eye(count * n)
        E[v, costates] = -own_input_matrix(game)
    else:
        E[costates, costates] = np.eye(count * n)
        F[costates, costates] = -adjoint
        F[v, costates] = own_input_matrix(game)
    return E, F
