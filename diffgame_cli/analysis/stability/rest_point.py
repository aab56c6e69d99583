"""The whole loop, linearised where it rests at its target. Importing this module loads CasADi.

The loop has every game, observer, integrator, filter and hold of the run. Its limits and noise are left out,
and so are disturbances that depend on the time alone. The time is that of the spec's last event. A game with
`update` has the gains that it would get there, and the way in which its command follows its scheduling
signals is a held channel too.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from diffgame_cli.controllers import Designer, Law, SolvedDesign
from diffgame_cli.controllers.policy import Policy
from diffgame_cli.errors import Mistake, SolveError
from diffgame_cli.expressions.graph import Key
from diffgame_cli.linalg import Array
from diffgame_cli.model.derivatives import Derivatives
from diffgame_cli.model.diagram import Diagram, Reading
from diffgame_cli.simulation import Scenario
from diffgame_cli.simulation.linear_loop import DiagramJacobians, Interconnection, LinearLoop
from diffgame_cli.simulation.rows import side_by_side

_NEWTON_STEPS = 20
_AT_REST = 1e-9  # a step of Newton's method this small, beside the size of the run
_SINGULAR = 1e-11  # of the largest singular value: along weaker directions, rest points form a family
_DIFFERENCE = 1e-5  # relative, for the slope of a command in a scheduling signal; a solve has no derivative
_NO_EFFECT = 1e-6  # a slope this small beside the gains is that difference's own error


class RestPoint:
    """`solved_designs` are those last in force, from which games with `update` are solved again."""

    def __init__(
        self, scenario: Scenario, designer: Designer, solved_designs: Sequence[SolvedDesign]
    ) -> None:
        self._scenario = scenario
        self._designer = designer
        self.solved_designs = list(solved_designs)
        self._time = scenario.timeline.last_event
        graph = scenario.diagram.graph
        feedback = {
            name: expression
            for name, expression in scenario.plant.disturbances.items()
            if graph.sources([("disturbance", name)]) - {"t"}
        }
        plant = replace(scenario.plant, limits={}, disturbances=feedback)
        self._diagram = diagram = Diagram(plant, scenario.diagram.ports)
        self._commands = [plant.key_of(name) for name in diagram.driven]
        outputs: list[Key] = list(diagram.rates)
        self._sizes = [len(outputs)]  # of the rates, and then of each game's three kinds of port
        for index, ports in enumerate(diagram.ports):
            outputs += [*ports.measured, ("target", index), *ports.scheduling]
            self._sizes += [len(ports.measured), len(ports.measured), len(ports.scheduling)]
        variables = [*diagram.states, *self._commands]
        self._derivatives = Derivatives(diagram.graph, outputs, variables, ["t"], plant.has_large_matrices)
        self._interconnection = Interconnection(diagram, len(diagram.states), scenario.blocks)

    def loop(self, guess: Array) -> LinearLoop:
        """Return the loop at the rest point that Newton's method finds from a guess, or else at the guess.

        The guess is of the diagram's state. Raises DiffgameError or Mistake if there is no linearisation.
        """
        guess = self._interconnection.at_rest(guess, np.zeros(len(self._commands)))
        z = guess.copy()
        solved_designs = list(self.solved_designs)
        for _ in range(_NEWTON_STEPS):
            loop, kept = self._linearised(z, with_scheduling=False)
            slopes = loop.closed[:, : len(loop.A)] - np.diag(loop.is_stepped)
            step = np.linalg.lstsq(slopes, loop.E[:, -1], rcond=_SINGULAR)[0]
            if np.abs(step).max(initial=0.0) <= _AT_REST * self._scenario.scale:
                return self._linearised(z, with_scheduling=True)[0]
            z[kept] -= step
            try:
                self._evaluate(z)
            except (SolveError, Mistake):
                break
        self.solved_designs = solved_designs
        return self._linearised(guess, with_scheduling=True)[0]

    def _evaluate(self, z: Array) -> tuple[Array, dict[int, tuple[Reading, Law]]]:
        """Return the games' commands with nothing held, and each game's augmented reading and law."""
        found = {}

        def control(index: int, reading: Reading) -> Any:
            state = self._interconnection.augmented_state(index, z, np.array(reading.measured))
            target = self._scenario.blocks[index].design.game.padded(np.array(reading.target))
            reading = Reading(state.tolist(), target.tolist(), reading.scheduling)
            self.solved_designs[index], law = self._law(index, reading)
            found[index] = reading, law
            return _command(law, reading).tolist()

        diagram = self._diagram
        values = diagram.evaluate(diagram.whole, self._time, z[: len(diagram.states)].tolist(), control)
        return np.array([values[name] for name in self._commands]), found

    def _law(self, index: int, reading: Reading) -> tuple[SolvedDesign, Law]:
        block = self._scenario.blocks[index]
        solved = self.solved_designs[index]
        if block.updating:
            design = block.updating.design(reading.scheduling)
            is_same = design.same_as(solved.design)
            solved = replace(solved, design=design) if is_same else self._designer(design, solved)
        return solved, Policy(solved, block.tracking, np.array(reading.target), receding=True).law_at(0.0)

    def _linearised(self, z: Array, with_scheduling: bool) -> tuple[LinearLoop, Array]:
        """Return the loop, and which of the states it has."""
        scenario = self._scenario
        n = len(self._diagram.states)
        commands, found = self._evaluate(z)
        values, slopes = self._derivatives.finite_at(np.concatenate((z[:n], commands)), [self._time])
        rates, *ports = np.split(np.column_stack((slopes, values)), np.cumsum(self._sizes[:-1]))
        rates[:, -1] -= z[:n] if scenario.plant.dt else 0.0
        jacobians = DiagramJacobians(rates, ports[0::3], ports[1::3], commands)
        laws = [found[index][1] for index in range(len(found))]
        loop = self._interconnection.linearised(z, jacobians, laws)
        scheduled = {}
        for index, own in enumerate(side_by_side([law.inputs for law in laws])):
            if with_scheduling and scenario.blocks[index].updating:
                through_updates = self._scheduling_slopes(index, found[index][0], ports[3 * index + 2])
                if (
                    np.abs(through_updates).max()
                    > _NO_EFFECT * np.abs(np.hstack((loop.C, loop.D))[own]).max()
                ):
                    scheduled[index] = through_updates
        if scheduled:
            loop = self._interconnection.linearised(z, jacobians, laws, scheduled)
        # A filter that only watches is no part of the loop; nor is a state that no game of a cascade sees.
        return loop.without_unobservable(
            np.arange(len(z)) >= len(scenario.states) * scenario.is_state_feedback
        )

    def _scheduling_slopes(self, index: int, reading: Reading, signals: Array) -> Array:
        """Return how a game's commands change with the states and the commands through its updates."""
        slopes = np.zeros((len(self._diagram.ports[index].drives), signals.shape[1]))
        for signal in np.flatnonzero(signals[:, :-1].any(axis=1)).tolist():
            step = _DIFFERENCE * max(abs(reading.scheduling[signal]), self._scenario.scale)
            commands = []
            for change in (step, -step):
                moved = list(reading.scheduling)
                moved[signal] += change
                commands.append(_command(self._law(index, replace(reading, scheduling=moved))[1], reading))
            slopes[:, :-1] += np.outer((commands[0] - commands[1]) / (2 * step), signals[signal, :-1])
        return slopes


def _command(law: Law, reading: Reading) -> Array:
    return np.asarray(law.rows(0.0, np.array(reading.error), np.array(reading.target))[: law.inputs])
