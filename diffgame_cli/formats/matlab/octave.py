"""Octave's own text format, which its `save` writes by default.

Each value is a block: `# name:`, `# type:`, further `# key: value` lines, and then its data. A struct, a cell
or an object is followed by the blocks of its members.
"""

import math
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from diffgame_cli import limits
from diffgame_cli.errors import InputError
from diffgame_cli.formats.contents import STRUCT, Group, Item, check_shape, from_triplets, object_group
from diffgame_cli.linalg import Array
from diffgame_cli.wording import quoted

_START = re.compile(
    r"^[ \t]*[#%] name: *([^\n]*?) *\n[ \t]*[#%] type: *(?:global )?([^\n]*?) *$", re.MULTILINE
)
_KEY = re.compile(r"^[ \t]*[#%] (\w[\w ,]*): *([^\n]*)$", re.MULTILINE)
_COMMENT = re.compile(r"^[ \t]*[#%][^\n]*$", re.MULTILINE)
_HEAD = 4096  # characters, within which the first block starts
_MOST_BLOCKS = 100_000
_STRUCTS = ("scalar struct", "struct", "class")
_DENSE = re.compile(r"(float |u?int\d+ |bool )?(scalar|matrix)|bool|null_matrix")


@dataclass
class _SavedValue:
    name: str
    kind: str
    text: str
    members: list["_SavedValue"] = field(default_factory=list)

    @property
    def keys(self) -> dict[str, str]:
        return dict(_KEY.findall(self.text[:_HEAD]))

    def numbers(self, most: int) -> Array:
        words = _COMMENT.sub("", self.text).split(None, most)
        if len(words) > most:
            raise InputError(f"{quoted(self.name)} has more numbers than its header states. Save it again")
        return np.array(words, dtype=float)

    @property
    def shape(self) -> tuple[int, ...]:
        keys = self.keys
        if "ndims" in keys:
            return tuple(map(int, _COMMENT.sub("", self.text[:_HEAD]).split()[: int(keys["ndims"])]))
        return int(keys.get("rows", 1)), int(keys.get("columns", 1))


def read(text: str) -> Group | None:
    """Return the file's variables, or None if the text is in another format."""
    first = _START.search(text[:_HEAD])
    if first is None or _COMMENT.sub("", text[: first.start()]).strip():
        return None
    parts = _START.split(text, _MOST_BLOCKS + 1)[1:]
    if len(parts) > 3 * _MOST_BLOCKS:
        raise InputError(f"it has more than the limit of {_MOST_BLOCKS:,} values. Save the model by itself")
    blocks = map(_SavedValue, parts[::3], parts[1::3], parts[2::3])
    return _group([_with_members(block, blocks, 0) for block in blocks], _value)


def _with_members(block: _SavedValue, later: Iterator[_SavedValue], depth: int) -> _SavedValue:
    if depth > limits.NESTING:
        raise InputError(f"its values are nested more than {limits.NESTING} deep. Save the model by itself")
    count = 0
    if block.kind == "cell":
        count = math.prod(block.shape)
    elif block.kind in (*_STRUCTS, "function handle"):  # a handle keeps the variables that it uses
        count = int(block.keys.get("length", 0))
    for _ in range(count):
        member = next(later, None)
        if member is None:
            raise InputError(f"it ends in the middle of {quoted(block.name)}. Save it again")
        block.members.append(_with_members(member, later, depth + 1))
    return block


def _group(blocks: list[_SavedValue], value: Callable[[_SavedValue], Item], kind: str = "") -> Group:
    nested = {one.name: one.keys.get("classname", STRUCT) for one in blocks if one.kind in _STRUCTS}
    return Group({one.name: partial(value, one) for one in blocks}, nested, kind)


def _value(block: _SavedValue) -> Item:
    if block.kind == "scalar struct":
        return _group(block.members, _value, STRUCT)
    if block.kind == "struct":
        return _group(block.members, _only_element, STRUCT)
    if block.kind == "class":
        return object_group(block.keys["classname"], _group(block.members, _only_element))
    if block.kind == "cell":
        return _cell(block)
    if block.kind.endswith("string"):
        return [text.strip() for text in re.findall(r"[#%] length: \d+\n([^\n]*)", block.text)]
    return _numbers(block)


def _only_element(block: _SavedValue) -> Item:
    """Return a field's value. An array of structs keeps it as a cell, with an element for each struct."""
    if block.kind == "cell" and len(block.members) != 1:
        raise InputError("it is a field of an array of structs. Save one of them by itself")
    return _value(block.members[0] if block.kind == "cell" else block)


def _cell(block: _SavedValue) -> Item:
    if all(member.kind.endswith("string") for member in block.members):
        texts = [_value(member) for member in block.members]
        return ["".join(text) for text in texts if isinstance(text, list)]
    numbered = [replace(one, name=str(k)) for k, one in enumerate(block.members, 1)]
    return _group(numbered, _value, STRUCT)


def _numbers(block: _SavedValue) -> Array:
    kind = block.kind
    is_diagonal = kind in ("diagonal matrix", "float diagonal matrix")
    is_sparse = kind in ("sparse matrix", "sparse bool matrix")
    if not (is_diagonal or is_sparse or _DENSE.fullmatch(kind)):
        raise InputError(f"{quoted(block.name)} is of Octave's type {quoted(kind)}. Save it as a real matrix")
    shape = block.shape
    check_shape(shape)
    check_shape((int(block.keys.get("nnz", 0)),))
    values = block.numbers(3 * int(block.keys["nnz"]) if is_sparse else len(shape) + math.prod(shape))
    if is_sparse:
        return from_triplets((shape[0], shape[1]), values.reshape(int(block.keys["nnz"]), 3))
    if is_diagonal:
        matrix = np.zeros(shape)
        np.fill_diagonal(matrix, values.reshape(min(shape)))
        return matrix
    if "ndims" in block.keys:  # then the shape comes first, and the values go by columns
        return values[len(shape) :].reshape(shape, order="F")
    return values.reshape(shape)
