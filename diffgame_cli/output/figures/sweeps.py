"""Figures of a sweep's table: lines for one axis, heat maps for two, and trade-offs."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import ListedColormap, LogNorm, Normalize
from matplotlib.figure import Figure

from diffgame_cli.analysis.baselines import BASELINES
from diffgame_cli.analysis.comparison import NASH
from diffgame_cli.analysis.pareto import non_dominated
from diffgame_cli.linalg import Array
from diffgame_cli.output.figures.gaps import FAILED, Gap, gaps_in
from diffgame_cli.output.figures.style import (
    GREY,
    colour,
    columns_for,
    dashes,
    label,
    legend_below,
    legend_entries,
    panels,
    rounded,
    stride,
    wide_columns_for,
)
from diffgame_cli.output.figures.units import unit_label
from diffgame_cli.wording import with_unit

_MOST_MARKERS = 60
_MOST_TICKS = 12
_FLAT = 1e-5  # a column that varies by a smaller share of its size is drawn as constant
_MOST_DOTS = 20_000
_MOST_MARKED_CELLS = 900  # in a finer heat map, a gap shows by its colour alone
_MOST_WRITTEN_CELLS = (10, 6)  # rows and columns of a heat map whose cells have room for their values
_TICK_CHARACTERS = 42  # that fit side by side under a heat map
_PANEL = (4.2, 3.0)  # inches


@dataclass(frozen=True)
class Axis:
    """A column of the table: a varied parameter, or a metric."""

    name: str
    values: Array  # one for each point
    ticks: Sequence[str] = ()  # for text values, which are then numbered from 0
    unit: str = ""


def overview(title: str, axes: Sequence[Axis], metrics: Sequence[Axis], failed: Array) -> Figure:
    moving = [axis for axis in axes if len(np.unique(axis.values)) > 1] or list(axes[:1])
    levels = [np.unique(axis.values) for axis in moving]
    if len(moving) == 2 and _is_grid(moving, levels):
        return _heat_maps(title, moving, levels, metrics, failed)
    if len(moving) == 2 and len(failed) > _MOST_MARKERS:
        return _dots(title, moving, metrics, failed)
    along = moving[0] if len(moving) == 1 else Axis("point", np.arange(1.0, len(failed) + 1))
    return _lines(title, along, metrics, failed)


def _is_grid(axes: Sequence[Axis], levels: Sequence[Array]) -> bool:
    """Return whether every pair of levels has exactly one point."""
    pairs = axes[0].values + 1j * axes[1].values
    return len(levels[0]) * len(levels[1]) == len(pairs) == len(np.unique(pairs))


def _logarithmic(values: Array) -> bool:
    """Return whether the values are positive, and crowd at the low end of a wide range."""
    known = values[np.isfinite(values)]
    return (
        len(known) > 2
        and known.min() > 0
        and known.max() >= 25 * known.min()
        and np.median(known) < 0.3 * known.max()
    )


def _flat_range(values: Array) -> tuple[float, float] | None:
    """Return limits for a column that hardly changes, so that its last digits do not pass for a trend."""
    known = values[np.isfinite(values)]
    if not len(known) or np.ptp(known) >= _FLAT * np.abs(known).max():
        return None
    return known[0] - 0.01 * abs(known[0]), known[0] + 0.01 * abs(known[0])


def _shading(values: Array) -> Normalize:
    return LogNorm() if _logarithmic(values) else Normalize(*(_flat_range(values) or ()))


def _scale(axes: Axes, which: str, axis: Axis) -> None:
    side = axes.xaxis if which == "x" else axes.yaxis
    side.set_label_text(label(axis.name, 60))
    if axis.ticks:
        shown = range(0, len(axis.ticks), stride(len(axis.ticks), _MOST_TICKS))
        side.set_ticks(shown, [label(axis.ticks[k], 14) for k in shown])
    elif _logarithmic(axis.values):
        axes.set(**{f"{which}scale": "log"})
        side.set_tick_params(which="minor", labelsize=7)
    elif (axis.values == np.round(axis.values)).all():
        side.get_major_locator().set_params(integer=True)  # type: ignore[call-arg]


def _finish(figure: Figure) -> Figure:
    """Return the figure with its legend. The long captions of gaps take a row each in a narrow figure."""
    entries = legend_entries(figure)
    fitting = int(figure.get_figwidth() / (0.6 + 0.065 * max(map(len, entries), default=0)))
    legend_below(figure, max(1, min(len(entries), fitting)), entries)
    return figure


def _mark(axes: Axes, gap: Gap, x: Array, y: Array, **style: Any) -> None:
    usual: dict[str, Any] = {"marker": gap.marker, "color": gap.colour, "fillstyle": "none", "markersize": 5}
    axes.plot(x[:_MOST_DOTS], y[:_MOST_DOTS], linestyle="", label=gap.caption, **(usual | style))


def _lines(title: str, along: Axis, metrics: Sequence[Axis], failed: Array) -> Figure:
    """Return a figure of lines, in which the same metric of every compared controller shares a panel."""
    baselines = [baseline.name for baseline in BASELINES]
    controllers = [NASH, *baselines]
    groups: dict[str, dict[str, Axis]] = {}
    for metric in metrics:
        prefix, _, name = metric.name.partition(".")
        if prefix in baselines:
            groups.setdefault(name, {})[prefix] = metric
        else:
            groups.setdefault(metric.name, {})[NASH] = metric
    figure, made = panels(title, len(groups), columns_for(len(groups)), (3.9, 2.3))
    order = along.values.argsort(kind="stable")
    marker = "o" if len(failed) <= _MOST_MARKERS else ""
    order = order[:: stride(len(order), _MOST_DOTS)]
    for axes, (name, lines) in zip(made, groups.items(), strict=True):
        for controller, metric in lines.items():
            k = controllers.index(controller)
            line = "" if along.name == "point" and len(failed) > _MOST_MARKERS else dashes(k)
            axes.plot(
                along.values[order],
                metric.values[order],
                color=colour(k),
                linestyle=line,
                marker=marker or ("" if line else "."),
                markersize=3.5,
                label=controller if len(lines) > 1 else None,
            )
        first = next(iter(lines.values()))
        for row, (controller, metric) in enumerate(lines.items()):
            for gap, where in gaps_in(metric.values, failed):
                if gap is FAILED and row:
                    continue
                is_shared = gap is FAILED or len(lines) == 1
                shade = gap.colour if is_shared else colour(controllers.index(controller))
                height = np.full(where.sum(), 0.03 + 0.05 * row)
                _mark(
                    axes, gap, along.values[where], height, transform=axes.get_xaxis_transform(), color=shade
                )
        _scale(axes, "x", along)
        axes.set_ylabel(unit_label(name, first.unit, 30))
        together = np.concatenate([metric.values for metric in lines.values()])
        if flat := _flat_range(together):
            axes.set_ylim(flat)
        elif _logarithmic(together):
            axes.set_yscale("log")
            axes.tick_params(which="minor", labelsize=7)
    return _finish(figure)


def _heat_maps(
    title: str, axes_of: Sequence[Axis], levels: Sequence[Array], metrics: Sequence[Axis], failed: Array
) -> Figure:
    """Return heat maps with a cell of one size for each level, however the levels are spaced."""
    figure, made = panels(title, len(metrics), wide_columns_for(len(metrics)), _PANEL)
    x, y = (own.searchsorted(axis.values) for own, axis in zip(levels, axes_of, strict=True))
    edges = [np.arange(len(own) + 1) - 0.5 for own in levels]

    def cells(values: Array) -> Array:
        grid = np.empty((len(levels[1]), len(levels[0])))
        grid[y, x] = values
        return np.ma.masked_invalid(grid)

    for axes, metric in zip(made, metrics, strict=True):
        grid = cells(metric.values)
        mesh = axes.pcolormesh(*edges, grid, cmap="viridis", norm=_shading(metric.values), rasterized=True)
        for gap, where in gaps_in(metric.values, failed):
            is_blank = where & ~np.isfinite(metric.values)
            fill = ListedColormap([gap.fill])
            axes.pcolormesh(*edges, cells(np.where(is_blank, 1.0, np.nan)), cmap=fill, rasterized=True)
            if len(failed) <= _MOST_MARKED_CELLS:
                _mark(axes, gap, x[where], y[where])
            else:
                _mark(axes, gap, x[:0], y[:0], marker="s", color=gap.fill, fillstyle="full", markersize=10)
        _dress(figure, axes, mesh, metric)
        if np.less_equal(grid.shape, _MOST_WRITTEN_CELLS).all():
            _write_values(axes, mesh, x, y, np.where(failed, np.nan, metric.values))
        for which, axis, own in zip("xy", axes_of, levels, strict=True):
            _level_ticks(axes, which, axis, own)
    return _finish(figure)


def _write_values(axes: Axes, shades: ScalarMappable, x: Array, y: Array, values: Array) -> None:
    for k in np.flatnonzero(np.isfinite(values)):
        ink = "white" if np.asarray(shades.norm(values[k])) < 0.55 else "black"
        axes.text(x[k], y[k], rounded(values[k]), ha="center", va="center", fontsize=7, color=ink)


def _level_ticks(axes: Axes, which: str, axis: Axis, levels: Array) -> None:
    side = axes.xaxis if which == "x" else axes.yaxis
    shown = range(0, len(levels), stride(len(levels), _MOST_TICKS))
    texts = [label(axis.ticks[k], 14) for k in shown] if axis.ticks else _level_texts(levels[shown])
    side.set_ticks(shown, texts)
    side.set_label_text(label(axis.name, 60))
    if which == "x" and len(texts) * (1 + max(map(len, texts))) > _TICK_CHARACTERS:
        side.set_tick_params(labelrotation=90)


def _level_texts(levels: Array) -> list[str]:
    """Return the levels with four digits, or as many as it takes to tell them apart."""
    for digits in range(4, 18):
        texts = [rounded(level, digits) for level in levels]
        if len(set(texts)) == len(texts):
            break
    return texts


def _dots(title: str, axes_of: Sequence[Axis], metrics: Sequence[Axis], failed: Array) -> Figure:
    figure, made = panels(title, len(metrics), wide_columns_for(len(metrics)), _PANEL)
    x, y = (axis.values for axis in axes_of)
    for axes, metric in zip(made, metrics, strict=True):
        shades = metric.values[:_MOST_DOTS]
        dots = axes.scatter(
            x[:_MOST_DOTS], y[:_MOST_DOTS], c=shades, s=12, cmap="viridis", norm=_shading(metric.values)
        )
        for gap, where in gaps_in(metric.values, failed):
            _mark(axes, gap, x[where], y[where], markersize=5 if len(failed) < 1000 else 2)
        _dress(figure, axes, dots, metric)
        _scale(axes, "x", axes_of[0])
        _scale(axes, "y", axes_of[1])
    return _finish(figure)


def _dress(figure: Figure, axes: Axes, shades: ScalarMappable, metric: Axis) -> None:
    if np.isfinite(metric.values).any():  # or the scale would be of nothing
        figure.colorbar(shades, ax=axes).ax.tick_params(which="both", labelsize=8)
    axes.grid(visible=False)
    axes.set_title(unit_label(metric.name, metric.unit), fontsize=10)


def tradeoff(title: str, x: Axis, y: Axis, signs: tuple[float, float]) -> Figure:
    """Return the points with their non-dominated front. A sign is 1 where less is better, and else -1."""
    figure, (axes,) = panels(f"{title}: trade-off", 1, 1, (6.0, 3.6))
    is_drawn = np.isfinite(x.values + y.values)
    front = non_dominated(np.where(is_drawn, signs[0] * x.values, np.nan), signs[1] * y.values)
    step = stride(len(x.values), _MOST_DOTS)
    axes.plot(x.values[::step], y.values[::step], ".", color=GREY, alpha=0.45, markersize=5, label="points")
    best = x.values[front], y.values[front]
    axes.plot(*best, "o-", color=colour(0), markersize=4, linewidth=1, label="non-dominated")
    for which, axis, sign in (("x", x, signs[0]), ("y", y, signs[1])):
        caption = f"{with_unit(axis.name, axis.unit)}: {'lower' if sign > 0 else 'higher'} is better"
        _scale(axes, which, Axis(caption, axis.values))
    return _finish(figure)
