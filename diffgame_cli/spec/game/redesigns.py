"""A game's design at each update of a run, with only as much worked out again as has changed."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from diffgame_cli.controllers import Design
from diffgame_cli.errors import Mistake
from diffgame_cli.expressions.graph import Key
from diffgame_cli.spec.game.games import GameBuilder
from diffgame_cli.spec.values.evaluator import Evaluator

_MODEST = 1e50  # a larger entry is left to the builder, which knows what is too large

# Works out a whole design from the values of the changing names. Raises SolveError.
WholeDesign = Callable[[Sequence[float]], Design]


class _Made(NamedTuple):
    """A design, and the values that its changing entries had."""

    design: Design
    of_A: list[float]
    of_others: list[float]


class Redesigns:
    """The designs of a game whose matrices are written in the spec, so that its changing entries decide them.

    If those entries are as they were, so is the design. If only those of A have changed, and the game
    takes A as it is written, they are put in their places, and nothing else is read or checked again.
    """

    def __init__(
        self, game: GameBuilder, evaluator: Evaluator, names: Sequence[Key], whole: WholeDesign
    ) -> None:
        path, node, states = game.plant_matrices()[0]
        assert states is not None
        A = evaluator.array_expression(path, node, states, states)
        assert A is not None  # since the first design was made from it
        self._A = A
        self._others = [one for one in game.changing_formulas(evaluator) if one.origin[: len(path)] != path]
        self._inverse_mass = game.inverse_mass
        self._parameters = evaluator.values
        self._names = names
        self._whole = whole
        self._last: _Made | None = None

    def __call__(self, values: Sequence[float]) -> Design:
        """Return the same design as `whole` gives for these values."""
        scope: dict[Any, float] = self._parameters | dict(zip(self._names, values, strict=True))
        try:
            of_A = [formula.evaluate(scope) for _, formula in self._A.entries]
            of_others = [formula.evaluate(scope) for formula in self._others]
        except Mistake:
            return self._whole(values)  # which tells where it is
        last = self._last
        design = None
        if last is not None and of_others == last.of_others:
            design = last.design if of_A == last.of_A else self._with_new_A(last.design, of_A)
        design = design or self._whole(values)
        self._last = _Made(design, of_A, of_others)
        return design

    def _with_new_A(self, last: Design, entries: Sequence[float]) -> Design | None:
        """Return the design with a new A; None if more follows from it, or it needs the builder's checks."""
        if last.game.unsampled or last.game.added_states or last.disturbance:
            return None
        A = self._A.constants.copy()
        for (place, _), value in zip(self._A.entries, entries, strict=True):
            A[place] = value
        if self._inverse_mass is not None:
            A = self._inverse_mass @ A
        if not np.abs(A).max() < _MODEST:
            return None
        return replace(last, game=replace(last.game, A=A))
