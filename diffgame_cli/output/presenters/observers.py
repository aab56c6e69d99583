"""An observer as a JSON record, a CSV table and terminal views."""

from typing import Any

import numpy as np

from diffgame_cli.controllers.observer_gain import ObserverGain
from diffgame_cli.model.observer import Observer
from diffgame_cli.output.content import Table, View, matrix_grid
from diffgame_cli.output.presenters.solutions import pole_list
from diffgame_cli.output.units import Units, labelled, per_unit


def observer_record(observer: Observer, gain: ObserverGain) -> dict[str, Any]:
    return {
        "measures": observer.sensors.names,
        "method": gain.method,
        "L": gain.L,
        "P": gain.P,
        "poles": np.column_stack((gain.poles.real, gain.poles.imag)),
        "residual": gain.residual,
    }


def observer_table(observer: Observer, gain: ObserverGain) -> Table:
    rows = [[state, *row] for state, row in zip(observer.states, gain.L.tolist(), strict=True)]
    return Table(["state", *observer.sensors.names], rows.copy)


def observer_views(observer: Observer, gain: ObserverGain, units: Units) -> list[View]:
    title = "Kalman gain L" if gain.method == "kalman" else "Observer gain L"
    corner = "rate of" if observer.dt is None else "state"
    states, sensors = labelled(observer.states, units), per_unit(observer.sensors.names, units)
    grid = matrix_grid(f"{title}, with a column for each sensor", corner, states, sensors, gain.L)
    return [grid, "", f"Observer poles: {pole_list(gain.poles, observer.dt is not None)}"]
