"""`diffgame tune`: search parameters until stated requirements hold."""

from diffgame_cli.commands.task import Task
from diffgame_cli.output.content import Cell, Content, CsvTable, Grid, Report, View
from diffgame_cli.output.presenters.metric_cells import MetricUnits, column_cell
from diffgame_cli.sweeps.tune import TuneRequest, tune


def run(task: Task, request: TuneRequest) -> Report:
    tuned = tune(task.spec(), task.overrides, request, task.progress)
    before, after = tuned.before, tuned.after
    parameters: list[list[Cell]] = [[name, old, new, "", None] for name, (old, new) in tuned.values.items()]

    def aim(column: str, wanted: str, is_met: bool | None) -> list[Cell]:
        return [column, before.get(column), after.get(column), wanted, is_met]

    aims = [aim(one.column, one.aim, not one.shortfall(after)) for one in tuned.requirements]
    if tuned.goal:
        aims.append(aim(tuned.goal, "best", None))
    header = ["name", "before", "after", "aim", "met"]
    table = CsvTable(header, (parameters + aims).copy)
    record = {
        "evaluations": tuned.evaluations,
        "parameters": {name: {"before": old, "after": new} for name, (old, new) in tuned.values.items()},
        "figures": [dict(zip(header, row, strict=True)) for row in aims],
    }
    note = f'The search took {tuned.evaluations} runs. "After" is from a fresh run of the tuned spec.'
    units = MetricUnits.of(tuned.study)
    metrics = [
        [units.heading(str(name)), *(column_cell(str(name), cell, tuned.status) for cell in cells)]
        for name, *cells in aims
    ]
    grids: list[View] = [
        Grid("Parameters", header[:3], [row[:3] for row in parameters], by_row=True),
        Grid("Metrics", header, metrics, note, by_row=True),
    ]
    files: dict[str, Content] = {"tuned.yaml": tuned.text.encode(), "tune.csv": table}
    return Report(
        tuned, record, grids.copy, table, files.copy, "tune.json", new_spec=tuned.text
    ).unless_failed()
