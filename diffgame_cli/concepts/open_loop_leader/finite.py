"""A finite horizon: the Riccati equation of `saddle.py`, whose costates are S s.

Discrete time takes the usual recursion, and continuous time exact steps of the Hamiltonian system.
"""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from diffgame_cli.concepts.budget import Budget, UndecidedError
from diffgame_cli.concepts.open_loop.conditions import pencil
from diffgame_cli.concepts.open_loop_leader.answer import DEGREE, LeaderAnswer, Stage
from diffgame_cli.concepts.open_loop_leader.saddle import (
    felt_bases,
    own_costates,
    saddle_game,
    separate_bases,
)
from diffgame_cli.concepts.problem import Problem
from diffgame_cli.concepts.recursion import backward_recursion, require_bounded
from diffgame_cli.errors import SolveError
from diffgame_cli.linalg import Array, symmetric, weighted_sums
from diffgame_cli.linalg.exponentials import exponential
from diffgame_cli.linalg.interpolation import lobatto_nodes, quadrature_weights, to_coefficients
from diffgame_cli.model import Game

SINGULAR = 1e13  # a condition number that leaves too few digits
_NORM_PER_STEP = 1.5  # then the motion is a polynomial to rounding, and no growing mode swamps the others
_STEPS_PER_ITERATION = 50  # a horizon may take this many steps for each of solver.max_iterations


def solve_finite(problem: Problem, leader: int) -> LeaderAnswer:
    game = problem.balanced
    bases = felt_bases(game, separate_bases(game, leader))
    saddle = saddle_game(game, leader, bases)
    if game.varying:
        saddle = replace(saddle, varying=lambda time: saddle_game(game.at(time), leader, bases))
    budget = Budget(problem.options)
    stages = _steps(saddle, budget) if game.discrete else _intervals(saddle, problem.game.decay, budget)
    return LeaderAnswer(
        bases, (replace(one, costates=own_costates(one.costates, leader, bases)) for one in stages)
    )


def _solved(matrix: Array, right: Array, time: float) -> Array:
    """matrix^-1 right, for a matrix that is singular where the plan is not determined."""
    rows = np.abs(matrix).max(axis=1, keepdims=True)
    if not (rows.all() and np.linalg.cond(matrix / np.sqrt(rows * rows.T)) < SINGULAR):
        raise SolveError(
            "the leader's plan, or the followers' best response to it, does not exist or is not unique "
            f"from t = {time:.6g} on: the optimality conditions are singular. Change the horizon a little, "
            "or raise each objective's R"
        )
    return np.linalg.solve(matrix, right)


def stage_gain(saddle: Game, values: Array, time: float) -> Array:
    """K = R^-1 (N' + B' S), or (R + B' S B)^-1 (N' + B' S A) with the next step's S."""
    S, rows = values[0], saddle.W[0, saddle.n :]
    if saddle.discrete:
        rows = rows + saddle.B.T @ S @ np.hstack((saddle.A, saddle.B))
        return _solved(rows[:, saddle.n :], rows[:, : saddle.n], time)
    return _solved(rows[:, saddle.n :], rows[:, : saddle.n] + saddle.B.T @ S, time)


def _steps(saddle: Game, budget: Budget) -> Iterator[Stage]:
    """The first of the values is S."""
    steps = int(saddle.horizon or 0)
    for time, _, K, closed, values in backward_recursion(saddle, stage_gain, saddle.terminal, steps, budget):
        yield Stage(time, saddle.dt or 1.0, np.eye(saddle.n)[None], -K[None], values[:1], closed, values[1:])


def _intervals(saddle: Game, decay: float, budget: Budget) -> Iterator[Stage]:
    """With the inputs eliminated, y = [s; costates] obeys y' = system y. A step takes [I; S] back."""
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
        onward = _solved(from_stop[0, :size], np.eye(size), start)
        y = from_stop @ onward  # and now from s(start)
        both = np.concatenate((y[:, :size], to_inputs @ y), axis=1)[:, None]
        running = weighted_sums(span * quadrature_weights(DEGREE), both.mT @ saddle.W[1:] @ both)
        values = symmetric(onward.T @ values @ onward + running)
        S = symmetric(y[0, size:])
        require_bounded(values, start)
        series = weighted_sums(to_coefficients(DEGREE), y)
        yield Stage(start, span, series[:, :size], to_inputs @ series, series[:, size:], onward, values)
