"""A table of sweep points: which columns set something in the spec, and which are only labels."""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from itertools import islice

from diffgame_cli.errors import InputError
from diffgame_cli.formats import decimals, workbooks
from diffgame_cli.formats.columns import DataColumn, DataTable, decimal_mark, file_and_sheet, read_table
from diffgame_cli.formats.numbers import Unusable
from diffgame_cli.formats.rows import UNIT
from diffgame_cli.formats.text import GUESSED, decode
from diffgame_cli.linalg import Array
from diffgame_cli.spec.parsing.document import Map
from diffgame_cli.spec.parsing.schema import Root
from diffgame_cli.sweeps.points import Factor, Value, as_value, check_count
from diffgame_cli.wording import closest, quoted, suggestion

_SETTABLE = ("horizon", "discount_rate", "discount_factor")
_TOTALS = ("total", "totals", "grand total", "sum")


def read_points(name: str, read: Callable[[str], bytes], document: Map, warnings: list[str]) -> Factor:
    """Return the points in a table. `name` is a file that `read` can fetch, or FILE:SHEET."""
    file, sheet = file_and_sheet(name)
    data = read(file)
    label = "stdin" if name == "-" else name
    parameters = list(document.get("parameters") or ())
    known = [*parameters, *_SETTABLE]
    try:
        if not workbooks.is_workbook(data):
            check_count(data.count(b"\n") - 100)
            if decode(data)[1]:
                warnings.append(f"{label} {GUESSED}")
        table = read_table(data, lambda column: _setting(column, known) is not None, sheet)
        warnings.extend(f"{label}, {warning}" for warning in table.warnings)
        return _factor(table, parameters, known)
    except InputError as error:
        raise InputError(f"{label}: {error}") from None


def _setting(column: str, names: Sequence[str]) -> str | None:
    """Return the parameter or path that a column sets. Only in a single letter does the case matter."""
    if column in names or ("." in column and column.split(".")[0] in Root.model_fields):
        return column
    alike = [name for name in names if len(name) > 1 and name.casefold() == column.casefold()]
    return alike[0] if len(alike) == 1 else None


def _factor(table: DataTable, parameters: list[str], known: list[str]) -> Factor:
    if not table.lines:
        raise InputError(
            ". ".join(["there are no points under the header", *table.warnings, "Add a row for each"])
        )
    settings = [_setting(column.name, known) for column in table.columns]
    names = [
        setting or column.name or f"column {column.number}"
        for column, setting in zip(table.columns, settings, strict=True)
    ]
    commonest, count = Counter(names).most_common(1)[0]
    if count > 1:
        raise InputError(f"two columns are called {quoted(commonest)}. Keep one")
    columns = dict(zip(names, table.columns, strict=True))
    labels = {name: list(map(str, columns[name].cells())) for name in names if name not in settings}
    for name, cells in labels.items():
        _refuse_near_miss(name, cells, [other for other in known if other not in settings])
        if len(cells) > 2 and cells[-1].casefold() in _TOTALS:
            raise InputError(
                f"line {table.lines[-1]} looks like a row of totals, not a point. Delete or rename it"
            )
    if not any(settings):
        hint = suggestion("", parameters) or "A path looks like simulation.duration."
        raise InputError(f"none of the columns {quoted(', '.join(names))} is a parameter or a path. {hint}")
    setting_columns = [columns[name] for name in names if name not in labels]
    _refuse_units(setting_columns, table.lines[0], parameters)
    mark = decimal_mark(setting_columns)
    filled = (labels.get(name) or _values(columns[name], table.lines, name, mark) for name in names)
    return Factor(tuple(names), tuple(filled), frozenset(labels))


def _refuse_near_miss(column: str, cells: Sequence[str], unused: Sequence[str]) -> None:
    """Refuse a column of numbers that nearly has a parameter's name: that is likelier a slip than a label."""
    near = closest(re.split(r"[(\[]", column)[0].strip(), unused)
    if near is None and "." in column:
        near = closest(column.split(".")[0], list(Root.model_fields))
    if near is not None and all(map(decimals.looks_numeric, cells)):
        raise InputError(
            f"the column {quoted(column)} is not a parameter or a path in the spec. Did you mean '{near}'? "
            "If it is only a label, rename it so that it does not resemble a parameter"
        )


def _refuse_units(columns: Sequence[DataColumn], line: int, parameters: Sequence[str]) -> None:
    """Refuse a first row of units above numbers, which would become a point."""
    for column in columns:
        first, *second = islice(column.cells(), 2)
        is_unit = UNIT.fullmatch(first) and not re.search(r"(?<![\^a-z])\d(?!/)", first)
        if not (is_unit and first not in parameters and any(map(decimals.is_number, second))):
            return
    raise InputError(f"line {line} looks like a row of units, not a point. Start it with #, or delete it")


def _values(column: DataColumn, lines: Sequence[int], name: str, mark: str) -> Array | list[Value]:
    try:
        return column.values(mark)
    except InputError:  # some cells are expressions or words
        return [_value(cell, line, name) for line, cell in zip(lines, column.cells(mark), strict=True)]


def _value(cell: str, line: int, name: str) -> Value:
    if isinstance(cell, Unusable):
        raise InputError(cell.problem)
    if not cell:
        raise InputError(f"line {line} has no value for {name}. Fill the cell, or delete the row")
    if decimals.DATE.fullmatch(cell) or decimals.SPREADSHEET_ERROR.fullmatch(cell):
        # As an expression a date would be a difference or a quotient, and as YAML #N/A a comment.
        raise InputError(f"line {line} has {quoted(cell)} for {name}. Type the value again")
    return as_value(str(cell))
