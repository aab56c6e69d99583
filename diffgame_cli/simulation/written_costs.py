"""A nonlinear game's expressions, evaluated on the rows of a run."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from diffgame_cli.errors import Mistake, SolveError
from diffgame_cli.expressions import Expression
from diffgame_cli.expressions.functions import ARRAYS
from diffgame_cli.linalg import Array
from diffgame_cli.simulation.rows import Rows
from diffgame_cli.simulation.scenario import Scenario


def named_values(scenario: Scenario, rows: Rows) -> dict[Any, Any]:
    """Return every name that a cost or constraint may use, with its column. Inputs are as applied."""
    plant = scenario.plant
    values: dict[Any, Any] = {**plant.named_outputs(rows.states.T, rows.inputs.T, ARRAYS), **plant.parameters}
    groups = [
        (plant.states, rows.states),
        (plant.inputs, rows.inputs),
        (scenario.diagram.signals, rows.signals),
    ]
    if nonlinear := scenario.nonlinear:
        formulas = nonlinear.formulas
        cut = rows.inputs - rows.virtual @ formulas.game.to_physical.T
        groups.append((formulas.virtual_names, rows.virtual + cut @ formulas.to_virtual.T))
    for names, columns in groups:
        values |= dict(zip(names, columns.T, strict=True))
    return values | {"t": rows.time}


def written_costs(scenario: Scenario, rows: Rows, costs: Sequence[Iterable[Expression]]) -> Array:
    """Return the costs as (objectives, rows). Raises SolveError for a cost that has no value."""
    values = named_values(scenario, rows)
    paid = np.zeros((len(costs), len(rows.time)))
    for own, expressions in zip(paid, costs, strict=True):
        for expression in expressions:
            own += expression.compute(values, ARRAYS)
            if not np.isfinite(own).all():
                time = rows.time[np.isfinite(own).argmin()]
                hint = "The run has moved away from the plan, to states where the cost is not defined."
                mistake = Mistake("the cost has no finite value", hint, expression.origin)
                raise SolveError(f"the simulation stopped at t = {time:.6g}: {scenario.explain(mistake)}")
    return paid
