"""Names in a MAT-file, stored so that MATLAB, Octave and SciPy all read them whole.

SciPy writes text as UTF-8 under dimensions that count characters, and Octave reads that many bytes. So we
use an encoding with one unit for each character: UTF-16 where that has, and else UTF-32.

Source: MathWorks, MAT-File Format, on the data elements of level 5.
"""

import struct
import sys
from collections.abc import Sequence

# Data types, and then array classes.
_INT8, _INT32, _UINT32, _MATRIX, _UTF8, _UTF16, _UTF32 = 1, 5, 6, 14, 16, 17, 18
_CELL, _CHAR = 1, 4
_ORDER = "le" if sys.byteorder == "little" else "be"  # SciPy writes the rest of the file in the native one


def cell_of_texts(name: str, texts: Sequence[str]) -> bytes:
    """Return a variable to append to a MAT-file: a column of cells, each with a row of characters."""
    cells = [_array(_CHAR, (1, len(text)), "", _characters(text)) for text in texts]
    return _array(_CELL, (len(texts), 1), name, b"".join(cells))


def _characters(text: str) -> bytes:
    if text.isascii():
        return _element(_UTF8, text.encode())
    if max(text) <= "\uffff":
        return _element(_UTF16, text.encode(f"utf-16-{_ORDER}"))
    return _element(_UTF32, text.encode(f"utf-32-{_ORDER}"))


def _array(array_class: int, shape: tuple[int, int], name: str, contents: bytes) -> bytes:
    flags = _element(_UINT32, struct.pack("=II", array_class, 0))
    dimensions = _element(_INT32, struct.pack("=ii", *shape))
    return _element(_MATRIX, flags + dimensions + _element(_INT8, name.encode()) + contents)


def _element(data_type: int, data: bytes) -> bytes:
    """Return a tag and the data, padded to a multiple of 8 bytes. Up to 4 bytes share 8 with a short tag."""
    if 0 < len(data) <= 4:
        return struct.pack("=I", len(data) << 16 | data_type) + data.ljust(4, b"\0")
    return struct.pack("=II", data_type, len(data)) + data + bytes(-len(data) % 8)
