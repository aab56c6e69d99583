"""`diffgame tune`: search parameters until stated requirements hold."""

from collections.abc import Sequence

from diffgame_cli.commands.task import Task
from diffgame_cli.output.content import Cell, Grid, Report, Table, View
from diffgame_cli.output.presenters.metric_cells import MetricUnits, column_cell
from diffgame_cli.sweeps.tune import Tuned, tune


def run(
    task: Task,
    vary: Sequence[str],
    require: Sequence[str],
    minimize: str | None,
    maximize: str | None,
    budget: int,
    seed: int,
    jobs: int,
    scheduler: str | None,
) -> Report:
    tuned = tune(
        task.spec(),
        task.overrides,
        vary,
        require,
        minimize,
        maximize,
        budget,
        seed,
        task.progress,
        jobs,
        scheduler,
    )
    return present(tuned)


def present(tuned: Tuned) -> Report:
    before = tuned.before
    after = tuned.after
    parameters: list[list[Cell]] = [[name, old, new, "", None] for name, (old, new) in tuned.values.items()]
    aims: list[list[Cell]] = [
        [
            one.column,
            before.get(one.column),
            after.get(one.column),
            f"{one.relation} {one.bound:g}",
            not one.shortfall(after),
        ]
        for one in tuned.requirements
    ]
    if tuned.goal:
        aims.append([tuned.goal, before.get(tuned.goal), after.get(tuned.goal), "best", None])
    header = ["name", "before", "after", "aim", "met"]
    table = Table(header, (parameters + aims).copy)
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
    if tuned.status == "failed":  # an earlier tuned spec stays as it is
        return Report(tuned, record, grids.copy, table)
    return Report(
        tuned,
        record,
        grids.copy,
        table,
        lambda: {"tuned.yaml": tuned.text.encode(), "tune.csv": table},
        "tune.json",
        new_spec=tuned.text,
    )
