"""How many of a sweep's points meet its requirements, and which is the worst."""

import math
from collections.abc import Mapping
from typing import Any

from diffgame_cli.analysis.stability.verdict import FAULTS, VERDICT, Word
from diffgame_cli.output.content import Cell, cell_text
from diffgame_cli.output.presenters.sweep_choice import GOOD
from diffgame_cli.sweeps.plan import SweepPlan
from diffgame_cli.sweeps.requirements import PASS, is_ruled_out

CONFIDENCE = 0.95


def clopper_pearson(passed: int, count: int) -> tuple[float, float]:
    """Return the exact two-sided binomial interval (Clopper and Pearson, Biometrika, 1934).

    Its ends are quantiles of the distributions Beta(k, n - k + 1) and Beta(k + 1, n - k), for k of n.
    """
    from scipy.special import betaincinv

    tail = (1 - CONFIDENCE) / 2
    low = betaincinv(passed, count - passed + 1, tail) if passed else 0.0
    high = betaincinv(passed + 1, count - passed, 1 - tail) if passed < count else 1.0
    return float(low), float(high)


class PassRate:
    """A tally of the points that pass. It takes the rows in order, and keeps only the worst."""

    def __init__(self, plan: SweepPlan) -> None:
        self._plan = plan
        self._requirements = plan.job.requirements
        self._count = 0
        self._passed = 0
        self._worst_rank = (False, -math.inf)
        self._worst_number = 0
        self._worst: Mapping[str, Cell] = {}

    def add(self, row: Mapping[str, Cell]) -> None:
        self._count += 1
        self._passed += row[PASS] is True
        excess = math.inf if self._fault(row) else max(one.excess(row) for one in self._requirements)
        rank = (not row[PASS], excess)
        if not self._worst or rank > self._worst_rank:
            self._worst_rank = rank
            self._worst_number = self._count
            self._worst = row

    def _fault(self, row: Mapping[str, Cell]) -> str:
        """Return why the point cannot pass whatever its metrics, or an empty text."""
        fault = FAULTS[row[VERDICT]] if is_ruled_out(self._requirements, row) else ""
        if row["status"] in GOOD or (fault and row[VERDICT] == Word.UNSTABLE):
            return fault
        return f"it failed: {row['message']}"

    def record(self) -> dict[str, Any]:
        worst = self._worst
        return {
            "require": [str(one) for one in self._requirements],
            "passed": self._passed,
            "pass_rate": self._passed / self._count,
            "confidence": CONFIDENCE,
            "pass_interval": clopper_pearson(self._passed, self._count),
            "worst": {
                "point": self._worst_number,
                "values": {name: worst[name] for name in self._plan.header[: len(self._plan.points.names)]},
                "figures": {one.column: worst[one.column] for one in self._requirements},
                "pass": worst[PASS],
                "fault": self._fault(worst),
            },
        }

    def lines(self) -> list[str]:
        record = self.record()
        low, high = (f"{100 * end:.4g}%" for end in record["pass_interval"])
        rate = f"{100 * record['pass_rate']:.4g}%"
        worst = record["worst"]
        values = _assignments(worst["values"])
        outcome = worst["fault"] or _assignments(worst["figures"])
        return [
            f"{self._passed:,} of {self._count:,} points ({rate}) meet {' and '.join(record['require'])}.",
            f"The {CONFIDENCE:.0%} confidence interval is {low} to {high}; "
            "it applies only if the points are a random sample.",
            f"The worst is point {worst['point']:,} ({values}): {outcome.rstrip('.')}.",
        ]


def _assignments(cells: Mapping[str, Cell]) -> str:
    return ", ".join(
        f"{name} is empty" if cell is None else f"{name} = {cell_text(cell)}" for name, cell in cells.items()
    )
