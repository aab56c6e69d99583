"""Figures from the CSV files that the commands wrote."""

import csv
from array import array
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from diffgame_cli.errors import InputError
from diffgame_cli.formats.columns import DataColumn, decimal_mark, read_table
from diffgame_cli.formats.numbers import finite_number
from diffgame_cli.linalg import Array
from diffgame_cli.output.encoding import from_csv_cell
from diffgame_cli.output.figures import fronts, runs, series, solutions, sweeps
from diffgame_cli.output.figures.style import label, panels
from diffgame_cli.output.figures.units import UNKNOWN, AxisUnits, unit_label
from diffgame_cli.output.presenters.sweep_choice import GOOD, Choice, headline

_MOST_BARS = 40
_MOST_PANELS = 24
_KEY_COLUMNS = {"time", "real", "controller", "equilibrium", "before", "status", "better_for_all"}
_KEY_COLUMNS |= {"active_time"}
_TEXT_COLUMNS = {"message", "warnings", "dominated_by", "objective", "input", "state", "controller", "name"}
_TEXT_COLUMNS |= {"first", "second", "rule", "weight", "verdict"}
_WORDS = {"true": 1.0, "false": 0.0, "inf": np.inf, "-inf": -np.inf}  # that stand for a metric's value


def from_file(data: bytes, title: str, choice: Choice, sheet: str | None = None) -> dict[str, Figure]:
    """Return the figures of a result file, told by its header. It may have been through a spreadsheet."""
    found = read_table(data, lambda name: name.lower() in _KEY_COLUMNS, sheet)
    if not found.lines:
        raise InputError("there are no rows under the header")
    columns = [column for column in found.columns if column.name]  # without the index that pandas adds
    header = [one.name.lower() if one.name.lower() in _KEY_COLUMNS else one.name for one in columns]
    choice.check(header)
    is_sweep = "status" in header and "time" not in header and "controller" not in header
    axes = header[: header.index("status")] if is_sweep else []
    # Labels are the user's own text, so only the results can show the decimal mark.
    mark = decimal_mark(column for column in columns[len(axes) :] if column.name not in _TEXT_COLUMNS)
    if is_sweep:
        return of_sweep(title, header, zip(*(one.cells(mark) for one in columns), strict=True), axes, choice)
    table = _ResultFile(header, columns, len(found.lines), mark)
    for keys, draw in _KINDS:
        if header[: len(keys)] == keys or (keys == ["time"] and "time" in header):
            return draw(title, table, choice)
    raise InputError("this table has no time column, and is no result file of diffgame. Check its header")


@dataclass(frozen=True)
class _ResultFile:
    header: list[str]
    columns: list[DataColumn]
    length: int
    mark: str

    def texts(self, index: int) -> list[str]:
        return [from_csv_cell(cell) for cell in self.columns[index].cells()]

    def numbers(self, chosen: slice) -> Array:
        if not self.columns[chosen]:
            raise InputError("some columns are missing. Write the file again")
        return np.column_stack([column.values(self.mark) for column in self.columns[chosen]])

    def column(self, name: str) -> Array:
        return self.columns[self.header.index(name)].values(self.mark)

    def optional(self, name: str) -> list[float | None]:
        if name not in self.header:
            return [None] * self.length
        return [finite_number(cell) for cell in self.columns[self.header.index(name)].cells(self.mark)]


def _time_units(table: _ResultFile) -> AxisUnits:
    """Return the unit of time. A table does not name it, but steps are whole numbers."""
    time = table.column("time")
    return UNKNOWN if (time == np.round(time)).all() else AxisUnits(time="s")


def _stacked(table: _ResultFile, chosen: Array, *shape: int) -> tuple[Array, Array]:
    """Return the times, and the chosen rows as one matrix for each."""
    times = table.column("time")[chosen]
    values = table.numbers(slice(3, None))[chosen]
    if not len(times) or len(times) % np.prod(shape):
        raise InputError("some rows are missing. Write the file again")
    return times[:: int(np.prod(shape))], values.reshape(-1, *shape, values.shape[1])


def _gains(title: str, table: _ResultFile, choice: Choice) -> dict[str, Figure]:
    physical = np.array([not name for name in table.texts(1)])
    inputs = list(dict.fromkeys(np.array(table.texts(2))[physical].tolist()))
    stacked = _stacked(table, physical, len(inputs))
    return {"gains": solutions.gains(title, *stacked, inputs, table.header[3:], False, _time_units(table))}


def _riccati(title: str, table: _ResultFile, choice: Choice) -> dict[str, Figure]:
    objectives = list(dict.fromkeys(table.texts(1)))
    states = table.header[3:]
    stacked = _stacked(table, np.ones(table.length, bool), len(objectives), len(states))
    return {"riccati": solutions.values(title, *stacked, objectives, states, False, _time_units(table))}


def _poles(title: str, table: _ResultFile, choice: Choice) -> dict[str, Figure]:
    poles = table.column("real") + 1j * table.column("imag")
    return {"poles": solutions.poles(title, poles, any(table.optional("dt")))}


def _bars(
    name: str, title: str, table: _ResultFile, columns: dict[str, str], coloured: bool = False
) -> dict[str, Figure]:
    height = max(1.9, 0.22 * min(table.length, _MOST_BARS))
    figure, made = panels(title, len(columns), min(2, len(columns)), (3.7, height))
    for axes, (column, caption) in zip(made, columns.items(), strict=True):
        rows = list(zip(table.texts(0), table.optional(column), strict=True))
        runs.bars(axes, caption, dict(rows[:_MOST_BARS]), coloured)
    return {name: figure}


def _comparison(title: str, table: _ResultFile, choice: Choice) -> dict[str, Figure]:
    chosen = {name: unit_label(name, UNKNOWN.of_metric(name)) for name in choice.columns}
    usual = {metric.column: runs.bar_caption(metric, UNKNOWN) for metric in runs.bar_metrics()}
    return _bars("comparison", title, table, chosen or usual, coloured=True)


def _equilibria(title: str, table: _ResultFile, choice: Choice) -> dict[str, Figure]:
    names = choice.columns or ["slowest_pole", *(name for name in table.header if name.startswith("cost."))]
    return _bars("equilibria", title, table, {name: label(name) for name in names})


def _each_column(name: str, title: str, table: _ResultFile, choice: Choice) -> dict[str, Figure]:
    """Return a figure with a panel of bars for each column after the first, which names the rows."""
    columns = choice.columns or table.header[1 : _MOST_PANELS + 1]
    if not columns:
        raise InputError("some columns are missing. Write the file again")
    return _bars(name, title, table, {column: label(column) for column in columns})


def _changes(kind: str, title: str, table: _ResultFile, choice: Choice) -> dict[str, Figure]:
    """Return a figure with a panel for each row, with its value before and after a search."""
    last = table.header[2]
    rows = list(zip(table.texts(0), table.optional("before"), table.optional(last), strict=True))
    rows = rows[:_MOST_BARS]
    figure, made = panels(title, len(rows), min(2, len(rows)), (3.7, 1.3))
    for axes, (name, before, after) in zip(made, rows, strict=True):
        runs.bars(axes, label(name), {"before": before, last: after})
    return {kind: figure}


def _front(title: str, table: _ResultFile, choice: Choice) -> dict[str, Figure]:
    names = [name.removeprefix("cost.") for name in table.header if name.startswith("cost.")]
    kinds = table.texts(0)
    pairs = list(zip(table.texts(1), table.texts(2), strict=True))
    paired = {name for pair, kind in zip(pairs, kinds, strict=True) if kind == "front" for name in pair}
    if len(names) < 2 or "nash" not in kinds or not paired <= set(names):
        raise InputError("the row nash or some costs are missing. Write the file again")
    if choice.columns or choice.tradeoff:
        raise InputError("a front is drawn whole. Leave out --columns and --tradeoff")
    better = np.array([cell.lower() == "true" for cell in table.texts(3)])
    costs = np.column_stack([table.column(f"cost.{name}") for name in names])
    if not np.isfinite(costs).all():
        raise InputError("some costs are not numbers. Write the file again")
    return {"pareto": fronts.draw(title, fronts.FrontRows(names, kinds, pairs, better, costs))}


def _signals(title: str, table: _ResultFile, choice: Choice) -> dict[str, Figure]:
    updates = "status" in table.header and "message" in table.header
    skipped = ["time"]
    if updates:
        skipped += ["status", "message", "residual"]
    time = table.column("time")
    names = choice.columns or [name for name in table.header if name not in skipped]
    if not names:
        raise InputError("the table has no column beside the time")
    curves = [series.Curve(name, time, table.column(name), updates) for name in names]
    figure = series.draw(title, series.arranged("signals", curves), _time_units(table).time)
    return {"updates" if updates else "trajectory": figure}


_KINDS: list[tuple[list[str], Callable[[str, _ResultFile, Choice], dict[str, Figure]]]] = [
    (["time", "objective", "input"], _gains),
    (["time", "objective", "state"], _riccati),
    (["real", "imag"], _poles),
    (["controller", "status"], _comparison),
    (["equilibrium", "picked"], _equilibria),
    (["name", "before", "after"], partial(_changes, "tune")),
    (["weight", "before", "fitted"], partial(_changes, "weights")),
    (["rule", "active_time"], partial(_each_column, "rules")),
    (["point", "first", "second", "better_for_all"], _front),
    (["time"], _signals),
    (["state"], partial(_each_column, "observer")),
]


def of_sweep_file(
    title: str, path: Path, axes: Sequence[str], choice: Choice, units: AxisUnits
) -> dict[str, Figure]:
    """Return the figures of a sweep's new table, read row by row so that its size does not matter."""
    with open(path, encoding="utf-8", newline="") as file:
        rows = csv.reader(file)
        return of_sweep(title, [from_csv_cell(name) for name in next(rows)], rows, axes, choice, units)


def _run_kind(header: Sequence[str]) -> str:
    """Return the --run of a sweep, told by a column that no cheaper kind has."""
    if "price_of_anarchy" in header:
        return "compare-lqr"
    return "simulate" if "overshoot" in header else "solve"


class _SweepColumn:
    """A column of numbers, read cell by cell. An axis may hold text, which is then numbered from 0."""

    def __init__(self, place: int, is_axis: bool) -> None:
        self.place = place
        self.is_axis = is_axis
        self.values = array("d")
        self.ticks: dict[str, int] = {}  # the number of each text

    def read(self, cells: Sequence[str]) -> None:
        cell = cells[self.place]
        number = finite_number(cell)
        if not self.is_axis or (number is not None and not self.ticks):
            self.values.append(_WORDS.get(cell.lower(), np.nan) if number is None else number)
            return
        if not self.ticks:  # the axis has turned out to be text; so then are its earlier values
            self.values = array("d", (self._tick(f"{earlier:g}") for earlier in self.values))
        self.values.append(self._tick(from_csv_cell(cell) if number is None else f"{number:g}"))

    def _tick(self, text: str) -> int:
        return self.ticks.setdefault(text, len(self.ticks))


def of_sweep(
    title: str,
    header: list[str],
    rows: Iterable[Sequence[str]],
    axes: Sequence[str],
    choice: Choice,
    units: AxisUnits = UNKNOWN,
) -> dict[str, Figure]:
    shown = choice.columns or headline(_run_kind(header), header) or header[-1:]
    traded = [name.removeprefix("max:") for name in choice.tradeoff]
    columns = {name: _SweepColumn(header.index(name), name in axes) for name in (*axes, *shown, *traded)}
    status = header.index("status")
    failed = array("b")
    for cells in rows:
        failed.append(cells[status].lower() not in GOOD)
        for column in columns.values():
            column.read(cells)
    values = {name: np.frombuffer(column.values) for name, column in columns.items()}
    along = [sweeps.Axis(name, values[name], list(columns[name].ticks)) for name in axes]
    drawn = [sweeps.Axis(name, values[name], unit=units.of_metric(name)) for name in dict.fromkeys(shown)]
    figures = {"sweep": sweeps.overview(title, along, drawn, np.array(failed, bool))}
    if traded:
        first, second = (-1.0 if name.startswith("max:") else 1.0 for name in choice.tradeoff)
        x, y = (sweeps.Axis(name, values[name], unit=units.of_metric(name)) for name in traded)
        figures["tradeoff"] = sweeps.tradeoff(title, x, y, (first, second))
    return figures
