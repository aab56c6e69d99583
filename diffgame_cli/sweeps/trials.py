"""The points that a tuning search has tried: how each is scored, ranked and counted.

A point is given as its shares: how far along each range it lies, from 0 to 1.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from diffgame_cli.linalg import Array
from diffgame_cli.progress import Progress
from diffgame_cli.sweeps.columns import Scores
from diffgame_cli.sweeps.envelope import Envelope
from diffgame_cli.sweeps.executors import Executor, rows
from diffgame_cli.sweeps.points import ParameterRange
from diffgame_cli.sweeps.requirements import Requirement, is_ruled_out
from diffgame_cli.sweeps.worker import Job, one_blas_thread

# The merit ranks any point that meets the requirements before any that misses, and that before a failure.
# Of those that meet them, all with an acceptable verdict come first. A goal's own merit is within 700 of 0.
_RULED_OUT = 2e3
_MISSES = 5e3
_FAILS = 1e4
_LARGEST_COST = 1e300
_ON_BOUND = 1e-6  # as a share of the bound

Values = tuple[float, ...]  # one for each range


@dataclass(frozen=True)
class Trial:
    shares: Array
    values: Values
    merit: float  # lower is better
    cost: float  # the goal, with the sign that makes lower better; infinite if it is empty
    excesses: Array  # how far beyond each requirement's bound it lies; negative within it

    @property
    def is_met(self) -> bool:
        return self.merit < _RULED_OUT / 2

    @property
    def has_failed(self) -> bool:
        return self.merit >= _FAILS


@dataclass(frozen=True)
class Aims:
    requirements: Sequence[Requirement]
    goal: str | None
    sign: float  # 1 to minimise the goal, -1 to maximise it

    def judge(self, shares: Array, values: Values, scores: Scores) -> Trial:
        """Return the trial with its merit. `scores` is empty for a point that failed."""
        shortfall = sum(one.shortfall(scores) for one in self.requirements)
        figure = scores.get(self.goal) if self.goal else 0.0
        cost = math.inf
        if isinstance(figure, int | float) and not math.isnan(figure):
            cost = min(max(self.sign * figure, -_LARGEST_COST), _LARGEST_COST)
        if not scores:
            merit = _FAILS
        elif shortfall or cost == math.inf:
            merit = _MISSES + math.log1p(shortfall)
        else:
            merit = math.asinh(cost) + _RULED_OUT * is_ruled_out(self.requirements, scores)
        return Trial(shares, values, merit, cost, np.array([one.excess(scores) for one in self.requirements]))


class Finished(Exception):
    """The end of a search, raised from within: its runs are spent, or nothing is left to gain."""


@dataclass
class Trials:
    job: Job
    executor: Executor
    ranges: Sequence[ParameterRange]
    aims: Aims
    budget: int
    progress: Progress
    last_failure: str = ""
    fault: str = ""  # the message of the first point at which our own code failed
    tried: dict[Values, Trial] = field(default_factory=dict)
    _best: Trial | None = None

    @property
    def spent(self) -> int:
        return len(self.tried)

    @property
    def best(self) -> Trial:
        """The earliest, among equals."""
        assert self._best is not None
        return self._best

    @cached_property
    def do_points_stack(self) -> bool:
        return self.job.stacker.takes([span.low for span in self.ranges])

    def merits(self, batch: Array) -> Array:
        """Return the merits of a batch (points, ranges). New points run side by side, and are taken in order.

        So nothing depends on which worker is first. It raises Finished when the search is over.
        """
        points = [self._values(shares) for shares in batch]
        new = {point: shares for point, shares in zip(points, batch, strict=True) if point not in self.tried}
        affordable = list(new)[: self.budget - self.spent]
        results = (row for chunk in rows(affordable, 0, self.executor) for row in chunk.rows)
        for point, row in zip(affordable, results, strict=True):
            message, scores = self.job.read(row)
            self.last_failure = message or self.last_failure
            if message.startswith("internal error"):
                self.fault = self.fault or message
            self._add(self._confirmed(self.aims.judge(new[point].copy(), point, scores)))
        return np.array([self.tried[point].merit for point in points])

    def _confirmed(self, trial: Trial) -> Trial:
        """Return the trial, run again alone if it is a new best point on a bound.

        The tuned spec will be run alone too, with other rounding than a stack's.
        """
        is_best = trial.is_met and (self._best is None or trial.merit < self._best.merit)
        if not (is_best and (trial.excesses > -_ON_BOUND).any()):
            return trial
        with one_blas_thread():
            _, scores = self.job.read(self.job.row(trial.values, Envelope()))
        return self.aims.judge(trial.shares, trial.values, scores)

    def _values(self, shares: Array) -> Values:
        """Return the values, rounded so that the spec that is written is the one that was scored."""
        exact = (float(span.at(share)) for span, share in zip(self.ranges, shares, strict=True))
        return tuple(float(f"{value:.6g}") for value in exact)

    def _add(self, trial: Trial) -> None:
        self.tried[trial.values] = trial
        if self._best is None or trial.merit < self._best.merit:
            self._best = trial
        state = "requirements met" if self.best.is_met else "requirements not met yet"
        self.progress(f"tuning, {state}", self.spent / self.budget)
        if self.spent == self.budget or (trial.is_met and not self.aims.goal):
            raise Finished
