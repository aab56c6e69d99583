"""What every policy offers, so that policies can wrap one another and any simulator can run them."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Protocol

from diffgame_cli.controllers.design import SolvedDesign
from diffgame_cli.controllers.law import Law
from diffgame_cli.controllers.plan_log import PlanLog
from diffgame_cli.linalg import Array
from diffgame_cli.model.diagram import Reading

_SAME_TICK = 1e-7  # of a period: k * period is on tick k, however it was rounded
_MOST_WARNINGS = 10  # a changing game could give a new one at every update


@dataclass(frozen=True)
class LinearPolicy:
    law: Law  # with one term
    hold: float | None  # the period for which each output is held


class Policy(Protocol):
    """A policy is made from its first reading, and keeps its own state from then on.

    Its output is that of `law`, until the time `due`. It is then updated with a new reading.
    """

    @property
    def solved(self) -> SolvedDesign: ...

    @property
    def law(self) -> Law: ...

    @property
    def due(self) -> float: ...

    def update(self, time: float, reading: Reading) -> None:
        """Do what is due at this time, which may be nothing. Raises SolveError."""

    def linear(self) -> LinearPolicy | None:
        """The policy as constant gains, if it is that."""


@dataclass(frozen=True)
class Update:
    time: float
    status: str  # ok, marginal, unchanged, held or failed
    message: str
    residual: float
    gain: Array  # physical, in force from this time


@dataclass
class Log:
    """What a policy has to tell of a run."""

    prefix: str = ""  # names the game, if there are several
    warnings: dict[str, None] = field(default_factory=dict)
    updates: list[Update] = field(default_factory=list)
    designs: int = 0  # games that were made again at updates
    plans: PlanLog | None = None  # of a constrained game

    def warn(self, texts: Iterable[str], always: bool = False) -> None:
        if always or len(self.warnings) < _MOST_WARNINGS:
            self.warnings |= dict.fromkeys(self.prefix + text for text in texts)


def on_tick(time: float, period: float) -> bool:
    return abs(time / period - round(time / period)) < _SAME_TICK


def next_tick(time: float, period: float) -> float:
    return (int(time / period + _SAME_TICK) + 1) * period
