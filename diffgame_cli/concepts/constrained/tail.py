"""Whether the equilibrium's own law keeps the constraints for ever, from where a plan ends.

If so, the plan and that law are a plan for all time, and on the model every later step is feasible too. The
law is followed block by block, until a Lyapunov function bounds what is left of its motion by the slack at
rest.

Source: Gilbert and Tan, Linear systems with state and control constraints, 1991.
"""

from functools import cached_property

import numpy as np

from diffgame_cli.concepts.constrained.conditions import TOLERANCE
from diffgame_cli.concepts.constrained.stages import Stages
from diffgame_cli.concepts.constrained.window import Window
from diffgame_cli.linalg import Array
from diffgame_cli.linalg.balancing import balance_matrix
from diffgame_cli.linalg.lyapunov import Lyapunov

_BLOCK = 64  # steps
_MOST_BLOCKS = 200
_DECAYS = 1e-9  # a pole of a block that is nearer than this to the unit circle does not decay


class Tail:
    """The motion under a stationary equilibrium's law, after a plan has ended."""

    def __init__(self, stages: Stages) -> None:
        self._stages = stages
        self._block = Window(stages, range(_BLOCK))

    def is_feasible(self, augmented_state: Array) -> bool | None:
        """Return whether the law satisfies the constraints for ever, or None if the budget ran out first."""
        block = self._block
        for _ in range(_MOST_BLOCKS):
            if not np.isfinite(augmented_state).all():  # a growing mode that no constraint sees
                return None
            if not block.is_feasible(augmented_state):
                return False
            if self._is_safe(augmented_state):
                return True
            augmented_state = block.to_end @ augmented_state
        return None

    def infeasible_rest(self, augmented_state: Array) -> Array | None:
        """Return the augmented state at which the law comes to rest, if that violates a constraint."""
        if self._lyapunov is None:
            return None
        resting = self._to_rest @ augmented_state
        return resting if (self._stages.at(0).slack @ resting < -TOLERANCE).any() else None

    def _is_safe(self, augmented_state: Array) -> bool:
        if self._lyapunov is None:
            return False
        X, swing = self._lyapunov
        resting = self._to_rest @ augmented_state
        left = (augmented_state - resting)[self._stages.moving]
        return bool((swing * np.sqrt(abs(left @ X @ left)) <= self._block.free @ resting + TOLERANCE).all())

    @cached_property
    def _to_rest(self) -> Array:
        moving = self._stages.moving
        transition = self._stages.at(0).transition
        matrix = np.diag(~moving).astype(float)
        change = np.eye(moving.sum()) - transition[moving][:, moving]
        matrix[moving] = np.linalg.solve(change, transition[moving] @ matrix)
        return matrix

    @cached_property
    def _lyapunov(self) -> tuple[Array, Array] | None:
        """The X for which d' X d falls from block to block, and the most that each row moves if that is 1."""
        moving = self._stages.moving
        closed = self._block.to_end[moving][:, moving]
        if not np.isfinite(closed).all():
            return None
        scales = balance_matrix(self._stages.at(0).transition[moving][:, moving])
        equation = Lyapunov(closed * scales / scales[:, None], discrete=True)
        if np.abs(equation.poles).max() > 1 - _DECAYS:
            return None
        X = equation.solve(np.eye(len(closed))[None], 0.0)[0][0]
        rows = self._block.free[:, moving] * scales
        return X / np.outer(scales, scales), np.sqrt(np.abs(np.vecdot(rows, np.linalg.solve(X, rows.T).T)))
