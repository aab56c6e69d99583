"""Metrics in tables for people: their units, and which of their values are negligible."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Self

from diffgame_cli.analysis.metrics.scopes import INPUTS
from diffgame_cli.analysis.metrics.table import METRICS, Metric
from diffgame_cli.linalg.tolerances import DOUBLE_POLE
from diffgame_cli.output.number_formats import NEGLIGIBLE, Cell, unless_negligible
from diffgame_cli.spec import Study
from diffgame_cli.wording import with_unit

_MOST_UNITS = 2  # that the heading of a largest value names


@dataclass(frozen=True)
class MetricUnits:
    """The units of a study's signals and metrics, for tables and figures. An empty text is no unit.

    The defaults are for a table that comes without its spec.
    """

    signals: Mapping[str, str] = field(default_factory=dict)  # by column of the trajectory
    time: str = "s or steps"
    inputs: Sequence[str] = ()
    pole: str = ""
    is_summed: bool = False  # an energy is a sum over steps, and not an integral over time

    @classmethod
    def of(cls, study: Study) -> Self:
        scenario = study.scenario
        integrals = {
            column: f"{unit} · {scenario.time_unit}"
            for column in scenario.column_names.get("integrals", ())
            if (unit := study.units.get(column.partition(".")[2]))
        }
        discrete = [block.design.game for block in scenario.blocks if block.design.game.discrete]
        is_summed = any(not game.unsampled for game in discrete)
        return cls(
            integrals | study.units, scenario.time_unit, scenario.inputs, "" if discrete else "1/s", is_summed
        )

    def of_signal(self, name: str) -> str:
        return self.signals.get(name, "")

    def of_metric(self, column: str) -> str:
        """Return the unit of a column such as settling_time, peak.force or lqr.peak_input.

        The largest of several inputs is in one of their units. A sum over unlike units has none.
        """
        metric, member = _metric_of(column)
        if metric is None:
            return self.pole if column == "slowest_pole" else ""
        if metric.scope is not INPUTS or not metric.power:
            return metric.unit_with(self.time)
        units = list(dict.fromkeys(map(self.of_signal, [member] if member else self.inputs)))
        if not units or not all(units) or len(units) > (_MOST_UNITS if metric.power == 1 else 1):
            return ""
        if metric.power == 1:
            return " or ".join(units)
        squared = f"{units[0]}²" if units[0].isalpha() else f"({units[0]})²"
        return squared if self.is_summed else f"{squared} s"

    def heading(self, column: str) -> str:
        return with_unit(column, self.of_metric(column))


def column_cell(column: str, cell: Cell, status: Cell) -> Cell:
    if column == "slowest_pole" and status == "marginal":  # it is on the boundary, but for rounding
        return unless_negligible(cell, DOUBLE_POLE)
    metric, _ = _metric_of(column)
    return metric_cell(metric, cell) if metric else cell


def metric_cell(metric: Metric, cell: Cell) -> Cell:
    """Return the cell, or the mark of a negligible percentage, which carries its own scale."""
    return unless_negligible(cell, 100 * NEGLIGIBLE) if metric.unit == "%" else cell


def _metric_of(column: str) -> tuple[Metric | None, str]:
    """Return a column's metric, with the member that the column is of if it is no summary."""
    key, _, member = column.partition(".")
    for metric in METRICS:
        if member and metric.scope and metric.key == key:
            return metric, member
    return next((metric for metric in METRICS if metric.column == (member or key)), None), ""
