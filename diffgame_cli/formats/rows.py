"""The rows of a table, whether they come from delimited text or from a workbook's sheet."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

_SI_UNIT = r"(1|[kcm]?(m|s|g|N|Nm|V|A|W|K|Pa|Hz|rad|deg))(\^?\d)?"
UNIT = re.compile(rf"[(\[].*[)\]]|-|{_SI_UNIT}([/* ]{_SI_UNIT})*")  # as beneath a column's name


@dataclass(slots=True)
class Row:
    line: int
    cells: list[str]
    mark: str = ""  # the # or % that starts the line, with the spaces after it; the cells follow it

    def with_mark_as_text(self) -> "Row":
        """Return the row as it reads if its mark is part of a label, and starts no comment."""
        return Row(self.line, [(self.mark + self.cells[0]).strip(), *self.cells[1:]])


def filled_width(cells: Sequence[str]) -> int:
    """Return the number of cells up to the last that holds anything."""
    width = len(cells)
    while width and not cells[width - 1]:
        width -= 1
    return width


def trimmed(rows: Iterable[Row]) -> list[Row]:
    """Return the rows that hold anything, without the empty cells at their ends."""
    return [Row(row.line, row.cells[: filled_width(row.cells)], row.mark) for row in rows if any(row.cells)]


def counts_up(cells: Sequence[str]) -> bool:
    """Return whether the cells are 0, 1, 2, ... or 1, 2, 3, ..., as programs number rows and columns."""
    return any(all(cell == str(k) for k, cell in enumerate(cells, first)) for first in (0, 1))


def names_in_comment(row: Row, width: int) -> list[str] | None:
    """Return the column names in a comment, or None unless it has one for each column.

    `numpy.savetxt` writes its header as it was typed, so the names may have another delimiter than the data.
    """
    if width in (len(row.cells), filled_width(row.cells)):
        return [name.rstrip(",;") for name in row.cells[:width]]
    words = " ".join(row.cells).replace(",", " ").replace(";", " ").split()
    return words if len(words) == width else None
