"""One step of the loop under an equilibrium's gains, with a correction c added to them.

The augmented state of a step is  s = [error; change of the target; last input; 1],  where the middle parts
are there only if they matter. With v = -K error + c:

    next s = transition s + to_next c            slack of the constraints = slack s - usage c
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from diffgame_cli.concepts.recursion import earlier_costates, earlier_values
from diffgame_cli.concepts.solution import HorizonSolution, Solution
from diffgame_cli.linalg import Array
from diffgame_cli.model.constraints import Constraints


@dataclass(frozen=True)
class Steady:
    """The steady state, where the error is zero. Each field is a matrix on [change of the target; 1]."""

    state: Array  # the plant's
    input: Array  # physical
    drift: Array  # of the game's error in one step, if that input cannot hold the target


@dataclass(frozen=True)
class Stage:
    K: Array
    transition: Array
    slack: Array
    inputs: Array  # the physical ones, from s, before the correction


class Stages:
    """The matrices of every step. `penalty_factor` scales the soft weights, for a team of objectives."""

    def __init__(
        self,
        solution: Solution,
        constraints: Constraints,
        steady: Steady,
        is_open_loop: bool,
        penalty_factor: float = 1.0,
    ) -> None:
        self.solution = solution
        self.game = game = solution.game
        self.constraints = constraints
        self.is_open_loop = is_open_loop
        self.discount = float(np.exp(-game.decay))
        self.count = None if game.horizon is None else int(game.horizon)
        self.shares = constraints.shares if len(game.sizes) > 1 else np.ones(1)
        self._steady = steady
        inputs = len(game.to_physical)
        sizes = [game.n, steady.state.shape[1] - 1, inputs * constraints.uses_last_input, 1]
        self.size = sum(sizes)
        self._error, change, self._last_input, one = np.split(np.eye(self.size), np.cumsum(sizes)[:-1])
        self._given = np.vstack((change, one))
        self.moving = ~self._given.any(axis=0)  # the entries of s that change
        self.to_next = self._error.T @ game.B + self._last_input.T @ game.to_physical[: len(self._last_input)]
        self.states = self._error[: game.plant_states] + steady.state @ self._given  # the plant's, from s
        rows = constraints.rows / constraints.scales[:, None]
        self._on_state, self._on_input, self._on_last = np.split(rows, [-2 * inputs, -inputs], axis=1)
        self._later = constraints.on_states[:, None]
        self.usage = self._later * (self._on_state @ self.states @ self.to_next)
        self.usage += self._on_input @ game.to_physical
        self.usage_at_rest = (self._on_input + self._on_last) @ game.to_physical  # of a c that moves no state
        # A soft constraint's violation over this is its multiplier, in current value at the causing step.
        weights = penalty_factor * constraints.penalties * self.discount**constraints.on_states
        self.compliance: Array = 1 / (weights * constraints.scales**2)

    def augmented_state(self, error: Array, change: Array, last_input: Array) -> Array:
        return np.concatenate(
            (error, change[: len(self._given) - 1], last_input[: len(self._last_input)], (1.0,))
        )

    def at(self, step: int) -> Stage:
        return self._all[0 if self.count is None else step]

    def values_after(self, step: int) -> Array:
        """Return the (objectives, n, n) map from the error after a step to half of each costate then."""
        return self.solution.P if self.count is None else np.asarray(self._values[step + 1])

    @cached_property
    def _all(self) -> list[Stage]:
        solution = self.solution
        gains = solution.gains.coefficients[:, 0] if isinstance(solution, HorizonSolution) else [solution.K]
        return [self._stage(K) for K in gains]

    def _stage(self, K: Array) -> Stage:
        game, steady, constraints = self.game, self._steady, self.constraints
        inputs = steady.input @ self._given - game.to_physical @ K @ self._error
        transition = self._error.T @ ((game.A - game.B @ K) @ self._error + steady.drift @ self._given)
        transition += self._given.T @ self._given + self._last_input.T @ inputs[: len(self._last_input)]
        of_state = self._on_state @ self.states
        used = np.where(self._later, of_state @ transition, of_state) + self._on_input @ inputs
        used += self._on_last[:, : len(self._last_input)] @ self._last_input
        slack = np.outer(constraints.bounds / constraints.scales, self._given[-1]) - used
        return Stage(K, transition, slack, inputs)

    @cached_property
    def _values(self) -> Array:
        """The value matrices at each step of a finite horizon; in the open loop, the costate matrices."""
        game = self.game.undiscounted()
        earlier = earlier_costates if self.is_open_loop else earlier_values
        values = [game.terminal]
        for stage in reversed(self._all):
            values.append(earlier(game, stage.K, game.A - game.B @ stage.K, values[-1]))
        return np.array(values[::-1])
