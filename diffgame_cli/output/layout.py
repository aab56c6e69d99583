"""A grid as lines of text that fit a width, with each column's numbers lined up on the decimal point."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import zip_longest
from textwrap import wrap

from rich.cells import cell_len

from diffgame_cli.output.content import Grid
from diffgame_cli.wording import printable

_GAP, _NARROW_GAP = 3, 2  # between columns
_NUMBER = re.compile(r"(-?\d+|-?inf|nan|~0|-|)((?:\.\d+)?(?:e[-+]\d+)?)")  # up to the point, and from it
_HEADING_WORD = re.compile(r"\([^()]*\)|\S+")  # a unit in brackets is never broken
_HEADING_WIDTHS = (13, 0)  # tried in turn; a heading may always be as wide as its cells
_LEAST_WORDS = 20  # characters that a column of words always keeps
_WORDS_PARTS = (3, 4, 5)  # tried in turn: a column of words gets one part in this many of the width


@dataclass(frozen=True)
class ColumnGroup:
    """Some columns of a grid, side by side."""

    heading: list[str]
    rule: str
    rows: list[str]


@dataclass(frozen=True)
class _Column:
    heading: list[str]  # its lines
    cells: list[list[str]]  # the lines of each
    is_words: bool

    @property
    def cell_width(self) -> int:
        return max((cell_len(line) for cell in self.cells for line in cell), default=0)

    @property
    def width(self) -> int:
        return max(self.cell_width, *map(cell_len, self.heading))

    def padded(self, lines: Sequence[str]) -> list[str]:
        width = self.width
        spaces = [" " * (width - cell_len(line)) for line in lines]
        pairs = zip(lines, spaces, strict=True)
        return [line + space if self.is_words else space + line for line, space in pairs]


def blocks_of(grid: Grid, width: int) -> list[ColumnGroup]:
    """Return the columns in groups that fit. A wide grid wraps its headings, then its words, then splits.

    No number is ever cut, and each block repeats the key columns.
    """
    by_column = zip(grid.header, *grid.texts(), strict=True)
    columns = [_column(list(map(printable, texts)), not index) for index, texts in enumerate(by_column)]
    for room in _HEADING_WIDTHS:
        if _width(columns) > width:
            columns = [_with_wrapped_heading(column, room) for column in columns]
    for parts in _WORDS_PARTS:
        if _width(columns, _NARROW_GAP) > width:
            columns = [_with_wrapped_words(column, max(_LEAST_WORDS, width // parts)) for column in columns]
    for gap in (_GAP, _NARROW_GAP):
        if _width(columns, gap) <= width:
            return [_block(columns, gap)]
    keys = grid.key_columns if 2 * _width(columns[: grid.key_columns]) <= width else 1
    groups = [columns[:keys]]
    for column in columns[keys:]:
        if len(groups[-1]) > keys and _width([*groups[-1], column]) > width:
            groups.append(columns[:keys])
        groups[-1].append(column)
    return [_block(group, _GAP) for group in groups]


def _column(texts: Sequence[str], is_names: bool) -> _Column:
    heading, *cells = texts
    numbers = [match.groups() for cell in cells if (match := _NUMBER.fullmatch(cell))]
    if len(numbers) < len(cells) or not any(cells) or (is_names and not any(tail for _, tail in numbers)):
        return _Column([heading], [[cell] for cell in cells], is_words=True)
    after = max(len(tail) for _, tail in numbers)
    return _Column([heading], [[whole + tail.ljust(after)] for whole, tail in numbers], is_words=False)


def _with_wrapped_heading(column: _Column, least_room: int) -> _Column:
    words = _HEADING_WORD.findall(" ".join(column.heading))
    room = max([least_room, column.cell_width, *map(cell_len, words)])
    lines = words[:1] or [""]
    for word in words[1:]:
        if cell_len(f"{lines[-1]} {word}") <= room:
            lines[-1] += f" {word}"
        else:
            lines.append(word)
    return replace(column, heading=lines)


def _with_wrapped_words(column: _Column, room: int) -> _Column:
    if not column.is_words:
        return column
    return replace(column, cells=[wrap(" ".join(cell), room) or [""] for cell in column.cells])


def _width(columns: Sequence[_Column], gap: int = _GAP) -> int:
    return sum(column.width for column in columns) + gap * (len(columns) - 1)


def _block(columns: Sequence[_Column], gap: int) -> ColumnGroup:
    height = max(len(column.heading) for column in columns)
    headings = [[""] * (height - len(column.heading)) + column.heading for column in columns]
    rows = zip(*(column.cells for column in columns), strict=True)
    lines = [line for row in rows for line in zip_longest(*row, fillvalue="")]
    heading = _joined(columns, list(zip(*headings, strict=True)), gap)
    return ColumnGroup(heading, "─" * _width(columns, gap), _joined(columns, lines, gap))


def _joined(columns: Sequence[_Column], lines: Sequence[Sequence[str]], gap: int) -> list[str]:
    padded = [column.padded([line[index] for line in lines]) for index, column in enumerate(columns)]
    return [(" " * gap).join(line).rstrip(" ") for line in zip(*padded, strict=True)]
