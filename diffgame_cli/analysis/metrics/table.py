"""Every metric of a run, once.

The JSON keys, the columns of comparison.csv and of sweeps, the metrics that `tune` accepts, and the labels
in terminals and pictures all follow from METRICS. A new metric is one more entry there.
"""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from enum import Flag, auto
from typing import Any

import numpy as np

from diffgame_cli.analysis.findings import Finding, Missing, NotApplicable, Value, value_of
from diffgame_cli.analysis.metrics import constraints
from diffgame_cli.analysis.metrics.noise_cost import has_noise_costs
from diffgame_cli.analysis.metrics.scopes import CONSTRAINTS, INPUTS, LOOPS, OBJECTIVES, STATES, Scope
from diffgame_cli.analysis.runs import Run
from diffgame_cli.simulation import Scenario

_LAST_ROW = 1000


class ShownIn(Flag):
    """Where a metric appears, beyond the table of its scope."""

    NOWHERE = 0
    COLUMNS = auto()  # comparison.csv, `tune`, and sweeps that simulate or compare
    SOLVE_COLUMNS = auto()  # sweeps that only solve, where a run costs next to nothing
    SIMULATE_JSON = auto()  # the summary, as a key of `simulate`
    COMPARE_JSON = auto()  # the summary, as a key of each controller of `compare-lqr`


@dataclass(frozen=True)
class Metric:
    """One measure of a run. Its summary is the single value that stands for the whole run."""

    key: str
    label: str
    # Without a scope it gives the summary's Finding, and with one a Finding for each member.
    measure: Callable[[Run], Any]
    scope: Scope | None = None
    combine: Callable[[list[Value]], Value] | None = None  # the members' values into a summary
    unit: str = ""  # one that is the same in every spec
    power: int = 0  # or else the power of its member's own unit that it is in
    summary_key: str = ""  # where that differs from `key`
    summary_label: str = ""  # where that differs from `label`
    places: ShownIn = ShownIn.COLUMNS | ShownIn.COMPARE_JSON
    row: int | None = _LAST_ROW  # the summary's rank in a printed comparison; None leaves it out
    bar: str = ""  # the axis label of its bars in the comparison's figure; without one, it has no bars
    needs: Callable[[Scenario], bool] | None = None  # for a metric that only some scenarios have
    is_appended: bool = False  # its columns follow all others, which scripts may know by their positions

    @property
    def column(self) -> str:
        return self.summary_key or self.key

    def unit_with(self, time_unit: str) -> str:
        return time_unit if self.unit == "s" else self.unit

    @property
    def title(self) -> str:
        return self.summary_label or self.label

    @property
    def has_summary(self) -> bool:
        return self.scope is None or self.combine is not None

    def applies(self, scenario: Scenario) -> bool:
        return self.needs is None or self.needs(scenario)

    def findings(self, run: Run) -> Mapping[str, Finding | None]:
        """Return the finding for each member of the scope."""
        found: Mapping[str, Finding | None] = self.measure(run)
        return found

    def by_member(self, run: Run) -> dict[str, Value]:
        return {member: value_of(finding) for member, finding in self.findings(run).items()}

    def summary_finding(self, run: Run) -> Finding | None:
        if self.key not in run.summaries:
            run.summaries[self.key] = self._summarised(run)
        return run.summaries[self.key]

    def _summarised(self, run: Run) -> Finding | None:
        if self.scope is None or self.combine is None:
            finding: Finding | None = self.measure(run)
            return finding
        findings = self.findings(run)
        counted = []
        for name in self.scope.members(run.scenario):
            one = findings.get(name)
            if isinstance(one, Missing):
                return one if self.scope is LOOPS else Missing(f"for {name}, {one.reason}")
            if not isinstance(one, NotApplicable):
                counted.append(one)
        if not counted:
            return NotApplicable(f"no {self.scope.singular} makes a step response")
        return self.combine(counted)

    def summary(self, run: Run) -> Value:
        return value_of(self.summary_finding(run))


def largest(values: list[Value]) -> Value:
    """Return the largest value, or NaN if any is unknown."""
    known = [value for value in values if value is not None and not math.isnan(value)]
    return float(max(known)) if len(known) == len(values) else math.nan


def total(values: list[Value]) -> Value:
    return float(np.array(values).sum())


def tightest(pick: Callable[..., float]) -> Callable[[list[Value]], Value]:
    """Return the way to combine margins, among which None means no limit."""
    return lambda values: pick((value for value in values if value is not None), default=math.inf)


def _of_steps(key: str, label: str, measure: Callable[[Run], Any], unit: str, row: int | None) -> Metric:
    """Return a metric of each state's step response, of which the worst stands for the run."""
    return Metric(key, label, measure, STATES, largest, unit, places=ShownIn.COLUMNS, row=row)


def _margin(key: str, label: str, field: str, worst: Callable[..., float], unit: str, row: int) -> Metric:
    """Return the metric of one field of Margins, of which the tightest stands for the run."""

    def measure(run: Run) -> dict[str, Finding | None]:
        if isinstance(run.margins, Missing):
            return dict.fromkeys(LOOPS.members(run.scenario), run.margins)
        return {name: getattr(margins, field) for name, margins in run.margins.items()}

    return Metric(key, label, measure, LOOPS, tightest(worst), unit, places=ShownIn.COLUMNS, row=row)


def has_disturbance(scenario: Scenario) -> bool:
    return any(block.design.disturbance for block in scenario.blocks)


# In the order of a sweep's columns. In a comparison's rows, effort stands right beside speed, since a
# faster controller has usually just paid more.
METRICS = [
    Metric(
        "convergence_time",
        "convergence time",
        lambda run: run.response.convergence_time,
        unit="s",
        places=ShownIn.COLUMNS | ShownIn.SIMULATE_JSON | ShownIn.COMPARE_JSON,
        row=1,
    ),
    _of_steps("rise_time", "rise time", lambda run: run.response.rise_times, "s", row=None),
    replace(
        _of_steps("settling_time", "settling time", lambda run: run.response.settling_times, "s", row=2),
        places=ShownIn.COLUMNS | ShownIn.SOLVE_COLUMNS,
        bar="settling time",
    ),
    _of_steps("overshoot", "overshoot", lambda run: run.response.overshoots, "%", row=5),
    _of_steps(
        "steady_state_error",
        "steady-state error",
        lambda run: run.response.steady_state_errors,
        "%",
        row=None,
    ),
    Metric(
        "final_error",
        "final error",
        lambda run: run.response.final_errors,
        STATES,
        power=1,
        places=ShownIn.NOWHERE,
    ),
    Metric(
        "peak",
        "peak",
        lambda run: run.response.peaks,
        INPUTS,
        largest,
        power=1,
        summary_key="peak_input",
        summary_label="peak input",
        places=ShownIn.COLUMNS | ShownIn.SOLVE_COLUMNS | ShownIn.COMPARE_JSON,
        row=3,
        bar="peak input",
    ),
    Metric(
        "energy",
        "energy",
        lambda run: run.response.energies,
        INPUTS,
        total,
        power=2,
        summary_label="input energy",
        places=ShownIn.COLUMNS,
        row=4,
        bar="input energy",
    ),
    Metric("cost", "cost", lambda run: run.trajectory.costs, OBJECTIVES, places=ShownIn.COLUMNS),
    Metric(
        "noise_cost",
        "mean cost under noise",
        lambda run: run.noise_costs,
        OBJECTIVES,
        places=ShownIn.COLUMNS,
        needs=has_noise_costs,
    ),
    Metric("team_cost", "team cost", lambda run: run.team_cost, row=6, bar="team cost"),
    _margin("phase_margin", "phase margin", "phase", min, "deg", row=8),
    _margin("gain_margin_lower", "gain margin, lower factor", "lower_gain", max, "", row=9),
    _margin("gain_margin_upper", "gain margin, upper factor", "upper_gain", min, "", row=10),
    Metric(
        "worst_case_gain", "worst-case gain", lambda run: run.worst_case_gain, row=7, needs=has_disturbance
    ),
    replace(_margin("delay_margin", "delay margin", "delay", min, "s", row=11), is_appended=True),
    replace(_margin("disk_margin", "disk margin", "disk", min, "", row=12), is_appended=True),
    Metric(
        "active_time",
        "time active",
        lambda run: constraints.active_times(run.trajectory),
        CONSTRAINTS,
        unit="s",
        places=ShownIn.NOWHERE,
    ),
    Metric(
        "worst_violation",
        "worst violation",
        lambda run: constraints.worst_violations(run.trajectory),
        CONSTRAINTS,
        largest,
        places=ShownIn.COLUMNS | ShownIn.SIMULATE_JSON | ShownIn.COMPARE_JSON,
        row=13,
        needs=lambda scenario: bool(constraints.constraint_names(scenario)),
        is_appended=True,
    ),
    Metric(
        "price",
        "shadow price",
        lambda run: constraints.shadow_prices(run.trajectory),
        CONSTRAINTS,
        places=ShownIn.NOWHERE,
    ),
    Metric(
        "fallback_steps",
        "steps with no equilibrium",
        lambda run: constraints.fallback_steps(run.trajectory),
        places=ShownIn.COLUMNS | ShownIn.SIMULATE_JSON | ShownIn.COMPARE_JSON,
        row=None,
        needs=lambda scenario: scenario.has_receding_plans,
        is_appended=True,
    ),
]


def summaries(place: ShownIn, scenario: Scenario | None = None) -> list[Metric]:
    """Return the metrics whose summaries appear in a place. A scenario keeps only those that it has."""
    found = [metric for metric in METRICS if place in metric.places and metric.has_summary]
    return [metric for metric in found if scenario is None or metric.applies(scenario)]


def is_appended(column: str) -> bool:
    """Return whether a table's column, such as disk_margin or lqr.disk_margin, goes after all the others."""
    return any(metric.is_appended and metric.column == column.rpartition(".")[2] for metric in METRICS)


def metrics_of(scope: Scope, scenario: Scenario) -> list[Metric]:
    return [
        metric for metric in METRICS if metric.scope is (scope.like or scope) and metric.applies(scenario)
    ]


def member_columns(scope: Scope, scenario: Scenario) -> dict[str, tuple[Metric, str]]:
    """Return the columns called KEY.MEMBER, each with its metric and its member."""
    members = scope.members(scenario)[: scope.most_columns]
    metrics = [metric for metric in metrics_of(scope, scenario) if ShownIn.COLUMNS in metric.places]
    return {f"{metric.key}.{member}": (metric, member) for metric in metrics for member in members}


def why_null(metrics: Iterable[Metric], run: Run) -> dict[str, str]:
    """Return the reason for each of these metrics' summaries that has no value, by its column."""
    findings = {metric.column: metric.summary_finding(run) for metric in metrics}
    return {
        column: one.reason for column, one in findings.items() if isinstance(one, Missing | NotApplicable)
    }
