"""The constraints that a design keeps at every sample: input limits, rate limits and the user's own."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from diffgame_cli.expressions import Expression
from diffgame_cli.expressions.functions import Algebra
from diffgame_cli.expressions.tree import Values
from diffgame_cli.linalg import Array


@dataclass(frozen=True, eq=False)
class Constraint:
    """One constraint: the inequalities rows [x; u; last u] <= bounds, in the user's own coordinates.

    In a nonlinear game an inequality may have a curve instead: an expression that takes the place of its row.
    """

    name: str
    rows: Array  # (inequalities, states + 2 inputs)
    bounds: Array  # (inequalities,)
    soft: float | None = None  # what every objective pays for the square of a violation; None if it is hard
    signal: str | None = None  # the state, output or input, if it bounds just that
    interval: tuple[float, float] = (-np.inf, np.inf)  # of that signal, or of `shown`
    curves: tuple[Expression, ...] = ()
    shown: Expression | None = None  # the quantity that its curves bound
    has_curved_input: bool = False  # whether an input is in its curves


@dataclass(frozen=True, eq=False)
class Constraints:
    """All constraints of a game. The arrays have an entry for each inequality of each constraint."""

    members: tuple[Constraint, ...]
    lookahead: int | None  # steps; None to have it chosen
    shares: Array  # (objectives,): the factor on each cost, beside the constraints' common multipliers
    x0: Array  # from which a lookahead is chosen
    target: Array  # at t = 0
    first_input: Array  # the one before the start, for the rate limits

    @cached_property
    def rows(self) -> Array:
        width = len(self.x0) + 2 * len(self.first_input)
        return np.vstack([np.zeros((0, width)), *(one.rows for one in self.members)])

    @cached_property
    def bounds(self) -> Array:
        return np.concatenate([[], *(one.bounds for one in self.members)])

    @cached_property
    def owner(self) -> Array:
        """The index of each inequality's constraint."""
        return np.arange(len(self.members)).repeat([len(one.bounds) for one in self.members])

    @cached_property
    def penalties(self) -> Array:
        """The weight on each inequality's squared violation. It is infinite for a hard constraint."""
        return np.array([one.soft or np.inf for one in self.members])[self.owner]

    @cached_property
    def on_states(self) -> Array:
        """Whether each inequality has no input, and so holds from the next state on; this one is given."""
        is_curved = np.array([one.has_curved_input for one in self.members], bool)[self.owner]
        return np.asarray(~self.rows[:, len(self.x0) :].any(axis=1) & ~is_curved)

    @property
    def uses_last_input(self) -> bool:
        return bool(self.rows[:, -len(self.first_input) :].any())

    @cached_property
    def largest_changes(self) -> tuple[Array, Array]:
        """The most that each input may fall and rise in one sample. It is infinite without a rate limit."""
        inputs = len(self.first_input)
        fall, rise = np.full(inputs, -np.inf), np.full(inputs, np.inf)
        on_change = -self.rows[:, -inputs:]
        for row, index in np.argwhere(on_change):
            factor = on_change[row, index]
            (rise if factor > 0 else fall)[index] = self.bounds[row] / factor
        return fall, rise

    @cached_property
    def scales(self) -> Array:
        """The size of each constraint's numbers, beside which a violation is judged."""
        states = np.maximum(np.abs(self.x0), np.abs(self.target))
        sizes = np.maximum(np.abs(self.bounds), np.abs(self.rows[:, : len(states)]) @ states)
        largest = np.zeros(len(self.members))
        np.maximum.at(largest, self.owner, sizes)
        return np.asarray(np.where(largest > 0, largest, 1.0)[self.owner])

    def excess(
        self, state: Iterable[Any], inputs: Iterable[Any], values: Values, algebra: Algebra
    ) -> list[Any]:
        """Return each left side less its bound, without the last input's terms. The curves read `values`."""
        point = [*state, *inputs]
        linear = algebra["matrix times"](self.rows[:, : len(point)], point) if self.members else []
        curves = [curve for one in self.members for curve in one.curves or [None] * len(one.bounds)]
        return [
            (curve.located(values, algebra) if curve else left_side) - bound
            for left_side, curve, bound in zip(linear, curves, self.bounds.tolist(), strict=True)
        ]

    def for_team(self, count: int) -> "Constraints":
        """Return the constraints for one objective that pays the penalties of `count` objectives."""
        scaled = tuple(replace(one, soft=one.soft and count * one.soft) for one in self.members)
        return replace(self, members=scaled, shares=np.ones(1))

    def largest_by_constraint(self, values: Array) -> Array:
        """Return the largest value of each constraint, from a last axis of inequalities."""
        starts = self.owner.searchsorted(np.arange(len(self.members)))
        return np.maximum.reduceat(values, starts, axis=-1) if self.members else values
