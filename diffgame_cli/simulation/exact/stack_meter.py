"""What a Meter would read of each loop of a stack, from t = 0 until its modes have died away.

The loops are stable and linear, and rest on their targets. Each has the rows that it has alone, in grades of
equal steps. A loop with fewer rows in a grade than its neighbours repeats its last, which changes no reading.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from diffgame_cli.linalg import Array
from diffgame_cli.linalg.hermite import envelope
from diffgame_cli.linalg.linear_motion import TILE, march_stack
from diffgame_cli.simulation.exact.run import rest_tolerance
from diffgame_cli.simulation.meter import Range, Readings, Scan, StepResponse, range_since, scan
from diffgame_cli.simulation.response import Response
from diffgame_cli.simulation.scenario import Scenario

_BLOCK_VALUES = 250_000  # loops are watched in blocks of about this many numbers, which stay in the cache
_LATE = 15 / 16  # of the time that is watched; from then on a loop must be at rest


class EvenSteps(NamedTuple):
    """A stretch of equal time steps. Each array here and in Motions has a row for each loop."""

    step: Array  # in seconds
    steps: Array  # how many; perhaps 0
    move: Array  # the error's transition matrix over one step


class Motions(NamedTuple):
    start: Array  # (loops, n): the error at t = 0
    values: Array  # (loops, signals, n): the meter's signals from the error, without the squared norm
    slopes: Array  # the same for their slopes
    steady: Array  # (loops, inputs): what the inputs are at rest
    durations: Array
    grades: list[EvenSteps]

    @property
    def counts(self) -> Array:
        """The numbers of steps, as (grades, loops)."""
        return np.array([grade.steps for grade in self.grades])

    def part(self, chosen: Array) -> "Motions":
        grades = [EvenSteps(*(field[chosen] for field in grade)) for grade in self.grades]
        start, values, slopes, steady, durations = (field[chosen] for field in self[:-1])
        return Motions(start, values, slopes, steady, durations, grades)


class StackMeter:
    """The meter of a stack. It scans the loops in blocks, and keeps each loop's latest scan."""

    def __init__(self, scenario: Scenario, loops: int) -> None:
        self._scenario = scenario
        self.is_resting = np.zeros(loops, bool)  # when its rows ended; otherwise its scan means nothing
        self._scans: dict[int, tuple[Scan, int]] = {}  # by loop: its block's scan, and its place in that
        self._sizes = np.empty((loops, len(scenario.step_times)))
        self._last = np.empty((loops, len(scenario.step_times) + len(scenario.inputs) + 1))

    def watch(self, loops: Array, motions: Motions) -> None:
        """Scan the motions of the loops with these indices."""
        band = self._scenario.band
        n = len(self._scenario.measured)
        # All blocks use the same memory, since getting it anew would take longer than filling it.
        longest = 1 + int(motions.counts.sum(axis=0).max(initial=0)) + TILE
        for_rows, for_envelope = np.empty((2, max(_BLOCK_VALUES, longest * 2 * self._last.shape[1])))
        for block in _blocks(motions):
            own, indices = motions.part(block), loops[block]
            time, values, slopes = _rows(own, n, for_rows)
            low, high = envelope(time, values, slopes, for_envelope)
            self._sizes[indices] = sizes = values[:, : self._sizes.shape[1], 0]
            self._last[indices] = last = values[:, :, -1]
            found = scan((time, values, slopes), Range(low, high), sizes, own.durations, band)
            self._scans.update((loop, (found, place)) for place, loop in enumerate(indices.tolist()))
            late = range_since(_LATE * time[:, -1], time, Range(low[:, :n], high[:, :n]))
            motion = np.maximum(late.high - last[:, :n], last[:, :n] - late.low).max(axis=1)
            self.is_resting[indices] = motion <= rest_tolerance(band, found.seen.high[:, -1])

    def response(self, loop: int, duration: float) -> Response:
        found, place = self._scans[loop]
        steps = {signal: StepResponse(0.0, size) for signal, size in enumerate(self._sizes[loop].tolist())}
        seen, after_run = found.seen.of_loop(place), found.after_run.of_loop(place)
        readings = Readings(self._scenario, duration, steps, seen, after_run)
        readings.note_steps(found, place)
        return Response(readings, Range(self._last[loop], self._last[loop]))


def _blocks(motions: Motions) -> Iterator[Array]:
    """Return the indices of loops with like grades, which waste the fewest rows side by side."""
    counts = motions.counts
    order = np.lexsort((counts.sum(axis=0), *(counts[::-1] // TILE)))
    most_rows = _BLOCK_VALUES // (2 * (motions.values.shape[1] + 1))
    first = 0
    while first < len(order):
        rows = np.maximum.accumulate(counts[:, order[first:]], axis=1).sum(axis=0) + 1 + TILE
        size = max(1, int(np.count_nonzero(rows * np.arange(1, len(rows) + 1) <= most_rows)))
        yield order[first : first + size]
        first += size


def _rows(motions: Motions, n: int, room: Array) -> tuple[Array, Array, Array]:
    """Return the times, (loops, rows), and the signals' values and slopes, each (loops, signals, rows)."""
    loops, signals, _ = motions.values.shape
    squared_norm = np.zeros((loops, 1, n))  # not linear in the error, and so filled in last
    views = np.concatenate((motions.values, squared_norm, motions.slopes, squared_norm), axis=1)
    total = 1 + int(motions.counts.max(axis=1).sum())
    time = np.zeros((loops, total))
    shape = (loops, 2 * (signals + 1), total + TILE)
    rows = room[: math.prod(shape)].reshape(shape)
    rows[:, :, :1] = views @ motions.start[:, :, None]
    last = 0
    for step, count, move in motions.grades:
        if most := int(count.max()):
            march_stack(move, views, count, rows[:, :, last:])
            ticks = np.minimum(np.arange(1, most + 1), count[:, None])
            time[:, last + 1 : last + 1 + most] = time[:, last, None] + step[:, None] * ticks
            last += most
    values, slopes = np.split(rows[:, :, :total], 2, axis=1)
    values[:, signals - motions.steady.shape[1] : -1] += motions.steady[:, :, None]
    for state in range(n):
        values[:, -1] += values[:, state] * values[:, state]
        slopes[:, -1] += values[:, state] * slopes[:, state]
    slopes[:, -1] *= 2
    return time, values, slopes
