"""From certified segments to the plan as it is played: in the user's units, and with a holding gain.

Replayed as a bare signal, a plan for an unstable plant would drift off by rounding alone. So a run adds
feedback on the departure from the planned state. That is zero on the model, and no part of the equilibrium.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from diffgame_cli.concepts.feedback.equations import Equations
from diffgame_cli.concepts.open_loop_leader.answer import DEGREE
from diffgame_cli.concepts.problem import Problem
from diffgame_cli.concepts.recursion import earlier_values, require_bounded
from diffgame_cli.concepts.solution import Commitment
from diffgame_cli.errors import SolveError
from diffgame_cli.linalg import Array, symmetric, weighted_sums
from diffgame_cli.linalg.chebyshev import at_start, value_table
from diffgame_cli.linalg.interpolation import lobatto_nodes, to_coefficients
from diffgame_cli.linalg.riccati import lqr_value
from diffgame_cli.linalg.schedule import Schedule
from diffgame_cli.linalg.subspaces import controllable
from diffgame_cli.model import Game
from diffgame_cli.model.variants import projected

_LEAST_WEIGHT = 1e-6  # of the largest: the holding gain must see every mode, and pay for every input


def commitment_of(
    problem: Problem, segments: Sequence[tuple[float, Array, Array]], first: Array
) -> Commitment:
    """Build the plan from each segment's start, series of [x; v] and transition, and the first generator."""
    game, units = problem.game, problem.units
    size = len(first)
    rows = np.concatenate((units.states, units.inputs))[:, None]
    scales = np.append(units.states, np.ones(size - game.n))
    # The segments have the discount absorbed in the plant, and here it is taken out again.
    generator = first * math.exp(game.decay / 2) if game.discrete else first + game.decay / 2 * np.eye(size)
    path = None if game.horizon is None else _path(game, segments).mapped(lambda z: rows * z / units.states)
    readout = rows * at_start(segments[0][1]) / scales
    return Commitment(scales[:, None] * generator / scales, readout, _holding(problem), game.dt, path)


def _path(game: Game, segments: Sequence[tuple[float, Array, Array]]) -> Schedule:
    """Run the segments forward from s = [x(0); 0]. They are of equal length."""
    duration = game.duration or 0.0
    decay = game.decay * (game.horizon or 0.0) / len(segments)  # over one segment
    undiscount = np.ones((1, 1))
    if not game.discrete:
        nodes = lobatto_nodes(DEGREE)
        undiscount = to_coefficients(DEGREE) * np.exp(decay * nodes / 2) @ value_table(nodes, DEGREE + 1)
    state = np.eye(len(segments[0][2]), game.n)
    pieces = []
    for start, series, transition in segments:
        pieces.append(weighted_sums(undiscount, series @ state))
        state = math.exp(decay / 2) * transition @ state
        require_bounded(state, start)
    return Schedule(np.array([*(segment[0] for segment in segments), duration]), np.array(pieces))


def _holding(problem: Problem) -> Schedule:
    """Return the undiscounted LQR gain for the summed costs, on the states that inputs can move."""
    units = problem.units
    game = units.scale(problem.game)
    if game.varying:
        return _changing_gains(game, units.costs).mapped(units.gains)
    basis = controllable(game.A, game.B)
    K = np.zeros((game.m, game.n))
    if basis.size:
        team = _holding_game(projected(game, basis), units.costs)
        team = replace(team, W=team.W / np.abs(team.W).max())  # which changes no gain
        P = lqr_value(team.A, team.B, team.W[0], game.discrete)
        if P is None:
            raise SolveError(
                "no gain was found to hold the plant on the leader's plan: a mode that does not decay is "
                "barely controllable. Check A and B, or add an input"
            )
        K = Equations(team).gains(P[None]) @ basis.T
    return Schedule(np.array([0.0, 1.0]), units.gains(K)[None, None])


def _changing_gains(game: Game, costs: Array) -> Schedule:
    """Return the holding gains for discrete matrices that change with time, by the Riccati recursion."""
    edges = np.arange((game.horizon or 0) + 1) * (game.dt or 1.0)
    P = np.zeros((1, game.n, game.n))
    gains = []
    for time in edges[-2::-1].tolist():
        now = _holding_game(game.at(time), costs)
        K = Equations(now).gains(P)
        P = earlier_values(now, K, now.A - now.B @ K, P)
        gains.append(K[None])
    return Schedule(edges, np.array(gains[::-1]))


def _holding_game(game: Game, costs: Array) -> Game:
    """Return the game of one objective that pays the summed weights, with each eigenvalue made positive."""
    values, vectors = np.linalg.eigh(weighted_sums(costs, game.W))
    sizes = np.abs(values)
    W = symmetric(vectors * np.maximum(sizes, _LEAST_WEIGHT * (sizes.max() or 1.0)) @ vectors.T)
    return replace(game, sizes=(game.m,), W=W[None])
