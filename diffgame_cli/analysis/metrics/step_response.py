"""Step-response metrics, each given only where the loop's whole response establishes it.

A step is the error from the target at t = 0, or just after the target's last jump. Times count from the step.
Sizes (overshoot and peak) are those of the whole response, also if they come after the run has ended. A time
that falls after the end of the run is not given.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

from diffgame_cli.analysis.findings import Finding, Missing, NotApplicable
from diffgame_cli.linalg.hermite import Arc
from diffgame_cli.simulation.meter import RISE_LEVELS, SETTLING_BAND, StepResponse
from diffgame_cli.simulation.response import Response
from diffgame_cli.simulation.trajectory import Trajectory

_LEAST_OVERSHOOT = 1e-8  # as a share of the step; less is the error of rounding or of integration
_WITHIN_RUN = 1 + 1e-12
# In a cascade, a signal whose error grows to more than this many times its first is moved by the other
# loops, and not by a step of its own.
_OWN_STEP = 2.0


@dataclass
class StepMetrics:
    trajectory: Trajectory

    @property
    def _response(self) -> Response:
        return self.trajectory.response

    @cached_property
    def _names(self) -> list[str]:
        scenario = self.trajectory.scenario
        return [*scenario.measured, *scenario.tracked_outputs]

    @cached_property
    def convergence_time(self) -> Finding:
        if self.trajectory.failure:
            return _STOPPED
        if not self.trajectory.scenario.has_target:
            return NotApplicable("the spec has no target")
        response = self._response
        band = self.trajectory.scenario.band
        arc = response.meter.last_unconverged
        if not response.stays_converged():
            return self._not_within(f"{band:g} of the target", arc)
        if arc is None:
            return 0.0
        return self._in_run(self._entering(arc, band**2), 0.0, "it converges")

    @cached_property
    def rise_times(self) -> dict[str, Finding]:
        return self._of_steps(self._rise_time)

    @cached_property
    def settling_times(self) -> dict[str, Finding]:
        return self._of_steps(self._settling_time)

    @cached_property
    def overshoots(self) -> dict[str, Finding]:
        return self._of_steps(self._overshoot)

    @cached_property
    def steady_state_errors(self) -> dict[str, Finding]:
        return self._of_steps(self._steady_state_error)

    @cached_property
    def final_errors(self) -> dict[str, Finding]:
        sizes = dict(zip(self._names, map(abs, self.trajectory.final_errors.tolist()), strict=True))
        return sizes | dict.fromkeys(self.trajectory.scenario.outputs_without_target, _NO_TARGET)

    @cached_property
    def peaks(self) -> dict[str, Finding]:
        names = self.trajectory.scenario.inputs
        if self.trajectory.failure:
            return dict.fromkeys(names, _STOPPED)
        return {
            name: size if stands else Missing(f"it reaches {size:.5g} and may grow, since {self._doubt}")
            for name, (size, stands) in zip(names, self._response.peaks(), strict=True)
        }

    @cached_property
    def energies(self) -> dict[str, Finding]:
        return dict(zip(self.trajectory.scenario.inputs, self.trajectory.totals.energy.tolist(), strict=True))

    @property
    def _doubt(self) -> str:
        return self._response.doubt or "the loop settles too close to the threshold to decide"

    def _of_steps(self, measure: Callable[[int, StepResponse, float], Finding]) -> dict[str, Finding]:
        """Return what `measure` finds for each signal, from its number, its step and the size of that."""
        if self.trajectory.failure:
            return dict.fromkeys(self._names, _STOPPED)
        scenario = self.trajectory.scenario
        found: dict[str, Finding] = {}
        for signal, name in enumerate(self._names):
            step = self._response.meter.steps.get(signal)
            if name in scenario.outputs_without_target:
                found[name] = _NO_TARGET
            elif step is None:
                found[name] = NotApplicable("its target keeps moving, so it has no step response")
            elif step.size is None or step.start > self.trajectory.duration:
                found[name] = Missing(f"its target steps at t = {step.start:.6g}, after the run ends")
            elif abs(step.size) <= scenario.band:
                found[name] = NotApplicable("it starts on its target")
            elif not scenario.is_state_feedback and self._is_swamped(signal, step):
                found[name] = NotApplicable(
                    "the other loops disturb it by more than the size of its own step"
                )
            else:
                found[name] = measure(signal, step, step.size)
        return found

    def _is_swamped(self, signal: int, step: StepResponse) -> bool:
        is_bounded = math.isfinite(self._response.future.high[signal])
        return is_bounded and max(step.high, -step.low) > _OWN_STEP * abs(step.size or 0.0)

    def _rise_time(self, signal: int, step: StepResponse, size: float) -> Finding:
        if len(step.reaching) < len(RISE_LEVELS):
            since = f", and {self._response.doubt}" if self._response.doubt else ""
            return Missing(f"it does not complete 90% of its step{since}")
        times = []
        for share, arc in step.reaching.items():
            ends_past = (arc.last - share * size) * size <= 0
            times.append(self._passing(arc, share * size, 0.0, 1.0 if ends_past else arc.turn or 1.0))
        return self._in_run(times[1], times[0], "it completes 90% of its step")

    def _settling_time(self, signal: int, step: StepResponse, size: float) -> Finding:
        arc = step.last_outside
        if arc is None or not self._response.stays_settled(signal, step):
            return self._not_within("2% of its step", arc)
        return self._in_run(self._entering(arc, SETTLING_BAND * abs(size)), step.start, "it settles")

    def _overshoot(self, signal: int, step: StepResponse, size: float) -> Finding:
        share, will_stand = self._response.overshoot(signal, step)
        if not will_stand:
            return Missing(f"it reaches {100 * share:.5g}% and may grow, since {self._doubt}")
        return 100 * share if share > _LEAST_OVERSHOOT else 0.0

    def _steady_state_error(self, signal: int, step: StepResponse, size: float) -> Finding:
        """Return the error at the end of the run, if it stays near that from then on."""
        final = float(self.trajectory.final_errors[signal])
        later = self._response.meter.after_run.joined(self._response.future)
        if max(later.high[signal] - final, final - later.low[signal]) > SETTLING_BAND * abs(size):
            return Missing("it has not reached a steady state when the run ends")
        return 100 * abs(final / size)

    def _not_within(self, band: str, last_outside: Arc | None) -> Missing:
        if not self._response.doubt:
            return Missing(f"it does not end up within {band}")
        if last_outside is not None and last_outside.start >= self.trajectory.duration:
            return Missing(f"it does not stay within {band} after the run ends")
        return Missing(f"it may not stay within {band}, since {self._doubt}")

    def _entering(self, arc: Arc, band: float) -> float:
        """Return when a signal comes into a band for good, in the last arc that it spends partly outside."""
        turn = arc.turn
        outside = turn if turn is not None and abs(arc.at(turn)) > band else 0.0
        return self._passing(arc, math.copysign(band, arc.at(outside)), outside, 1.0)

    def _passing(self, arc: Arc, level: float, before: float, after: float) -> float:
        return arc.stop if self.trajectory.stepwise else arc.time_at(level, before, after)

    def _in_run(self, time: float, since: float, event: str) -> Finding:
        if time > self.trajectory.duration * _WITHIN_RUN:
            return Missing(f"{event} at t = {time:.5g}, after the run ends")
        return time - since


_STOPPED = Missing("the run stopped early")
_NO_TARGET = NotApplicable("its target varies, and cannot be derived from the states' targets")
