"""The plant that is simulated: its dynamics, signals, limits, disturbances and outputs.

Between a command and the dynamics, each input passes two steps:

    applied = clip(command, low, high)        input = applied + disturbance
"""

import math
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Literal

import numpy as np

from diffgame_cli.expressions import ArrayExpression, Expression
from diffgame_cli.expressions.functions import Algebra
from diffgame_cli.expressions.graph import Derived, Graph, Key, Node
from diffgame_cli.expressions.tree import Values
from diffgame_cli.linalg import Array

NO_LIMITS = (-math.inf, math.inf)
_SCALAR_STATES = 30


@dataclass(frozen=True)
class Filter:
    """A signal y with one state s, fed by the expression e. The cutoff w is in rad/s.

    integrate    s' = e            y = s
    lowpass      s' = w (e - s)    y = s
    derivative   s' = w (e - s)    y = s'
    """

    kind: Literal["integrate", "lowpass", "derivative"]
    source: Expression
    cutoff: float = 1.0
    initial: float | None = None  # y at t = 0; by default an integrator starts at 0, and a filter at rest

    @property
    def starts_from_source(self) -> bool:
        return self.kind == "derivative" or (self.kind == "lowpass" and self.initial is None)

    def start(self, source: float) -> float:
        """Return the state at t = 0, given e then."""
        if self.kind == "derivative":
            return source - (self.initial or 0.0) / self.cutoff
        return source if self.starts_from_source else self.initial or 0.0

    def after(self, state: Any, source: Any, span: float) -> Any:
        """Return the state after a span for which e is held."""
        if self.kind == "integrate":
            return state + span * source
        return state - math.expm1(-self.cutoff * span) * (source - state)

    def nodes(self, name: str, output: Key, dt: float | None) -> dict[Key, Node]:
        """Return its nodes of the plant's graph. With a `dt`, the rate is the next state."""
        state = ("state", name)
        source = ("source", name)
        origin = self.source.origin[:-1]

        def slope(values: Values, _: object) -> Any:
            if self.kind == "integrate":
                return values[source]
            return self.cutoff * (values[source] - values[state])

        def next_state(values: Values, _: object) -> Any:
            return self.after(values[state], values[source], dt or 0.0)

        shown = Derived((state,), lambda values, _: values[state], origin)
        return {
            source: self.source,
            output: Derived((source, state), slope, origin) if self.kind == "derivative" else shown,
            ("filter rate", name): Derived((source, state), slope if dt is None else next_state, origin),
        }


@dataclass(frozen=True)
class LinearDynamics:
    """The model E x' = A (x - origin) + B u. If discrete, x' is x[k+1] - origin. A and B may change."""

    A: ArrayExpression
    B: ArrayExpression
    origin: ArrayExpression | None = None  # zero, unless it is the error from a target that obeys the model
    inverse_mass: Array | None = None  # E^-1; None for the identity

    @property
    def names(self) -> tuple[str, ...]:
        return (*self.A.names, *self.B.names, *(self.origin.names if self.origin else ()))


@dataclass(frozen=True)
class LinearPlant:
    """A StateSpace in plain numbers, with the limits of its inputs."""

    A: Array  # (states, states)
    B: Array  # (states, inputs)
    origin: Array  # (states,)
    limited: bool


@dataclass(frozen=True, eq=False)
class Plant:
    """A plant. Its expressions may name the states, inputs, signals and parameters, and the time `t`."""

    states: tuple[str, ...]
    inputs: tuple[str, ...]
    dynamics: LinearDynamics | Mapping[str, Expression]  # or each state's rate or next value
    dt: float | None = None  # None in continuous time
    parameters: Mapping[str, float] = field(default_factory=dict)
    signals: Mapping[str, Expression | Filter] = field(default_factory=dict)  # an input's name commands it
    limits: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    disturbances: Mapping[str, Expression] = field(default_factory=dict)  # of inputs, or of states' rates
    outputs: tuple[str, ...] = ()
    C: Array | None = None  # the outputs are C x + D u
    D: Array | None = None  # None if it is zero
    externals: tuple[str, ...] = ()  # the signals that the controller is told, and does not compute

    def linear(self) -> LinearPlant | None:
        """Return the plant as constant matrices, if they and its limits are all there is to it."""
        model = self.dynamics
        if not isinstance(model, LinearDynamics) or model.names or self.signals or self.disturbances:
            return None
        origin = np.zeros(len(self.states)) if model.origin is None else model.origin.constants
        A, B = model.A.constants, model.B.constants
        if model.inverse_mass is not None:
            A, B = model.inverse_mass @ A, model.inverse_mass @ B
        return LinearPlant(A, B, origin, bool(self.limits))

    def output_rows(self, states: Array, inputs: Array) -> Array:
        """Return a row of outputs for each row of states and inputs."""
        if self.C is None:
            return states[:, :0]
        return states @ self.C.T if self.D is None else states @ self.C.T + inputs @ self.D.T

    def named_outputs(self, state: Iterable[Any], inputs: Iterable[Any], algebra: Algebra) -> dict[Key, Any]:
        if self.C is None:
            return {}
        D = np.zeros((len(self.C), len(self.inputs))) if self.D is None else self.D
        outputs = algebra["matrix times"](np.hstack((self.C, D)), [*state, *inputs])
        return dict(zip(self.outputs, outputs, strict=True))

    def uses_inputs(self, names: Collection[str]) -> bool:
        """Return whether any of these states, inputs, outputs and signals depends directly on an input."""
        fed = [
            name
            for name, row in zip(self.outputs, () if self.D is None else self.D, strict=False)
            if row.any()
        ]
        return not self.graph.reach(names, self.inputs).isdisjoint([*self.inputs, *fed])

    @property
    def has_large_matrices(self) -> bool:
        """Whether symbols should keep its matrices whole, though they are slower for scalar work then."""
        return isinstance(self.dynamics, LinearDynamics) and len(self.states) > _SCALAR_STATES

    @cached_property
    def filters(self) -> dict[str, Filter]:
        return {name: signal for name, signal in self.signals.items() if isinstance(signal, Filter)}

    @cached_property
    def bounds(self) -> Array:
        """The low and the high limit of each input, as two rows."""
        return np.array([self.limits.get(name, NO_LIMITS) for name in self.inputs]).T

    @cached_property
    def frozen(self) -> list[Key]:
        """The names that the dynamics use besides states and inputs: time, filters and external signals."""
        used = self.graph.leaves([("model", name) for name in self.states], {*self.inputs, *self.externals})
        candidates: list[Key] = ["t", *(("state", name) for name in self.filters), *self.externals]
        return [name for name in candidates if name in used]

    def key_of(self, name: str) -> Key:
        """Return what a signal or a game's input of this name defines: an input's command, or else itself."""
        return ("command", name) if name in self.inputs else name

    @cached_property
    def graph(self) -> Graph:
        """The signal-flow graph, whose sources are `t`, the states, the filters' states and the commands.

        ("model", state) is a rate as the dynamics give it, and ("rate", state) adds its disturbance.
        """
        nodes: dict[Key, Node] = {}
        for name, signal in self.signals.items():
            if isinstance(signal, Filter):
                nodes |= signal.nodes(name, self.key_of(name), self.dt)
            else:
                nodes[self.key_of(name)] = signal
        nodes |= {("disturbance", name): expression for name, expression in self.disturbances.items()}
        for name in self.inputs:
            nodes["applied", name] = _limited(("command", name), *self.limits.get(name, NO_LIMITS))
            nodes[name] = self._disturbed(("applied", name), name)
        for name in self.states:
            nodes["rate", name] = self._disturbed(("model", name), name)
        if isinstance(self.dynamics, LinearDynamics):
            nodes |= self._state_space_nodes(self.dynamics)
        else:
            nodes |= {("model", name): self.dynamics[name] for name in self.states}
        return Graph(nodes, self.parameters)

    def _disturbed(self, calm: Key, name: str) -> Node:
        if name not in self.disturbances:
            return Derived((calm,), lambda values, _: values[calm])
        disturbance = ("disturbance", name)
        return Derived((calm, disturbance), lambda values, _: values[calm] + values[disturbance])

    def _state_space_nodes(self, model: LinearDynamics) -> dict[Key, Node]:
        def rates(values: Values, algebra: Algebra) -> list[Any]:
            state = [values[name] for name in self.states]
            origin = model.origin.compute(values, algebra) if model.origin else None
            if origin is not None:
                state = [x - zero for x, zero in zip(state, origin, strict=True)]
            parts = [
                model.A.times(state, values, algebra),
                model.B.times([values[name] for name in self.inputs], values, algebra),
            ]
            if model.inverse_mass is not None:
                parts = [algebra["matrix times"](model.inverse_mass, part) for part in parts]
            if origin is not None and self.dt is not None:
                parts.append(origin)
            return [sum(terms) for terms in zip(*parts, strict=True)]

        whole = ("all", "rates")
        nodes: dict[Key, Node] = {("model", name): entry(whole, k) for k, name in enumerate(self.states)}
        nodes[whole] = Derived((*self.states, *self.inputs, *model.names), rates, ("system",))
        return nodes


def entry(vector: Key, index: int) -> Node:
    """Return the node for one entry of a node whose value is a vector."""
    return Derived((vector,), lambda values, _: values[vector][index])


def _limited(command: Key, low: float, high: float) -> Node:
    def clip(values: Values, algebra: Algebra) -> Any:
        value = values[command]
        if low > -math.inf:
            value = algebra["max"](value, algebra["number"](low))
        if high < math.inf:
            value = algebra["min"](value, algebra["number"](high))
        return value

    return Derived((command,), clip)
