"""The certificate of a finite open-loop horizon in continuous time.

K(t) and P(t) may have poles, but the motion never does. So each piece's witness, the maps X(t), V(t) and
L_i(t) from x(start) to the states, inputs and costates, is held to the conditions of `certificate.py`:

    X(start) = I        X' = A X + B V        L_i' = -A' L_i - Q_i X - N_i V        the inputs' condition

with L_i continuous, and equal to Qf_i X at the horizon. What is reported is then held to that motion:

    K(t) X(t) = -V(t)        X(t)' P_i(t) X(t) = the cost from t on        plan(t) = V(t) x(start) / x(0)

In a piece that holds a pole, K and P can be checked only at its start.
"""

from dataclasses import replace

import numpy as np

from diffgame_cli.concepts.checks import CertificateError, require, require_close
from diffgame_cli.concepts.horizon import HorizonAnswer, Motion, Piece, Recording
from diffgame_cli.concepts.open_loop.certificate import input_regret
from diffgame_cli.concepts.problem import Problem
from diffgame_cli.concepts.solution import Certificate, OpenLoopSolution, Solution
from diffgame_cli.linalg import Array, gauss, norms, weighted_sums
from diffgame_cli.linalg.chebyshev import integral_table, value_table
from diffgame_cli.linalg.radau import TERMS
from diffgame_cli.linalg.schedule import Schedule
from diffgame_cli.linalg.tolerances import TINY

# A piece is read at its start, at the Gauss points, and at its stop.
_POINTS = np.r_[0.0, gauss.POINTS, 1.0]
_VALUES = value_table(_POINTS, TERMS)
_WEIGHTS = np.r_[0.0, gauss.WEIGHTS, 0.0]
# From a function's values at those points to its integral from each of them to the stop.
_INTEGRALS = integral_table(_POINTS, TERMS) @ np.linalg.inv(_VALUES)
_TO_STOP = _INTEGRALS[-1] - _INTEGRALS


def certify_continuous(problem: Problem, answer: HorizonAnswer) -> Solution:
    check = _Check(problem)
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


class _Check:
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

    def add(self, piece: Piece) -> None:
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

        self._add_equations(motion, span, X, V, L, weighted[..., : game.n, :], P[0], to_go[0])
        self.regret += span * _WEIGHTS @ input_regret(game, X, V, L, piece.start)
        K = self.units.scale_gains(weighted_sums(_VALUES, piece.gains))
        smooth = slice(None) if motion.pole is None else slice(1)
        self._require_feedback_form(K[smooth], P[smooth], X[smooth], V[smooth], to_go[smooth])

        self.later_L = L[0]
        self.later_P = P[0]
        self.steps.append((motion.inputs, motion.transition))
        if motion.pole is not None:
            self.pole = motion.pole

    def _add_equations(
        self, motion: Motion, span: float, X: Array, V: Array, L: Array, pull: Array, P: Array, paid: Array
    ) -> None:
        """Each equation, integrated over the piece. `pull` is Q_i X + N_i V, and P is at the start."""
        game = self.game
        weights = span * _WEIGHTS
        state_change = weighted_sums(weights, game.A @ X + game.B @ V)
        costate_change = weighted_sums(weights, game.A.T @ L + pull)
        last_L = self.later_L @ X[-1]
        found = np.concatenate((motion.transition[None], L[0], P))
        expected = np.concatenate(([self.identity + state_change], last_L + costate_change, paid))
        self.defects += norms(found - expected)
        self.sizes += norms(found) + norms(expected)
        # The polynomials must also meet those ends, or the integrals above were of something else.
        self.defects[0] += norms(X[0] - self.identity) + norms(X[-1] - motion.transition)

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
        certificate = Certificate(residuals, gaps)
        require(self.game, certificate, self.tolerance)
        return certificate

    def require_plan(self, plan: Schedule, edges: list[float]) -> None:
        """Run the checked motion forward from x(0), and compare its inputs with the plan as it is played."""
        state = self.identity
        for start, stop, (inputs, transition) in zip(edges[:-1], edges[1:], self.steps[::-1], strict=True):
            times = start + (stop - start) * gauss.POINTS
            played = self.units.scale_gains(np.array([plan.at(time) for time in times.tolist()]))
            discounted = played * np.exp(-self.decay * times / 2)[:, None, None]
            expected = weighted_sums(gauss.VALUES, inputs) @ state
            complaint = "the certificate failed: the plan does not give the equilibrium's inputs"
            require_close(norms(discounted - expected), norms(expected).max(), self.tolerance, complaint)
            state = transition @ state
