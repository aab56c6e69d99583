"""The envelope of a sweep's responses, around the nominal one."""

from typing import Literal

from matplotlib.figure import Figure

from diffgame_cli.linalg import Array
from diffgame_cli.output.content import counted
from diffgame_cli.output.figures.style import COLOURS, columns_for, legend_below, panels
from diffgame_cli.output.figures.units import AxisUnits, unit_label
from diffgame_cli.sweeps.envelope import Probe
from diffgame_cli.wording import with_unit


def envelope(
    title: str, probe: Probe, nominal: Array, band: Array, shown: int, left_out: int, units: AxisUnits
) -> Figure:
    count = len(probe.names)
    columns = columns_for(count)
    figure, made = panels(f"{title}: envelope of the responses", count, columns, (3.9, 2.1))
    caption = f"range of {counted(shown, 'point')}"
    if left_out:
        caption += f", without {left_out:,} failed or unstable"
    step: Literal["post"] | None = "post" if probe.stepwise else None
    style = "steps-post" if probe.stepwise else "default"
    for index, (axes, name) in enumerate(zip(made, probe.names, strict=True)):
        low, high = band[:, :, index]
        axes.fill_between(
            probe.time, low, high, step=step, color=COLOURS[5], alpha=0.5, linewidth=0.6, label=caption
        )
        axes.plot(
            probe.time, nominal[:, index], color="black", linewidth=1.1, drawstyle=style, label="nominal"
        )
        axes.set_ylabel(unit_label(name, units.of_signal(name), 28))
        if index >= count - columns:
            axes.set_xlabel(with_unit("time", units.time))
    legend_below(figure, 2)
    return figure
