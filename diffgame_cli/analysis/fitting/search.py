"""The weights whose equilibrium comes nearest to a gain.

The linear conditions give them at once if any weights fit exactly. Otherwise their answer minimises only
the error in those equations, and Levenberg-Marquardt steps on the error of the gain itself follow, each
judged by a certified forward solve. Where several weights give one gain, those nearest the spec's are taken.
"""

from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from diffgame_cli.analysis.fitting.conditions import GainConditions
from diffgame_cli.analysis.fitting.evidence import Evidence
from diffgame_cli.analysis.fitting.family import GameFamily
from diffgame_cli.concepts import Problem, Solution, solve
from diffgame_cli.errors import SolveError
from diffgame_cli.linalg import Array
from diffgame_cli.linalg.tolerances import DOUBLE_POLE, TINY
from diffgame_cli.model import Game

EXACT = 1e-7  # a relative error of the gain under this is put down to rounding
_POLISHED = 1e-11  # and under this no step is tried
_STALLED = 1e-5  # the search ends when a step promises to save less than this share of the misfit
_PATIENCE, _CREEP = 4, 1e-2  # or when that many steps together have saved less than this share
_TRUSTED = 0.5  # a step that saves this share of its promise lowers the damping
_FIRST_DAMPING, _LEAST_DAMPING, _MOST_DAMPING = 1e-6, 1e-11, 1e2  # beside the largest slope
_DAMPING_FACTOR = 8.0
_NO_EFFECT = 1e-9  # beside the largest singular value: a change of weights that does not move the gain
_ANCHOR_WEIGHT = 1e-6  # of the distance from an anchor, beside the demand that the gain stay as it is
_LEAST_PENALTY = 1e-4  # on one weight, beside that on another
_MOVED = 2e-3  # of a weight's scale, when its anchor is moved by all of that
_ROUNDING = 1e-13  # of a weight's scale
_PROBES = 24  # directions that are tried once some weights are known to trade off


@dataclass(frozen=True, eq=False)
class Candidate:
    family: GameFamily
    weights: Array
    solution: Solution
    misfit: float

    @cached_property
    def conditions(self) -> GainConditions:
        return GainConditions(self.family, self.weights, self.solution.K)


def unstable_pole(game: Game, K: Array) -> complex | None:
    """Return the worst pole that the physical gain leaves unstable, in spite of any discount."""
    virtual = np.linalg.pinv(game.to_physical) @ K
    poles = np.linalg.eigvals(game.A - game.B @ virtual)
    allowed = np.expm1(game.decay / 2) if game.discrete else game.decay / 2
    excess = game.excess(poles) - allowed
    return complex(poles[excess.argmax()]) if excess.max() > DOUBLE_POLE * np.abs(poles).max() else None


class WeightSearch:
    def __init__(self, family: GameFamily, evidence: Evidence, budget: int) -> None:
        self.family = family
        self.evidence = evidence
        self.budget = budget  # of forward solves
        self.solves = 0
        self.is_cut_short = False

    def best(self) -> Candidate:
        """Return the weights that fit best. Raise SolveError if no start has an equilibrium."""
        own = self._solved(self.family.own)
        K = self.evidence.completed(own.solution.physical_gain) if own else self.evidence.K
        starts = sorted(filter(None, (own, self.linear_answer(K))), key=lambda point: point.misfit)
        if not starts:
            raise SolveError(
                "the search cannot start: no equilibrium was found for the spec's weights, or for those "
                "estimated from the gain. Change the spec's weights until `diffgame solve` succeeds"
            )
        found = []
        for start in starts:
            found.append(self._refined(start))
            if self._error(found[-1]) < EXACT:
                break
        return self._nearest_own(min(found, key=lambda point: point.misfit))

    def linear_answer(self, K: Array) -> Candidate | None:
        """Return the least-squares answer to the conditions at the physical gain K.

        A second pass has the units of the first's answer.
        """
        family = self.family
        if unstable_pole(family.game, K) is not None:
            return None
        virtual = np.linalg.pinv(family.game.to_physical) @ K
        weights = family.own
        for _ in range(2):
            at = GainConditions(family, weights, virtual)
            weights = self._step(at.by_weights, at.residual, weights, at.scale, _LEAST_DAMPING)
        return self._solved(weights, terminal=GainConditions(family, weights, virtual).P)

    def _solved(
        self, weights: Array, near: Candidate | None = None, terminal: Array | None = None
    ) -> Candidate | None:
        """Return the equilibrium on the branch of `near`, or that which the terminal weights pick."""
        self.solves += 1
        game, options = self.family.game_at(weights), self.family.options
        if near or terminal is not None:
            options = replace(options, start="terminal", method="auto", search=near is None)
        if terminal is not None:
            game = replace(game, terminal=terminal)
        with suppress(SolveError):
            solution = solve(Problem(game, options), near.solution if near else None)
            return Candidate(self.family, weights, solution, self.evidence.misfit(solution.physical_gain))
        return None

    def _error(self, point: Candidate) -> float:
        return self.evidence.error(point.solution.physical_gain)

    def _step(self, slopes: Array, residual: Array, weights: Array, scale: Array, damping: float) -> Array:
        """Return the allowed weights that minimise the linearised residual, lightly penalising their move."""
        size = np.linalg.norm(slopes * scale) + TINY
        system = np.vstack((slopes * scale / size, damping * np.eye(len(scale))))
        aim = np.append((slopes @ weights - residual) / size, damping * weights / scale)
        return self._allowed(system, aim, scale)

    def _allowed(self, system: Array, aim: Array, scale: Array) -> Array:
        """Return the weights by scaled least squares.

        A diagonal one that is only rounding error becomes 0.
        """
        scaled = self.family.cone.least_squares(system, aim)
        return np.where(self.family.is_full | (scaled > _ROUNDING), scale * scaled, 0.0)

    def _refined(self, point: Candidate) -> Candidate:
        damping = _FIRST_DAMPING
        misfits = [point.misfit]  # after each step that was taken
        while self._error(point) > _POLISHED and damping < _MOST_DAMPING:
            slopes = self.evidence.weighted(point.conditions.gain_jacobian).T
            residual = self.evidence.weighted(point.solution.physical_gain - self.evidence.K)
            weights = self._step(slopes, residual, point.weights, point.conditions.scale, damping)
            promised = np.linalg.norm(residual + slopes @ (weights - point.weights))
            is_creeping = len(misfits) > _PATIENCE and point.misfit > (1 - _CREEP) * misfits[-1 - _PATIENCE]
            if is_creeping or promised > (1 - _STALLED) * point.misfit:
                break
            if self.solves >= self.budget:
                self.is_cut_short = True
                break
            trial = self._solved(weights, point)
            if trial and trial.misfit < point.misfit:
                is_as_promised = point.misfit - trial.misfit > _TRUSTED * (point.misfit - promised)
                damping = max(_LEAST_DAMPING, damping / _DAMPING_FACTOR) if is_as_promised else 2 * damping
                point = trial
                misfits.append(point.misfit)
            elif self._error(point) < EXACT:
                break
            else:
                damping = max(_FIRST_DAMPING, damping * _DAMPING_FACTOR)
        return point

    def _directions(self, point: Candidate) -> tuple[Array, Array]:
        """Return orthonormal rows of scaled weights: the changes that move the known gain, and the rest."""
        at = point.conditions
        states = at.units.states
        motions = np.linalg.qr(self.evidence.motions / states[:, None])[0]
        inputs = np.linalg.norm(self.family.game.to_physical * at.units.inputs, axis=1, keepdims=True)
        slopes = (at.gain_jacobian * states / (inputs + TINY)) @ motions
        _, values, rows = np.linalg.svd(slopes.reshape(len(slopes), -1).T * at.scale)
        rank = np.count_nonzero(values > _NO_EFFECT * values[0])
        return rows[:rank], rows[rank:]

    def _nearest_to(self, point: Candidate, fixed: Array, anchor: Array, penalties: Array) -> Array:
        """Return the allowed weights nearest the anchor, of those with the same gain to first order."""
        scale = point.conditions.scale
        system = np.vstack((fixed, _ANCHOR_WEIGHT * np.diag(penalties)))
        aim = np.append(fixed @ (point.weights / scale), _ANCHOR_WEIGHT * penalties * anchor / scale)
        return self._allowed(system, aim, scale)

    def _nearest_own(self, point: Candidate) -> Candidate:
        """Return the equally good weights nearest the spec's.

        The norm is Frobenius's, in which an entry off the diagonal counts twice.
        """
        fixed, free = self._directions(point)
        if not len(free):
            return point
        _, rows, columns = self.family.places
        scale = point.conditions.scale
        penalties = np.maximum(scale / scale.max(), _LEAST_PENALTY) * np.sqrt(1 + (rows != columns))
        weights = self._nearest_to(point, fixed, self.family.own, penalties)
        moved = self._solved(weights, terminal=GainConditions(self.family, weights, point.solution.K).P)
        if moved is None:
            return point
        moved = self._refined(moved)
        is_as_good = moved.misfit <= (1 + 10 * _STALLED) * point.misfit or self._error(moved) < EXACT
        return moved if is_as_good else point

    def trade_offs(self, point: Candidate) -> list[str]:
        """Return the weights that can change while the gain stays. A direction may be barred by the bounds.

        Any allowed direction has a positive product with one of the free rows or its opposite, so an
        anchor along each of those finds it.
        """
        fixed, free = self._directions(point)
        scale = point.conditions.scale
        moves = np.zeros(len(scale), bool)
        for count, direction in enumerate((*free, *-free)):
            if count >= _PROBES and moves.any():
                break
            weights = self._nearest_to(point, fixed, point.weights + scale * direction, np.ones(len(scale)))
            moves |= np.abs(weights - point.weights) > _MOVED * scale
        return [name for name, does in zip(self.family.names, moves, strict=True) if does]

    def standard_errors(self, point: Candidate, covariance: Array) -> Array:
        """Return the weights' standard errors, to first order and without their bounds.

        The covariance is that of the weighted evidence.
        """
        scale = point.conditions.scale
        fixed, _ = self._directions(point)
        slopes = self.evidence.weighted(point.conditions.gain_jacobian).T * scale
        influence = fixed.T @ np.linalg.pinv(slopes @ fixed.T)
        return np.asarray(scale * np.sqrt(np.abs((influence @ covariance * influence).sum(axis=1))))
