"""A solution's gains K(t) and value matrices P(t) at chosen times, for tables, figures and Python callers."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from diffgame_cli.concepts import Solution
from diffgame_cli.concepts.solution import HorizonSolution
from diffgame_cli.linalg import Array
from diffgame_cli.linalg.schedule import Schedule
from diffgame_cli.model import Game
from diffgame_cli.spec import Study

_BLOCK_VALUES = 1_000_000  # that a table evaluates at a time


@dataclass(frozen=True)
class SampledMatrix:
    """A matrix of a solution at rising times from 0. Without a schedule, it has that one time alone."""

    first: Array  # at t = 0, exactly as the record gives it
    schedule: Schedule | None
    time: Array

    def at(self, times: Array) -> Array:
        """Return the matrices at some of its times, stacked along a first axis."""
        if self.schedule is None:
            return self.first[None]
        matrices = self.schedule.at_times(times)
        matrices[times == 0] = self.first
        return matrices

    def blocks(self) -> Iterator[tuple[Array, Array]]:
        """Yield the times and their matrices a block at a time, so that a long table is never held whole."""
        length = max(1, _BLOCK_VALUES // self.first.size)
        for start in range(0, len(self.time), length):
            times = self.time[start : start + length]
            yield times, self.at(times)


def sampled(solution: Solution, samples: int, stride: int = 1) -> tuple[SampledMatrix, SampledMatrix]:
    """Return the virtual gains and the values, at every `stride` steps or at `samples` even times."""

    def of(first: Array, schedule: Schedule | None) -> SampledMatrix:
        if schedule is None:
            times = np.zeros(1)
        elif solution.game.discrete:  # counted from the end, where a gain changes most
            times = np.append(0.0, schedule.edges[-2:0:-stride][::-1])
        else:
            times = np.linspace(0, schedule.edges[-1], samples)
        return SampledMatrix(first, schedule, times)

    if isinstance(solution, HorizonSolution):
        return of(solution.K, solution.gains), of(solution.P, solution.values)
    return of(solution.K, None), of(solution.P, None)


def physical(study: Study, game: Game, times: Array, virtual: Array) -> Array:
    """Return M(t)^-1 virtual, from (times, virtual inputs, columns) to (times, inputs, columns).

    A varying game is built afresh for each time, which is slow, so that is done only if M itself varies.
    """
    formulas = (formula for block in study.scenario.blocks for formula in block.ports.formulas)
    if game.varying and any("M" in formula.origin for formula in formulas):
        return np.asarray(np.array([game.at(time).to_physical for time in times.tolist()]) @ virtual)
    return virtual if np.array_equal(game.to_physical, np.eye(game.m)) else game.to_physical @ virtual
