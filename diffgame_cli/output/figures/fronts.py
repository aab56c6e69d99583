"""The cooperative front, with the equilibrium and the bargain, for each pair of objectives."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, NullFormatter

from diffgame_cli.linalg import Array
from diffgame_cli.output.figures.style import GREY, colour, label, legend_below, panels

_MARGIN = 0.35  # around the part that is better for all, beside its size
_WIDE = 30  # positive costs that reach this multiple of the equilibrium's get a logarithmic axis
_FLAT = 1e-9  # costs that span less of their size differ only by rounding
_FLAT_MARGIN = 0.05


@dataclass(frozen=True)
class FrontRows:
    """The rows of pareto.csv."""

    names: Sequence[str]
    kinds: Sequence[str]  # nash, bargain or front
    pairs: Sequence[tuple[str, str]]  # whose shares change along the curve of a point of the front
    is_better_for_all: Array
    costs: Array  # (rows, objectives)

    def of_kind(self, kind: str) -> Array:
        return np.array([one == kind for one in self.kinds])


def draw(title: str, points: FrontRows) -> Figure:
    traced = [pair for pair, kind in zip(points.pairs, points.kinds, strict=True) if kind == "front"]
    pairs = list(dict.fromkeys(traced)) or [(points.names[0], points.names[1])]
    has_bargain = "bargain" in points.kinds
    views = [(pair, has_bargain) for pair in pairs]
    if len(points.names) == 2 and has_bargain:
        views.insert(0, (pairs[0], False))
    columns = min(len(views), 3 if len(views) <= 6 else 5)
    size = (3.7, 3.0) if columns <= 3 else (2.9, 2.5)
    figure, made = panels(f"{title}: what competing costs", len(views), columns, size)
    for axes, (pair, is_close) in zip(made, views, strict=True):
        _panel(axes, points, pair, is_close)
        if len(points.names) == 2 and has_bargain:
            axes.set_title("where both gain" if is_close else "the front", fontsize=9)
    note = None
    if len(points.names) > 2:
        held = "the bargain's" if has_bargain else "fixed"
        note = (
            f"Each panel tilts the weights of its two objectives; the other weights stay {held}.\n"
            "The costs that are not shown change too; “better for all” counts them."
        )
    legend_below(figure, 4, fontsize=8, title=note, title_fontsize=8)
    return figure


def _panel(axes: Axes, points: FrontRows, pair: tuple[str, str], is_close: bool) -> None:
    costs = points.costs[:, [points.names.index(name) for name in pair]]
    on_curve = points.of_kind("front") & np.array([one == pair for one in points.pairs])
    better = points.is_better_for_all[on_curve]
    curve = costs[on_curve]
    nash = costs[points.of_kind("nash")][0]
    bargain = costs[points.of_kind("bargain")]
    axes.axvline(nash[0], color=GREY, linewidth=0.6, linestyle=":")
    axes.axhline(nash[1], color=GREY, linewidth=0.6, linestyle=":")
    if len(curve):
        axes.plot(*curve.T, ".-", color=GREY, linewidth=1, markersize=3, label="cooperative front")
    if better.any():
        marked = np.where(better[:, None], curve, np.nan)
        axes.plot(*marked.T, ".-", color=colour(2), linewidth=3, markersize=4, label="better for all")
    axes.plot(*nash, "s", color=colour(1), label="equilibrium")
    if len(bargain):
        axes.plot(*bargain.T, "*", color=colour(0), markersize=13, label="bargain")
    shown = np.vstack((nash, bargain, curve[better] if is_close else curve))
    for side, axis, name, values in zip("xy", (axes.xaxis, axes.yaxis), pair, shown.T, strict=True):
        low, high = float(values.min()), float(values.max())
        axis.set_label_text(f"cost of {label(name, 24)}")
        axis.set_major_locator(MaxNLocator(4))
        is_flat = high - low <= _FLAT * abs(high)
        if is_flat or is_close:
            margin = _FLAT_MARGIN * (abs(low) or 1.0) if is_flat else _MARGIN * (high - low)
            axes.set(**{f"{side}lim": (low - margin, high + margin)})
        elif low > 0 and high > _WIDE * values[0]:
            axes.set(**{f"{side}scale": "log"})
            axis.set_minor_formatter(NullFormatter())
