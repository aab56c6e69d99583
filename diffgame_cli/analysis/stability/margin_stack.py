"""The stability margins of a stack of loops, at each of their inputs.

They are taken at the frequencies that `crossovers` finds, and count only with `InputStack.is_verified`. No
loop's margins depend on the others in its stack, to the last bit.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from diffgame_cli.analysis.stability.crossovers import Survey, survey
from diffgame_cli.linalg import Array
from diffgame_cli.linalg.stacks import entry
from diffgame_cli.linalg.state_space import (
    STACKED_VALUES,
    StableImages,
    StateSpace,
    balanced,
    beyond_boundary,
    complex_eigenvalues,
    peak_gains,
    stable_images,
)

# A smaller |T| is a zero of the loop: only a gain factor beyond its reciprocal would destabilise there.
_ZERO_RESPONSE = 1e-9
# Of the slowest pole. A slower gain crossover is rounding error on L(0) = 1, which no delay turns.
_ZERO_FREQUENCY = 1e-6
# A lower gain margin under this is an integrator's margin of zero, blurred by rounding or by the shift.
_ZERO_MARGIN = 1e-7
# The loop's poles are checked this share of the way to each margin, and at this gain if none limits it.
_INSIDE = 0.99
_HIGH_GAIN = 1e3
_POLE_ROUNDING = 1e-12  # of the matrix: no pole counts as unstable by less
_POLE_SCATTER = 1e-6  # the same in a loop that has poles this near the boundary, which rounding may scatter
_ON_BOUNDARY = 1e-11  # of the fastest pole: a simple pole this near the boundary is on it


class MarginTable(NamedTuple):
    """The margins, each as (loops, inputs).

    inf stands for no limit, and NaN for one that is not established.
    """

    lower_gain: Array  # a loop is stable for gain factors between these two
    upper_gain: Array
    phase: Array  # degrees
    delay: Array  # seconds
    disk: Array


def stack_margins(A: Array, B: Array, K: Array, dt: float | None) -> MarginTable:
    """Return the margins of the loops u = -K x, at each input with the others closed.

    A is (loops, n, n), B is (loops, n, m) and K is (loops, m, n). With a `dt`, A and B take one step of that
    length. A loop that is unstable, or on which the arithmetic fails, has NaN throughout, and so has an
    input whose margins fail their certificate.
    """
    count, n, m = B.shape
    loops = StateSpace(A, B, K, np.zeros((count, m, m)), discrete=dt is not None)
    table = np.full((len(MarginTable._fields), count, m), np.nan)
    is_finite = np.isfinite(np.concatenate((A, B, K.mT), axis=2)).all(axis=(1, 2))
    usable = np.flatnonzero(is_finite)
    together = max(1, STACKED_VALUES // n**2)
    with np.errstate(all="ignore"):
        for first in range(0, len(usable), together):
            part = usable[first : first + together]
            table[:, part] = _margins(loops.take(part), dt)
    return MarginTable(*table)


def _margins(loops: StateSpace, dt: float | None) -> Array:
    """Return the table, as (margins, loops, inputs).

    NumPy fails a whole stack for one matrix: halving finds it.
    """
    count, _, m = loops.B.shape
    table = np.full((len(MarginTable._fields), count, m), np.nan)
    try:
        closed = closed_loops(loops, marginal=False)
        stable = np.flatnonzero(closed.is_stable)
        for stack in input_stacks(closed, dt, STACKED_VALUES):
            found = (stack.lower_gain, stack.upper_gain, stack.phase, stack.delay, stack.disk)
            table[:, stable[stack.loops], stack.inputs] = np.where(stack.is_verified, found, np.nan)
    except np.linalg.LinAlgError:
        if count == 1:
            return np.full_like(table, np.nan)
        halves = np.array_split(np.arange(count), 2)
        return np.concatenate([_margins(loops.take(half), dt) for half in halves], axis=1)
    return table


def closed_loops(loops: StateSpace, marginal: bool) -> StableImages:
    """Return the complementary sensitivities T = L (I + L)^-1 of a stack of square loops L, closed by u = -y.

    I + D must be invertible. `marginal` says that the closed loops are known to have poles on the stability
    boundary, which they do not touch.
    """
    inverse = np.linalg.inv(np.eye(loops.D.shape[-1]) + loops.D)
    B = np.ascontiguousarray(loops.B)
    C = inverse @ np.ascontiguousarray(loops.C)
    T = balanced(StateSpace(loops.A - B @ C, B @ inverse, C, inverse @ loops.D, loops.discrete))
    poles = complex_eigenvalues(T.A)
    fastest = np.abs(poles).max(axis=1, initial=1.0 if T.discrete else 0.0)
    on_boundary = np.abs(beyond_boundary(poles, T.discrete)) <= _ON_BOUNDARY * fastest
    return stable_images(T, poles, on_boundary | marginal)


def input_stacks(closed: StableImages, dt: float | None, most_values: int) -> Iterator["InputStack"]:
    """Yield each input of each stable loop, in stacks whose matrices A have about `most_values` entries."""
    count, n, m = closed.systems.B.shape
    loops, inputs = np.divmod(np.arange(count * m), m)
    together = max(1, most_values // n**2)
    for first in range(0, count * m, together):
        part = slice(first, first + together)
        yield InputStack(closed, loops[part], inputs[part], dt)


class Crossovers(NamedTuple):
    """Frequencies at which each loop's response L is real, or has size 1. NaN in T marks an empty place."""

    frequency: Array  # (loops, places), in radians per second
    T: Array  # L / (1 + L) there

    @property
    def factor(self) -> Array:
        """The gain factor that takes a real L to -1."""
        return np.asarray(1 - 1 / self.T.real)

    @property
    def turn(self) -> Array:
        """The angle of -L, from -pi to pi. -L = T / (T - 1) is a positive multiple of |T|^2 - T."""
        real = self.T.real
        imaginary = self.T.imag
        return np.asarray(np.arctan2(-imaginary, real * (real - 1) + imaginary * imaginary))

    @property
    def lag(self) -> Array:
        """The phase lag that turns L to -180 degrees, from 0 to 2 pi radians."""
        return self.turn % math.tau

    @property
    def angle(self) -> Array:
        """The angle between L and -1, by the shorter way round, in degrees."""
        return np.asarray(np.degrees(np.abs(self.turn)))


@dataclass(frozen=True)
class InputStack:
    """Stable, time-invariant loops L, each broken at one input. Nothing is computed until it is asked for.

    Each is kept as its complementary sensitivity T = L / (1 + L), which is stable even where L is not. T is
    continuous: for a loop with samples `dt` apart, it is the image under z = (1 + s) / (1 - s).
    Each margin has one value for each row, as in a `MarginTable`.
    """

    closed: StableImages
    loops: Array  # for each row, which of the closed loops it is
    inputs: Array  # and at which input that is broken
    dt: float | None

    @cached_property
    def T(self) -> StateSpace:
        whole = self.closed.systems
        is_lone = len(whole.A) == len(self.loops) == 1
        A = whole.A if is_lone else whole.A[self.loops]  # a large loop keeps no copy for each input
        B = whole.B[self.loops, :, self.inputs]
        C = whole.C[self.loops, self.inputs]
        D = whole.D[self.loops, self.inputs, self.inputs]
        return StateSpace(A, B[:, :, None], C[:, None, :], D[:, None, None])

    @cached_property
    def lower_gain(self) -> Array:
        """A gain factor g puts a pole on the axis where 1 + g L(jw) = 0, so only where L is real."""
        factors = self.phase_crossovers.factor
        return np.asarray(factors.max(axis=1, where=(factors > _ZERO_MARGIN) & (factors < 1), initial=0.0))

    @cached_property
    def upper_gain(self) -> Array:
        factors = self.phase_crossovers.factor
        return np.asarray(factors.min(axis=1, where=factors > 1, initial=np.inf))

    @cached_property
    def phase(self) -> Array:
        return _least(self.gain_crossovers.angle)

    @cached_property
    def delay(self) -> Array:
        """A delay d turns L(jw) by -w d and keeps its size.

        So L first meets -1 at the gain crossover with the least lag / w. If |L| >= 1 at the highest
        frequency, which is where Re T >= 1/2, then the shortest delay, or one sample, already changes how
        often L encircles -1.
        """
        crossovers = self.gain_crossovers
        return np.where(self.T.D[:, 0, 0] >= 0.5, 0.0, _least(crossovers.lag / crossovers.frequency))

    @cached_property
    def disk(self) -> Array:
        """The balanced disk margin a = 1 / max |S - 1/2|, where S = 1 - T. NaN if the search gave out.

        The loop stays stable under every complex factor (2 + d) / (2 - d) with |d| < a. The search starts
        from the highest sample of the survey, crossovers included, so no other margin can contradict it.

        Source: Seiler, Packard and Gahinet, "An Introduction to Disk Margins", IEEE Control Systems
        Magazine 40(5), 2020.
        """
        T = self.T
        w, values = self._survey.samples.as_rows(len(self.loops))
        highest = entry(w, np.nan_to_num(np.abs(values - 0.5)).argmax(axis=1))
        peaks, is_proved = peak_gains(StateSpace(T.A, T.B, -T.C, 0.5 - T.D), self._poles, highest[:, None])
        margins = np.divide(1, peaks, out=np.full_like(peaks, np.inf), where=peaks != 0)
        return np.where(is_proved, margins, np.nan)

    @cached_property
    def is_verified(self) -> Array:
        """Whether each row's margins pass their certificate. Those of any other row mean nothing.

        No crossover that rounding leaves in doubt may be able to change a margin. And the closed loop's
        poles, which owe nothing to its frequency response, must be stable just inside each margin.
        """
        harmless = np.clip(1 / (self.upper_gain - 1), _ZERO_RESPONSE, 0.5)  # as the size of T
        upper = np.where(np.isinf(self.upper_gain), _HIGH_GAIN, self.upper_gain)
        lag = _INSIDE * np.radians(np.minimum(self.phase, 180.0))
        changes = _INSIDE * (self.lower_gain - 1), _INSIDE * (upper - 1), np.expm1(-1j * lag)
        return np.asarray((self._survey.doubt < harmless) & np.all([*map(self._is_stable, changes)], axis=0))

    @cached_property
    def phase_crossovers(self) -> Crossovers:
        """The frequencies at which T is real and not zero, the lowest and highest included."""
        w, values = self._survey.phase.as_rows(len(self.loops))
        return self._crossovers(w, values, np.abs(values) > _ZERO_RESPONSE)

    @cached_property
    def gain_crossovers(self) -> Crossovers:
        """The frequencies at which |L| = 1."""
        w, values = self._survey.gain.as_rows(len(self.loops))
        slowest = np.abs(self._poles).min(axis=1, keepdims=True)
        return self._crossovers(w, values, w > _ZERO_FREQUENCY * slowest)

    @cached_property
    def _poles(self) -> Array:
        return np.asarray(self.closed.poles[self.loops])

    @cached_property
    def _survey(self) -> Survey:
        with np.errstate(all="ignore"):
            return survey(self.T, self._poles)

    def _crossovers(self, w: Array, values: Array, is_kept: Array) -> Crossovers:
        """Return the crossovers at T's own frequencies w, which the bilinear map takes to 2 atan(w) / dt."""
        frequencies = w if self.dt is None else 2 * np.arctan(w) / self.dt
        return Crossovers(frequencies, np.where(is_kept, values, np.nan))

    def _is_stable(self, changes: Array) -> Array:
        """Return whether each loop is stable under the factor 1 + g, which gives A - B C g / (1 + g D)."""
        T = self.T
        A = T.A - (changes / (1 + changes * T.D[:, 0, 0]))[:, None, None] * (T.B @ T.C)
        sizes = np.abs(A).max(axis=(1, 2))
        is_marginal = self._poles.real.max(axis=1) > -_POLE_SCATTER * np.abs(T.A).max(axis=(1, 2))
        slack = np.where(is_marginal, _POLE_SCATTER, _POLE_ROUNDING) * sizes
        return np.asarray(complex_eigenvalues(A).real.max(axis=1) <= slack)


def _least(values: Array) -> Array:
    """Return the least of each row, passing over NaN, or inf if that leaves nothing."""
    return np.asarray(np.fmin.reduce(values, axis=1, initial=np.inf))
