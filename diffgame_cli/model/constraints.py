"""What a design has to keep: input limits, rate limits and linear rules, at every sample."""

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
    """rows [x; u; last u] <= bounds, in the user's own coordinates. Each row is one of its sides.

    In a nonlinear game a side may have a curve instead: an expression that takes the place of its row.
    """

    name: str
    rows: Array  # (sides, states + 2 inputs)
    bounds: Array  # (sides,)
    soft: float | None = None  # what every objective pays for the square of a violation; None if it is hard
    signal: str | None = None  # the state, output or input, if it bounds just that
    interval: tuple[float, float] = (-np.inf, np.inf)  # of that signal, or of `shown`
    curves: tuple[Expression, ...] = ()
    shown: Expression | None = None  # the quantity that its curves bound
    has_curved_input: bool = False  # whether an input is in its curves


@dataclass(frozen=True, eq=False)
class Constraints:
    """The arrays have an entry for each side of each rule."""

    rules: tuple[Constraint, ...]
    lookahead: int | None  # steps; None to have it chosen
    shares: Array  # (objectives,): the factor on each cost, beside the rules' common multipliers
    x0: Array  # from which a lookahead is chosen
    target: Array  # at t = 0
    first_input: Array  # the one before the start, for the rate limits

    @cached_property
    def rows(self) -> Array:
        width = len(self.x0) + 2 * len(self.first_input)
        return np.vstack([np.zeros((0, width)), *(rule.rows for rule in self.rules)])

    @cached_property
    def bounds(self) -> Array:
        return np.concatenate([[], *(rule.bounds for rule in self.rules)])

    @cached_property
    def owner(self) -> Array:
        """The number of each side's rule."""
        return np.arange(len(self.rules)).repeat([len(rule.bounds) for rule in self.rules])

    @cached_property
    def penalties(self) -> Array:
        """Infinite for a hard rule."""
        return np.array([rule.soft or np.inf for rule in self.rules])[self.owner]

    @cached_property
    def on_states(self) -> Array:
        """Whether no input is in it. It then holds from the next state on, since this one is given."""
        is_curved = np.array([rule.has_curved_input for rule in self.rules], bool)[self.owner]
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
        """The size of each rule's numbers, beside which a violation is judged."""
        states = np.maximum(np.abs(self.x0), np.abs(self.target))
        sizes = np.maximum(np.abs(self.bounds), np.abs(self.rows[:, : len(states)]) @ states)
        of_rules = np.zeros(len(self.rules))
        np.maximum.at(of_rules, self.owner, sizes)
        return np.asarray(np.where(of_rules > 0, of_rules, 1.0)[self.owner])

    def excess(
        self, state: Iterable[Any], inputs: Iterable[Any], values: Values, algebra: Algebra
    ) -> list[Any]:
        """Each side less its bound, but for the terms in the last input. `values` are for the curves."""
        known = [*state, *inputs]
        linear = algebra["matrix times"](self.rows[:, : len(known)], known) if self.rules else []
        curves = [curve for rule in self.rules for curve in rule.curves or [None] * len(rule.bounds)]
        return [
            (curve.located(values, algebra) if curve else straight) - bound
            for straight, curve, bound in zip(linear, curves, self.bounds.tolist(), strict=True)
        ]

    def for_team(self, count: int) -> "Constraints":
        """For one objective that pays the penalties of that many."""
        rules = tuple(replace(rule, soft=rule.soft and count * rule.soft) for rule in self.rules)
        return replace(self, rules=rules, shares=np.ones(1))

    def largest_by_rule(self, values: Array) -> Array:
        """From a last axis of sides to one of rules."""
        first_sides = self.owner.searchsorted(np.arange(len(self.rules)))
        return np.maximum.reduceat(values, first_sides, axis=-1) if self.rules else values
