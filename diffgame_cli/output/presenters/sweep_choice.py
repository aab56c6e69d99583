"""Which of a sweep's columns are shown: those that the user chose, or else the headline ones."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from diffgame_cli.analysis.baselines import BASELINES
from diffgame_cli.analysis.stability.verdict import FAULTS
from diffgame_cli.errors import InputError
from diffgame_cli.wording import quoted, suggestion

GOOD = ("ok", "marginal")
_MOST_COSTS = 4


def headline(run: str, header: Sequence[str]) -> list[str]:
    """Return the few columns of the header that say most about that kind of run."""
    if run == "solve":
        names = ["slowest_pole", "settling_time", "peak_input", "worst_case_gamma"]
    elif run == "simulate":
        names = ["convergence_time", "settling_time", "overshoot", "peak_input", "energy", "team_cost"]
    else:
        speeds = [f"{baseline.name}.convergence_time" for baseline in BASELINES]
        names = ["convergence_time", *speeds, "peak_input", "lqr.peak_input", "price_of_anarchy"]
    if (
        "iterations" in header and "slowest_pole" not in header
    ):  # a nonlinear game, which is judged by its costs
        costs = [name for name in header if name.startswith("cost.")][:_MOST_COSTS]
        names = [*costs, "peak_input", "worst_violation", "price_of_anarchy"]
    return [name for name in names if name in header]


@dataclass(frozen=True)
class Choice:
    """The columns that the user asked to see drawn."""

    columns: Sequence[str] = ()
    tradeoff: Sequence[str] = ()  # two columns; one that starts with max: is better when higher

    def check(self, header: Sequence[str]) -> None:
        if self.tradeoff and len(self.tradeoff) != 2:
            raise InputError("--tradeoff takes two columns, as in settling_time,peak_input")
        for name in (*self.columns, *(name.removeprefix("max:") for name in self.tradeoff)):
            if name not in header:
                raise InputError(f"there is no column {quoted(name)}. {suggestion(name, header)}")


def verdict_warnings(words: Counter[Any], points: int) -> list[str]:
    """Return a warning for each bad word, from the counts of the verdicts of the points that did not fail."""
    return [
        f"at {count:,} of {points:,} points {FAULTS[word]}; their warnings column has the cause"
        for word, count in words.items()
        if word in FAULTS
    ]
