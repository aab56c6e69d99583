"""A finite horizon: its smooth intervals, its answer, and how the checked pieces of that become a Solution.

The answer is in the units of `answers.py`.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from diffgame_cli.concepts.budget import Budget
from diffgame_cli.concepts.checks import CertificateError
from diffgame_cli.concepts.problem import Problem
from diffgame_cli.concepts.solution import Certificate, HorizonSolution
from diffgame_cli.linalg import Array
from diffgame_cli.linalg.chebyshev import at_start
from diffgame_cli.linalg.instants import SAME_INSTANT
from diffgame_cli.linalg.schedule import Schedule
from diffgame_cli.model import Game

_KEPT_VALUES = 2_000_000  # P(t) is kept unasked while a table of it holds no more numbers than this
_CONTINUOUS_ROWS = 1000  # the length that such a table is taken to have in continuous time

# A switch is listed a few units in the last place late, so the old branch is read this much earlier.
_EARLY = 1e-12


@dataclass(frozen=True, eq=False)
class OpenLoopWitness:
    """The witness of a continuous open-loop piece: Chebyshev coefficients of maps from x(start)."""

    states: Array  # (terms, n, n)
    inputs: Array  # (terms, m, n)
    costates: Array  # (terms, objectives, n, n)
    transition: Array  # (n, n): x(start + span) = transition x(start)
    pole: float | None  # a time in the piece at which the map to the states is singular


@dataclass(frozen=True, eq=False)
class SchedulePiece:
    """K(t) and P(t) over an interval, as Chebyshev coefficients. A discrete step has one term."""

    start: float
    span: float  # not its stop, from which rounding would spoil a very short interval's length
    gains: Array  # (terms, m, n)
    values: Array  # (terms, objectives, n, n)
    costates: Array | None = None  # discrete open-loop witness: the costates at `start` are costates[i] x
    motion: OpenLoopWitness | None = None
    plan: Schedule | None = None  # v(t) = plan(t) x(0). It is known last, so the piece at t = 0 has it


@dataclass(frozen=True, eq=False)
class HorizonAnswer:
    """The answer for a finite horizon, from its end back to t = 0.

    The pieces are computed as the certificate asks for them, so all of P(t) is never held unless it is
    to be kept. A solver's failure is therefore raised while they are read.
    """

    pieces: Iterator[SchedulePiece]
    method: str
    budget: Budget


def keeps_values(problem: Problem) -> bool:
    """Return whether every P(t) is wanted, or small enough to keep anyway."""
    game = problem.game
    rows = game.horizon if game.discrete and game.horizon else _CONTINUOUS_ROWS
    return problem.options.keep_values or game.terminal.size * rows <= _KEPT_VALUES


class Recording:
    """The very arrays that a certificate has read, which are checked to cover the horizon."""

    def __init__(self, problem: Problem) -> None:
        game = problem.game
        self.game = game
        self.keeps_values = keeps_values(problem)
        self.edges = [game.duration or 0.0]
        self.gains: list[Array] = []
        self.values: list[Array] = []

    def add(self, piece: SchedulePiece) -> None:
        self._require_meeting(piece.start + piece.span)
        self.edges.append(piece.start)
        self.gains.append(piece.gains)
        if not self.keeps_values:
            self.values.clear()
        self.values.append(piece.values)

    def solution(self, answer: HorizonAnswer, certificate: Certificate) -> HorizonSolution:
        self._require_meeting(0.0)
        edges = np.array(self.edges[::-1])
        gains = Schedule(edges, np.array(self.gains[::-1]))
        values = self._value_schedule(edges) if self.keeps_values else None
        K = at_start(self.gains[-1])
        P = at_start(self.values[-1])
        steps = answer.budget.spent
        return HorizonSolution(self.game, K, P, certificate, answer.method, steps, gains=gains, values=values)

    def _value_schedule(self, edges: Array) -> Schedule:
        values = self.values[::-1]
        if self.game.dt is not None:  # P has one more step than K: the terminal weights
            values.append(self.game.terminal[None])
            edges = np.append(edges, edges[-1] + self.game.dt)
        return Schedule(edges, np.array(values))

    def _require_meeting(self, time: float) -> None:
        if not math.fabs(self.edges[-1] - time) <= SAME_INSTANT * self.edges[0]:
            raise CertificateError(f"the schedule of gains has a gap at t = {time:.6g}")


class SmoothInterval(NamedTuple):
    """The matrices are smooth from `start` to `stop`, if they are read between `first` and `last`."""

    start: float
    stop: float
    first: float
    last: float

    def inside(self, time: float) -> float:
        """Return the nearest time that is surely on this interval's branch."""
        return min(max(time, self.first), self.last)


def smooth_intervals(game: Game) -> list[SmoothInterval]:
    """Return rising intervals that cover the horizon. A branch that lasts no time joins its neighbour."""
    horizon = game.horizon or 0.0
    switches = [time for time in game.switches if 0 < time < horizon] if game.varying else []
    found = []
    start = 0.0
    for left, right in pairwise([0.0, *switches, horizon]):
        first = left or _EARLY * right  # t = 0 may have a branch of its own
        last = right * (1 - _EARLY)
        if first <= last:
            found.append(SmoothInterval(start, right, first, last))
            start = right
    found[-1] = found[-1]._replace(stop=horizon)
    return found
