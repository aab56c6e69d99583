"""The certificate of an open-loop equilibrium: each objective's optimality conditions, written out afresh.

With the others' inputs fixed as signals, objective i has a costate l_i, and needs

    continuous   l_i' + A' l_i + Q_i x + N_i v = 0        W_i[v_i, x] x + W_i[v_i, v] v + B_i' l_i = 0
    discrete     A' l_i[k+1] - l_i + Q_i x + N_i v = 0    the same, with l_i[k+1]

If its own problem is convex, these make its inputs a best response. P must also obey the value equation
of `checks.py`. The residual is the larger of the two equations' residuals.
"""

import numpy as np

from diffgame_cli.concepts import feedback
from diffgame_cli.concepts.answers import StationaryAnswer
from diffgame_cli.concepts.checks import (
    CANCELLED,
    NotConvexError,
    check_boundary,
    evaluate,
    gain_from_reply,
    require,
    require_paid,
    value_equation,
)
from diffgame_cli.concepts.horizon import HorizonAnswer, Recording
from diffgame_cli.concepts.problem import ROUGH, Problem
from diffgame_cli.concepts.solution import Certificate, Solution
from diffgame_cli.errors import SolveError
from diffgame_cli.linalg import Array, norms
from diffgame_cli.linalg.tolerances import TINY
from diffgame_cli.model import Game
from diffgame_cli.model.variants import alone, projected

_SEMIDEFINITE = 1e-12  # an eigenvalue this far below zero, beside its weight, is rounding error


def require_convex(game: Game) -> None:
    """With indefinite weights, an objective's problem is convex if its own Riccati equation is solvable."""
    if game.varying is None and is_semidefinite(game.W) and is_semidefinite(game.terminal):
        return
    times = np.arange(game.horizon or 0) * (game.dt or 1.0) if game.varying else [0.0]
    for index, name in enumerate(game.names.objectives):
        own = alone(game, index)
        if is_semidefinite(own.terminal) and all(is_semidefinite(own.at(time).W) for time in times):
            continue
        try:
            feedback.equilibrium(Problem(own, ROUGH))
        except SolveError:
            raise NotConvexError(name) from None


def is_semidefinite(weights: Array) -> bool:
    lowest = np.linalg.eigvalsh(weights)[:, 0]
    return bool((lowest >= -_SEMIDEFINITE * np.abs(weights).max(axis=(1, 2))).all())


def input_regret(game: Game, states: Array, inputs: Array, costates: Array, time: float | None) -> Array:
    """For each input, what its owner gains per unit time by meeting its first-order condition.

    The arguments are maps from one state: (..., n, n), (..., m, n) and (..., objectives, n, n).
    """
    n = game.n
    rows = game.own_rows
    reach = (game.B.T @ costates)[..., game.owner, np.arange(game.m), :]
    slope = rows[:, :n] @ states + rows[:, n:] @ inputs + reach
    return gain_from_reply(game, slope, rows[:, n:], time=time)


class _Conditions:
    """Sums the conditions' defects over steps at which v = -K x and l_i = L_i x."""

    def __init__(self, game: Game) -> None:
        self.game = game
        self.identity = np.eye(game.n)
        self.defect = np.zeros(len(game.sizes))
        self.size = np.zeros(len(game.sizes))
        self.regret = np.zeros(game.m)

    def add(self, game: Game, K: Array, L: Array, later: Array, time: float | None) -> None:
        """`later` is L one step on, or L itself in a stationary game."""
        n = game.n
        moved = later @ (game.A - game.B @ K)  # l[k+1], or l' in continuous time
        acting = moved if game.discrete else L
        terms = np.empty((4, *L.shape))
        terms[0] = -L if game.discrete else moved
        terms[1] = game.A.T @ acting
        terms[2] = game.W[:, :n, :n]
        terms[3] = game.W[:, :n, n:] @ -K
        self.defect += norms(terms.sum(axis=0))
        self.size += norms(terms).sum(axis=0)
        self.regret += input_regret(game, self.identity, -K, acting, time)

    def finish(self, P: Array, value_residuals: Array, tolerance: float) -> Certificate:
        residuals = np.maximum(self.defect / (self.size + TINY), value_residuals)
        floor = CANCELLED * norms(self.game.W[:, : self.game.n, self.game.n :])
        gaps = self.game.sum_by_owner(self.regret) / (norms(P) + floor + TINY)
        certificate = Certificate(residuals, gaps)
        require(self.game, certificate, tolerance)
        return certificate


def certify_stationary(problem: Problem, answer: StationaryAnswer) -> Solution:
    assert answer.costates is not None
    game = problem.balanced
    tolerance = problem.options.tolerance
    K = problem.units.scale_gains(answer.K)
    P = problem.units.scale_values(answer.P)
    if answer.boundary is None:
        core_P = P
        found = evaluate(game, K, P, None)
        value_residuals = found.residuals
    else:
        basis = answer.boundary.core
        core_P = basis.T @ P @ basis
        found = evaluate(projected(game, basis), K @ basis, core_P, None)
        value_residuals, _ = check_boundary(problem, K, P, answer.boundary)
    conditions = _Conditions(game)
    conditions.add(game, K, answer.costates, answer.costates, None)
    certificate = conditions.finish(P, value_residuals, tolerance)
    floor = CANCELLED * norms(game.W[:, : game.n, game.n :] @ K) * norms(found.gramian)
    require_paid(core_P, found.paid, tolerance, floor)
    poles = None if answer.boundary or problem.game.decay else found.poles
    return answer.solution(problem, certificate, marginal=answer.boundary is not None, known_poles=poles)


def certify_discrete(problem: Problem, answer: HorizonAnswer) -> Solution:
    """Both the costates and the values start from the terminal weights."""
    game = problem.balanced
    conditions = _Conditions(game)
    recording = Recording(problem)
    later_L = game.terminal
    later_P = game.terminal
    defect = np.zeros(len(game.sizes))
    size = np.zeros(len(game.sizes))
    for piece in answer.pieces:
        assert piece.costates is not None
        now = game.at(piece.start)
        K = problem.units.scale_gains(piece.gains[0])
        P = problem.units.scale_values(piece.values[0])
        conditions.add(now, K, piece.costates, later_L, piece.start)
        error, terms_size = value_equation(now, K, P, later_P, None)
        defect += norms(error)
        size += terms_size
        recording.add(piece)
        later_L = piece.costates
        later_P = P
    certificate = conditions.finish(later_P, defect / (size + TINY), problem.options.tolerance)
    return recording.solution(answer, certificate)
