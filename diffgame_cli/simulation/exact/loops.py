"""The exact motion of the three kinds of linear loop: continuous, discrete and sampled.

The state of each is z = [error; 1], where the error includes that of any observer's and integrators' states.
Its last entry carries the drift of a target that cannot be held.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from diffgame_cli.linalg import Array
from diffgame_cli.linalg.exponentials import exponential, quadratic_integral
from diffgame_cli.linalg.instants import SAME_SAMPLE, sample_numbers
from diffgame_cli.linalg.linear_motion import E_FOLDS, HeldMotion, grades, jump, march, summed_moment
from diffgame_cli.linalg.stacks import Each
from diffgame_cli.simulation.timescales import per_second

_PIECE_VALUES = 1_000_000
PIECE_ROWS = 4096
_UNDAMPED_ROWS = 256  # of a run, where only poles at 0 are left to move it
# If no mode moves by more radians than this in a period, the samples lie on a smooth curve to 1e-7.
_SMOOTH_SAMPLING = 1e-3


class RowBlock(NamedTuple):
    time: Array
    errors: Array
    slopes: Array  # of the errors
    seen: Array  # the errors as the gains last sampled them
    seen_slopes: Array


def lifetime(poles: Array) -> float:
    """Return the time until the slowest of the decaying modes has died away."""
    return max((E_FOLDS / -rate for rate in poles.real.tolist() if rate < 0), default=0.0)


def _rows_per_piece(width: int) -> int:
    return max(1, min(PIECE_ROWS, _PIECE_VALUES // width))


@dataclass(frozen=True)
class _Unsampled:
    matrix: Array  # z' = matrix z; if there is a `dt`, z[k+1] = matrix z[k]
    marginal: bool
    dt: float | None = None

    @cached_property
    def poles(self) -> Array:
        """The poles, per second."""
        return per_second(np.linalg.eigvals(self.matrix[:-1, :-1]), self.dt, self.marginal)

    @property
    def views(self) -> Array:
        """The maps (k, n, n + 1) from one z to the errors that follow from it, until the next sample."""
        return np.eye(len(self.matrix))[None, :-1]


@dataclass(frozen=True)
class Continuous(_Unsampled):
    def pieces(self, start: Array, duration: float) -> Iterator[RowBlock]:
        """Yield the motion from z, for ever. One piece ends when the last decaying mode has died away."""
        most = _rows_per_piece(len(start))
        times, rows = [np.zeros(1)], [start[None]]
        held = 0
        for step, until, move, is_last in self._grades(duration):
            while times[-1][-1] < until:
                count = math.ceil(min((until - times[-1][-1]) / step, most - held))
                times.append(times[-1][-1] + step * np.arange(1, count + 1))
                rows.append(march(move, rows[-1][-1], count)[1:])
                held += count
                if held >= most or (is_last and times[-1][-1] >= until):
                    z = np.concatenate(rows)
                    errors, slopes = z[:, :-1], z @ self.matrix[:-1].T
                    yield RowBlock(np.concatenate(times), errors, slopes, errors, slopes)
                    times, rows = [times[-1][-1:]], [z[-1:]]
                    held = 0

    def _grades(self, duration: float) -> Iterator[tuple[float, float, Array, bool]]:
        """Yield a step, the time until which it is used, its exponential, and whether a piece ends there."""
        life = lifetime(self.poles)
        found = list(grades(self.poles, E_FOLDS))
        if self.poles.real.max() >= 0:
            life = duration if self.poles.real.max() > 0 else max(life, duration)
            found = [(step, min(until, life)) for step, until in (*found, (math.inf, math.inf))]
        length, move = 0.0, self.matrix
        for step, until in found:
            step = min(step, life / _UNDAMPED_ROWS) if self.poles.real.max() >= 0 else step
            if length and math.log2(step / length).is_integer() and step >= length:
                move = np.linalg.matrix_power(move, round(step / length))
            else:
                move = exponential(self.matrix * step)
            length = step
            yield step, until, move, until >= life
            if until >= life:
                break
        while True:  # a long chain of like poles outlasts each one of them
            until += life / 2
            yield length, until, move, True

    def at(self, start: Array, times: Array) -> tuple[Array, Array]:
        """Return the errors at even times from 0, and the errors as last sampled."""
        errors = march(exponential(self.matrix * times[1]), start, len(times) - 1)[:, :-1]
        return errors, errors

    def moment(self, start: Array, span: Each, discount_rate: float) -> Array:
        """Return the integral of exp(-rate t) z z' over a span."""
        discounted = self.matrix.mT - discount_rate / 2 * np.eye(start.shape[-1])
        return quadratic_integral(discounted, start[..., :, None] * start[..., None, :], span)


@dataclass(frozen=True)
class Discrete(_Unsampled):
    dt: float

    def samples(self, start: Array, duration: float, width: int) -> Iterator[tuple[Array, Array]]:
        """Yield the times and the rows of z in blocks. Each begins with the last row of the one before."""
        life = lifetime(self.poles) + len(start) * self.dt
        if self.poles.real.max() >= 0:
            life = duration if self.poles.real.max() > 0 else max(life, duration)
        steps = math.ceil(life / self.dt - SAME_SAMPLE)
        done = 0
        while True:
            count = min(_rows_per_piece(width), steps - done if done < steps else steps)
            z = march(self.matrix, start, count)
            yield self.dt * np.arange(done, done + count + 1), z
            start = z[-1]
            done += count

    def pieces(self, start: Array, duration: float) -> Iterator[RowBlock]:
        for time, z in self.samples(start, duration, len(start)):
            errors = z[:, :-1]
            yield RowBlock(time, errors, np.zeros_like(errors), errors, np.zeros_like(errors))

    def at(self, start: Array, times: Array) -> tuple[Array, Array]:
        ticks = np.rint(times / self.dt).astype(int)
        errors = march(self.matrix, start, int(ticks[-1]))[ticks, :-1]
        return errors, errors

    def moment(self, start: Array, steps: Each, discount_rate: float) -> Array:
        """Return the sum of exp(-rate t) z z' over that many samples."""
        return summed_moment(self.matrix * math.exp(-discount_rate * self.dt / 2), start, steps)


class SampledLoop:
    """A continuous plant under a held input u = gain @ error.

    The last errors are of the controller's memory. They stand still, and then become memory @ z.
    """

    def __init__(self, motion: HeldMotion, gain: Array, memory: Array, marginal: bool) -> None:
        n = motion.size
        self.motion = motion
        self.dt = motion.period
        self.to_held = np.insert(np.eye(n + 1), [n] * len(gain), np.pad(gain, ((0, 0), (0, 1))), axis=0)
        self.matrix = np.vstack((motion.to_errors[-1] @ self.to_held, self.to_held[-1]))
        self.matrix[n - len(memory) : n] = memory
        self.at_samples = Discrete(self.matrix, marginal, self.dt)
        self.poles = self.at_samples.poles

    @cached_property
    def views(self) -> Array:
        return np.asarray(self.motion.to_errors @ self.to_held)

    def pieces(self, start: Array, duration: float) -> Iterator[RowBlock]:
        if max(self.motion.pace, np.abs(self.poles).max() * self.dt) < _SMOOTH_SAMPLING:
            change = self.matrix - np.eye(len(start))
            logarithm = sum((-1) ** (k + 1) / k * np.linalg.matrix_power(change, k) for k in range(1, 6))
            yield from Continuous(np.asarray(logarithm) / self.dt, self.at_samples.marginal).pieces(
                start, duration
            )
        offsets = self.motion.offsets
        n = self.motion.size
        to_errors = self.views.reshape(-1, n + 1).T
        to_slopes = (self.motion.to_slopes @ self.to_held).reshape(-1, n + 1).T
        for ticks, z in self.at_samples.samples(start, duration, len(offsets) * n):
            time = ticks[:-1, None] + offsets
            time[:, -1] = ticks[1:]
            errors, slopes = ((z[:-1] @ matrix).reshape(-1, n) for matrix in (to_errors, to_slopes))
            errors[-1] = z[-1, :-1]  # with the next memory, since what follows is bounded from this row
            seen = z[:-1, :-1].repeat(len(offsets), axis=0)
            yield RowBlock(time.ravel(), errors, slopes, seen, np.zeros_like(seen))

    def at(self, start: Array, times: Array) -> tuple[Array, Array]:
        ticks = sample_numbers(times, self.dt)
        z = jump(self.matrix, start, ticks)
        moved = self.motion.moved(z @ self.to_held.T, times - ticks * self.dt)
        return moved[:, : self.motion.size], z[:, :-1]


LoopMotion = Continuous | Discrete | SampledLoop
