"""A file that holds one matrix as NumPy prints it, or as MATLAB shows a scaled or a wide one."""

import re

import numpy as np

from diffgame_cli import limits
from diffgame_cli.errors import InputError
from diffgame_cli.formats.contents import Group, Item
from diffgame_cli.linalg import Array

_LONGEST = limits.STATES + limits.INPUTS
_NAME = r"\s*(?:(\w+)\s*=\s*)?"
_BRACKETED = re.compile(_NAME + r"(?:(?:np\.|numpy\.)?(?:array|matrix)\(\s*)?\[[\s\[]*[-+]?(?:\.?\d|nan|inf)")
_SHOWN = re.compile(_NAME + r"(?:(1\.0e[-+]\d+)\s*\*[ \t]*\n)?")
_COLUMNS = re.compile(r"^[ \t]*Columns? \d+(?: (?:through|and) \d+)?:?[ \t]*$", re.MULTILINE)
_NOT_A_NUMBER = re.compile(r"(?!nan|inf|e[-+\d])\b[a-z]|[*/^%=']|\.\.\.", re.IGNORECASE)
_WRAPPING = re.compile(r"(?:np\.|numpy\.)?(?:array|matrix)\(|,\s*(?:dtype=[\w.']+|shape=\([\d, ]*\))")


def read(text: str) -> Item | None:
    """Return the matrix, in a group if it has a name, or None if the text is in another format."""
    if start := _BRACKETED.match(text):
        body = text[start.end(1) :].partition("=")[2] if start[1] else text
        body = _WRAPPING.sub("", body).strip().rstrip(";").removesuffix(")")
        if start[1] and _NOT_A_NUMBER.search(body):
            return None
        matrix = _bracketed(body)
    elif (start := _SHOWN.match(text)) and (start[2] or _COLUMNS.match(text[start.end() :][:80])):
        matrix = float(start[2] or 1) * _side_by_side(_COLUMNS.split(text[start.end() :]))
    else:
        return None
    return Group({start[1]: lambda: matrix}) if start[1] else matrix


def _bracketed(body: str) -> Array:
    _check_rows(body.count("[") + body.count(";"))
    if "..." in body:
        raise InputError("the matrix was printed with '...' for some entries. Save it to a .npy or .csv file")
    if body.count("[") != body.count("]"):
        raise InputError("the matrix has an unclosed bracket. Check its [ and ]")
    if re.search(r"\[\s*\[\s*\[", body):
        raise InputError("it holds an array of more than two dimensions. Save a matrix")
    if re.match(r"\[\s*\[", body):  # NumPy wraps long rows, so only its brackets end one
        return _matrix(re.split(r"\]\s*,?\s*\[", body))
    if ";" not in body and "\n" in body and not re.search(r",\s*\n", body):
        raise InputError(
            "its lines could be MATLAB's rows, or one long vector that NumPy wrapped. "
            "End each row with ';', or put the vector on one line"
        )
    return _matrix(re.split(r"[;\n]", body, maxsplit=4 * _LONGEST) if ";" in body else [body])


def _side_by_side(blocks: list[str]) -> Array:
    _check_rows(len(blocks))
    parts = [_matrix(block.split("\n", 4 * _LONGEST)) for block in blocks if block.strip()]
    return np.hstack(parts)


def _matrix(lines: list[str]) -> Array:
    lines = [inner for line in lines if (inner := line.strip(" \t\n[]"))]
    _check_rows(len(lines))
    rows = [_row(line) for line in lines]
    for number, row in enumerate(rows, 1):
        if len(row) != len(rows[0]):
            raise InputError(f"row {number} has {len(row)} entries but row 1 has {len(rows[0])}. Complete it")
    return np.array(rows)


def _row(line: str) -> Array:
    """Return a row's numbers, which are separated by commas, or else by spaces."""
    entries = line.removesuffix(",").split("," if "," in line else None, _LONGEST)
    _check_rows(len(entries))
    try:
        return np.array(entries, dtype=float)
    except ValueError as error:
        entry = str(error).partition(": ")[2][:60]
        raise InputError(
            f"the entry {entry} is not a real number. Keep one matrix in the file, with decimal points"
        ) from None


def _check_rows(count: int) -> None:
    if count > _LONGEST:
        raise InputError(f"it is past the limit of {_LONGEST:,} rows or columns. Reduce the model")
