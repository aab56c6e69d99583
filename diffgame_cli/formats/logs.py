"""A logged run's columns, from a table or from a file's vectors. A value that is missing becomes NaN.

Loggers leave units, timestamps, gaps and half a last line, none of which other tables may have.
"""

import re
from collections.abc import Collection, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import compress

import numpy as np

from diffgame_cli import limits
from diffgame_cli.errors import InputError
from diffgame_cli.formats import clocks, decimals, workbooks
from diffgame_cli.formats.columns import DataColumn, DataTable, read_table
from diffgame_cli.formats.contents import Group, Item, find
from diffgame_cli.formats.matlab import octave
from diffgame_cli.formats.matrices import open_file, unzipped
from diffgame_cli.formats.rows import UNIT
from diffgame_cli.formats.text import decode
from diffgame_cli.linalg import Array
from diffgame_cli.wording import listed, quoted

_TIME = "time"
_OTHER_CLOCKS = ("timestamp", "datetime", "tout")  # and t, but not T
_WITH_UNIT = re.compile(r"(.+?) ?[(\[](.*)[)\]]")
_GAP = re.compile(
    rf"|[-+]?(nan|inf|infinity)|na|n/a|<na>|nat|null|none|'?-+|\?|{decimals.SPREADSHEET_ERROR.pattern}",
    re.IGNORECASE,
)
_MOST_UNIT_ROWS = 2
_ROWS_COMPARED = 10  # with the last, to tell whether its last number is whole
_DEEPEST_STRUCT = 3


@dataclass
class LogColumns:
    columns: dict[str, Array]
    lines: Sequence[int] = ()  # of the rows, in a table
    units: dict[str, str] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)

    def place(self, row: int) -> str:
        return f"line {self.lines[row]}" if self.lines else f"row {row + 1}"


class _Names:
    """The names that are looked for, which a label may give in another case, or with a unit."""

    def __init__(self, wanted: Collection[str]) -> None:
        self.wanted = wanted
        self._folded = {name.casefold(): name for name in wanted}

    def meant(self, label: str) -> str | None:
        for word in (label, _split(label)[0]):
            if name := word if word in self.wanted else self._folded.get(word.casefold()):
                return name
        return None

    def among(self, labels: Sequence[str]) -> dict[str, int]:
        """Return the place of each name that the labels give. Raises InputError if one is given twice."""
        found: dict[str, int] = {}
        meanings = list(map(self.meant, labels))
        for name in dict.fromkeys(filter(None, meanings)):
            places = [k for k, meaning in enumerate(meanings) if meaning == name]
            bare = [k for k in places if labels[k].casefold() == name.casefold()]
            if len(bare or places) > 1:
                raise InputError(f"it has several columns for {name}. Keep one")
            found[name] = (bare or places)[0]
        for k, label in enumerate(labels):
            word = _split(label)[0]
            if not meanings[k] and (word == "t" or word.casefold() in _OTHER_CLOCKS):
                found.setdefault(_TIME, k)
        return found


def _split(label: str) -> tuple[str, str]:
    """Return the name and the unit of a label such as `speed (m/s)`."""
    found = _WITH_UNIT.fullmatch(label[: 2 * limits.NAME_LENGTH])
    return (found[1], found[2]) if found else (label, "")


def read_columns(
    data: bytes, name: str, key: str | None, wanted: Collection[str], has_clock: bool
) -> LogColumns:
    """Return the wanted columns that a file has. Raises InputError.

    The key names a sheet or a struct. With `has_clock`, the column `time` is given in seconds.
    """
    names = _Names(wanted)
    data, text = unzipped(data), None
    with suppress(InputError):
        text = decode(data)[0]
    if workbooks.is_workbook(data):
        log = _of_table(data, None, key, names)
    elif text is None or name.lower().endswith(".m") or octave.read(text) is not None:
        log = _of_arrays(open_file(data, name), key, names)
    elif key is not None:
        raise InputError(f"it is one table, with no sheet or struct {quoted(key)}. Name the file alone")
    else:
        log = _of_table(data, text, None, names)
    if has_clock and _TIME in log.columns:
        log.columns[_TIME] = clocks.of_numbers(log.columns[_TIME], log.units.pop(_TIME, ""), log.warnings)
    return log


def _of_table(data: bytes, text: str | None, sheet: str | None, names: _Names) -> LogColumns:
    log = LogColumns({})
    before, _, unended = (text or "").rpartition("\n")
    if before and unended.count('"') % 2 and not before.count('"') % 2:
        log.warnings.append(_cut_off(before.count("\n") + 2))
        data, unended = before.encode(), ""
    table = read_table(data, lambda label: names.meant(label) is not None, sheet)
    log.warnings += table.warnings
    found = {name: table.columns[k] for name, k in names.among([one.name for one in table.columns]).items()}
    log.units = {name: unit for name, column in found.items() if (unit := _split(column.name)[1])}
    start, stop = _skip_units(table, found, log), len(table.lines)
    if text is not None and stop > start + 1 and _is_cut_off(table, found.values(), bool(unended)):
        stop -= 1
        log.warnings.append(_cut_off(table.lines[-1]))
    if start == stop:
        raise InputError("it has no rows under its header. Save it again")
    log.lines = table.lines[start:stop]
    found = {name: column.between(log.lines[0], log.lines[-1]) for name, column in found.items()}
    mark = decimals.decimal_mark(run for column in found.values() for run in column.runs())
    for name, column in found.items():
        try:
            if name == _TIME and clocks.is_timestamp(next(filter(_is_filled, column.cells()), "")):
                log.units.pop(name, "")
                log.columns[name] = _timestamps(list(column.cells()), log.lines, log)
            else:
                log.columns[name] = np.concatenate([_values(run, mark) for run in column.runs()])
        except InputError as error:
            if names.meant(column.name):
                raise
            log.warnings.append(f"the column {quoted(column.name)} is not used as the time: {error}")
    return log


def _is_filled(cell: str) -> bool:
    return not _GAP.fullmatch(cell)


def _values(run: decimals.CellRange, mark: str) -> Array:
    with suppress(InputError):
        return decimals.values_of(run, mark)
    lines, cells = run
    filled = list(map(_is_filled, cells))
    values = np.full(len(filled), np.nan)
    values[filled] = decimals.values_of(([*compress(lines, filled)], [*compress(cells, filled)]), mark)
    return values


def _timestamps(cells: Sequence[str], lines: Sequence[int], log: LogColumns) -> Array:
    filled = list(map(_is_filled, cells))
    seconds = np.full(len(cells), np.nan)
    seconds[filled] = clocks.of_timestamps(list(compress(cells, filled)), list(compress(lines, filled)))
    log.warnings.append(clocks.COUNTED)
    return seconds


def _skip_units(table: DataTable, found: dict[str, DataColumn], log: LogColumns) -> int:
    """Return the number of rows of units under the header, and note the units."""
    rows = zip(*(column.cells() for column in found.values()), strict=True)
    count = 0
    for line, cells in zip(table.lines[:_MOST_UNIT_ROWS], rows, strict=False):
        words = [cell for cell in cells if _is_filled(cell) and cell != "1"]
        if not words or not all(UNIT.fullmatch(word) or not decimals.looks_numeric(word) for word in words):
            break
        count += 1
        units = {name: cell.strip("()[]") for name, cell in zip(found, cells, strict=True) if cell in words}
        log.units = units | log.units
        log.warnings.append(
            f"line {line} of the log is left out as a row of units ({listed(words)}). The states "
            "and inputs must be in the spec's units"
        )
    return count


def _is_cut_off(table: DataTable, found: Collection[DataColumn], is_unended: bool) -> bool:
    """Return whether the last row stops sooner than those above it, or within a number that is needed.

    A number is taken to be cut if no line end follows it, and it is spelt as only the start of those above.
    """
    first = table.lines[max(0, len(table.lines) - _ROWS_COMPARED - 1)]
    for column in reversed(table.columns):
        *above, last = column.between(first, table.lines[-1]).cells()
        if last:
            shapes, shape = set(map(_shape, above)), _shape(last)
            is_start = shape not in shapes and any(other.startswith(shape) for other in shapes)
            is_broken = decimals.looks_numeric(last) and not (
                decimals.is_number(last) or clocks.is_timestamp(last)
            )
            return is_unended and any(column is one for one in found) and (is_start or is_broken)
        if all(above) and (is_unended or any(column is one for one in found)):
            return True
    return False


def _shape(cell: str) -> str:
    """Return a number's spelling without its signs and digits. Decimals past the ninth do not matter."""
    return re.sub(r"0{9,}", "0" * 9, re.sub(r"\d", "0", re.sub("[-+]", "", cell)))


def _cut_off(line: int) -> str:
    return f"line {line}, the log's last, seems to be cut off, and is left out"


def _of_arrays(item: Item, key: str | None, names: _Names) -> LogColumns:
    item = item if key is None else find(item, key)
    if not isinstance(item, Group):
        raise InputError("it holds one array. Save a vector for each state and input, named as in the spec")
    choices = {
        path: (group, names.among(labels), labels) for path, group, labels in _structs(item, key or "", names)
    }
    most = max(len(found) for _, found, _ in choices.values())
    best = [path for path, (_, found, _) in choices.items() if len(found) == most]
    if most < 2:
        raise InputError(
            f"it holds {listed(list(item.members)) or 'nothing'}, but no vectors named as the spec's "
            "states and inputs. Save those, or a struct of them, as from a MATLAB table by "
            "table2struct(T, 'ToScalar', true)"
        )
    if len(best) > 1 and best[0] != (key or ""):
        raise InputError(f"it holds several logs, in {listed(best)}. Choose one with --key")
    group, found, labels = choices[best[0]]
    log = LogColumns({})
    if len(best) > 1:
        log.warnings.append(f"the log's own vectors are used, not those in {listed(best[1:])}")
    for name, k in found.items():
        try:
            log.columns[name] = _vector(find(group, labels[k]), labels[k], name == _TIME, log)
        except InputError as error:
            if names.meant(labels[k]):
                raise
            log.warnings.append(f"{quoted(labels[k])} is not used as the time: {error}")
    if len({len(values) for values in log.columns.values()}) > 1:
        lengths = [f"{labels[found[name]]} has {len(values):,}" for name, values in log.columns.items()]
        raise InputError(f"its vectors differ in length: {listed(lengths)}. Save one entry for each instant")
    return log


def _structs(
    group: Group, path: str, names: _Names, depth: int = 0
) -> Iterator[tuple[str, Group, list[str]]]:
    """Yield the group and each struct within it, with its labels. Those include such as estimate.speed."""
    inner = {}
    for name in group.nested if depth < _DEEPEST_STRUCT else ():
        with suppress(InputError):  # a variable that cannot be read spoils no other
            if isinstance(member := group.get(name), Group):
                inner[name] = member
    dotted = [f"{name}.{part}" for name, member in inner.items() for part in member.members]
    yield path, group, [*group.members, *filter(names.meant, dotted)]
    for name, member in inner.items():
        yield from _structs(member, f"{path}.{name}" if path else name, names, depth + 1)


def _vector(item: Item, label: str, is_time: bool, log: LogColumns) -> Array:
    if is_time and isinstance(item, list) and any(map(_is_filled, item)):
        return _timestamps(item, range(1, len(item) + 1), log)
    values = getattr(item, "values", item)  # of a labelled matrix
    if isinstance(values, np.ndarray) and 1 < values.size == max(values.shape):
        values = values.ravel()
        if is_time and values.dtype.kind == "M":
            return _timestamps(values.astype(str).tolist(), range(1, len(values) + 1), log)
        if is_time and values.dtype.kind == "m":
            return np.asarray(values / np.timedelta64(1, "s"))
        if values.dtype.kind in "biuf":
            return values.astype(float)
    raise InputError(f"{quoted(label)} is not a vector of real numbers. Save one entry for each instant")
