"""The block diagram: a plant, and the places where controllers are connected to it."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from diffgame_cli.errors import Path
from diffgame_cli.expressions import ArrayExpression, Expression
from diffgame_cli.expressions.functions import FLOATS, Algebra
from diffgame_cli.expressions.graph import Derived, Graph, Key, Node, Program
from diffgame_cli.expressions.tree import Values
from diffgame_cli.linalg import Array
from diffgame_cli.model.plant import Plant, entry

_FILTER_PASSES = 20  # enough for that many filters in a row to start at rest
_CONTROL = ("all", "controllers")


@dataclass(frozen=True)
class Ports:
    """The connections of one controller."""

    measured: tuple[str, ...]  # states of the plant, or signals
    drives: tuple[str, ...]  # inputs of the plant, or else new signals
    target: ArrayExpression  # for what it measures
    scheduling: tuple[Key, ...] = ()  # the changing values on which its design depends
    origin: Path = ()
    formulas: tuple[Expression, ...] = ()  # the entries of its design that use those values


@dataclass(frozen=True)
class Reading:
    """The values that reach a controller through its ports, as numbers or as symbols."""

    measured: Sequence[Any]
    target: Sequence[Any]
    scheduling: Sequence[Any] = ()

    @property
    def error(self) -> list[Any]:
        return [value - aim for value, aim in zip(self.measured, self.target, strict=True)]


# Gives the commands of the controller with that index.
Control = Callable[[int, Reading], Sequence[Any]]


@dataclass(frozen=True, eq=False)
class Diagram:
    """A plant with its controllers' ports. Its state is the plant's, followed by those of the filters."""

    plant: Plant
    ports: tuple[Ports, ...]

    @cached_property
    def states(self) -> list[Key]:
        return [*self.plant.states, *(("state", name) for name in self.plant.filters)]

    @cached_property
    def rates(self) -> list[Key]:
        """The rate of each of `states`; in discrete time, its next value."""
        of_filters = [("filter rate", name) for name in self.plant.filters]
        return [*(("rate", name) for name in self.plant.states), *of_filters]

    @cached_property
    def applied(self) -> list[Key]:
        return [("applied", name) for name in self.plant.inputs]

    @cached_property
    def commanded(self) -> list[Key]:
        return [("command", name) for name in self.plant.inputs]

    @cached_property
    def driven(self) -> list[str]:
        """The names that the controllers drive, one controller after another."""
        return [name for ports in self.ports for name in ports.drives]

    @cached_property
    def is_state_feedback(self) -> bool:
        """Whether one game measures just the plant's states, and drives just its inputs."""
        return [(one.measured, one.drives) for one in self.ports] == [(self.plant.states, self.plant.inputs)]

    @cached_property
    def controller_reads(self) -> set[Key]:
        """All that the commands depend on, back to the plant's states and the external signals."""
        return self.upstream([*self.commanded, *(("commands", index) for index in range(len(self.ports)))])

    def upstream(self, names: Iterable[Key]) -> set[Key]:
        """Return all that the names depend on, through filters too, but not behind an external signal."""
        found: set[Key] = set()
        while names:
            found |= self.graph.reach(names, self.plant.externals)
            names = [
                ("source", name)
                for name in self.plant.filters
                if ("state", name) in found and ("source", name) not in found
            ]
        return found

    def external_values(self, time: float, state: Sequence[float]) -> dict[Any, float]:
        """Return the external signals as their expressions give them, which play the outside world."""
        values = self.evaluate(self._outside_world, time, state, self.idle) if self.plant.externals else {}
        return {name: float(values[name]) for name in self.plant.externals}

    def first_values(self, x0: Array) -> dict[Key, Any]:
        """Return the sources and the external signals at t = 0."""
        state = self.start(x0).tolist()
        return self.given(0.0, state, self.idle) | self.external_values(0.0, state)

    @cached_property
    def _outside_world(self) -> Program:
        return self.program(self.plant.externals)

    @cached_property
    def uses_time(self) -> bool:
        if self.plant.linear() and not any(ports.target.names or ports.scheduling for ports in self.ports):
            return False  # and a state may then even be called t
        return any("t" in node.names for node in self.graph.nodes.values())

    @cached_property
    def signals(self) -> tuple[str, ...]:
        """The plant's own signals, and what the controllers drive other than its inputs."""
        names = [*self.plant.signals, *self.driven]
        return tuple(name for name in names if name not in self.plant.inputs)

    @cached_property
    def graph(self) -> Graph:
        """The plant's graph, with ("target", i), ("commands", i) and ("design", i) for controller i."""
        nodes = dict(self.plant.graph.nodes)
        for index, ports in enumerate(self.ports):
            nodes["target", index] = ports.target
            nodes["design", index] = _design_node(ports)
            nodes["commands", index] = _controller_node(index, ports)
            for position, name in enumerate(ports.drives):
                nodes[self.plant.key_of(name)] = entry(("commands", index), position)
        return Graph(nodes, self.plant.parameters)

    @cached_property
    def sources(self) -> set[Key]:
        return {"t", _CONTROL, *self.states}

    def program(self, *groups: Iterable[Key]) -> Program:
        return self.graph.program(name for group in groups for name in group)

    @cached_property
    def whole(self) -> Program:
        """The program that computes all that a run needs at every instant."""
        designs = {("design", index) for index in range(len(self.ports))}
        return self.program(name for name in self.graph.nodes if name not in designs)

    @cached_property
    def without_rates(self) -> Program:
        """The program for an instant from which the plant does not move on."""
        commands = [("commands", index) for index in range(len(self.ports))]
        return self.program(commands, self.applied, self.signals)

    def evaluate(
        self, program: Program, time: Any, state: Sequence[Any], control: Control, algebra: Algebra = FLOATS
    ) -> dict[Key, Any]:
        """Return a program's values, asking controllers in the order of the signal flow. Raises Mistake."""
        return program.run(self.given(time, state, control), algebra)

    def given(self, time: Any, state: Sequence[Any], control: Control) -> dict[Key, Any]:
        """Return the values of the sources."""
        return {"t": time, _CONTROL: control, **dict(zip(self.states, state, strict=True))}

    def applied_and_cut(self, index: int, values: Values) -> tuple[list[Any], list[Any]]:
        """Return a controller's commands as applied, and what the limits took off. A signal has no limit."""
        applied, cut = [], []
        for name in self.ports[index].drives:
            command = values[self.plant.key_of(name)]
            applied.append(values.get(("applied", name), command))
            cut.append(applied[-1] - command)
        return applied, cut

    def idle(self, index: int, reading: Reading) -> list[float]:
        """Return zeros: this is the Control under which nothing is commanded."""
        return [0.0] * len(self.ports[index].drives)

    def start(self, x0: Array, external: Mapping[Any, float] | None = None) -> Array:
        """Return the whole state at t = 0. Filters start at rest, while the games command nothing."""
        filters = self.plant.filters
        own = [signal.start(0.0) for signal in filters.values()]
        fed = [("source", name) for name, signal in filters.items() if signal.starts_from_source]
        for _ in range(min(len(fed), _FILTER_PASSES)):
            given = self.given(0.0, [*x0.tolist(), *own], self.idle) | dict(external or {})
            values = self.graph.program(fed, external or ()).run(given)
            own = [signal.start(values.get(("source", name), 0.0)) for name, signal in filters.items()]
        return np.concatenate((x0, own))


def _controller_node(index: int, ports: Ports) -> Node:
    def commands(values: Values, _: Algebra) -> Any:
        measured = [values[name] for name in ports.measured]
        scheduling = [values[name] for name in ports.scheduling]
        return values[_CONTROL](index, Reading(measured, values["target", index], scheduling))

    return Derived((_CONTROL, ("target", index), *ports.measured, *ports.scheduling), commands, ports.origin)


def _design_node(ports: Ports) -> Node:
    """Return a node that serves only to find a design's switches. Designs read the scheduling ports."""
    names = [name for formula in ports.formulas for name in formula.names]
    return Derived(
        names, lambda values, algebra: [formula.compute(values, algebra) for formula in ports.formulas]
    )
