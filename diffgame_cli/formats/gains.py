"""A feedback gain from a file: any matrix, the gains.csv of `solve`, or an exported controller."""

from collections.abc import Sequence

import numpy as np

from diffgame_cli.errors import InputError
from diffgame_cli.formats.columns import decimal_mark, read_table
from diffgame_cli.formats.contents import Group, Labelled, label_order
from diffgame_cli.formats.matrices import matrix_from, open_file
from diffgame_cli.linalg import Array
from diffgame_cli.wording import listed, suggestion

_OUR_COLUMNS = ("time", "objective", "input")
_HEAD_BYTES = 200


def read_gain(
    data: bytes, name: str, key: str | None, inputs: Sequence[str], states: Sequence[str]
) -> tuple[Array, list[str]]:
    """Return K, (inputs, states), in the order that its labels say, and warnings. Raises InputError."""
    first_line = data[:_HEAD_BYTES].partition(b"\n")[0]
    is_ours = key is None and all(column.encode() in first_line for column in _OUR_COLUMNS)
    found = _of_solve(data) if is_ours else _of_any_file(data, name, key)
    K = np.atleast_2d(found.values)
    rows, columns = found.row_labels, found.column_labels
    if label_order(rows, states) and not label_order(rows, inputs):  # the labels say that it is transposed
        K, rows, columns = K.T, columns, rows
    shape = len(inputs), len(states)
    if K.shape != shape:
        remedy = "Give the physical gain of u = -K x"
        if K.T.shape == shape:
            remedy = "It looks transposed: save its transpose, or label its rows with the states' names"
        raise InputError(
            f"the gain is {K.shape[0]} x {K.shape[1]}, but it needs to be {shape[0]} x {shape[1]}: a row for "
            f"each input ({listed(inputs)}) and a column for each state ({listed(states)}). {remedy}"
        )
    warnings = []
    for axis, (kind, labels, names) in enumerate((("rows", rows, inputs), ("columns", columns, states))):
        if order := label_order(labels, names):
            K = K.take(order, axis)
        elif labels:
            warnings.append(f"the gain's {kind}, {listed(labels)}, are taken in order as {listed(names)}")
    return K, warnings


def _of_any_file(data: bytes, name: str, key: str | None) -> Labelled:
    item = open_file(data, name)
    if not isinstance(item, Group):
        if key is not None:
            raise InputError("it holds only one matrix. Remove --key")
        return matrix_from(item, None)
    if key is None and len(item.members) > 1:
        if "K" not in item.members:
            raise InputError(
                f"say which of its arrays is the gain, with --key. {suggestion('', item.members)}"
            )
        if "K_schedule" in item.members:
            raise InputError("its gain changes with time. To fit the first one, add --key K")
        key = "K"
    return matrix_from(item, key)


def _of_solve(data: bytes) -> Labelled:
    """Return the physical gain in a gains.csv of `solve`, which is the rows with no objective."""
    time, objective, inputs, *states = read_table(data, _OUR_COLUMNS.__contains__).columns
    if (time.name, objective.name, inputs.name) != _OUR_COLUMNS or not states:
        raise InputError(f"its columns are not {listed([*_OUR_COLUMNS, 'the states'])}. Give one game's gain")
    if len(set(time.cells())) > 1:
        raise InputError("its gain changes with time. Keep the rows of one time")
    physical = [not cell for cell in objective.cells()]
    mark = decimal_mark(states)
    values = np.column_stack([column.values(mark) for column in states])[physical]
    labels = [cell for cell, is_physical in zip(inputs.cells(), physical, strict=True) if is_physical]
    return Labelled(values, labels, [column.name for column in states])
