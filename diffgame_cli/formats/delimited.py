"""Text cut into rows of cells by the delimiter that explains most of it; a tie is refused.

Every delimiter that the file holds is tried, and a judge gives points for each line that it explains. The
judge knows what is being read: a matrix, or columns under a header.

A frame is a table as pandas and R print it: row labels at the left, and each name ending where its column
ends. It is cut from the right, so its labels may hold anything.
"""

import csv
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import chain, islice

from diffgame_cli import limits
from diffgame_cli.errors import InputError
from diffgame_cli.formats.decimals import SPREADSHEET_ERROR, is_number, looks_numeric
from diffgame_cli.formats.rows import Row, counts_up
from diffgame_cli.formats.text import decode
from diffgame_cli.wording import quoted

SPACES = " "  # any run of spaces and tabs
GAPS = "  "  # two spaces or more, so that labels may hold single ones
ALIGNED = "   "  # the aligned columns of a frame

_GAP = re.compile(r"\s{2,}|\t| (?=-\d|[-+]?\d*\.\d)")  # the widest number may fill all but one space
_MARK = re.compile(r" *[#%]+ *")
_DIVIDER = re.compile(r"(?=.*(---|===|\|.*--|--.*\||:-|-:))[-=:|+\s]+|\s*```\w*\s*")  # or Markdown's fence
_PIECE = 2**20  # characters that are cut into lines at a time
_HEAD = 60  # rows among which a header is looked for, and rows of a frame that must then line up
_WORD = re.compile(r"\S+")
_WORDS = re.compile(r"\S+( \S+)*")
# The delimiters, in the order in which they are preferred.
_NAMES = {";": "semicolons", "\t": "tabs", "|": "bars", ",": "commas", SPACES: "spaces", GAPS: "wide gaps"}
FULLY = 2  # the points for a line that is explained
PARTLY = 1

_STATED = re.compile(r'"?sep=(.)"?[^\S\n]*(?=\n|$)')  # as Excel reads it
_SAMPLE = 40_000  # characters from the start of a large file, and as many again from all over it
_CUT_OFF_NUMBER = re.compile(r"[;\t|,][-+]?\.?\d|^[;|,#%]$")

Judge = Callable[[list[Row], str], int]  # the points for some rows, which were cut by this delimiter


@dataclass(frozen=True)
class DelimitedText:
    """A table whose delimiter is still to be chosen."""

    text: str
    stated: str | None  # by a first line such as sep=;
    sample: list[str]  # all its lines, if it is small

    @classmethod
    def of(cls, data: bytes, most_lines: int, hint: str) -> "DelimitedText":
        """Decode a file and take a sample of it. Raises InputError, with the hint for too many lines."""
        text, _ = decode(data)
        count = text.count("\n")
        if count > most_lines:
            raise InputError(f"its {count:,} lines are past the limit of {most_lines:,}. {hint}")
        stated = _STATED.match(text)
        if stated and stated[1] != '"':
            return cls(text[stated.end() :], stated[1], [])
        return cls(text, None, _sample(text))

    def rows(self, delimiter: str, most_cells: int, hint: str) -> Iterator[Row]:
        """Yield all rows as this delimiter cuts them. Raises InputError, with the hint for too many cells."""
        too_many = InputError(f"it is past the limit of {most_cells:,} cells. {hint}")
        if delimiter not in (SPACES, GAPS, ALIGNED) and self.text.count(delimiter) > most_cells:
            raise too_many
        cells = 0
        for row in split(lines_of(self.text), delimiter):
            cells += len(row.cells)
            if cells > most_cells:
                raise too_many
            yield row

    def sampled_rows(self, delimiter: str) -> list[Row]:
        try:
            return list(split(self.sample, delimiter))
        except InputError:  # the open quote is refused later, if this delimiter is chosen
            return list(split((line.replace('"', "") for line in self.sample), delimiter))

    def best_delimiters(self, judge: Judge) -> list[str]:
        """Return the best-scoring delimiter, and then any that tie with it but give other cells."""
        if self.stated:
            return [self.stated]
        if _find_frame(self.sample):
            return [ALIGNED]
        sampled = "\n".join(self.sample)
        held = [one for one in _NAMES if one == SPACES or one in sampled]
        readings = {delimiter: self.sampled_rows(delimiter) for delimiter in held}
        points = {delimiter: judge(rows, delimiter) for delimiter, rows in readings.items()}
        first, *rivals = [one for one in held if points[one] == max(points.values())]
        if first in ";\t|":  # nobody puts these in every line by chance, as they do spaces and commas
            rivals = [one for one in rivals if one not in (SPACES, GAPS)]
        return [first, *(one for one in rivals if readings[one] != readings[first])]

    def ambiguity(self, one: str, other: str, hint: str) -> InputError:
        """Return the error for a file that two delimiters explain equally, with a line read both ways."""
        others = {row.line: row.cells for row in self.sampled_rows(other)}
        differing = [row for row in self.sampled_rows(one) if row.cells != others.get(row.line)]
        if not differing:
            return self.ambiguity(other, one, hint)
        row = next((row for row in differing if any(map(is_number, row.cells))), differing[0])
        return InputError(
            f"line {row.line} can be read in two ways: as {_shown(row.cells)} with {_NAMES[one]} between "
            f"the cells, or as {_shown(others.get(row.line, ['']))} with {_NAMES[other]}. {hint}"
        )


def _shown(cells: list[str]) -> str:
    return " | ".join([*map(quoted, cells[:4]), *(["..."] if cells[4:] else [])])


def _sample(text: str) -> list[str]:
    """Return the first lines, and others at even steps to the end. The choice must then fit every line."""
    lines = lines_of(text)
    if len(text) <= 2 * _SAMPLE:
        return list(lines)
    sample = []
    start = 0
    budget = _SAMPLE
    for line in lines:
        sample.append(line)
        start += len(line) + 1
        if not line.startswith(("#", "%")):
            budget -= len(line) + 1
        if (budget < 0 and len(sample) > 3) or start > 50 * _SAMPLE:
            break
    step = (len(text) - start) * (start // len(sample) + 1) // _SAMPLE
    while 0 < start < len(text):
        end = text.find("\n", start)
        sample.extend(lines_of(text[start : len(text) if end < 0 else end]))
        start = text.find("\n", start + step) + 1
    return sample


def is_miscut(cell: str) -> bool:
    """Return whether a cell seems wrongly cut: a broken number, or a number behind another delimiter."""
    return not is_number(cell) and (looks_numeric(cell) or _CUT_OFF_NUMBER.search(cell) is not None)


@dataclass(frozen=True)
class _PrintedFrame:
    line: int  # of the header
    names: list[str]
    ends: list[int]  # of the columns, in characters

    def cells(self, line: str) -> list[str] | None:
        """Return the label and the values, or None if the line is not aligned with the header."""
        words = list(_WORD.finditer(line))[-len(self.ends) :]
        if [word.end() for word in words] != self.ends:
            return None
        label = line[: words[0].start()].strip()
        return [label, *(word[0] for word in words)] if label else None


def lines_of(text: str) -> Iterator[str]:
    """Yield the lines piece by piece, so that those of a large file are never all in memory."""
    last = len(text) - text.endswith("\n")
    start = 0
    while start < last:
        end = text.find("\n", start + _PIECE)
        end = last if end < 0 else end
        lines = text[start:end].split("\n")
        if max(map(len, lines)) > limits.LINE_LENGTH:
            raise InputError(
                f"a line is past the limit of {limits.LINE_LENGTH:,} characters. Put each row on its own line"
            )
        yield from lines
        start = end + 1


def split(lines: Iterable[str], delimiter: str) -> Iterator[Row]:
    """Return the rows that hold anything. Raises InputError for a quote that is not closed."""
    remaining = iter(lines)
    first_lines = list(islice(remaining, 10 * _HEAD))
    if delimiter == ALIGNED:
        return _rows(chain(first_lines, remaining), SPACES, _find_frame(first_lines))
    rows = _rows(chain(first_lines, remaining), delimiter, None)
    head = list(islice(rows, _HEAD))
    _add_corner([row for row in head if row.line <= len(first_lines)], first_lines, delimiter)
    return chain(head, rows)


def _rows(lines: Iterator[str], delimiter: str, frame: _PrintedFrame | None) -> Iterator[Row]:
    number = 0
    for line in lines:
        number += 1
        if frame and number >= frame.line:
            cells = ["", *frame.names] if number == frame.line else frame.cells(line)
            if cells and not _DIVIDER.fullmatch(line[:200]):
                yield Row(number, cells)
                continue
        mark = ""
        start = line.lstrip(" ")[:1]
        if not start:
            continue
        if start in "#%" and not SPREADSHEET_ERROR.match(line.lstrip(" ")):
            mark = line[: len(line) - len(_MARK.sub("", line, 1))]
            line = line.removeprefix(mark)
        elif start in "-=:|+`" and _DIVIDER.fullmatch(line[:200]):
            continue
        if delimiter == "|" and start == "|" and line.rstrip().endswith("|"):  # Markdown's outer bars
            line = line.strip()[1:-1]
        row = Row(number, [], mark.lstrip())
        if '"' in line and delimiter != GAPS:
            row.cells, further = _quoted_cells(row, line, lines, delimiter)
            number += further
        else:
            row.cells = _plain_cells(line, delimiter)
        if any(row.cells):
            yield row


def _plain_cells(line: str, delimiter: str) -> list[str]:
    if delimiter == SPACES:
        return line.split()
    if delimiter == GAPS:
        return _GAP.split(line.strip())
    cells = line.split(delimiter)
    return [cell.strip() for cell in cells] if " " in line or "\t" in line else cells


def _quoted_cells(row: Row, line: str, following: Iterator[str], delimiter: str) -> tuple[list[str], int]:
    """Return the cells of a line that holds quotes, and how many further lines they take up."""
    taken = [line]

    def continued() -> Iterator[str]:
        yield line
        for more in following:
            taken.append(more)
            yield more

    try:
        cells, lines_read = _record([line, ""], delimiter, strict=False)
        if lines_read > 1 and not row.mark:  # a quote in a comment needs no partner
            cells, _ = _record(continued(), delimiter, strict=True)
    except csv.Error:
        raise InputError(
            f"line {row.line} opens a quote that is not closed. Close it, or delete it"
        ) from None
    if len(taken) > 1 and all(_could_be_a_row(one, delimiter, len(cells)) for one in taken[:2]):
        raise InputError(
            f"line {row.line} opens a quote that takes in line {row.line + 1}, which looks like a row. "
            "Close the quote on its own line, or delete it"
        )
    return [cell.strip() for cell in cells], len(taken) - 1


def _record(lines: Iterable[str], delimiter: str, strict: bool) -> tuple[list[str], int]:
    if delimiter == SPACES:
        lines = (line.replace("\t", " ").strip() for line in lines)
    ended = (line + "\n" for line in lines)
    reader = csv.reader(ended, delimiter=delimiter, skipinitialspace=True, strict=strict)
    return next(reader), reader.line_num


def _could_be_a_row(line: str, delimiter: str, width: int) -> bool:
    cells = _plain_cells(line.replace('"', "'"), delimiter)
    return len(cells) == width and any(is_number(cell.strip("'")) for cell in cells)


def _add_corner(head: list[Row], lines: list[str], delimiter: str) -> None:
    """Give an empty first cell to a header that leaves out the column of row names.

    R's `write.table` does so, and quotes the names. With spaces for a delimiter, all that is left of
    pandas's empty first cell is one space.
    """
    rows = [row for row in head if not row.mark]
    for k, header in enumerate(rows[:-1]):
        body = rows[k + 1 :]
        if len(body[0].cells) != len(header.cells) + 1 or not header.cells[0]:
            continue
        body = [row for row in body if len(row.cells) == len(header.cells) + 1]
        if len({row.cells[0] for row in body}) < len(body):
            continue
        if any(map(looks_numeric, header.cells)) and not counts_up(header.cells):
            continue
        above = lines[header.line - 1]
        below = [lines[row.line - 1] for row in body]
        spaced = delimiter == SPACES and _spaced_as_by_pandas(above, below, body)
        if spaced or _quoted_as_by_r(above, below, header):
            header.cells.insert(0, "")
            return


def _quoted_as_by_r(above: str, below: list[str], header: Row) -> bool:
    """Return whether every name is quoted, and the first cell of each row but not all its others."""
    names = len(header.cells)
    return above.count('"') == 2 * names and all(
        line.startswith('"') and line.count('"') <= 2 * names for line in below
    )


def _spaced_as_by_pandas(above: str, below: list[str], body: list[Row]) -> bool:
    firsts = [row.cells[0] for row in body]
    labels = counts_up(firsts) or not any(map(looks_numeric, firsts))
    return labels and re.match(r" \S", above) is not None and not any(line[0] == " " for line in below)


def _find_frame(lines: Sequence[str]) -> _PrintedFrame | None:
    for number, line in enumerate(lines[:_HEAD], 1):
        if not line.startswith(" ") or not line.strip():
            continue
        first = line.split(None, 1)[0]
        if looks_numeric(first) and first not in ("0", "1"):
            return None
        for pattern in (_WORD, _WORDS):
            found = list(pattern.finditer(line))
            frame = _PrintedFrame(number, [name[0] for name in found], [name.end() for name in found])
            named = not any(map(looks_numeric, frame.names)) or counts_up(frame.names)
            if named and _heads(frame, found[0].start(), lines[number : number + _HEAD]):
                return frame
    return None


def _heads(frame: _PrintedFrame, indent: int, below: Sequence[str]) -> bool:
    """Return whether the lines down to the next blank one are the frame's rows, each with its own label."""
    labels: list[str] = []
    for line in below:
        cells = frame.cells(line)
        if cells is None:
            if line.lstrip().startswith(("#", "%")):
                continue
            if line.strip() and (not labels or is_number(line.split()[-1])):
                return False
            break
        label = cells[0]
        several_numbers = not label.isdigit() and all(map(is_number, label.split()))
        if len(label) >= indent or several_numbers or not any(map(is_number, cells[1:])):
            return False
        labels.append(label)
    return 0 < len(labels) == len(set(labels))
