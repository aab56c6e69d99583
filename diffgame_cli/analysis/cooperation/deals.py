"""Deals between all the objectives of a game, each measured against an equilibrium.

For shares w > 0, the controller that minimises sum_i w_i J_i is efficient: no other lowers one cost without
raising another. If every J_i is convex, these controllers and their limits are all the efficient ones.

Source: Engwerda, LQ Dynamic Optimization and Differential Games, on cooperative games.
"""

from dataclasses import dataclass, replace

import numpy as np

from diffgame_cli.concepts import Problem, Solution, solve
from diffgame_cli.errors import SolveError
from diffgame_cli.linalg import Array
from diffgame_cli.linalg.tolerances import TINY
from diffgame_cli.progress import silent

_BEST_ACCURACY = 1e-10  # of a cost, beside its scale, however small the solver's tolerance is
_LEAST_SAVING = 1000  # a saving counts if it is this many times the accuracy of a cost
_ROUNDING = 1e-20  # a cost this small, beside what its weights suggest, is zero


@dataclass(frozen=True, eq=False)
class Deal:
    """The certified solution of the coalition of all. Each array has an entry for each objective."""

    shares: Array  # they sum to 1
    costs: Array
    savings: Array  # the equilibrium's costs less these
    K: Array  # the physical gain; for a finite horizon, at t = 0
    residual: float  # of the coalition's certificate
    gap: float
    marginal: bool

    @property
    def total_saving(self) -> float:
        """The sum of share * saving. With these shares, no controller has a larger one."""
        return float(self.shares @ self.savings)


class Cooperation:
    """The maker of one game's deals. Costs are from `error`; without one, they are the traces of P."""

    def __init__(self, problem: Problem, equilibrium: Solution, error: Array | None) -> None:
        self.problem = problem
        self.names = problem.game.names.objectives
        self._moment = np.eye(problem.game.n) if error is None else np.outer(error, error)
        self.disagreement = self.costs_of(equilibrium)
        self.scales = self._scales(equilibrium)
        accuracy = max(problem.options.tolerance, _BEST_ACCURACY)
        self.noise = accuracy * self.scales  # of each cost
        self.least_saving = min(_LEAST_SAVING * accuracy, accuracy**0.5) * self.scales
        self.last_failure = ""  # why the latest shares without a deal have none

    def costs_of(self, solution: Solution) -> Array:
        return np.asarray((solution.P * self._moment).sum(axis=(1, 2)))

    @property
    def weight_sizes(self) -> Array:
        game = self.problem.balanced
        return np.asarray(np.abs(game.W).max(axis=(1, 2)) + np.abs(game.terminal).max(axis=(1, 2)) + TINY)

    def _scales(self, equilibrium: Solution) -> Array:
        """Return the size of each cost before its terms cancel.

        For one that pays nothing, its weights give one.
        """
        sizes = np.abs(equilibrium.P * self._moment).sum(axis=(1, 2))
        suggested = self.weight_sizes * (sizes / self.weight_sizes).max()
        return np.asarray(np.where(sizes > _ROUNDING * suggested, sizes, suggested))

    def deal(self, weights: Array) -> Deal | None:
        """Return the deal with the least weighted sum of costs, if that minimum is certified and finite."""
        shares = weights / weights.sum()
        options = replace(
            self.problem.options,
            concept="feedback",  # one player has the same optimum under every concept
            method="auto",
            start="terminal",
            leader=None,
            coalitions=(tuple(range(len(shares))),),
            shares=tuple(shares.tolist()),
            progress=silent,
        )
        try:
            solution = solve(Problem(self.problem.game, options))
        except SolveError as error:
            self.last_failure = str(error).partition(". ")[0]
            return None
        if solution.unbounded:
            self.last_failure = "the sum has no bound"
            return None
        costs = self.costs_of(solution)
        return Deal(
            shares,
            costs,
            self.disagreement - costs,
            solution.physical_gain,
            float(solution.certificate.residuals.max()),
            float(solution.certificate.gaps.max()),
            solution.marginal,
        )

    def is_better_for_all(self, deal: Deal) -> bool:
        """Return whether no objective pays more than at the equilibrium, and some objective pays less."""
        return bool((deal.savings >= -self.noise).all() and (deal.savings > self.least_saving).any())
