"""A game with any costs, on the plant's true dynamics, over a finite horizon.

Objective i pays its running cost l_i(t, x, v), per second or per step, and a terminal cost at the horizon.
Each is the sum of its expressions and of the quadratic weights of a `Game`. That game also gives the sizes,
the names, the time and the discount; its A and B mean nothing here.

An external signal is a parameter: it is held at its given value over the whole horizon, and its own
expression is never evaluated.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import chain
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

Vector = Sequence[Any]  # of numbers or symbols


class Terms(NamedTuple):
    """The dynamics, running costs and constraint values at one time, as numbers or symbols."""

    rates: list[Any]  # of the states; for a discrete plant, their next values
    costs: list[Any]  # running, of each objective, with no discount
    constraint_values: list[Any]  # each inequality's value less its bound, to stay at or below zero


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

    def terms(self, time: Any, state: Vector, virtual: Vector, algebra: Algebra, held: Vector = ()) -> Terms:
        """Return the dynamics, running costs and constraint values at one point.

        `held` is `NonlinearGame.held`, here and in the next two methods. In numbers, an expression that has
        no value raises Mistake.
        """
        inputs = algebra["matrix times"](self.game.to_physical, virtual)
        values = self._values("step", time, state, inputs, algebra, held)
        values |= dict(zip(self.virtual_names, virtual, strict=True))
        steady = held[len(self.plant.externals) :] or self.steady.tolist()
        effort = [v - v_s for v, v_s in zip(virtual, steady, strict=True)]
        weights = (self.game.unsampled or self.game).W
        costs = self._costs(self.running, weights, [*self._errors(values, algebra), *effort], values, algebra)
        constraint_values = (
            self.constraints.excess(state, inputs, values, algebra) if self.constraints else []
        )
        return Terms([values["model", name] for name in self.plant.states], costs, constraint_values)

    def terminal_costs(self, time: Any, state: Vector, algebra: Algebra, held: Vector = ()) -> list[Any]:
        values = self._values("end", time, state, self._no_inputs(algebra), algebra, held)
        return self._costs(self.terminal, self.game.terminal, self._errors(values, algebra), values, algebra)

    def guessed(self, time: Any, state: Vector, algebra: Algebra, held: Vector = ()) -> list[Any]:
        """Return the virtual inputs of the first policy to try."""
        inputs = self._no_inputs(algebra)
        values = self._values("guess", time, state, inputs, algebra, held)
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
        """The filters that the game would have to compute. Those behind external signals do not count."""
        computed = self._names_read.difference(self._given)
        return [name for name in self.plant.filters if name in computed]

    @property
    def externals_used(self) -> list[str]:
        """The external signals that the game reads, in the order of `plant.externals`."""
        return [name for name in self.plant.externals if self.plant.key_of(name) in self._names_read]

    def _no_inputs(self, algebra: Algebra) -> list[Any]:
        return [algebra["number"](0.0) for _ in self.plant.inputs]

    def _values(
        self, part: str, time: Any, state: Vector, inputs: Vector, algebra: Algebra, held: Vector
    ) -> dict[Key, Any]:
        plant = self.plant
        external = held[: len(plant.externals)]
        given = zip(("t", *plant.states, *self._given), (time, *state, *inputs, *external), strict=True)
        return plant.named_outputs(state, inputs, algebra) | self._programs[part].run(dict(given), algebra)

    def _errors(self, values: Mapping[Key, Any], algebra: Algebra) -> list[Any]:
        aims = self.target.compute(values, algebra)
        return [values[name] - aim for name, aim in zip(self.plant.states, aims, strict=True)]

    def _costs(
        self,
        expressions: Iterable[Iterable[Expression]],
        weights: Array,
        charged: Vector,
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

    @cached_property
    def _given(self) -> list[Key]:
        """The names whose values are passed in, so that the graph is not evaluated behind them."""
        return [*self.plant.inputs, *map(self.plant.key_of, self.plant.externals)]

    @cached_property
    def _wanted(self) -> dict[str, list[Key]]:
        """The names that are read at a step, at the horizon, and by the guess."""
        rules = self.constraints.members if self.constraints else ()
        expressions = {
            "step": [*sum(self.running, ()), *(curve for rule in rules for curve in rule.curves)],
            "end": sum(self.terminal, ()),
            "guess": self.guess.values(),
        }
        wanted: dict[str, list[Key]] = {
            part: [*(name for expression in own for name in expression.names), *self.target.names]
            for part, own in expressions.items()
        }
        wanted["step"] += [("model", name) for name in self.plant.states]
        return wanted

    @cached_property
    def _programs(self) -> dict[str, Program]:
        return {part: self.plant.graph.program(names, self._given) for part, names in self._wanted.items()}

    @cached_property
    def _names_read(self) -> set[Key]:
        return self.plant.graph.reach(chain(*self._wanted.values()), self._given)


@dataclass(frozen=True, eq=False)
class NonlinearGame:
    formulas: Formulas
    x0: Array
    start: float = 0.0  # the time of x0. The horizon and the discount count from there
    external: Array = field(default_factory=lambda: np.zeros(0))  # the values of `formulas.plant.externals`
    steady: Array | None = None  # replaces `formulas.steady`, if the external signals have moved the target

    @property
    def steady_inputs(self) -> Array:
        return self.formulas.steady if self.steady is None else self.steady

    @property
    def held(self) -> list[float]:
        """The external signals and then the steady inputs, or nothing if there are no such signals."""
        return [*self.external.tolist(), *self.steady_inputs.tolist()] if len(self.external) else []

    def starts_like(self, other: "NonlinearGame") -> bool:
        """Return whether the other game has the same start time, initial state and external signals."""
        return self.start == other.start and np.array_equal(self.x0, other.x0) and self.held == other.held
