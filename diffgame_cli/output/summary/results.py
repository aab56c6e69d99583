"""What a summary is made from, and the form of each of its checks."""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum
from functools import cached_property

from diffgame_cli.analysis.comparison import Comparison
from diffgame_cli.analysis.findings import Missing
from diffgame_cli.analysis.runs import Run
from diffgame_cli.analysis.stability.frequency import Margins
from diffgame_cli.analysis.stability.verdict import LoopVerdict
from diffgame_cli.controllers import SolvedDesign
from diffgame_cli.output.content import cell_text
from diffgame_cli.output.figures.units import AxisUnits
from diffgame_cli.spec import Study


@dataclass(frozen=True)
class Results:
    study: Study
    solved_designs: Sequence[SolvedDesign]  # one for each game, at the start
    verdict: LoopVerdict
    margins: dict[str, Margins] | Missing  # by input
    comparison: Comparison | None  # None for a spec with no initial state

    @property
    def run(self) -> Run | None:
        return self.comparison.nash if self.comparison else None

    @cached_property
    def units(self) -> AxisUnits:
        return AxisUnits.of(self.study)


class CheckGrade(Enum):
    """The grade of a check. Each value is the word that the reader sees."""

    PASSED = "passed"
    CAUTION = "caution"
    FAILED = "failed"
    UNKNOWN = "not checked"
    INFO = "note"  # a fact that is neither good nor bad


@dataclass(frozen=True)
class Check:
    """One graded finding. In its advice, commands and keys stand between backticks."""

    subject: str
    grade: CheckGrade
    finding: str
    advice: str = ""  # what to try next


def amount(value: float, unit: str = "") -> str:
    """Return a value to three digits, which is enough to act on."""
    text = cell_text(float(f"{value:.3g}"))
    return f"{text} {unit}" if unit else text
