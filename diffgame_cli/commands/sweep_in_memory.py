"""A sweep for Python callers: the whole table at once, as columns, with no files."""

import math
from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from diffgame_cli.analysis.stability.verdict import VERDICT
from diffgame_cli.output.content import Cell
from diffgame_cli.output.presenters.pass_rate import PassRate
from diffgame_cli.output.presenters.sweep_choice import GOOD, verdict_warnings
from diffgame_cli.sweeps.executors import open_executor, rows
from diffgame_cli.sweeps.plan import SweepPlan


def run(plan: SweepPlan, jobs: int, scheduler: str | None) -> dict[str, Any]:
    table: list[list[Cell]] = []
    with open_executor(plan.job, min(jobs, len(plan.points)), scheduler) as executor:
        for chunk in rows(plan.points, 0, executor):
            table.extend([_none_for_nan(cell) for cell in row] for row in chunk.rows)
    columns = dict(zip(plan.header, zip(*table, strict=True), strict=True))
    pairs = zip(columns["status"], columns[VERDICT], strict=True)
    words = Counter(word for status, word in pairs if status in GOOD)
    record = {
        "name": plan.study.name,
        "warnings": [*plan.warnings, *verdict_warnings(words, len(table))],
        "points": len(table),
        "failed": sum(status not in GOOD for status in columns["status"]),
        "table": {name: _array(cells) for name, cells in columns.items()},
    }
    if plan.study.units:
        record["units"] = plan.study.units
    if not plan.job.requirements:
        return record
    pass_rate = PassRate(plan)
    for row in table:
        pass_rate.add(dict(zip(plan.header, row, strict=True)))
    return record | pass_rate.record()


def _none_for_nan(cell: Cell) -> Cell:
    return None if isinstance(cell, float) and math.isnan(cell) else cell


def _array(cells: Sequence[Cell]) -> NDArray[Any]:
    """Return a column, with NaN for an empty number. Text, and truth values with gaps, stay objects."""
    if all(isinstance(cell, bool) for cell in cells):
        return np.array(cells)
    if any(isinstance(cell, str | bool) for cell in cells):
        return np.array(cells, dtype=object)
    return np.array(cells, dtype=float)
