"""The game that the stationary solvers work on, and the way back from it to the user's."""

import numpy as np

from diffgame_cli.concepts.answers import StationaryAnswer
from diffgame_cli.concepts.budget import Budget
from diffgame_cli.concepts.checks import BoundaryModes
from diffgame_cli.concepts.feedback.rules import NASH, Rules
from diffgame_cli.concepts.problem import Problem
from diffgame_cli.concepts.reduction import Reduction
from diffgame_cli.linalg import Array, norms, symmetric
from diffgame_cli.linalg.clock import importing
from diffgame_cli.model.variants import projected

_ZERO_VALUE = 1e-13  # in balanced units, a smaller P is what an iteration has left of zero


class Core:
    """A problem's game, undiscounted, balanced and without its boundary modes."""

    def __init__(self, problem: Problem, rules: Rules = NASH) -> None:
        self.rules = rules
        self.options = problem.options
        self.units = problem.units
        self.budget = Budget(problem.options)
        self.reduction = Reduction(problem.balanced, problem.game.decay)
        self.game = self.reduction.core
        self.equations = rules.equations(self.game)

    def values_from_user(self, P: Array) -> Array:
        basis = self.reduction.basis
        return basis.T @ self.units.scale_values(P) @ basis

    def answer(self, P: Array, method: str, *warnings: str) -> StationaryAnswer:
        """The claim, in the user's terms, that these values of the core are an equilibrium's."""
        P = self._with_exact_zeros(P)
        K = self.equations.gains(P)
        boundary = None
        if not self.reduction.is_whole:
            K, P, boundary = self._restore(K, P)
        notes = (*self.reduction.warnings, *warnings)
        return StationaryAnswer(
            self.units.gains(K), self.units.values(P), method, self.budget.spent, notes, boundary
        )

    def _with_exact_zeros(self, P: Array) -> Array:
        """The certificate judges each P beside its own size, so a P of zero has to be exact."""
        game = self.game
        for index in self.equations.indifferent:
            pays_for_others = game.W[index, game.n :][game.owner != index].any()
            if game.n and not pays_for_others and norms(P[index]) < _ZERO_VALUE * max(1.0, norms(P).max()):
                P = P.copy()
                P[index] = 0.0
        return P

    def _restore(self, K: Array, P: Array) -> tuple[Array, Array, BoundaryModes]:
        """Put the boundary modes back. K and P are zero on those that no objective sees."""
        reduction = self.reduction
        basis = reduction.basis
        lasting = reduction.unseen
        if reduction.unmoved.size:
            with importing:
                from diffgame_cli.concepts.feedback.extension import extend

            basis = np.hstack((basis, reduction.unmoved))
            K, P, motion = extend(self.equations.of(projected(reduction.game, basis)), K, P)
            lasting = np.hstack((lasting, basis @ motion))
        return K @ basis.T, symmetric(basis @ P @ basis.T), BoundaryModes(reduction.basis, lasting)
