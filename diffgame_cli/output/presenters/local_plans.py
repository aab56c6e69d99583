"""A nonlinear game's plan and its certificate, as a JSON record, a CSV table and terminal views."""

from typing import Any

import numpy as np

from diffgame_cli.concepts.solution import NonlinearSolution
from diffgame_cli.output.content import Grid, Table, View, counted
from diffgame_cli.output.number_formats import (
    NEGLIGIBLE,
    ROUNDING_ERROR,
    unless_negligible,
    without_rounding_error,
)
from diffgame_cli.output.units import Units, labelled


def local_record(solution: NonlinearSolution) -> dict[str, Any]:
    path = solution.path
    return {
        "steps": len(path.virtual),
        "dt": solution.game.dt,
        "defect": path.defect,
        "violation": path.violation,
        "curvatures": dict(zip(solution.game.names.objectives, path.curvatures.tolist(), strict=True)),
        "restarts": path.restarts,
        "final_state": path.states[-1],
    }


def local_table(solution: NonlinearSolution, virtual_names: tuple[str, ...]) -> Table:
    """The last row has the state at the horizon, beside the inputs that were held until then."""
    path, game = solution.path, solution.game
    virtual = np.vstack((path.virtual, path.virtual[-1]))
    times = path.start + (game.dt or 1.0) * np.arange(len(virtual))
    rows = np.column_stack((times, path.states, virtual @ game.to_physical.T, virtual))
    return Table(["time", *game.names.states, *game.names.inputs, *virtual_names], (rows + 0.0).tolist)


def local_views(solution: NonlinearSolution, units: Units) -> list[View]:
    path, names = solution.path, solution.game.names
    sizes = np.abs(path.states).max(axis=0)
    floors = np.maximum(NEGLIGIBLE * sizes, ROUNDING_ERROR * sizes.max()).tolist()
    last = map(unless_negligible, path.states[-1].tolist(), floors)
    ends = list(zip(labelled(names.states, units), path.states[0].tolist(), last, strict=True))
    costs = list(zip(names.objectives, without_rounding_error(path.costs.tolist()), strict=True))
    title = f"Plan of {counted(len(path.virtual), 'step')}"
    return [
        Grid(title, ["state", "at the start", "at the horizon"], ends, by_row=True),
        Grid("Costs", ["objective", "cost"], costs),
        "",
        "The solution is local: a different solver.guess may lead to a different one.",
    ]
