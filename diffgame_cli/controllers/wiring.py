"""The signals that a controller computes itself, in the order of the signal flow.

They are those of the diagram that lie between the plant's states and its commands. An external signal is
given to the controller, so whatever lies behind it belongs to the outside world.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from diffgame_cli.expressions.graph import Key, Node, Program
from diffgame_cli.expressions.tree import Values
from diffgame_cli.linalg import Array
from diffgame_cli.model.diagram import Diagram
from diffgame_cli.wording import quoted

_COARSE = 0.1  # a cutoff times the period, at which a held input overstates a derivative by 5%


class Wiring:
    def __init__(self, diagram: Diagram) -> None:
        plant = diagram.plant
        self.diagram = diagram
        self.is_direct = diagram.is_state_feedback  # whether one game reads the sensors and sets the inputs
        self.stages: list[tuple[int, Program]] = []  # each block, after what has to be computed before it
        self.has_signals = not self.is_direct or any(
            one.target.names or one.scheduling for one in diagram.ports
        )
        self.filters = {
            name: one for name, one in plant.filters.items() if ("state", name) in diagram.controller_reads
        }
        if not self.has_signals:  # and a large plant's graph is never built
            self.stages = [(0, Program((), {}))]
            return
        wanted: list[Key] = [
            *diagram.applied,
            *map(plant.key_of, diagram.driven),
            *(("source", name) for name in self.filters),
        ]
        program = diagram.graph.program(wanted, plant.externals)
        steps: list[tuple[Key, Node]] = []
        for name, node in program.steps:
            if isinstance(name, tuple) and name[0] == "commands":
                self.stages.append((int(name[1]), Program(tuple(steps), program.constants)))
                steps = []
            else:
                steps.append((name, node))
        self.last_stage = Program(tuple(steps), program.constants)

    def start(
        self,
        time: float,
        state: Array,
        external: Mapping[Any, float],
        filters: Mapping[str, tuple[float, float | None]] | None,
        span: float,
    ) -> dict[Key, Any]:
        """Return the values from which all signals follow. Filters move on by a span, or start at rest."""
        states = self.diagram.plant.states
        values: dict[Key, Any] = {"t": time, **dict(zip(states, state.tolist(), strict=False)), **external}
        if filters is None and self.filters:
            at_rest = self.diagram.start(state[: len(states)], external).tolist()
            values |= list(zip(self.diagram.states, at_rest, strict=True))[len(states) :]
        for name, (own, source) in (filters or {}).items():
            values["state", name] = own if source is None else self.filters[name].after(own, source, span)
        return values

    def filters_in(self, values: Values) -> dict[str, tuple[float, float]]:
        """Return the state and the input of each filter."""
        return {name: (values["state", name], values["source", name]) for name in self.filters}

    def coarse_filters(self, dt: float | None) -> list[str]:
        """Return a warning for each continuous filter that is too fast for readings `dt` seconds apart."""
        plant = self.diagram.plant
        if dt is None or plant.dt:
            return []
        return [
            f"the filter {quoted(name)} gets its input only every {dt:g} s, while in `simulate` it is "
            f"continuous, so the two differ. Lower its cutoff to {_COARSE / dt:.3g} rad/s, shorten the "
            "period, or compute it in your program and list it under external"
            for name, one in self.filters.items()
            if one.kind != "integrate"
            and one.cutoff > _COARSE / dt
            and self.diagram.upstream([("source", name)]) & {"t", *plant.states}
        ]

    def target(self, index: int, values: Values) -> Array:
        written = self.diagram.ports[index].target
        return np.array(values["target", index]) if written.names else written.constants

    def applied(self, index: int, values: Values) -> Array:
        """Return what became of a block's commands. Those that are signals have no limits."""
        return np.array(self.diagram.applied_and_cut(index, values)[0])

    def manual(self, index: int, inputs: Array) -> Array | None:
        """Return a block's part of the plant's inputs, or None unless it drives such inputs only."""
        names, drives = self.diagram.plant.inputs, self.diagram.ports[index].drives
        return inputs[[names.index(name) for name in drives]] if set(drives) <= set(names) else None
