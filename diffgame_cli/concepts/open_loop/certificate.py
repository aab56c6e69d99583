"""The certificate of an open-loop equilibrium: each objective's optimality conditions, written out afresh.

With the others' inputs fixed as signals, objective i has a costate l_i, and needs

    continuous   l_i' + A' l_i + Q_i x + N_i v = 0        W_i[v_i, x] x + W_i[v_i, v] v + B_i' l_i = 0
    discrete     A' l_i[k+1] - l_i + Q_i x + N_i v = 0    the same, with l_i[k+1]

If its own problem is convex, these make its inputs a best response. P must also obey the value equation
of `checks.py`. The residual is the larger of the two equations' residuals.
"""

from dataclasses import replace

import numpy as np

from diffgame_cli.concepts import feedback
from diffgame_cli.concepts.answers import StationaryAnswer
from diffgame_cli.concepts.checks import (
    CANCELLED,
    CertificateError,
    NotConvexError,
    best_response_savings,
    check_boundary,
    checked_certificate,
    evaluate,
    require_close,
    require_true_values,
    value_equation,
)
from diffgame_cli.concepts.horizon import HorizonAnswer, Recording, SchedulePiece
from diffgame_cli.concepts.problem import ROUGH, Problem
from diffgame_cli.concepts.solution import Certificate, OpenLoopSolution, Solution
from diffgame_cli.errors import SolveError
from diffgame_cli.linalg import Array, norms, radau, weighted_sums
from diffgame_cli.linalg.chebyshev import integral_table, value_table
from diffgame_cli.linalg.radau import TERMS
from diffgame_cli.linalg.schedule import Schedule
from diffgame_cli.linalg.tolerances import TINY
from diffgame_cli.model import Game
from diffgame_cli.model.variants import alone, projected

_SEMIDEFINITE = 1e-12  # an eigenvalue this far below zero, relative to its weight, is rounding error

# A piece is read at its start, at the Gauss points, and at its stop.
_POINTS = np.r_[0.0, radau.GAUSS_POINTS, 1.0]
_VALUES = value_table(_POINTS, TERMS)
_WEIGHTS = np.r_[0.0, radau.GAUSS_WEIGHTS, 0.0]
# From a function's values at those points to its integral from each of them to the stop.
_INTEGRALS = integral_table(_POINTS, TERMS) @ np.linalg.inv(_VALUES)
_TO_STOP = _INTEGRALS[-1] - _INTEGRALS


def require_convex(game: Game) -> None:
    """Refuse indefinite weights for which an objective's own Riccati equation has no solution."""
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
    """Return, for each input, what its owner gains per unit time by meeting its first-order condition.

    The arguments are maps from one state: (..., n, n), (..., m, n) and (..., objectives, n, n).
    """
    n = game.n
    rows = game.own_rows
    BL = (game.B.T @ costates)[..., game.owner, np.arange(game.m), :]
    slope = rows[:, :n] @ states + rows[:, n:] @ inputs + BL
    return best_response_savings(game, slope, rows[:, n:], time=time)


class _CostateCheck:
    """The conditions' defects, summed over steps at which v = -K x and l_i = L_i x."""

    def __init__(self, game: Game) -> None:
        self.game = game
        self.identity = np.eye(game.n)
        self.defect = np.zeros(len(game.sizes))
        self.size = np.zeros(len(game.sizes))
        self.regret = np.zeros(game.m)

    def add(self, game: Game, K: Array, L: Array, later: Array, time: float | None) -> None:
        """Add one step. `later` is L one step on, or L itself in a stationary game."""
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
        return checked_certificate(self.game, residuals, gaps, tolerance)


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
    conditions = _CostateCheck(game)
    conditions.add(game, K, answer.costates, answer.costates, None)
    certificate = conditions.finish(P, value_residuals, tolerance)
    floor = CANCELLED * norms(game.W[:, : game.n, game.n :] @ K) * norms(found.gramian)
    require_true_values(core_P, found.true_values, tolerance, floor)
    poles = None if answer.boundary or problem.game.decay else found.poles
    return answer.solution(problem, certificate, marginal=answer.boundary is not None, known_poles=poles)


def certify_discrete(problem: Problem, answer: HorizonAnswer) -> Solution:
    """Certify a finite horizon in discrete time. Costates and values start from the terminal weights."""
    game = problem.balanced
    conditions = _CostateCheck(game)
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


def certify_continuous(problem: Problem, answer: HorizonAnswer) -> Solution:
    """Certify a finite horizon in continuous time.

    K(t) and P(t) may have poles, but the motion never does. So each piece's witness, the maps X(t), V(t) and
    L_i(t) from x(start) to the states, inputs and costates, is held to the optimality conditions:

        X(start) = I        X' = A X + B V        L_i' = -A' L_i - Q_i X - N_i V        the inputs' condition

    with L_i continuous, and equal to Qf_i X at the horizon. What is reported is then held to that motion:

        K(t) X(t) = -V(t)        X(t)' P_i(t) X(t) = the cost from t on        plan(t) = V(t) x(start) / x(0)

    In a piece that holds a pole, K and P can be checked only at its start.
    """
    check = _ContinuousCheck(problem)
    recording = Recording(problem)
    plan = None
    for piece in answer.pieces:
        check.add(piece)
        recording.add(piece)
        plan = piece.plan
    solution = recording.solution(answer, check.finish())
    if plan is not None:
        check.require_plan(plan, recording.edges[::-1])
    if check.pole is None:
        return solution
    if plan is None:
        raise CertificateError("the equilibrium has no feedback form, and no plan to play in its place")
    warning = (
        f"the equilibrium has no feedback form: K(t) has a pole near t = {check.pole:.4g}. It is applied as "
        "an open-loop input signal"
    )
    return OpenLoopSolution(**vars(replace(solution, warnings=(warning,))), plan=plan)


class _ContinuousCheck:
    def __init__(self, problem: Problem) -> None:
        game = problem.balanced
        self.game = game
        self.units = problem.units
        self.decay = problem.game.decay
        self.tolerance = problem.options.tolerance
        self.identity = np.eye(game.n)
        self.later_L = game.terminal
        self.later_P = game.terminal
        self.pole: float | None = None
        self.steps: list[tuple[Array, Array]] = []  # the witness's inputs and transitions, for the plan
        # Summed defects and sizes: of the states, and for each objective of its costates and its values.
        self.defects = np.zeros(1 + 2 * len(game.sizes))
        self.sizes = np.zeros_like(self.defects)
        self.regret = np.zeros(game.m)

    def add(self, piece: SchedulePiece) -> None:
        motion = piece.motion
        assert motion is not None
        game = self.game
        span = piece.span
        X = weighted_sums(_VALUES, motion.states)
        V = weighted_sums(_VALUES, motion.inputs)
        L = weighted_sums(_VALUES, motion.costates)
        P = self.units.scale_values(weighted_sums(_VALUES, piece.values))
        both = np.concatenate((X, V), axis=-2)[:, None]
        weighted = game.W @ both
        to_go = X[-1].T @ self.later_P @ X[-1] + weighted_sums(span * _TO_STOP, both.mT @ weighted)

        # The integral of each equation over the piece. The rows of `weighted` for x are Q_i X + N_i V.
        weights = span * _WEIGHTS
        state_change = weighted_sums(weights, game.A @ X + game.B @ V)
        costate_change = weighted_sums(weights, game.A.T @ L + weighted[..., : game.n, :])
        last_L = self.later_L @ X[-1]
        found = np.concatenate((motion.transition[None], L[0], P[0]))
        expected = np.concatenate(([self.identity + state_change], last_L + costate_change, to_go[0]))
        self.defects += norms(found - expected)
        self.sizes += norms(found) + norms(expected)
        # The polynomials must also meet those ends, or the integrals above were of something else.
        self.defects[0] += norms(X[0] - self.identity) + norms(X[-1] - motion.transition)
        self.regret += weights @ input_regret(game, X, V, L, piece.start)
        K = self.units.scale_gains(weighted_sums(_VALUES, piece.gains))
        smooth = slice(None) if motion.pole is None else slice(1)
        self._require_feedback_form(K[smooth], P[smooth], X[smooth], V[smooth], to_go[smooth])

        self.later_L = L[0]
        self.later_P = P[0]
        self.steps.append((motion.inputs, motion.transition))
        if motion.pole is not None:
            self.pole = motion.pole

    def _require_feedback_form(self, K: Array, P: Array, X: Array, V: Array, to_go: Array) -> None:
        complaint = "the certificate failed: K(t) does not give the equilibrium's inputs"
        require_close(norms(K @ X + V), norms(K).max() * norms(X), self.tolerance, complaint)
        claimed = X.mT[:, None] @ P @ X[:, None]
        complaint = "the certificate failed: P(t) does not give the equilibrium's costs"
        require_close(norms(claimed - to_go), norms(to_go).max(axis=0), self.tolerance, complaint)

    def finish(self) -> Certificate:
        shares = self.defects / (self.sizes + TINY)
        residuals = np.maximum(shares[0], shares[1:].reshape(2, -1).max(axis=0))
        gaps = self.game.sum_by_owner(self.regret) / (norms(self.later_P) + TINY)
        return checked_certificate(self.game, residuals, gaps, self.tolerance)

    def require_plan(self, plan: Schedule, edges: list[float]) -> None:
        """Run the checked motion forward from x(0), and compare its inputs with the plan as it is played."""
        state = self.identity
        for start, stop, (inputs, transition) in zip(edges[:-1], edges[1:], self.steps[::-1], strict=True):
            times = start + (stop - start) * radau.GAUSS_POINTS
            played = self.units.scale_gains(np.array([plan.at(time) for time in times.tolist()]))
            discounted = played * np.exp(-self.decay * times / 2)[:, None, None]
            expected = weighted_sums(radau.GAUSS_VALUES, inputs) @ state
            complaint = "the certificate failed: the plan does not give the equilibrium's inputs"
            require_close(norms(discounted - expected), norms(expected).max(), self.tolerance, complaint)
            state = transition @ state
