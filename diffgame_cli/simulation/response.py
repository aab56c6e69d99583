"""What is known of a loop's whole response: the run, and what comes after its end."""

import math
from dataclasses import dataclass

import numpy as np

from diffgame_cli.simulation.meter import SETTLING_BAND, Range, Readings, StepResponse

# An extreme still stands if the future may pass it by only this share, of the step or of the peak.
EXTREME_TOLERANCE = 1e-4


@dataclass(frozen=True)
class Response:
    meter: Readings  # of the run, and of the loop's motion for some time after it
    future: Range  # of the meter's signals from then on: infinite where that is not known
    doubt: str = ""  # why the future is not known more closely; empty if the loop has come to rest or ended

    def stays_converged(self) -> bool:
        """Return whether the norm of the error stays within the band from now on."""
        scenario = self.meter.scenario
        measured = slice(len(scenario.measured))
        sizes = np.maximum(0.0, np.maximum(self.future.high, -self.future.low))[measured]
        return bool(sizes @ sizes <= scenario.band**2)

    def stays_settled(self, signal: int, step: StepResponse) -> bool:
        size = max(self.future.high[signal], -self.future.low[signal])
        return bool(size <= SETTLING_BAND * abs(step.size or 0.0))

    def overshoot(self, signal: int, step: StepResponse) -> tuple[float, bool]:
        """Return the overshoot so far, as a share of the step, and whether that will stand."""
        size = step.size or math.nan
        seen = max(0.0, -(step.low if size > 0 else step.high) / size)
        possible = -(self.future.low if size > 0 else self.future.high)[signal] / size
        return seen, bool(possible <= seen + EXTREME_TOLERANCE * max(1.0, seen))

    def peaks(self) -> list[tuple[float, bool]]:
        """Return each input's largest size so far, and whether that will stand."""
        inputs = self.meter.inputs
        limits = self.meter.scenario.plant.bounds.T.tolist()
        seen = _sizes(self.meter.seen, inputs, limits)  # within the limits, which a cubic may graze
        floor = EXTREME_TOLERANCE * max(seen)
        return [
            (abs(size), possible <= size + EXTREME_TOLERANCE * (size + floor))
            for size, possible in zip(seen, _sizes(self.future, inputs, limits), strict=True)
        ]

    def is_decided(self) -> bool:
        """Return whether watching for longer could change no metric.

        No time after the run's end is needed.
        """
        meter = self.meter
        # A duration that we chose is lengthened to show convergence, so that time is needed then.
        last = meter.last_unconverged if meter.scenario.duration else None
        late = last is not None and last.start > meter.duration
        if not (late or self.stays_converged()) or not all(stands for _, stands in self.peaks()):
            return False
        for signal, step in meter.steps.items():
            if step.last_outside is None:
                continue
            late = step.last_outside.start > meter.duration
            if not (late or self.stays_settled(signal, step)) or not self.overshoot(signal, step)[1]:
                return False
        return True


def _sizes(bounds: Range, signals: slice, limits: list[list[float]]) -> list[float]:
    """Return the largest size that each signal has within its bounds and its limits."""
    each = zip(bounds.low[signals].tolist(), bounds.high[signals].tolist(), limits, strict=True)
    return [max(min(high, highest), -max(low, lowest)) for low, high, (lowest, highest) in each]


def unbounded(count: int) -> Range:
    return Range(np.full(count, -math.inf), np.full(count, math.inf))
