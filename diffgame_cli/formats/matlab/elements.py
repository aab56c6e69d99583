"""The elements of a MAT-file of version 5 to 7 (MathWorks, "MAT-File Format").

An element is a tag with its type and size, and then its data. An array's data are elements too: its flags,
dimensions, name and contents. Only the tags are read here, in the order in which SciPy will read them: it
ends the process on an element of an unknown type, and makes room for whatever size an array claims.
"""

import math
import struct

from diffgame_cli import limits
from diffgame_cli.errors import InputError
from diffgame_cli.formats.contents import STRUCT, check_shape

ARRAY, COMPRESSED = 14, 15  # types of element
_PLAIN_TYPES = (1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18)  # of numbers and text
_CELL, _STRUCT, _OLD_OBJECT, _SPARSE, _HANDLE, _OPAQUE = 1, 2, 3, 5, 16, 17  # classes of array
_COMPLEX = 0x800  # among an array's flags
# The plain elements that follow an array's flags. Numbers have three: dimensions, a name and the values.
_PLAIN_PARTS = {_CELL: 2, _STRUCT: 4, _OLD_OBJECT: 5, _SPARSE: 5, _HANDLE: 2, _OPAQUE: 3}
_PARTS_OF_NUMBERS = 3
MOST_ARRAYS = 200_000  # in a file, and within one variable


class Cursor:
    """A reader of successive elements. It raises ValueError or struct.error where the data are damaged."""

    def __init__(self, data: memoryview, byte_order: str) -> None:
        self.holds_object = False
        self._data = data
        self._order = byte_order
        self._position = 0
        self._arrays = 0

    @property
    def is_at_end(self) -> bool:
        return self._position + 8 > len(self._data)

    def element(self) -> tuple[int, memoryview]:
        """Return the next element's type and data. Up to four bytes may be packed into the tag itself."""
        kind, size = self._tag()
        start = self._position
        if kind >> 16:
            return kind & 0xFFFF, self._data[start - 4 : start - 4 + min(4, kind >> 16)]
        self._position += size + (0 if kind == COMPRESSED else -size % 8)
        return kind, self._data[start : start + size]

    def identity(self) -> tuple[str, str]:
        """Read the start of an array's data, and return its name, and its kind if it has members."""
        array_class = self._number(self._plain()) & 0xFF
        first, second = bytes(self._plain()), bytes(self._plain())
        if array_class == _OPAQUE:  # it has no dimensions, but a type system and a class after its name
            return first.decode(), bytes(self._plain()).decode()
        if array_class == _OLD_OBJECT:
            return second.decode(), bytes(self._plain()).decode()
        return second.decode(), STRUCT if array_class in (_CELL, _STRUCT) else ""

    def check_element(self, depth: int = 1) -> None:
        """Check and skip an array with its tag. The size there is not used: Octave overstates some."""
        kind, size = self._tag()
        if kind != ARRAY:
            raise ValueError("an array lacks a member")
        if size:
            self.check_array(depth)

    def check_array(self, depth: int = 0) -> None:
        """Check and skip an array's data."""
        self._arrays += 1
        check_count(self._arrays)
        if depth > limits.NESTING:
            raise InputError(f"it is nested more than {limits.NESTING} deep. Save the model by itself")
        flags = self._plain()
        if len(flags) != 8:
            raise ValueError("an array lacks its flags")
        array_class = self._number(flags) & 0xFF
        has_values = _SPARSE <= array_class < _HANDLE
        is_complex = has_values and bool(self._number(flags) & _COMPLEX)
        parts = [self._plain() for _ in range(_PLAIN_PARTS.get(array_class, _PARTS_OF_NUMBERS) + is_complex)]
        self.holds_object |= array_class == _OPAQUE
        for _ in range(1 if array_class == _OPAQUE else self._members(array_class, parts, depth)):
            self.check_element(depth + 1)

    def _members(self, array_class: int, parts: list[memoryview], depth: int) -> int:
        """Return how many arrays this one holds. A nested one may be large, if its bytes are there."""
        shape = struct.unpack(f"{self._order}{len(parts[0]) // 4}i", parts[0])
        if len(shape) < 2 or min(shape) < 0:
            raise ValueError("an array lacks its dimensions")
        count = math.prod(shape)
        if depth == 0 or (array_class != _SPARSE and count > len(self._data)):
            check_shape(shape)
        if array_class in (_STRUCT, _OLD_OBJECT):  # the room for a field's name, and then all those names
            check_count(count)
            return count * (len(parts[-1]) // (self._number(parts[-2]) or 1))
        return count if array_class == _CELL else int(array_class == _HANDLE)

    def _tag(self) -> tuple[int, int]:
        kind, size = struct.unpack_from(f"{self._order}2I", self._data, self._position)
        self._position += 8
        return kind, size

    def _plain(self) -> memoryview:
        kind, data = self.element()
        if kind not in _PLAIN_TYPES:
            raise ValueError("an array has a part of an unknown type")
        return data

    def _number(self, data: memoryview) -> int:
        return int(struct.unpack_from(f"{self._order}I", data)[0])


def check_count(arrays: int) -> None:
    if arrays > MOST_ARRAYS:
        raise InputError(f"it has more than the limit of {MOST_ARRAYS:,} arrays. Save the model by itself")
