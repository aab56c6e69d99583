"""A table of sweep points: which columns set something in the spec, and which are only labels."""

from diffgame_cli.errors import InputError
from diffgame_cli.spec import tables
from diffgame_cli.spec.document import Map
from diffgame_cli.spec.mistakes import closest, quoted
from diffgame_cli.spec.models import Root
from diffgame_cli.sweep.points import Factor, Value, as_value, check_count

_SETTABLE = ("horizon", "discount_rate", "discount_factor")


def read_points(data: bytes, label: str, document: Map) -> Factor:
    try:
        return _factor(data, list(document.get("parameters") or ()))
    except InputError as error:
        raise InputError(f"{label}: {error}") from None


def _factor(data: bytes, parameters: list[str]) -> Factor:
    check_count(data.count(b"\n") - 100)

    def sets(name: str) -> bool:
        return (
            name in parameters
            or name in _SETTABLE
            or ("." in name and name.split(".")[0] in Root.model_fields)
        )

    header, rows = tables.headed(tables.split(data), sets)
    if not rows:
        raise InputError("there are no points under the header")
    filled = [k for k, name in enumerate(header) if name or any(row.cells[k] for row in rows)]
    names = [header[k] or f"column {k + 1}" for k in filled]
    for k, name in zip(filled, names, strict=True):
        if names.count(name) > 1:
            raise InputError(f"two columns are called {quoted(name)}. Keep one")
        if not sets(name) and all(tables.looks_numeric(row.cells[k]) for row in rows):
            unused = [other for other in (*parameters, *_SETTABLE) if other not in names]
            stem = name.split("(")[0].split("[")[0].strip()
            near = closest(stem, unused) or (
                "." in name and closest(name.split(".")[0], list(Root.model_fields))
            )
            if near:
                raise InputError(
                    f"the column {quoted(name)} sets nothing. "
                    f"Did you mean '{near}'? If it is a label, name it less alike"
                )
    setting = [k for k in filled if sets(header[k])]
    if not setting:
        known = (
            f"The parameters are {', '.join(parameters[:20])}"
            if parameters
            else "A path looks like simulation.duration"
        )
        raise InputError(
            f"no column is a parameter or a path in the spec: found {', '.join(names[:20])}. {known}"
        )
    mark = tables.decimal_mark(tables.Row(row.line, [row.cells[k] for k in setting]) for row in rows)
    columns = [
        [_value(row, k, header[k], mark) if k in setting else row.cells[k] for row in rows] for k in filled
    ]
    return Factor(tuple(names), tuple(columns), frozenset(name for name in names if not sets(name)))


def _value(row: tables.Row, index: int, name: str, mark: str) -> Value:
    if not row.cells[index]:
        raise InputError(f"line {row.line} has no value for {name}. Fill the cell, or delete the row")
    return as_value(tables.plain_number(row.cells[index], mark))
