"""A fitted equilibrium beside the gain or the log that it is to explain."""

import numpy as np
from matplotlib.figure import Figure

from diffgame_cli.analysis.fitting.logs import Log
from diffgame_cli.concepts import Solution
from diffgame_cli.linalg import Array
from diffgame_cli.output.figures.style import GREY, colour, columns_for, label, legend_below, panels, stride
from diffgame_cli.output.figures.units import AxisUnits, unit_label
from diffgame_cli.spec import Study
from diffgame_cli.wording import with_unit

_MOST_PANELS = 12
_MOST_TICKS = 16
_MOST_POINTS = 3000
_BAR = 0.38
_PANEL = (4.6, 2.3)  # inches


def against_gain(study: Study, given: Array, solution: Solution) -> Figure:
    names, units = solution.game.names, AxisUnits.of(study)
    count = min(len(given), _MOST_PANELS)
    figure, made = panels(f"{study.name}: the given and the fitted gain", count, columns_for(count), _PANEL)
    places = np.arange(len(names.states))
    step = stride(len(places), _MOST_TICKS)
    ticks = [unit_label(state, units.of_signal(state), 18) for state in names.states[::step]]
    for row, axes in enumerate(made):
        axes.bar(places - _BAR / 2, given[row], _BAR, color=GREY, label="given")
        axes.bar(places + _BAR / 2, solution.physical_gain[row], _BAR, color=colour(0), label="fitted")
        axes.set_xticks(places[::step], ticks)
        axes.tick_params("x", labelrotation=60 if len(places) > 5 else 0)
        unit = units.of_signal(names.inputs[row])
        per_state = f"\n({label(unit, 10)} per unit of the state)" if unit else ""
        axes.set_ylabel(f"gain to {label(names.inputs[row], 20)}{per_state}")
    legend_below(figure, 2)
    return figure


def against_log(study: Study, log: Log, solution: Solution) -> Figure:
    """Return a figure of the logged inputs, and of what the fitted gain commands at the logged states."""
    inputs, units = solution.game.names.inputs[:_MOST_PANELS], AxisUnits.of(study)
    figure, made = panels(
        f"{study.name}: the log and the fitted law", len(inputs), columns_for(len(inputs)), _PANEL
    )
    commands = np.where(log.used[:, None], log.steady - log.errors @ solution.physical_gain.T, np.nan)
    is_one_run = log.has_time and (np.diff(log.time) >= 0).all()
    shown = slice(None, None, stride(len(log.time), _MOST_POINTS))
    along = (log.time if is_one_run else np.arange(len(log.time)))[shown]
    for column, axes in enumerate(made):
        axes.plot(along, log.inputs[shown, column], ".", color=GREY, markersize=3, label="logged")
        axes.plot(
            along, commands[shown, column], color=colour(1), linewidth=1, label="fitted, on the rows used"
        )
        axes.set_xlabel(with_unit("time", units.time) if is_one_run else "row")
        axes.set_ylabel(unit_label(inputs[column], units.of_signal(inputs[column]), 28))
    legend_below(figure, 2)
    return figure
