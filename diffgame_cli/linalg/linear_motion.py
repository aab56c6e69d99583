"""The exact motion of z' = F z, on grids that resolve each of its modes for as long as that lasts."""

import math
from collections.abc import Iterator
from functools import cached_property

import numpy as np

from diffgame_cli.linalg.arrays import Array
from diffgame_cli.linalg.exponentials import exponential, held_dynamics
from diffgame_cli.linalg.stacks import Each, any_of, where

RADIANS_PER_ROW = 0.2
# After this, a mode has 1e-13 of its first size, and no longer needs rows of its own. It is no whole
# number of a real pole's rows, where rounding would decide whether there is one more.
E_FOLDS = 30.03
TILE = 64  # the most rows of a stack that one product gives; a power of two
_MOST_ROWS_PER_PERIOD = 20_000
_TAYLOR_HALVINGS = 12  # below a norm of 2^-12, three terms of the exponential's series are exact to rounding


def march(step: Array, start: Array, count: int) -> Array:
    """Return the rows start, step @ start, ... to `count` steps. Each product doubles the known rows."""
    rows = np.empty((count + 1, len(start)))
    rows[0] = start
    power = step.T
    done = 1
    while done <= count:
        more = min(done, count + 1 - done)
        rows[:more].dot(power, rows[done : done + more])
        power = power.dot(power)
        done += more
    return rows


def jump(step: Array, start: Array, counts: Array) -> Array:
    """Return a row step^k @ start for each k in `counts`, by the binary digits of k."""
    rows = np.tile(start, (len(counts), 1))
    for digit in range(int(counts.max()).bit_length()):
        chosen = (counts >> digit) & 1 == 1
        rows[chosen] = rows[chosen] @ step.T
        step = step @ step
    return rows


def march_stack(step: Array, views: Array, counts: Array, out: Array) -> None:
    """Do `march` for a stack. Column k of `out`, (loops, signals, columns), is views @ z after k steps.

    The first rows of `views` are the identity, and column 0 is given. A loop repeats its last column after
    its own count. Whole tiles are written, so that no product's shape depends on the other loops; `out`
    needs TILE spare columns for that.
    """
    n = step.shape[-1]
    most = int(counts.max())
    done = 1
    while done <= most:
        width = min(done, TILE)
        if done <= TILE:
            ahead = views @ step
            step = step @ step
        np.matmul(ahead, out[:, :n, done - width : done], out=out[:, :, done : done + width])
        done += width
    columns = np.arange(int(counts.min()) + 1, most + 1)
    last = out[np.arange(len(out)), :, counts]
    tail = out[:, :, most + 1 - len(columns) : most + 1]
    np.copyto(tail, last[:, :, None], where=(columns > counts[:, None])[:, None])


def powers(steps: Array, counts: Array) -> Array:
    """Return step^count for each matrix of a stack, by the binary digits of its count."""
    result = np.broadcast_to(np.eye(steps.shape[-1]), steps.shape)
    for digit in range(int(counts.max()).bit_length()):
        is_set = (counts >> digit) & 1 == 1
        if is_set.any():
            result = where(is_set, result @ steps, result)
        steps = steps @ steps
    return np.ascontiguousarray(result)


def summed_moment(step: Array, start: Array, count: Each) -> Array:
    """Return the sum of z z' over z = step^k @ start for k below `count`, by the count's binary digits."""
    block = start[..., :, None] * start[..., None, :]  # the sum over the first 2^digit steps
    total = np.zeros_like(block)
    while any_of(count > 0):
        if any_of(is_set := count & 1 == 1):
            total = where(is_set, block + step @ total @ step.mT, total)
        block = block + step @ block @ step.mT
        step = step @ step
        count = count >> 1
    return total


def grades(poles: Array, e_folds: float) -> Iterator[tuple[float, float]]:
    """Yield each time step and the time until which it is needed. Each is the last times a power of 2.

    They end when only poles at 0 are left. A pole that does not decay needs its step for ever.
    """
    modes = [
        (abs(pole), e_folds / -pole.real if pole.real < 0 else math.inf) for pole in poles.tolist() if pole
    ]
    step = None
    while modes:
        wanted = RADIANS_PER_ROW / max(modes)[0]
        step = wanted if step is None else step * 2 ** math.floor(math.log2(wanted / step))
        until = max(life for pace, life in modes if 2 * step * pace > RADIANS_PER_ROW)
        yield step, until
        modes = [(pace, life) for pace, life in modes if life > until]


class HeldMotion:
    """The error e' = A e + B u + drift while u is held. Its state is z = [e; u; 1]."""

    def __init__(self, A: Array, B: Array, drift: Array, period: float, loop_poles: Array) -> None:
        """Take the plant. `loop_poles`, per second, tell how quickly the samples themselves change."""
        self.size = len(A)
        self.period = period
        self.generator = held_dynamics(A, np.column_stack((B, drift)))
        self._poles = np.linalg.eigvals(A)
        # Held inputs make a chain of integrators move as a polynomial of its length.
        lively = min(np.pi, period * float(np.abs(loop_poles).max()))
        self._longest_step = period / max(1, math.ceil(lively / RADIANS_PER_ROW))

    @property
    def pace(self) -> float:
        """Radians of the plant's own fastest mode in one period."""
        return float(np.abs(self._poles).max()) * self.period

    @cached_property
    def offsets(self) -> Array:
        """Times from 0 to the period that resolve the motion within it."""
        offsets = [0.0]
        for step, until in (*grades(self._poles, E_FOLDS), (math.inf, math.inf)):
            span = min(until, self.period) - offsets[-1]
            if span > 0:
                count = min(math.ceil(span / min(step, self._longest_step)), _MOST_ROWS_PER_PERIOD)
                offsets += np.linspace(offsets[-1], min(until, self.period), count + 1)[1:].tolist()
        return np.array(offsets)

    @cached_property
    def to_errors(self) -> Array:
        """The map from z at the sample to the error at each offset, as (offsets, n, z)."""
        moves = [np.eye(self.size, len(self.generator))]
        length, move = 0.0, np.eye(0)
        for step in np.diff(self.offsets).tolist():
            if not math.isclose(step, length, rel_tol=1e-9):
                length, move = step, exponential(self.generator * step)
            moves.append(moves[-1] @ move)
        moves[-1] = exponential(self.generator * self.period)[: self.size]  # free of the others' rounding
        return np.array(moves)

    @cached_property
    def to_slopes(self) -> Array:
        return np.asarray(self.to_errors @ self.generator)

    @cached_property
    def _halvings(self) -> list[Array]:
        """The transposed exponentials of 1, 1/2, 1/4, ... periods."""
        norm = float(np.linalg.norm(self.generator, 1)) * self.period
        count = min(52, max(0, math.frexp(norm)[1] + _TAYLOR_HALVINGS))
        return [exponential(self.generator * (self.period / 2**k)).T for k in range(count + 1)]

    def moved(self, z: Array, offsets: Array) -> Array:
        """Return each row of z after its own time of at most a period: a sum of shared halvings."""
        z = z.copy()
        left = np.maximum(offsets / self.period, 0.0)
        for halving, move in enumerate(self._halvings):
            taken = left >= 0.5**halving
            if taken.any():
                z[taken] = z[taken] @ move
                left[taken] -= 0.5**halving
        term = z
        for degree in (1, 2, 3):
            term = term @ self.generator.T * (left * self.period / degree)[:, None]
            z = z + term
        return z
