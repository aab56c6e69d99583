"""The points of a sweep. Expanding a grid is a pure function of the point's number."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from diffgame_cli import limits
from diffgame_cli.errors import InputError, Mistake
from diffgame_cli.expressions.parser import parse
from diffgame_cli.formats.numbers import finite_number
from diffgame_cli.linalg import Array
from diffgame_cli.spec.values.evaluator import CONSTANTS
from diffgame_cli.wording import quoted

Value = float | str  # text is YAML, as after --set

_NUMBERS_OF_KIND = {"lin": (2, 3), "log": (2, 3), "normal": (2,)}


@dataclass(frozen=True)
class ParameterRange:
    low: float
    high: float
    logarithmic: bool
    count: int | None  # None for a range to sample or search

    def at(self, shares: Array) -> Array:
        if self.logarithmic:
            return np.asarray(self.low * (self.high / self.low) ** shares)
        return self.low + (self.high - self.low) * shares

    def share(self, value: float) -> float:
        """Return how far along the range the value lies, from 0 to 1. One outside it gets the nearer end."""
        value = sorted((self.low, value, self.high))[1]
        if self.logarithmic:
            return abs(math.log(value / self.low) / math.log(self.high / self.low))
        return abs((value - self.low) / (self.high - self.low))

    def grid(self) -> Array:
        space = np.geomspace if self.logarithmic else np.linspace
        values = space(self.low, self.high, self.count or 1)
        if len(values) <= 100_000:  # 0.3 reads better than 0.30000000000000004
            values[1:-1] = [float(f"{value:.15g}") for value in values[1:-1].tolist()]
        return values


@dataclass(frozen=True)
class Normal:
    """A normal distribution to sample."""

    mean: float
    deviation: float

    def at(self, shares: Array) -> Array:
        """Return the inverse of its cumulative distribution function."""
        from scipy.special import ndtri

        return np.asarray(self.mean + self.deviation * ndtri(shares))


Axis = ParameterRange | Normal | list[Value]


@dataclass(frozen=True)
class Factor:
    """Columns that move together: one axis of a grid, or all the columns of a table."""

    names: tuple[str, ...]
    columns: tuple[Sequence[Value] | Array, ...]
    labels: frozenset[str] = frozenset()  # the names that are only carried through

    def __len__(self) -> int:
        return len(self.columns[0])


@dataclass(frozen=True)
class PointGrid:
    """The product of the factors, the last one fastest."""

    factors: tuple[Factor, ...]

    def __len__(self) -> int:
        return math.prod(map(len, self.factors))

    @property
    def names(self) -> list[str]:
        return [name for factor in self.factors for name in factor.names]

    @property
    def labels(self) -> frozenset[str]:
        return frozenset(name for factor in self.factors for name in factor.labels)

    def __getitem__(self, number: int) -> list[Value]:
        point: list[Any] = []
        for factor in reversed(self.factors):
            number, index = divmod(number, len(factor))
            point = [column[index] for column in factor.columns] + point
        return [value if isinstance(value, str) else float(value) for value in point]


def check_count(count: int) -> None:
    if count > limits.SWEEP_POINTS:
        raise InputError(
            f"{count:,} points are past the limit of {limits.SWEEP_POINTS:,}. Use fewer, or --sample"
        )


def assignment(text: str, flag: str) -> tuple[str, str]:
    name, equals, value = text.partition("=")
    if not (equals and name.strip() and value.strip()):
        raise InputError(f"{flag} {quoted(text)} is not of the form NAME=VALUE")
    return name.strip(), value.strip()


def as_value(text: str) -> Value:
    number = finite_number(text)
    return text if number is None else number


def parse_axis(name: str, text: str) -> Axis:
    """Read `lin:LOW:HIGH[:COUNT]`, `log:LOW:HIGH[:COUNT]`, `normal:MEAN:SD`, or a list with commas."""
    kind, *parts = text.replace("\u2212", "-").split(":")
    if not parts or any(bracket in kind for bracket in "[{"):
        return _listed(name, text)
    kind = kind.strip().lower()
    usage = "Write lin:LOW:HIGH:COUNT, log:LOW:HIGH:COUNT, normal:MEAN:SD or a list such as 1,2,5"
    if len(parts) not in _NUMBERS_OF_KIND.get(kind, ()):
        raise InputError(f"cannot read the range {quoted(text)} for {name}. {usage}")
    try:
        numbers = [parse(part).evaluate(CONSTANTS) for part in parts]
    except (Mistake, KeyError):
        raise InputError(f"the range {quoted(text)} for {name} needs plain numbers. {usage}") from None
    if kind == "normal":
        if not numbers[1] > 0:
            raise InputError(f"the standard deviation in {quoted(text)} for {name} must be above 0")
        return Normal(*numbers)
    low, high, *count = numbers
    logarithmic = kind == "log"
    if logarithmic and not np.sign(low) * np.sign(high) > 0:
        raise InputError(
            f"a log range cannot reach or cross zero, as {quoted(text)} for {name} does. Use lin"
        )
    if count and (count[0] < 1 or count[0] % 1):
        raise InputError(f"the count in {quoted(text)} for {name} must be a whole number, 1 or more")
    return ParameterRange(low, high, logarithmic, int(count[0]) if count else None)


def _listed(name: str, text: str) -> list[Value]:
    """Split at the commas that lie outside brackets, so that an item may be a vector or a call."""
    items = [""]
    depth = 0
    for piece in re.split("(,)", text.replace("\u2212", "-")):
        depth += sum(map(piece.count, "([{")) - sum(map(piece.count, ")]}"))
        if piece == "," and depth <= 0:
            items.append("")
        else:
            items[-1] += piece
    if not all(item.strip() for item in items):
        raise InputError(f"the list {quoted(text)} for {name} has an empty item")
    return [as_value(item.strip()) for item in items]


def combine(table: Factor | None, axes: dict[str, Axis], sample: int | None, seed: int) -> PointGrid:
    """Return the table's rows, times a sample of distributions and uncounted ranges, times the rest."""
    free: dict[str, ParameterRange | Normal] = {}
    fixed: dict[str, ParameterRange | list[Value]] = {}
    for name, axis in axes.items():
        if isinstance(axis, Normal) and sample is None:
            raise InputError(
                f"{name} is drawn from a normal distribution. Give the number of samples, as in --sample 100"
            )
        if isinstance(axis, Normal) or (isinstance(axis, ParameterRange) and axis.count is None):
            free[name] = axis
        else:
            fixed[name] = axis
    if free and sample is None:
        raise InputError(
            f"the range for {next(iter(free))} has no count. Add one, as in lin:0:1:11, or give --sample"
        )
    if sample is not None and not free:
        raise InputError(
            "--sample draws from ranges with no count. Add one, as in --vary m=log:1:100 or m=normal:5:1"
        )
    sizes = [(axis.count or 1) if isinstance(axis, ParameterRange) else len(axis) for axis in fixed.values()]
    check_count(math.prod(sizes) * (sample or 1) * (len(table) if table else 1))
    factors = [table] if table else []
    if sample is not None:
        from scipy.stats import qmc

        shares = qmc.LatinHypercube(len(free), rng=seed).random(sample).T
        drawn = tuple(source.at(own) for source, own in zip(free.values(), shares, strict=True))
        factors.append(Factor(tuple(free), drawn))
    for name, axis in fixed.items():
        factors.append(Factor((name,), (axis.grid() if isinstance(axis, ParameterRange) else axis,)))
    if not factors:
        raise InputError(
            "there is nothing to sweep. Give --vary NAME=1,2,5 or --points FILE, or a sweep block in the spec"
        )
    return PointGrid(tuple(factors))
