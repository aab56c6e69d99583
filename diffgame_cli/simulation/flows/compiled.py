"""The closed loop as CasADi functions of the time, the state, the laws' numbers and the switches' modes."""

from itertools import accumulate
from typing import Any, NamedTuple

import casadi
import numpy as np

from diffgame_cli.expressions.symbols import FastCall, Symbols, finite_or
from diffgame_cli.interrupts import deferred
from diffgame_cli.linalg import Array
from diffgame_cli.model.diagram import Reading
from diffgame_cli.policies import Law
from diffgame_cli.policies.law import affine_output
from diffgame_cli.simulation.flows.memory_symbols import MemorySymbols
from diffgame_cli.simulation.loop import ClosedLoop

_MOST_COLUMNS = 512  # of one call


def loop_numbers(loop: ClosedLoop) -> Array:
    """The values of a CompiledLoop's `numbers`. Only the rows of the physical commands move the plant."""
    laws = [policy.law for policy in loop.policies]
    noise = (loop.noise.process, loop.noise.sensors) if loop.noise else ()
    parts = [
        ((law.start, law.stop), law.reference, law.coefficients[:, : law.inputs].mT.ravel()) for law in laws
    ]
    return np.concatenate([part for own in (*parts, noise) for part in own])


class Locked(NamedTuple):
    """Rows of a loop whose switches are locked."""

    time: Array
    states: Array
    recorded: Array  # see `CompiledLoop.named`
    arguments: Array  # of the switches
    error_slopes: Array
    input_slopes: Array
    argument_slopes: Array


class CompiledLoop:
    """It serves all laws of the same shapes as those that it is made with."""

    @deferred()
    def __init__(self, loop: ClosedLoop) -> None:
        diagram = loop.diagram
        laws = [policy.law for policy in loop.policies]
        self.kind = casadi.MX if diagram.plant.has_large_matrices else casadi.SX
        symbols = Symbols(self.kind)
        self.time = self.kind.sym("time")
        clock = self.kind.sym("clock")  # the time as the plant's expressions see it
        self.state = self.kind.sym("state", len(loop.state))
        numbers = [_law_symbols(self.kind, law) for law in laws]
        readings: dict[int, Reading] = {}
        memories = MemorySymbols(loop, symbols, self.state)

        def control(index: int, reading: Reading) -> Any:
            start, stop, reference, *coefficients = numbers[index]
            readings[index] = reading
            if index in loop.memories:
                reading = memories.reading(index, reading)
            parts = 1, symbols.column(reading.error), symbols.column(reading.target) - reference
            return casadi.vertsplit(
                affine_output(coefficients, start, stop, self.time, parts, symbols.column)
            )

        own_state = casadi.vertsplit(self.state)[: len(diagram.states)]
        values = diagram.evaluate(diagram.whole, clock, own_state, control, symbols.algebra)
        in_order = [readings[index] for index in range(len(laws))]
        groups = {
            "errors": [error for reading in in_order for error in reading.error],
            "inputs": [values[name] for name in diagram.applied],
            "commanded": [values[name] for name in diagram.commanded],
            "signals": [values[name] for name in diagram.signals],
            "targets": [aim for reading in in_order for aim in reading.target],
        }
        ends = accumulate(len(group) for group in groups.values())
        self._groups = {
            name: slice(end - len(groups[name]), end) for name, end in zip(groups, ends, strict=True)
        }
        recorded = symbols.column(entry for group in groups.values() for entry in group)
        locked_rates = symbols.column(memories.rates(values))
        self.numbers = casadi.veccat(*(part for own in (*numbers, memories.noise) for part in own))
        self.modes = symbols.column(symbols.modes)
        self.is_floor = np.array(symbols.is_floor, bool)
        # Whether the time drives the loop between its switches too.
        self.is_driven: bool = casadi.depends_on(casadi.vertcat(locked_rates, recorded), clock)
        locked = [locked_rates, recorded, symbols.column(symbols.arguments)]
        free = symbols.unlocked(locked_rates, recorded, self.modes)
        timed = casadi.substitute([*locked, *free], [clock], [self.time])
        locked_rates, recorded, arguments, free_rates, free_recorded, free_modes = timed
        # Past its switch a locked branch may have no value, as in sqrt(max(0, x)). What the rates are there
        # does not matter, since that part of a step is cut off, but the integrator needs them finite.
        self.rates = casadi.cse(finite_or(locked_rates, free_rates)) if symbols.modes else locked_rates
        self._state_rates = self.kind.sym("state_rates", len(loop.state))
        watched = casadi.vertcat(recorded[: self._groups["inputs"].stop], arguments)
        moving = casadi.vertcat(self.time, self.state)
        slopes = finite_or(casadi.jtimes(watched, moving, casadi.vertcat(1, self._state_rates)), 0)
        self._locked = self._function(recorded, arguments, slopes)
        self._free = self._function(free_recorded, free_modes)
        self._free_rates = free_rates
        self._calls: dict[tuple[bool, int], FastCall] = {}

    def locked(self, time: Array, states: Array, rates: Array, numbers: Array, modes: Array) -> "Locked":
        """For a row of `states`, and of their `rates`, at each time."""
        recorded, arguments, slopes = self._call(True, time, states, numbers, modes, rates)
        errors, inputs = (slopes[:, self._groups[name]] for name in ("errors", "inputs"))
        return Locked(
            time, states, recorded, arguments, errors, inputs, slopes[:, self._groups["inputs"].stop :]
        )

    def free(self, time: Array, states: Array, numbers: Array) -> list[Array]:
        """The recorded signals and the modes, with each switch as its argument says."""
        return self._call(False, time, states, numbers, 0.0, states)

    def rates_at(self, time: float, state: Array, numbers: Array) -> Array:
        """Only a failure is explained with these, so they are not compiled beforehand."""
        with deferred():
            return np.asarray(FastCall(self._function(self._free_rates))(time, state, numbers)[0][0])

    def named(self, recorded: Array) -> dict[str, Array]:
        """The recorded signals, group by group."""
        return {name: recorded[:, columns] for name, columns in self._groups.items()}

    def _function(self, *outputs: Any) -> Any:
        inputs = [self.time, self.state, self.numbers, self.modes, self._state_rates]
        dense = [casadi.densify(output) for output in outputs]
        return casadi.Function("loop", inputs, dense, {"cse": True})  # each repeated term is computed once

    def _call(
        self, locked: bool, time: Array, states: Array, numbers: Array, modes: Any, rates: Array
    ) -> list[Array]:
        """CasADi maps a function over a fixed number of columns, so a few sizes are made and padded."""
        if len(time) > _MOST_COLUMNS:
            halves = (slice(len(time) // 2), slice(len(time) // 2, None))
            both = [
                self._call(locked, time[half], states[half], numbers, modes, rates[half]) for half in halves
            ]
            return [np.concatenate(parts) for parts in zip(*both, strict=True)]
        size = 1 if len(time) == 1 else 1 + 2 ** (len(time) - 2).bit_length()
        if (locked, size) not in self._calls:
            function = self._locked if locked else self._free
            self._calls[locked, size] = FastCall(
                function.map(size, [False, False, True, True, False], [False] * function.n_out())
            )
        padded = slice(None) if size == len(time) else np.minimum(np.arange(size), len(time) - 1)
        results = self._calls[locked, size](time[padded, None], states[padded], numbers, modes, rates[padded])
        return [result[: len(time)] for result in results]


def _law_symbols(kind: Any, law: Law) -> list[Any]:
    """In the order of `law_numbers`."""
    terms, _, columns = law.coefficients.shape
    matrices = [kind.sym("coefficients", law.inputs, columns) for _ in range(terms)]
    return [kind.sym("start"), kind.sym("stop"), kind.sym("reference", len(law.reference)), *matrices]
