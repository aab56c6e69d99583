"""Numbers as people type them."""

from typing import Any, Self


class Exact(str):
    """A number from a workbook's cell, spelt by Python. The table's decimal mark does not apply to it."""


class Unusable(str):
    """A workbook's cell that may serve as a label, but never as a value: a date, an error or a formula."""

    problem: str

    def __new__(cls, text: str, problem: str) -> Self:
        cell = super().__new__(cls, text)
        cell.problem = problem
        return cell


def finite_number(node: Any) -> float | None:
    """Return the value of text that is just a finite number, or else None. This is quicker than parsing."""
    try:
        value = float(node)
    except (TypeError, ValueError):
        return None
    return value if value - value == 0 else None
