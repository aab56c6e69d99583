"""One step of a discrete plant."""

from collections.abc import Iterator

import numpy as np

from diffgame_cli.simulation.costs import CostAccumulator
from diffgame_cli.simulation.flows.flow import Stretch
from diffgame_cli.simulation.loop import ClosedLoop


class DiscreteFlow:
    work = 1

    def __init__(self, loop: ClosedLoop, accumulator: CostAccumulator) -> None:
        self._loop = loop
        self._accumulator = accumulator

    def stretches(self, stop: float) -> Iterator[Stretch]:
        self._accumulator.energy += np.square(self._loop.now.inputs[0])
        yield Stretch(stop, self._loop.rates)
