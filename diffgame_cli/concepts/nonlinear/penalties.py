"""The rules as an augmented Lagrangian.

A side g <= 0 with multiplier lam and stiffness rho costs (max(0, lam + rho g)^2 - lam^2) / (2 rho), whose
slope in g is its *price*. A soft side is the same with lam = 0 and rho twice its penalty, for good.

Source: Nocedal and Wright, Numerical Optimization, 2nd edition, section 17.4.
"""

import numpy as np

from diffgame_cli.concepts.nonlinear.course import Answer, Course, Path
from diffgame_cli.linalg import Array

# Stiffnesses, in units of a step's typical cost for a violation as large as the rule's scale
_FIRST_ON_STATES = 300.0
_FIRST_ON_INPUTS = 1e3
_GENTLE = 3.0
_STIFFEST = 1e8
_STIFFENING = 10.0
_ENOUGH_PROGRESS = 0.25  # a violation that falls to this share between updates needs no stiffer penalty


class Penalties:
    def __init__(self, course: Course, money: float, start: Answer | None) -> None:
        """`money` is a step's typical cost."""
        self._course = course
        self._on_inputs = ~course.stages.on_states
        unit = money / course.scales**2
        first = unit * np.where(self._on_inputs, _FIRST_ON_INPUTS, _FIRST_ON_STATES)
        self._relaxed = np.where(course.is_hard, _STIFFENING * first, np.inf)
        stiffness = start.stiffness if start else first
        self.stiffness = np.where(course.is_hard, stiffness, 2 * course.penalties)
        self._stiffest = np.where(course.is_hard, _STIFFEST * unit, self.stiffness)
        self.multipliers = start.prices * course.is_hard if start else np.zeros(course.applies.shape)
        self._last_errors = np.full(len(unit), np.inf)
        self.stuck = 0  # updates in a row at which the stiffest penalty made no headway

    def relax(self) -> None:
        """For a path that has some way to go, since stiff penalties allow only short steps."""
        self.stiffness = np.minimum(self.stiffness, self._relaxed)

    def weaken(self) -> None:
        """Weak penalties are slower, but less apt to make a game cycle among its binding sides."""
        self.stiffness = np.where(self._course.is_hard, self._stiffest * _GENTLE / _STIFFEST, self.stiffness)

    def pulls(self, sides: Array) -> Array:
        """The prices, where they are positive."""
        return np.asarray(self.multipliers + self.stiffness * sides)

    def merits(self, path: Path) -> Array:
        """(H + 1, objectives): each step's cost, with the penalties."""
        excess = np.maximum(path.sides, -self.multipliers / self.stiffness)
        charges = excess * (self.multipliers + self.stiffness * excess / 2)
        return np.asarray(path.costs + charges @ self._course.burdens.T)

    def errors(self, path: Path) -> Array:
        """For each hard side, its violation, or its slack where it has a multiplier, beside its scale."""
        excess = np.maximum(path.sides, -self.multipliers / self.stiffness)
        return np.asarray(np.abs(excess).max(axis=0) * self._course.is_hard / self._course.scales)

    def update(self, path: Path, prices: Array, tolerance: float) -> bool:
        """Take these prices for multipliers. Returns whether any penalty became stiffer."""
        errors = self.errors(path)
        is_slow = (errors > _ENOUGH_PROGRESS * self._last_errors) & (errors > tolerance)
        is_stiffest = self.stiffness >= self._stiffest
        self.stuck = self.stuck + 1 if (is_slow & is_stiffest).any() else 0
        self._last_errors = np.where(errors > 0, errors, np.inf)
        self.multipliers = prices * self._course.is_hard
        return self._stiffen(is_slow, _STIFFENING)

    def pin_inputs(self, prices: Array) -> bool:
        """Stiffen the binding rules on inputs, so that the gains keep them. Returns whether any changed."""
        is_loose = self.stiffness * _STIFFENING**2 < self._stiffest
        return self._stiffen(self._on_inputs & prices.any(axis=0) & is_loose, _STIFFENING**2)

    def _stiffen(self, chosen: Array, factor: float) -> bool:
        chosen = chosen & (self.stiffness < self._stiffest)
        self.stiffness = np.where(chosen, np.minimum(factor * self.stiffness, self._stiffest), self.stiffness)
        return bool(chosen.any())
