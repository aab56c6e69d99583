"""Carry a run on past its end, unrecorded, until it is clear how the loop goes on.

A state may be inside a band when a run ends only because it is passing through. So the loop is watched in
windows of growing length, each at least as long as its slowest motion. It is at rest once a whole window is
flat. If it never rests, or the budget is spent first, the last two windows bound its future: they may be
nested, as in a steady oscillation, or shrink geometrically. That is evidence rather than proof.
A loop with noise or nonlinear plans is not carried on: the last part of its run stands for its future.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from diffgame_cli.errors import DiffgameError
from diffgame_cli.linalg import Array
from diffgame_cli.simulation.costs import ConstraintMonitor
from diffgame_cli.simulation.meter import SETTLING_BAND, Meter, Range
from diffgame_cli.simulation.response import EXTREME_TOLERANCE, Response, unbounded
from diffgame_cli.simulation.stepping import Stepper
from diffgame_cli.simulation.timescales import time_scales

# In the Stepper's units of work, of about 0.1 ms: this much, or half of the run's own if that is more.
_LEAST_WORK = 20_000
_MOST_WINDOWS = 40
# The loop will not come to rest, once this many windows outlast its memory and do not shrink. One that drifts
# gets longer, since it may only be slewing at a limit.
_STEADY_WINDOWS = 4
_DRIFTING_WINDOWS = 16
_FLAT = 1e-7  # of a signal's whole swing
_QUIET = 1e-2  # a signal that swings less than this, beside the liveliest of its kind, is judged by that one
_SHRINKING = 0.9  # a window this much narrower than the one before, though no shorter
_ALIKE = 1.25  # two windows that together span no more than this times the wider one
_PAID = 1e-8  # of the costs so far: a window that adds no more than this is the last that matters


@dataclass(frozen=True)
class Outlook(Response):
    """The response of a loop that was carried on, with what that showed of its stability and constraints."""

    has_failed: bool = False  # then `doubt` says why
    # If it never came to rest: the end of each window that outlasts its memory, and the error's peak there.
    error_peaks: Sequence[tuple[float, float]] = ()
    is_cycling: bool = False  # it oscillates steadily, though nothing depends on the time
    last_window: Range | None = None
    violations: tuple[Array, Array] | None = None  # of each constraint: the worst, and that of the last state


@dataclass(frozen=True)
class Continuation:
    response: Response
    is_paid: bool  # whether the cost accumulator now holds the costs of the whole horizon

    @property
    def has_failed(self) -> bool:
        return isinstance(self.response, Outlook) and self.response.has_failed


def look_ahead(stepper: Stepper) -> Continuation:
    outlook, is_paid = _carried_on(stepper)
    scenario, monitor = stepper.loop.scenario, stepper.accumulator.monitor
    if monitor and scenario.constraints:
        at_last = ConstraintMonitor(scenario, scenario.constraints)
        if not outlook.has_failed:
            at_last.on_arrival(stepper.loop.now)
        outlook = replace(outlook, violations=(monitor.worst, at_last.worst))
    return Continuation(outlook, is_paid)


def _carried_on(stepper: Stepper) -> tuple[Outlook, bool]:
    meter, scenario = stepper.meter, stepper.loop.scenario
    try:
        if scenario.ends_with_run:
            doubt = "the noise keeps it moving" if scenario.noise else "it is still moving when the run ends"
            window = meter.take_window()
            return Outlook(meter, window, doubt, last_window=window), False
        if scenario.horizon is None:
            return _until_at_rest(stepper)
        stepper.advance(scenario.horizon)
    except DiffgameError as error:
        meter.flush()
        doubt = f"after the end of the run, {str(error).partition('. ')[0]}"
        return Outlook(meter, unbounded(meter.count), doubt, has_failed=True), False
    meter.flush()
    return Outlook(meter, Range(meter.last, meter.last)), True


def _until_at_rest(stepper: Stepper) -> tuple[Outlook, bool]:
    loop, meter = stepper.loop, stepper.meter
    timeline = loop.scenario.timeline
    budget = stepper.work + max(_LEAST_WORK, stepper.work // 2)
    if not timeline.is_endless and not stepper.advance(timeline.last_event, budget):
        meter.flush()
        doubt = f"the spec has events until t = {timeline.last_event:.6g}, long after the run ends"
        return Outlook(meter, unbounded(meter.count), doubt), False
    cycle, memory = time_scales(loop.scenario, loop.first_designs)
    length = max(cycle, meter.duration / 16, timeline.last_event if timeline.is_endless else 0.0)
    meter.take_window()
    windows: list[Range] = []
    peaks = []
    is_paid = is_steady = False
    patience = 1.0
    while len(windows) < _MOST_WINDOWS and patience > 0:
        costs_before = np.concatenate(stepper.accumulator.paid)
        if not stepper.advance(loop.time + length, budget):
            break
        windows.append(meter.take_window())
        if length >= memory:
            peaks.append((loop.time, math.sqrt(max(0.0, windows[-1].high[-1]))))
        costs = np.concatenate(stepper.accumulator.paid)
        is_paid = bool(np.abs(costs - costs_before).sum() <= _PAID * np.abs(costs).sum())
        width = _width(windows[-1])
        moving = width > _flat_widths(meter)
        if not moving.any():
            resting = Outlook(meter, Range(windows[-1].low - width, windows[-1].high + width))
            may_converge = windows[-1].low[-1] < 4 * width @ width + loop.scenario.band**2
            costs_may_end = stepper.accumulator.is_discounted or (width.any() and may_converge)
            if (resting.stays_converged() or not may_converge) and (is_paid or not costs_may_end):
                return replace(resting, last_window=windows[-1]), is_paid
        elif len(windows) > 1 and length >= memory and (is_paid or not stepper.accumulator.is_discounted):
            wider = np.maximum(width, _width(windows[-2]))
            is_steady = bool((_width(windows[-1].joined(windows[-2])) <= _ALIKE * wider)[moving].all())
            shrinks = (width < _SHRINKING * _width(windows[-2]))[moving].any()
            patience = (
                1.0 if shrinks else patience - 1 / (_STEADY_WINDOWS if is_steady else _DRIFTING_WINDOWS)
            )
        if len(windows) > 1:
            length *= 2
    meter.flush()
    doubt = f"the loop is still moving at t = {loop.time:.4g}, the last time that was simulated"
    is_cycling = bool(
        patience <= 0
        and is_steady
        and not loop.scenario.diagram.uses_time
        and _width(windows[-1])[: len(loop.scenario.measured)].max()
        > SETTLING_BAND * meter.seen.high[-1] ** 0.5
    )
    future = _extrapolated(meter, windows[-2:])
    last = windows[-1] if windows else None
    return Outlook(meter, future, doubt, error_peaks=peaks, is_cycling=is_cycling, last_window=last), is_paid


def _width(window: Range) -> Array:
    """Return each signal's width. The squared norm follows from the others, and so counts as flat."""
    return np.append((window.high - window.low)[:-1], 0.0)


def _flat_widths(meter: Meter) -> Array:
    swings = np.maximum(meter.seen.high, -meter.seen.low)
    for kind in (slice(meter.inputs.start), meter.inputs):
        swings[kind] = np.maximum(swings[kind], _QUIET * swings[kind].max())
    return np.asarray(_FLAT * swings)


def _extrapolated(meter: Meter, windows: Sequence[Range]) -> Range:
    """Return bounds on each signal's future, from the last two windows.

    The first case that applies gives them.
    """
    if len(windows) < 2:
        return unbounded(meter.count)
    earlier, last = windows
    width = _width(last)
    ratio = width / _width(earlier)
    slack = EXTREME_TOLERANCE * width
    both = _width(earlier.joined(last))
    flat = _flat_widths(meter)
    wider = np.maximum(width, _width(earlier))
    # One signal may widen for a window as it turns, while the motion as a whole dies away.
    overall = np.nanmax(width / flat) / np.nanmax(_width(earlier) / flat)
    cases = [
        (width <= flat, width),
        ((last.low >= earlier.low - slack) & (last.high <= earlier.high + slack), 0 * width),
        (ratio < _SHRINKING, 2 * width * ratio / (1 - ratio)),  # twice the sum of the geometric series
        ((both <= _ALIKE * wider) & (ratio <= _ALIKE), both / 2),
        (np.full(len(width), overall < _SHRINKING), 2 * wider / (1 - overall)),
    ]
    leeway = np.select([applies for applies, _ in cases], [room for _, room in cases], math.inf)
    return Range(last.low - leeway, last.high + leeway)
