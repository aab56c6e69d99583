"""JSON and CSV text in which numbers read back exactly and names stay text."""

import csv
import io
import json
import math
from collections.abc import Iterable, Iterator, Sequence
from itertools import islice
from typing import Any

import numpy as np

from diffgame_cli.formats.numbers import finite_number
from diffgame_cli.output.content import Cell
from diffgame_cli.wording import printable

_FORMULA_STARTS = ("=", "+", "-", "@")


def to_json(record: Any) -> str:
    return json.dumps(plain(record), allow_nan=False)


def plain(value: Any) -> Any:
    """Return the value in Python's own types throughout, with None for a number that is not finite."""
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist() if np.isfinite(value).all() else plain(value.tolist())
    if isinstance(value, dict):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _csv_cell(cell: Cell) -> Cell:
    if isinstance(cell, float):
        return None if math.isnan(cell) else cell
    if isinstance(cell, bool):
        return str(cell).lower()
    if not isinstance(cell, str):
        return cell
    # A spreadsheet would run text that starts like a formula; the apostrophe keeps it text.
    text = printable(cell)
    return f"'{text}" if text.lstrip().startswith(_FORMULA_STARTS) and finite_number(text) is None else text


def from_csv_cell(text: str) -> str:
    return text[1:] if text.startswith("'") and text[1:].lstrip().startswith(_FORMULA_STARTS) else text


def csv_text(rows: Iterable[Sequence[Cell]]) -> Iterator[str]:
    """Yield the rows as text, many at a time. Each row is exactly one line."""
    remaining = iter(rows)
    while block := list(islice(remaining, 1000)):
        text = io.StringIO()
        csv.writer(text, lineterminator="\n").writerows(map(_csv_cell, row) for row in block)
        yield text.getvalue()
