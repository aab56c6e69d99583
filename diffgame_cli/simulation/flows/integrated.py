"""Any continuous plant under any laws, integrated in stretches that end at each switch.

Each stretch is as long as one polynomial can follow the state. It ends at the next switch in time, which
is known beforehand. Its switches stay locked, so that it is smooth, and it is cut where the first of them
leaves its mode.
"""

import math
from collections.abc import Iterator
from functools import partial

import numpy as np

from diffgame_cli.errors import SolveError
from diffgame_cli.interrupts import deferred
from diffgame_cli.linalg import Array
from diffgame_cli.linalg.interpolation import lobatto_nodes, quadrature_weights
from diffgame_cli.simulation.costs import CostAccumulator
from diffgame_cli.simulation.flows.compiled import CompiledLoop, Locked, loop_numbers
from diffgame_cli.simulation.flows.crossings import Crossings
from diffgame_cli.simulation.flows.cvodes import Integrator
from diffgame_cli.simulation.flows.flow import Interior, SmoothStretch
from diffgame_cli.simulation.flows.motion import DEGREE, StateSeries
from diffgame_cli.simulation.loop import ClosedLoop
from diffgame_cli.simulation.meter import Trace
from diffgame_cli.simulation.rows import Rows

# Absolute tolerances: beside the size of the run, beside the band of convergence, and beside the state.
_OF_SCALE = 3e-12
_OF_BAND = 3e-5
_ROUNDING = 1e-14
_SHORTEST = 4e-15  # of the time: a stretch this short is a few roundings of the clock
_SHRINK = 0.3
_SHRINK_IF_FAR_OFF = 0.1  # if even the series' last term matters, as for sqrt(x) from x = 0
_MOST_GROWTH = 64.0
_ROWS_PER_DEGREE = 8  # about five rows to a radian
# Of the design's fastest pole, in the first stretch. One that is too long is wasted; a short one only grows.
_FIRST_RADIANS = 4.0
_LEAST_STRETCHES = 32  # of a run that the time drives smoothly, so that no broad pulse is stepped over
# A stretch is accurate beside its own motion. So it ends once the error has fallen by this factor, if the
# error gets near the band of convergence in it.
_MOST_DECAY = 1e-3
_CHATTER = 50  # switches in a row with next to no time between them
_NO_TIME = 1e-7  # of the stretch that was tried
_LOOKS_AHEAD = np.logspace(-15, -6, 10)  # of the duration
_TRIES_PER_PERCENT = 2000  # of the duration, between two instants or switches in time
_WORK_OF_A_STRETCH = 10
_USUAL_STEPS = 1000  # of BDF in a stretch. Each further 25 count as one more unit of work


class IntegratedFlow:
    work = _WORK_OF_A_STRETCH

    def __init__(self, loop: ClosedLoop, accumulator: CostAccumulator, duration: float) -> None:
        self._loop = loop
        self._accumulator = accumulator
        self._duration = duration
        with deferred():
            self._compiled = CompiledLoop(loop)
            self._integrator = Integrator(self._compiled)
        self._crossings = Crossings(self._compiled.is_floor)
        self._accuracy = min(_OF_SCALE * loop.scenario.scale, _OF_BAND * loop.scenario.band)
        self._numbers = np.zeros(0)
        poles = [one.solution.poles for one in loop.first_designs if not one.solution.game.discrete]
        fastest = float(np.abs(np.concatenate([[0.0], *poles])).max())
        self._opening = _FIRST_RADIANS / fastest if fastest else duration  # the span to try after a restart

    def stretches(self, stop: float) -> Iterator[SmoothStretch]:
        loop = self._loop
        self._numbers = loop_numbers(loop)
        time, state = loop.time, loop.state
        while time < stop:
            end = min(stop, loop.scenario.timeline.next_switch(time))
            for stretch in self._between_switches(time, state, end):
                state = stretch.end_state
                yield stretch
            time = end

    def _between_switches(self, start: float, state: Array, stop: float) -> Iterator[SmoothStretch]:
        time = checkpoint = start
        span = self._opening
        quick_switches = tries = 0
        while stop - time > _SHORTEST * stop:
            if time - checkpoint >= max(time, self._duration) / 100:
                checkpoint = time
                tries = 0
            tries += 1
            if tries > _TRIES_PER_PERCENT or quick_switches > _CHATTER:
                raise _stalled(time)
            if self._compiled.is_driven:
                span = min(span, max(time, self._duration) / _LEAST_STRETCHES)
            is_last = span * 1.05 >= stop - time  # rather than leave a sliver
            tried = stop - time if is_last else span
            modes = self._compiled.modes_at(time, state, self._numbers)
            accuracy = self._accuracy + _ROUNDING * np.abs(state)
            motion = self._integrator.motion(time, tried, state, accuracy, self._numbers, modes)
            too_short = tried <= _SHORTEST * max(time, _SHORTEST * stop) / _SHRINK
            if motion is None and too_short:
                raise self._failure(time, state)
            if motion is None or not (motion.fits or too_short):
                span = tried * (_SHRINK_IF_FAR_OFF if motion and motion.degree == DEGREE else _SHRINK)
                continue
            if time == start:
                self._opening = max(span if is_last else 0.0, tried * _growth(motion.degree))
            stretch, fraction = self._stretch(motion, modes, stop if is_last else time + tried)
            span = tried / 2 * _growth(motion.late_degree)
            if fraction < 1:  # the motion past the cut was not the loop's, and is no reason to try more
                span = min(span, tried)
            quick_switches = quick_switches + 1 if fraction < _NO_TIME else 0
            time, state = stretch.end, stretch.end_state
            steps, self._integrator.stiff_steps = self._integrator.stiff_steps, 0
            self.work = _WORK_OF_A_STRETCH + max(0, steps - _USUAL_STEPS) // 25
            yield stretch

    def _stretch(self, motion: StateSeries, modes: Array, end: float) -> tuple[SmoothStretch, float]:
        """Pay for the motion up to its first switch. Return that stretch, and its fraction of the span."""

        def rows_at(fractions: Array | int) -> Locked:
            return self._compiled.locked(*motion.at(fractions), self._numbers, modes)

        count = 2 ** math.ceil(math.log2(_ROWS_PER_DEGREE * max(2, motion.degree)))
        nodes = lobatto_nodes(count)
        locked = rows_at(count)
        fraction, end_state = 1.0, motion.end
        cuts = [self._crossings.first(nodes, locked, modes, rows_at), self._after_decay(nodes, locked)]
        if any(cuts):
            fraction, end_state = min(filter(None, cuts), key=lambda cut: cut[0])
            end = min(end, motion.time + fraction * motion.span)
            locked = rows_at(fraction * nodes)
            if not locked.has_values:
                self._loop.check(end, end_state)
        locked.time[-1] = end
        rows = self._rows(locked.time, locked.states, locked.recorded)
        self._accumulator.integrate(rows, quadrature_weights(count) * (fraction * motion.span))
        trace = Trace(rows.time, rows.errors, rows.inputs, locked.error_slopes, locked.input_slopes)
        return SmoothStretch(end, end_state, Interior(rows, trace, partial(self._at, motion))), fraction

    def _after_decay(self, nodes: Array, locked: Locked) -> tuple[float, Array] | None:
        sizes = np.abs(self._compiled.named(locked.recorded)["errors"])
        band = self._loop.scenario.band
        level = _MOST_DECAY * sizes.max()
        if not (sizes[-1].max() < min(level, band / _MOST_DECAY) and level > _MOST_DECAY * band):
            return None
        row = int(np.flatnonzero(sizes.max(axis=1) > level)[-1]) + 1
        return float(nodes[row]), locked.states[row]

    def _at(self, motion: StateSeries, time: Array) -> Rows:
        states = motion.states_at(time)
        return self._rows(time, states, self._compiled.free(time, states, self._numbers))

    def _rows(self, time: Array, states: Array, recorded: Array) -> Rows:
        return self._loop.between_instants(time, states, self._compiled.named(recorded))

    def _failure(self, time: float, state: Array) -> SolveError:
        """Return why no stretch can start here. Most often an expression has no value just ahead."""
        rates = np.nan_to_num(self._compiled.rates_at(time, state, self._numbers))
        for ahead in _LOOKS_AHEAD * max(time, self._duration):
            self._loop.check(time + ahead, state + ahead * rates)
        return _stalled(time)


def _growth(degree: int) -> float:
    """Return the factor on the next stretch for which its series needs about three quarters of its terms."""
    return min(_MOST_GROWTH, math.pow(0.75 * DEGREE / max(degree, 1), 1.5))


def _stalled(time: float) -> SolveError:
    return SolveError(
        f"the simulation stalled at t = {time:.6g}: the state grows without bound, or a switch chatters. "
        "Start nearer the target, or smooth the switch, with tanh for sign"
    )
