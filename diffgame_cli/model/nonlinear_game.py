"""A game with any costs, on the plant's true dynamics, over a finite horizon.

Objective i pays its running cost l_i(t, x, v), per second or per step, and a terminal cost at the horizon.
Each is the sum of its expressions and of the quadratic weights of a `Game`. That game also gives the sizes,
the names, the time and the discount; its A and B mean nothing here.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from diffgame_cli.expressions import ArrayExpression, Expression
from diffgame_cli.expressions.functions import Algebra
from diffgame_cli.expressions.graph import Key, Program
from diffgame_cli.linalg import Array
from diffgame_cli.model.constraints import Constraints
from diffgame_cli.model.game import Game
from diffgame_cli.model.plant import Plant
from diffgame_cli.model.variants import team


class Terms(NamedTuple):
    """Numbers or symbols, at one time."""

    rates: list[Any]  # of the states; for a discrete plant, their next values
    costs: list[Any]  # running, of each objective, with no discount
    sides: list[Any]  # of the rules: each one's value less its bound, which is to stay at or below zero


@dataclass(frozen=True, eq=False)
class Formulas:
    """All that stays the same when the game is played again from another state."""

    game: Game
    plant: Plant  # its limits are among the constraints, and its disturbances are unknown to the design
    running: tuple[tuple[Expression, ...], ...]  # for each objective, what is added up
    terminal: tuple[tuple[Expression, ...], ...]
    target: ArrayExpression  # from which the quadratic weights count the state
    steady: Array  # and the virtual inputs from which they count those
    virtual_names: tuple[str, ...]  # by which expressions know them
    constraints: Constraints | None
    guess: Mapping[str, Expression]  # for some physical inputs; the others start at zero

    def terms(self, time: Any, state: Sequence[Any], virtual: Sequence[Any], algebra: Algebra) -> Terms:
        """Raises Mistake, in numbers, for an expression that has no value."""
        inputs = algebra["matrix times"](self.game.to_physical, virtual)
        values = self._values(self._of_step, time, state, inputs, algebra)
        values |= dict(zip(self.virtual_names, virtual, strict=True))
        effort = [v - steady for v, steady in zip(virtual, self.steady.tolist(), strict=True)]
        weights = (self.game.unsampled or self.game).W
        costs = self._costs(self.running, weights, [*self._errors(values, algebra), *effort], values, algebra)
        sides = self.constraints.excess(state, inputs, values, algebra) if self.constraints else []
        return Terms([values["model", name] for name in self.plant.states], costs, sides)

    def terminal_costs(self, time: Any, state: Sequence[Any], algebra: Algebra) -> list[Any]:
        values = self._values(self._of_end, time, state, self._no_inputs(algebra), algebra)
        return self._costs(self.terminal, self.game.terminal, self._errors(values, algebra), values, algebra)

    def guessed(self, time: Any, state: Sequence[Any], algebra: Algebra) -> list[Any]:
        """The virtual inputs of the first policy to try."""
        inputs = self._no_inputs(algebra)
        values = self._values(self._of_guess, time, state, inputs, algebra)
        for name, expression in self.guess.items():
            inputs[self.plant.inputs.index(name)] = expression.located(values, algebra)
        return list(algebra["matrix times"](self.to_virtual, inputs))

    @cached_property
    def as_team(self) -> "Formulas":
        """One objective that owns every input and pays the sum of all costs and penalties."""
        constraints = self.constraints and self.constraints.for_team(len(self.running))
        running, terminal = ((sum(costs, ()),) for costs in (self.running, self.terminal))
        game = team(self.game)
        game = replace(game, unsampled=game.unsampled and team(game.unsampled))
        return replace(self, game=game, running=running, terminal=terminal, constraints=constraints)

    @cached_property
    def to_virtual(self) -> Array:
        return np.linalg.pinv(self.game.to_physical)

    @property
    def filters_used(self) -> list[str]:
        steps = [
            name for program in (self._of_step, self._of_end, self._of_guess) for name, _ in program.steps
        ]
        return [name for name in self.plant.filters if name in steps]

    def _no_inputs(self, algebra: Algebra) -> list[Any]:
        return [algebra["number"](0.0) for _ in self.plant.inputs]

    def _values(
        self, program: Program, time: Any, state: Sequence[Any], inputs: Sequence[Any], algebra: Algebra
    ) -> dict[Key, Any]:
        plant = self.plant
        given = zip(("t", *plant.states, *plant.inputs), (time, *state, *inputs), strict=True)
        return plant.named_outputs(state, inputs, algebra) | program.run(dict(given), algebra)

    def _errors(self, values: Mapping[Key, Any], algebra: Algebra) -> list[Any]:
        aims = self.target.compute(values, algebra)
        return [values[name] - aim for name, aim in zip(self.plant.states, aims, strict=True)]

    def _costs(
        self,
        expressions: Iterable[Iterable[Expression]],
        weights: Array,
        charged: Sequence[Any],
        values: Mapping[Key, Any],
        algebra: Algebra,
    ) -> list[Any]:
        costs = []
        for own, W in zip(expressions, weights, strict=True):
            parts = [expression.located(values, algebra) for expression in own]
            if W.any():
                parts += [a * b for a, b in zip(charged, algebra["matrix times"](W, charged), strict=True)]
            costs.append(sum(parts, algebra["number"](0.0)))
        return costs

    def _program(self, expressions: Iterable[Expression], more: Iterable[Key] = ()) -> Program:
        names = [name for expression in expressions for name in expression.names]
        return self.plant.graph.program([*names, *self.target.names, *more], self.plant.inputs)

    @cached_property
    def _of_step(self) -> Program:
        curves = (
            [curve for rule in self.constraints.rules for curve in rule.curves] if self.constraints else []
        )
        return self._program(
            [*sum(self.running, ()), *curves], [("model", name) for name in self.plant.states]
        )

    @cached_property
    def _of_end(self) -> Program:
        return self._program(sum(self.terminal, ()))

    @cached_property
    def _of_guess(self) -> Program:
        return self._program(self.guess.values())


@dataclass(frozen=True, eq=False)
class NonlinearGame:
    formulas: Formulas
    x0: Array
    start: float = 0.0  # the time of x0. The horizon and the discount count from there

    def starts_like(self, other: "NonlinearGame") -> bool:
        return self.start == other.start and np.array_equal(self.x0, other.x0)
