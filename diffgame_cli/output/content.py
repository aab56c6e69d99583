"""What a command has to show, apart from how any one medium shows it."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, BinaryIO

import numpy as np

from diffgame_cli.analysis.stability.verdict import VERDICT
from diffgame_cli.linalg import Array
from diffgame_cli.output.number_formats import (
    NEAR_ZERO,
    NEGLIGIBLE,
    ROUNDING_ERROR,
    shared_texts,
    unless_negligible,
)
from diffgame_cli.output.number_formats import Cell as Cell
from diffgame_cli.output.number_formats import cell_text as cell_text
from diffgame_cli.studies import Outcome
from diffgame_cli.wording import with_unit

_MOST_ROWS = 24
_MOST_COLUMNS = 9
_NEAR_ZERO_NOTE = f"{NEAR_ZERO} is negligible, but not exactly zero; --format json gives every digit."
Units = Mapping[str, str]  # by the name of a state, an input, an output or a signal


@dataclass(frozen=True)
class CsvTable:
    """The content of a CSV file. The rows are made afresh each time, so a long table is never held whole."""

    header: Sequence[str]
    rows: Callable[[], Iterable[Sequence[Any]]]  # of cells
    refusal: Exception | None = None  # if it is too long to be written


Content = CsvTable | bytes | Callable[[BinaryIO], None]  # of a file; the last writes it


@dataclass(frozen=True)
class FileSet:
    """The files of a command that does not always write the same ones, by which stale ones are found."""

    command: str = ""  # empty for one that always does, and so leaves none
    names: Sequence[str] = ()  # that it may write, in a spec's folder or in a game's
    record_file: str = ""  # whose spec names the games and figures of an earlier run
    has_own_figures: bool = False
    is_written_in_parts: bool = False  # flags choose among its files, so the others are never removed


@dataclass(frozen=True)
class Grid:
    """A table for people. Only its first rows are shown. The numbers of each column share a format."""

    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[Any]]  # of cells
    note: str = ""
    by_row: bool = False  # like quantities are in a row, so it is each row that shares a format
    key_columns: int = 1  # the first ones, which tell the rows apart

    def __post_init__(self) -> None:
        if _NEAR_ZERO_NOTE not in self.note and any(NEAR_ZERO in row for row in self.rows[:_MOST_ROWS]):
            object.__setattr__(self, "note", f"{self.note}\n{_NEAR_ZERO_NOTE}".lstrip())

    def texts(self) -> list[list[str]]:
        rows = self.rows[:_MOST_ROWS]
        if self.by_row:
            shown = [shared_texts(row) for row in rows]
        else:
            columns = map(shared_texts, zip(*rows, strict=True))
            shown = [list(row) for row in zip(*columns, strict=True)]
        hidden = len(self.rows) - len(shown)
        if hidden:
            blanks = [""] * (len(self.header) - 1)
            shown.append([f"... {hidden} more", *blanks])
        return shown


View = Grid | str


@dataclass(frozen=True)
class Report:
    """A command's results. All but the record are lazy, since a pipeline wants only a little of them."""

    outcome: Outcome | None  # None for what was made from a table, not a spec
    record: dict[str, Any]
    views: Callable[[], list[View]]
    printed: CsvTable  # what --format csv prints
    files: Callable[[], Mapping[str, Content]] = field(default=dict)  # by path within the spec's folder
    record_file: str | None = None
    family: FileSet = FileSet()
    new_spec: str = ""  # the text of the spec that is among its files

    def unless_failed(self) -> "Report":
        """Return the report with no files if its command failed, so that earlier results stay as they are."""
        has_failed = self.outcome is not None and self.outcome.status == "failed"
        return Report(self.outcome, self.record, self.views, self.printed) if has_failed else self

    def full_record(self) -> dict[str, Any]:
        """Return the record, after the keys that every command gives."""
        outcome = self.outcome
        if outcome is None:
            return {"status": "ok", "message": "", "warnings": [], **self.record}
        return {
            "status": outcome.status,
            "message": outcome.message,
            "warnings": outcome.warnings,
            **({VERDICT: outcome.verdict.word.value} if outcome.verdict else {}),
            **({"units": outcome.study.units} if outcome.study.units else {}),
            **self.record,
        }


def file_list(names: Sequence[str]) -> CsvTable:
    """Return what --format csv prints for a command whose results are files."""
    return CsvTable(["file"], lambda: [[name] for name in names])


def counted(count: int, noun: str) -> str:
    return f"1 {noun}" if count == 1 else f"{count:,} {noun}s"


def matrix_grid(title: str, corner: str, rows: Sequence[str], columns: Sequence[str], matrix: Array) -> Grid:
    """Return the grid of a matrix. A wide one is turned on its side, or else cut short."""
    if len(columns) > _MOST_COLUMNS >= len(rows) and len(columns) <= _MOST_ROWS:
        return matrix_grid(f"{title}, transposed", "", columns, rows, matrix.T)
    note = f"The first {_MOST_COLUMNS} of {len(columns)} columns." if len(columns) > _MOST_COLUMNS else ""
    shown = np.s_[:, :_MOST_COLUMNS]
    entries = zip(rows, matrix[shown].tolist(), _floors(matrix)[shown].tolist(), strict=True)
    cells = [[name, *map(unless_negligible, values, floors)] for name, values, floors in entries]
    return Grid(title, [corner, *columns[:_MOST_COLUMNS]], cells, note)


def _floors(matrix: Array) -> Array:
    """Return the size under which an entry is negligible in both its row and column, whose units differ.

    Rounding error is far smaller, and can fill a whole row or column.
    """
    sizes = np.where(np.isfinite(matrix), np.abs(matrix), 0.0)
    of_row, of_column = sizes.max(axis=1, keepdims=True), sizes.max(axis=0, keepdims=True)
    negligible = NEGLIGIBLE * np.minimum(of_row, of_column)
    return np.asarray(np.maximum(negligible, ROUNDING_ERROR * np.maximum(of_row, of_column)))


def labelled(names: Iterable[str], units: Units) -> list[str]:
    return [with_unit(name, units.get(name, "")) for name in names]


def gain_grid(
    title: str, rows: Sequence[str], columns: Sequence[str], gain: Array, units: Units, corner: str = "input"
) -> Grid:
    """Return the grid of a matrix whose entries are in the row's unit per the column's."""
    per_unit = [with_unit(name, f"per {units[name]}" if units.get(name) else "") for name in columns]
    return matrix_grid(title, corner, labelled(rows, units), per_unit, gain)
