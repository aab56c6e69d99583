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
from diffgame_cli.output.figures import series
from diffgame_cli.output.figures.series import OWN_PANELS, Curve, Panel
from diffgame_cli.output.figures.style import colour, columns_for, label, panels
from diffgame_cli.output.files import Namer
from diffgame_cli.simulation.trajectory import Trajectory
from diffgame_cli.spec import Study

_MOST_MARKS = 200


def _curve(trajectory: Trajectory, name: str) -> Curve:
    held = trajectory.controllers[0].solution.game.discrete and name in trajectory.groups["inputs"].names
    return Curve(name, trajectory.time, trajectory.columns[name], trajectory.stepwise or held)


def _targets(trajectory: Trajectory) -> dict[str, Curve]:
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
    return series.arranged(group, [_curve(trajectory, name) for name in names], _targets(trajectory))


def overview(study: Study, run: Run) -> Figure:
    contents = [
        panel
        for group in ("states", "inputs", "outputs", "integrals")
        for panel in _panels(run.trajectory, group)
    ]
    return series.draw(study.name + (" (stopped early)" if run.message else ""), contents)


def by_group(study: Study, run: Run) -> dict[str, Figure]:
    kinds = ("states", "inputs", "outputs", "signals", "integrals")
    groups = [group for group in kinds if group in run.trajectory.groups]
    return {group: series.draw(f"{study.name}: {group}", _panels(run.trajectory, group)) for group in groups}


def declared(study: Study, run: Run, taken: Sequence[str]) -> dict[str, Figure]:
    """The spec's own figures, under file names that the `taken` ones leave free."""
    trajectory = run.trajectory
    namer = Namer()
    figures = {}
    targets = _targets(trajectory)
    for name in taken:
        namer(name)
    for name, figure in study.model.figures.items():
        contents = [
            Panel(
                names[0],
                [_curve(trajectory, column) for column in names],
                [targets[names[0]]] if len(names) == 1 and names[0] in targets else [],
            )
            for names in figure.panels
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
    metrics = [metric for metric in bar_metrics() if metric.applies(compared.nash.scenario)]
    columns = max(2, columns_for(len(contents)))
    first_bar = math.ceil(len(contents) / columns) * columns  # the bars start a row of their own
    figure, made = panels(f"{name}: Nash against LQR", first_bar + len(metrics), columns)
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
    if len(names) > OWN_PANELS:
        title = "norm of the error" if group == "states" else "norm of the inputs"
        return [Panel(title, _under_each(compared, partial(_norm_curve, group=group)))]
    targets = _targets(own)
    contents = []
    for name in names:
        curves = _under_each(compared, partial(_curve, name=name))
        contents.append(Panel(name, curves, [targets[name]] if name in targets else []))
    return contents


def _under_each(compared: Comparison, curve_of: Callable[[Trajectory], Curve]) -> list[Curve]:
    """A controller keeps the style of its place in the list, even if one before it has no run."""
    return [
        replace(curve_of(one.run.trajectory), name=one.name, style=index)
        for index, one in enumerate(compared.contenders)
        if one.run
    ]


def _norm_curve(trajectory: Trajectory, group: str) -> Curve:
    signals = trajectory.errors if group == "states" else trajectory.groups[group]
    return Curve("", trajectory.time, np.linalg.norm(signals.values, axis=1))


def bars(axes: Axes, title: str, values: Mapping[str, float | None], coloured: bool = False) -> None:
    """`coloured` gives each bar the colour of its controller's curves."""
    known = [value if value is not None and math.isfinite(value) else None for value in values.values()]
    drawn = axes.barh(
        range(len(values)),
        [value or 0.0 for value in known],
        color=[colour(index) for index in range(len(values))] if coloured else colour(0),
        height=0.6,
    )
    axes.bar_label(
        drawn, ["none" if value is None else f"{value:.4g}" for value in known], padding=3, fontsize=8
    )
    axes.set_yticks(range(len(values)), [label(name) for name in values])
    axes.invert_yaxis()
    axes.margins(x=0.3)
    axes.grid(visible=False, axis="y")
    axes.set_xlabel(label(title))
