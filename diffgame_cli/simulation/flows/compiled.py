"""The closed loop as CasADi functions of the time, the state, the laws' numbers and the switches' modes."""

from typing import Any, NamedTuple

import casadi
import numpy as np

from diffgame_cli.controllers import Law
from diffgame_cli.expressions.symbols import FastCall, RowCall, Symbols, finite_or
from diffgame_cli.interrupts import deferred
from diffgame_cli.linalg import Array
from diffgame_cli.model.diagram import Reading
from diffgame_cli.simulation.loop import ClosedLoop
from diffgame_cli.simulation.rows import side_by_side

_NEVER = 1e300  # the end of a law that has none


def loop_numbers(loop: ClosedLoop) -> Array:
    """Return the values of `CompiledLoop.numbers`. Only the rows of physical commands move the plant."""
    noise = (loop.noise.process, loop.noise.sensors) if loop.noise else ()
    parts = [
        ((law.start, min(law.stop, _NEVER)), law.reference, law.coefficients[:, : law.inputs].mT.ravel())
        for law in loop.laws
    ]
    return np.concatenate([part for own in (*parts, noise) for part in own])


class Locked(NamedTuple):
    """The rows of a loop whose switches are each locked in one mode."""

    time: Array
    states: Array
    recorded: Array  # see `CompiledLoop.named`
    arguments: Array  # of the switches
    error_slopes: Array
    input_slopes: Array
    argument_slopes: Array
    has_values: bool = True  # whether all that is recorded is finite


class CompiledLoop:
    """The compiled loop, which serves all laws of the same shapes as those that it is made with.

    Make it with interrupts deferred.
    """

    def __init__(self, loop: ClosedLoop) -> None:
        diagram = loop.diagram
        laws = loop.laws
        self.kind = casadi.MX if diagram.plant.has_large_matrices else casadi.SX
        symbols = Symbols(self.kind)
        self.time = self.kind.sym("time")
        clock = self.kind.sym("clock")  # the time as the plant's expressions see it
        self.state = self.kind.sym("state", len(loop.state))
        numbers = [_law_symbols(self.kind, law) for law in laws]
        vectors: dict[int, tuple[Any, Any]] = {}  # each game's error and target
        draws = (loop.noise.process, loop.noise.sensors) if loop.noise else ()
        noise = [self.kind.sym("noise", len(draw)) for draw in draws]
        times = symbols.algebra["matrix times"]
        sensed: dict[int, list[Any]] = {}  # what each continuous memory measures

        def control(index: int, reading: Reading) -> Any:
            start, stop, reference, *coefficients = numbers[index]
            target = symbols.column(reading.target)
            error = symbols.algebra["-"](symbols.column(reading.measured), target)
            vectors[index] = error, target
            if added := reference.numel() - target.numel():
                target = casadi.vertcat(target, self.kind(added, 1))
            if index in loop.memory_columns:  # a held law reads nothing
                compensator, sensed[index] = loop.compensator(index), list(reading.measured)
                y = symbols.column(times(compensator.sensors.C, reading.measured))
                augmented = compensator.augmented_state(self.state[loop.memory_columns[index]], y, times)
                error = symbols.column(augmented) - target
            law = Law(coefficients, laws[index].inputs, reference, start, stop)  # type: ignore[arg-type]
            return casadi.vertsplit(law.rows(self.time, error, target, self.kind(1), casadi.vcat))

        own_state = casadi.vertsplit(self.state)[: len(diagram.states)]
        values = diagram.evaluate(diagram.whole, clock, own_state, control, symbols.algebra)
        errors, targets = zip(*(vectors[index] for index in range(len(laws))), strict=True)
        groups = {
            "errors": errors,
            "inputs": [values[name] for name in diagram.applied],
            "commanded": [values[name] for name in diagram.commanded],
            "signals": [values[name] for name in diagram.signals],
            "targets": targets,
        }
        sizes = [sum(part.numel() for part in group) for group in groups.values()]
        self._groups = dict(zip(groups, side_by_side(sizes), strict=True))
        self._width = sum(sizes)
        self.is_floor = np.array(symbols.is_floor, bool)
        self.numbers = casadi.veccat(*(part for own in (*numbers, noise) for part in own))
        self.modes = symbols.column(symbols.modes)

        rates = [values[name] for name in diagram.rates]
        for state in range(len(diagram.plant.states) if noise else 0):
            rates[state] = rates[state] + noise[0][state]
        for index, columns in loop.memory_columns.items():
            compensator = loop.compensator(index)
            sensors = compensator.sensors.on(diagram.plant)
            applied, cut = diagram.applied_and_cut(index, values)
            y = symbols.column(times(np.hstack((sensors.C, sensors.D)), [*sensed[index], *applied]))
            signals = [self.state[columns], y + noise[1] if noise else y, targets[index], 1, *applied, *cut]
            rates += times(compensator.update, signals)
        recorded = symbols.column(part for group in groups.values() for part in group)
        moving = casadi.vertcat(symbols.column(rates), recorded)
        # Whether the time drives the loop between its switches too.
        self.is_driven: bool = casadi.depends_on(moving, clock)
        locked = symbols.column([moving, *symbols.arguments])
        (free,) = symbols.unlocked(casadi.vertcat(moving, self.modes))
        self._compile(*casadi.substitute([locked, free], [clock], [self.time]))

    def _compile(self, locked: Any, free: Any) -> None:
        """Compile the columns [rates; recorded signals; switches' arguments] and [the same two; modes]."""
        size = self.state.numel()
        self._free_rates = free[:size]
        self.rates = locked[:size]
        if len(self.is_floor):
            # Past its switch a locked branch may have no value, as in sqrt(max(0, x)). That part of a step
            # is cut off, so its rates do not matter, but the integrator needs them finite.
            self.rates = finite_or(self.rates, self._free_rates)
            if self.kind is casadi.MX:  # whose substitutions repeat the products with its matrices
                self.rates = casadi.cse(self.rates)

        point = casadi.vertcat(self.time, self.state)
        state_rates = self.kind.sym("state_rates", size)
        errors_and_inputs = locked[size : size + self._groups["inputs"].stop]
        arguments = locked[size + self._width :, 0]
        watched = casadi.vertcat(errors_and_inputs, arguments)
        slopes = casadi.jtimes(watched, point, casadi.vertcat(self.kind(1), state_rates))
        inputs = [casadi.vertcat(point, state_rates), casadi.vertcat(self.numbers, self.modes)]
        self._locked = RowCall(_function(inputs, casadi.vertcat(locked[size:], slopes)))
        unlocked = _function([point, self.numbers], free[size:])
        self._free = RowCall(unlocked)
        self._free_at_one_time = FastCall(unlocked)

    def locked(self, time: Array, states: Array, rates: Array, numbers: Array, modes: Array) -> Locked:
        """Return the rows for `states` and their `rates` at each time. A slope that has no value is 0."""
        table = self._locked((time[:, None], states, rates), np.concatenate((numbers, modes)))
        first_slope = self._width + len(modes)
        recorded = table[:, : self._width]
        arguments = table[:, self._width : first_slope]
        slopes = table[:, first_slope:]
        has_values = bool(np.isfinite(table).all())
        if not has_values:
            slopes[~np.isfinite(slopes)] = 0.0
            has_values = bool(np.isfinite(recorded).all())
        errors, inputs = self._groups["errors"], self._groups["inputs"]
        by_group = slopes[:, errors], slopes[:, inputs], slopes[:, inputs.stop :]
        return Locked(time, states, recorded, arguments, *by_group, has_values)

    def free(self, time: Array, states: Array, numbers: Array) -> Array:
        """Return the recorded signals, with each switch as its argument says."""
        return self._free((time[:, None], states), numbers)[:, : self._width]

    def modes_at(self, time: float, state: Array, numbers: Array) -> Array:
        """Return each switch's mode, which is 0 for an argument that has no value."""
        (row,) = self._free_at_one_time(np.concatenate(((time,), state)), numbers)
        modes = row[0, self._width :]
        return modes if np.isfinite(modes).all() else np.nan_to_num(modes)

    @deferred()
    def rates_at(self, time: float, state: Array, numbers: Array) -> Array:
        """Return the state's rates. They only explain a failure, so they are not compiled beforehand."""
        rates = FastCall(_function([self.time, self.state, self.numbers], self._free_rates))
        return np.asarray(rates(time, state, numbers)[0][0])

    def named(self, recorded: Array) -> dict[str, Array]:
        """Return the recorded signals, group by group."""
        return {name: recorded[:, columns] for name, columns in self._groups.items()}


def _function(inputs: list[Any], output: Any) -> Any:
    return casadi.Function("loop", inputs, [casadi.densify(output)])


def _law_symbols(kind: Any, law: Law) -> list[Any]:
    """Return the symbols of a law's numbers, in the order of `loop_numbers`."""
    terms, _, columns = law.coefficients.shape
    matrices = [kind.sym("coefficients", law.inputs, columns) for _ in range(terms)]
    return [kind.sym("start"), kind.sym("stop"), kind.sym("reference", len(law.reference)), *matrices]
