"""Figures of a loop in the frequency domain: Bode, Nyquist, and the singular values of its sensitivities."""

import math
from collections.abc import Callable, Mapping

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Circle, Rectangle
from matplotlib.ticker import MaxNLocator

from diffgame_cli.analysis.findings import value_of
from diffgame_cli.analysis.stability.frequency import Crossover, InputLoop
from diffgame_cli.analysis.stability.frequency_response import FrequencyResponse, InputResponse
from diffgame_cli.linalg import Array
from diffgame_cli.output.figures.style import COLOURS, GREY, label, panels, wide_columns_for
from diffgame_cli.output.figures.units import AxisUnits

MOST_INPUTS = 6  # that get panels of their own
_CURVE, _GAIN, _PHASE, _DISK = COLOURS[:4]
_SMALLEST_GAIN = 1e-10  # a smaller one is rounding
_JUMP = 0.9 * math.pi  # a larger step of the phase is that of an undamped pole or zero
_NYQUIST_REACH = (2.2, 8.0)  # the least and the most that the view extends to the left of the origin
_HALF_PLANE = 1.999  # a disk margin of 2 excludes the left half-plane, and a larger one yet more


def bode(name: str, response: FrequencyResponse, units: AxisUnits) -> Figure:
    """Return a Bode plot, with each input's gain above its phase."""
    count = len(response.inputs)
    columns = wide_columns_for(count)
    title = _title(name, "Bode plot", response)
    figure, made = panels(title, 2 * columns * math.ceil(count / columns), columns, _size(columns, 2.3))
    unused = set(made)
    for index, one in enumerate(response.inputs):
        row, column = divmod(index, columns)
        gain_axes = made[2 * row * columns + column]
        phase_axes = made[(2 * row + 1) * columns + column]
        unused -= {gain_axes, phase_axes}
        _bode_gain(gain_axes, response, one, units)
        _bode_phase(phase_axes, response, one, units)
    for axes in unused:
        axes.set_visible(False)
    return figure


def _bode_gain(axes: Axes, response: FrequencyResponse, one: InputResponse, units: AxisUnits) -> None:
    frequencies = response.frequencies
    _over_frequency(axes, response, "gain (dB)", units)
    axes.set_title(_heading(one, units), fontsize=9)
    axes.set_xlabel("")
    axes.plot(frequencies, _decibels(one.L), color=_CURVE)
    axes.axhline(0, color=GREY, linestyle=":", linewidth=1)
    for crossover, text, marker in _gain_marks(one.loop, units):
        place = float(np.clip(crossover.frequency, frequencies[0], frequencies[-1]))
        ends = [0, -20 * math.log10(crossover.factor)]
        axes.plot([place] * 2, ends, color=_GAIN, marker=marker, markevery=[1], label=text, clip_on=False)
    _legend(axes)


def _bode_phase(axes: Axes, response: FrequencyResponse, one: InputResponse, units: AxisUnits) -> None:
    is_drawn = np.abs(one.L) >= _SMALLEST_GAIN
    frequencies = response.frequencies[is_drawn]
    _over_frequency(axes, response, "phase (degrees)", units)
    if len(frequencies) < 2:
        return
    crossover = one.loop.at_phase_margin if one.loop else None
    phase = _unwrapped_phase(one.L[is_drawn])
    anchor = int(np.abs(frequencies - crossover.frequency).argmin()) if crossover else len(phase) // 2
    phase -= 360 * math.ceil(phase[anchor] / 360)  # so that -180 is the nearest odd half-turn there
    axes.plot(frequencies, phase, color=_CURVE)
    for level in range(-180 + 360 * math.ceil((phase.min() + 179) / 360), int(phase.max()) + 2, 360):
        axes.axhline(level, color=GREY, linestyle=":", linewidth=1)
    axes.axhline(-180, color=GREY, linestyle=":", linewidth=1)
    axes.yaxis.set_major_locator(MaxNLocator(6, steps=[1, 1.5, 3, 4.5, 9, 10]))
    if crossover:
        ends = [-180, phase[anchor]]
        text = _phase_text(crossover, units)
        axes.plot([crossover.frequency] * 2, ends, color=_PHASE, marker="o", markevery=[1], label=text)
    _legend(axes)


def _unwrapped_phase(L: Array) -> Array:
    """Return the phase in degrees. As if damped, it falls at an undamped pole and rises at such a zero."""
    steps = np.angle(L[1:] * L[:-1].conj())
    was_growing = np.r_[False, np.abs(L[1:-1]) > np.abs(L[:-2])]
    steps[(steps > _JUMP) & was_growing] -= math.tau
    steps[(steps < -_JUMP) & ~was_growing] += math.tau
    return np.asarray(np.degrees(np.angle(L[0]) + np.r_[0.0, np.cumsum(steps)]))


def nyquist(name: str, response: FrequencyResponse, units: AxisUnits) -> Figure:
    count = len(response.inputs)
    columns = wide_columns_for(count)
    title = _title(name, "Nyquist plot", response)
    figure, made = panels(title, count, columns, _size(columns, 5.0))
    for axes, one in zip(made, response.inputs, strict=True):
        _nyquist_panel(axes, one, units)
    return figure


def _nyquist_panel(axes: Axes, one: InputResponse, units: AxisUnits) -> None:
    """Draw the Nyquist curve in the surroundings of -1, where stability is decided."""
    least, most = _NYQUIST_REACH
    marks = _gain_marks(one.loop, units)
    sizes = [1.2 / crossover.factor for crossover, _, _ in marks]
    reach = max([least, *(size for size in sizes if size <= most)])
    jumps = np.flatnonzero(np.abs(np.angle(one.L[1:] * one.L[:-1].conj())) > _JUMP)
    L = np.insert(one.L, jumps + 1, np.nan)  # through infinity, and not across the view
    axes.plot(L.real, L.imag, color=_CURVE, label="L; dashed at negative frequencies")
    axes.plot(L.real, -L.imag, color=_CURVE, linestyle="--", linewidth=0.8)
    _arrow(axes, L, 0.6 * reach)
    axes.add_patch(Circle((0, 0), 1, fill=False, color=GREY, linestyle=":"))
    axes.plot(-1, 0, "+", color="black", markersize=10)
    for crossover, text, marker in marks:
        axes.plot(-1 / crossover.factor, 0, marker, color=_GAIN, label=text)
    if one.loop and (at_phase := one.loop.at_phase_margin):
        point = at_phase.L
        text = _phase_text(at_phase, units)
        axes.plot([0, point.real], [0, point.imag], color=_PHASE, marker="o", markevery=[1], label=text)
    if one.loop and (disk := value_of(one.loop.disk_margin)):
        _excluded_disk(axes, disk)
    axes.set_title(_heading(one, units), fontsize=9)
    axes.set(xlim=(-reach, 0.7 * reach), ylim=(-0.8 * reach, 0.8 * reach), aspect="equal", anchor="S")
    axes.set(xlabel="real part", ylabel="imaginary part")
    axes.legend(loc="upper center", bbox_to_anchor=(0.5, -0.15), fontsize=8, frameon=False)


def _excluded_disk(axes: Axes, margin: float) -> None:
    """Shade the disk that L stays out of, whose diameter runs from -(2 + a) / (2 - a) to its reciprocal."""
    if margin < _HALF_PLANE:
        far = (2 + margin) / (2 - margin)
        region: Circle | Rectangle = Circle((-(far + 1 / far) / 2, 0), (far - 1 / far) / 2)
    else:
        reach = _NYQUIST_REACH[1]
        region = Rectangle((-reach, -reach), reach, 2 * reach)
    region.set(color=_DISK, alpha=0.2, linewidth=0, label="kept clear by the disk margin")
    axes.add_patch(region)


def _arrow(axes: Axes, L: Array, radius: float) -> None:
    """Draw an arrow towards higher frequencies, where the curve is about that far from the origin."""
    sizes = np.abs(L[:-1] + L[1:]) / 2
    if not (sizes < 1.3 * radius).any() or not np.nanmax(sizes):
        return
    index = int(np.nanargmin(np.abs(sizes - min(radius, 0.7 * np.nanmax(sizes)))))
    start, end = L[index : index + 2]
    style = {"arrowstyle": "-|>", "color": _CURVE, "shrinkA": 0, "shrinkB": 0, "mutation_scale": 14}
    axes.annotate("", (end.real, end.imag), (start.real, start.imag), arrowprops=style)


def sensitivity(name: str, response: FrequencyResponse, units: AxisUnits) -> Figure:
    inputs = "inputs" if response.has_every_input else "held inputs"
    title = f"{name}: singular values at the {inputs}{_instability(response)}"
    figure, made = panels(title, 2, 1, (6.5, 2.3))
    contents = {"sensitivity S": response.sensitivity, "complementary sensitivity T": response.complementary}
    for axes, (heading, values) in zip(made, contents.items(), strict=True):
        _over_frequency(axes, response, "gain (dB)", units)
        axes.set_title(heading, fontsize=9)
        gains = _decibels(values)
        is_single = values.shape[1] == 1
        highest = 20 * math.log10(values.max()) if values.any() else -math.inf
        peak = f"peak about {values.max():.3g} ({round(highest, 1) + 0.0:.1f} dB)"
        axes.plot(
            response.frequencies, gains[:, 0], color=_CURVE, label=peak if is_single else f"largest: {peak}"
        )
        if not is_single:
            axes.plot(response.frequencies, gains[:, -1], "--", color=_GAIN, label="smallest")
        if 2 < values.shape[1] <= MOST_INPUTS:
            axes.plot(response.frequencies, gains[:, 1:-1], color=GREY, linewidth=0.6)
        axes.axhline(0, color=GREY, linestyle=":", linewidth=1)
        _legend(axes)
    return figure


KINDS: Mapping[str, Callable[[str, FrequencyResponse, AxisUnits], Figure]] = {
    "bode": bode,
    "nyquist": nyquist,
    "sensitivity": sensitivity,
}


def _title(name: str, subject: str, response: FrequencyResponse) -> str:
    shown = len(response.inputs)
    count = response.sensitivity.shape[1]
    kind = "input" if response.has_every_input else "held input"
    place = f"the weakest {shown} of {count} {kind}s" if shown < count else f"each {kind}"
    return f"{name}: {subject} of the loop at {place}{_instability(response)}"


def _instability(response: FrequencyResponse) -> str:
    return "" if response.is_stable else "\nThe closed loop is unstable"


def _heading(one: InputResponse, units: AxisUnits) -> str:
    if one.loop is None:
        return label(one.name)
    delay = one.loop.delay_margin
    disk = value_of(one.loop.disk_margin)
    texts = ["any delay is stable" if delay is None else f"delay margin {units.span(delay)}"]
    if disk is not None:
        texts.append(f"disk margin {disk:.3g}")
    return f"{label(one.name)}\n{', '.join(texts)}"


def _gain_marks(loop: InputLoop | None, units: AxisUnits) -> list[tuple[Crossover, str, str]]:
    """Return the crossover, the text and the marker of each gain margin that has a limit."""
    ends = [(loop.at_lower_gain, "down to", "v"), (loop.at_upper_gain, "up to", "^")] if loop else []
    return [
        (crossover, f"gain margin, {way} {crossover.factor:.3g} {_at(crossover, units)}", marker)
        for crossover, way, marker in ends
        if crossover
    ]


def _phase_text(crossover: Crossover, units: AxisUnits) -> str:
    return f"phase margin {crossover.angle:.1f}° {_at(crossover, units)}"


def _at(crossover: Crossover, units: AxisUnits) -> str:
    return f"at {crossover.frequency:.3g} rad/{units.instant}"


def _over_frequency(axes: Axes, response: FrequencyResponse, quantity: str, units: AxisUnits) -> None:
    end = ", up to the Nyquist frequency" if response.dt else ""
    axes.set(xscale="log", xlim=response.frequencies[[0, -1]])
    axes.set(xlabel=f"frequency (rad/{units.instant}){end}", ylabel=quantity)


def _decibels(values: Array) -> Array:
    """Return the gains in dB, with NaN for those that may be mere rounding, so that they are not drawn."""
    return np.asarray(20 * np.log10(np.where(np.abs(values) < _SMALLEST_GAIN, np.nan, np.abs(values))))


def _legend(axes: Axes) -> None:
    if axes.get_legend_handles_labels()[0]:
        axes.legend(loc="best", fontsize=8, framealpha=0.8, edgecolor="none")


def _size(columns: int, height: float) -> tuple[float, float]:
    return 6.5 if columns == 1 else 4.2, height
