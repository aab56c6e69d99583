"""Paths in the plane, for pairs of a run's columns."""

from collections.abc import Sequence
from itertools import combinations

import numpy as np
from matplotlib.figure import Figure

from diffgame_cli.output.figures.series import title_of
from diffgame_cli.output.figures.style import GREY, colour, label, legend_below, panels
from diffgame_cli.output.figures.units import AxisUnits, unit_label
from diffgame_cli.simulation.trajectory import Trajectory

_DOTS = 12  # about this many intervals, of a round length of time


def draw(title: str, trajectory: Trajectory, pairs: Sequence[Sequence[str]], units: AxisUnits) -> Figure:
    """Return a figure of the paths, with dots at common times. Several share one scale on both axes."""
    figure, (axes,) = panels(title, 1, 1, (6.0, 5.2))
    time = trajectory.time
    interval = _round_interval(float(time[-1]) / _DOTS) if time[-1] > 0 else 1.0
    if trajectory.stepwise:
        interval = max(interval, trajectory.scenario.plant.dt or 1.0)
    dots = np.arange(0.0, time[-1] + interval / 1e6, interval)
    curves = [np.array([trajectory.columns[name] for name in pair]) for pair in pairs]
    for index, (pair, (x, y)) in enumerate(zip(pairs, curves, strict=True)):
        shade = colour(index)
        axes.plot(x, y, color=shade, linewidth=1.6, label=label(", ".join(pair)))
        axes.plot(np.interp(dots, time, x), np.interp(dots, time, y), ".", color=shade, markersize=6)
        axes.plot(x[0], y[0], "o", color=shade, markersize=9, markerfacecolor="white")
    axes.plot([], [], "o", color=GREY, markerfacecolor="white", label="start")
    axes.plot([], [], ".", color=GREY, label=f"every {units.span(interval)}")
    for axis, names in zip((axes.xaxis, axes.yaxis), zip(*pairs, strict=True), strict=True):
        axis.set_label_text(unit_label(title_of(list(dict.fromkeys(names))), units.shared_by(names), 60))
    if len(pairs) > 1:
        axes.set_aspect("equal", adjustable="datalim")
        gaps = [(np.hypot(*(one - other)), one, other) for one, other in combinations(curves, 2)]
        gap, one, other = min(gaps, key=lambda found: float(found[0].min()))
        row = int(gap.argmin())
        ends = np.column_stack((one[:, row], other[:, row]))
        distance = f"{gap[row]:.3g} {units.shared_by(name for pair in pairs for name in pair)}".strip()
        axes.plot(*ends, ":", color="black", label=label(f"closest: {distance} at {units.span(time[row])}"))
    legend_below(figure, 4)
    return figure


def _round_interval(least: float) -> float:
    unit = 10.0 ** np.floor(np.log10(least))
    return float(unit * min(digit for digit in (1, 2, 5, 10) if digit * unit >= least * (1 - 1e-9)))
