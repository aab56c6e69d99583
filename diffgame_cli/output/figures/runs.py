"""Figures of simulated runs."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from diffgame_cli.analysis.comparison import Comparison
from diffgame_cli.analysis.metrics.scopes import STATES
from diffgame_cli.analysis.metrics.table import Metric, ShownIn, summaries
from diffgame_cli.analysis.runs import Run
from diffgame_cli.output.figures import constraints, paths, series
from diffgame_cli.output.figures.series import OWN_PANELS, Curve, Panel
from diffgame_cli.output.figures.style import colour, columns_for, label, panels
from diffgame_cli.output.figures.units import AxisUnits, unit_label
from diffgame_cli.output.presenters.run_metrics import compared_values, has_lqr
from diffgame_cli.output.storage.files import Namer
from diffgame_cli.simulation.trajectory import Trajectory
from diffgame_cli.spec import Study
from diffgame_cli.spec.parsing.schema import FigureSection

_MOST_MARKS = 200
_RUNAWAY = 1000.0  # times the others: a curve or a bar that would leave them no room
_CUT_BAR = 1.05
_GROUPS = ("states", "inputs", "outputs", "signals", "integrals")

Drawer = Callable[[Run], Figure]


def _curve(trajectory: Trajectory, name: str, units: AxisUnits) -> Curve:
    held = trajectory.solved_designs[0].solution.game.discrete and name in trajectory.groups["inputs"].names
    values = trajectory.columns[name]
    return Curve(name, trajectory.time, values, trajectory.stepwise or held, unit=units.of_signal(name))


def _targets(trajectory: Trajectory) -> dict[str, Curve]:
    if not trajectory.scenario.has_target:
        return {}
    errors = trajectory.errors
    return {
        name: Curve(
            name, trajectory.time, trajectory.columns[name] - errors.values[:, k], trajectory.stepwise
        )
        for k, name in enumerate(errors.names)
        if name in trajectory.columns
    }


def _panels(trajectory: Trajectory, group: str, units: AxisUnits) -> list[Panel]:
    """Return the panels of a trajectory's group, or for "rules" of the constraints on several signals."""
    if group == "rules":
        numbers = constraints.joint_constraints(trajectory.scenario)[:OWN_PANELS]
        return [constraints.constraint_panel(trajectory, number, units) for number in numbers]
    columns = trajectory.scenario.column_names
    names = [*columns.get(group, ()), *(columns.get("estimates", ()) if group == "states" else ())]
    curves = [_curve(trajectory, name, units) for name in names]
    return [
        constraints.with_bounds(trajectory, panel, [curve.name for curve in panel.curves])
        for panel in series.arranged(group, curves, _targets(trajectory))
    ]


def overview(study: Study, run: Run) -> Figure:
    units = AxisUnits.of(study)
    contents = [
        panel
        for group in ("states", "inputs", "outputs", "integrals", "rules")
        for panel in _panels(run.trajectory, group, units)
    ]
    return series.draw(study.name + (" (stopped early)" if run.message else ""), contents, units.time)


def group_drawers(study: Study) -> dict[str, Drawer]:
    """Return what draws each kind of signal in the study. The names are known before there is a run."""
    groups = [group for group in _GROUPS if group in study.scenario.column_names]
    groups += ["rules"] if constraints.joint_constraints(study.scenario) else []
    return {group: partial(_of_group, study, group) for group in groups}


def _of_group(study: Study, group: str, run: Run) -> Figure:
    units = AxisUnits.of(study)
    return series.draw(f"{study.name}: {group}", _panels(run.trajectory, group, units), units.time)


def declared_drawers(study: Study, taken: Sequence[str]) -> dict[str, Drawer]:
    """Return what draws each of the spec's own figures, under names that the `taken` ones leave free."""
    namer = Namer(taken)
    return {
        namer(name): partial(_of_section, f"{study.name}: {name}", section, AxisUnits.of(study))
        for name, section in study.model.figures.items()
    }


def declared(study: Study, run: Run, taken: Sequence[str]) -> dict[str, Figure]:
    return {name: draw(run) for name, draw in declared_drawers(study, taken).items()}


def _of_section(title: str, section: FigureSection, units: AxisUnits, run: Run) -> Figure:
    trajectory = run.trajectory
    if section.paths:
        return paths.draw(title, trajectory, section.paths, units)
    marks = {}
    if section.marks:
        switches = trajectory.time[1:][np.diff(trajectory.columns[section.marks]) != 0]
        marks[f"switches of {section.marks}"] = switches[:_MOST_MARKS].tolist()
    targets = _targets(trajectory)
    contents = []
    for names in section.panels:
        curves = [_curve(trajectory, column, units) for column in names]
        target = [targets[names[0]]] if len(names) == 1 and names[0] in targets else []
        panel = Panel(series.title_of(names), curves, target, marks=marks)
        contents.append(constraints.with_bounds(trajectory, panel, names))
    return series.draw(title, contents, units.time, columns=1 if len(contents) <= 4 else 0)


def bar_metrics() -> list[Metric]:
    """Return the metrics that a comparison draws as bars."""
    return [metric for metric in summaries(ShownIn.COLUMNS) if metric.bar]


def bar_caption(metric: Metric, units: AxisUnits) -> str:
    """Return the caption of a metric's bars, made safe to draw."""
    return unit_label(metric.bar, units.of_metric(metric.column))


def comparison(study: Study, compared: Comparison) -> Figure:
    """Return a figure of each state and input under every controller, above bars for speed and effort."""
    units = AxisUnits.of(study)
    contents = [*_compared_panels(compared, "states", units), *_compared_panels(compared, "inputs", units)]
    own = compared.nash.trajectory
    for number in constraints.joint_constraints(own.scenario)[:OWN_PANELS]:
        curves = _under_each(compared, partial(constraints.constraint_curve, number=number, units=units))
        contents.append(replace(constraints.constraint_panel(own, number, units), curves=curves))
    metrics = [metric for metric in bar_metrics() if metric.applies(compared.nash.scenario)]
    if not own.scenario.has_target:
        metrics = [metric for metric in metrics if metric.scope is not STATES]
    columns = max(2, columns_for(len(contents)))
    first_bar = math.ceil(len(contents) / columns) * columns  # the bars start a row of their own
    has_leader = any(block.design.options.leader is not None for block in own.scenario.blocks)
    game = "the leader's game (nash)" if has_leader else "Nash"
    baseline = "LQR" if has_lqr(compared) else "the team"
    figure, made = panels(f"{study.name}: {game} against {baseline}", first_bar + len(metrics), columns)
    series.fill(figure, made, contents, columns, units.time)
    for axes in made[len(contents) : first_bar]:
        axes.set_visible(False)
    names = [one.name for one in compared.contenders]
    for axes, metric in zip(made[first_bar:], metrics, strict=True):
        values = dict(zip(names, compared_values(compared, metric), strict=True))
        bars(axes, bar_caption(metric, units), values, coloured=True)
    return figure


def _compared_panels(compared: Comparison, group: str, units: AxisUnits) -> list[Panel]:
    """Return a panel for each signal of the group, or one for their norm if they are too many."""
    own = compared.nash.trajectory
    names = own.groups[group].names
    if len(names) > OWN_PANELS and group == "states" and not own.scenario.has_target:
        return []  # their norm would say nothing
    if len(names) > OWN_PANELS:
        title = "norm of the error" if group == "states" else "norm of the inputs"
        return [Panel(title, _under_each(compared, partial(_norm_curve, group=group, units=units)))]
    targets = _targets(own)
    contents = []
    for name in names:
        curves = _under_each(compared, partial(_curve, name=name, units=units))
        panel = Panel(name, curves, [targets[name]] if name in targets else [])
        contents.append(constraints.with_bounds(own, panel, [name]))
    return contents


def _under_each(compared: Comparison, curve_of: Callable[[Trajectory], Curve]) -> list[Curve]:
    """Return each controller's curve, in the style of its place even if one before it has no run."""
    return [
        replace(
            curve_of(one.run.trajectory), name=one.name, style=index, may_leave=_runs_away(compared, one.run)
        )
        for index, one in enumerate(compared.contenders)
        if one.run
    ]


def _runs_away(compared: Comparison, run: Run) -> bool:
    """Return whether a baseline's error grows so far beyond Nash's that one scale cannot show both."""
    own, other = (np.abs(one.trajectory.errors.values).max() for one in (compared.nash, run))
    return bool(other > _RUNAWAY * own or (bool(run.message) and other > own))


def _norm_curve(trajectory: Trajectory, group: str, units: AxisUnits) -> Curve:
    signals = trajectory.errors if group == "states" else trajectory.groups[group]
    norms = np.linalg.norm(signals.values, axis=1)
    return Curve("", trajectory.time, norms, unit=units.shared_by(signals.names))


def bars(axes: Axes, caption: str, values: Mapping[str, float | None], coloured: bool = False) -> None:
    """Draw bars, in their controllers' colours if `coloured`. `caption` must be safe to draw."""
    known = [value if value is not None and math.isfinite(value) else None for value in values.values()]
    lengths = [value or 0.0 for value in known]
    *others, longest = sorted(lengths)
    if coloured and others and longest > _RUNAWAY * max(others) > 0:  # cut short; its label has the value
        lengths[lengths.index(longest)] = _CUT_BAR * max(others)
    drawn = axes.barh(
        range(len(values)),
        lengths,
        color=[colour(index) for index in range(len(values))] if coloured else colour(0),
        height=0.6,
    )
    labels = [
        "none" if value is None else f"{value:.4g}" + ("" if value == length else ", off scale")
        for value, length in zip(known, lengths, strict=True)
    ]
    axes.bar_label(drawn, labels, padding=3, fontsize=8)
    axes.set_yticks(range(len(values)), [label(name) for name in values])
    axes.invert_yaxis()
    axes.margins(x=0.3 if lengths == [value or 0.0 for value in known] else 0.6)
    if not any(lengths):
        axes.set_xlim(0, 1)
    axes.grid(visible=False, axis="y")
    axes.set_xlabel(caption)
