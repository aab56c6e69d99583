"""The Matrix Market exchange format (Boisvert, Pozo and Remington, NIST, 1996).

    %%MatrixMarket matrix LAYOUT FIELD SYMMETRY
    rows columns [entries]
    the values by columns (`array`), or a row, a column and a value on each line (`coordinate`)

A matrix with a symmetry stores one triangle. Every value must be a number from end to end, and their count
must be the stated one.
"""

import io
import re

import numpy as np

from diffgame_cli.errors import InputError
from diffgame_cli.formats.contents import check_shape, from_triplets
from diffgame_cli.linalg import Array
from diffgame_cli.wording import quoted

_BANNER = re.compile(r"\s*%%?MatrixMarket\b([^\n]*)", re.IGNORECASE)
_SIZES = re.compile(r"^[ \t]*([^%\s][^\n]*)", re.MULTILINE)
_NUMBERS_IN_A_VALUE = {"real": 1, "double": 1, "integer": 1, "complex": 2}
_MIRROR_SIGNS = {"general": 0, "symmetric": 1, "hermitian": 1, "skew-symmetric": -1}
_FORTRAN_EXPONENTS = str.maketrans("dD", "ee")


def read(text: str) -> Array | None:
    """Return the dense matrix, or None if the text is in another format."""
    if not (banner := _BANNER.match(text)):
        return None
    is_sparse, width, sign = _kind(banner[1].lower().split())
    line = _SIZES.search(text)
    sizes = line[1].split() if line else []
    if line is None or len(sizes) != 2 + is_sparse or not all(map(str.isdecimal, sizes)):
        wanted = "rows, columns and entries" if is_sparse else "rows and columns"
        raise InputError(
            f"the Matrix Market header is not followed by the numbers of {wanted}. Save it again"
        )
    shape = int(sizes[0]), int(sizes[1])
    check_shape(shape)
    if sign and shape[0] != shape[1]:
        raise InputError("it claims a symmetry, but is not square. Save it as general")
    in_triangle = shape[0] * (shape[0] + sign) // 2
    count = int(sizes[2]) if is_sparse else in_triangle if sign else shape[0] * shape[1]
    check_shape((count,))
    lines = _numbers(text[line.end() :], count, 2 * is_sparse + width)
    if width == 2 and lines[:, -1].any():
        raise InputError("it holds complex numbers. Save a real matrix")
    if is_sparse:
        matrix = from_triplets(shape, lines)
    elif sign:
        matrix = np.zeros(shape)
        matrix.T[np.triu_indices(shape[0], int(sign < 0))] = lines[:, 0]
    else:
        matrix = lines[:, 0].reshape(shape, order="F")
    return _mirrored(matrix, sign) if sign else matrix


def _kind(words: list[str]) -> tuple[bool, int, int]:
    """Return whether the matrix is sparse, the numbers in each value, and the mirrored triangle's sign."""
    if words[2:3] == ["pattern"]:
        raise InputError("it is a Matrix Market pattern, which has no values. Save the matrix itself")
    is_known = len(words) == 4 and words[0] == "matrix" and words[1] in ("array", "coordinate")
    if not is_known or words[2] not in _NUMBERS_IN_A_VALUE or words[3] not in _MIRROR_SIGNS:
        raise InputError(
            f"{quoted(' '.join(words))} is not a known kind of Matrix Market file. The usual one is 'matrix "
            "coordinate real general'"
        )
    return words[1] == "coordinate", _NUMBERS_IN_A_VALUE[words[2]], _MIRROR_SIGNS[words[3]]


def _numbers(text: str, count: int, width: int) -> Array:
    stream = io.BytesIO(text.translate(_FORTRAN_EXPONENTS).encode())
    lines = np.loadtxt(stream, comments="%", ndmin=2, max_rows=count + 1)
    if len(lines) != count or lines.size != count * width:
        found = "more" if len(lines) > count else f"{len(lines):,} lines of {lines.shape[1]}"
        raise InputError(f"its header promises {count:,} lines of {width}, but it has {found}. Save it again")
    return lines.reshape(count, width)


def _mirrored(stored: Array, sign: int) -> Array:
    off_diagonal = stored - np.diag(stored.diagonal())
    if ((off_diagonal != 0) & (off_diagonal.T != 0)).any():
        raise InputError("it claims a symmetry, but stores both triangles. Change its first line to general")
    return np.asarray(stored + sign * off_diagonal.T)
