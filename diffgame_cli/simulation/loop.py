"""The closed loop at an instant: the plant, and the controller that it is connected to."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from diffgame_cli.controllers import Designer, Law, SolvedDesign
from diffgame_cli.controllers.compensator import Compensator
from diffgame_cli.controllers.controller import Controller
from diffgame_cli.controllers.decision import Decision
from diffgame_cli.controllers.law import Output
from diffgame_cli.controllers.log import logs_for
from diffgame_cli.controllers.status import Status
from diffgame_cli.errors import Mistake
from diffgame_cli.expressions.graph import Key, Program
from diffgame_cli.linalg import Array
from diffgame_cli.linalg.instants import has_reached, next_sample
from diffgame_cli.model.diagram import Control, Reading
from diffgame_cli.simulation.effort import SaturationLoss
from diffgame_cli.simulation.noise import NoiseSource
from diffgame_cli.simulation.rows import Rows, side_by_side
from diffgame_cli.simulation.scenario import Scenario


class ClosedLoop:
    """Making one takes the controller's first step, and raises SolveError if a first design fails.

    Its state is the diagram's, followed by the memory of each continuous observer and integrator, which are
    integrated with the plant.
    """

    def __init__(self, scenario: Scenario, designer: Designer) -> None:
        self.scenario = scenario
        self.diagram = scenario.diagram
        self.controller = Controller(self.diagram, scenario.blocks, designer)
        self.sensors = self.controller.sensors.on(scenario.plant)
        self.logs = logs_for(scenario.blocks)
        self.error_columns = side_by_side([len(block.ports.measured) for block in scenario.blocks])
        self.virtual_columns = side_by_side([block.design.game.m for block in scenario.blocks])
        estimates = len(scenario.column_names.get("estimates", ()))
        added = [block.design.game.added_states for block in scenario.blocks]
        self.added_columns = side_by_side([estimates, *added])[1:]  # of the rows' memory
        self.noise = NoiseSource(scenario) if scenario.noise else None
        self.memory_columns: dict[int, slice] = {}  # of the state, by block
        self._horizon = scenario.horizon or math.inf
        self._saturation_loss = SaturationLoss(self.diagram)
        self._memory = self.controller.init()
        self._last_input = self.controller.first_input  # which sampled sensors show through D
        state = self.diagram.start(scenario.x0)
        for index, block in enumerate(scenario.blocks):
            if block.compensator and not block.compensator.dt:
                self.memory_columns[index] = slice(len(state), len(state) + block.compensator.size)
                state = np.append(state, block.compensator.start)
        self.update(0.0, state)
        self.first_designs = self.solved_designs

    @property
    def solved_designs(self) -> list[SolvedDesign]:
        """Those that are in force."""
        return [decision.tuning.policy.solved for decision in self.decisions]

    @property
    def due(self) -> float:
        """The next time at which the controller acts, a game pays at a sample, or noise is drawn."""
        dues = [decision.due for decision in self.decisions]
        dues += [next_sample(self.time, block.tick) for block in self.scenario.blocks if block.tick]
        return min(*dues, self.noise.due if self.noise else math.inf)

    def compensator(self, index: int) -> Compensator:
        """Return a block's observer and integrators, with their anti-windup."""
        compensator = self.decisions[index].tuning.compensator
        assert compensator is not None
        return compensator

    def update(self, time: float, state: Array) -> None:
        """Move to an instant, and take the controller's step there. This sets `now`, `laws` and `rates`."""
        if self.noise and has_reached(time, self.noise.due):
            self.noise.draw(time)
        self._step(time, state)
        errors: dict[int, list[float]] = {}

        def control(index: int, reading: Reading) -> Any:
            errors[index] = reading.error
            return outputs[index].commands[0].tolist()

        outputs = [decision.law.split(decision.rows[None]) for decision in self.decisions]
        # At the horizon no input is chosen, and the last one need not suit the state that it led to.
        has_ended = has_reached(time, self._horizon)
        values = self._evaluate(
            time, state, control, self.diagram.without_rates if has_ended else self.diagram.whole
        )

        def row(names: Sequence[Key]) -> Array:
            return np.array([[values[name] for name in names]])

        self.time = time
        self.state = state
        self.rates: Array = 0 * state if has_ended else row(self.diagram.rates)[0]  # or the next state
        if self.noise:
            self.rates[: len(self.noise.process)] += self.noise.process
        recorded = {
            "errors": np.array([[error for index in sorted(errors) for error in errors[index]]]),
            "inputs": row(self.diagram.applied),
            "commanded": row(self.diagram.commanded),
            "signals": row(self.diagram.signals),
        }
        augmented = [decision.augmented_state[None] for decision in self.decisions]
        self.now = self.rows(np.array([time]), state[None], recorded, outputs, augmented)

    def _step(self, time: float, state: Array) -> None:
        """Read the sensors and the outside world, and call the controller as any other program would."""
        diagram, wiring = self.diagram, self.controller.wiring
        n = len(diagram.plant.states)
        y, sensors = state[:n], self.sensors
        if not sensors.is_of_states:
            y = sensors.C @ y + sensors.D @ self._last_input
        own = dict(zip(diagram.states, state.tolist(), strict=False)) if wiring.has_signals else {}
        try:
            external = diagram.external_values(time, list(own.values())) if own else {}
        except Mistake as mistake:
            raise self.scenario.stopped(time, mistake) from None
        if self.scenario.observer:  # in a run, signals of the states read the true ones
            external |= {name: own[name] for name in diagram.plant.states if own}
        filters = {name: own["state", name] for name in wiring.filters}
        memories = {index: state[columns] for index, columns in self.memory_columns.items()}
        memory = self._memory.integrated(time, filters, memories)
        step = self.controller.step(memory, time, y + self.noise.sensors if self.noise else y, external)
        if step.status is Status.BAD_MEASUREMENT:
            raise self.scenario.stopped(time, step.failure)
        decisions = list(filter(None, step.memory.decisions))
        for log, decision in zip(self.logs, decisions, strict=True):
            log.record(time, decision)
        self._memory, self._last_input = step.memory, step.inputs
        self.decisions: list[Decision] = decisions
        self.laws: list[Law] = [  # until the next instant
            decision.law.holding(decision.rows) if block.hold else decision.law
            for block, decision in zip(self.scenario.blocks, decisions, strict=True)
        ]

    def between_instants(self, time: Array, states: Array, recorded: Mapping[str, Array]) -> Rows:
        """Return the rows for some states of the loop, from the diagram's signals there."""
        outputs, augmented = [], []
        for index, own in enumerate(self.error_columns):
            errors, targets = recorded["errors"][:, own], recorded["targets"][:, own]
            augmented.append(self._augmented_states(index, states, errors + targets))
            if self.scenario.blocks[index].compensator:
                targets = self.scenario.blocks[index].design.game.padded(targets.T).T
                errors = augmented[-1] - targets
            outputs.append(self.laws[index].output(time, errors, targets))
        return self.rows(time, states, recorded, outputs, augmented)

    def _augmented_states(self, index: int, states: Array, measured: Array) -> Array:
        """Return what a game's gain sees, for rows of the loop's state and of what the game measures."""
        if self.scenario.blocks[index].hold:
            return self.decisions[index].augmented_state[None].repeat(len(states), axis=0)
        if index not in self.memory_columns:
            return measured
        compensator = self.compensator(index)  # whose output has no part from the sensors' D or noise
        y = compensator.sensors.C @ measured.T
        return np.asarray(compensator.augmented_state(states[:, self.memory_columns[index]].T, y).T)

    def rows(
        self,
        time: Array,
        states: Array,
        recorded: Mapping[str, Array],
        outputs: Sequence[Output],
        augmented: Sequence[Array],
    ) -> Rows:
        """Return the rows from the diagram's signals, and from each game's output and augmented state."""
        commands, feedback, feedforward = outputs[0]
        if len(outputs) > 1:
            commands, feedback, feedforward = (
                np.concatenate(one, axis=1) for one in zip(*outputs, strict=True)
            )
        effort = feedback
        if self.scenario.plant.limits and (cut := recorded["inputs"] - recorded["commanded"]).any():
            games = [solved.design.game for solved in self.solved_designs]
            own_states = states[:, : len(self.diagram.states)]
            effort = feedback + self._saturation_loss.of_efforts(time, own_states, commands, cut, games)
        shown = [own[:, block.shown] for block, own in zip(self.scenario.blocks, augmented, strict=True)]
        memory = shown[0] if len(shown) == 1 else np.concatenate(shown, axis=1)
        plant_states = states[:, : len(self.scenario.states)]
        inputs, signals, errors = recorded["inputs"], recorded["signals"], recorded["errors"]
        return Rows(time, plant_states, inputs, signals, errors, feedback + feedforward, effort, memory)

    def check(self, time: float, state: Array) -> None:
        """Raise SolveError, with its place in the spec, if an expression has no value at that state."""

        def control(index: int, reading: Reading) -> Any:
            augmented = self._augmented_states(index, state[None], np.array([reading.measured]))[0]
            target = self.scenario.blocks[index].design.game.padded(np.array(reading.target))
            law = self.laws[index]
            return law.rows(time, augmented - target, target)[: law.inputs].tolist()

        self._evaluate(time, state, control, self.diagram.whole)

    def _evaluate(self, time: float, state: Array, control: Control, program: Program) -> dict[Key, Any]:
        diagram = self.diagram
        try:
            return diagram.evaluate(program, time, state[: len(diagram.states)].tolist(), control)
        except Mistake as mistake:
            raise self.scenario.stopped(time, mistake) from None
