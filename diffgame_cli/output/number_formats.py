"""Numbers for people to read: like numbers share one format, and none is rounded to zero."""

import math
from collections.abc import Sequence
from typing import Any

Cell = float | int | str | bool | None

NEAR_ZERO = "~0"  # stands for a number that is not zero, but is negligible
NEGLIGIBLE = 1e-8  # as a share of a like quantity: about half of a float's digits
ROUNDING_ERROR = 1e-13  # as a share of a neighbour, which may be in another unit

_DIGITS_OF_LARGEST = 5
_DIGITS_OF_SMALLEST = 3
_MOST_FIXED_DIGITS = 8  # numbers that need more are in scientific notation
_SCIENTIFIC = ".3e"


def cell_text(cell: Cell) -> str:
    """Return the text of a value that stands alone."""
    if cell is None:
        return "-"
    if isinstance(cell, bool):
        return "yes" if cell else "no"
    return f"{cell + 0.0:.5g}" if isinstance(cell, float) else str(cell)


def shared_texts(cells: Sequence[Any]) -> list[str]:
    """Return the texts of a column, or of a row of like quantities. Only an exact zero is shown as 0."""
    sizes = [abs(cell) for cell in cells if _has_digits(cell)]
    if all(isinstance(size, int) for size in sizes):
        return [cell_text(cell) for cell in cells]
    form = _format_for(sizes)
    return [format(cell, form) if _has_digits(cell) else cell_text(cell) for cell in cells]


def unless_negligible(cell: Cell, floor: float) -> Cell:
    return NEAR_ZERO if isinstance(cell, float) and 0 < abs(cell) < floor else cell


def without_rounding_error(cells: Sequence[Cell], share: float = ROUNDING_ERROR) -> list[Cell]:
    """Mark as negligible what is rounding error beside the largest, among numbers of one computation."""
    largest = max((abs(cell) for cell in cells if isinstance(cell, float) and math.isfinite(cell)), default=0)
    return [unless_negligible(cell, share * largest) for cell in cells]


def _has_digits(cell: Any) -> bool:
    return isinstance(cell, int | float) and not isinstance(cell, bool) and 0 < abs(cell) < math.inf


def _format_for(sizes: Sequence[float]) -> str:
    largest, smallest = _exponent(max(sizes)), _exponent(min(sizes))
    decimals = max(0, _DIGITS_OF_LARGEST - 1 - largest, _DIGITS_OF_SMALLEST - 1 - smallest)
    while decimals and all(math.isclose(round(size, decimals - 1), size) for size in sizes):  # such as 0.5
        decimals -= 1
    return f".{decimals}f" if max(largest, 0) + 1 + decimals <= _MOST_FIXED_DIGITS else _SCIENTIFIC


def _exponent(size: float) -> int:
    """Return the exponent of the leading digit, once rounded: 0.9999999 counts as 1."""
    return int(f"{size:.{_DIGITS_OF_LARGEST - 1}e}".partition("e")[2])
