"""The gain and phase crossovers of a stack of loops, each one bracketed by a verified change of sign.

A loop L is given by its complementary sensitivity T = L / (1 + L), which is stable and continuous, with one
input and one output. L is real where Im T = 0, and |L| = 1 where Re T = 1/2.

Eigenvalue problems propose those frequencies, so that no narrow peak hides between the points of a grid. They
lose their accuracy in a stiff or ill-conditioned loop, and so they only say where to look. T is evaluated
beside each of them and on a grid, with a bound on its rounding error, and a crossover is a change of sign
that this bound cannot explain. No loop's result depends on the others in its stack, to the last bit.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from diffgame_cli.linalg import Array
from diffgame_cli.linalg.arrays import norms
from diffgame_cli.linalg.state_space import (
    ON_AXIS,
    STACKED_VALUES,
    StateSpace,
    complex_eigenvalues,
    least_damped,
)

_ROUNDING = 4 * np.finfo(float).eps
_LOOP_ROUNDING = 1e-11  # the relative error of L, from forming its matrices
_ACCURATE = 1e-4  # a value of T counts only if its error bound is under this share of it
# The width of a bracket is measured in distances to the nearest pole, over which T can change its shape.
_NARROW = 1e-6  # within this, T is a straight line to twelve digits
_ADEQUATE = 1e-3  # this is accepted where rounding hides the sign in between
_MOST_REFINEMENTS = 60  # each takes at least a quarter from a bracket, and usually squares its width
_POINTS_PER_DECADE = 3
_BEYOND_POLES = np.array([1e2, 1e4, 1e6])  # the grid's last points, as factors on the extreme poles
_CLOSE = 1.5  # two proposals within this ratio may be a pair of crossovers, so T is also evaluated between
_STIFF = 1e3  # from this spread of the poles on, slow crossovers are also proposed by the system in 1/s
# Stands in for 1/2 - D where that is exactly zero, which puts a gain crossover at infinite frequency.
_TINY_DIVISOR = 1e-12


class Samples(NamedTuple):
    """Values of the loops' T(jw), as flat arrays that are ordered by loop and then by frequency."""

    loop: Array
    w: Array
    T: Array
    error: Array  # a bound on the rounding error of T

    def take(self, index: Array) -> "Samples":
        return Samples(*(values[index] for values in self))

    def joined(self, other: "Samples") -> "Samples":
        both = Samples(*map(np.concatenate, zip(self, other, strict=True)))
        return both.take(np.lexsort((both.w, both.loop)))

    def as_rows(self, count: int) -> tuple[Array, Array]:
        """Return w and T as (loops, places), with NaN in the places that a loop leaves empty."""
        places = np.arange(len(self.loop)) - self.loop.searchsorted(self.loop)
        w = np.full((count, places.max(initial=0) + 1), np.nan)
        T = w.astype(complex)
        w[self.loop, places], T[self.loop, places] = self.w, self.T
        return w, T


class Survey(NamedTuple):
    """All that was established about the loops' responses."""

    phase: Samples  # the phase crossovers, with zero and infinite frequency
    gain: Samples  # the gain crossovers
    samples: Samples  # every value that was computed
    # For each loop, the largest that |T| may be wherever rounding could hide or misplace a crossover.
    doubt: Array


def survey(T: StateSpace, poles: Array) -> Survey:
    """Return the crossovers of a stack of loops, whose poles are (loops, n). Raises LinAlgError."""
    count = len(poles)
    frequencies = np.sort(np.hstack((_grid(poles), _beside_proposals(T, poles))), axis=1)
    is_used = np.isfinite(frequencies)
    samples = _evaluated(T, is_used.nonzero()[0], frequencies[is_used])
    for step in range(_MOST_REFINEMENTS + 1):
        phase = _Brackets(samples, poles, np.imag)
        gain = _Brackets(samples, poles, lambda values: values.real - 0.5)
        loops, w = map(np.concatenate, zip(phase.trials(), gain.trials(), strict=True))
        if not len(w) or step == _MOST_REFINEMENTS:
            break
        samples = samples.joined(_evaluated(T, loops, w))
    inaccurate = samples.take(~(samples.error <= _ACCURATE * np.abs(samples.T)))
    doubt = np.zeros(count)
    for unsure in (inaccurate, *phase.too_wide(), *gain.too_wide()):
        np.maximum.at(doubt, unsure.loop, np.abs(unsure.T) + unsure.error)
    at_infinity = Samples(np.arange(count), np.full(count, np.inf), T.D[:, 0, 0] + 0j, np.zeros(count))
    ends = samples.take(samples.w == 0).joined(at_infinity)
    return Survey(phase.roots().joined(ends), gain.roots(), samples, doubt)


class _Brackets:
    """The neighbouring samples between which a function of T certainly changes its sign."""

    def __init__(self, samples: Samples, poles: Array, function: Callable[[Array], Array]) -> None:
        values = function(samples.T)
        signed = np.flatnonzero((np.abs(values) > samples.error) & (samples.w > 0))
        low, high = signed[:-1], signed[1:]
        changes = (samples.loop[low] == samples.loop[high]) & ((values[low] > 0) != (values[high] > 0))
        low, high = low[changes], high[changes]
        self._low, self._high = samples.take(low), samples.take(high)
        self._fraction = values[low] / (values[low] - values[high])  # at which a straight line crosses
        self._span = np.log(self._high.w / self._low.w)
        self._width = self._span / _reach(poles[self._low.loop], self._low.w)
        # Rounding has the last word once the samples without a sign fill a third of a bracket.
        self._is_stuck = np.log(samples.w[high - 1] / samples.w[low + 1]) > self._span / 3

    def trials(self) -> tuple[Array, Array]:
        """Return the loops and the frequencies that narrow the wide brackets.

        Two points straddle the secant's root by its likely error, and two more are safe whatever that is.
        """
        wide = np.flatnonzero((self._width > _NARROW) & ~self._is_stuck)
        width, fraction = self._width[wide], self._fraction[wide]
        step = np.clip(width, 0.4 * _NARROW / width, 0.4)
        places = np.column_stack((fraction - step, fraction + step, 0 * step + 0.25, 0 * step + 0.75))
        rows, columns = ((places > 0) & (places < 1)).nonzero()
        chosen = wide[rows]
        return self._low.loop[chosen], self._low.w[chosen] * np.exp(
            self._span[chosen] * places[rows, columns]
        )

    def too_wide(self) -> tuple[Samples, Samples]:
        """Return the ends of the brackets that do not locate their crossover."""
        is_wide = self._width > _ADEQUATE
        return self._low.take(is_wide), self._high.take(is_wide)

    def roots(self) -> Samples:
        """Return the crossovers, by linear interpolation."""
        low, high, fraction = self._low, self._high, self._fraction
        return low._replace(w=low.w + fraction * (high.w - low.w), T=low.T + fraction * (high.T - low.T))


def _evaluated(T: StateSpace, loops: Array, w: Array) -> Samples:
    """Return T(jw) = C x + D of those loops, where M x = B with M = jw I - A.

    With y' M = C, the error is y' (B - M x) from the solve, and at most eps |y|' |M| |x| from rounding each
    entry of the matrices. A relative error of L adds that share of T (1 - T).
    """
    n = T.A.shape[-1]
    values, errors = np.empty(len(w), complex), np.empty(len(w))
    together = max(1, STACKED_VALUES // n**2)
    for first in range(0, len(w), together):
        part = slice(first, first + together)
        own = T.take(loops[part])
        M = np.zeros(own.A.shape, complex)
        M.real = -own.A
        M.imag[:, range(n), range(n)] = w[part, None]
        x, y = np.linalg.solve(M, own.B), np.linalg.solve(M.mT, own.C.mT).mT
        values[part] = (own.C @ x + own.D).ravel()
        terms = np.abs(y) @ (np.abs(M) @ np.abs(x)) + np.abs(own.D)
        errors[part] = (np.abs(y @ (own.B - M @ x)) + _ROUNDING * terms).ravel()
    return Samples(loops, w, values, errors + _LOOP_ROUNDING * np.abs(values) * np.abs(1 - values))


def _reach(poles: Array, w: Array) -> Array:
    """Return the distance from each jw to the nearest of its own poles, as a share of w and at most 1."""
    distances = np.hypot(poles.real, poles.imag - w[..., None]).min(axis=-1)
    return np.asarray(np.minimum(distances / w, 1.0))


def _grid(poles: Array) -> Array:
    """Return zero, a logarithmic grid over the poles, and both sides of the sharpest resonances."""
    sizes = np.abs(poles)
    slowest, fastest = sizes.min(axis=1, keepdims=True), sizes.max(axis=1, keepdims=True)
    decades = np.log10((fastest / slowest).max(initial=1.0, where=slowest > 0)) + 2
    inner = slowest * 10 ** (np.arange(decades * _POINTS_PER_DECADE + 1) / _POINTS_PER_DECADE - 1)
    inner[inner > 10 * fastest] = np.nan
    resonant = least_damped(poles)
    sides = np.abs(resonant.imag + resonant.real), resonant.imag - resonant.real
    return np.hstack((0 * slowest, slowest / _BEYOND_POLES, inner, fastest * _BEYOND_POLES, *sides))


def _beside_proposals(T: StateSpace, poles: Array) -> Array:
    """Return a narrow bracket around each proposed crossover, and a point between those that are close."""
    proposed = _proposals(T)
    sizes = np.abs(poles)
    is_stiff = sizes.max(axis=1) > _STIFF * sizes.min(axis=1)
    if is_stiff.any():
        stiff = T.take(is_stiff)
        inverse = np.linalg.inv(stiff.A)
        B = inverse @ stiff.B
        slow = np.full_like(proposed, np.nan)
        slow[is_stiff] = 1 / _proposals(StateSpace(inverse, B, -stiff.C @ inverse, stiff.D - stiff.C @ B))
        proposed = np.hstack((proposed, slow))
    proposed = np.sort(proposed, axis=1)[:, : np.isfinite(proposed).sum(axis=1).max(initial=0)]
    step = 0.4 * _NARROW * _reach(poles[:, None], proposed)
    lower, higher = proposed[:, :-1], proposed[:, 1:]
    between = np.where(higher < _CLOSE * lower, (lower + higher) / 2, np.nan)
    return np.hstack((proposed * (1 - step), proposed * (1 + step), between))


def _proposals(T: StateSpace) -> Array:
    """Return the frequencies of both kinds of crossover, as (loops, 2n + 1) with NaN in the empty places.

    With s = -w^2, Im T = w C (s I - A^2)^-1 B, which vanishes at the zeros of the system (A^2, B, C). And
    Re T = D + C A (s I - A^2)^-1 B, which is 1/2 at the eigenvalues of A^2 + B C A / (1/2 - D).
    """
    square = T.A @ T.A
    divisors = np.where(T.D == 0.5, _TINY_DIVISOR, 0.5 - T.D)
    roots = np.hstack((_zeros(square, T.B, T.C), complex_eigenvalues(square + T.B @ (T.C @ T.A) / divisors)))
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
