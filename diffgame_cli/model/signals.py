"""Signals with a memory: integrators and first-order filters."""

import math
from dataclasses import dataclass
from typing import Any, Literal

from diffgame_cli.expressions import Expression
from diffgame_cli.expressions.graph import Derived, Key, Node
from diffgame_cli.expressions.tree import Values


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
