"""Watches a response go by, and keeps only what its metrics need: extremes, and the arcs of crossings.

Its signals are, in order: the errors that the games measure, the errors of the outputs, the inputs, and the
squared norm of the games' errors.
"""

import math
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

    def joined(self, other: "Range") -> "Range":
        return Range(np.minimum(self.low, other.low), np.maximum(self.high, other.high))


@dataclass
class Step:
    """One signal's answer to the last step of its target, or to its initial error."""

    start: float
    size: float | None = None  # the error just after the step; None until that is seen
    low: float = math.inf  # since the step
    high: float = -math.inf
    reaching: dict[float, Arc] = field(default_factory=dict)  # each of RISE_LEVELS for the first time
    last_outside: Arc | None = None  # of the settling band


@dataclass
class Readings:
    scenario: Scenario
    duration: float
    steps: dict[int, Step]  # by signal
    seen: Range
    after_run: Range  # from the interval that holds the end of the run
    last_unconverged: Arc | None = None

    @property
    def inputs(self) -> slice:
        """Their places among the signals."""
        first = len(self.scenario.step_times)
        return slice(first, first + len(self.scenario.inputs))


class Meter(Readings):
    def __init__(self, scenario: Scenario, duration: float) -> None:
        starts = scenario.step_times
        steps = {signal: Step(start) for signal, start in enumerate(starts) if not math.isnan(start)}
        self.count = len(starts) + len(scenario.inputs) + 1
        super().__init__(scenario, duration, steps, Range.empty(self.count), Range.empty(self.count))
        self.last = np.zeros(self.count)  # the signals where they were last seen
        self._window = self.seen
        self._buffer: list[Trace] = []
        self._buffered = 0

    def add(self, trace: Trace) -> None:
        self._buffer.append(trace)
        self._buffered += len(trace.time)
        if self._buffered > _BUFFERED_ROWS:
            self.flush()

    def take_window(self) -> Range:
        """The range of each signal since the last call."""
        self.flush()
        window, self._window = self._window, Range.empty(self.count)
        return window

    def _signals(self, errors: Array, inputs: Array, steady: Array | float) -> Array:
        """All but the squared norm, as (signals, rows), from (rows, errors) and (rows, inputs)."""
        return np.concatenate((self.scenario.tracked(errors, inputs - steady).T, inputs.T))

    def flush(self) -> None:
        """Bring everything up to date."""
        if not self._buffered:
            return
        pieces = self._buffer
        trace = pieces[0] if len(pieces) == 1 else Trace(*map(np.concatenate, zip(*pieces, strict=True)))
        self._buffer = [Trace(*(part[-1:] for part in trace))]  # the next interval starts from this row
        self._buffered = 0
        if len(trace.time) < 2:
            return
        values, slopes = np.empty((2, self.count, len(trace.time)))
        values[:-1] = self._signals(trace.errors, trace.inputs, self.scenario.steady_inputs)
        values[: len(self.scenario.offsets)] += self.scenario.offsets[:, None]
        slopes[:-1] = self._signals(trace.error_slopes, trace.input_slopes, 0.0)
        measured = slice(len(self.scenario.measured))
        values[-1] = np.square(values[measured]).sum(axis=0)
        slopes[-1] = 2 * (values[measured] * slopes[measured]).sum(axis=0)
        self._measure(trace.time, values, slopes)

    def _measure(self, time: Array, values: Array, slopes: Array) -> None:
        def arc(signal: int, interval: int) -> Arc:
            ends = slice(interval, interval + 2)
            return Arc(*time[ends].tolist(), *values[signal, ends].tolist(), *slopes[signal, ends].tolist())

        low, high = envelope(time, values, slopes)
        self.last = values[:, -1]
        here = Range(low.min(axis=1), high.max(axis=1))
        self.seen = self.seen.joined(here)
        self._window = self._window.joined(here)
        if time[-1] > self.duration:
            late = slice(max(0, int(time.searchsorted(self.duration, "right")) - 1), None)
            self.after_run = self.after_run.joined(Range(low[:, late].min(axis=1), high[:, late].max(axis=1)))
        if (last := _last(high[-1] > self.scenario.band**2)) is not None:
            self.last_unconverged = arc(-1, last)
        for signal, step in self.steps.items():
            first = 0
            if step.size is None:
                first = int(time.searchsorted(step.start * (1 + SAME_INSTANT), "right")) - 1
                if first == len(time) - 1:
                    continue
                step.size = float(values[signal, first])
            if abs(step.size) <= self.scenario.band:
                continue
            lows, highs = low[signal, first:], high[signal, first:]
            step.low = min(step.low, float(lows.min() if first else here.low[signal]))
            step.high = max(step.high, float(highs.max() if first else here.high[signal]))
            if (last := _last(np.maximum(highs, -lows) > SETTLING_BAND * abs(step.size))) is not None:
                step.last_outside = arc(signal, first + last)
            for level in RISE_LEVELS[len(step.reaching) :]:
                reached = lows <= level * step.size if step.size > 0 else highs >= level * step.size
                if reached[index := int(reached.argmax())]:
                    step.reaching[level] = arc(signal, first + index)


def _last(marks: Array) -> int | None:
    index = len(marks) - 1 - int(marks[::-1].argmax())
    return index if marks[index] else None
