"""The one linearised closed loop. Exact runs, poles, margins, mean costs and the export's trial all use it.

    z' = A z + B w + E e        c = C z + D w + F e

The state z is the diagram's, followed by the controller's memory, and e is [the sensors' noise; 1]. Each
channel w_j follows its command c_j, at all times or at the samples of its own period, and so closes the loop.
z, w and c are departures from the point of linearisation. With a `dt`, z' is the next state. A sampled
controller's own states are stored: they stand still, and take the value z' at its samples.

In place of an observer's estimate, z holds its `EstimationError`. In sampled time that is stored too, as the
error of the prediction for the next sample.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import compress
from typing import NamedTuple, Self

import numpy as np

from diffgame_cli.controllers import Block, Law, SolvedDesign
from diffgame_cli.controllers.compensator import Compensator
from diffgame_cli.controllers.estimation_error import EstimationError
from diffgame_cli.controllers.policy import Policy
from diffgame_cli.errors import SolveError
from diffgame_cli.linalg import Array
from diffgame_cli.linalg.exponentials import exponential, held_dynamics
from diffgame_cli.model.diagram import Diagram
from diffgame_cli.model.steady_state import Tracking, without_rounding
from diffgame_cli.simulation.scenario import Scenario


@dataclass(frozen=True)
class LinearLoop:
    A: Array
    B: Array
    C: Array
    D: Array  # zero from a channel to itself, and to those before it in the signal flow
    periods: tuple[float | None, ...]  # of each channel
    dt: float | None
    stored: tuple[int, ...]  # for each of the last states, the channel at whose samples it changes
    E: Array
    F: Array
    errors: Array  # the augmented states less their targets, as the gains see them, on [z; w; e]
    # z' on [z; w; e] if the controller were told w. That closes to the same loop, with nothing to cancel.
    told: Array

    @property
    def is_stepped(self) -> Array:
        """For each state, whether z' is its next value."""
        return (np.arange(len(self.A)) >= len(self.A) - len(self.stored)) | (self.dt is not None)

    @cached_property
    def commands(self) -> Array:
        """The commands of the closed loop, on [z; e]."""
        commands = np.hstack((self.C, self.F))
        return np.linalg.solve(np.eye(len(self.D)) - self.D, commands) if self.D.any() else commands

    @cached_property
    def closed(self) -> Array:
        """z' on [z; e], if nothing were held. That loop has the same rest points."""
        A, B, E = np.split(self.told, np.cumsum(self.B.shape), axis=1)
        return np.asarray(np.hstack((A, E)) + B @ self.commands)

    @cached_property
    def transition(self) -> Array:
        """The closed loop on [z; e], if all channels share one period: z at the next sample, or else z'."""
        (hold,) = set(self.periods)
        if hold is None or hold == self.dt:
            return self.closed
        n = len(self.A) - len(self.stored)
        generator = held_dynamics(self.A[:n, :n], np.hstack((self.B[:n], self.E[:n, -1:])))
        if self.dt is None:
            flow = exponential(generator * hold)
        else:
            generator[n:, n:] = np.eye(len(generator) - n)
            flow = np.linalg.matrix_power(generator, round(hold / self.dt))
        of_plant = flow[:n, n:-1] @ self.commands
        of_plant[:, :n] += flow[:n, :n]
        of_plant[:, -1] += flow[:n, -1]
        if not np.isfinite(of_plant).all():
            raise SolveError("the plant's state overflows within one period. Check its parameters")
        return np.vstack((of_plant, self.closed[n:]))

    @property
    def poles(self) -> Array:
        """The eigenvalues of `transition`."""
        return np.linalg.eigvals(self.transition[:, : len(self.A)])

    def without_unobservable(self, may_go: Array) -> tuple[Self, Array]:
        """Return the loop less those marked states that have no path to any command, and which are kept."""
        kept = ~may_go | self.C.any(axis=0)
        for _ in range(len(kept)):
            before, kept = kept, kept | self.A[kept].any(axis=0)
            if (before == kept).all():
                break
        stored = tuple(compress(self.stored, kept[len(kept) - len(self.stored) :]))
        A, B, C, E = self.A[kept][:, kept], self.B[kept], self.C[:, kept], self.E[kept]
        errors, told = (np.delete(one, np.flatnonzero(~kept), 1) for one in (self.errors, self.told[kept]))
        return replace(self, A=A, B=B, C=C, E=E, stored=stored, errors=errors, told=told), kept


class DiagramJacobians(NamedTuple):
    """The diagram to first order, as matrices on [its states; the games' commands; 1] about a point."""

    rates: Array  # in discrete time, of the next state less the point's
    measured: Sequence[Array]  # by each game
    targets: Sequence[Array]
    commands: Array  # at the point


class Interconnection:
    """Where each game's memory lies in z. It ends with the last input, if sampled sensors show that."""

    def __init__(
        self, diagram: Diagram, states: int, blocks: Sequence[Block], compensator: Compensator | None = None
    ) -> None:
        """`states` counts the diagram's that are in the loop.

        A `compensator` stands in for a lone game's own, as a program has it: z then holds the estimate
        itself, and the controller is told the plant's inputs.
        """
        self._is_told = compensator is not None
        self._error = None if compensator else blocks[0].estimation_error  # only a lone game has an observer
        self._diagram = diagram
        self._blocks = blocks
        found = [(index, compensator or block.compensator) for index, block in enumerate(blocks)]
        self._compensators = {index: one for index, one in found if one and one.size}
        self._sensors = {index: one.sensors.on(diagram.plant) for index, one in self._compensators.items()}
        self._places: dict[int, slice] = {}
        self.size = self._states = states
        for index, one in sorted(self._compensators.items(), key=lambda pair: pair[1].dt is not None):
            D = self._sensors[index].D
            self._places[index] = slice(
                self.size, self.size + one.size + D.shape[1] * bool(one.dt and D.any())
            )
            self.size = self._places[index].stop

    def at_rest(self, state: Array, inputs: Array) -> Array:
        """Return z for a diagram at rest, where an estimate is exact and the integrals are zero."""
        if self._diagram.is_state_feedback and (compensator := self._compensators.get(0)):
            known = compensator.at_rest @ np.concatenate((state[: len(self._diagram.plant.states)], inputs))
            return self.joined(state, known, inputs)
        return np.append(state, np.zeros(self.size - len(state)))

    def joined(self, state: Array, memory: Array, inputs: Array) -> Array:
        """Return a lone game's z, from the diagram's state, the compensator's memory and the last input."""
        if self._error:
            n = len(self._error.matrix)
            memory = np.append(self._error.inverse @ (state[:n] - memory[:n]), memory[n:])
        return np.concatenate((state, memory, inputs))[: self.size]

    def _memory(self, own: Array, x: Array) -> Array:
        """Return a compensator's memory from its part of z and the plant's state, as vectors or as rows."""
        return np.concatenate((x - self._error.basis @ own[: len(x)], own[len(x) :])) if self._error else own

    def augmented_state(self, index: int, z: Array, measured: Array) -> Array:
        """Return what a game's gain acts on. In continuous time the sensors' D has no part in that."""
        if (compensator := self._compensators.get(index)) is None:
            return measured
        memory, last_input = np.split(z[self._places[index]], [compensator.size])
        sensors = self._sensors[index]
        return np.asarray(
            compensator.augmented_state(
                self._memory(memory, measured),
                sensors.C @ measured + sensors.D[:, : len(last_input)] @ last_input,
            )
        )

    def linearised(
        self,
        z: Array,
        jacobians: DiagramJacobians,
        laws: Sequence[Law],
        scheduled: Mapping[int, Array] | None = None,
    ) -> LinearLoop:
        """Return the loop about the point z, under each game's constant law.

        `scheduled` has, for a game that is solved again, the slopes of its commands through that. They are
        further channels, held for the period of its updates. An observer takes its own commands as the
        plant's inputs, so that the loop is broken where a margin is: at the actuators.
        """
        scheduled = scheduled or {}
        n, size, driven = self._states, self.size, len(jacobians.commands)
        channels = driven + sum(map(len, scheduled.values()))
        noises = sum(
            len(sensors.C) for index, sensors in self._sensors.items() if self._blocks[index].observer
        )
        width = size + channels + noises + 1
        point = np.concatenate((z, jacobians.commands, np.zeros(width - size - driven)))

        def picked(start: int, count: int) -> Array:
            """Every signal here is rows on [z; w; e], whose last column is its value at the point."""
            rows = np.eye(count, width, start)
            rows[:, -1] = point[start : start + count]
            return rows

        def lifted(slopes: Array) -> Array:
            rows = np.zeros((len(slopes), width))
            rows[:, :n], rows[:, -1] = slopes[:, :n], slopes[:, -1]
            rows[:, size : size + driven] = slopes[:, n:-1]
            return rows

        one = np.eye(1, width, width - 1)
        motion = np.vstack((lifted(jacobians.rates), np.zeros((size - n, width))))
        untold = np.zeros_like(motion)  # what it adds that the controller knows its commands, and not w
        commands, added_commands, errors = [], [], []
        periods: list[float | None] = []
        added_periods: list[float | None] = []
        stored: list[int] = []
        for index, (block, law) in enumerate(zip(self._blocks, laws, strict=True)):
            channel, game = len(periods), block.design.game
            measured, target = lifted(jacobians.measured[index]), lifted(jacobians.targets[index])
            error = measured - target
            if compensator := self._compensators.get(index):
                place, sensors = self._places[index], self._sensors[index]
                own, last_input = np.split(picked(place.start, place.stop - place.start), [compensator.size])
                memory, inputs = self._memory(own, measured), picked(size + channel, law.inputs)
                shown = last_input if len(last_input) else inputs
                noise = picked(size + channels, len(sensors.C)) if block.observer else 0.0
                y = _sum(sensors.C, measured, sensors.D, shown) + noise
                error = _sum(compensator.output, np.vstack((memory, y)), -np.eye(game.n, len(target)), target)
                if self._error:
                    s, model = own[: len(measured)], compensator.sensors
                    known = own[compensator.added.stop :] if compensator.dt and model.D.any() else inputs
                    gap = (sensors.C - model.C) @ measured + _sum(sensors.D, shown, -model.D, known) + noise
                    error[: len(s)] = measured - target - self._error.corrected(s, gap)
            in_columns = law._replace(reference=law.reference[:, None] * one)
            command = in_columns.rows(0.0, error, game.padded(target), one)[: law.inputs]
            if index in scheduled:
                command += picked(size + driven + len(added_periods), law.inputs)
                added_commands.append(lifted(scheduled[index]))
                added_periods += [block.period] * law.inputs
            if compensator:
                *on_signals, on_input, _ = compensator.by_signal(compensator.update)
                signals = np.vstack((memory, y, target, one))
                on_signals[0] = on_signals[0] - bool(compensator.dt) * np.eye(compensator.size)
                change = _sum(np.hstack(on_signals), signals, on_input, inputs)
                motion[place] = np.vstack((change, inputs[: len(last_input)] - last_input))
                motion[place, place] += bool(compensator.dt) * np.eye(place.stop - place.start)
                if self._error:
                    mismatch = _mismatch(self._error, motion[:n], measured, inputs, target, one)
                    motion[n : n + len(s)] = self._error.rates(s, gap, mismatch)
                    motion[n : n + len(s), -1] -= bool(compensator.dt) * s[:, -1]
                    on_input = np.vstack((-self._error.inverse @ on_input[: len(s)], on_input[len(s) :]))
                if not self._is_told:
                    untold[place][: len(on_input)] = on_input @ (command - inputs)
                stored += [channel] * (place.stop - place.start) * bool(compensator.dt)
            commands.append(command - point[size + channel : size + channel + law.inputs, None] * one)
            errors.append(error)
            periods += [block.hold] * law.inputs
        A, B, E = np.split(motion + untold, [size, size + channels], axis=1)
        C, D, F = np.split(np.vstack(commands + added_commands), [size, size + channels], axis=1)
        clocks = (*periods, *added_periods), self._diagram.plant.dt, tuple(stored)
        return LinearLoop(A, B, C, D, *clocks, E, F, np.vstack(errors), motion)


def _mismatch(error: EstimationError, rates: Array, x: Array, u: Array, target: Array, one: Array) -> Array:
    """Return the plant's rate, or with a `dt` its next state, less that of the observer's model."""
    model, n = error.observer, len(x)
    held = target[:, -1:] * one
    expected = _sum(np.hstack((model.A, model.offset)), np.vstack((x, held, one)), model.B, u)
    found = rates[:n] + (bool(model.dt) and not model.is_sampled) * x[:, -1:] * one
    mismatch = error.over_period(_sum(np.eye(n), found, -np.eye(n), expected), rates)
    return np.asarray(mismatch - model.motion[:, -1 - n : -1] @ (target - held))


def on_model(
    scenario: Scenario,
    A: Array,
    B: Array,
    law: Law,
    compensator: Compensator | None = None,
    drift: Array | None = None,
) -> tuple[LinearLoop, Array]:
    """Return a lone game's loop on x' = A x + B u about the law's target, and its z at t = 0.

    A `compensator` stands in for the game's own, and is told the plant's inputs rather than its commands.
    `drift` is the rate, or a step's change, at the target under the steady inputs, if A and B do not give it.
    """
    n, inputs = B.shape
    block, plant = scenario.lone, scenario.plant.linear()
    target, steady = law.reference[:n], law.coefficients[0, :inputs, 0]
    if drift is None:
        change = A - np.eye(n) if scenario.plant.dt else A
        drift = without_rounding(change, target - (plant.origin if plant else 0.0), B, steady)
    measured, targets = np.eye(n, n + inputs + 1), np.zeros((n, n + inputs + 1))
    measured[:, -1] = targets[:, -1] = target
    jacobians = DiagramJacobians(np.column_stack((A, B, drift)), [measured], [targets], steady)
    interconnection = Interconnection(scenario.diagram, n, scenario.blocks, compensator)
    point = interconnection.at_rest(target, steady)
    memory = block.compensator.start if block.compensator else np.zeros(0)
    start = interconnection.joined(scenario.x0, memory, block.design.first_input)
    return interconnection.linearised(point, jacobians, [law]), start - point


def feedback_law(solved: SolvedDesign) -> Law:
    """Return the gain of t = 0 as a law, for a loop of which only the dynamics matter."""
    return Policy(
        solved, Tracking(feedforward=False), np.zeros(solved.solution.game.n), receding=True
    ).law_at(0.0)


def _sum(first: Array, first_rows: Array, second: Array, second_rows: Array) -> Array:
    """Return the sum of two products. A value at the point that is only rounding error becomes zero."""
    rows = first @ first_rows + second @ second_rows
    rows[:, -1] = without_rounding(first, first_rows[:, -1], second, second_rows[:, -1])
    return np.asarray(rows)
