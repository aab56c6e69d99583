"""The units of a study's time, signals and metrics, and the axis labels that carry them."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field

from diffgame_cli.output.figures.style import label, rounded
from diffgame_cli.output.presenters.metric_cells import metric_of_column
from diffgame_cli.spec import Study
from diffgame_cli.wording import with_unit

_LONGEST_UNIT = 22


@dataclass(frozen=True)
class AxisUnits:
    """The defaults are for a table that comes without its spec. An empty text stands for no unit."""

    signals: Mapping[str, str] = field(default_factory=dict)  # by column of the trajectory
    time: str = "s or steps"
    inputs: Sequence[str] = ()

    @classmethod
    def of(cls, study: Study) -> "AxisUnits":
        time = study.scenario.time_unit
        integrals = {
            column: f"{unit} · {time}"
            for column in study.scenario.column_names.get("integrals", ())
            if (unit := study.units.get(column.partition(".")[2]))
        }
        return cls(integrals | study.units, time, study.scenario.inputs)

    @property
    def instant(self) -> str:
        """The unit of time in the singular, as in rad/s or rad/step."""
        return self.time.replace("steps", "step")

    def span(self, time: float, digits: int = 3) -> str:
        return f"{rounded(time, digits)} {self.instant if time == 1 else self.time}"

    def of_signal(self, name: str) -> str:
        return self.signals.get(name, "")

    def shared_by(self, names: Iterable[str]) -> str:
        return common(map(self.of_signal, names))

    def of_metric(self, column: str) -> str:
        """For a column of a sweep or a comparison, such as settling_time, peak.force or lqr.peak_input."""
        metric, member = metric_of_column(column)
        if metric is None:
            return ""
        if metric.key != "peak":
            return metric.unit_with(self.time)
        if member:
            return self.of_signal(member)
        is_mixed = len(set(map(self.of_signal, self.inputs)) - {""}) > 1
        return "mixed units" if is_mixed else self.shared_by(self.inputs)


UNKNOWN = AxisUnits()


def common(units: Iterable[str]) -> str:
    """The unit that all have. There is none if they differ, or if one of them has none."""
    distinct = set(units)
    return distinct.pop() if len(distinct) == 1 else ""


def unit_label(name: str, unit: str, longest: int = 40) -> str:
    """Safe to draw. A long name is cut short but keeps its unit, which then goes on a line of its own."""
    if not unit:
        return label(name, longest)
    gap = " " if len(with_unit(name, unit)) <= longest else "\n"
    return f"{label(name, longest)}{gap}({label(unit, _LONGEST_UNIT)})"
