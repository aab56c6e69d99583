"""The matrix in a table's rows, without its titles, labels and notes, and the delimiter that gives it.

docs/reference/data-files.md states the rules.
"""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from diffgame_cli import limits
from diffgame_cli.errors import InputError
from diffgame_cli.formats import decimals
from diffgame_cli.formats import rows as tables
from diffgame_cli.formats.contents import Labelled
from diffgame_cli.formats.decimals import DATE, is_number, looks_numeric
from diffgame_cli.formats.delimited import FULLY, GAPS, PARTLY, SPACES, DelimitedText, is_miscut
from diffgame_cli.formats.rows import Row, counts_up
from diffgame_cli.linalg import Array
from diffgame_cli.wording import quoted

_NO_NUMBERS = "the file holds no numbers. Save the matrix as rows of numbers"
_TOO_LARGE = f"A plant has at most {limits.STATES:,} states; check that this is the right file"
# What stands for a number, without looking like one.
_PLACEHOLDER = re.compile(r"n/?a|<na>|null|none|missing|true|false|tbd|[-?.*]+|-?pi|-[a-z]\S*", re.IGNORECASE)
_FORMULA = re.compile(r"=\S+|[\w.]+([*/^][\w.]+)+|\w+\(\S+\)")
_TOTALS = ("Total", "TOTAL", "Totals", "Grand Total")  # as spreadsheets label them
_REMARKS = re.compile(r"note|remark|comment|unit|descr|source", re.IGNORECASE)
_COUNTED_LABEL = "If the first column holds labels, add a header whose first cell is empty"
_JUDGED_CELLS = 50  # of each row
_YEAR = re.compile(r"\(?(19|20)\d\d[).,:;]?")
_VALUE_IN_LABEL = re.compile(r" ([-+]\.?\d|\d*\.\d| +\d)")
_ONE_NUMBER = re.compile(r"([-+]?(?:0|[1-9]\d*))(?:,(\d+))?([eE][-+]?\d+)?(;?)")
_ZERO_LED = re.compile(r"0\d+(\.\d*)?")


def matrix_in_text(data: bytes) -> Labelled:
    """Return the matrix in a delimited text file. Raises InputError."""
    text = DelimitedText.of(data, limits.MATRIX_LINES, _TOO_LARGE)

    def read(delimiter: str) -> Labelled:
        return matrix_in(list(text.rows(delimiter, limits.MATRIX_CELLS, _TOO_LARGE)))

    best, *rivals = _delimiters(text)
    found = read(best)
    for rival in rivals:
        try:
            other = read(rival)
        except InputError:
            continue
        if not np.array_equal(found.values, other.values):
            hint = "Put the labels in quotes"
            if not found.row_labels:
                hint = "Write decimals with a point, or start the file with the line sep=, for commas"
            raise text.ambiguity(best, rival, hint)
    if best == SPACES and not text.stated:
        _refuse_split_labels(found)
    return found


def matrix_in(rows: list[Row]) -> Labelled:
    """Return the matrix in these rows, with its labels. Raises InputError."""
    rows = tables.trimmed(rows)
    if not rows:
        raise InputError("the file holds no data. Save it again")
    comments = [row for row in rows if row.mark]
    lines = [row for row in rows if not row.mark]
    if not any(_numeric_width(row.cells) for row in lines):
        return matrix_in(_marks_as_labels(rows))
    lines, layout = _with_layout(lines)
    titles, body, notes = _parts(lines, layout)
    if not any(_numeric_width(row.cells) for row in body):
        raise InputError(_NO_NUMBERS)
    header = _header(titles, [row for row in comments if row.line < body[0].line], body, layout)
    if len(header) > layout.width and _only_remarks_beyond(header, body, layout.width):
        header = header[: layout.width]
        body = [Row(row.line, row.cells[: layout.width]) for row in body]
    firsts = [row.cells[0] for row in body]
    only_words = not any(map(looks_numeric, firsts))
    labelled = layout.width > 1 and (only_words or _has_corner(header, firsts, layout))
    if labelled:
        kept = [row for row in comments if _is_labelled_row(row, header, firsts, layout)]
        if kept:
            return matrix_in([row.with_mark_as_text() if row in kept else row for row in rows])
        _refuse_lost_rows(titles, body, notes, header)
    else:
        _refuse_numbering(body, titles)
    values = _values([Row(row.line, row.cells[1:]) for row in body] if labelled else body)
    columns = header[-values.shape[1] :]
    totalled = labelled and len(body) > 2 and firsts[-1] in _TOTALS and firsts[-1] not in columns
    if totalled and np.allclose(values[-1], values[:-1].sum(axis=0)):
        raise InputError(f"line {body[-1].line} looks like a row of totals. Delete or rename it")
    if labelled and len(set(firsts)) == len(firsts) and sorted(columns) == sorted(firsts):
        place = {name: k for k, name in enumerate(columns)}
        values = values[:, [place[name] for name in firsts]]
        columns = firsts
    return Labelled(values, [*map(str, firsts)] if labelled else (), [*map(str, columns)])


@dataclass(frozen=True)
class _RowLayout:
    """The layout that most rows of numbers have."""

    width: int  # up to the last number, with the label
    labelled: bool

    @property
    def numbers(self) -> int:
        return self.width - self.labelled


def _with_layout(rows: list[Row]) -> tuple[list[Row], _RowLayout]:
    """Return the rows without the empty columns to the left of the numbers, and their usual layout."""
    widths = [_numeric_width(row.cells) for row in rows]
    votes: Counter[int] = Counter()
    for row, width in zip(rows, widths, strict=True):
        if width:  # a row that starts with two words may be a title
            words = [cell for cell in row.cells[: min(width, 2)] if cell and not looks_numeric(cell)]
            votes[width] += 3 if len(words) < 2 else 1
    usual = max(votes, key=lambda width: (votes[width], width))
    data = [row for row, width in zip(rows, widths, strict=True) if width == usual]
    indent = min(next(k for k, cell in enumerate(row.cells) if cell) for row in data)
    labels = sum(not looks_numeric(row.cells[indent]) for row in data)
    if indent:
        rows = [
            row if _numeric_width(row.cells[:indent]) else Row(row.line, row.cells[indent:] or row.cells)
            for row in rows
        ]
    return rows, _RowLayout(usual - indent, 2 * labels > len(data))


def _parts(rows: list[Row], layout: _RowLayout) -> tuple[list[Row], list[Row], list[Row]]:
    """Return the lines above the matrix, its rows, and the notes beneath it."""
    end = len(rows)
    while end > 1 and _is_note(rows[end - 1].cells, layout):
        end -= 1
    start = 0
    while start < end - 1 and _is_heading(rows[start].cells, layout):
        start += 1
    return rows[:start], rows[start:end], rows[end:]


def _is_prose(cells: list[str], layout: _RowLayout) -> bool:
    """Return whether a line cannot be a row of the matrix, not even one with a slip in it."""
    filled = [cell for cell in cells if cell]
    numbers = [cell for cell in filled if looks_numeric(cell)]
    if not numbers:
        entries = cells[layout.labelled :]
        return len(cells) != layout.width or not all(map(_PLACEHOLDER.fullmatch, entries))
    if looks_numeric(filled[0]):
        dated = DATE.fullmatch(filled[0]) or re.match(r"(19|20)\d\d [^\W\d]{3}", filled[0])
        return len(filled) == 1 and layout.width > 1 and bool(dated)
    several_words = len(filled) - len(numbers) > 1
    if all(map(_is_date, numbers)) and (several_words or len(cells) != layout.width):
        return not layout.labelled or len(numbers) < layout.numbers or not looks_numeric(filled[1])
    return several_words and len(numbers) < layout.numbers and len(cells) != layout.width


def _is_note(cells: list[str], layout: _RowLayout) -> bool:
    entries = cells[layout.labelled :]
    stand_ins = all(_PLACEHOLDER.fullmatch(cell) or _FORMULA.fullmatch(cell) for cell in entries)
    return _is_prose(cells, layout) and not (len(cells) == layout.width and stand_ins)


def _is_heading(cells: list[str], layout: _RowLayout) -> bool:
    """Return whether a line is words, is short and starts with one, or numbers columns after a corner."""
    if _is_prose(cells, layout):
        return True
    if not cells[0]:
        return counts_up(cells[1:]) or (layout.labelled and all(map(_is_date, cells[1:])))
    return not looks_numeric(cells[0]) and len(cells) < layout.width


def _header(titles: list[Row], comments: list[Row], body: list[Row], layout: _RowLayout) -> list[str]:
    """Return the last line above the numbers that has a name for each column, skipping a row of units."""
    fitting = [row for row in titles if len(row.cells) >= layout.width - 1]
    if len(fitting) > 1 and _gives_units(fitting[-1], fitting[-2]):
        fitting.pop()
    named = [row.cells for row in fitting]
    if named and (len(named[-1]) == layout.width or not comments):
        return named[-1]
    for row in reversed(comments):
        names = tables.names_in_comment(row, layout.width) or tables.names_in_comment(row, layout.numbers)
        if names and not any(map(looks_numeric, names)):
            numbered = counts_up([one.cells[0] for one in body])
            if names[0] or layout.labelled or numbered:
                return names
    return named[-1] if named else []


def _gives_units(row: Row, above: Row) -> bool:
    units = [cell for cell in row.cells if cell]
    could_be_names = all(len(unit) == 1 for unit in units) and len(set(units)) == len(units)
    beneath = row.line == above.line + 1 and len(row.cells) == len(above.cells)
    return beneath and not could_be_names and all(map(tables.UNIT.fullmatch, units))


def _only_remarks_beyond(header: list[str], body: list[Row], width: int) -> bool:
    """Return whether the columns past the numbers have names, and hold no stand-in for a number."""
    if any(len(row.cells) > len(header) or _numeric_width(row.cells) > width for row in body):
        return False
    next_column = ["".join(row.cells[width : width + 1]) for row in body]
    return bool(_REMARKS.search(header[width])) or not all(map(_PLACEHOLDER.fullmatch, next_column))


def _has_corner(header: list[str], firsts: list[str], layout: _RowLayout) -> bool:
    """Return whether the header shows the first column to be labels, though they may look like numbers."""
    if len(header) == layout.width:
        return not header[0] or (header[0] in ("#", "Unnamed: 0") and counts_up(firsts))
    return header == [f"V{k}" for k in range(1, layout.width)] and counts_up(firsts)  # R's own names


def _marks_as_labels(rows: list[Row]) -> list[Row]:
    """Return the rows with #1 and #2 as labels, for a file whose only numbers are on such lines."""
    marked = [row for row in rows if row.mark and _numeric_width(row.cells) > 1]
    if not marked:
        raise InputError(_NO_NUMBERS)
    if not any(row.mark == "#" for row in marked):
        raise _comment_or_label(marked[0])
    return [row.with_mark_as_text() if row.mark == "#" and _numeric_width(row.cells) else row for row in rows]


def _is_labelled_row(row: Row, header: list[str], labels: list[str], layout: _RowLayout) -> bool:
    """Return whether a line that starts with # or % is one of the labelled rows. Raises InputError."""
    entries = row.cells[1 : layout.width]
    if len(entries) < layout.width - 1 or not all(map(is_number, entries)):
        return False
    if row.cells[0] in labels or all(map(_is_date, entries)):  # a row's earlier version, or a dated comment
        return False
    if row.mark == "#" or row.with_mark_as_text().cells[0] in header:
        return True
    raise _comment_or_label(row)


def _comment_or_label(row: Row) -> InputError:
    return InputError(
        f"line {row.line} could be a comment, or a row labelled {quoted(row.with_mark_as_text().cells[0])}. "
        "Put the label in quotes, or delete the line"
    )


def _refuse_lost_rows(titles: list[Row], body: list[Row], notes: list[Row], header: list[str]) -> None:
    """Refuse a title or a note that could be a labelled row which lacks its numbers or its label."""
    lost = [
        row
        for row in (*titles, *notes)
        if row.cells[0] and row.cells[0] in header[1:] and row.cells[: len(header)] != header
        if row.cells[0] not in (one.cells[0] for one in body) and abs(row.line - body[0].line) <= len(header)
    ]
    for row in (*titles[-1:], *notes[:1]):
        if row.cells[0] and row.line in (body[0].line - 1, body[-1].line + 1) and _ends_in_values(row.cells):
            lost.append(row)
    if lost:
        raise InputError(
            f"line {lost[0].line} could be a note, or the row {quoted(lost[0].cells[0])} with numbers "
            "missing. Fill every cell, or start the line with #"
        )
    if not header and not body[0].cells[0] and all(row.cells[0] for row in body[1:]):
        raise InputError(
            f"line {body[0].line} could be a header of numbers, or a row with no label. "
            "Name the columns with words, or give the row a label"
        )


def _ends_in_values(cells: list[str]) -> bool:
    """Return whether a line is a label and numbers, even if the delimiter between them is missing."""
    last_words = " ".join(cells).split()[-2:]
    return any(
        bool(entries) and all(map(looks_numeric, entries)) and not all(map(_is_date, entries))
        for entries in (cells[1:], last_words if all(map(is_number, last_words)) else [])
    )


def _refuse_numbering(body: list[Row], titles: list[Row]) -> None:
    """Refuse what may be pandas's column numbers or R's row numbers, which can lack an empty corner."""
    first, *others = body
    width = len(first.cells)
    numbered = width > 2 and first.cells[0] == "0" and counts_up(first.cells) and not titles
    if numbered and others and not any(cell.lstrip("-").isdigit() for row in others for cell in row.cells):
        raise InputError(
            f"line {first.line} could be a row of the matrix, or the numbers of its columns. "
            "Save it with header=False, or write 0.0 for the first entry"
        )
    one_shorter = bool(titles) and len(titles[-1].cells) == width - 1 and titles[-1].line == first.line - 1
    counted = first.cells[0] == "1" and counts_up([row.cells[0] for row in body])
    if one_shorter and counted and len(body) > 1 and len(body) != width:
        raise InputError(
            f"line {titles[-1].line} could be a title, or a header above numbered rows. "
            "Leave a blank line beneath a title, or save the table without row names"
        )


def _refuse_split_labels(found: Labelled) -> None:
    """Refuse labels such as `state 1` in a table cut at spaces, where they would add a column."""
    labels = found.row_labels
    first = found.values[:, 0]
    whole = (first >= 0).all() and (first % 1 == 0).all()
    repeated = len(set(labels)) < len(labels) == len(set(zip(labels, first, strict=False)))
    if repeated and whole and found.values.shape[1] > 1 and all(labels):
        label = f"{labels[0]} {first[0]:g}"
        raise InputError(
            f"{quoted(label)} could be a label, or a label and a number. Put the labels in quotes"
        )


def _values(rows: Sequence[Row]) -> Array:
    """Return rows of equal length as a matrix of finite real numbers. Raises InputError."""
    width = len(rows[0].cells)
    for row in rows:
        if len(row.cells) != width:
            raise InputError(
                f"line {row.line} has {len(row.cells)} values but line {rows[0].line} has {width}. "
                "Fill every cell; with decimal commas, put semicolons between the cells"
            )
    values = decimals.plain_values([row.cells for row in rows])
    if values is not None:
        return values
    if width > 1 and not any(is_number(row.cells[0]) for row in rows):
        first = rows[0].cells[0]
        if type(first) is str and re.search(r"[^\W\d]{2}", first) and first[0].isdigit():
            raise InputError(f"line {rows[0].line}: {quoted(first)} is not a number. {_COUNTED_LABEL}")
    runs = [([row.line] * width, row.cells) for row in rows]
    mark = decimals.decimal_mark(runs)
    return np.array([decimals.values_of(run, mark) for run in runs])


def _is_date(cell: str) -> bool:
    """Return whether a cell is a year or a date, as titles and notes hold them."""
    return bool(_YEAR.fullmatch(cell) or DATE.fullmatch(cell))


def _numeric_width(cells: list[str]) -> int:
    """Return the number of cells up to the last that is meant as a number."""
    return next((k for k in range(len(cells), 0, -1) if looks_numeric(cells[k - 1])), 0)


def _delimiters(text: DelimitedText) -> list[str]:
    """Return the delimiters that explain the file best, the preferred one first. Raises InputError."""
    if text.stated:
        return [text.stated]
    best = _pairs_or_decimals(text.sample) or text.best_delimiters(_points)
    if best[0] == ",":
        _refuse_cut_numbers(text.sampled_rows(","))
    return best


def _points(all_rows: list[Row], delimiter: str) -> int:
    """Score a delimiter by the rows of numbers that it gives, and by a header that fits them."""
    rows = [row for row in all_rows if not row.mark]
    data = [row for row in rows if any(map(is_number, row.cells))]
    if not data:  # the marks may belong to labels
        marked = [row.with_mark_as_text() for row in all_rows if row.mark]
        data = [row for row in marked if any(map(is_number, row.cells))]
    if not data:
        return -1
    data = [row for row in data if not _is_dated_title(row.cells)] or data
    width = Counter(len(row.cells) for row in data).most_common(1)[0][0]
    extent = Counter(_numeric_width(row.cells) for row in data).most_common(1)[0][0]
    firsts = Counter(row.cells[0] for row in data)
    points = 0
    for row in data:
        cells = row.cells[:_JUDGED_CELLS]
        clean = not any(_is_doubtful(cell, delimiter) for cell in cells)
        if delimiter == SPACES and firsts[cells[0]] > 1 and not looks_numeric(cells[0]):
            clean = False  # a label that repeats is the first word of a longer one
        if len(row.cells) == width or _numeric_width(row.cells) == extent:
            points += FULLY if clean else PARTLY
        elif clean and all(map(is_number, filter(None, cells[1:]))):
            points += PARTLY
    above = [row.cells for row in rows if row.line < data[0].line]
    if above and len(above[-1]) == width > 1 and delimiter != SPACES:  # with spaces, any title might fit
        points += PARTLY
    return points


def _is_dated_title(cells: list[str]) -> bool:
    return not looks_numeric(cells[0]) and all(map(_is_date, filter(looks_numeric, cells)))


def _is_doubtful(cell: str, delimiter: str) -> bool:
    if delimiter not in (",", GAPS):
        return is_miscut(cell)
    if is_number(cell):
        return " " in cell  # 5 100 is more likely the ends of two numbers than one with its thousands apart
    return is_miscut(cell) or _VALUE_IN_LABEL.search(cell) is not None


def _pairs_or_decimals(sample: list[str]) -> list[str]:
    """Return the delimiters for lines such as `1,5`: commas for two integers, spaces for one decimal.

    Both explain such lines fully, so the spelling of the numbers decides. Any other file gives [].
    """
    lines = [line.strip() for line in sample if line.strip() and not line.lstrip().startswith(("#", "%"))]
    data = [line for line in lines if looks_numeric(line)]
    numbers = [found for line in data if (found := _ONE_NUMBER.fullmatch(line))]
    fractions = [found[2] for found in numbers if found[2]]
    if len(numbers) < len(data) or not fractions:
        return []
    above = lines[: lines.index(data[0])]
    long_mantissa = any(found[3] and len(found[2] or "") > 1 for found in numbers)
    if long_mantissa or any(map(_ZERO_LED.fullmatch, fractions)):  # no program writes 25e-3, or 05
        return [";"] if numbers[0][4] else [SPACES]
    if any(found[4] for found in numbers):  # a row's end as in MATLAB, or a spreadsheet's empty column
        if len(fractions) == len(numbers) > 1 and not above:
            raise InputError(
                f"{quoted(data[0])} could be two whole numbers, or one with a decimal comma. "
                "Delete the semicolons, and write decimals with a point"
            )
        return []
    if above and re.search(r",\S", above[-1]):  # a header of two names
        return [","]
    padded = [digits.endswith("0") for digits in fractions]
    if len(fractions) < len(numbers):  # a program that writes 2 for 2,0 never writes 1,0 or 1,50
        return [","] if any(padded) else [SPACES]
    long_fractions = min(map(len, fractions)) >= 3 and not all(padded)
    minus_zero = any(found[1] == "-0" and found[2] != "0" for found in numbers)
    one_name = bool(above) and " " not in above[-1] and len(numbers) > 2 and not any(padded)
    return [",", SPACES] if (long_fractions and len(numbers) > 1) or minus_zero or one_name else [","]


def _refuse_cut_numbers(rows: list[Row]) -> None:
    """Refuse a cell such as 05, unless all numbers are padded: it is the end of 0,05 or of 1,050."""
    rows = [row for row in rows if not row.mark and is_number(row.cells[0])]
    if any(_ZERO_LED.fullmatch(row.cells[0]) for row in rows):
        return
    for row in rows:
        for before, cell in zip(row.cells, row.cells[1:_JUDGED_CELLS], strict=False):
            if _ZERO_LED.fullmatch(cell) and before.lstrip("+-").isdigit():
                raise InputError(
                    f"line {row.line}: {before},{cell} could be two numbers or one. "
                    "With commas inside numbers, put semicolons between the cells"
                )
