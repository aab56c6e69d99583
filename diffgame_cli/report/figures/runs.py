"""Figures of simulated runs."""

import math
from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from diffgame_cli.report.figures import series
from diffgame_cli.report.figures.series import OWN_PANELS, Curve, Panel
from diffgame_cli.report.figures.style import COLOURS, columns_for, label, panels
from diffgame_cli.report.files import Namer
from diffgame_cli.runs.compare import Compared
from diffgame_cli.runs.scores import CONTROLLERS
from diffgame_cli.runs.simulate import Simulated
from diffgame_cli.simulation import Trajectory

_MOST_MARKS = 200
BARS = {
    "settling_time": "settling time (s)",
    "peak_input": "peak input",
    "energy": "input energy",
    "team_cost": "team cost",
}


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
    names = trajectory.groups[group].names if group in trajectory.groups else ()
    return series.arranged(group, [_curve(trajectory, name) for name in names], _targets(trajectory))


def overview(run: Simulated) -> Figure:
    contents = [
        panel for group in ("states", "inputs", "outputs") for panel in _panels(run.trajectory, group)
    ]
    return series.draw(run.study.name + (" (stopped early)" if run.message else ""), contents)


def by_group(run: Simulated) -> dict[str, Figure]:
    groups = [group for group in ("states", "inputs", "outputs", "signals") if group in run.trajectory.groups]
    return {
        group: series.draw(f"{run.study.name}: {group}", _panels(run.trajectory, group)) for group in groups
    }


def declared(run: Simulated, taken: Sequence[str]) -> dict[str, Figure]:
    """The spec's own figures, under file names that the `taken` ones leave free."""
    trajectory, namer, figures = run.trajectory, Namer(), {}
    targets = _targets(trajectory)
    for name in taken:
        namer(name)
    for name, figure in run.study.model.figures.items():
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
        title = f"{run.study.name}: {name}"
        figures[namer(name)] = series.draw(
            title, contents, switches[:_MOST_MARKS].tolist(), f"switches of {figure.marks}", columns
        )
    return figures


def comparison(compared: Compared) -> Figure:
    """Each state and input under the three controllers, above bars for speed and effort."""
    runs = {name: one.run for name, one in compared.contenders.items() if one.run}
    own = runs["nash"].trajectory
    targets, contents = _targets(own), []
    for group in ("states", "inputs"):
        names = own.groups[group].names
        for signal in names if len(names) <= OWN_PANELS else [None]:
            curves = []
            for name, run in runs.items():
                each = run.trajectory
                whole = each.errors if group == "states" else each.groups[group]
                curve = (
                    _curve(each, signal)
                    if signal
                    else Curve("", each.time, np.linalg.norm(whole.values, axis=1))
                )
                curves.append(Curve(name, curve.time, curve.values, curve.stepwise, CONTROLLERS.index(name)))
            title = signal or f"norm of the {'error' if group == 'states' else 'inputs'}"
            contents.append(Panel(title, curves, [targets[signal]] if signal in targets else []))
    columns = max(2, columns_for(len(contents)))
    rows = math.ceil(len(contents) / columns)
    figure, made = panels(f"{compared.study.name}: Nash against LQR", rows * columns + len(BARS), columns)
    series.fill(figure, made, contents, columns)
    for axes in made[len(contents) : rows * columns]:
        axes.set_visible(False)
    for axes, (key, title) in zip(made[rows * columns :], BARS.items(), strict=True):
        bars(axes, title, {name: one.figures.get(key) for name, one in compared.contenders.items()})
    return figure


def bars(axes: Axes, title: str, values: Mapping[str, float | None]) -> None:
    known = [value if value is not None and math.isfinite(value) else None for value in values.values()]
    drawn = axes.barh(
        range(len(values)),
        [value or 0.0 for value in known],
        color=COLOURS[:3] if len(values) == 3 else COLOURS[0],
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
