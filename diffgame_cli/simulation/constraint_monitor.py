"""How far a run breaks its rules, on the true plant and at the samples; and what that costs."""

import numpy as np

from diffgame_cli.expressions.functions import ARRAYS
from diffgame_cli.linalg import Array
from diffgame_cli.model.constraints import Constraints
from diffgame_cli.simulation.rows import Rows
from diffgame_cli.simulation.scenario import Scenario
from diffgame_cli.simulation.written_costs import named_values

_ROUNDING = 1e-7  # of a rule's scale: a plan's certificate allows less than this


class ConstraintMonitor:
    def __init__(self, scenario: Scenario, constraints: Constraints) -> None:
        self._scenario = scenario
        self._constraints = constraints
        self._last_input = constraints.first_input
        self._penalties = np.where(np.isfinite(constraints.penalties), constraints.penalties, 0.0)
        self._worst = np.zeros(len(constraints.bounds))

    @property
    def worst(self) -> Array:
        """Each rule's largest violation so far, in its own units."""
        constraints = self._constraints
        return constraints.largest_by_rule(
            np.where(self._worst > _ROUNDING * constraints.scales, self._worst, 0.0)
        )

    def on_arrival(self, now: Rows) -> float:
        """The penalty of the rules on states alone, at a sample after the first."""
        return self._penalty(now, self._constraints.on_states)

    def on_leaving(self, now: Rows) -> float:
        """The penalty of the other rules, for the input that is held from this sample on."""
        penalty = self._penalty(now, ~self._constraints.on_states)
        self._last_input = now.inputs[0]
        return penalty

    def _penalty(self, now: Rows, sides: Array) -> float:
        constraints = self._constraints
        excess = constraints.rows @ np.concatenate((now.states[0], now.inputs[0], self._last_input))
        if self._scenario.is_nonlinear_game:
            values = named_values(self._scenario, now)
            curved = constraints.excess(now.states.T, now.inputs.T, values, ARRAYS)
            excess = np.concatenate(curved) + constraints.bounds
        excess = np.where(sides, excess - constraints.bounds, 0.0).clip(0.0)
        self._worst = np.maximum(self._worst, excess)
        return float(self._penalties @ np.square(excess))
