"""The range of the responses over a sweep's points. Its size does not depend on how many there are.

A band is an array (2, times, signals) of the lowest and the highest values, with NaN where no run has any.
Joining bands is exact, and a run that is joined twice changes nothing, so chunks may come in any way.
"""

from dataclasses import dataclass

import numpy as np

from diffgame_cli.linalg import Array
from diffgame_cli.simulation.trajectory import Trajectory

_TIMES = 400  # evenly spaced, and as many again where the nominal run moves quickly
_MOST_SIGNALS = {"states": 12, "outputs": 4, "inputs": 4}


@dataclass(frozen=True)
class Probe:
    """The columns of a run that are looked at, and the times at which they are."""

    names: tuple[str, ...]
    time: Array
    stepwise: bool  # whether a value lasts until the next row

    @classmethod
    def suiting(cls, nominal: Trajectory) -> "Probe":
        groups = nominal.scenario.column_names
        names = [name for group, most in _MOST_SIGNALS.items() for name in groups.get(group, ())[:most]]
        time = nominal.time[np.linspace(0, len(nominal.time) - 1, _TIMES).round().astype(int)]
        if not nominal.stepwise:
            time = np.append(time, np.linspace(0.0, nominal.duration, _TIMES))
        return cls(tuple(names), np.unique(time), nominal.stepwise)

    def values(self, run: Trajectory) -> Array:
        """Return the run's values as (times, signals), with NaN after its end."""
        values = np.full((len(self.time), len(self.names)), np.nan)
        for index, name in enumerate(self.names):
            if name in run.columns:
                values[:, index] = np.interp(self.time, run.time, run.columns[name], right=np.nan)
        return values


class Envelope:
    def __init__(self, band: Array | None = None) -> None:
        self.band = band  # None until a run is added

    def add(self, band: Array | None) -> None:
        if self.band is None:
            self.band = band
        elif band is not None:
            self.band = np.array([np.fmin(self.band[0], band[0]), np.fmax(self.band[1], band[1])])
