"""The optimality conditions of a correction game, their solution on an active set, and their certificate.

For the constraints' slack  free - C c  and their multipliers y:

    G c + forces' y = 0            0 <= y,   slack + compliance y >= 0,   and one of the two is zero

`forces` is C, but for the discount and the shares. A hard constraint's compliance is zero. Eliminating c
leaves a linear complementarity problem with the matrix M = C G^-1 forces' + diag(compliance).
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from diffgame_cli.errors import SolveError
from diffgame_cli.linalg import Array
from diffgame_cli.linalg.lemke import LemkeResult, lemke, likely_basis
from diffgame_cli.linalg.tolerances import TINY

TOLERANCE = 1e-8  # of the certificate: relative to a constraint's scale, and relative to the largest gradient
# Where the law alone breaks a constraint by more than 1 / this, its scale grows in proportion.
_ROUNDING = 1e-4
_PIVOTS_PER_ROW = 4
_LEAST_PIVOTS = 100

# free: nothing binds. warm: the last plan's active constraints still hold. pivoted: by Lemke's method.
# fallback: no equilibrium was found, and the plan only keeps the constraints with the least corrections.
Method = Literal["free", "warm", "pivoted", "fallback"]


@dataclass(frozen=True, eq=False, slots=True)
class Plan:
    """The result of one constrained step. Its rows are the scaled inequalities, step after step."""

    corrections: Array  # (steps * virtual inputs,)
    slack: Array  # (rows,): negative where a soft constraint is broken. Empty if nothing binds
    active: Array  # the rows that have a multiplier
    multipliers: Array  # of those, for half of the cost, and as current values
    method: Method
    residual: float = 0.0  # the worst of its optimality conditions and hard constraints


class InfeasibleError(SolveError):
    """It is proven that no inputs satisfy the hard constraints."""


class Conditions:
    def __init__(
        self, C: Array, G: Array, forces: Array, compliance: Array, response: Array | None = None
    ) -> None:
        """Take the matrices. `response` is -(G^-1 forces')', (rows, corrections), if that is known."""
        self.C = C
        self.G = G
        self.forces = forces
        self.compliance = compliance
        self.response = (
            np.ascontiguousarray(-np.linalg.solve(G, forces.T).T) if response is None else response
        )
        self.sizes = np.sqrt(np.abs(compliance - np.vecdot(C, self.response)))
        self._units = 1 / np.sqrt(np.abs(G.diagonal()) + TINY)  # make the inputs' gradients comparable
        self._columns = np.empty((len(C), len(C)))
        self._is_known = np.zeros(len(C), bool)

    def later(self, rows: int, corrections: int) -> "Conditions":
        """Return the conditions without that many first rows and corrections, as a triangular G allows."""
        part = np.s_[rows:, corrections:]
        G = self.G[corrections:, corrections:]
        return Conditions(self.C[part], G, self.forces[part], self.compliance[rows:], self.response[part])

    def columns(self, chosen: Sequence[int] | Array) -> Array:
        """Return the chosen columns of M, as rows. Each is worked out once."""
        is_known = self._is_known[chosen]
        if not is_known.all():
            new = np.asarray(chosen)[~is_known]
            self._columns[new] = -self.response[new] @ self.C.T
            self._columns[new, new] += self.compliance[new]
            self._is_known[new] = True
        return np.asarray(self._columns[chosen])

    def guess(self, free: Array) -> Array:
        """Return the rows that are likely to be active, or none if that cannot be told."""
        try:
            return likely_basis(self.columns, self.sizes, free)
        except np.linalg.LinAlgError:
            return np.zeros(0, int)

    def pivot(self, free: Array, basis: Array, softness: float | Array = 1.0) -> LemkeResult | None:
        """Return the result of Lemke's method from a basis, or None if it met a singular one."""
        budget = max(_LEAST_PIVOTS, _PIVOTS_PER_ROW * len(free))
        try:
            return lemke(self.columns, self.sizes, free, basis, budget, softness)
        except np.linalg.LinAlgError:
            return None

    def certified(self, free: Array, result: LemkeResult, method: Method) -> Plan | None:
        """Return the plan with those multipliers if it passes the certificate, refined once if need be."""
        active, multipliers = result.active, result.values
        corrections = multipliers @ self.response[active]
        slack = free - self.C @ corrections
        residual = self.residual(free, corrections, slack, active, multipliers)
        if not residual <= TOLERANCE and len(active):
            missed = slack[active] + self.compliance[active] * multipliers
            change = np.linalg.lstsq(self.columns(active)[:, active].T, -missed)[0]
            multipliers = multipliers + change
            corrections = corrections + change @ self.response[active]
            slack = free - self.C @ corrections
            residual = self.residual(free, corrections, slack, active, multipliers)
        return (
            Plan(corrections, slack, active, multipliers, method, residual) if residual <= TOLERANCE else None
        )

    def residual(
        self, free: Array, corrections: Array, slack: Array, active: Array, multipliers: Array
    ) -> float:
        """Return the worst error in stationarity, feasibility, complementarity and the multipliers' signs.

        It takes G and the forces themselves, and so trusts neither `response` nor M.
        """
        gradient = self.G @ corrections * self._units
        size = np.abs(gradient).max() + TINY
        imbalance = np.abs(gradient + multipliers @ self.forces[active] * self._units).max() / size
        wrong_sign = -(multipliers * self.sizes[active]).min(initial=0.0) / size
        excess = -slack
        excess[active] = np.abs(slack[active] + self.compliance[active] * multipliers)
        broken = excess.max() / max(1.0, -_ROUNDING * free.min())
        return float(np.max((imbalance, wrong_sign, broken)))  # NumPy's max keeps a NaN
