"""When a diagram's conditions on the time switch, and which of its targets are steps."""

import math
from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from diffgame_cli import limits
from diffgame_cli.errors import InputError
from diffgame_cli.expressions.functions import Algebra
from diffgame_cli.expressions.graph import Key, Program
from diffgame_cli.expressions.intervals import UNKNOWN, Interval, Intervals
from diffgame_cli.expressions.switches import FAR, Switches, find_switches
from diffgame_cli.linalg import Array
from diffgame_cli.linalg.instants import SAME_INSTANT
from diffgame_cli.model.diagram import Diagram, Reading

_CYCLES = 6  # of switches that go on for ever, this many show the pattern: three pulses
_NO_PROGRESS = 1e-9  # relative: a search that gets no further has met a condition that bounds cannot decide


class Timeline:
    """The switching times of all expressions, or of those between the inputs and the given names."""

    def __init__(self, diagram: Diagram, names: Iterable[Key] | None = None) -> None:
        self._diagram = diagram
        self._names = names
        self._latest: Switches | None = None

    @cached_property
    def _program(self) -> Program:
        graph = self._diagram.graph
        return graph.program(graph.nodes if self._names is None else self._names, self._diagram.plant.inputs)

    @cached_property
    def _timed(self) -> tuple[Program, dict[Key, Any], set[float]]:
        """The steps that read a known function of the time, the values of the others, and the thresholds.

        No other step can switch, so a search need not repeat it.
        """
        intervals = Intervals(1)
        with np.errstate(all="ignore"):
            values = self._evaluate(Interval(np.zeros(1), np.full(1, FAR)), intervals.algebra)
        changing: set[Key] = {"t"}
        steps = []
        for name, node in self._program.steps:
            if not changing.isdisjoint(node.names):
                steps.append((name, node))
                if values[name] is not UNKNOWN:
                    changing.add(name)
        return Program(tuple(steps), {}), values, intervals.thresholds

    def _search(self, start: float) -> Switches:
        program, values, thresholds = self._timed

        def evaluate(time: Interval, algebra: Algebra) -> None:
            program.run(values | {"t": time}, algebra)

        return find_switches(evaluate, start, FAR, thresholds)

    @cached_property
    def _first(self) -> Switches:
        if not self._diagram.uses_time:
            return Switches(np.zeros(0), FAR)
        return self._search(0.0)

    @property
    def is_endless(self) -> bool:
        """Whether the switches go on for ever, as far as one can tell."""
        return self._first.known_until < FAR

    @property
    def last_event(self) -> float:
        """The time of the last switch, or 0. If they are endless, the time by which their pattern shows."""
        times = self._first.times[:_CYCLES] if self.is_endless else self._first.times
        return float(times[-1]) if len(times) else 0.0

    def next_switch(self, time: float) -> float:
        """Return the next switch after `time`, or a time up to which there is none. Ask in rising order."""
        found = self._latest if time and self._latest else self._first
        if time >= found.known_until:
            found = self._search(time)
        if found.known_until <= time * (1 + _NO_PROGRESS) + _NO_PROGRESS and not len(found.times[1:]):
            found = Switches(np.zeros(0), math.inf)  # the integrator's own watch on each switch remains
        self._latest = found
        later = found.times[found.times.searchsorted(time, "right") :]
        return float(later[0]) if len(later) else found.known_until

    def switches_before(self, stop: float) -> tuple[float, ...]:
        """Return the switching times before `stop`. Raises InputError if there are too many."""
        times = [0.0]
        while (time := self.next_switch(times[-1])) < stop:
            times.append(time)
            if len(times) > limits.SWITCHES:
                raise InputError(
                    f"the game's matrices switch more often than the limit of {limits.SWITCHES:,} times. "
                    "Shorten the horizon, or make them switch more slowly"
                )
        return tuple(times[1:])

    @cached_property
    def targets(self) -> tuple[Array, Array]:
        """The times from which the targets hold, and a row of all the controllers' targets for each.

        A target that changes other than by a finite number of steps in time is NaN throughout.
        """
        ports = self._diagram.ports
        if not any(one.target.names for one in ports):
            return np.zeros(1), np.concatenate([one.target.constants for one in ports])[None]
        wanted: list[Key] = [("target", index) for index in range(len(ports))]
        own = Timeline(self._diagram, wanted)
        starts = np.append(0.0, own._first.times[:0] if own.is_endless else own._first.times)
        spans = Interval(
            starts, np.append(np.maximum(starts[:-1], starts[1:] * (1 - SAME_INSTANT) - SAME_INSTANT), FAR)
        )
        with np.errstate(all="ignore"):
            values = own._evaluate(spans, Intervals(len(starts)).algebra)
        entries = [entry for name in wanted for entry in values[name]]
        columns = np.full((len(starts), len(entries)), np.nan)
        for column, entry in enumerate(entries):
            if _is_constant(entry):
                columns[:, column] = entry.low
        return starts, columns

    def comes_to_rest(self, name: Key) -> bool:
        """Return whether a signal, or each entry of a vector, ends as a constant, whatever the state."""
        late = Interval(np.full(1, FAR / 2), np.full(1, FAR))
        with np.errstate(all="ignore"):
            value = Timeline(self._diagram, [name])._evaluate(late, Intervals(1).algebra)[name]
        return all(map(_is_constant, value if isinstance(value, Sequence) else [value]))

    def _evaluate(self, time: Interval, algebra: Algebra) -> dict[Key, Any]:
        diagram = self._diagram

        def control(index: int, reading: Reading) -> list[Any]:
            return [UNKNOWN] * len(diagram.ports[index].drives)

        given = diagram.given(time, [UNKNOWN] * len(diagram.states), control)
        return self._program.run(given | dict.fromkeys(diagram.plant.inputs, UNKNOWN), algebra)


def _is_constant(bounds: Any) -> bool:
    return bounds is not UNKNOWN and bool(np.all(bounds.low == bounds.high))
