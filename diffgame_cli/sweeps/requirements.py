"""Bounds on the figures of a point, for `sweep` and `tune`."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from diffgame_cli.analysis.stability.verdict import ACCEPTABLE, VERDICT, Word
from diffgame_cli.errors import InputError
from diffgame_cli.formats.numbers import finite_number
from diffgame_cli.spec import Study
from diffgame_cli.sweeps.columns import RUN_KINDS, STABLE, TEXT_COLUMNS, Score, columns_of, run_is_cheap
from diffgame_cli.wording import listed, quoted, suggestion

PASS = "pass"  # the column that says whether a point meets them all

_LARGEST_SHORTFALL = 1e6  # also that of a figure which is never reached
_LEAST_SHORTFALL = 1e-12  # so that a value right on a strict bound still misses it


@dataclass(frozen=True)
class Requirement:
    column: str
    relation: str
    bound: float
    words: tuple[str, ...] = ()  # for the verdict, those that it may be

    @classmethod
    def parse(cls, text: str) -> "Requirement":
        if match := re.fullmatch(rf"\s*{VERDICT}\s*([<>=!≤≥]*)(.*)", text):
            words = tuple(word.strip() for word in match[2].split(","))
            if match[1] not in ("=", "==") or not set(words) <= set(Word):
                raise InputError(
                    f"cannot read the requirement {quoted(text)}. Write one like 'verdict=stable' or "
                    f"'verdict=stable,marginal', from the words {listed(list(Word))}"
                )
            return cls(VERDICT, "=", 0.0, words)
        match = re.fullmatch(r"(.+?)(<=|>=|<|>)(.+)", text.replace("≤", "<=").replace("≥", ">="))
        bound = finite_number(match[3]) if match else None
        if match is None or bound is None:
            raise InputError(
                f"cannot read the requirement {quoted(text)}. Write one like 'peak_input<=500', in quotes"
            )
        return cls(match[1].strip(), match[2], bound)

    def __str__(self) -> str:
        return f"{self.column} {self.aim}"

    @property
    def aim(self) -> str:
        return f"{self.relation} {','.join(self.words) or format(self.bound, 'g')}"

    def excess(self, scores: Mapping[str, Score]) -> float:
        """Return how far the figure lies beyond the bound, as a share of it, or inf if it is empty."""
        value = scores.get(self.column)
        if self.words:  # a word has no distance from its bound
            return -1.0 if value in self.words else 1.0
        if not isinstance(value, int | float) or math.isnan(value):
            return math.inf
        return (value - self.bound) * (1 if "<" in self.relation else -1) / (abs(self.bound) or 1.0)

    def shortfall(self, scores: Mapping[str, Score]) -> float:
        """Return zero if the requirement holds, and otherwise by how much it is missed, beside its bound."""
        excess = self.excess(scores)
        holds = excess < 0 or (excess == 0 and "=" in self.relation)
        return 0.0 if holds else min(_LARGEST_SHORTFALL, _LEAST_SHORTFALL + excess)


IS_STABLE = Requirement(STABLE, ">=", 1)  # goes without saying, wherever there is such a column


def is_ruled_out(requirements: Sequence[Requirement], scores: Mapping[str, Score]) -> bool:
    """Return whether a point's verdict is not acceptable, unless a requirement says which ones are."""
    return scores.get(VERDICT) not in ACCEPTABLE and not any(one.words for one in requirements)


def cheapest_run(study: Study, wanted: Sequence[str]) -> str:
    """Return the first kind of run that gives all the wanted columns."""
    known: list[str] = []
    needs_run = VERDICT in wanted and study.has_x0 and not run_is_cheap(study)  # its poles do not say all
    for run in RUN_KINDS if study.has_x0 else ["solve"]:
        known = [*(name for name in columns_of(study, run, gains=True) if name not in TEXT_COLUMNS), VERDICT]
        if set(wanted) <= set(known) and not (needs_run and run == "solve"):
            return run
    unknown = next(name for name in wanted if name not in known)
    hint = suggestion(unknown, known) + (
        " The metrics of a run need simulation.x0." if not study.has_x0 else ""
    )
    raise InputError(f"there is no metric {quoted(unknown)}. {hint}")
