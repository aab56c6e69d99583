"""A table of named columns, from text or a workbook: sweep points, a log, or results to plot.

Rows are read a block at a time and kept as columns, so a table takes little more memory than its file.
"""

from array import array
from bisect import bisect_left, bisect_right
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import chain, islice, repeat
from pathlib import Path

import numpy as np

from diffgame_cli import limits
from diffgame_cli.errors import InputError
from diffgame_cli.formats import decimals, workbooks
from diffgame_cli.formats.decimals import JOINT, CellRange, is_number, looks_numeric
from diffgame_cli.formats.delimited import FULLY, PARTLY, SPACES, DelimitedText, is_miscut, lines_of
from diffgame_cli.formats.rows import Row, counts_up, filled_width, names_in_comment
from diffgame_cli.linalg import Array
from diffgame_cli.wording import listed, quoted

WORKBOOK_SUFFIXES = (".xlsx", ".xlsm", ".xlsb", ".xls", ".ods")
_BATCH_CELLS = 20_000  # cells
_TOO_LARGE = "Split the table"
_HEAD = 50  # rows, other than comments, among which the header is looked for

_RowBatch = tuple[Sequence[int], Sequence[Sequence[str]]]  # the lines of some rows, and their cells by column
Known = Callable[[str], bool]  # whether a name is one that the reader of the table looks for


@dataclass
class DataColumn:
    name: str
    number: int  # from 1
    # The lines of each block, and its cells: joined, or as they are if they come from a workbook.
    blocks: list[tuple[Sequence[int], str | Sequence[str]]] = field(default_factory=list)

    def runs(self) -> Iterator[CellRange]:
        for lines, cells in self.blocks:
            yield lines, cells.split(JOINT) if isinstance(cells, str) else cells

    def cells(self, mark: str | None = None) -> Iterator[str]:
        """Return every cell's text. With a decimal mark, numbers are given as Python spells them."""
        return chain.from_iterable(decimals.respelt(run, mark) if mark else run for _, run in self.runs())

    def between(self, first: int, last: int) -> "DataColumn":
        """Return the column with only the rows from one line to another."""
        blocks = []
        for lines, cells in self.blocks:
            rows = slice(bisect_left(lines, first), bisect_right(lines, last))
            if rows.stop - rows.start == len(lines):
                blocks.append((lines, cells))
            elif lines[rows]:
                blocks.append((lines[rows], (cells.split(JOINT) if isinstance(cells, str) else cells)[rows]))
        return DataColumn(self.name, self.number, blocks)

    def values(self, mark: str) -> Array:
        """Return the cells as numbers. Raises InputError unless each is a finite number."""
        return np.concatenate([decimals.values_of(run, mark) for run in self.runs()])


@dataclass(frozen=True)
class DataTable:
    columns: list[DataColumn]  # without those that have neither a name nor a value
    lines: Sequence[int]  # of the rows
    warnings: list[str]


@dataclass(frozen=True)
class _Header:
    place: int  # among the rows
    line: int
    names: list[str]
    known: list[int]  # the columns that have known names


def decimal_mark(columns: Iterable[DataColumn]) -> str:
    """Return the one decimal mark of these columns. Raises InputError."""
    return decimals.decimal_mark(chain.from_iterable(column.runs() for column in columns))


def file_and_sheet(name: str) -> tuple[str, str | None]:
    """Return the file and the sheet of FILE.xlsx:SHEET. No sheet has a colon in its name."""
    file, _, sheet = name.rpartition(":")
    return (file, sheet) if sheet and Path(file).suffix.lower() in WORKBOOK_SUFFIXES else (name, None)


def read_table(data: bytes, known: Known, sheet: str | None = None) -> DataTable:
    """Return the table in a text file or a workbook. Raises InputError."""
    if workbooks.is_workbook(data):
        return _table(iter(workbooks.sheet_rows(data, sheet)), known, None)
    if sheet is not None:
        raise InputError(
            f"the file is not a workbook, so it has no sheet {quoted(sheet)}. Name the file alone"
        )
    text = DelimitedText.of(data, limits.SWEEP_POINTS + 100, _TOO_LARGE)
    best, *rivals = text.best_delimiters(lambda rows, delimiter: _points(rows, delimiter, known))
    table = _table(text.rows(best, limits.TABLE_CELLS, _TOO_LARGE), known, best, text.text)
    for rival in rivals:
        ours, theirs = (_known_cells(text, delimiter, known) for delimiter in (best, rival))
        if ours and theirs and ours != theirs:
            raise text.ambiguity(best, rival, "Put the names and labels in quotes")
    if len(table.columns) == 1 and not text.stated:
        _refuse_numbered_rows(table)
    return table


def _known_cells(text: DelimitedText, delimiter: str, known: Known) -> dict[str, list[str]]:
    """Return the cells that a delimiter finds under the known names, or {} if it cannot read the table."""
    try:
        table = _table(iter(text.sampled_rows(delimiter)), known, delimiter)
    except InputError:
        return {}
    found = {column.name: list(column.cells()) for column in table.columns if known(column.name)}
    return found if all(map(all, found.values())) else {}


def _refuse_numbered_rows(table: DataTable) -> None:
    """Refuse `1,5` and `2,7` under one name, which is also what R writes, unquoted, for 5 and 7."""
    parts = [cell.partition(",") for cell in islice(table.columns[0].cells(), _HEAD)]
    wholes = [whole if comma else "" for whole, comma, _ in parts]
    if wholes[:2] == ["1", "2"] and counts_up(wholes):
        raise InputError(
            f"line {table.lines[0]}: {''.join(parts[0])} could have a decimal comma, or be a row's "
            "number and its value. Write decimals with a point, or save the table without row names"
        )


def _table(rows: Iterator[Row], known: Known, delimiter: str | None, text: str = "") -> DataTable:
    """Return the rows as columns. `delimiter` is None for a workbook; `text`, their source, saves time."""
    head = _head(rows)
    header = _find_header(head, known)
    _check_header(header, head, delimiter)
    first_rows = head[header.place + 1 :]
    marked = _MarkedLines(header, first_rows)
    width = len(header.names)
    blocks: Iterable[_RowBatch]
    if delimiter and _rest_is_plain(text, head[-1].line, delimiter, header):
        first_blocks = _blocks(_data_rows(first_rows, header, marked), width)
        blocks = chain(first_blocks, _plain_blocks(text, head[-1].line, delimiter, width))
    else:
        blocks = _blocks(_data_rows(chain(first_rows, rows), header, marked), width)
    columns = [DataColumn(str(name.removeprefix("'")), k) for k, name in enumerate(header.names, 1)]
    lines = array("i")
    for block_lines, block in blocks:
        lines.extend(block_lines)
        for column, cells in zip(columns, block, strict=True):
            column.blocks.append((block_lines, cells if delimiter is None else JOINT.join(cells)))
    return DataTable([one for one in columns if one.name or any(one.cells())], lines, marked.warnings())


def _blocks(rows: Iterator[Row], width: int) -> Iterator[_RowBatch]:
    while block := list(islice(rows, _BATCH_CELLS // width + 20)):
        yield array("i", [row.line for row in block]), list(zip(*(row.cells for row in block), strict=True))


def _rest_is_plain(text: str, line: int, delimiter: str, header: _Header) -> bool:
    """Return whether each line from this one on has just one cell for each name, and needs no checks."""
    width = len(header.names)
    if delimiter not in ",;" or width < 2 or not 2 * _HEAD < text.count("\n") <= limits.TABLE_CELLS // width:
        return False
    rest = islice(lines_of(text), line - 1, None)
    signs = ['"', "#", "%", " ", "\t", "\n" + delimiter, delimiter.join(header.names)]
    while block := list(islice(rest, _BATCH_CELLS // width + 20)):
        joined = "\n" + "\n".join(block)
        delimiters = set(map(str.count, block, repeat(delimiter)))
        if delimiters != {width - 1} or any(sign in joined for sign in signs):
            return False
    return True


def _plain_blocks(text: str, line: int, delimiter: str, width: int) -> Iterator[_RowBatch]:
    """Yield the lines after this one, cut into cells many at a time."""
    rest = islice(lines_of(text), line, None)
    while block := list(islice(rest, _BATCH_CELLS // width + 20)):
        cells = delimiter.join(block).split(delimiter)
        yield range(line + 1, line + 1 + len(block)), [cells[k::width] for k in range(width)]
        line += len(block)


def _head(rows: Iterator[Row]) -> list[Row]:
    head = []
    plain = 0
    for row in islice(rows, 100 * _HEAD):
        head.append(row)
        plain += not row.mark
        if plain == _HEAD:
            break
    if not head:
        raise InputError("the file holds no data. Save it again")
    return head


def _check_header(header: _Header, head: list[Row], delimiter: str | None) -> None:
    if all(map(looks_numeric, filter(None, header.names))):
        raise InputError(f"line {header.line} holds numbers, not column names. Add a header row")
    for row in head[: header.place]:
        fits = header.known and header.known[-1] < filled_width(row.cells) <= len(header.names)
        if not fits or row.mark or not all(is_number(row.cells[k]) for k in header.known):
            continue
        if len(header.known) > 1 or all(map(is_number, row.cells)):  # `Version,2` is a title
            raise InputError(
                f"line {row.line} looks like a row, but is above the header on line {header.line}. "
                "Move it, or start it with #"
            )
    widest = max((len(row.cells) for row in head[header.place + 1 :] if not row.mark), default=0)
    labels_before = header.known[-1] + 1 - len(header.known) if header.known else 0
    if delimiter == SPACES and 0 < widest < len(header.names) and labels_before > 1:
        raise InputError(
            f"line {header.line} has {len(header.names)} names above {widest} values. "
            "Put quotes around a name that holds a space"
        )


class _MarkedLines:
    """The lines beneath the header that start with # or %, sorted into labelled rows and comments."""

    def __init__(self, header: _Header, first_rows: list[Row]) -> None:
        self.header = header
        plain = [row.cells for row in first_rows if not row.mark]
        plain = plain or [row.cells for row in first_rows if any(map(is_number, row.cells[1:]))]
        self.numeric = [  # the known columns in which the other rows have numbers
            k
            for k in header.known
            if plain and all(looks_numeric("".join(cells[k : k + 1])) for cells in plain)
        ]
        self.kept: list[int] = []
        self.skipped: list[int] = []  # only those that might have been meant as rows

    def is_row(self, row: Row) -> bool:
        known = self.header.known
        width = len(self.header.names)
        cells = row.cells + [""] * width
        fits = filled_width(row.cells) <= width and all(cells[k] for k in known)
        if known and known[0] > 0 and fits and all(looks_numeric(cells[k]) for k in self.numeric):
            self.kept.append(row.line)
            return True
        if len(row.cells) == width > 1 or any(is_number(cells[k]) for k in known):
            self.skipped.append(row.line)
        return False

    def warnings(self) -> list[str]:
        found = []
        if self.kept:
            found.append(
                f"{_lines(self.kept)}: the # or % is read as the start of a label, not of a comment. "
                "To leave a row out, delete it"
            )
        if self.skipped:
            found.append(f"{_lines(self.skipped)}: left out as a comment, since it starts with # or %")
        return found


def _lines(numbers: list[int]) -> str:
    return f"line{'s' * (len(numbers) > 1)} {listed([str(number) for number in numbers])}"


def _data_rows(rows: Iterable[Row], header: _Header, marked: _MarkedLines) -> Iterator[Row]:
    """Yield the rows of data, each with one cell for each name."""
    width = len(header.names)
    for row in rows:
        if row.mark:
            if not marked.is_row(row):
                continue
            row = row.with_mark_as_text()
        if len(row.cells) != width:
            if filled_width(row.cells) > width:
                raise InputError(
                    f"line {row.line} has {filled_width(row.cells)} values under {width} column names. "
                    "Name every column; with decimal commas, put semicolons between the cells"
                )
            row = Row(row.line, (row.cells + [""] * width)[:width])
        if row.cells == header.names:
            raise InputError(f"line {row.line} repeats the header. Delete it")
        yield row


def _find_header(rows: list[Row], known: Known) -> _Header:
    """Return the first row of words that fits the rows below and has most known names, or the widest."""
    plain = [k for k, row in enumerate(rows) if not row.mark][:_HEAD]
    head = rows[: plain[-1] + 1] if len(plain) == _HEAD else rows
    widths = {k: filled_width(rows[k].cells) for k in plain}
    ranked: list[tuple[tuple[int, ...], _Header]] = []
    for place, row in enumerate(head):
        below = [k for k in plain if k > place]
        width = max((widths[k] for k in below), default=0)
        names = _commented_names(row, width, known) if row.mark else row.cells[: widths[place]]
        header = _Header(place, row.line, names, [k for k, name in enumerate(names) if known(name)])
        words_only = not any(map(looks_numeric, names))
        if not header.known:
            if ranked and not row.mark and not words_only:  # the data have begun
                break
            continue
        if words_only and not row.mark:  # a comment is the header only for want of another
            ranked = [(rank, one) for rank, one in ranked if not rows[one.place].mark]
        rank = (words_only, len(names) == width, len(header.known), -place)
        ranked.append((rank, header))
    return max(ranked, key=lambda entry: entry[0])[1] if ranked else _widest(head, widths)


def _commented_names(row: Row, width: int, known: Known) -> list[str]:
    """Return the names in a comment. NumPy's `# ` is part of no name, but the mark in `% load` is."""
    names = names_in_comment(row, width or len(row.cells)) or []
    if names and not known(names[0]) and (row.mark != "# " or not names[0]):
        return [(row.mark + names[0]).strip(), *names[1:]]
    return names


def _widest(rows: list[Row], widths: dict[int, int]) -> _Header:
    """Return the likeliest header of a table with no known name, which serves to say what is wrong."""
    place = max(widths, key=lambda k: widths[k], default=0)
    names = rows[place].cells[: filled_width(rows[place].cells)]
    if place and rows[place - 1].mark and all(map(looks_numeric, names)):
        commented = names_in_comment(rows[place - 1], len(names))
        if commented:
            return _Header(place - 1, rows[place - 1].line, commented, [])
    return _Header(place, rows[place].line, names, [])


def _points(rows: list[Row], delimiter: str, known: Known) -> int:
    """Score a delimiter by the known names, an empty corner above row names, and the rows that fit."""
    if not rows:
        return 0
    header = _find_header(rows, known)
    width = len(header.names)
    body = [row.cells for row in rows[header.place + 1 :] if not row.mark]
    if width == 1:
        cuts_nothing = delimiter != SPACES and all(len(cells) == 1 for cells in body)
        lone_pair = delimiter == SPACES and len(body) == 1 and "," in body[0][0]  # 1,5 as after --vary?
        if cuts_nothing or lone_pair or not header.known:
            return -1
    corner = not header.names[0] if header.known else False
    return len(header.known) + corner + sum(_row_points(cells, header) for cells in body)


def _row_points(cells: list[str], header: _Header) -> int:
    width = len(header.names)
    if filled_width(cells) > width:
        return 0
    if not header.known:
        fits = len(cells) >= width and any(map(is_number, cells))
        return FULLY if fits and not any(map(is_miscut, cells)) else 0
    if len(cells) <= header.known[-1]:
        return 0
    miscut = any(is_miscut(cells[k]) for k in header.known)
    if width == 1:
        return 0 if miscut or (not is_number(cells[0]) and "," in cells[0]) else FULLY
    return FULLY if len(cells) >= width and not miscut else PARTLY
