"""The units of a study's time, signals and metrics, and the axis labels that carry them."""

from collections.abc import Iterable

from diffgame_cli.output.figures.style import label, rounded
from diffgame_cli.output.presenters.metric_cells import MetricUnits
from diffgame_cli.wording import with_unit

_LONGEST_UNIT = 22


class AxisUnits(MetricUnits):
    """A study's units, with the forms in which axes and captions give them."""

    @property
    def instant(self) -> str:
        """The unit of time in the singular, as in rad/s or rad/step."""
        return self.time.replace("steps", "step")

    def span(self, time: float, digits: int = 3) -> str:
        return f"{rounded(time, digits)} {self.instant if time == 1 else self.time}"

    def shared_by(self, names: Iterable[str]) -> str:
        return common(map(self.of_signal, names))


UNKNOWN = AxisUnits()


def common(units: Iterable[str]) -> str:
    """Return the unit that all have. There is none if they differ, or if one of them has none."""
    distinct = set(units)
    return distinct.pop() if len(distinct) == 1 else ""


def unit_label(name: str, unit: str, longest: int = 40) -> str:
    """Return a label that is safe to draw. A long name is cut short, with its unit on a line of its own."""
    if not unit:
        return label(name, longest)
    gap = " " if len(with_unit(name, unit)) <= longest else "\n"
    return f"{label(name, longest)}{gap}({label(unit, _LONGEST_UNIT)})"
