"""The whole loop, linearised where it rests at its target. Importing this module loads CasADi.

The loop has every game, observer, integrator, filter and hold of the run. Its limits and noise are left out,
and so are disturbances that depend on the time alone. The time is that of the spec's last event. A game with
`update` has the gains that it would get there, and the way in which its command follows its scheduling
signals is a held channel too.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from diffgame_cli.analysis.stability.hybrid import HybridLoop
from diffgame_cli.controllers import Designer, Law, SolvedDesign
from diffgame_cli.controllers.state_feedback import StateFeedback
from diffgame_cli.errors import Mistake, SolveError
from diffgame_cli.expressions.graph import Key
from diffgame_cli.linalg import Array
from diffgame_cli.model.derivatives import Derivatives
from diffgame_cli.model.diagram import Diagram, Reading
from diffgame_cli.simulation import Scenario

_NEWTON_STEPS = 20
_AT_REST = 1e-9  # a step of Newton's method this small, beside the size of the run
_SINGULAR = 1e-11  # of the largest singular value: along weaker directions, rest points form a family
_DIFFERENCE = 1e-5  # relative, for the slope of a command in a scheduling signal; a solve has no derivative
_NO_EFFECT = 1e-6  # a slope this small beside the gains is that difference's own error


class _Acting(NamedTuple):
    reading: Reading  # as its policy takes it
    law: Law
    given: Array  # what its memory takes, if it has one: see Connection


class RestPoint:
    """`solved_designs` are those last in force, from which games with `update` are solved again."""

    def __init__(
        self, scenario: Scenario, designer: Designer, solved_designs: Sequence[SolvedDesign]
    ) -> None:
        self._scenario = scenario
        self._designer = designer
        self._solved_designs = list(solved_designs)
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
        for index, ports in enumerate(diagram.ports):
            outputs += [*ports.measured, ("target", index), *ports.scheduling]
        variables = [*diagram.states, *self._commands]
        self._derivatives = Derivatives(diagram.graph, outputs, variables, ["t"], plant.has_large_matrices)
        self._connections = scenario.connections
        # Where each game's memory is in the loop's state. The sampled ones come last, as HybridLoop has them.
        self._places: dict[int, slice] = {}
        size = len(diagram.states)
        having = [(index, one) for index, one in enumerate(self._connections) if one]
        for index, connection in sorted(having, key=lambda pair: pair[1].dt is not None):
            self._places[index] = slice(size, size + connection.size)
            size += connection.size
        self._size = size

    def loop(self, guess: Array) -> HybridLoop:
        """At the rest point that Newton's method finds from a guess of the diagram's state, or else there.

        Raises DiffgameError or Mistake if the loop cannot be linearised there.
        """
        guess = self._with_memories(guess)
        state = guess.copy()
        solved_designs = list(self._solved_designs)
        for _ in range(_NEWTON_STEPS):
            loop, kept, rates = self._linearised(state, with_scheduling=False)
            slopes = loop.unheld - np.diag(loop.is_stepped)
            step = np.linalg.lstsq(slopes, rates[kept] - loop.is_stepped * state[kept], rcond=_SINGULAR)[0]
            if np.abs(step).max(initial=0.0) <= _AT_REST * self._scenario.scale:
                return self._linearised(state, with_scheduling=True)[0]
            state[kept] -= step
            try:
                self._evaluate(state)
            except (SolveError, Mistake):
                break
        self._solved_designs = solved_designs
        return self._linearised(guess, with_scheduling=True)[0]

    def _with_memories(self, guess: Array) -> Array:
        """An estimate starts at the guess itself, and the integrals at zero."""
        state = np.append(guess, np.zeros(self._size - len(guess)))
        if self._scenario.is_state_feedback and (connection := self._connections[0]):
            n = len(self._scenario.states)
            state[self._places[0]] = connection.at_rest[:, :n] @ guess[:n]
        return state

    def _evaluate(self, state: Array) -> tuple[Array, dict[int, _Acting]]:
        """The games' commands with nothing held, and what each game reads and does."""
        found = {}

        def control(index: int, reading: Reading) -> Any:
            given = np.zeros(0)
            if connection := self._connections[index]:
                given = np.concatenate((reading.measured, state[self._places[index]], reading.target, (1.0,)))
                known = connection.view[:, : len(given)] @ given
                reading = replace(self._scenario.blocks[index].padded(reading), measured=known.tolist())
            self._solved_designs[index], law = self._law(index, reading)
            found[index] = _Acting(reading, law, given)
            return _command(law, reading).tolist()

        diagram = self._diagram
        values = diagram.evaluate(diagram.whole, self._time, state[: len(diagram.states)].tolist(), control)
        return np.array([values[name] for name in self._commands]), found

    def _law(self, index: int, reading: Reading) -> tuple[SolvedDesign, Law]:
        block = self._scenario.blocks[index]
        solved = self._solved_designs[index]
        if block.updating:
            design = block.updating.design(reading.scheduling)
            is_same = design.same_as(solved.design)
            solved = replace(solved, design=design) if is_same else self._designer(design, solved)
        return solved, StateFeedback(solved, block.tracking, reading, receding=True).law

    def _linearised(self, state: Array, with_scheduling: bool) -> tuple[HybridLoop, Array, Array]:
        """The loop, which of the states it has, and the rates of all of them."""
        scenario = self._scenario
        n = len(self._diagram.states)
        size = self._size
        commands, found = self._evaluate(state)
        values, slopes = self._derivatives.finite_at(np.concatenate((state[:n], commands)), [self._time])
        slopes = np.insert(slopes, [n] * (size - n), 0.0, axis=1)  # now on [diagram; memories; commands]
        picks = np.eye(slopes.shape[1])
        motion = np.vstack((slopes[:n], np.zeros((size - n, len(picks)))))
        rates = np.append(values[:n], np.zeros(size - n))
        rows: list[Array] = []
        periods: list[float | None] = []
        scheduled: list[tuple[int, Array, float | None]] = []  # each with the first command that it adds to
        from_commands = np.zeros((size, len(commands)))  # the memories' own copies, which no margin breaks
        stored: list[int] = []
        first = n
        for index, block in enumerate(scenario.blocks):
            reading, law, given = found[index]
            ports = block.ports
            ends = first + np.cumsum([len(ports.measured), len(ports.measured), len(ports.scheduling)])
            _, measured, target, scheduling, _ = np.split(slopes, [first, *ends])
            first = int(ends[-1])
            own = slice(len(periods), len(periods) + law.inputs)
            if connection := self._connections[index]:
                place = self._places[index]
                given_slopes = np.vstack((measured, picks[place], target))
                motion[place] = connection.motion[:, : len(given_slopes)] @ given_slopes
                motion[place] += connection.from_plant @ picks[size:][own]
                from_commands[place, own] = connection.from_command
                rates[place] = connection.motion[:, : len(given)] @ given
                rates[place] += connection.from_input @ commands[own]
                stored += [own.start] * connection.size * (connection.dt is not None)
                measured = connection.view[:, : len(given_slopes)] @ given_slopes
                target = np.pad(target, ((0, len(measured) - len(target)), (0, 0)))
            gains = law.coefficients[0, : law.inputs, 1:]
            rows.append(gains @ np.vstack((measured - target, target))[: gains.shape[1]])
            if with_scheduling and block.updating:
                extra = self._scheduling_slopes(index, reading, scheduling)
                if np.abs(extra).max() > _NO_EFFECT * np.abs(rows[-1]).max():
                    scheduled.append((own.start, extra, block.period))
            periods += [block.hold] * law.inputs
        added = ((0, 0), (0, sum(len(extra) for _, extra, _ in scheduled)))
        C_and_D = np.pad(np.vstack([*rows, *(extra for _, extra, _ in scheduled)]), added)
        for command, extra, period in scheduled:
            C_and_D[command + np.arange(len(extra)), size + len(periods) + np.arange(len(extra))] = 1.0
            periods += [period] * len(extra)
        A_and_B = np.pad(motion, added) + from_commands @ C_and_D[: len(commands)]
        loop = HybridLoop(
            A=A_and_B[:, :size],
            B=A_and_B[:, size:],
            C=C_and_D[:, :size],
            D=C_and_D[:, size:],
            periods=tuple(periods),
            dt=scenario.plant.dt,
            marginal=any(solved.solution.marginal for solved in self._solved_designs),
            stored=tuple(stored),
        )
        # A filter that only watches is no part of the loop; nor is a state that no game of a cascade sees.
        may_go = np.arange(size) >= len(scenario.states) * scenario.is_state_feedback
        return *loop.without_unseen(may_go), rates

    def _scheduling_slopes(self, index: int, reading: Reading, signal_slopes: Array) -> Array:
        """How a game's commands change with the state and the commands, through its being solved again."""
        slopes = np.zeros((len(self._diagram.ports[index].drives), signal_slopes.shape[1]))
        for signal in np.flatnonzero(signal_slopes.any(axis=1)).tolist():
            step = _DIFFERENCE * max(abs(reading.scheduling[signal]), self._scenario.scale)
            commands = []
            for change in (step, -step):
                moved = list(reading.scheduling)
                moved[signal] += change
                commands.append(_command(self._law(index, replace(reading, scheduling=moved))[1], reading))
            slopes += np.outer((commands[0] - commands[1]) / (2 * step), signal_slopes[signal])
        return slopes


def _command(law: Law, reading: Reading) -> Array:
    return law.output(0.0, np.array(reading.error), np.array(reading.target)).commands
