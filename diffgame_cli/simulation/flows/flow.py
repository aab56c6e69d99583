"""The motion between two instants, as smooth stretches; and the simplest flow, a discrete plant's step."""

from collections.abc import Callable, Iterator
from typing import NamedTuple, Protocol

import numpy as np

from diffgame_cli.linalg import Array
from diffgame_cli.simulation.costs import CostAccumulator
from diffgame_cli.simulation.loop import ClosedLoop
from diffgame_cli.simulation.meter import Trace
from diffgame_cli.simulation.rows import Rows


class Interior(NamedTuple):
    rows: Rows  # from the start of a stretch to its end, close enough together to show all that happens
    trace: Trace  # of the same rows
    at: Callable[[Array], Rows]  # the rows at any times within it


class SmoothStretch(NamedTuple):
    end: float
    end_state: Array  # of the whole diagram
    interior: Interior | None = None  # a step of a discrete plant has none


class Flow(Protocol):
    work: int  # of the latest stretch, beside one step of a discrete plant

    def stretches(self, stop: float) -> Iterator[SmoothStretch]:
        """Yield the motion up to `stop` under the laws in force, and add its costs to the accumulator."""


class DiscreteFlow:
    work = 1

    def __init__(self, loop: ClosedLoop, accumulator: CostAccumulator) -> None:
        self._loop = loop
        self._accumulator = accumulator

    def stretches(self, stop: float) -> Iterator[SmoothStretch]:
        self._accumulator.energy += np.square(self._loop.now.inputs[0])
        yield SmoothStretch(stop, self._loop.rates)
