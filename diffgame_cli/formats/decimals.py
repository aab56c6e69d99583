"""Numbers in a table's cells: which cells are meant as numbers, the decimal mark, and their values."""

import math
import re
from collections.abc import Iterable, Sequence

import numpy as np

from diffgame_cli.errors import InputError
from diffgame_cli.formats.numbers import Exact, Unusable
from diffgame_cli.linalg import Array
from diffgame_cli.wording import quoted

# Some cells, of a row or of a column, and the line of each.
CellRange = tuple[Sequence[int], Sequence[str]]

JOINT = "\x00"  # no text holds it, so cells can be joined by it and searched all at once
SPREADSHEET_ERROR = re.compile(r"#(n/a\b|div/0!|value!|ref!|num!|name\?|null!)", re.IGNORECASE)
DATE = re.compile(r"(\d{4}-\d\d-\d\d|\d\d?([./])\d\d?\2\d{4})([ T]\d\d?:[\d:.]+)?")
_LOOKS_NUMERIC = re.compile(
    rf"[-+(\u2013]?\s*([.,]?\d|(nan|inf|infinity)$)|{SPREADSHEET_ERROR.pattern}", re.IGNORECASE
)
_COMPLEX = re.compile(r"[-+(\d. eE]*\d\.?[ij]\)?")

_SIGN = r"[-+\u2013]?"
_EXPONENT = r"(?:[eEdD][-+]?\d+)?"  # Fortran writes D
_LEADING = r"[1-9]\d{0,2}"  # the digits before the first thousands separator
_OTHER = {".": ",", ",": "."}


def _whole_part(mark: str) -> str:
    return rf"(?:{_LEADING}(?:[{_OTHER[mark]} '\u2019]\d{{3}})+|\d*)"


def _proof_pattern(mark: str) -> str:
    """Return the pattern of a number that can be read only with this decimal mark."""
    could_be_grouped = rf"{_LEADING}[{mark}]\d{{3}}{JOINT}"
    with_fraction = rf"(?!{could_be_grouped})(?=[{mark}]?\d){_whole_part(mark)}[{mark}]\d*{_EXPONENT}"
    grouped_twice = rf"{_LEADING}(?:[{_OTHER[mark]}]\d{{3}}){{2,}}"
    return rf"{JOINT}{_SIGN}(?:{with_fraction}|{grouped_twice})(?={JOINT})"


_NUMBER = {
    mark: re.compile(rf"{_SIGN}(?=[{mark}]?\d){_whole_part(mark)}(?:[{mark}]\d*)?{_EXPONENT}")
    for mark in ".,"
}
_PROOF = {mark: re.compile(_proof_pattern(mark)) for mark in ".,"}
_DOUBT = re.compile(rf"{JOINT}{_SIGN}{_LEADING},\d{{3}}(?={JOINT})")
_RESPELLING = {
    mark: str.maketrans({mark: ".", "\u2013": "-", "d": "e", "D": "e"})
    | str.maketrans("", "", f"{_OTHER[mark]} '\u2019")
    for mark in ".,"
}
_NEEDS_RESPELLING = {".": re.compile(r"[\d.][, '\u2019dD]|\u2013"), ",": re.compile(r"\d")}


def looks_numeric(cell: str) -> bool:
    """Return whether a cell is meant as a number, even a bad one. It is then never taken for a title."""
    return isinstance(cell, Unusable) or _LOOKS_NUMERIC.match(cell) is not None


def is_number(cell: str) -> bool:
    """Return whether a cell is a well-formed number, with either decimal mark."""
    if _NUMBER["."].fullmatch(cell):
        return True
    return not cell.startswith(",") and not cell.endswith(",") and _NUMBER[","].fullmatch(cell) is not None


def decimal_mark(runs: Iterable[CellRange]) -> str:
    """Return the one decimal mark of all the cells. Raises InputError if a number has two readings."""
    proofs: dict[str, tuple[int, str]] = {}
    doubt = None
    for lines, cells in runs:
        typed = [cell if type(cell) is str else "" for cell in cells]  # a workbook's numbers prove nothing
        text = JOINT + JOINT.join(typed) + JOINT
        for mark in ".,":
            could_prove = mark in text or _OTHER[mark] in text
            if could_prove and mark not in proofs and (proof := _first(_PROOF[mark], text, lines)):
                proofs[mark] = proof
        if not proofs:
            doubt = doubt or _first(_DOUBT, text, lines)
    if len(proofs) > 1:
        (first, one), (second, other) = sorted(proofs.values())
        raise InputError(
            f"line {first} has {one} but line {second} has {other}. Use one decimal mark throughout"
        )
    if doubt and not proofs:
        raise InputError(
            f"line {doubt[0]}: the comma in {doubt[1]} could be a decimal mark or a thousands separator. "
            "Save the numbers with decimal points and no separator"
        )
    return next(iter(proofs), ".")


def _first(pattern: re.Pattern[str], joined: str, lines: Sequence[int]) -> tuple[int, str] | None:
    """Return the line and the text of the first cell that matches."""
    found = pattern.search(joined)
    return (lines[joined.count(JOINT, 0, found.start())], found[0][1:]) if found else None


def respelt(cells: Sequence[str], mark: str) -> Sequence[str]:
    """Return the cells with each number as Python spells it. Other text stays as it is."""
    if not _NEEDS_RESPELLING[mark].search(JOINT.join(cells)):
        return cells
    number = _NUMBER[mark].fullmatch
    table = _RESPELLING[mark]
    return [
        cell.translate(table) if number(cell) and not isinstance(cell, Exact | Unusable) else cell
        for cell in cells
    ]


def plain_values(cells: Sequence[str] | Sequence[Sequence[str]]) -> Array | None:
    """Return the values quickly if all cells hold finite numbers as Python spells them, or else None."""
    try:
        values = np.array(cells, dtype=float)
    except ValueError:
        return None
    return values if np.isfinite(values).all() else None


def values_of(run: CellRange, mark: str) -> Array:
    """Return the cells' values. Raises InputError at the first cell that is no finite real number."""
    lines, cells = run
    values = plain_values(cells) if mark == "." else None
    if values is None:
        cells = respelt(cells, mark)
        values = plain_values(cells)
    if values is None:
        values = np.array([_value(cell, line) for line, cell in zip(lines, cells, strict=True)])
    return values


def _value(cell: str, line: int) -> float:
    if isinstance(cell, Unusable):
        raise InputError(cell.problem)
    try:
        value = float(cell)
    except ValueError:
        problem = "is complex" if _COMPLEX.fullmatch(cell[:100]) else "is not a number"
        what = f"{quoted(cell)} {problem}" if cell else "a cell is empty"
        raise InputError(f"line {line}: {what}. Every entry must be a plain real number") from None
    if not math.isfinite(value):
        raise InputError(f"line {line}: {quoted(cell)} is not finite. Every entry must be a finite number")
    return value
