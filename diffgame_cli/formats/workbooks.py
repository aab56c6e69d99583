"""The sheets of an .xlsx workbook, as rows of cells. No formula or macro is ever run.

A sheet is a part of the archive, in SpreadsheetML (ECMA-376). Its rows and columns count from 1.
"""

import datetime
import io
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any
from xml.parsers import expat

from diffgame_cli import limits
from diffgame_cli.errors import InputError
from diffgame_cli.formats import rows as tables
from diffgame_cli.formats.contents import optional_reader
from diffgame_cli.formats.numbers import Exact, Unusable
from diffgame_cli.formats.text import COMPOUND_FILE, ZIP, plain
from diffgame_cli.wording import listed, quoted, suggestion

_CONTENTS = "xl/workbook.xml"
_UNREAD_KINDS = {"xl/workbook.bin": "a binary workbook (.xlsb)", "content.xml": "an OpenDocument file (.ods)"}
# Sheets have their own limit, and the reader opens none of the others.
_UNCOUNTED_PARTS = re.compile(r"xl/(worksheets/|calcChain|media/|pivot|printerSettings/|embeddings/|vba)")
_LAST_ROW = 2**20  # of any sheet
_LAST_COLUMN = 2**14
_YES = ("1", "true")
_DIGITS = "0123456789"


def is_workbook(data: bytes) -> bool:
    """Return whether this is a workbook, even an .xls, .xlsb or .ods, which is then refused by name."""
    if not data.startswith(ZIP):
        return data.startswith(COMPOUND_FILE)
    from zipfile import ZipFile

    try:
        parts = ZipFile(io.BytesIO(data)).namelist()
    except Exception:  # a damaged archive raises one of several kinds
        return False
    return any(part == _CONTENTS or part in _UNREAD_KINDS for part in parts)


def sheet_names(data: bytes) -> list[str]:
    """Return the titles of the workbook's sheets. Raises InputError."""
    with _opened(data) as (book, _):
        return [sheet.title for sheet in book.worksheets]


def sheet_rows(data: bytes, sheet: str | None) -> list[tables.Row]:
    """Return a sheet's rows; None stands for the only sheet that holds anything. Raises InputError."""
    with _opened(data) as (book, archive):
        chosen = _choose(book, archive, sheet)
        survey = _Survey(archive.read(chosen._worksheet_path))
        # A writer that does not calculate stores 0 for each formula, and asks for a calculation on loading.
        stale = re.search(rb"fullCalcOnLoad=.(1|true)", archive.read(_CONTENTS)) is not None
        rows = tables.trimmed(_rows(chosen, survey, stale))
    if not rows:
        raise InputError(f"the sheet {quoted(chosen.title)} is empty. Name another")
    return rows


@contextmanager
def _opened(data: bytes) -> Iterator[tuple[Any, Any]]:
    """Yield the workbook and its archive. Whatever goes wrong while they are read is an InputError."""
    from zipfile import ZipFile

    if data.startswith(COMPOUND_FILE):
        raise InputError(
            "it is an old Excel workbook (.xls), or has a password. Save it as .xlsx with none, or as CSV"
        )
    try:
        with ZipFile(io.BytesIO(data)) as archive, warnings.catch_warnings(action="ignore"):
            _check_archive(archive)
            openpyxl = optional_reader("openpyxl", "a workbook")
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True, keep_links=False)
            yield book, archive
    except (InputError, MemoryError):
        raise
    except Exception as error:  # the readers raise a dozen kinds for a damaged file
        raise InputError(f"this is not a readable workbook ({error}). Save it again") from None


def _check_archive(archive: Any) -> None:
    """Refuse another kind of workbook, or a large one. zipfile never unpacks past a declared size."""
    parts = archive.infolist()
    for part in parts:
        if part.filename in _UNREAD_KINDS:
            raise InputError(f"it is {_UNREAD_KINDS[part.filename]}. Save it as .xlsx or CSV")
    unpacked = sum(part.file_size for part in parts)
    if unpacked > limits.WORKBOOK_BYTES:
        raise InputError(
            f"the workbook unpacks to {unpacked >> 20:,} MiB, past the limit of "
            f"{limits.WORKBOOK_BYTES >> 20} MiB. Save the sheet alone, or as CSV"
        )
    tags = sum(archive.read(part).count(b"<") for part in parts if not _UNCOUNTED_PARTS.match(part.filename))
    if tags > limits.WORKBOOK_TAGS:
        raise InputError(
            f"the workbook's texts and styles are past the limit of {limits.WORKBOOK_TAGS:,} XML tags. "
            "Save the sheet as CSV"
        )


def _choose(book: Any, archive: Any, name: str | None) -> Any:
    sheets = {sheet.title: sheet for sheet in book.worksheets}
    if name is not None:
        for title, sheet in sheets.items():
            if plain(title).casefold() == plain(name).casefold():  # as a spreadsheet compares them
                return sheet
        raise InputError(f"the workbook has no sheet {quoted(name)}. {suggestion(name, sheets)}")
    filled = [
        title for title, sheet in sheets.items() if _holds_anything(archive.read(sheet._worksheet_path))
    ]
    if not filled:
        raise InputError("the workbook is empty. Save it again")
    if len(filled) > 1:
        raise InputError(
            f"the workbook has the sheets {listed([quoted(title) for title in filled], 20)}. "
            "Name one: with `key` for a matrix, or as FILE:SHEET for a table"
        )
    return sheets[filled[0]]


def _rows(sheet: Any, survey: "_Survey", stale: bool) -> Iterator[tables.Row]:
    sheet.reset_dimensions()  # the size that a sheet claims may be too small, or huge
    for line, cells in enumerate(sheet.iter_rows(), 1):
        texts = []
        for column, cell in enumerate(cells, 1):
            text = _text(cell)
            if (line, column) in survey.formulas and (cell.value is None or (stale and cell.value == 0)):
                text = Unusable(
                    "=",
                    f"cell {_cell_name(line, column)} is a formula with no saved value. "
                    "Open the workbook in a spreadsheet, and save it",
                )
            if text:
                survey.check(line, column, isinstance(text, Exact))
            texts.append(text)
        yield tables.Row(line, texts)


def _text(cell: Any) -> str:
    value = cell.value
    if value is None:
        return ""
    if cell.data_type == "e":
        return Unusable(value, f"cell {cell.coordinate} holds the error {value}. Correct its formula")
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, int | float):
        return Exact(repr(value))
    if isinstance(value, datetime.date | datetime.time | datetime.timedelta):
        shown = str(value).removesuffix(" 00:00:00")
        return Unusable(
            shown,
            f"cell {cell.coordinate} holds a date or time, {shown}. "
            "Format it as a number, and type its value again",
        )
    return plain(value).strip()


def _holds_anything(xml: bytes) -> bool:
    """Return whether a sheet has a value, a formula or a text."""
    return re.search(rb"<(\w+:)?(v|f|is)[ >]", xml) is not None


def _cell_name(row: int, column: int) -> str:
    letters = ""
    while column:
        column, place = divmod(column - 1, 26)
        letters = chr(ord("A") + place) + letters
    return f"{letters}{row}"


@cache
def _column_number(letters: str) -> int:
    number = 0
    for letter in letters[:4].upper():
        number = 26 * number + ord(letter) - ord("A") + 1
    return number


class _Survey:
    """A sheet's true size, formulas, and merged and hidden cells, which openpyxl's streaming leaves out.

    Making one raises InputError as soon as the sheet passes the limit on cells.
    """

    def __init__(self, xml: bytes) -> None:
        self.formulas: set[tuple[int, int]] = set()  # those whose result is not known to be text
        self._merged: dict[tuple[int, int], str] = {}  # each range, by its first cell
        self._hidden_rows: set[int] = set()
        self._hidden_columns: set[int] = set()
        self._row = 0
        self._column = 0
        self._cell_type = ""
        self._cells = 0
        self._tags = 0
        parser = expat.ParserCreate()
        parser.StartElementHandler = self._start
        parser.Parse(xml, True)

    def check(self, row: int, column: int, is_number: bool) -> None:
        """Refuse a filled cell where it is unclear what its author meant."""
        if row in self._hidden_rows or column in self._hidden_columns:
            what = "row" if row in self._hidden_rows else "column"
            raise InputError(
                f"cell {_cell_name(row, column)} is in a hidden {what}, which may or may not be meant. "
                f"Show the {what}, or delete it"
            )
        if is_number and (row, column) in self._merged:
            raise InputError(
                f"the cells {self._merged[row, column]} are merged, and share one number. "
                "Unmerge them, and fill each"
            )

    def _start(self, tag: str, attributes: dict[str, str]) -> None:
        tag = tag.rpartition(":")[2]
        self._tags += 1
        if tag == "c":
            letters = attributes.get("r", "").rstrip(_DIGITS)
            column = _column_number(letters) if letters else self._column + 1
            self._cells += max(1, column - self._column)  # the reader fills the gaps in a row
            self._column = column
            self._cell_type = attributes.get("t", "n")
        elif tag == "f" and self._cell_type != "str":
            self.formulas.add((self._row, self._column))
        elif tag == "row":
            self._start_row(attributes)
        elif tag == "col" and attributes.get("hidden") in _YES:
            columns = range(max(1, int(attributes["min"])), min(int(attributes["max"]), _LAST_COLUMN) + 1)
            self._hidden_columns.update(columns)
            self._tags += len(columns)
        elif tag == "mergeCell":
            first = attributes["ref"].partition(":")[0]
            letters = first.rstrip(_DIGITS)
            self._merged[int(first.removeprefix(letters)), _column_number(letters)] = attributes["ref"]
        # A cell takes at most four tags: its row, itself, its formula and its value.
        if self._cells > limits.SHEET_CELLS or self._tags > 4 * limits.SHEET_CELLS:
            raise InputError(
                f"the sheet is past the limit of {limits.SHEET_CELLS:,} cells, counted from column A. "
                "Clear what is not needed, or save it as CSV"
            )

    def _start_row(self, attributes: dict[str, str]) -> None:
        row = int(float(attributes.get("r", self._row + 1)))
        if not self._row < row <= _LAST_ROW:  # the reader would drop such a row, or count up to it
            raise ValueError(f"row {row} is out of place")
        self._row = row
        self._column = 0
        if attributes.get("hidden") in _YES:
            self._hidden_rows.add(row)
