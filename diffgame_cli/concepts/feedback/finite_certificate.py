"""The certificate of a finite-horizon feedback equilibrium, taken piece by piece from the terminal weights.

The residual is the value equations' summed defect over the summed size of their terms. The gap is what
best replies gain along the horizon, per unit state, relative to the largest P. Both are taken from the
coefficients that the schedules store. No piece may reach across a switch of the matrices, since its
quadrature could miss what happens there.
"""

import numpy as np

from diffgame_cli.concepts.checks import (
    CANCELLED,
    CertificateError,
    checked_certificate,
    require_close,
    value_equation,
)
from diffgame_cli.concepts.feedback.order_of_play import OrderOfPlay
from diffgame_cli.concepts.horizon import (
    HorizonAnswer,
    Recording,
    SchedulePiece,
    SmoothInterval,
    smooth_intervals,
)
from diffgame_cli.concepts.problem import Problem
from diffgame_cli.concepts.solution import Certificate, Solution
from diffgame_cli.linalg import Array, norms, radau, weighted_sums
from diffgame_cli.linalg.chebyshev import at_start, at_stop
from diffgame_cli.linalg.tolerances import TINY


def certify_finite(problem: Problem, answer: HorizonAnswer, order: OrderOfPlay) -> Solution:
    check = _RiccatiCheck(problem, order)
    recording = Recording(problem)
    take = check.step if problem.game.discrete else check.interval
    for piece in answer.pieces:
        take(piece)
        recording.add(piece)
    return recording.solution(answer, check.finish(problem.options.tolerance))


class _RiccatiCheck:
    def __init__(self, problem: Problem, order: OrderOfPlay) -> None:
        count = len(problem.game.sizes)
        self.game = problem.balanced
        self.units = problem.units
        self.order = order
        self.later = self.game.terminal  # P where the next piece must end
        self.defect = np.zeros(count)
        self.inner_defect = np.zeros(count)  # of dP/dt at single points, where errors cannot cancel
        self.size = np.zeros(count)
        self.largest = CANCELLED * norms(self.game.W[:, : self.game.n, self.game.n :])
        self.regret = np.zeros(self.game.m)
        self.ahead = [] if self.game.discrete else smooth_intervals(self.game)  # those not yet covered

    def step(self, piece: SchedulePiece) -> None:
        """Take one step of a discrete game."""
        game = self.game.at(piece.start)
        K = self.units.scale_gains(piece.gains[0])
        P = self.units.scale_values(piece.values[0])
        error, size = value_equation(game, K, P, self.later, self.units.states)
        self.size += size
        self.regret += self.order.regret(game, K, self.later, time=piece.start)
        self._advance(error, P)

    def interval(self, piece: SchedulePiece) -> None:
        """Take one interval of a continuous game: P(stop) - P(start) must be the integral of dP/dt."""
        states = self.units.states
        span = piece.span
        interval = self._interval_of(piece)
        values = self.units.scale_values(piece.values)
        first = at_start(values)
        defect = self.later - first
        self.defect += norms(at_stop(values) - self.later, states)
        self.size += norms(first, states) + norms(self.later, states)
        times = [interval.inside(time) for time in (piece.start + span * radau.GAUSS_POINTS).tolist()]
        K = weighted_sums(radau.GAUSS_VALUES, self.units.scale_gains(piece.gains))
        P = weighted_sums(radau.GAUSS_VALUES, values)
        slopes = weighted_sums(radau.GAUSS_SLOPES / span, values)
        weights = span * radau.GAUSS_WEIGHTS
        for point, weight in enumerate(weights.tolist()):
            game = self.game.at(times[point])
            rate, size = value_equation(game, K[point], P[point], P[point], states)
            defect += weight * rate
            self.inner_defect += weight * norms(rate + slopes[point], states)
            self.size += weight * size
            if self.game.varying:
                self.regret += weight * self.order.regret(game, K[point], P[point], time=times[point])
        if not self.game.varying:  # one game serves all the points at once
            self.regret += weights @ self.order.regret(self.game, K, P)
        self._advance(defect, first)

    def finish(self, tolerance: float) -> Certificate:
        residuals = self.defect / (self.size + TINY)
        gaps = self.game.sum_by_owner(self.regret) / (self.largest + TINY)
        certificate = checked_certificate(self.game, residuals, gaps, tolerance)
        complaint = (
            "the certificate failed: P(t) departs from the Riccati equations between the solver's steps"
        )
        require_close(self.inner_defect, self.size, tolerance, complaint)
        return certificate

    def _interval_of(self, piece: SchedulePiece) -> SmoothInterval:
        interval = self.ahead[-1]
        if len(self.ahead) > 1 and piece.start <= interval.start:
            if piece.start < interval.start:
                raise CertificateError(
                    f"the schedule of gains steps over the switch at t = {interval.start:.6g}"
                )
            self.ahead.pop()
        return interval

    def _advance(self, defect: Array, P: Array) -> None:
        self.defect += norms(defect, self.units.states)
        self.largest = np.maximum(self.largest, norms(P))
        self.later = P
