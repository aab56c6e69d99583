"""Metrics in tables for people: their units, and which of their values are negligible."""

from collections.abc import Sequence

from diffgame_cli.analysis.metrics.scopes import INPUTS
from diffgame_cli.analysis.metrics.table import METRICS, Metric
from diffgame_cli.linalg.tolerances import DOUBLE_POLE
from diffgame_cli.output.number_formats import NEGLIGIBLE, Cell, unless_negligible
from diffgame_cli.spec import Study
from diffgame_cli.wording import with_unit

_MOST_UNITS = 2  # that the heading of a largest value names


def summary_unit(metric: Metric, study: Study) -> str:
    return _unit(metric, study, study.scenario.inputs)


def column_heading(column: str, study: Study) -> str:
    """Of a sweep's column, such as settling_time, lqr.peak_input or peak.force."""
    if column == "slowest_pole":
        return with_unit(
            column, "" if any(one.design.game.discrete for one in study.scenario.blocks) else "1/s"
        )
    metric, member = metric_of_column(column)
    return with_unit(
        column, _unit(metric, study, [member] if member else study.scenario.inputs) if metric else ""
    )


def column_cell(column: str, cell: Cell, status: Cell) -> Cell:
    if column == "slowest_pole" and status == "marginal":  # it is on the boundary, but for rounding
        return unless_negligible(cell, DOUBLE_POLE)
    metric, _ = metric_of_column(column)
    return metric_cell(metric, cell) if metric else cell


def metric_cell(metric: Metric, cell: Cell) -> Cell:
    """A percentage carries its own scale, so it needs no neighbour to be found negligible."""
    return unless_negligible(cell, 100 * NEGLIGIBLE) if metric.unit == "%" else cell


def metric_of_column(column: str) -> tuple[Metric | None, str]:
    """With the member that the column is of, if it is no summary."""
    key, _, member = column.partition(".")
    for metric in METRICS:
        if member and metric.scope and metric.key == key:
            return metric, member
    return next((metric for metric in METRICS if metric.column == (member or key)), None), ""


def _unit(metric: Metric, study: Study, inputs: Sequence[str]) -> str:
    """The largest of several inputs is in one of their units. A sum over unlike units has none."""
    if metric.scope is not INPUTS or not metric.power:
        return metric.unit_with(study.scenario.time_unit)
    units = list(dict.fromkeys(study.units.get(name, "") for name in inputs))
    if not all(units) or len(units) > (_MOST_UNITS if metric.power == 1 else 1):
        return ""
    if metric.power == 1:
        return " or ".join(units)
    squared = f"{units[0]}²" if units[0].isalpha() else f"({units[0]})²"
    is_summed = any(
        one.design.game.discrete and not one.design.game.unsampled for one in study.scenario.blocks
    )
    return squared if is_summed else f"{squared} s"
