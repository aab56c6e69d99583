"""A controller as plain numbers, ready to be written for another program."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from diffgame_cli.concepts.constrained.window import Window
from diffgame_cli.controllers.compensator import Compensator
from diffgame_cli.export.c.numbers import Precision
from diffgame_cli.export.c.plan_tables import PlanTables
from diffgame_cli.linalg import Array
from diffgame_cli.linalg.schedule import Schedule
from diffgame_cli.model import Names
from diffgame_cli.output.presenters.solutions import SCHEDULE_ROWS
from diffgame_cli.studies import Outcome

_ROUNDING = 1e-12


@dataclass(frozen=True)
class Deployable(Outcome):
    """u = clip(feedforward + F (r - target) - K [x - r; integrals], lower, upper), for a reference r.

    `compensator` gives x and the integrals from the measurements.
    The four schedules share their pieces. A constant is one piece of one term.
    """

    names: Names  # its states end with the integrals, as the columns of K do
    K: Schedule
    feedforward: Schedule
    F: Schedule
    target: Schedule
    horizon: float | None  # seconds
    dt: float | None
    lower: Array
    upper: Array
    compensator: Compensator
    first_input: Array  # before the start
    integral_inverse: Array  # (integrals, inputs), for a bumpless start
    external: Mapping[str, float]  # each external signal's value at t = 0
    precision: Precision  # of the C header
    call_period: float | None = None  # the longest between calls of a header that `keeps_time`
    plan: Window | None = None  # under constraints, whose first correction is added to the law
    computes_target: bool = False  # whether the C header does, since it depends on external signals

    @cached_property
    def plan_tables(self) -> PlanTables | None:
        """The plan as the C header stores it."""
        return PlanTables(self.plan) if self.plan else None

    @property
    def states(self) -> tuple[str, ...]:
        """The plant's states, without the integrals."""
        return self.names.states[: self.compensator.sensors.C.shape[1]]

    @property
    def integrals(self) -> tuple[str, ...]:
        """The names of the signals that are integrated."""
        return tuple(name.removeprefix("integral.") for name in self.names.states[len(self.states) :])

    @property
    def sensors(self) -> tuple[str, ...]:
        return self.compensator.sensors.names

    @property
    def has_observer(self) -> bool:
        return self.compensator.L is not None

    @property
    def unwinds(self) -> bool:
        """Whether there are limits, and anti-windup acts at them."""
        *_, from_cut = self.compensator.by_signal(self.compensator.update)
        return bool(from_cut.any() and np.isfinite([self.lower, self.upper]).any())

    @property
    def keeps_time(self) -> bool:
        """Whether the header integrates over the time between its calls."""
        return self.dt is None and self.compensator.size > 0

    @property
    def clock_range(self) -> float:
        """The seconds after which the header's t may be rounded by as much as the period of its calls."""
        return (self.call_period or np.inf) / float(np.finfo(self.precision.dtype).eps)

    @cached_property
    def moving(self) -> dict[str, Schedule]:
        """Those parts other than K that change with time."""
        parts = {"feedforward": self.feedforward, "F": self.F, "target": self.target}
        return {name: part for name, part in parts.items() if _changes(part)}

    @property
    def schedules(self) -> dict[str, Schedule]:
        """The parts that are written out over a finite horizon."""
        return {"K": self.K, **self.moving}

    @property
    def times(self) -> Array:
        """The times at which the arrays of a finite horizon hold those parts."""
        if self.dt:
            return self.K.edges[:-1]
        return np.linspace(0.0, self.horizon or 0.0, self.study.scenario.samples or SCHEDULE_ROWS)


def _changes(schedule: Schedule) -> bool:
    changes = schedule.coefficients.copy()
    changes[:, 0] -= changes[0, 0]
    return bool(np.abs(changes).max() > _ROUNDING * np.abs(schedule.coefficients).max())
