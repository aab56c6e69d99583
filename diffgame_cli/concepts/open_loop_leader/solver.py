"""The stationary point of the leader's problem of `saddle.py`, whose costates are S s.

A finite horizon solves its Riccati equation: by the usual recursion in discrete time, and by exact steps of
the Hamiltonian system in continuous time. An infinite one takes the decaying solutions of its conditions.
"""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy.linalg import schur

from diffgame_cli.concepts.budget import Budget, UndecidedError
from diffgame_cli.concepts.open_loop.conditions import pencil
from diffgame_cli.concepts.open_loop.stationary import policy_costs, solve_costates, stable_first
from diffgame_cli.concepts.open_loop_leader.answer import DEGREE, LeaderAnswer, PlanSegment
from diffgame_cli.concepts.open_loop_leader.saddle import (
    excited,
    observable_bases,
    own_costates,
    saddle_game,
    separate_bases,
)
from diffgame_cli.concepts.problem import Problem
from diffgame_cli.concepts.recursion import backward_recursion, require_bounded
from diffgame_cli.concepts.reduction import Reduction
from diffgame_cli.errors import SolveError
from diffgame_cli.linalg import Array, block_diagonal, symmetric, weighted_sums
from diffgame_cli.linalg.exponentials import exponential
from diffgame_cli.linalg.interpolation import lobatto_nodes, quadrature_weights, to_coefficients
from diffgame_cli.linalg.subspaces import complement
from diffgame_cli.model import Game

_SINGULAR = 1e13  # a condition number that leaves too few digits
_NORM_PER_STEP = 1.5  # then the motion is a polynomial to rounding, and no growing mode swamps the others
_STEPS_PER_ITERATION = 50  # a horizon may take this many steps for each of solver.max_iterations

_INDEPENDENT = 1e-8  # the least singular value at which the states of stable modes differ

_SEVERAL_REPLIES = (
    "the followers' best response is not unique: they can share the work of stabilising the plant in many "
    "ways. The plan counts on one of them. A finite horizon has no such choice"
)


def solve_finite(problem: Problem, leader: int) -> LeaderAnswer:
    game = problem.balanced
    bases = observable_bases(game, separate_bases(game, leader))
    saddle = saddle_game(game, leader, bases)
    if game.varying:
        saddle = replace(saddle, varying=lambda time: saddle_game(game.at(time), leader, bases))
    budget = Budget(problem.options)
    segments = _steps(saddle, budget) if game.discrete else _intervals(saddle, problem.game.decay, budget)
    return LeaderAnswer(
        bases, (replace(one, costates=own_costates(one.costates, leader, bases)) for one in segments)
    )


def _solved(matrix: Array, right: Array, time: float) -> Array:
    """Return matrix^-1 right, for a matrix that is singular where the plan is not determined."""
    rows = np.abs(matrix).max(axis=1, keepdims=True)
    if not (rows.all() and np.linalg.cond(matrix / np.sqrt(rows * rows.T)) < _SINGULAR):
        raise SolveError(
            "the leader's plan, or the followers' best response to it, does not exist or is not unique "
            f"from t = {time:.6g} on: the optimality conditions are singular. Change the horizon a little, "
            "or raise each objective's R"
        )
    return np.linalg.solve(matrix, right)


def _stage_gain(saddle: Game, values: Array, time: float) -> Array:
    """Return K = R^-1 (N' + B' S), or (R + B' S B)^-1 (N' + B' S A) with the next step's S = values[0]."""
    S, rows = values[0], saddle.W[0, saddle.n :]
    if saddle.discrete:
        rows = rows + saddle.B.T @ S @ np.hstack((saddle.A, saddle.B))
        return _solved(rows[:, saddle.n :], rows[:, : saddle.n], time)
    return _solved(rows[:, saddle.n :], rows[:, : saddle.n] + saddle.B.T @ S, time)


def _steps(saddle: Game, budget: Budget) -> Iterator[PlanSegment]:
    """Yield the discrete steps, from the horizon back. The first of the values is S."""
    steps = int(saddle.horizon or 0)
    for time, _, K, closed, values in backward_recursion(saddle, _stage_gain, saddle.terminal, steps, budget):
        yield PlanSegment(
            time, saddle.dt or 1.0, np.eye(saddle.n)[None], -K[None], values[:1], closed, values[1:]
        )


def _intervals(saddle: Game, decay: float, budget: Budget) -> Iterator[PlanSegment]:
    """Yield exact steps that take [I; S] back. Without its inputs, y = [s; costates] obeys y' = system y."""
    size, inputs = saddle.B.shape
    horizon = saddle.horizon or 0.0
    _, F = pencil(replace(saddle, W=saddle.W[:1]))
    to_inputs = -_solved(F[-inputs:, -inputs:], F[-inputs:, :-inputs], 0.0)
    system = F[:-inputs, :-inputs] + F[:-inputs, -inputs:] @ to_inputs
    steps = max(1, math.ceil(horizon * (np.linalg.norm(system, 2) + decay / 2) / _NORM_PER_STEP))
    if steps > _STEPS_PER_ITERATION * budget.limit:
        raise UndecidedError(
            f"this horizon needs {steps:,} open-loop steps. Raise solver.max_iterations, or shorten it"
        )
    span = horizon / steps
    back = exponential(system * (span * (lobatto_nodes(DEGREE) - 1))[:, None, None])
    S = saddle.terminal[0]
    values = saddle.terminal[1:]
    for step in reversed(range(steps)):
        budget.spend("stepping backward", 1 - step / steps)
        start = step * span
        from_stop = back @ np.vstack((np.eye(size), S))  # y at the nodes, as maps from s(stop)
        transition = _solved(from_stop[0, :size], np.eye(size), start)
        y = from_stop @ transition  # and now from s(start)
        both = np.concatenate((y[:, :size], to_inputs @ y), axis=1)[:, None]
        running = weighted_sums(span * quadrature_weights(DEGREE), both.mT @ saddle.W[1:] @ both)
        values = symmetric(transition.T @ values @ transition + running)
        S = symmetric(y[0, size:])
        require_bounded(values, start)
        series = weighted_sums(to_coefficients(DEGREE), y)
        yield PlanSegment(
            start, span, series[:, :size], to_inputs @ series, series[:, size:], transition, values
        )


def solve_stationary(problem: Problem, leader: int) -> LeaderAnswer:
    game = problem.balanced
    reduction = Reduction(game, problem.game.decay)
    if not reduction.is_whole:
        raise SolveError(
            f"{reduction.warnings[-1]}. For an open-loop leader, weigh or remove that mode, discount the "
            "cost, or use a finite horizon"
        )
    separate = separate_bases(game, leader)
    observable = observable_bases(game, separate)
    whole = saddle_game(game, leader, observable)
    kept = excited(game, leader, whole)
    bases = {index: basis @ kept for index, basis in observable.items()}
    saddle = saddle_game(game, leader, bases)
    K = _stationary_gain(saddle)
    transition = saddle.A - saddle.B @ K
    to_whole = block_diagonal(np.eye(game.n), kept)
    costates = to_whole @ policy_costs(saddle, K)[0]
    if len(to_whole) > saddle.n:
        # The costates of the rest of mu move neither the plant nor the leader's cost. They only shift the
        # work among the followers, whose conditions then give their shares.
        rest = complement(to_whole)
        acting = costates @ transition if game.discrete else costates
        source = rest.T @ (whole.A.T @ acting + whole.W[0, : whole.n] @ np.vstack((to_whole, -K)))
        extra = rest @ solve_costates(
            schur(transition, output="complex"), rest.T @ whole.A @ rest, source, game.discrete
        )
        costates = costates + extra
        theirs = game.owner != leader
        slopes = whole.B[:, game.m :].T @ (extra @ transition if game.discrete else extra)
        K[: game.m][theirs] += np.linalg.solve(game.own_rows[theirs, game.n :][:, theirs], slopes)
    own = own_costates(costates[None], leader, observable)
    segment = PlanSegment(
        0.0, 0.0, np.eye(saddle.n)[None], -K[None], own, transition, policy_costs(saddle, K)[1:]
    )
    is_unique = len(separate) == 1 or not _has_several_replies(
        game, leader, saddle_game(game, leader, separate)
    )
    return LeaderAnswer(bases, [segment], () if is_unique else (_SEVERAL_REPLIES,))


def _stable_modes(E: Array, F: Array, saddle: Game) -> Array:
    """Return an orthonormal basis of the decaying solutions of E y' = F y, by ordered QZ."""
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
    if modes.shape[1] != size or np.linalg.cond(modes[:size]) > _SINGULAR:
        raise SolveError(
            "no plan of the leader is best among those that bring every initial state to rest: the "
            "decaying solutions of its optimality conditions miss some states. Its cost may have no lower "
            "bound, or it cannot control a non-decaying mode that the followers leave alone. Weigh every "
            "such mode in each objective, make negative weights smaller, discount the cost, or use a "
            "finite horizon"
        )
    K = -np.linalg.solve(modes[:size].T, modes[2 * size :].T).T
    # A step of Newton's method removes rounding errors.
    return _stage_gain(saddle, policy_costs(saddle, K), 0.0)


def _has_several_replies(game: Game, leader: int, saddle: Game) -> bool:
    """Return whether the followers' conditions have a decaying solution from x = 0 with the leader idle."""
    n, size = game.n, saddle.n
    E, F = pencil(replace(saddle, W=saddle.W[:1]))
    motion = np.r_[:n, size + n : 2 * size]  # x and the followers' costates
    their_inputs = 2 * size + np.flatnonzero(game.owner != leader)
    their_conditions = np.arange(2 * size + game.m, len(F))
    kept = np.ix_(np.r_[motion, their_conditions], np.r_[motion, their_inputs])
    modes = _stable_modes(E[kept], F[kept], saddle)
    return bool(modes.size and np.linalg.matrix_rank(modes[:n], _INDEPENDENT) < modes.shape[1])
