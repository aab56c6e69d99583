"""What a data file holds, whatever its format: arrays, names, and groups of those.

A group's members are read only when they are asked for, so one that cannot be read spoils no other.
"""

import importlib
import math
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import numpy as np

from diffgame_cli import limits
from diffgame_cli.errors import InputError
from diffgame_cli.linalg import Array
from diffgame_cli.wording import quoted, suggestion

MOST_ENTRIES = (limits.STATES + limits.INPUTS) ** 2
STRUCT = "struct"
STATE_SPACE = "ss"
IDENTIFIED = "idss"
# The fields in which an object keeps its parent class and its matrices.
_INNER_OBJECTS = ("Data_", "lti", "Structure")
_PARAMETER = "param.Continuous"  # the class of each matrix of an identified model


@dataclass(frozen=True)
class Labelled:
    """A matrix with the labels that its file gave it."""

    values: Array
    row_labels: Sequence[str] = ()
    column_labels: Sequence[str] = ()


class NoPlantDataError(InputError):
    """The error for a variable that cannot be read, but is known to be no part of a model."""


@dataclass(frozen=True)
class Group:
    """A file's variables or sheets, or the fields of a struct or an object."""

    members: Mapping[str, Callable[[], "Item"]]  # each raises InputError if it cannot be read
    nested: Mapping[str, str] = field(default_factory=dict)  # the members that are groups, with their kinds
    kind: str = ""  # STRUCT, or an object's class; empty for a whole file

    def get(self, name: str) -> "Item":
        with reading(quoted(name)):
            return self.members[name]()


Item: TypeAlias = Array | Labelled | list[str] | Group


@contextmanager
def reading(what: str) -> Iterator[None]:
    """Turn any of the dozen kinds of error that libraries raise for a damaged file into an InputError."""
    try:
        with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
            yield
    except (InputError, MemoryError):
        raise
    except Exception as error:
        cause = str(error).partition(". ")[0][:200] or type(error).__name__
        raise InputError(f"{what} is damaged ({cause}). Save it again") from None


def find(item: Item, key: str) -> Item:
    """Return the member that a key names. Dots lead into groups, as in plant.A."""
    walked = ""
    while True:
        if not isinstance(item, Group):
            owner = f"{quoted(walked[:-1])} is" if walked else "it holds"
            remedy = f"Write key: {walked[:-1]}" if walked else "Remove `key`"
            raise InputError(f"{owner} one matrix, with no part {quoted(key)}. {remedy}")
        if key in item.members:
            return item.get(key)
        first, _, rest = key.partition(".")
        if first not in item.members:
            hint = suggestion(walked + first, [walked + name for name in item.members]) or "It is empty"
            raise InputError(f"it has no {quoted(walked + first)}. {hint}")
        item = item.get(first)
        walked += first + "."
        key = rest


def as_matrix(item: Item) -> Labelled:
    """Return the item as finite real numbers in at most two dimensions. Raises InputError."""
    if isinstance(item, Labelled):
        return item
    if not isinstance(item, np.ndarray) or item.dtype.kind not in "biufc":
        raise InputError("it holds text, cells or objects. Save a plain array of real numbers")
    if item.dtype.kind == "c" and item.imag.any():
        raise InputError("it holds complex numbers. Save a plain array of real numbers")
    if item.ndim > 2 or not item.size:
        raise InputError(f"it holds an array of shape {item.shape}. Save a matrix")
    if not np.isfinite(item).all():
        raise InputError("it holds entries that are not finite. Replace NaN and Inf")
    return Labelled(np.array(item.real, dtype=float, order="C"))


def label_order(labels: Sequence[str], names: Sequence[str]) -> list[int]:
    """Return each name's index among the labels, or [] unless the two differ only in order or case."""
    for spelling in (str, str.casefold):
        index = {spelling(label): k for k, label in enumerate(labels)}
        if len(index) == len(labels) == len(names) and index.keys() == set(map(spelling, names)):
            return [index[spelling(name)] for name in names]
    return []


def shape_text(shape: Sequence[int]) -> str:
    return " x ".join(map(str, shape))


def check_shape(shape: Sequence[int]) -> None:
    """Raise InputError for a shape that is too large. Call this before making such an array."""
    if math.prod(shape) > MOST_ENTRIES or min(shape, default=0) < 0:
        size = shape_text(shape)
        raise InputError(f"its size, {size}, is past the limit of {MOST_ENTRIES:,} numbers. Reduce the model")


def check_unpacked(size: int) -> None:
    if size > limits.DATA_BYTES:
        raise InputError(
            f"it unpacks to more than the limit of {limits.DATA_BYTES >> 20} MiB. Save the model by itself"
        )


def from_triplets(shape: tuple[int, int], triplets: Array) -> Array:
    """Return a matrix from rows of (row, column, value), counted from 1. Values at one place add up."""
    check_shape(shape)
    places = triplets[:, :2]
    is_outside = ((places < 1) | (places > shape) | (places != np.floor(places))).any(axis=1)
    if is_outside.any():
        row, column = places[is_outside.argmax()]
        raise InputError(
            f"the entry ({row:g}, {column:g}) is outside its {shape[0]} x {shape[1]} matrix. "
            "Count rows and columns from 1"
        )
    matrix = np.zeros(shape)
    np.add.at(matrix, tuple(places.astype(int).T - 1), triplets[:, 2])
    return matrix


def object_group(class_name: str, stored: Group) -> Item:
    """Return a MATLAB or Octave control object with its fields named as users know them, as in sys.A."""
    if class_name == _PARAMETER and "Value_" in stored.members:
        return stored.get("Value_")
    members: dict[str, Callable[[], Item]] = {}
    for name, member in stored.members.items():
        if name in _INNER_OBJECTS and isinstance(inner := stored.get(name), Group):
            members |= inner.members
        else:
            members[name.upper() if name in ("a", "b", "c", "d", "e") else name.removesuffix("_")] = member
    return Group(members, kind=class_name)


def optional_reader(module: str, needed_for: str) -> Any:
    """Import a heavy reader of the extra `files`. Raises InputError, which says how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError:
        raise InputError(
            f"reading {needed_for} needs the extra `files`. Install it with: pip install 'diffgame[files]'"
        ) from None
