"""Many small problems of one size, worked on together: a stack.

A small problem's time is the overhead of NumPy's calls, which a stack shares. Its arrays have one more axis
than a lone problem's, the first. Where a lone problem has a number or a flag, a stack has an array with one
for each problem, or a single value that holds for all. With the functions below, one routine serves both.

No problem's result may depend on the others in its stack, to the last bit, since a sweep's rows must not
depend on how its points are divided. So each problem stops at its own step, and one that fails gets NaN.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from diffgame_cli.linalg.arrays import Array

Each = Any  # a number for each problem
Flags = Any  # a NumPy bool for each problem; never Python's own, which `~` does not negate


class LeavesStack(Exception):
    """This problem needs more than its stack can do, and is to be worked out alone."""


def where(flags: Flags, chosen: Any, otherwise: Any) -> Any:
    """Return, for each problem, `chosen` if its flag is set. Both may be numbers or whole matrices."""
    if not isinstance(flags, np.ndarray):
        return chosen if flags else otherwise
    axes = max(getattr(chosen, "ndim", 0), getattr(otherwise, "ndim", 0))
    return np.where(flags if axes <= 1 else flags.reshape(-1, *(1,) * (axes - 1)), chosen, otherwise)


def count_of(flags: Flags) -> int:
    return int(np.count_nonzero(flags) if isinstance(flags, np.ndarray) else flags)


def any_of(flags: Flags) -> bool:
    return bool(np.count_nonzero(flags) if isinstance(flags, np.ndarray) else flags)


def all_of(flags: Flags) -> bool:
    return bool(np.count_nonzero(flags) == flags.size if isinstance(flags, np.ndarray) else flags)


def larger(first: Each, second: Each) -> Each:
    if isinstance(first, np.ndarray) or isinstance(second, np.ndarray):
        return np.fmax(first, second)
    return second if second > first else first


def smaller(first: Each, second: Each) -> Each:
    if isinstance(first, np.ndarray) or isinstance(second, np.ndarray):
        return np.fmin(first, second)
    return second if second < first else first


def spread(numbers: Each, like: Array) -> Each:
    """Return each problem's number, shaped to multiply its part of `like`."""
    if not isinstance(numbers, np.ndarray):
        return numbers
    return numbers.reshape(-1, *(1,) * (like.ndim - 1))


def squared_norm(matrix: Array) -> Each:
    """Return the squared Frobenius norm of each problem's matrix."""
    if matrix.ndim == 2:
        return np.vdot(matrix, matrix)
    flat = matrix.reshape(len(matrix), -1)
    return np.vecdot(flat, flat)


def entry(vector: Array, index: Each) -> Each:
    """Return each problem's own entry of its vector."""
    return vector[index] if vector.ndim == 1 else vector[np.arange(len(vector)), index]


def diagonal(matrix: Array) -> Array:
    return matrix.diagonal(0, -2, -1)


def or_nan(routine: Callable[..., Array], matrix: Array, *more: Array) -> Array:
    """Call a routine of numpy.linalg. A lone problem raises LinAlgError, and one in a stack gets NaN."""
    try:
        return routine(matrix, *more)
    except np.linalg.LinAlgError:
        if matrix.ndim == 2:
            raise
    fails = np.zeros(len(matrix), bool)
    for index in range(len(matrix)):
        try:
            routine(matrix[index], *(array[index] for array in more))
        except np.linalg.LinAlgError:
            fails[index] = True
    result = routine(where(fails, np.eye(matrix.shape[-1]), matrix), *more)
    result[fails] = math.nan
    return result


def one_by_one(routine: Callable[..., Any], matrix: Array, *more: Array) -> tuple[Array, ...]:
    """Call a routine that takes only lone problems, and return its several arrays."""
    if matrix.ndim == 2:
        return tuple(routine(matrix, *more))
    results = [routine(*own) for own in zip(matrix, *more, strict=True)]
    return tuple(np.array(arrays) for arrays in zip(*results, strict=True))


def eigenvalues(matrix: Array) -> Array:
    """Return the eigenvalues. A stack's are always complex, lest one problem decide the others' type."""
    values = or_nan(np.linalg.eigvals, matrix)
    return values if matrix.ndim == 2 else values.astype(complex)


def part(value: Any, kept: Flags) -> Any:
    """Return an array, or a number for each problem, for only the problems that are kept."""
    return value[kept] if isinstance(value, np.ndarray) and isinstance(kept, np.ndarray) else value


def keep(record: Any, kept: Flags) -> None:
    """Drop the other problems from every array of a record."""
    for name, value in vars(record).items():
        setattr(record, name, part(value, kept))


class Answers:
    """The answers of an iteration, whose problems leave it one after another."""

    def __init__(self, like: Array, is_stack: bool) -> None:
        self.found: Array | None = None  # until any problem has an answer; then NaN for those that have none
        self._shape = like.shape
        self._places = np.arange(len(like)) if is_stack else None  # of the problems that are left

    def give(self, flags: Flags, values: Array | None) -> Flags:
        """Take `values` as the answers of the flagged problems, and return which of those have one."""
        if values is None or not any_of(flags):
            return flags & np.False_
        if self._places is None:
            self.found = values
            return flags
        if self.found is None:
            self.found = np.full(self._shape, math.nan)
        self.found[self._places[flags]] = values
        answered = flags.copy()
        answered[flags] = ~np.isnan(values.reshape(len(values), -1)[:, 0])
        return answered

    def keep(self, kept: Flags) -> None:
        self._places = part(self._places, kept)


class Verdict:
    """A judgement that raises for a lone problem, and for a stack notes in `holds` which problems pass."""

    def __init__(self, count: int | None = None) -> None:
        self.holds: Flags = np.True_ if count is None else np.ones(count, bool)

    def require(self, flags: Flags, error: Callable[[], Exception]) -> None:
        if isinstance(self.holds, np.ndarray):
            self.holds = self.holds & flags
        elif not flags:
            raise error()

    def require_all(self, flags: Array, error: Callable[[], Exception]) -> None:
        """Require all of several flags for each problem."""
        is_stack = isinstance(self.holds, np.ndarray)
        self.require(flags.reshape(len(flags), -1).all(axis=1) if is_stack else flags.all(), error)


ALONE = Verdict()
