"""The stability margins of a stack of loops, at each of their inputs.

They come from eigenvalue problems, so no narrow peak can hide between the points of a frequency grid. No
loop's margins depend on the others in its stack, to the last bit.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from diffgame_cli.linalg import Array
from diffgame_cli.linalg.arrays import norms
from diffgame_cli.linalg.state_space import (
    ON_AXIS,
    STACKED_VALUES,
    StableImages,
    StateSpace,
    balanced,
    beyond_boundary,
    complex_eigenvalues,
    measured_responses,
    peak_gains,
    stable_images,
)

# A smaller |T| is a zero of the loop: only a gain factor beyond its reciprocal would destabilise there.
_ZERO_RESPONSE = 1e-9
# A candidate gain crossover must have Re T this near 1/2. Modes that the loop does not touch give others.
_CROSSOVER_MISMATCH = 1e-4
# Of the slowest pole. A slower gain crossover is rounding error on L(0) = 1, which no delay turns.
_ZERO_FREQUENCY = 1e-6
# A lower gain margin under this is an integrator's margin of zero, blurred by rounding or by the shift.
_ZERO_MARGIN = 1e-7
# Stands in for 1/2 - D where that is exactly zero, which puts a gain crossover at infinite frequency.
_TINY_DIVISOR = 1e-12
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
    length. A loop that is unstable, or on which the arithmetic fails, has NaN throughout.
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
            table[:, stable[stack.loops], stack.inputs] = found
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

        The loop stays stable under every complex factor (2 + d) / (2 - d) with |d| < a.

        Source: Seiler, Packard and Gahinet, "An Introduction to Disk Margins", IEEE Control Systems
        Magazine 40(5), 2020.
        """
        T = self.T
        peaks, is_proved = peak_gains(StateSpace(T.A, T.B, -T.C, 0.5 - T.D), self.closed.poles[self.loops])
        margins = np.divide(1, peaks, out=np.full_like(peaks, np.inf), where=peaks != 0)
        return np.where(is_proved, margins, np.nan)

    @cached_property
    def phase_crossovers(self) -> Crossovers:
        """The frequencies at which T is real and not zero, the lowest and highest included.

        With s = -w^2, Im T = w C (s I - A^2)^-1 B, so they are at the zeros of the system (A^2, B, C).
        """
        T = self.T
        inner = _frequencies(_zeros(T.A @ T.A, T.B, T.C))
        lowest = np.zeros((len(inner), 1))
        w = np.concatenate((lowest, inner, lowest + np.inf), axis=1)
        values = _values(T, w)
        values[:, -1] = T.D[:, 0, 0]
        sizes = np.abs(values)
        is_real = np.abs(values.imag) <= ON_AXIS * sizes
        return self._crossovers(w, values, is_real & (sizes > _ZERO_RESPONSE))

    @cached_property
    def gain_crossovers(self) -> Crossovers:
        """The frequencies at which |L| = 1, which is where Re T = 1/2.

        With s = -w^2, Re T = D + C A (s I - A^2)^-1 B. That is 1/2 at the eigenvalues of
        A^2 + B C A / (1/2 - D).
        """
        T = self.T
        divisors = np.where(T.D == 0.5, _TINY_DIVISOR, 0.5 - T.D)
        w = _frequencies(complex_eigenvalues(T.A @ T.A + T.B @ (T.C @ T.A) / divisors))
        values = _values(T, w)
        slowest = np.abs(self.closed.poles[self.loops]).min(axis=1, keepdims=True, initial=np.inf)
        is_crossover = np.abs(values.real - 0.5) < _CROSSOVER_MISMATCH
        return self._crossovers(w, values, is_crossover & (w > _ZERO_FREQUENCY * slowest))

    def _crossovers(self, w: Array, values: Array, is_kept: Array) -> Crossovers:
        """Return the crossovers at T's own frequencies w, which the bilinear map takes to 2 atan(w) / dt."""
        frequencies = w if self.dt is None else 2 * np.arctan(w) / self.dt
        return Crossovers(frequencies, np.where(is_kept, values, np.nan))


def _least(values: Array) -> Array:
    """Return the least of each row, passing over NaN, or inf if that leaves nothing."""
    return np.asarray(np.fmin.reduce(values, axis=1, initial=np.inf))


def _values(T: StateSpace, w: Array) -> Array:
    """Return T(jw) as (loops, places), with zero where w is not finite."""
    return measured_responses(T, w, np.ravel, complex)


def _frequencies(roots: Array) -> Array:
    """Return w > 0 for each root that is -w^2, and NaN for the others."""
    on_negative_axis = np.isfinite(roots) & (np.abs(roots.imag) < -ON_AXIS * roots.real)
    return np.asarray(np.sqrt(np.where(on_negative_axis, -roots.real, np.nan)))


def _zeros(A: Array, B: Array, C: Array) -> Array:
    """Return the zeros of each C (s I - A)^-1 B with one input and one output, as (systems, n + 1).

    They are the finite eigenvalues of the pencil [[A, B], [C, 0]] - s diag(I, 0); its others are given as
    inf or NaN. B and C are scaled to the size of A, which moves no zero. NumPy has no stacked QZ algorithm,
    so LAPACK is called for each pencil.
    """
    from scipy.linalg.lapack import dggev

    count, n, _ = A.shape
    sizes = norms(A)[:, None, None]
    pencils = np.zeros((count, n + 1, n + 1))
    pencils[:, :n, :n] = A
    pencils[:, :n, n:] = _resized(B, sizes)
    pencils[:, n:, :n] = _resized(C, sizes)
    if not np.isfinite(pencils).all():
        raise np.linalg.LinAlgError("the loop's matrices overflow")
    of_states = np.eye(n + 1)
    of_states[n, n] = 0.0
    real, imaginary, divisors = np.empty((3, count, n + 1))
    for row, pencil in enumerate(pencils):
        real[row], imaginary[row], divisors[row], *_, failure = dggev(pencil, of_states, False, False)
        if failure:
            raise np.linalg.LinAlgError("the QZ algorithm did not converge")
    with np.errstate(all="ignore"):
        return np.asarray((real + 1j * imaginary) / divisors)


def _resized(matrices: Array, sizes: Array) -> Array:
    """Return each matrix, scaled to that norm unless it is zero."""
    present = norms(matrices)[:, None, None]
    return np.asarray(matrices * sizes / np.where(present > 0, present, 1.0))
