"""The meter, which keeps only what the step metrics need of a response: extremes, and the arcs of crossings.

Its signals are, in order: the errors that the games measure, the errors of the outputs, the inputs, and the
squared norm of the games' errors. `scan` serves a lone loop and a stack of loops alike.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from diffgame_cli.linalg import Array
from diffgame_cli.linalg.hermite import Arc, envelope
from diffgame_cli.linalg.instants import SAME_INSTANT
from diffgame_cli.simulation.scenario import Scenario

SETTLING_BAND = 0.02  # of the step
RISE_LEVELS = (0.9, 0.1)  # of the step, still to go
_BUFFERED_ROWS = 4096
_BOTH_ENDS = np.arange(2)  # of an interval, in rows from its first


class Trace(NamedTuple):
    """Rows of signals and their slopes. In discrete time nothing lies between rows, and slopes are zero."""

    time: Array
    errors: Array
    inputs: Array
    error_slopes: Array
    input_slopes: Array


class Range(NamedTuple):
    """Bounds for each of the meter's signals. They are empty where low is above high."""

    low: Array
    high: Array

    @classmethod
    def empty(cls, count: int) -> "Range":
        return cls(np.full(count, math.inf), np.full(count, -math.inf))

    def of_loop(self, loop: int) -> "Range":
        return Range(self.low[loop], self.high[loop])

    def joined(self, other: "Range") -> "Range":
        return Range(np.minimum(self.low, other.low), np.maximum(self.high, other.high))


@dataclass
class StepResponse:
    """One signal's answer to the last step of its target, or to its initial error."""

    start: float
    size: float | None = None  # the error just after the step; None until that is seen
    low: float = math.inf  # since the step
    high: float = -math.inf
    reaching: dict[float, Arc] = field(default_factory=dict)  # each of RISE_LEVELS for the first time
    last_outside: Arc | None = None  # of the settling band


class Scan(NamedTuple):
    """The extremes and crossings in some rows of several loops. Each array has the loop as its first axis."""

    seen: Range
    after_run: Range
    stepping: list[int]  # the signals that make a step in any of the loops
    # (loops, crossings, 6): the numbers of an Arc, or NaN for none. First comes the last unconverged arc.
    # Then come those of the stepping signals: their last outside the settling band, and their first at each
    # of the rise levels. It is None if there is no crossing at all.
    arcs: Array | None


def scan(
    rows: Sequence[Array], intervals: Range, sizes: Array, ends: Array, band: float, has_risen: bool = False
) -> Scan:
    """Return the extremes of all signals, and the arcs in which they rise, settle and converge.

    `rows` has the times (loops, rows), then the values and the slopes (loops, signals, rows), and `intervals`
    is their envelope. `sizes` (loops, errors) has the steps, which all began at or before the first row. One
    within the `band` of convergence counts as none. `ends` has the time at which each loop's run ends.
    `has_risen` says that all steps have passed the rise levels already.
    """
    time, values, slopes = rows
    low, high = intervals
    seen = Range(low.min(axis=2), high.max(axis=2))
    after_run = range_since(ends, time, intervals, seen)
    stepping = [signal for signal, size in enumerate(np.abs(sizes).max(axis=0).tolist()) if size > band]
    size = sizes.take(stepping, 1)[:, :, None]
    scale = np.abs(size)
    above, below = high.take(stepping, 1), -low.take(stepping, 1)
    # The marks of a last crossing run backwards in time, so that one search for the first mark finds all.
    marks = [
        (high[:, -1:] > band**2)[:, :, ::-1],
        (np.maximum(above, below) > SETTLING_BAND * scale)[:, :, ::-1],
    ]
    if not has_risen:
        progress = np.where(size > 0, below, above)  # rises from -scale to 0
        marks += [progress >= -level * scale for level in RISE_LEVELS]
    elif not any(map(np.count_nonzero, marks)):
        return Scan(seen, after_run, stepping, None)
    is_crossing = np.concatenate(marks, axis=1)
    first = is_crossing.argmax(axis=2)
    first[:, : 1 + len(stepping)] = low.shape[2] - 1 - first[:, : 1 + len(stepping)]
    loops, both = np.arange(len(time))[:, None, None], first[:, :, None] + _BOTH_ENDS
    places = (loops, np.array([-1, *stepping * (len(marks) - 1)])[:, None], both)
    arcs = np.concatenate((time[loops, both], values[places], slopes[places]), axis=2)
    arcs[~is_crossing.any(axis=2)] = math.nan
    return Scan(seen, after_run, stepping, arcs)


def range_since(starts: Array, time: Array, intervals: Range, whole: Range | None = None) -> Range:
    """Return each signal's range from the interval that holds its loop's start; it may be empty.

    `whole` is the range over all the intervals, if that is known.
    """
    is_late = time[:, 1:] > starts[:, None]
    count = np.count_nonzero(is_late)
    if whole and count == is_late.size:
        return whole
    first = is_late.shape[1] - (count if len(time) == 1 else is_late.sum(axis=1).max())
    low, high, is_late = intervals.low[:, :, first:], intervals.high[:, :, first:], is_late[:, None, first:]
    if len(time) > 1:
        low, high = np.where(is_late, low, math.inf), np.where(is_late, high, -math.inf)
    return Range(low.min(axis=2, initial=math.inf), high.max(axis=2, initial=-math.inf))


@dataclass
class Readings:
    """All that the step metrics need to know of one loop's rows so far."""

    scenario: Scenario
    duration: float
    steps: dict[int, StepResponse]  # by signal
    seen: Range
    after_run: Range  # from the interval that holds the end of the run
    last_unconverged: Arc | None = None

    @property
    def inputs(self) -> slice:
        """The places of the inputs among the signals."""
        first = len(self.scenario.step_times)
        return slice(first, first + len(self.scenario.inputs))

    def note_steps(self, found: Scan, loop: int) -> None:
        """Bring the steps and the convergence up to date with a scan of the loop's next rows."""
        numbers = [] if found.arcs is None else found.arcs[loop].tolist()
        arcs = [None if math.isnan(arc[0]) else Arc._make(arc) for arc in numbers] or [None]
        self.last_unconverged = arcs[0] or self.last_unconverged
        for index, signal in enumerate(found.stepping, 1):
            step = self.steps[signal]
            if abs(step.size or 0.0) > self.scenario.band:
                outside, *reaching = arcs[index :: len(found.stepping)] or [None]
                step.low = min(step.low, found.seen.low.item(loop, signal))
                step.high = max(step.high, found.seen.high.item(loop, signal))
                step.last_outside = outside or step.last_outside
                for level, arc in zip(RISE_LEVELS, reaching, strict=False):
                    if arc:
                        step.reaching.setdefault(level, arc)


class Meter(Readings):
    """The readings of one loop, whose rows arrive a few at a time."""

    def __init__(self, scenario: Scenario, duration: float) -> None:
        starts = scenario.step_times
        steps = {signal: StepResponse(start) for signal, start in enumerate(starts) if not math.isnan(start)}
        self.count = len(starts) + len(scenario.inputs) + 1
        super().__init__(scenario, duration, steps, Range.empty(self.count), Range.empty(self.count))
        self.last = np.zeros(self.count)  # the signals where they were last seen
        self._awaited = sorted(steps.items(), key=lambda item: item[1].start)  # the steps still to come
        self._sizes = np.zeros((1, len(starts)))  # of the others
        self._window = self.seen
        self._buffer: list[Trace] = []
        self._buffered = 0

    def add(self, trace: Trace) -> None:
        self._buffer.append(trace)
        self._buffered += len(trace.time)
        if self._buffered > _BUFFERED_ROWS:
            self.flush()

    def take_window(self) -> Range:
        """Return the range of each signal since the last call."""
        self.flush()
        window, self._window = self._window, Range.empty(self.count)
        return window

    def flush(self) -> None:
        """Measure the rows that are waiting in the buffer."""
        if not self._buffered:
            return
        pieces = self._buffer
        trace = pieces[0] if len(pieces) == 1 else Trace(*map(np.concatenate, zip(*pieces, strict=True)))
        self._buffer = [Trace(*(part[-1:] for part in trace))]  # the next interval starts from this row
        self._buffered = 0
        if len(trace.time) < 2:
            return
        values, slopes = np.empty((2, self.count, len(trace.time)))
        scenario, inputs = self.scenario, self.inputs
        values[: inputs.start] = scenario.tracked(trace.errors, trace.inputs - scenario.steady_inputs).T
        values[: len(scenario.offsets)] += scenario.offsets[:, None]
        slopes[: inputs.start] = scenario.tracked(trace.error_slopes, trace.input_slopes).T
        values[inputs], slopes[inputs] = trace.inputs.T, trace.input_slopes.T
        measured = slice(len(scenario.measured))
        values[-1] = np.square(values[measured]).sum(axis=0)
        slopes[-1] = 2 * (values[measured] * slopes[measured]).sum(axis=0)
        self.last = values[:, -1]
        time = trace.time
        while self._awaited and (start := self._awaited[0][1].start * (1 + SAME_INSTANT)) < time[-1]:
            if row := int(time.searchsorted(start, "right")) - 1:  # the earlier rows are no part of this step
                self._measure(time[None, : row + 1], values[None, :, : row + 1], slopes[None, :, : row + 1])
                time, values, slopes = time[row:], values[:, row:], slopes[:, row:]
            signal, step = self._awaited.pop(0)
            self._sizes[0, signal] = step.size = float(values[signal, 0])
        self._measure(time[None], values[None], slopes[None])

    def _measure(self, *rows: Array) -> None:
        """Take in times, values and slopes that are shaped as those of a stack of one loop."""
        band = self.scenario.band
        steps = [step for step in self.steps.values() if abs(step.size or 0.0) > band]
        has_risen = all(len(step.reaching) == len(RISE_LEVELS) for step in steps)
        found = scan(rows, Range(*envelope(*rows)), self._sizes, np.array([self.duration]), band, has_risen)
        here = found.seen.of_loop(0)
        self.seen = self.seen.joined(here)
        self._window = self._window.joined(here)
        if rows[0][0, -1] > self.duration:
            self.after_run = self.after_run.joined(found.after_run.of_loop(0))
        self.note_steps(found, 0)
