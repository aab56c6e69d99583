"""Figures of an equilibrium: its poles, its gains and its value matrices."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from diffgame_cli.controllers import SolvedDesign
from diffgame_cli.linalg import Array
from diffgame_cli.output.figures import series
from diffgame_cli.output.figures.series import Curve, Panel
from diffgame_cli.output.figures.style import COLOURS, GREY, columns_for, label, legend_below, panels, stride
from diffgame_cli.output.figures.units import AxisUnits, unit_label
from diffgame_cli.output.number_formats import ROUNDING_ERROR
from diffgame_cli.output.presenters.schedules import physical, sampled
from diffgame_cli.output.storage.files import game_folders
from diffgame_cli.spec import Study
from diffgame_cli.wording import with_unit

_SCHEDULE_POINTS = 401
_MOST_STEPS = 10_000  # of a discrete schedule
_MOST_TICKS = 16
_SPREAD = ", logarithmic away from 0"

Drawer = Callable[[Sequence[SolvedDesign]], Figure]  # from the solved design of each game


def drawers(study: Study) -> dict[str, Drawer]:
    """Return what draws each figure of each game. The names are known before anything is solved."""
    return {
        f"{folder}{kind}": partial(_of_game, study, index, kind)
        for index, folder in enumerate(game_folders(study))
        for kind in ("poles", "gains", "riccati")
    }


def _of_game(study: Study, index: int, kind: str, solved_designs: Sequence[SolvedDesign]) -> Figure:
    block, solution = study.scenario.blocks[index], solved_designs[index].solution
    game, names, units = solution.game, solution.game.names, AxisUnits.of(study)
    title = f"{study.name}, {block.name}" if study.cascade else study.name
    if kind == "poles":
        of_observer = block.observer_gain.poles if block.observer_gain else None
        return poles(title, solution.poles, game.discrete, np.linalg.eigvals(game.A), of_observer)
    step = stride(int(game.horizon), _MOST_STEPS) if game.discrete and game.horizon else 1
    K, P = sampled(solution, _SCHEDULE_POINTS, step)
    if kind == "gains":
        matrices = physical(study, game, K.time, K.at(K.time))
        return gains(title, K.time, matrices, names.inputs, names.states, game.discrete, units)
    return values(title, P.time, P.at(P.time), names.objectives, names.states, game.discrete, units)


def poles(
    title: str, closed: Array, discrete: bool, plant: Array | None = None, observer: Array | None = None
) -> Figure:
    figure, (axes,) = panels(f"{title}: poles", 1, 1, (6.0, 3.6))
    if plant is not None:
        axes.plot(plant.real, plant.imag, "o", color=COLOURS[1], fillstyle="none", label="open loop")
    axes.plot(closed.real, closed.imag, "x", color=COLOURS[0], markersize=7, mew=1.6, label="closed loop")
    if observer is not None:
        axes.plot(observer.real, observer.imag, "+", color=COLOURS[2], markersize=9, label="observer")
        closed = np.append(closed, observer)
    sizes = np.abs(closed.real[np.abs(closed.real) > 1e-9 * np.abs(closed).max()])
    if discrete:
        angles = np.linspace(0, 2 * np.pi, 361)
        axes.plot(np.cos(angles), np.sin(angles), ":", color=GREY, label="stability boundary")
        axes.set_aspect("equal", adjustable="datalim")
    else:
        axes.axvline(0, linestyle=":", color=GREY, label="stability boundary")
    spread = not discrete and len(sizes) > 0 and sizes.max() > 30 * sizes.min()
    if spread:  # or the slow poles, which matter most, would all sit on the axis
        axes.set_xscale("symlog", linthresh=10 ** np.floor(np.log10(sizes.min())))
    axes.set_xlabel(unit_label("real part", "" if discrete else "1/s") + (_SPREAD if spread else ""))
    axes.set_ylabel(unit_label("imaginary part", "" if discrete else "rad/s"))
    axes.margins(0.08)
    legend_below(figure, 4)
    return figure


def gains(
    title: str,
    times: Array,
    K: Array,
    inputs: Sequence[str],
    states: Sequence[str],
    stepwise: bool,
    units: AxisUnits,
) -> Figure:
    """Return a heat map of one gain, or the curves of a schedule. K is (times, inputs, states)."""
    if len(times) == 1:
        figure, (axes,) = panels(
            f"{title}: gain K, for u = -K x", 1, 1, (6.5, min(4.5, 0.8 + 0.5 * len(inputs)))
        )
        _heat_map(figure, axes, K[0], inputs, states, units)
        return figure
    shown = np.unique(np.linspace(0, len(inputs) - 1, series.OWN_PANELS).astype(int))
    contents = [Panel(f"gain to {inputs[i]}", _curves(times, K[:, i], states, stepwise)) for i in shown]
    part = f" ({len(shown)} of {len(inputs)} inputs)" if len(shown) < len(inputs) else ""
    return series.draw(f"{title}: gain K(t){part}", contents, units.time)


def values(
    title: str,
    times: Array,
    P: Array,
    objectives: Sequence[str],
    states: Sequence[str],
    stepwise: bool,
    units: AxisUnits,
) -> Figure:
    """Return heat maps of P, or the curves of its diagonal. P is (times, objectives, states, states)."""
    objectives = objectives[: series.OWN_PANELS]
    if len(times) == 1:
        columns = min(len(objectives), max(2, columns_for(len(objectives))))
        figure, made = panels(f"{title}: value matrices P", len(objectives), columns, (4.4, 3.2))
        for axes, name, matrix in zip(made, objectives, P[0], strict=False):
            _heat_map(figure, axes, matrix, states, states, units)
            axes.set_title(label(name), fontsize=10)
        return figure
    diagonals = P.diagonal(0, 2, 3)
    contents = [
        Panel(name, _curves(times, diagonals[:, k], states, stepwise)) for k, name in enumerate(objectives)
    ]
    return series.draw(f"{title}: the diagonal of P(t)", contents, units.time)


def _curves(times: Array, columns: Array, names: Sequence[str], stepwise: bool) -> list[Curve]:
    shared = len(names) <= len(COLOURS) - 1
    return [
        Curve(name, times, columns[:, k], stepwise, k if shared else None) for k, name in enumerate(names)
    ]


def _heat_map(
    figure: Figure, axes: Axes, matrix: Array, rows: Sequence[str], columns: Sequence[str], units: AxisUnits
) -> None:
    peak = float(np.abs(matrix).max()) or 1.0
    image = axes.imshow(matrix, cmap="RdBu_r", vmin=-peak, vmax=peak, aspect="auto", interpolation="nearest")
    figure.colorbar(image, ax=axes).ax.tick_params(labelsize=8)
    axes.grid(visible=False)
    for axis, names in ((axes.xaxis, columns), (axes.yaxis, rows)):
        ticks = range(0, len(names), stride(len(names), _MOST_TICKS))
        texts = [with_unit(label(names[k], 18), label(units.of_signal(names[k]), 10)) for k in ticks]
        axis.set_ticks(ticks, texts)
    if len(columns) > 4:
        axes.tick_params("x", labelrotation=90)
    if max(matrix.shape) <= 6:
        for (row, column), value in np.ndenumerate(matrix):
            text = f"{value if abs(value) > ROUNDING_ERROR * peak else 0:.3g}"
            ink = "white" if abs(value) > 0.6 * peak else "black"
            axes.text(column, row, text, ha="center", va="center", fontsize=7, color=ink)
