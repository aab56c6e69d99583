"""`diffgame compare-lqr`: the Nash controller beside its baselines, on the same run."""

from typing import Any

from diffgame_cli.analysis.baselines import baselines_for
from diffgame_cli.analysis.comparison import NASH, Comparison, Contender, compare_controllers
from diffgame_cli.analysis.findings import Missing
from diffgame_cli.analysis.metrics.scopes import CONSTRAINTS, LOOPS, OBJECTIVES
from diffgame_cli.analysis.metrics.table import (
    Metric,
    ShownIn,
    is_appended,
    member_columns,
    metrics_of,
    summaries,
    why_null,
)
from diffgame_cli.analysis.runs import Run
from diffgame_cli.analysis.stability.verdict import ACCEPTABLE, VERDICT
from diffgame_cli.commands.task import Task
from diffgame_cli.controllers import Designer, nash
from diffgame_cli.output.content import Cell, CsvTable, Grid, Report, View
from diffgame_cli.output.presenters.certificates import kinds_of
from diffgame_cli.output.presenters.metric_cells import MetricUnits, metric_cell
from diffgame_cli.output.presenters.run_metrics import (
    compared_values,
    has_lqr,
    margins_record,
    reason_lines,
    run_record,
    scope_grid,
    shown_names,
)
from diffgame_cli.simulation.run import for_figures
from diffgame_cli.spec import Study
from diffgame_cli.studies import Outcome, runnable_scenario
from diffgame_cli.wording import listed, with_unit

_NO_PRICE = "not defined, since it needs two team costs over the same time, and a positive one for team"


def compare(study: Study, designer: Designer = nash) -> Comparison:
    return compare_controllers(for_figures(runnable_scenario(study)), designer)


def run(task: Task) -> Report:
    study = task.study()
    comparison = compare(study, task.designer(study))
    table = _table(comparison)

    def files() -> dict[str, CsvTable | bytes]:
        from diffgame_cli.output.figures import drawing, encoded, runs

        with drawing():
            figure = runs.comparison(study, comparison)
        return {"comparison.csv": table, **encoded({"comparison": figure})}

    record = {
        "price_of_anarchy": comparison.price_of_anarchy,
        "controllers": {one.name: _record(study, one) for one in comparison.contenders},
    }
    outcome = Outcome.of(study, comparison)
    return Report(outcome, record, lambda: views(comparison, study), table, files, "compare-lqr.json")


def _record(study: Study, contender: Contender) -> dict[str, Any]:
    """Return a controller's record. One that could not be designed has the usual keys, with nulls."""
    usual = [metric.column for metric in summaries(ShownIn.COMPARE_JSON) if metric.needs is None]
    record: dict[str, Any] = {"status": contender.status, "message": contender.message}
    record[VERDICT] = contender.word.value
    record |= dict.fromkeys(["K", *usual, "costs", "costs_cover", "metrics", "margins", "reasons"])
    if contender.run is None:
        return record
    gains = [solved.solution.physical_gain for solved in contender.run.solved_designs]
    if study.cascade:
        blocks = study.scenario.blocks
        record["games"] = [{"name": block.name, "K": K} for block, K in zip(blocks, gains, strict=True)]
    else:
        record["K"] = gains[0]
    record |= run_record(contender.run, ShownIn.COMPARE_JSON)
    record["margins"] = margins_record(contender.run)
    record["reasons"] |= _margin_reasons(contender.run)
    return record


def _margin_reasons(run: Run) -> dict[str, str]:
    """Return the reasons that tell an unknown margin from an unlimited one, since both are null."""
    if isinstance(run.margins, Missing):
        return {"margins": run.margins.reason}
    return {
        f"margins.{name}.{metric.key}": finding.reason
        for metric in metrics_of(LOOPS, run.scenario)
        for name, finding in metric.findings(run).items()
        if isinstance(finding, Missing)
    }


def _printed_metrics() -> list[Metric]:
    ranked = [metric for metric in summaries(ShownIn.COLUMNS) if metric.row is not None]
    return sorted(ranked, key=lambda metric: metric.row or 0)


def _shown_metrics(comparison: Comparison) -> list[Metric]:
    """Return the printed rows. An empty one stays only if every spec has it and an LQR is compared."""
    return [
        metric
        for metric in _printed_metrics()
        if (has_lqr(comparison) and not metric.needs)
        or any(one is not None for one in compared_values(comparison, metric))
    ]


def _table(comparison: Comparison) -> CsvTable:
    """Return comparison.csv. The printed metrics lead, unless appended; the others need a finished run."""
    contenders = comparison.contenders
    columns: dict[str, list[Any]] = {
        "controller": [one.name for one in contenders],
        "status": [one.status for one in contenders],
    }
    scenario = comparison.nash.scenario
    # The columns that only some specs have are left out of the others', if they would come last anyway.
    listed_metrics = [
        one for one in summaries(ShownIn.COLUMNS) if one.applies(scenario) or not one.is_appended
    ]
    for metric in [metric for metric in _printed_metrics() if metric in listed_metrics]:
        columns[metric.column] = compared_values(comparison, metric)
    if any(one.finished for one in contenders):
        for metric in listed_metrics:
            if metric.row is None:
                columns[metric.column] = compared_values(comparison, metric)
        for name, (metric, objective) in member_columns(OBJECTIVES, scenario).items():
            columns[name] = compared_values(comparison, metric, objective)
        columns["costs_cover"] = [one.finished and one.finished.costs_cover for one in contenders]
    header = [*sorted(columns, key=is_appended), VERDICT]
    columns[VERDICT] = [one.word.value for one in contenders]
    return CsvTable(header, lambda: zip(*(columns[name] for name in header), strict=True))


def views(comparison: Comparison, study: Study) -> list[View]:
    scenario = comparison.nash.scenario
    units = MetricUnits.of(study)
    rows: list[list[Cell]] = []
    for metric in _shown_metrics(comparison):
        title = with_unit(metric.title, units.of_metric(metric.column))
        rows.append([title, *(metric_cell(metric, value) for value in compared_values(comparison, metric))])
    if not comparison.message:
        for metric, objective in member_columns(OBJECTIVES, scenario).values():
            rows.append([f"{metric.label} of {objective}", *compared_values(comparison, metric, objective)])
    words = [one.word for one in comparison.contenders]
    if not set(words) <= set(ACCEPTABLE):
        rows.insert(0, [VERDICT, *(word.value for word in words)])
    names = shown_names(comparison)
    legend = [f"{names[NASH]} is the {kinds_of(scenario.blocks)}"]
    legend += [f"{baseline.name} {baseline.description}" for baseline in baselines_for(scenario)]
    anarchy = _NO_PRICE
    if (price := comparison.price_of_anarchy) is not None:
        anarchy = f"{price:.6g} (the team cost of {names[NASH]} divided by that of team)"
    views: list[View] = [
        Grid("Controllers", ["", *names.values()], rows, ";\n".join(legend) + ".", by_row=True)
    ]
    views += _remarks(comparison)
    if CONSTRAINTS.members(scenario):
        views.append(
            scope_grid(comparison.nash, CONSTRAINTS, f"Constraints, under {names[NASH]}", study.units)
        )
    return [*views, "", f"Price of anarchy: {anarchy}"]


def _remarks(comparison: Comparison) -> list[str]:
    """Return lines that say why metrics are missing, and whose costs cover only the run."""
    names = shown_names(comparison)
    runs = {names[one.name]: one.finished for one in comparison.contenders if one.finished}
    scenario = comparison.nash.scenario
    metrics = _printed_metrics() if has_lqr(comparison) else _shown_metrics(comparison)
    metrics = [metric for metric in metrics if metric.applies(scenario)]
    titles = {metric.column: metric.title for metric in metrics}
    lines = reason_lines(
        (titles[column], name, reason)
        for name, run in runs.items()
        for column, reason in why_null(metrics, run).items()
    )
    if cut_short := [name for name, run in runs.items() if run.costs_cover == "run"]:
        lines.append(
            f"The costs of {listed(cut_short)} cover only the run: beyond it, no bound on them was found."
        )
    return lines
