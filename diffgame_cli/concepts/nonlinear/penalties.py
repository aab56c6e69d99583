"""The constraints as an augmented Lagrangian.

An inequality g <= 0 with multiplier lam and stiffness rho costs (max(0, lam + rho g)^2 - lam^2) / (2 rho),
whose slope in g is its *multiplier estimate*. A soft inequality is the same with lam = 0 and rho twice its
penalty, for good.

Source: Nocedal and Wright, Numerical Optimization, 2nd edition, section 17.4.
"""

import numpy as np

from diffgame_cli.concepts.nonlinear.trajectory_problem import NonlinearAnswer, Rollout, TrajectoryProblem
from diffgame_cli.linalg import Array

# Stiffnesses, in units of a step's typical cost for a violation as large as the constraint's scale
_FIRST_ON_STATES = 300.0
_FIRST_ON_INPUTS = 1e3
_GENTLE = 3.0
_STIFFEST = 1e8
_STIFFENING = 10.0
_ENOUGH_PROGRESS = 0.25  # a violation that falls to this share between updates needs no stiffer penalty


class Penalties:
    def __init__(self, ocp: TrajectoryProblem, typical_cost: float, start: NonlinearAnswer | None) -> None:
        """Set the first stiffnesses from one step's `typical_cost`, or take those of `start`."""
        self._ocp = ocp
        self._on_inputs = ~ocp.compiled.on_states
        unit = typical_cost / ocp.scales**2
        first = unit * np.where(self._on_inputs, _FIRST_ON_INPUTS, _FIRST_ON_STATES)
        self._relaxed = np.where(ocp.is_hard, _STIFFENING * first, np.inf)
        stiffness = start.stiffness if start else first
        self.stiffness = np.where(ocp.is_hard, stiffness, 2 * ocp.penalties)
        self._stiffest = np.where(ocp.is_hard, _STIFFEST * unit, self.stiffness)
        self.multipliers = start.multipliers * ocp.is_hard if start else np.zeros(ocp.applies.shape)
        self._last_errors = np.full(len(unit), np.inf)
        self.stuck = 0  # updates in a row at which the stiffest penalty made no headway

    def relax(self) -> None:
        """Lower the stiffnesses for a path that has some way to go, as high ones allow only short steps."""
        self.stiffness = np.minimum(self.stiffness, self._relaxed)

    def weaken(self) -> None:
        """Make the penalties weak, which is slower but less apt to make a game cycle among active sets."""
        self.stiffness = np.where(self._ocp.is_hard, self._stiffest * _GENTLE / _STIFFEST, self.stiffness)

    def estimates(self, path: Rollout) -> Array:
        """Return lam + rho g, which estimates the multipliers where it is positive."""
        return np.asarray(self.multipliers + self.stiffness * path.constraints)

    def merits(self, path: Rollout) -> Array:
        """Return each step's cost with the penalties, as (H + 1, objectives)."""
        excess = np.maximum(path.constraints, -self.multipliers / self.stiffness)
        charges = excess * (self.multipliers + self.stiffness * excess / 2)
        return np.asarray(path.costs + charges @ self._ocp.factors.T)

    def errors(self, path: Rollout) -> Array:
        """Return each hard inequality's scaled violation, or its slack where it has a multiplier."""
        excess = np.maximum(path.constraints, -self.multipliers / self.stiffness)
        return np.asarray(np.abs(excess).max(axis=0) * self._ocp.is_hard / self._ocp.scales)

    def update(self, path: Rollout, multipliers: Array, tolerance: float) -> bool:
        """Take new multipliers, and return whether any penalty became stiffer."""
        errors = self.errors(path)
        is_slow = (errors > _ENOUGH_PROGRESS * self._last_errors) & (errors > tolerance)
        is_stiffest = self.stiffness >= self._stiffest
        self.stuck = self.stuck + 1 if (is_slow & is_stiffest).any() else 0
        self._last_errors = np.where(errors > 0, errors, np.inf)
        self.multipliers = multipliers * self._ocp.is_hard
        return self._stiffen(is_slow, _STIFFENING)

    def pin_inputs(self, multipliers: Array) -> bool:
        """Stiffen the active input constraints so that the gains keep them. Return whether any changed."""
        is_loose = self.stiffness * _STIFFENING**2 < self._stiffest
        return self._stiffen(self._on_inputs & multipliers.any(axis=0) & is_loose, _STIFFENING**2)

    def _stiffen(self, chosen: Array, factor: float) -> bool:
        chosen = chosen & (self.stiffness < self._stiffest)
        self.stiffness = np.where(chosen, np.minimum(factor * self.stiffness, self._stiffest), self.stiffness)
        return bool(chosen.any())
