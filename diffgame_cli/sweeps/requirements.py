"""Bounds on the figures of a point, for `sweep` and `tune`."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from diffgame_cli.errors import InputError
from diffgame_cli.formats.numbers import finite_number
from diffgame_cli.spec import Study
from diffgame_cli.sweeps.columns import RUN_KINDS, STABLE, TEXT_COLUMNS, Score, columns_of
from diffgame_cli.wording import quoted, suggestion

PASS = "pass"  # the column that says whether a point meets them all

_LARGEST_SHORTFALL = 1e6  # also that of a figure which is never reached
_LEAST_SHORTFALL = 1e-12  # so that a value right on a strict bound still misses it


@dataclass(frozen=True)
class Requirement:
    column: str
    relation: str
    bound: float

    @classmethod
    def parse(cls, text: str) -> "Requirement":
        match = re.fullmatch(r"(.+?)(<=|>=|<|>)(.+)", text.replace("≤", "<=").replace("≥", ">="))
        bound = finite_number(match[3]) if match else None
        if match is None or bound is None:
            raise InputError(
                f"cannot read the requirement {quoted(text)}. Write one like 'peak_input<=500', in quotes"
            )
        return cls(match[1].strip(), match[2], bound)

    def __str__(self) -> str:
        return f"{self.column} {self.relation} {self.bound:g}"

    def excess(self, scores: Mapping[str, Score]) -> float:
        """Return how far the figure lies beyond the bound, as a share of it, or inf if it is empty."""
        value = scores.get(self.column)
        if not isinstance(value, int | float) or math.isnan(value):
            return math.inf
        return (value - self.bound) * (1 if "<" in self.relation else -1) / (abs(self.bound) or 1.0)

    def shortfall(self, scores: Mapping[str, Score]) -> float:
        """Return zero if the requirement holds, and otherwise by how much it is missed, beside its bound."""
        excess = self.excess(scores)
        holds = excess < 0 or (excess == 0 and "=" in self.relation)
        return 0.0 if holds else min(_LARGEST_SHORTFALL, _LEAST_SHORTFALL + excess)


IS_STABLE = Requirement(STABLE, ">=", 1)  # goes without saying, wherever there is such a column


def cheapest_run(study: Study, wanted: Sequence[str]) -> str:
    """Return the first kind of run that gives all the wanted columns."""
    known: list[str] = []
    for run in RUN_KINDS if study.has_x0 else ["solve"]:
        known = [name for name in columns_of(study, run, gains=True) if name not in TEXT_COLUMNS]
        if set(wanted) <= set(known):
            return run
    unknown = next(name for name in wanted if name not in known)
    hint = suggestion(unknown, known) + (
        " The metrics of a run need simulation.x0." if not study.has_x0 else ""
    )
    raise InputError(f"there is no metric {quoted(unknown)}. {hint}")
