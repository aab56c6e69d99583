"""The summary as HTML: a verdict, what was designed, the checks, the key metrics, and what to try next."""

import math
from collections.abc import Iterator, Sequence

from diffgame_cli.analysis.baselines import baselines_for
from diffgame_cli.analysis.comparison import NASH, Comparison
from diffgame_cli.analysis.findings import Value
from diffgame_cli.analysis.metrics.table import METRICS
from diffgame_cli.output import html
from diffgame_cli.output.content import Grid, counted
from diffgame_cli.output.presenters.run_metrics import compared_values, shown_names
from diffgame_cli.output.summary import design
from diffgame_cli.output.summary.checks import THIN_MEANS, checks_of
from diffgame_cli.output.summary.results import Check, CheckGrade, Results, amount
from diffgame_cli.wording import listed, with_unit

_URGENCY = [CheckGrade.FAILED, CheckGrade.CAUTION, CheckGrade.UNKNOWN, CheckGrade.INFO, CheckGrade.PASSED]
_KEY_METRICS = {  # by column
    "settling_time": "settling time",
    "overshoot": "overshoot",
    "peak_input": "peak input",
    "team_cost": "sum of the costs",
    "worst_case_gain": "worst-case gain",
    "worst_violation": "worst violation",
    "phase_margin": "phase margin",
    "disk_margin": "disk margin",
}
_MOST_PEAKS = 4  # up to this many inputs get a row each


def parts(results: Results, warnings: Sequence[str]) -> list[str]:
    checks = checks_of(results)
    grade, words = verdict(checks, warnings)
    found = [html.paragraph(words, f"verdict {grade.name.lower()}")]
    found += [html.heading("What was designed", 3), html.definitions(design.statements(results))]
    found.append(html.heading("Checks", 3))
    rows = [(one.grade.name.lower(), one.grade.value, one.subject, one.finding) for one in checks]
    found.append(html.checklist(rows))
    if any(one.subject == "Margins" and one.grade is not CheckGrade.UNKNOWN for one in checks):
        found.append(html.paragraph(THIN_MEANS, "note"))
    if warnings:
        found.append(html.heading("Warnings", 3))
        found += [html.paragraph(warning, "warning") for warning in warnings]
    if results.comparison and (grid := key_metrics(results, results.comparison)):
        found.append(html.of_view(grid))
    by_urgency = sorted(checks, key=lambda one: _URGENCY.index(one.grade))
    if advice := [one.advice for one in by_urgency if one.advice]:
        found += [html.heading("What to try next", 3), html.steps(advice)]
    return found


def verdict(checks: Sequence[Check], warnings: Sequence[str]) -> tuple[CheckGrade, str]:
    """Return the worst grade, and a text with each subject under its own grade."""
    leads = {
        CheckGrade.FAILED: "Failed",
        CheckGrade.CAUTION: "Needs a look",
        CheckGrade.PASSED: "Passed",
        CheckGrade.UNKNOWN: "Not checked",
    }
    subjects = {grade: [one.subject.lower() for one in checks if one.grade is grade] for grade in leads}
    subjects[CheckGrade.CAUTION] += [counted(len(warnings), "warning")] if warnings else []
    present = [grade for grade in leads if subjects[grade]]
    return present[0], " ".join(f"{leads[grade]}: {listed(subjects[grade])}." for grade in present)


def key_metrics(results: Results, comparison: Comparison) -> Grid | None:
    """Return the key metrics of each controller. A row that none has a value for is left out."""
    rows = [
        [title, *map(_text, values)]
        for title, values in _rows(results, comparison)
        if any(value is not None for value in values)
    ]
    if not rows:
        return None
    legend = [f"{one.name} {one.description}" for one in baselines_for(comparison.nash.scenario)]
    names = shown_names(comparison)
    note = f"{names[NASH]} is this design; {'; '.join(legend)}. Each metric is the worst over its signals."
    if stopped := [names[one.name] for one in comparison.contenders if not one.finished]:
        note += f" There is no finished run of {listed(stopped)}."
    if any(None in row for row in rows):
        note += " A dash is a metric that was not established; the comparison below says why."
    return Grid("Key metrics", ["", *names.values()], rows, note)


def _text(value: Value) -> str | None:
    return None if value is None or math.isnan(value) else "no limit" if math.isinf(value) else amount(value)


def _rows(results: Results, comparison: Comparison) -> Iterator[tuple[str, list[Value]]]:
    scenario, units = comparison.nash.scenario, results.units
    metrics = {metric.column: metric for metric in METRICS if metric.applies(scenario)}
    for column, title in _KEY_METRICS.items():
        if (metric := metrics.get(column)) is None:
            continue
        if column == "peak_input" and len(scenario.inputs) <= _MOST_PEAKS:
            for name in scenario.inputs:
                peaks = compared_values(comparison, metric, name)
                yield with_unit(f"peak {name}", units.of_signal(name)), peaks
        else:
            yield with_unit(title, units.of_metric(column)), compared_values(comparison, metric)
