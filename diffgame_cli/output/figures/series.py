"""Signals against time: a panel for each, or for each scale when there are many."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
from matplotlib import colormaps
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from diffgame_cli.linalg import Array
from diffgame_cli.output.figures.style import (
    COLOURS,
    GREY,
    colour,
    columns_for,
    dashes,
    label,
    legend_below,
    panels,
)
from diffgame_cli.output.figures.units import common, unit_label
from diffgame_cli.wording import with_unit

OWN_PANELS = 12  # up to this many signals of a kind get a panel each
_ESTIMATE = "estimate."
_MOST_POINTS = 40_000
_LONGEST_LABEL = 26  # characters that fit beside a panel
_NEAR_BOUND = 2.0  # of a panel's range: a bound further off would flatten its curves, and is left out
_VISIBLE = 1e-3  # of a curve's range; a smaller motion is less than a pixel


@dataclass(frozen=True)
class Curve:
    name: str
    time: Array
    values: Array
    stepwise: bool = False
    style: int | None = None  # fixes its colour and dashes across panels
    may_leave: bool = False  # the panel keeps the scale of the other curves, since this one diverges
    unit: str = ""


@dataclass
class Panel:
    title: str
    curves: list[Curve]
    targets: list[Curve] = field(default_factory=list)
    estimates: list[Curve] = field(default_factory=list)
    bounds: list[float] = field(default_factory=list)
    binding: list[tuple[float, float]] = field(default_factory=list)  # the stretches of time in which they do
    marks: dict[str, list[float]] = field(default_factory=dict)  # times to mark, by their name in the legend


def arranged(kind: str, curves: Sequence[Curve], targets: Mapping[str, Curve] = {}) -> list[Panel]:
    """Return a panel for each signal or, if they are too many, for each family or factor of ten in size.

    A curve called estimate.NAME goes beside the one of that name.
    """
    names = {curve.name for curve in curves}
    estimates = {c.name.removeprefix(_ESTIMATE): c for c in curves if c.name.startswith(_ESTIMATE)}
    estimates = {name: curve for name, curve in estimates.items() if name in names}
    curves = [curve for curve in curves if not any(curve is other for other in estimates.values())]
    if len(curves) <= OWN_PANELS:
        groups = {curve.name: [curve] for curve in curves}
    elif families := _families(curves):
        groups = families
    else:
        peaks = np.array([np.nanmax(np.abs(curve.values)) for curve in curves])
        with np.errstate(all="ignore"):
            decades_below = np.floor(np.log10(peaks.max() / peaks))
        bands = np.clip(np.nan_to_num(decades_below, nan=0.0), 0, 2)
        groups = {}
        for band in np.unique(bands):
            members = [curve for curve, own in zip(curves, bands, strict=True) if own == band]
            title = (
                members[0].name
                if len(members) == 1
                else f"{len(members)} {kind}, up to {peaks[bands == band].max():.2g}"
            )
            groups[title] = members

    def beside(members: Sequence[Curve], others: Mapping[str, Curve]) -> list[Curve]:
        return [others[curve.name] for curve in members if curve.name in others]

    return [Panel(title, own, beside(own, targets), beside(own, estimates)) for title, own in groups.items()]


def title_of(names: Sequence[str]) -> str:
    """Return the title of a panel with those signals: their family's name, or else their own."""
    is_family = len(names) > 1 and len(set(map(_family, names))) == 1
    return _family(names[0]) if is_family else ", ".join(names)


def _family(name: str) -> str:
    return re.sub(r"(?<=.)_\d+$", "", name)


def _families(curves: Sequence[Curve]) -> dict[str, list[Curve]]:
    """Return families such as speed_1 and speed_2, or none unless they fit the panels and the colours."""
    families: dict[str, list[Curve]] = {}
    for curve in curves:
        families.setdefault(_family(curve.name), []).append(curve)
    fits = len(families) <= OWN_PANELS and max(map(len, families.values())) <= len(COLOURS)
    return families if fits else {}


def draw(title: str, contents: Sequence[Panel], time_unit: str, columns: int = 0) -> Figure:
    columns = columns or columns_for(len(contents))
    figure, made = panels(title, len(contents), columns, (3.7 if columns > 1 else 7.0, 1.9))
    fill(figure, made, contents, columns, time_unit)
    return figure


def fill(
    figure: Figure, made: Sequence[Axes], contents: Sequence[Panel], columns: int, time_unit: str
) -> None:
    """Draw the panels, with one legend below for what they have in common."""
    shared: dict[str, Artist] = {}
    curves = [curve for panel in contents for curve in panel.curves if not curve.may_leave]
    start = min(curve.time[0] for curve in curves)
    end = max(curve.time[-1] for curve in curves)
    busy = start + 1.2 * (max(map(_last_motion, curves)) - start)
    # A long flat tail would squeeze all that happens against the axis.
    shown = busy if start < busy < (start + end) / 2 else end
    # Where states share a panel, its own legend names them, and they need the colours.
    is_one_to_a_panel = all(len(panel.curves) == 1 for panel in contents if panel.estimates)
    for index, (axes, panel) in enumerate(zip(made, contents, strict=False)):
        lines = _curves(figure, axes, panel.curves)
        shared |= {
            curve.name: line
            for curve, line in zip(panel.curves, lines, strict=True)
            if curve.style is not None
        }
        if panel.estimates and is_one_to_a_panel:
            shared["true state"] = lines[0]
        for estimate in panel.estimates:
            shared["estimate"] = _line(
                axes, estimate, COLOURS[1] if is_one_to_a_panel else "black", "--", 1.0
            )
        for target in panel.targets:
            shared["target"] = _line(axes, target, GREY, ":", 1.1)
        shared |= _bounds(axes, panel)
        for name, times in panel.marks.items():
            for time in times:
                shared[name] = axes.axvline(time, color=COLOURS[4], linewidth=0.9, linestyle="--", zorder=1)
        unit = common(curve.unit for curve in panel.curves)
        axes.set_ylabel(unit_label(panel.title, unit, _LONGEST_LABEL))
        if shown > start:
            axes.set_xlim(start - 0.02 * (shown - start), shown + 0.02 * (shown - start))
        if index >= len(contents) - columns:
            tail = "" if shown == end else f"; flat from here to {end:.4g}"
            axes.set_xlabel(with_unit("time", time_unit) + tail)
    figure.align_ylabels()
    entries = {label(name): artist for name, artist in shared.items()}
    legend_below(figure, min(len(entries), 4 * columns), entries)


def _bounds(axes: Axes, panel: Panel) -> dict[str, Artist]:
    """Set the panel's scale, draw its bounds and shade where they bind. Return the legend's entries."""
    staying = np.concatenate(
        [curve.values for curve in (*panel.curves, *panel.targets) if not curve.may_leave]
    )
    low, high = float(np.nanmin(staying)), float(np.nanmax(staying))
    reach = _NEAR_BOUND * (high - low) or np.inf
    near = [bound for bound in panel.bounds if low - reach <= bound <= high + reach]
    low, high = min([low, *near]), max([high, *near])
    if high > low and any(curve.may_leave for curve in panel.curves):
        axes.set_ylim(low - 0.15 * (high - low), high + 0.15 * (high - low))
    legend: dict[str, Artist] = {}
    for bound in near:
        legend["bound"] = axes.axhline(bound, color="black", linewidth=0.8, zorder=1.5)
    for start, stop in panel.binding:
        legend["constraint active"] = axes.axvspan(
            start, stop, color="black", alpha=0.1, linewidth=0, zorder=0
        )
    return legend


def _last_motion(curve: Curve) -> float:
    """Return the time at which the curve last differs visibly from its final value."""
    moving = np.flatnonzero(np.abs(curve.values - curve.values[-1]) > _VISIBLE * np.ptp(curve.values))
    return float(curve.time[moving[-1] + 1 if len(moving) else 0])


def _curves(figure: Figure, axes: Axes, curves: Sequence[Curve]) -> list[Line2D]:
    if len(curves) > len(COLOURS) and curves[0].style is None:
        shades = ScalarMappable(Normalize(0, len(curves) - 1), colormaps["viridis"])
        bar = figure.colorbar(shades, ax=axes, ticks=[0, len(curves) - 1], pad=0.02, aspect=15)
        bar.ax.set_yticklabels([label(curves[0].name, 16), label(curves[-1].name, 16)], fontsize=7)
        return [
            _line(axes, curve, tuple(shades.to_rgba(np.array([k]))[0]), "-", 0.7)
            for k, curve in enumerate(curves)
        ]
    styles = [index if curve.style is None else curve.style for index, curve in enumerate(curves)]
    lines = [_line(axes, curve, colour(k), dashes(k), 1.4) for curve, k in zip(curves, styles, strict=True)]
    if len(curves) > 1 and curves[0].style is None:
        is_mixed = not common(curve.unit for curve in curves)  # so the axis names no unit
        axes.legend(
            lines,
            [unit_label(curve.name, curve.unit if is_mixed else "") for curve in curves],
            fontsize=8,
            loc="lower right",
            bbox_to_anchor=(1, 1),  # above the panel, where it hides nothing
            borderaxespad=0,
            ncols=min(len(lines), 3),
            frameon=False,
        )
    return lines


def _line(axes: Axes, curve: Curve, shade: object, pattern: str, width: float) -> Line2D:
    kept = _envelope(curve.values)
    style = "steps-post" if curve.stepwise else "default"
    marker = "o" if len(kept) == 1 else ""
    time, values = curve.time[kept], curve.values[kept]
    return axes.plot(
        time, values, color=shade, linestyle=pattern, linewidth=width, drawstyle=style, marker=marker
    )[0]


def _envelope(values: Array) -> Array:
    """Return the indices of few enough points to draw quickly, with every peak and every jump kept."""
    if len(values) <= _MOST_POINTS:
        return np.arange(len(values))
    width = 4 * len(values) // _MOST_POINTS
    blocks = values[: len(values) // width * width].reshape(-1, width)
    starts = np.arange(len(blocks)) * width
    extremes = np.r_[starts + blocks.argmin(axis=1), starts + blocks.argmax(axis=1)]
    return np.unique(np.r_[starts, starts + width - 1, extremes, blocks.size : len(values)])
