"""The observers, the integrators and the noise of a loop, as CasADi symbols."""

from typing import Any

import numpy as np

from diffgame_cli.expressions.symbols import Symbols
from diffgame_cli.expressions.tree import Values
from diffgame_cli.model.diagram import Reading
from diffgame_cli.simulation.loop import ClosedLoop


class MemorySymbols:
    """`noise` has the symbols of the draws on the plant and on the sensors, if there are any."""

    def __init__(self, loop: ClosedLoop, symbols: Symbols, state: Any) -> None:
        self._loop = loop
        self._symbols = symbols
        self._state = state
        self._times = symbols.algebra["matrix times"]
        draws = (loop.noise.process, loop.noise.sensors) if loop.noise else ()
        self.noise = [symbols.kind.sym("noise", len(draw)) for draw in draws]
        self._given: dict[int, Any] = {}  # [x; m; r; 1], and v with noise

    def reading(self, index: int, reading: Reading) -> Reading:
        """What a game's law reads. A held law reads nothing, and needs only the right sizes."""
        memory = self._loop.memories[index]
        padded = self._loop.scenario.blocks[index].padded(reading)
        if not memory.is_continuous:
            return padded
        parts = [*reading.measured, self._state[memory.columns], *reading.target, 1, *self.noise[1:]]
        given = self._given[index] = self._symbols.column(parts)
        return Reading(self._times(memory.connection.view[:, : given.numel()], [given]), padded.target)

    def rates(self, values: Values) -> list[Any]:
        """Of the loop's whole state, from the values of its diagram."""
        diagram = self._loop.diagram
        rates = [values[name] for name in diagram.rates]
        for state in range(len(diagram.plant.states) if self.noise else 0):
            rates[state] = rates[state] + self.noise[0][state]
        for index, given in sorted(self._given.items()):
            memory = self._loop.memories[index]
            connection = memory.connection
            applied, cut = diagram.applied_and_cut(index, values)
            matrix = np.hstack(
                (connection.motion[:, : given.numel()], connection.from_input, memory.from_cut)
            )
            rates += self._times(matrix, [given, *applied, *cut])
        return rates
