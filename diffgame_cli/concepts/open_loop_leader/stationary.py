"""An infinite horizon: the decaying solutions of the optimality conditions of `saddle.py`."""

from dataclasses import replace

import numpy as np
from scipy.linalg import schur

from diffgame_cli.concepts.budget import UndecidedError
from diffgame_cli.concepts.open_loop.conditions import pencil
from diffgame_cli.concepts.open_loop.stationary import policy_costs, stable_first
from diffgame_cli.concepts.open_loop_leader.answer import LeaderAnswer, Stage
from diffgame_cli.concepts.open_loop_leader.finite import SINGULAR, stage_gain
from diffgame_cli.concepts.open_loop_leader.saddle import (
    excited,
    felt_bases,
    own_costates,
    saddle_game,
    separate_bases,
)
from diffgame_cli.concepts.problem import Problem
from diffgame_cli.concepts.reduction import Reduction
from diffgame_cli.errors import SolveError
from diffgame_cli.linalg import Array, block_diagonal
from diffgame_cli.linalg.subspaces import complement
from diffgame_cli.model import Game

_INDEPENDENT = 1e-8  # the least singular value at which the states of stable modes differ

_SEVERAL_REPLIES = (
    "the followers' best response is not unique: they can share the work of stabilising the plant in many "
    "ways. The plan counts on one of them. A finite horizon has no such choice"
)


def solve_stationary(problem: Problem, leader: int) -> LeaderAnswer:
    game = problem.balanced
    _require_no_lasting_modes(problem)
    separate = separate_bases(game, leader)
    felt = felt_bases(game, separate)
    whole = saddle_game(game, leader, felt)
    kept = excited(game, leader, whole)
    bases = {index: basis @ kept for index, basis in felt.items()}
    saddle = saddle_game(game, leader, bases)
    K = _stationary_gain(saddle)
    onward = saddle.A - saddle.B @ K
    to_whole = block_diagonal(np.eye(game.n), kept)
    costates = to_whole @ policy_costs(saddle, K)[0]
    if len(to_whole) > saddle.n:
        # The costates of the rest of mu move neither the plant nor the leader's cost. They only shift the
        # work among the followers, whose conditions then give their shares.
        rest = complement(to_whole)
        acting = costates @ onward if game.discrete else costates
        source = rest.T @ (whole.A.T @ acting + whole.W[0, : whole.n] @ np.vstack((to_whole, -K)))
        extra = rest @ _costates_along(onward, rest.T @ whole.A @ rest, source, game.discrete)
        costates = costates + extra
        theirs = game.owner != leader
        slopes = whole.B[:, game.m :].T @ (extra @ onward if game.discrete else extra)
        K[: game.m][theirs] += np.linalg.solve(game.own_rows[theirs, game.n :][:, theirs], slopes)
    own = own_costates(costates[None], leader, felt)
    stage = Stage(0.0, 0.0, np.eye(saddle.n)[None], -K[None], own, onward, policy_costs(saddle, K)[1:])
    is_unique = len(separate) == 1 or not _has_several_replies(
        game, leader, saddle_game(game, leader, separate)
    )
    return LeaderAnswer(bases, [stage], () if is_unique else (_SEVERAL_REPLIES,))


def _costates_along(onward: Array, A: Array, source: Array, discrete: bool) -> Array:
    """Solve L G + A' L + source = 0, or A' L G - L + source = 0, by columns in the Schur basis of G."""
    T, U = schur(onward, output="complex")
    right = -source @ U
    identity = np.eye(len(A))
    L = np.zeros_like(right)
    for k in range(len(T)):
        known = L[:, :k] @ T[:k, k]
        if discrete:
            L[:, k] = np.linalg.solve(T[k, k] * A.T - identity, right[:, k] - A.T @ known)
        else:
            L[:, k] = np.linalg.solve(A.T + T[k, k] * identity, right[:, k] - known)
    return np.asarray((L @ U.conj().T).real)


def _require_no_lasting_modes(problem: Problem) -> None:
    reduction = Reduction(problem.balanced, problem.game.decay)
    if not reduction.is_whole:
        raise SolveError(
            f"{reduction.warnings[-1]}. For an open-loop leader, weigh or remove that mode, discount the "
            "cost, or use a finite horizon"
        )


def _stable_modes(E: Array, F: Array, saddle: Game) -> Array:
    """An orthonormal basis of the decaying solutions of E y' = F y, by the ordered QZ decomposition."""
    try:
        _, _, Z, count = stable_first(saddle, E, F, float(np.linalg.norm(saddle.A, 1)))
    except ValueError:
        raise UndecidedError(
            "the leader's conditions are too ill-conditioned to solve. Rescale the weights"
        ) from None
    return Z[:, :count]


def _stationary_gain(saddle: Game) -> Array:
    size = saddle.n
    modes = _stable_modes(*pencil(replace(saddle, W=saddle.W[:1])), saddle)
    if modes.shape[1] != size or np.linalg.cond(modes[:size]) > SINGULAR:
        raise SolveError(
            "no plan of the leader is best among those that bring every initial state to rest: the "
            "decaying solutions of its optimality conditions miss some states. Its cost may have no lower "
            "bound, or it cannot control a non-decaying mode that the followers leave alone. Weigh every "
            "such mode in each objective, make negative weights smaller, discount the cost, or use a "
            "finite horizon"
        )
    K = -np.linalg.solve(modes[:size].T, modes[2 * size :].T).T
    # A step of Newton's method removes rounding errors.
    return stage_gain(saddle, policy_costs(saddle, K), 0.0)


def _has_several_replies(game: Game, leader: int, saddle: Game) -> bool:
    """Whether the followers' conditions have a decaying solution from x = 0 while the leader does nothing."""
    n, size = game.n, saddle.n
    E, F = pencil(replace(saddle, W=saddle.W[:1]))
    motion = np.r_[:n, size + n : 2 * size]  # x and the followers' costates
    their_inputs = 2 * size + np.flatnonzero(game.owner != leader)
    their_conditions = np.arange(2 * size + game.m, len(F))
    kept = np.ix_(np.r_[motion, their_conditions], np.r_[motion, their_inputs])
    modes = _stable_modes(E[kept], F[kept], saddle)
    return bool(modes.size and np.linalg.matrix_rank(modes[:n], _INDEPENDENT) < modes.shape[1])
