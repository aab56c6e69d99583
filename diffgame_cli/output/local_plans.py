"""A nonlinear game's plan and its certificate, as a JSON record, a CSV table and terminal views."""

from typing import Any

import numpy as np

from diffgame_cli.concepts import Solution
from diffgame_cli.output.content import Grid, Table, View, counted


def local_record(solution: Solution) -> dict[str, Any]:
    path = solution.path
    assert path is not None
    return {
        "steps": len(path.virtual),
        "dt": solution.game.dt,
        "defect": path.defect,
        "violation": path.violation,
        "curvatures": dict(zip(solution.game.names.objectives, path.curvatures.tolist(), strict=True)),
        "restarts": path.restarts,
        "final_state": path.states[-1],
    }


def local_table(solution: Solution, virtual_names: tuple[str, ...]) -> Table:
    """The last row has the state at the horizon, beside the inputs that were held until then."""
    path, game = solution.path, solution.game
    assert path is not None
    virtual = np.vstack((path.virtual, path.virtual[-1]))
    times = path.start + (game.dt or 1.0) * np.arange(len(virtual))
    rows = np.column_stack((times, path.states, virtual @ game.to_physical.T, virtual))
    return Table(["time", *game.names.states, *game.names.inputs, *virtual_names], (rows + 0.0).tolist)


def local_views(solution: Solution, concept: str) -> list[View]:
    path, game, certificate = solution.path, solution.game, solution.certificate
    assert path is not None
    columns = (certificate.residuals, path.curvatures, certificate.gaps)
    rows = [
        [name, cost, *(f"{column[k]:.1e}" for column in columns)]
        for k, (name, cost) in enumerate(zip(game.names.objectives, path.costs.tolist(), strict=True))
    ]
    header = ["objective", "cost", "stationarity", "least curvature", "gain by deviating"]
    restarts = f", after {counted(path.restarts, 'restart')}" if path.restarts else ""
    iterations = counted(solution.iterations, "iteration")
    how = f"Found in {iterations} and {1e3 * solution.seconds:,.1f} ms{restarts}."
    kind = f"{concept} Nash equilibrium" if len(game.sizes) > 1 else "optimum"
    rules = f", and its rules to {path.violation:.1e}" if path.prices.size else ""
    ends = list(zip(game.names.states, path.states[0].tolist(), path.states[-1].tolist(), strict=True))
    return [
        Grid(
            f"Plan of {counted(len(path.virtual), 'step')}", ["state", "at the start", "at the horizon"], ends
        ),
        Grid("Certificate", header, rows, how),
        "",
        f"The plan keeps the dynamics to {path.defect:.1e}{rules}.",
        f"It is a local {kind}: another solver.guess may find another.",
    ]
