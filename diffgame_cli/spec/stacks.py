"""One spec evaluated for many points at once, as a study whose matrices and vectors have a leading axis.

The same builders do that, with an evaluator that gives a stack wherever they ask for a matrix or a vector.
It knows no value of a varied name anywhere else, so a spec whose sizes or times vary is not stacked.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
from pydantic import BaseModel

from diffgame_cli import limits
from diffgame_cli.errors import Mistake, Path
from diffgame_cli.expressions import ArrayExpression, Expression
from diffgame_cli.expressions.functions import ARRAYS
from diffgame_cli.linalg import Array
from diffgame_cli.linalg.stacks import Flags
from diffgame_cli.spec.parsing.mistakes import SpecError
from diffgame_cli.spec.parsing.overrides import resolve
from diffgame_cli.spec.parsing.schema import Root
from diffgame_cli.spec.parsing.source import Overrides, Spec
from diffgame_cli.spec.study import Study, evaluated
from diffgame_cli.spec.values.evaluator import CONSTANTS, Evaluator, Size
from diffgame_cli.spec.values.forms import Loader

# All that a stack may use: one feedback game with an infinite horizon, on a linear plant.
_KEYS = {
    "": "version name parameters repeat system objectives horizon discount_rate discount_factor solver lqr "
    "tolerances simulation figures sweep",
    "system": "model transfer time dt states inputs outputs A B C D E M mixing units",
    "objective": "name size B M Q Qy R R_others R_joint N Qf",
    "solver": "max_iterations allow_indefinite",
    "simulation": "x0 target tracking duration samples",
}
_STACK_VALUES = 100_000  # in the objectives' weights; the working memory is some dozens of times that
_STAND_IN = "varied_value_{}"  # the name in the spec of a value that is varied by its path


class StackEvaluator(Evaluator):
    """An evaluator of many points. `is_valid` flags those with no mistake; shared mistakes are noted."""

    is_stack = True

    def __init__(self, load: Loader, varied: Mapping[str, Array]) -> None:
        super().__init__(load, dict(CONSTANTS), [])
        self._varied = dict(varied)
        self.is_valid = np.asarray(np.isfinite([*varied.values()]).all(axis=0))
        self.used: set[str] = set()

    def holds(self, flags: Flags) -> bool:
        self.is_valid = self.is_valid & flags
        return True

    def define(self, parameters: dict[str, Any]) -> None:
        """Give the parameters their values. One that uses a varied parameter is varied too."""
        formulas = {
            name: self.expression(("parameters", name), node)
            for name, node in parameters.items()
            if name not in self._varied and self.usable_name(("parameters", name), name)
        }
        known = {name: formula for name, formula in formulas.items() if formula is not None}
        for name in parameters:
            self.values.pop(name, None)
        for name in self.ordered({name: formula.names for name, formula in known.items()}):
            if not self._varied.keys().isdisjoint(known[name].names):
                self._varied[name] = self._each(known[name])
            elif (value := self.evaluate(("parameters", name), known[name])) is not None:
                self.values[name] = value
        self.changing = set(self._varied)

    def matrix(self, path: Path, node: Any, rows: Size | None, columns: Size | None) -> Array | None:
        if rows is None or columns is None:
            return None
        return self._filled(self.extended({}).array_expression(path, node, rows, columns))

    def vector(self, path: Path, node: Any, size: Size | None) -> Array | None:
        return None if size is None else self._filled(self.extended({}).array_expression(path, node, size))

    def for_each(self, array: Array) -> Array:
        return np.repeat(array[None], len(self.is_valid), axis=0)

    def _filled(self, written: ArrayExpression | None) -> Array | None:
        if written is None:
            return None
        stack = self.for_each(written.constants)
        for index, expression in written.entries:
            np.moveaxis(stack, 0, -1)[index] = self._each(expression)
            self.used.update(expression.names)
        return stack

    def _each(self, expression: Expression) -> Array:
        """Return the value at each point. A point at which there is none is not valid, and gets 1."""
        values = self.values | self._varied
        if not values.keys() >= set(expression.names):
            raise Mistake("it uses a name that is not a parameter", "")
        try:
            with np.errstate(all="raise", under="ignore"):
                return np.asarray(expression.compute(values, ARRAYS), float)
        except FloatingPointError:  # perhaps only in a branch that is not taken
            rows = np.array(list(self._varied.values())).T.tolist()
            points = (self.values | dict(zip(self._varied, row, strict=True)) for row in rows)
            self.holds(np.array([_has_value(expression, point) for point in points]))
        return np.where(self.is_valid, expression.compute(values, ARRAYS), 1.0)


def _has_value(expression: Expression, values: Mapping[str, float]) -> bool:
    try:
        expression.evaluate(values)
    except Mistake:
        return False
    return True


class StackedSpec:
    """A spec in which the named parameters or paths take many numbers."""

    def __init__(self, spec: Spec, overrides: Overrides, names: list[str]) -> None:
        self._spec = spec
        self._names: list[str] = []
        self._largest: int | None = None
        stand_ins = {}
        document = spec.changed(overrides)[0]
        for number, name in enumerate(names):
            try:
                path = resolve(document, name)
            except Mistake:
                path = ()  # the mistake is noted below
            is_parameter = len(path) == 2 and path[0] == "parameters"
            self._names.append(str(path[1]) if is_parameter else _STAND_IN.format(number))
            stand_ins[name] = self._names[-1]
        self._document, model, mistakes = spec.changed({**overrides, **stand_ins})
        is_usable = model is not None and not mistakes and _is_stackable(model)
        is_clear = _STAND_IN.format("") not in f"{spec.portable_text} {overrides}"
        self._model = model if names and is_usable and is_clear else None

    def largest_stack(self, points: Array) -> int:
        """Return how many points a stack may have, judged by the first; 0 if it cannot be stacked."""
        if self._largest is None:
            built = self._built(points[:1])
            game = built[0].scenario.lone.design.game if built else None
            self._largest = 0
            if game is not None and game.horizon is None and game.n + game.m <= limits.STACKED_GAME:
                self._largest = max(1, _STACK_VALUES // game.W.size)
        return self._largest

    def study(self, points: Array) -> tuple[Study, Array] | None:
        """Return the study of the valid rows of `points`, (points, names), and flags for those rows."""
        built = self._built(points)
        if built is None or not built[1].any():
            return None
        study, is_valid = built
        if not is_valid.all() and (built := self._built(points[is_valid])):
            study = built[0]  # without the numbers that mean nothing
        return study, is_valid

    def _built(self, points: Array) -> tuple[Study, Array] | None:
        if self._model is None:
            return None
        columns = np.ascontiguousarray(points.T)
        evaluator = StackEvaluator(self._spec.matrix_file, dict(zip(self._names, columns, strict=True)))
        try:
            study = evaluated(self._spec, self._document, self._model, evaluator)
        except SpecError:
            return None
        in_matrices = evaluator.used.issuperset(self._names - self._model.parameters.keys())
        return (study, evaluator.is_valid) if in_matrices else None


def _is_stackable(model: Root) -> bool:
    sections: list[tuple[str, BaseModel]] = [("", model), *(("objective", one) for one in model.objectives)]
    sections += [(name, getattr(model, name)) for name in ("system", "solver", "simulation")]
    return model.system.time != "sampled" and all(
        _keys_in_use(section) <= set(_KEYS[name].split()) for name, section in sections
    )


def _keys_in_use(section: BaseModel) -> set[str]:
    fields = type(section).model_fields
    return {key for key in section.model_fields_set if getattr(section, key) != fields[key].default}
