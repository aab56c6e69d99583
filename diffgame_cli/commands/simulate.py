"""`diffgame simulate`: one closed-loop run and its metrics."""

from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np

from diffgame_cli.analysis.findings import Missing, NotApplicable
from diffgame_cli.analysis.metrics.scopes import CONSTRAINTS
from diffgame_cli.analysis.metrics.table import ShownIn
from diffgame_cli.analysis.runs import Run, run_scenario
from diffgame_cli.commands.task import Task
from diffgame_cli.controllers import Designer, nash
from diffgame_cli.controllers.log import UpdateRecord
from diffgame_cli.output.content import Cell, CsvTable, FileSet, Grid, Report, View, cell_text
from diffgame_cli.output.presenters.certificates import run_certification
from diffgame_cli.output.presenters.run_metrics import run_record, run_views, scope_table
from diffgame_cli.output.storage.files import game_folders
from diffgame_cli.simulation.trajectory import Trajectory
from diffgame_cli.spec import Study
from diffgame_cli.studies import Outcome, runnable_scenario

_FAMILY = FileSet("simulate", ("updates.csv", "rules.csv"), "simulate.json", has_own_figures=True)
_ROWS_AT_ONCE = 1000


def run(task: Task) -> Report:
    study = task.study()
    return present(study, simulate(study, task.designer(study)))


def simulate(study: Study, designer: Designer = nash) -> Run:
    return run_scenario(runnable_scenario(study), designer)


def present(study: Study, run: Run) -> Report:
    table = trajectory_table(run.trajectory)

    def files() -> dict[str, CsvTable | bytes]:
        from diffgame_cli.output.figures import drawing, encoded, runs

        with drawing():
            figures = {"trajectory": runs.overview(study, run)}
            figures |= runs.declared(study, run, taken=["trajectory"])
        tables = {"rules.csv": scope_table(run, CONSTRAINTS)} if CONSTRAINTS.members(run.scenario) else {}
        return {"trajectory.csv": table, **tables, **_update_tables(study, run), **encoded(figures)}

    final_state = run.trajectory.groups["states"].values[-1]
    record = {"final_state": final_state, **run_record(run, ShownIn.SIMULATE_JSON)}
    outcome = Outcome.of(study, run)
    if run.scenario.nominal is not None:
        record |= {"stable": run.verdict.is_stable, "slowest_pole": run.verdict.slowest_pole}
    return Report(outcome, record, lambda: _views(study, run), table, files, "simulate.json", _FAMILY)


def trajectory_table(trajectory: Trajectory) -> CsvTable:
    def rows() -> Iterator[Sequence[Cell]]:
        parts = [trajectory.time[:, None], *(group.values for group in trajectory.groups.values())]
        for start in range(0, len(trajectory.shown), _ROWS_AT_ONCE):
            chosen = trajectory.shown[start : start + _ROWS_AT_ONCE]
            block = np.hstack([part[chosen] for part in parts])
            yield from (block + 0.0).tolist()  # adding zero turns -0.0 into 0.0

    return CsvTable(["time", *trajectory.columns], rows)


def _update_tables(study: Study, run: Run) -> dict[str, CsvTable]:
    tables = {}
    for block, folder in zip(study.scenario.blocks, game_folders(study), strict=True):
        if updates := run.trajectory.updates.get(block.name):
            gains = block.design.game.names.gain_entries
            header = ["time", "status", "message", "residual", *gains]
            tables[f"{folder}updates.csv"] = CsvTable(header, partial(map, _update_row, updates))
    return tables


def _update_row(update: UpdateRecord) -> list[Cell]:
    return [update.time, update.status, update.message, update.residual, *update.gain.ravel().tolist()]


def _views(study: Study, run: Run) -> list[View]:
    trajectory = run.trajectory
    duration = cell_text(trajectory.duration)
    unit = run.scenario.time_unit
    reached = run.response.convergence_time
    if not run.scenario.has_target:
        ending = ""
    elif isinstance(reached, Missing | NotApplicable):
        ending = f". No convergence time: {reached.reason}"
    else:
        since = f"t = {cell_text(reached)} {unit}"
        ending = f"; the error from the target stays within {run.scenario.band:g} from {since}"
    views: list[View] = [] if run.message else [run_certification(run).despite(run.verdict.fault).line]
    views += [f"Ran for {duration} {unit}{ending}.", *run_views(run, study.units)]
    if trajectory.updates:
        kinds = ("ok", "marginal", "unchanged", "held")
        counts = [
            [game, *(sum(one.status == kind for one in updates) for kind in kinds)]
            for game, updates in trajectory.updates.items()
        ]
        note = "Unchanged: the game was the same as before. Held: the solve failed, and the gains were kept."
        views.append(Grid("Updates of the design during the run", ["game", *kinds], counts, note))
    return views
