"""The closed loop at an instant: the diagram with a running policy in each of its blocks."""

import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np

from diffgame_cli.controllers import Designer, Log, Policy, SolvedDesign, start_policy
from diffgame_cli.controllers.law import Output
from diffgame_cli.errors import DiffgameError, Mistake, SolveError
from diffgame_cli.expressions.graph import Key, Program
from diffgame_cli.linalg import Array
from diffgame_cli.linalg.instants import SAME_INSTANT
from diffgame_cli.model.diagram import Control, Reading
from diffgame_cli.simulation.effort import SaturationLoss
from diffgame_cli.simulation.memory import Memory
from diffgame_cli.simulation.noise import NoiseSource
from diffgame_cli.simulation.rows import Rows, side_by_side
from diffgame_cli.simulation.scenario import Scenario


class ClosedLoop:
    """Making one starts every policy at t = 0, and raises SolveError if a first design fails.

    Its state is the diagram's, followed by those of the continuous observers and integrators.
    """

    def __init__(self, scenario: Scenario, designer: Designer) -> None:
        self.scenario = scenario
        self.diagram = scenario.diagram
        several = len(scenario.blocks) > 1
        self.logs = [Log(f"{block.name}: " if several else "") for block in scenario.blocks]
        self.error_columns = side_by_side([len(block.ports.measured) for block in scenario.blocks])
        self.virtual_columns = side_by_side([block.design.game.m for block in scenario.blocks])
        estimates = len(scenario.column_names.get("estimates", ()))
        integrals = [block.design.game.added_states for block in scenario.blocks]
        self.integral_columns = side_by_side([estimates, *integrals])[1:]  # of the rows' memory
        self._designer = designer
        self._horizon = scenario.horizon or math.inf
        self._saturation_loss = SaturationLoss(self.diagram)
        self._policies: dict[int, Policy] = {}
        self.noise = NoiseSource(scenario) if scenario.noise else None
        self.memories: dict[int, Memory] = {}
        state = self.diagram.start(scenario.x0)
        for index, connection in enumerate(scenario.connections):
            if connection is not None:
                self.memories[index] = Memory(scenario.blocks[index], connection, len(state))
                state = np.append(state, connection.start[: connection.size * (connection.dt is None)])
        self.update(0.0, state)
        self.first_designs: list[SolvedDesign] = [policy.solved for policy in self.policies]

    @property
    def policies(self) -> list[Policy]:
        return [self._policies[index] for index in range(len(self.scenario.blocks))]

    @property
    def due(self) -> float:
        """The next time at which some policy is to be updated, or noise to be drawn."""
        due = min(policy.due for policy in self._policies.values())
        return min(due, self.noise.due) if self.noise else due

    def update(self, time: float, state: Array) -> None:
        """Move to an instant, and update the policies that are due. This sets `now` and `rates`."""
        errors: dict[int, Array] = {}
        outputs: dict[int, Output] = {}
        shown: dict[int, Sequence[float]] = {}
        now = time * (1 + SAME_INSTANT)
        if self.noise and self.noise.due <= now:
            self.noise.draw(time)

        def control(index: int, reading: Reading) -> Any:
            error = errors[index] = np.array(reading.error)
            if memory := self.memories.get(index):
                if memory.due <= now:
                    memory.take_sample(time, reading, self.noise.sensors if self.noise else None)
                reading = memory.reading(state, reading)
                error = np.array(reading.error)
                shown[index] = reading.measured[memory.connection.shown]
            if index not in self._policies:
                self._policies[index] = self._start(index, reading)
            elif self._policies[index].due <= now:
                self._policies[index].update(time, reading)
            outputs[index] = self._policies[index].law.output(time, error, np.array(reading.target))
            return outputs[index].commands.tolist()

        # At the horizon no input is chosen, and the last one need not suit the state that it led to.
        has_ended = now >= self._horizon
        values = self._evaluate(
            time, state, control, self.diagram.without_rates if has_ended else self.diagram.whole
        )
        for index, memory in self.memories.items():
            applied, cut = self.diagram.applied_and_cut(index, values)
            correction = self._policies[index].law.correction  # constraints hold a command back as limits do
            memory.finish_sample(
                np.array(applied), np.array(cut) + (0.0 if correction is None else correction)
            )

        def row(names: Sequence[Key]) -> Array:
            return np.array([[values[name] for name in names]])

        order = range(len(outputs))
        self.time = time
        self.state = state
        self.rates: Array = (
            0 * state if has_ended else row(self.diagram.rates)[0]
        )  # in discrete time, the next state
        if self.noise:
            self.rates[: len(self.noise.process)] += self.noise.process
        self.now = self.rows(
            np.array([time]),
            state[None],
            {
                "errors": np.concatenate([errors[index] for index in order])[None],
                "inputs": row(self.diagram.applied),
                "commanded": row(self.diagram.commanded),
                "signals": row(self.diagram.signals),
                "memory": np.array([[value for index in self.memories for value in shown[index]]]),
            },
            [Output(*(part[None] for part in outputs[index])) for index in order],
        )

    def rows(
        self, time: Array, states: Array, recorded: Mapping[str, Array], outputs: Sequence[Output]
    ) -> Rows:
        """From the diagram's states and signals, and from each policy's output."""
        commands, feedback, feedforward = outputs[0]
        if len(outputs) > 1:
            commands, feedback, feedforward = (
                np.concatenate(one, axis=1) for one in zip(*outputs, strict=True)
            )
        effort = feedback
        if self.scenario.plant.limits and (cut := recorded["inputs"] - recorded["commanded"]).any():
            games = [policy.solved.design.game for policy in self.policies]
            own_states = states[:, : len(self.diagram.states)]
            effort = feedback + self._saturation_loss.of_efforts(time, own_states, commands, cut, games)
        plant_states = states[:, : len(self.scenario.states)]
        virtual = feedback + feedforward
        inputs, signals, errors = recorded["inputs"], recorded["signals"], recorded["errors"]
        return Rows(time, plant_states, inputs, signals, errors, virtual, effort, recorded["memory"])

    def check(self, time: float, state: Array) -> None:
        """Raises SolveError, with its place in the spec, if an expression has no value there."""

        def control(index: int, reading: Reading) -> Any:
            law = self._policies[index].law
            if memory := self.memories.get(index):
                reading = memory.reading(state, reading)
            return law.output(time, np.array(reading.error), np.array(reading.target)).commands.tolist()

        self._evaluate(time, state, control, self.diagram.whole)

    def _evaluate(self, time: float, state: Array, control: Control, program: Program) -> dict[Key, Any]:
        diagram = self.diagram
        with self.explained(time):
            return diagram.evaluate(program, time, state[: len(diagram.states)].tolist(), control)

    @contextmanager
    def explained(self, time: float) -> Iterator[None]:
        try:
            yield
        except Mistake as mistake:
            raise SolveError(
                f"the simulation stopped at t = {time:.6g}: {self.scenario.explain(mistake)}"
            ) from None

    def _start(self, index: int, reading: Reading) -> Policy:
        log = self.logs[index]
        try:
            policy = start_policy(self.scenario.blocks[index], self._designer, reading, log)
        except DiffgameError as error:
            if not log.prefix:
                raise
            raise SolveError(f"{log.prefix}{error}") from None
        if index in self.memories:
            self.memories[index].start(policy.solved)
        return policy
