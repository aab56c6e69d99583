"""Fitted weights as a record, tables and files."""

from dataclasses import dataclass
from typing import Any

from diffgame_cli.analysis.fitting.family import Family
from diffgame_cli.analysis.fitting.logs import Log
from diffgame_cli.concepts import Solution
from diffgame_cli.linalg import Array
from diffgame_cli.output.content import (
    Cell,
    Content,
    Grid,
    Report,
    Table,
    View,
    counted,
    gain_grid,
)
from diffgame_cli.output.number_formats import NEGLIGIBLE
from diffgame_cli.output.presenters.certificates import design_line
from diffgame_cli.output.presenters.solutions import pole_list, solution_record
from diffgame_cli.studies import Outcome

_COLUMNS = ("weight", "before", "fitted", "standard_error", "identifiable")


@dataclass(frozen=True)
class Fitted(Outcome):
    family: Family
    weights: Array
    standard_errors: Array | None  # of the weights, from a log that identifies them
    trade_offs: list[str]  # the weights that are not identifiable
    given: Array  # the gain of the file, or that of the log
    gain_error: float
    solution: Solution  # of `text`, if there is one
    solves: int
    text: str  # of the fitted spec; empty if the fit failed
    log: Log | None


def present(fitted: Fitted) -> Report:
    family = fitted.family
    errors = [None] * len(family.names) if fitted.standard_errors is None else fitted.standard_errors.tolist()
    columns = zip(family.names, family.own.tolist(), fitted.weights.tolist(), errors, strict=True)
    rows: list[list[Cell]] = [[*row, row[0] not in fitted.trade_offs] for row in columns]
    table = Table(_COLUMNS, rows.copy)
    record = _record(fitted) | {"weights": [dict(zip(_COLUMNS, row, strict=True)) for row in rows]}

    def views() -> list[View]:
        return _views(fitted, rows)

    def files() -> dict[str, Content]:
        from diffgame_cli.output.figures import drawing, encoded, fits
        from diffgame_cli.output.figures.units import AxisUnits

        with drawing():
            name, solution = fitted.study.name, fitted.solution
            units = AxisUnits.of(fitted.study)
            if fitted.log:
                figure = fits.against_log(name, fitted.log, solution, units)
            else:
                figure = fits.against_gain(name, fitted.given, solution, units)
        return {"fitted.yaml": fitted.text.encode(), "fit.csv": table, **encoded({"fit": figure})}

    if fitted.status == "failed":  # an earlier fitted spec stays as it is
        return Report(fitted, record, views, table)
    return Report(fitted, record, views, table, files, "fit.json", new_spec=fitted.text)


def _record(fitted: Fitted) -> dict[str, Any]:
    family, log = fitted.family, fitted.log
    game = family.game
    n = game.plant_states
    record = solution_record(fitted.solution, None)
    for index, (objective, Q) in enumerate(
        zip(record["objectives"], family.matrices(fitted.weights), strict=True)
    ):
        own = game.owned[index]
        objective["Q"] = Q[:n, :n]
        objective["R"] = family.kept[index, game.n :, game.n :][own, own]
        objective["integral"] = {
            game.names.states[k].removeprefix("integral."): Q[k, k] for k in family.integrals[index]
        }
    record |= {
        "given_K": fitted.given,
        "gain_error": fitted.gain_error,
        "identifiable": not fitted.trade_offs,
        "solves": fitted.solves,
    }
    if log:
        record["log"] = {
            "rows_used": int(log.used.sum()),
            "rows_at_limits": int((~log.used).sum()),
            "rows_between_samples": log.between_samples,
            "unexplained": log.estimate.unexplained,
            "standard_errors": log.estimate.standard_errors,
            "undetermined": [game.names.states[k] for k in log.estimate.open_states],
        }
    return record


def _views(fitted: Fitted, rows: list[list[Cell]]) -> list[View]:
    solution, log = fitted.solution, fitted.log
    names, units = solution.game.names, fitted.study.units

    def grid(title: str, K: Array) -> Grid:
        return gain_grid(title, names.inputs, names.states, K, units)

    shown = [k for k, name in enumerate(_COLUMNS) if name != "standard_error" or rows[0][k] is not None]
    header = [_COLUMNS[k].replace("_", " ") for k in shown]
    title = "Nearest weights" if fitted.status == "failed" else "Weights"
    views: list[View] = []
    if fitted.status != "failed":
        views.append(design_line(fitted.study.scenario.blocks, [solution]))
    views.append(Grid(title, header, [[row[k] for k in shown] for row in rows], by_row=True))
    views.append(grid("Gain estimated from the log" if log else "Given gain", fitted.given))
    if log and not log.estimate.open_states:
        views.append(grid("Standard errors of that gain", log.estimate.standard_errors))
    views += [grid("Gain of these weights, for u = -K x", solution.physical_gain), ""]
    if log:
        views.append(
            f"Used {counted(int(log.used.sum()), 'row')} of the log; left out {(~log.used).sum():,} "
            f"with an input at its limit, and {log.between_samples:,} between samples."
        )
    error = "a negligible amount" if fitted.gain_error < NEGLIGIBLE else f"{100 * fitted.gain_error:.2g}%"
    return [
        *views,
        f"The gain of these weights differs from the {'estimated' if log else 'given'} one by {error}.",
        f"Poles: {pole_list(solution.poles, solution.game.discrete, solution.marginal)}",
    ]
