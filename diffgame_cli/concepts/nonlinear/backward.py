"""The two backward passes over a linear-quadratic game with time-varying matrices.

Source: Basar and Olsder, Dynamic Noncooperative Game Theory, 2nd edition, section 6.2.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dgesv

from diffgame_cli.linalg import Array
from diffgame_cli.model import Game


class LQApproximation(NamedTuple):
    """A game in departures z = [x; v] from a path: x[k+1] = dynamics z, and each cost is g z + z' H z / 2."""

    dynamics: Array  # (H, n, n + m)
    gradients: Array  # (H + 1, objectives, n + m)
    hessians: Array  # (H + 1, objectives, n + m, n + m)
    discount: float  # for each step


class LQStep(NamedTuple):
    """The equilibrium v = offsets - gains x, on which the costates are `costates` + `costate_jacobians` x."""

    offsets: Array  # (H, m)
    gains: Array  # (H, m, n)
    costates: Array  # (H + 1, objectives, n)
    costate_jacobians: Array  # (H + 1, objectives, n, n)
    own_curvatures: Array  # (H, m, m): block diagonal, with each objective's Hessian in its own inputs


def equilibrium(game: Game, model: LQApproximation, expected: Array | None, damping: Array) -> LQStep:
    """Return the Nash equilibrium when each objective expects the others to answer x by -expected x.

    With y = [1; x], w = [y; v] and y[k+1] = F w, each step solves

        Q_i = W_i + F' P_i F,     (own rows of each Q_i) T = 0,     P_i = E' Q_i T

    for T = [I; -L], where E = [I; 0, -expected]. Zero gains give the open-loop equilibrium. None stands for
    E = T, which gives the feedback one. `damping`, (m,), is added to each input's curvature for its owner.
    Raises LinAlgError if a step has no unique solution.
    """
    n, m = game.n, game.m
    steps, size = len(model.dynamics), 1 + n
    owner, own_rows = game.owner, np.arange(size, size + m)
    W = np.zeros((steps + 1, len(game.sizes), size + m, size + m))
    W[..., 1:, 1:] = model.hessians
    W[..., 1:, 0] = model.gradients
    W[:, owner, own_rows, own_rows] += damping
    F = np.zeros((steps, size, size + m))
    F[:, 0, 0] = 1
    F[:, 1:, 1:] = model.dynamics
    back = model.discount * F.mT
    T = np.tile(np.eye(size + m, size), (steps, 1, 1))
    E = T
    if expected is not None:
        E = T.copy()
        E[:, size:, 1:] = -expected
    P = np.empty((steps + 1, len(game.sizes), size, size))
    P[-1] = W[-1, :, :size, :size]
    flat_rows = owner * (size + m) + own_rows
    # From the last step to the first. The matrices are so small that the calls themselves take the time.
    parts = (W[:-1], back, F, T, E.mT, P[:-1], P[1:])
    for Q, back_k, F_k, T_k, left, P_k, later in zip(*(part[::-1] for part in parts), strict=True):
        Q += back_k @ later @ F_k
        rows = Q.reshape(-1, size + m).take(flat_rows, axis=0)
        _, _, L, is_singular = dgesv(rows[:, size:], rows[:, :size])
        if is_singular:
            raise np.linalg.LinAlgError("the stage game of one step is singular")
        np.negative(L, out=T_k[size:])
        np.matmul(left, Q @ T_k, out=P_k)
    own = W[:-1, owner, own_rows, size:] * game.same_owner
    return LQStep(T[:, size:, 0], -T[:, size:, 1:], P[..., 1:, 0], P[..., 1:, 1:], (own + own.mT) / 2)


def least_curvatures(game: Game, model: LQApproximation, gains: Array) -> Array:
    """Return a number for each objective that is positive if it is convex while the others play -gains x.

    The cost is convex in its own inputs exactly if every pivot S = R + B' P B of its own Riccati recursion
    is positive definite. The result is the least eigenvalue of any pivot, with each input scaled so that
    |R| + |B' P B| has a unit diagonal. A recursion that fails counts up to that step.
    """
    n, m, count = game.n, game.m, len(game.sizes)
    is_own = game.owner == np.arange(count)[:, None]
    T = np.tile(np.eye(n + m), (len(gains), count, 1, 1))  # from [x; own v] to [x; v]
    T[..., n:, :n] = -gains[:, None] * ~is_own[..., None]
    T[..., n:, n:] *= is_own[..., None]
    W = T.mT @ model.hessians[:-1] @ T
    W[..., n:, n:] += np.eye(m) * ~is_own[..., None]
    F = np.sqrt(model.discount) * model.dynamics[:, None] @ T
    P = model.hessians[-1, :, :n, :n]
    pivots = np.empty((len(gains), count, m, m))
    for k in reversed(range(len(gains))):
        Q = W[k] + F[k].mT @ P @ F[k]
        pivots[k] = Q[:, n:, n:]
        try:
            P = Q[:, :n, :n] - Q[:, :n, n:] @ np.linalg.solve(pivots[k], Q[:, n:, :n])
        except np.linalg.LinAlgError:
            P = Q[:, :n, :n] - Q[:, :n, n:] @ np.linalg.pinv(pivots[k]) @ Q[:, n:, :n]
        P = (P + P.mT) / 2
    direct = W[..., n:, n:]
    sizes = np.sqrt(np.diagonal(np.abs(direct) + np.abs(pivots - direct), axis1=-2, axis2=-1))
    sizes = np.where(sizes > 0, sizes, 1.0)
    least = np.linalg.eigvalsh(np.nan_to_num(pivots / sizes[..., None] / sizes[..., None, :]))[::-1, :, 0]
    has_failed = np.cumsum(least <= 0, axis=0) - (least <= 0) > 0
    return np.asarray(np.where(has_failed, np.inf, least).min(axis=0))


def values(model: LQApproximation, gains: Array) -> Array:
    """Return P, (H + 1, objectives, n, n), where x' P x is each cost to second order under -gains x."""
    steps, _, n = gains.shape
    T = np.concatenate((np.broadcast_to(np.eye(n), (steps, n, n)), -gains), axis=1)
    closed = np.sqrt(model.discount) * model.dynamics @ T
    P = np.concatenate((T.mT[:, None] @ model.hessians[:-1] @ T[:, None], model.hessians[-1:, :, :n, :n])) / 2
    for k in reversed(range(steps)):
        P[k] += closed[k].T @ P[k + 1] @ closed[k]
    return np.asarray((P + P.mT) / 2)
