"""MAT-files of every version. A variable is unpacked and checked only when it is asked for.

Version 4, which Simulink and Modelica tools still write, has no signature. Versions 5 to 7 have a header of
128 bytes, and then an element for each variable; SciPy reads it, or mat-io if it holds an object. Version 7.3
is HDF5 after a header of 512 bytes; h5py lists its variables and bounds their sizes, and mat-io reads them.
"""

import importlib.util
import io
import math
import struct
import tempfile
import zlib
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from diffgame_cli import limits
from diffgame_cli.errors import InputError
from diffgame_cli.formats.contents import (
    STRUCT,
    Group,
    Item,
    check_shape,
    check_unpacked,
    object_group,
    optional_reader,
)

# Versions 5 to 7.
_HEADER = 128
_BYTE_ORDERS = {b"\x00\x01IM": "<", b"\x01\x00MI": ">"}
_NAME_BYTES = 1024  # an array's flags, dimensions and name lie within this many
_OF_ALL_OBJECTS = ""  # the name of the variable that holds their properties, as a small MAT-file of its own
_ARRAY, _COMPRESSED = 14, 15  # types of element
_PLAIN_TYPES = (1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18)  # of numbers and text
_CELL, _STRUCT, _OLD_OBJECT, _SPARSE, _HANDLE, _OPAQUE = 1, 2, 3, 5, 16, 17  # classes of array
_COMPLEX = 0x800  # among an array's flags
# The plain elements that follow an array's flags. Numbers have three: dimensions, a name and the values.
_PLAIN_PARTS = {_CELL: 2, _STRUCT: 4, _OLD_OBJECT: 5, _SPARSE: 5, _HANDLE: 2, _OPAQUE: 3}
_PARTS_OF_NUMBERS = 3
_MOST_ARRAYS = 200_000  # in a file, and within one variable
# Version 7.3.
_VERSION73 = "a v7.3 MAT-file"
_SHARED = ("#refs#", "#subsystem#")  # where the elements of all cells, and all objects, are kept
_PLAIN_CLASSES = ("", "double", "single", "logical", "char", "function_handle")
_BYTES_OF_A_MEMBER = 4096  # so that very many small ones count too
# Version 4.
_V4_HEADER = 20  # bytes: the type, rows, columns, whether it is complex, and the length of the name
_HIGHEST_TYPE = 1052
_LONGEST_NAME = 256
# What SciPy and mat-io load.
_OBJECTS = "a MATLAB object"
_MOST_ELEMENTS = 10_000  # of a cell, or of an array of structs


def read(data: bytes) -> Group | None:
    """Return the file's variables, or None if it is no MAT-file."""
    if data[512:516] == b"\x89HDF":
        return _read_version73(data)
    if data[_HEADER - 4 : _HEADER] in _BYTE_ORDERS:
        return _Version5File(data).variables()
    return _read_version4(data) if _is_version4(data) else None


class _Version5File:
    def __init__(self, data: bytes) -> None:
        self._kinds: dict[str, str] = {}
        self._data = data
        self._order = _BYTE_ORDERS[data[_HEADER - 4 : _HEADER]]
        self._elements: dict[str, tuple[int, memoryview]] = {}
        cursor = _Cursor(memoryview(data)[_HEADER:], self._order)
        count = 0
        while not cursor.is_at_end:
            count += 1
            _check_count(count)
            element = cursor.element()
            name, kind = _Cursor(_unpacked(element, _NAME_BYTES), self._order).identity()
            self._kinds[name] = kind
            self._elements[name] = element

    def variables(self) -> Group:
        names = [name for name in self._kinds if name != _OF_ALL_OBJECTS]
        nested = {name: self._kinds[name] for name in names if self._kinds[name]}
        return Group({name: partial(self._load, name) for name in names}, nested)

    def _load(self, name: str) -> Item:
        array = self._whole(name)
        cursor = _Cursor(array, self._order)
        cursor.check_array()
        # Without mat-io, the other fields of a struct that holds an object can still be read.
        if cursor.holds_object and (self._kinds[name] != STRUCT or importlib.util.find_spec("matio")):
            self._check_objects()
            return _load_with_mat_io(self._data, name, _OBJECTS)
        tag = struct.pack(f"{self._order}2I", _ARRAY, len(array))
        return _load_with_scipy(b"".join((self._data[:_HEADER], tag, array)), name)

    def _whole(self, name: str) -> memoryview:
        array = _unpacked(self._elements[name], limits.DATA_BYTES + 16)
        check_unpacked(len(array))
        return array

    def _check_objects(self) -> None:
        if _OF_ALL_OBJECTS in self._elements:
            cursor = _Cursor(self._whole(_OF_ALL_OBJECTS), self._order)
            cursor.identity()
            _, inner_file = cursor.element()
            _Cursor(inner_file[8:], self._order).check_element()


def _unpacked(element: tuple[int, memoryview], most: int) -> memoryview:
    """Return an array's data without its tag, unpacking at most `most` bytes."""
    kind, data = element
    if kind != _COMPRESSED:
        return data
    return memoryview(zlib.decompressobj().decompress(data, most))[8:]


def _read_version73(data: bytes) -> Group:
    h5py = optional_reader("h5py", _VERSION73)
    with h5py.File(io.BytesIO(data)) as file:
        names = [name for name in file if name not in _SHARED]
        classes = {name: _hdf5_member(h5py, file, name).attrs.get("MATLAB_class", "") for name in names}
    classes = {name: text.decode() if isinstance(text, bytes) else text for name, text in classes.items()}
    nested = {
        name: STRUCT if kind == "cell" else kind
        for name, kind in classes.items()
        if kind not in _PLAIN_CLASSES and "int" not in kind
    }
    return Group({name: partial(_hdf5_variable, h5py, data, name, name in nested) for name in names}, nested)


def _hdf5_variable(h5py: Any, data: bytes, name: str, is_nested: bool) -> Item:
    with h5py.File(io.BytesIO(data)) as file:
        needs_shared = is_nested or _SHARED[1] in file
        waiting = [(file, one) for one in (name, *(_SHARED if needs_shared else ())) if one in file]
        size = 0
        while waiting:
            member = _hdf5_member(h5py, *waiting.pop())
            size += _BYTES_OF_A_MEMBER + getattr(member, "nbytes", 0)
            check_unpacked(size)
            if isinstance(member, h5py.Group):
                waiting += [(member, inner) for inner in member]
    return _load_with_mat_io(data, name, _VERSION73)


def _hdf5_member(h5py: Any, group: Any, name: str) -> Any:
    """Return a group's member, unless it points at another file, which MATLAB's never do."""
    if isinstance(group.get(name, getlink=True), h5py.HardLink):
        member = group[name]
        if not (getattr(member, "external", None) or getattr(member, "is_virtual", False)):
            return member
    raise InputError("it refers to data in other files. Save it again from MATLAB")


def _is_version4(data: bytes) -> bool:
    for order in "<>" if len(data) > _V4_HEADER else "":
        kind, _, _, is_complex, name_length = struct.unpack_from(f"{order}5I", data)
        if kind <= _HIGHEST_TYPE and is_complex <= 1 and 1 < name_length <= _LONGEST_NAME:
            return True
    return False


def _read_version4(data: bytes) -> Group:
    from scipy.io import whosmat

    def load(name: str, shape: tuple[int, ...]) -> Item:
        check_shape(shape)
        return _load_with_scipy(data, name, [name])

    file: Any = io.BytesIO(data)
    return Group({name: partial(load, name, shape) for name, shape, _ in whosmat(file)})


def _load_with_scipy(data: bytes, name: str, only: list[str] | None = None) -> Item:
    from scipy.io import loadmat

    file: Any = io.BytesIO(data)
    return _as_item(loadmat(file, variable_names=only, spmatrix=False)[name])


def _load_with_mat_io(data: bytes, name: str, needed_for: str) -> Item:
    mat_io = optional_reader("matio", needed_for)
    with tempfile.TemporaryDirectory() as folder:  # it reads only from a path
        path = Path(folder, "data.mat")
        path.write_bytes(data)
        return _as_item(mat_io.load_from_mat(str(path), variable_names=[name], spmatrix=False)[name])


def _as_item(value: Any) -> Item:
    """Return what SciPy or mat-io has loaded as an array, a list of strings or a group."""
    if hasattr(value, "toarray"):
        return _dense(value)
    if isinstance(properties := getattr(value, "properties", None), dict):
        return object_group(value.classname, _group(properties))
    if type(value).__name__ == "MatlabOpaque":  # SciPy's stand-in for an object
        optional_reader("matio", _OBJECTS)
    if isinstance(value, str):
        return [value]
    if not isinstance(value, np.ndarray) or not value.size:
        return np.zeros((0, 0))
    if value.dtype.kind in "UT":
        return [str(text).strip() for text in value.ravel()]
    if value.dtype.kind not in "OV":
        return np.asarray(value)
    if value.size > _MOST_ELEMENTS:
        raise InputError(f"it has more than the limit of {_MOST_ELEMENTS:,} cells. Save the model by itself")
    return _container(value)


def _container(value: Any) -> Item:
    """Return a struct's fields, or the elements of a cell or an array of structs, numbered from 1."""
    elements = value.ravel(order="F")
    if value.dtype.names and value.size == 1:
        fields = _group({name: elements[name][0] for name in value.dtype.names})
        return object_group(value.classname, fields) if getattr(value, "classname", None) else fields
    if value.dtype.names:
        return _group({str(k + 1): elements[k : k + 1] for k in range(value.size)})
    if all(isinstance(one, np.ndarray) and (one.dtype.kind in "UT" or not one.size) for one in elements):
        return ["".join(map(str, one.ravel())).strip() for one in elements]
    return _group({str(k): element for k, element in enumerate(elements, 1)})


def _group(values: dict[str, Any]) -> Group:
    nested = {
        name: getattr(value, "classname", None) or STRUCT
        for name, value in values.items()
        if hasattr(value, "properties") or (isinstance(value, np.ndarray) and value.dtype.kind in "OV")
    }
    return Group({name: partial(_as_item, value) for name, value in values.items()}, nested, STRUCT)


def _dense(sparse: Any) -> Item:
    check_shape(sparse.shape)
    columns = sparse.tocsc()
    # Damaged indices would otherwise be followed out of bounds.
    columns.check_format()
    if (np.diff(columns.indptr) < 0).any():
        raise ValueError("its columns overlap")
    return np.asarray(columns.toarray())


class _Cursor:
    """A reader of the elements of versions 5 to 7 (MathWorks, "MAT-File Format").

    An element is a tag with its type and size, and then its data. An array's data are elements too: its
    flags, dimensions, name and contents. Only the tags are read here, in the order in which SciPy will read
    them: it ends the process on an element of an unknown type, and makes room for any size an array claims.
    Damaged data raise ValueError or struct.error.
    """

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
        self._position += size + (0 if kind == _COMPRESSED else -size % 8)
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
        if kind != _ARRAY:
            raise ValueError("an array lacks a member")
        if size:
            self.check_array(depth)

    def check_array(self, depth: int = 0) -> None:
        """Check and skip an array's data."""
        self._arrays += 1
        _check_count(self._arrays)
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
            _check_count(count)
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


def _check_count(arrays: int) -> None:
    if arrays > _MOST_ARRAYS:
        raise InputError(f"it has more than the limit of {_MOST_ARRAYS:,} arrays. Save the model by itself")
