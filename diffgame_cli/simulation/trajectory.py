"""The record of one run. Its rows, its costs and its response are each worked out when first asked for."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from diffgame_cli.controllers import SolvedDesign
from diffgame_cli.controllers.log import PlanLog, UpdateRecord
from diffgame_cli.linalg import Array
from diffgame_cli.simulation.response import Response
from diffgame_cli.simulation.rows import Rows
from diffgame_cli.simulation.scenario import Scenario

DIVERGED = 1e12  # times the size of the initial state and the target

OVERFLOW_MESSAGE = "the simulation diverged"  # how the failure of a run that overflows begins


@dataclass(frozen=True)
class Signals:
    """A group of a trajectory's columns, with their names."""

    names: Sequence[str]
    values: Array  # one row for each time


class Totals(NamedTuple):
    costs: dict[str, float]  # by objective
    covers_horizon: bool  # else the costs have no bound, or none that could be found, and cover the run
    energy: Array  # of each input, over the run


class FinalLoop(NamedTuple):
    """The loop at the last time that was simulated, which may be past the end of the run."""

    state: Array
    solved_designs: list[SolvedDesign]
    is_bounded: bool  # false if it failed after the end of the run


@dataclass
class Trajectory:
    scenario: Scenario
    duration: float  # less than was asked for, if the run failed
    solved_designs: list[SolvedDesign]  # at the start, one for each game
    find_rows: Callable[[], tuple[Rows, Array]]  # with the indices of those that were asked for
    find_totals: Callable[[], Totals]
    find_response: Callable[[], Response]
    warnings: list[str]
    failure: str | None = None
    updates: dict[str, list[UpdateRecord]] = field(default_factory=dict)
    find_final_loop: Callable[[], FinalLoop] | None = None  # not needed of a linear loop
    find_final_errors: Callable[[], Array] | None = None  # if those need no rows
    plans: PlanLog | None = None  # of a constrained controller
    violations: Array | None = None  # the worst of each constraint, at the run's samples

    @cached_property
    def _rows(self) -> tuple[Rows, Array]:
        with np.errstate(all="ignore"):
            return self.find_rows()

    @cached_property
    def totals(self) -> Totals:
        with np.errstate(all="ignore"):
            return self.find_totals()

    @cached_property
    def response(self) -> Response:
        with np.errstate(all="ignore"):
            return self.find_response()

    @property
    def time(self) -> Array:
        """The rows' times. They are finer than the user asked for, so that figures show all the motion."""
        return self.rows.time

    @property
    def rows(self) -> Rows:
        return self._rows[0]

    @property
    def shown(self) -> Array:
        """The indices of the rows that were asked for."""
        return self._rows[1]

    @property
    def stepwise(self) -> bool:
        """Whether nothing lies between the rows."""
        return self.scenario.plant.dt is not None

    @property
    def costs(self) -> dict[str, float]:
        return self.totals.costs

    @cached_property
    def groups(self) -> dict[str, Signals]:
        rows = self.rows
        estimated = len(self.scenario.column_names.get("estimates", ()))
        values = {
            "states": rows.states,
            "inputs": rows.inputs,
            "virtual inputs": rows.virtual,
            "outputs": self.scenario.plant.output_rows(rows.states, rows.inputs),
            "signals": rows.signals,
            "estimates": rows.memory[:, :estimated],
            "integrals": rows.memory[:, estimated:],
        }
        return {group: Signals(names, values[group]) for group, names in self.scenario.column_names.items()}

    @cached_property
    def errors(self) -> Signals:
        """The signals that the games measure, less their targets."""
        measured = self.scenario.measured
        return Signals(list(measured), self.rows.errors[:, list(measured.values())])

    @cached_property
    def final_errors(self) -> Array:
        """The errors of all that is tracked, at the end of the run."""
        if self.find_final_errors:
            with np.errstate(all="ignore"):
                return self.find_final_errors()
        return self.scenario.tracked_at(self.rows.errors[-1:], self.rows.inputs[-1:])

    @cached_property
    def columns(self) -> dict[str, Array]:
        """Every signal by name."""
        return {name: part.values[:, k] for part in self.groups.values() for k, name in enumerate(part.names)}


def divergence(scenario: Scenario, time: float, name: str, value: float) -> str:
    """Return the message for a run in which this state grew past all bounds."""
    remedy = "Start nearer the target, widen the input limits, or weigh that state more"
    if scenario.nominal is not None:
        remedy = f"Design for values nearer those of simulation.parameters; or {remedy.lower()}"
    return f"{OVERFLOW_MESSAGE} at t = {time:.6g}: {name} reached {value:.3g}. {remedy}"
