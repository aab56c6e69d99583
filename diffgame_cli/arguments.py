"""Python values, turned into what the commands take from their flags and files.

Both then go through the same readers, and so meet the same checks.
"""

import io
import json
from collections.abc import Callable, Iterable, Mapping
from numbers import Integral
from os import PathLike, fspath
from typing import Any

import numpy as np

from diffgame_cli.commands.task import Task
from diffgame_cli.errors import InputError, Mistake
from diffgame_cli.formats.text import read_data
from diffgame_cli.output.encoding import csv_text
from diffgame_cli.spec import Spec
from diffgame_cli.spec.parsing.document import from_python

Reader = Callable[[str], bytes]


def task_for(spec: object, overrides: Mapping[str, Any] | None) -> Task:
    if not isinstance(overrides, Mapping | None):
        raise InputError("overrides must be a dict, as in {'mass': 2}")
    if isinstance(spec, Mapping):
        return Task("spec", dict(overrides or {}), given=Spec.from_python(spec))
    if not isinstance(spec, str | PathLike):
        raise InputError(f"the spec must be a path or a dict, not {type(spec).__name__}")
    return Task(fspath(spec), dict(overrides or {}))


def whole_number(name: str, value: object, least: int, most: int | None = None) -> int:
    if isinstance(value, Integral) and least <= int(value) <= (int(value) if most is None else most):
        return int(value)
    span = f"{least:,} or more" if most is None else f"from {least:,} to {most:,}"
    raise InputError(f"{name} is {value!r}. Give a whole number, {span}")


def texts(given: str | Iterable[str]) -> list[str]:
    return [given] if isinstance(given, str) else [str(one) for one in given]


def axes(vary: Mapping[str, Any] | None) -> list[str]:
    """Return the values of --vary. Text is taken as it is, and anything else as a list of values."""
    return [f"{name}={_axis(name, values)}" for name, values in _varied(vary).items()]


def bounds(vary: Mapping[str, Any] | None) -> list[str]:
    """Return the values of tune's --vary. Text is taken as it is, and a pair as a linear range's ends."""
    flags = []
    for name, span in _varied(vary).items():
        if not isinstance(span, str):
            ends = _items(name, span)
            if len(ends) != 2:
                raise InputError(f"tune needs bounds for {name}: give (low, high), or 'log:LOW:HIGH'")
            span = f"lin:{ends[0]}:{ends[1]}"
        flags.append(f"{name}={span}")
    return flags


def _varied(vary: Mapping[str, Any] | None) -> Mapping[str, Any]:
    if not isinstance(vary, Mapping | None):
        raise InputError("vary must be a dict, as in {'mass': 'log:1:100:20'}")
    return vary or {}


def _axis(name: str, values: Any) -> str:
    return values if isinstance(values, str) else ",".join(_items(name, values))


def _items(name: str, values: Any) -> list[str]:
    """Return each value as YAML text. A vector or a matrix is one item."""
    is_single = not isinstance(values, Iterable) or isinstance(values, Mapping) or np.isscalar(values)
    if is_single or getattr(values, "ndim", 1) == 0:
        values = [values]
    try:
        nodes = [from_python(value) for value in values]
    except Mistake as mistake:
        raise InputError(f"the values for {name} cannot be used: {mistake.problem}") from None
    if not nodes:
        raise InputError(f"there are no values for {name}. Give at least one")
    return [node if isinstance(node, str) else json.dumps(node).replace('"', "") for node in nodes]


def matrix_source(name: str, given: Any) -> tuple[str, Reader]:
    """Return the name under which to read a path or an array, and its reader."""
    if isinstance(given, str | PathLike):
        return fspath(given), read_data
    try:
        matrix = np.atleast_2d(np.asarray(given))
        if matrix.dtype.kind not in "iuf":
            raise ValueError
    except ValueError:
        raise InputError(f"{name} must be a path, or a matrix of real numbers") from None
    file = io.BytesIO()
    np.save(file, matrix)
    return name, lambda _: file.getvalue()


def table_source(name: str, given: Any) -> tuple[str, Reader]:
    """Return the name and reader of a path, or of named columns such as a dict or a pandas DataFrame."""
    if isinstance(given, str | PathLike):
        return fspath(given), read_data
    try:
        columns = {str(column): np.asarray(given[column]) for column in given.keys()}  # noqa: SIM118
    except (AttributeError, ValueError):
        raise InputError(f"{name} must be a path, or a dict that maps names to columns") from None
    shapes = {values.shape for values in columns.values()}
    if len(shapes) != 1 or len(shapes.pop()) != 1:
        raise InputError(f"{name} needs one column or more, each a flat list, and all of one length")
    plain = [one / np.timedelta64(1, "s") if one.dtype.kind == "m" else one for one in columns.values()]
    rows = zip(*(values.tolist() for values in plain), strict=True)
    data = "".join(csv_text([list(columns), *rows])).encode()
    return name, lambda _: data
