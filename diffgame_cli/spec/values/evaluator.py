"""Evaluate a spec's numbers and matrices, noting every mistake instead of stopping at the first."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from graphlib import CycleError, TopologicalSorter
from typing import Any, TypeVar

import numpy as np

from diffgame_cli import limits
from diffgame_cli.errors import Mistake, Path
from diffgame_cli.expressions import ArrayExpression, Expression
from diffgame_cli.expressions.parser import KEYWORDS, is_name, parse
from diffgame_cli.formats.contents import label_order, shape_text
from diffgame_cli.formats.numbers import finite_number
from diffgame_cli.linalg import Array
from diffgame_cli.linalg.stacks import Flags
from diffgame_cli.spec.parsing.mistakes import under
from diffgame_cli.spec.values.forms import Loader, MatrixForm, form_of
from diffgame_cli.wording import closest, quoted, suggestion

_Key = TypeVar("_Key")

CONSTANTS = {"pi": np.pi, "π": np.pi}


def _first_parameter(cycle: Sequence[object]) -> tuple[Path, str]:
    return ("parameters", str(cycle[0])), "Give one of them a value of its own."


@dataclass(frozen=True)
class Size:
    """A number of rows or columns, with what they count and the place that fixed it."""

    count: int
    what: str
    origin: Path
    names: Sequence[str] = ()


class Evaluator:
    """A reader of a spec's values. It returns None for a value that it cannot read, and notes why."""

    is_stack = False  # whether its matrices and vectors have a leading axis, of many points

    def __init__(self, load: Loader, values: dict[Any, float], mistakes: list[Mistake]) -> None:
        self.load = load
        self.values = values
        self.mistakes = mistakes
        self.broken: set[str] = set()  # names whose own mistake is noted already
        self.changing: set[str] = set()  # names that have a value only while the plant runs
        self.labelled: dict[int, Array] = {}  # by the id of its form: a labelled file, as it was arranged

    def extended(self, values: dict[Any, float], mistakes: list[Mistake] | None = None) -> "Evaluator":
        """Return an evaluator with further values. Given `mistakes`, it notes its own there instead."""
        mistakes = self.mistakes if mistakes is None else mistakes
        evaluator = Evaluator(self.load, self.values | values, mistakes)
        evaluator.broken, evaluator.changing, evaluator.labelled = self.broken, self.changing, self.labelled
        return evaluator

    def note(
        self, path: Path, problem: str, hint: str, other: Path | None = None, misspelt: bool = False
    ) -> None:
        self.mistakes.append(Mistake(problem, hint, path, other, misspelt))

    def holds(self, flags: Flags) -> bool:
        """Return whether a test is passed. A stack sets aside the points that fail, and returns True."""
        return bool(flags)

    def for_each(self, array: Array) -> Array:
        """Return a constant, shaped like the matrices and vectors that this evaluator gives."""
        return array

    def refuses(self, path: Path, pairs: Sequence[tuple[Any, Path, str, str]]) -> bool:
        """Note the first (applies, other path, problem, hint) that applies, and return whether any did."""
        for is_there, other, problem, hint in pairs:
            if is_there:
                self.note(path, problem, hint, other)
                return True
        return False

    def is_among(
        self, path: Path, name: str, known: Collection[str], what: str, otherwise: str | None = None
    ) -> bool:
        """Return whether a name is known, or note that it is not `what`. See `suggestion` for the hint."""
        if name not in known:
            hint = suggestion(name, known, otherwise)
            self.note(path, f"{quoted(name)} is not {what}", hint, misspelt=True)
        return name in known

    def unknown(self, path: Path, name: str) -> None:
        if name in self.broken:
            return
        if name in self.changing:
            self.note(path, f"{quoted(name)} changes while the plant runs", "Use only parameters here.")
            return
        hint = ""
        if len(self.mistakes) < limits.MISTAKES_SHOWN:  # suggestions are slow, and later ones are not shown
            known = [other for other in (*self.values, *self.changing) if isinstance(other, str)]
            hint = suggestion(name, known, "Define it under parameters.")
        self.note(path, f"unknown name {quoted(name)}", hint)

    def expression(self, path: Path, node: Any) -> Expression | None:
        try:
            if isinstance(node, str | int | float):
                return parse(node if isinstance(node, str) else repr(node))
            raise Mistake("expected one number or expression", "Give a single value, without brackets.")
        except Mistake as mistake:
            self.mistakes.append(under(path, mistake))
            return None

    def evaluate(self, path: Path, expression: Expression) -> float | None:
        try:
            return expression.evaluate(self.values)
        except KeyError:
            for name in expression.names:
                if name not in self.values:
                    self.unknown(path, name)
        except Mistake as mistake:
            self.mistakes.append(under(path, mistake))
        return None

    def number(
        self, path: Path, node: Any, above: float | None = None, most: float | None = None
    ) -> float | None:
        """Return a number in (above, most], or None if the node is None or has a mistake."""
        value = node if isinstance(node, int | float) else finite_number(node)
        if value is None:
            expression = None if node is None else self.expression(path, node)
            value = None if expression is None else self.evaluate(path, expression)
        if value is not None and above is not None and not value > above:
            self.note(path, f"{value:g} is too small", f"Give a value above {above:g}.")
        elif value is not None and most is not None and value > most:
            self.note(path, f"{value:,.15g} is past the limit of {most:,.15g}", "Give a smaller value.")
        else:
            return value
        return None

    def count(self, path: Path, node: Any, least: int, most: int) -> int | None:
        value = self.number(path, node, least - 1, most)
        if value is not None and abs(value - round(value)) > 1e-9 * abs(value):
            self.note(path, f"{value:g} is not a whole number", "Give a whole number.")
            return None
        return None if value is None else round(value)

    def usable_name(self, path: Path, name: str) -> bool:
        if not is_name(name):
            hint = (
                "It is a reserved word in expressions." if name in KEYWORDS else "Use letters, digits and _."
            )
            problem = f"{quoted(name)} cannot be used in expressions"
            self.note(path, problem, f"{hint} Rename it.", misspelt=True)
        return is_name(name)

    def define(self, parameters: dict[str, Any]) -> None:
        """Give the parameters their values, each after those that it uses."""
        formulas = {}
        for name, node in parameters.items():
            path = ("parameters", name)
            self.values.pop(name, None)
            self.broken.add(name)
            if not self.usable_name(path, name):
                continue
            if (value := finite_number(node)) is not None:
                self.values[name] = value
            elif (expression := self.expression(path, node)) is not None:
                formulas[name] = expression
        for name in self.ordered({name: formula.names for name, formula in formulas.items()}):
            if (value := self.evaluate(("parameters", name), formulas[name])) is not None:
                self.values[name] = value
        self.broken.difference_update(self.values)

    def ordered(
        self,
        needs: Mapping[_Key, Sequence[_Key]],
        blame: Callable[[Sequence[_Key]], tuple[Path, str]] = _first_parameter,
    ) -> list[_Key]:
        """Return the names so that each follows those that it needs.

        Cycles are left out. One is noted, at the place and with the hint that `blame` gives for it.
        """
        waiting = set(needs)
        for name, needed in needs.items():  # most specs are written in such an order already
            if not waiting.isdisjoint(needed):
                break
            waiting.remove(name)
        else:
            return list(needs)
        sorter = TopologicalSorter(needs)
        order: list[_Key] = []
        try:
            sorter.prepare()
        except CycleError as error:
            cycle = error.args[1][:0:-1]
            names = [name for name in cycle if isinstance(name, str)]
            path, hint = blame(cycle)
            chain = " -> ".join([*names, *names[:1]][:12])
            self.note(path, f"these depend on each other in a cycle: {chain}", hint)
        while ready := sorter.get_ready():
            order += ready
            sorter.done(*ready)
        return [name for name in order if name in needs]

    def form(self, path: Path, node: Any) -> MatrixForm | None:
        try:
            return form_of(node, self.load)
        except Mistake as mistake:
            self.mistakes.append(under(path, mistake))
            return None

    def entries(self, path: Path, form: MatrixForm) -> Array | None:
        """Return the values in the shape in which they were written."""
        self.mistakes += [under(path, mistake) for mistake in form.mistakes]
        values, complete = form.constants.copy(), not form.mistakes
        for index, expression, place in form.formulas:
            value = self.evaluate(path + place, expression)
            values[index], complete = value or 0.0, complete and value is not None
        return values if complete else None

    def vector(self, path: Path, node: Any, size: Size | None) -> Array | None:
        """Return the vector of a flat list, a row, a column, or entries by name with the others zero."""
        form = self.form(path, node)
        values = None if form is None else self.entries(path, form)
        if form is None or values is None or size is None:
            return None
        return self._as_vector(path, form, values, size)

    def _as_vector(self, path: Path, form: MatrixForm, values: Array, size: Size) -> Array | None:
        """Return values in the shape of a form as a vector of the given size."""
        if form.keys is not None and not form.diagonal:
            return self._by_name(path, form.keys, values, size)
        if values.ndim == 0 and (size.count == 1 or not (form.formulas or form.constants)):
            return np.full(size.count, values)
        if values.size != size.count or max(values.shape, default=0) != size.count or form.diagonal:
            found = "a diagonal matrix" if form.diagonal else shape_text(values.shape or (1,))
            hint = f"Give one for each of the {size.what}, and write decimals with a point."
            self.note(path, f"expected {size.count} entries, found {found}", hint, size.origin)
            return None
        return self._kept(form, _in_order(values.ravel(), form.row_labels or form.column_labels, size))

    def _by_name(self, path: Path, keys: Sequence[str], values: Array, size: Size) -> Array | None:
        index = {name: k for k, name in enumerate(size.names)}
        unknown = [key for key in keys if key not in index]
        for key in unknown[: limits.MISTAKES_SHOWN]:
            hint = suggestion(key, index) or "Give a list instead."
            self.note((*path, key), f"{quoted(key)} is not one of the {size.what}", hint, misspelt=True)
        if unknown:
            return None
        vector = np.zeros(size.count)
        vector[[index[key] for key in keys]] = values
        return vector

    def matrix(self, path: Path, node: Any, rows: Size | None, columns: Size | None) -> Array | None:
        """Return the matrix. If a size is unknown, the entries are still checked, but None is returned."""
        form = self.form(path, node)
        if form is not None and form.keys is not None and not form.diagonal:
            key = next(iter(form.keys), "")
            near = closest(key, ["diag", "file"])
            hint = f"Did you mean '{near}'?" if near else "Write rows, {diag: ...} or {file: ...}."
            self.note((*path, key), f"{quoted(key)} is not a way to write a matrix", hint, misspelt=True)
            return None
        values = None if form is None else self.entries(path, form)
        if form is None or values is None or rows is None or columns is None:
            return None
        return self._as_matrix(path, form, values, rows, columns)

    def array_expression(
        self, path: Path, node: Any, rows: Size, columns: Size | None = None
    ) -> ArrayExpression | None:
        """Return a vector, or with `columns` a matrix, whose changing entries stay expressions."""
        form = self.form(path, node)
        if form is None:
            return None
        running = [formula for formula in form.formulas if not self.values.keys() >= set(formula[1].names)]
        if not running or (columns and form.keys is not None and not form.diagonal):
            complete = self.matrix(path, node, rows, columns) if columns else self.vector(path, node, rows)
            return None if complete is None else ArrayExpression(complete)

        def shaped(values: Array) -> Array | None:
            if columns is None:
                return self._as_vector(path, form, values, rows)
            return self._as_matrix(path, form, values, rows, columns)

        # Number the running entries from 1, to see where each ends up.
        numbers = np.zeros(form.constants.shape)
        for number, (index, _, _) in enumerate(running, 1):
            numbers[index] = number
        places = shaped(numbers)
        fixed = tuple(formula for formula in form.formulas if not numbers[formula[0]])
        values = self.entries(path, replace(form, formulas=fixed))
        if places is None or values is None or (constants := shaped(values)) is None:
            return None
        expressions = [expression.written_at(path + place) for _, expression, place in running]
        entries = [
            (tuple(at), expressions[int(places[tuple(at)]) - 1]) for at in np.argwhere(places).tolist()
        ]
        return ArrayExpression(constants, tuple(entries), path)

    def _as_matrix(
        self, path: Path, form: MatrixForm, values: Array, rows: Size, columns: Size
    ) -> Array | None:
        shape = rows.count, columns.count
        if values.ndim == 0 and (rows.count == columns.count or values == 0):
            return np.asarray(values * np.eye(*shape))
        if form.diagonal:
            diagonal = (
                values if form.keys is None else self._by_name((*path, "diag"), form.keys, values, rows)
            )
            if diagonal is None:
                return None
            if shape == (len(diagonal),) * 2:
                labels = form.row_labels or form.column_labels
                return self._kept(form, np.diag(_in_order(diagonal, labels, rows)))
        elif values.shape == shape:
            by_rows = _in_order(values, form.row_labels, rows)
            return self._kept(form, _in_order(by_rows.T, form.column_labels, columns).T)
        elif values.ndim == 1 and 1 in shape and values.size == max(shape):
            along = rows if columns.count == 1 else columns
            return self._kept(form, _in_order(values, form.column_labels, along).reshape(shape))
        self._wrong_shape(path, form, rows, columns)
        return None

    def _kept(self, form: MatrixForm, arranged: Array) -> Array:
        if form.row_labels or form.column_labels:
            self.labelled[id(form)] = arranged
        return arranged

    def _wrong_shape(self, path: Path, form: MatrixForm, rows: Size, columns: Size) -> None:
        values, shape = form.constants, (rows.count, columns.count)
        found, hint = shape_text(values.shape), "Change one of the two; write decimals with a point."
        if form.diagonal:
            found = f"a diagonal of {values.size}"
        elif values.ndim == 0:
            found, hint = "a number", "A number stands for a square matrix only; write the rows."
        elif values.ndim == 1:
            found = f"a flat list of {values.size}"
            hint = "Write the rows in brackets, as in [[1, 0], [0, 1]]."
            if shape == (values.size,) * 2:
                hint = "For a diagonal matrix, write {diag: [...]}."
        elif values.shape == shape[::-1]:
            hint = "It looks transposed."
        origin = (columns if values.shape[:1] == shape[:1] and values.ndim == 2 else rows).origin
        problem = f"expected {shape[0]} x {shape[1]} ({rows.what} by {columns.what}), found {found}"
        self.note(path, problem, hint, None if origin == path else origin)


def _in_order(values: Array, labels: Sequence[str], size: Size) -> Array:
    """Return the rows in the spec's order, if a data file labels them with its names in another order."""
    order = label_order(labels, size.names) if len(labels) == len(values) else []
    return values[order] if order else values
