"""A run's metrics as JSON records and as terminal tables, laid out from the table of metrics."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Any

from diffgame_cli.analysis.comparison import NASH, Comparison
from diffgame_cli.analysis.findings import Missing, NotApplicable, Value, value_of
from diffgame_cli.analysis.metrics.noise_cost import has_noise_costs
from diffgame_cli.analysis.metrics.scopes import LOOPS, OBJECTIVES, SIGNAL_SCOPES, Scope
from diffgame_cli.analysis.metrics.table import Metric, ShownIn, metrics_of, summaries, why_null
from diffgame_cli.analysis.runs import Run
from diffgame_cli.output.content import CsvTable, Grid, Units, View, labelled
from diffgame_cli.output.number_formats import (
    NEGLIGIBLE,
    ROUNDING_ERROR,
    Cell,
    unless_negligible,
    without_rounding_error,
)
from diffgame_cli.output.presenters.metric_cells import metric_cell
from diffgame_cli.output.presenters.plans import plans_line, plans_record
from diffgame_cli.wording import listed, with_unit

RUN_COSTS = (
    "These costs cover only the run: over the whole horizon they are unbounded, or no bound was found."
)
_MANY_METRICS = 4
_MOST_REASONS = 8


def run_record(run: Run, place: ShownIn) -> dict[str, Any]:
    """Return a run's record. `place` says whose JSON this is, and so which summaries it holds."""
    record: dict[str, Any] = {"duration": run.trajectory.duration}
    for metric in summaries(place, run.scenario):
        record[metric.column] = metric.summary(run)
    record["costs"] = run.trajectory.costs
    record["costs_cover"] = run.costs_cover
    if has_noise_costs(run.scenario):
        record["noise_costs"] = {name: value_of(one) for name, one in run.noise_costs.items()}
    if run.trajectory.plans and run.trajectory.plans.first:
        record["constraints"] = plans_record(run.trajectory.plans)
    record["metrics"] = {scope.plural: _scope_record(run, scope) for scope in _signal_scopes(run)}
    record["reasons"] = why_null(summaries(place, run.scenario), run) | {
        f"{scope.plural}.{member}.{metric.key}": reason
        for scope in (*_signal_scopes(run), OBJECTIVES)
        for metric, member, reason in _reasons(run, scope)
    }
    return record


def margins_record(run: Run) -> dict[str, dict[str, Value]] | None:
    """Return the margins by input, with their keys in alphabetical order, or None if no loop has any."""
    if isinstance(run.margins, Missing):
        return None
    metrics = sorted(metrics_of(LOOPS, run.scenario), key=lambda metric: metric.key)
    return _by_member(run, metrics, list(run.margins))


def run_views(run: Run, units: Units) -> list[View]:
    def reasons(scope: Scope) -> list[str]:
        return reason_lines((metric.label, member, why) for metric, member, why in _reasons(run, scope))

    views: list[View] = []
    if run.scenario.noise:
        views.append(f"With noise (seed {run.scenario.noise.seed}), the metrics describe this one run.")
    for scope in _signal_scopes(run):
        views.append(scope_grid(run, scope, f"{scope.noun or scope.singular}s".capitalize(), units))
        if not run.message:
            views += reasons(scope)
    if run.trajectory.plans and run.trajectory.plans.first:
        views.append(plans_line(run.trajectory.plans))
    note = "" if run.message or run.costs_cover == "horizon" else RUN_COSTS
    return [*views, replace(scope_grid(run, OBJECTIVES, "Costs", {}), note=note), *reasons(OBJECTIVES)]


def has_lqr(comparison: Comparison) -> bool:
    """Return whether an LQR is among the baselines, as it is for every linear-quadratic game."""
    return any(one.name == "lqr" for one in comparison.baselines)


def compared_values(comparison: Comparison, metric: Metric, member: str | None = None) -> list[Value]:
    """Return each controller's summary of a metric, or its value for one member. A failed one has None."""
    runs = [one.finished for one in comparison.contenders]
    if member is not None:
        return [metric.by_member(run).get(member) if run else None for run in runs]
    return [metric.summary(run) if run and metric.applies(run.scenario) else None for run in runs]


def shown_names(comparison: Comparison) -> dict[str, str]:
    """Return the names to show by those of JSON and CSV, which call the spec's own controller nash."""
    options = [block.design.options for block in comparison.nash.scenario.blocks]
    names = {one.name: one.name for one in comparison.contenders}
    if any(one.leader is not None for one in options):
        names[NASH] = "stackelberg"
    elif any(one.coalitions for one in options):
        names[NASH] = "coalition"
    return names


def reason_lines(reasons: Iterable[tuple[str, str, str]]) -> list[str]:
    """Return lines from each missing metric's label, subject and reason. Like reasons share a line."""
    labels: dict[tuple[str, str], list[str]] = {}
    for label, subject, reason in reasons:
        labels.setdefault((subject, reason), []).append(label.partition(",")[0].partition(" (")[0])
    subjects: dict[tuple[str, str], list[str]] = {}
    for (subject, reason), own in labels.items():
        metrics = " or ".join(dict.fromkeys(own))
        if len(own) >= _MANY_METRICS:
            metrics = "margins" if all("margin" in label for label in own) else "step-response metrics"
        subjects.setdefault((metrics, reason), []).append(subject)
    lines = [
        f"No {metrics} for {listed(names)}: "
        f"{'in each case, ' if names[1:] and reason.startswith('it') else ''}{reason}."
        for (metrics, reason), names in subjects.items()
    ]
    hidden = len(lines) - _MOST_REASONS
    return lines if hidden <= 1 else [*lines[:_MOST_REASONS], f"--format json gives {hidden} more reasons."]


def _reasons(run: Run, scope: Scope) -> Iterator[tuple[Metric, str, str]]:
    measured = [(metric, metric.findings(run)) for metric in metrics_of(scope, run.scenario)]
    for member in scope.members(run.scenario):
        for metric, findings in measured:
            if isinstance(finding := findings.get(member), Missing | NotApplicable):
                yield metric, member, finding.reason


def _signal_scopes(run: Run) -> list[Scope]:
    return [scope for scope in SIGNAL_SCOPES if scope.members(run.scenario)]


def scope_table(run: Run, scope: Scope) -> CsvTable:
    keys = [metric.key for metric in metrics_of(scope, run.scenario)]
    rows = [[member, *values.values()] for member, values in _scope_record(run, scope).items()]
    return CsvTable([scope.singular, *keys], rows.copy)


def scope_grid(run: Run, scope: Scope, title: str, units: Units) -> Grid:
    metrics = metrics_of(scope, run.scenario)
    members = scope.members(run.scenario)
    columns = [labelled(members, units), *(_cells(run, metric, members) for metric in metrics)]
    headings = [with_unit(metric.label, metric.unit_with(run.scenario.time_unit)) for metric in metrics]
    header = [scope.noun or scope.singular, *headings]
    return Grid(title, header, list(zip(*columns, strict=True)), scope.note)


def _cells(run: Run, metric: Metric, members: Sequence[str]) -> list[Cell]:
    """Return a metric's cells. One in a signal's own unit is judged beside that signal's peak in the run."""
    values = metric.by_member(run)
    cells = [metric_cell(metric, values.get(member)) for member in members]
    if metric.power != 1:
        return cells if metric.unit else without_rounding_error(cells, ROUNDING_ERROR ** (metric.power or 1))
    sizes = {
        name: size
        for group in run.trajectory.groups.values()
        for name, size in zip(group.names, abs(group.values).max(axis=0).tolist(), strict=True)
        if name in values
    }
    rounding = ROUNDING_ERROR * max(sizes.values(), default=0.0)
    floors = [0.0 if run.message else max(NEGLIGIBLE * sizes.get(name, 0.0), rounding) for name in members]
    return list(map(unless_negligible, cells, floors))


def _scope_record(run: Run, scope: Scope) -> dict[str, dict[str, Value]]:
    return _by_member(run, metrics_of(scope, run.scenario), scope.members(run.scenario))


def _by_member(run: Run, metrics: Sequence[Metric], members: Sequence[str]) -> dict[str, dict[str, Value]]:
    measured = {metric.key: metric.by_member(run) for metric in metrics}
    return {member: {key: values.get(member) for key, values in measured.items()} for member in members}
