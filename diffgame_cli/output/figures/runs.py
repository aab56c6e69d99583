"""Figures of simulated runs."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from diffgame_cli.analysis.comparison import Comparison
from diffgame_cli.analysis.metric_table import Metric, Place, summaries
from diffgame_cli.analysis.runs import Run
from diffgame_cli.analysis.scopes import STATES
from diffgame_cli.output.figures import paths, rules, series
from diffgame_cli.output.figures.series import OWN_PANELS, Curve, Panel
from diffgame_cli.output.figures.style import colour, columns_for, label, panels
from diffgame_cli.output.files import Namer
from diffgame_cli.simulation.trajectory import Trajectory
from diffgame_cli.spec import Study

_MOST_MARKS = 200
_RUNAWAY = 1000.0  # times the others: a curve or a bar that would leave them no room
_CUT_BAR = 1.05


def _curve(trajectory: Trajectory, name: str) -> Curve:
    held = trajectory.controllers[0].solution.game.discrete and name in trajectory.groups["inputs"].names
    return Curve(name, trajectory.time, trajectory.columns[name], trajectory.stepwise or held)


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


def _panels(trajectory: Trajectory, group: str) -> list[Panel]:
    columns = trajectory.scenario.column_names
    names = [*columns.get(group, ()), *(columns.get("estimates", ()) if group == "states" else ())]
    contents = series.arranged(group, [_curve(trajectory, name) for name in names], _targets(trajectory))
    return [
        rules.with_bounds(trajectory, panel, [curve.name for curve in panel.curves]) for panel in contents
    ]


def _rule_panels(trajectory: Trajectory) -> list[Panel]:
    return [rules.rule_panel(trajectory, number) for number in rules.joint_rules(trajectory)[:OWN_PANELS]]


def overview(study: Study, run: Run) -> Figure:
    contents = [
        panel
        for group in ("states", "inputs", "outputs", "integrals")
        for panel in _panels(run.trajectory, group)
    ]
    contents += _rule_panels(run.trajectory)
    return series.draw(study.name + (" (stopped early)" if run.message else ""), contents)


def by_group(study: Study, run: Run) -> dict[str, Figure]:
    kinds = ("states", "inputs", "outputs", "signals", "integrals")
    groups = [group for group in kinds if group in run.trajectory.groups]
    contents = {group: _panels(run.trajectory, group) for group in groups}
    contents["rules"] = _rule_panels(run.trajectory)
    return {group: series.draw(f"{study.name}: {group}", own) for group, own in contents.items() if own}


def declared(study: Study, run: Run, taken: Sequence[str]) -> dict[str, Figure]:
    """The spec's own figures, under file names that the `taken` ones leave free."""
    trajectory = run.trajectory
    namer = Namer()
    figures = {}
    targets = _targets(trajectory)
    for name in taken:
        namer(name)
    for name, figure in study.model.figures.items():
        if figure.paths:
            figures[namer(name)] = paths.draw(f"{study.name}: {name}", trajectory, figure.paths)
            continue
        contents = [
            Panel(
                series.title_of(names),
                [_curve(trajectory, column) for column in names],
                [targets[names[0]]] if len(names) == 1 and names[0] in targets else [],
            )
            for names in figure.panels
        ]
        contents = [
            rules.with_bounds(trajectory, *pair) for pair in zip(contents, figure.panels, strict=True)
        ]
        switches = (
            trajectory.time[1:][np.diff(trajectory.columns[figure.marks]) != 0]
            if figure.marks
            else np.zeros(0)
        )
        columns = 1 if len(contents) <= 4 else 0
        title = f"{study.name}: {name}"
        figures[namer(name)] = series.draw(
            title, contents, switches[:_MOST_MARKS].tolist(), f"switches of {figure.marks}", columns
        )
    return figures


def bar_metrics() -> list[Metric]:
    """The metrics that a comparison draws as bars."""
    return [metric for metric in summaries(Place.COLUMNS) if metric.bar]


def comparison(name: str, compared: Comparison) -> Figure:
    """Each state and input under every controller, above bars for speed and effort."""
    contents = [*_compared_panels(compared, "states"), *_compared_panels(compared, "inputs")]
    own = compared.nash.trajectory
    for number in rules.joint_rules(own)[:OWN_PANELS]:
        curves = _under_each(compared, partial(rules.rule_curve, number=number))
        contents.append(replace(rules.rule_panel(own, number), curves=curves))
    metrics = [metric for metric in bar_metrics() if metric.applies(compared.nash.scenario)]
    if not own.scenario.has_target:
        metrics = [metric for metric in metrics if metric.scope is not STATES]
    columns = max(2, columns_for(len(contents)))
    first_bar = math.ceil(len(contents) / columns) * columns  # the bars start a row of their own
    game = "Nash" if own.scenario.blocks[0].design.options.leader is None else "the leader's game (nash)"
    baseline = "the team" if own.scenario.is_nonlinear_game else "LQR"
    figure, made = panels(f"{name}: {game} against {baseline}", first_bar + len(metrics), columns)
    series.fill(figure, made, contents, columns)
    for axes in made[len(contents) : first_bar]:
        axes.set_visible(False)
    for axes, metric in zip(made[first_bar:], metrics, strict=True):
        values = {
            one.name: metric.summary(one.finished) if one.finished else None for one in compared.contenders
        }
        bars(axes, metric.bar, values, coloured=True)
    return figure


def _compared_panels(compared: Comparison, group: str) -> list[Panel]:
    """A panel for each signal of the group; if they are too many, one for their norm."""
    own = compared.nash.trajectory
    names = own.groups[group].names
    if len(names) > OWN_PANELS and group == "states" and not own.scenario.has_target:
        return []  # their norm would say nothing
    if len(names) > OWN_PANELS:
        title = "norm of the error" if group == "states" else "norm of the inputs"
        return [Panel(title, _under_each(compared, partial(_norm_curve, group=group)))]
    targets = _targets(own)
    contents = []
    for name in names:
        curves = _under_each(compared, partial(_curve, name=name))
        panel = Panel(name, curves, [targets[name]] if name in targets else [])
        contents.append(rules.with_bounds(own, panel, [name]))
    return contents


def _under_each(compared: Comparison, curve_of: Callable[[Trajectory], Curve]) -> list[Curve]:
    """A controller keeps the style of its place in the list, even if one before it has no run."""
    return [
        replace(
            curve_of(one.run.trajectory), name=one.name, style=index, may_leave=_runs_away(compared, one.run)
        )
        for index, one in enumerate(compared.contenders)
        if one.run
    ]


def _runs_away(compared: Comparison, run: Run) -> bool:
    """Whether a baseline's error grows so far beyond Nash's that one scale cannot show both."""
    own, other = (np.abs(one.trajectory.errors.values).max() for one in (compared.nash, run))
    return bool(other > _RUNAWAY * own or (bool(run.message) and other > own))


def _norm_curve(trajectory: Trajectory, group: str) -> Curve:
    signals = trajectory.errors if group == "states" else trajectory.groups[group]
    return Curve("", trajectory.time, np.linalg.norm(signals.values, axis=1))


def bars(axes: Axes, title: str, values: Mapping[str, float | None], coloured: bool = False) -> None:
    """`coloured` gives each bar the colour of its controller's curves."""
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
    axes.grid(visible=False, axis="y")
    axes.set_xlabel(label(title))
