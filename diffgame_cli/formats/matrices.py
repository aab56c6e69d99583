"""Recognise a data file by its content, and take one matrix from it."""

import zlib
from functools import partial

from diffgame_cli import limits
from diffgame_cli.errors import InputError
from diffgame_cli.formats import matrix_market, numpy_files, printed, workbooks
from diffgame_cli.formats.contents import Group, Item, Labelled, as_matrix, check_unpacked, find, reading
from diffgame_cli.formats.matlab import mat_files, octave, scripts
from diffgame_cli.formats.table_matrix import matrix_in, matrix_in_text
from diffgame_cli.formats.text import decode
from diffgame_cli.wording import suggestion

_GZIP = b"\x1f\x8b"
_GZIP_WINDOW = 31
_PICKLES = (b"\x80\x04\x95", b"\x80\x05\x95")
_NOT_READ: dict[bytes | tuple[bytes, ...], str] = {
    (b"MATLAB 5.0 MAT", b"MATLAB 7.3 MAT"): "the MAT-file is damaged. Save it again",
    b"Octave-1-": "it is in Octave's binary format. In Octave, save it again with -v7 or -text",
    b"\x89HDF": "it is plain HDF5, which does not say whether its matrices are transposed. Save it with -v7",
    _PICKLES: "it holds pickled objects, which could run code. Save it with numpy.savez",
}


def open_file(data: bytes, name: str, neighbours: scripts.Neighbours = lambda _: None) -> Item:
    """Return a data file's contents. Raises InputError.

    The name decides only one thing: whether [[1, 2], [3, 4]] is MATLAB's row. `neighbours` gives the
    scripts that a script calls.
    """
    with reading("the file"):
        data = unzipped(data)
        if workbooks.is_workbook(data):
            return Group({sheet: partial(_sheet, data, sheet) for sheet in workbooks.sheet_names(data)})
        for read in (numpy_files.read, mat_files.read):
            if (item := read(data)) is not None:
                return item
        for start, refusal in _NOT_READ.items():
            if data.startswith(start):
                raise InputError(refusal)
        return _open_text(data, name.lower().endswith(".m"), neighbours)


def matrix_from(item: Item, key: str | None) -> Labelled:
    """Return the matrix that the key names, or without a key the only one. Raises InputError."""
    if key is not None:
        item = find(item, key)
    prefix = "" if key is None else f"{key}."
    while isinstance(item, Group):
        names = list(item.members)
        if not names:
            raise InputError("it holds nothing. Save it again")
        if len(names) > 1:
            choices = suggestion("", [prefix + name for name in names])
            raise InputError(f"say which of its arrays to take, with `key`. {choices}")
        item = item.get(names[0])
        prefix += f"{names[0]}."
    return as_matrix(item)


def unzipped(data: bytes) -> bytes:
    """Return what a gzip file holds, or any other data as it is."""
    if not data.startswith(_GZIP):
        return data
    stream = zlib.decompressobj(_GZIP_WINDOW)
    with reading("the gzip file"):
        unpacked = stream.decompress(data, limits.DATA_BYTES + 1)
    check_unpacked(len(unpacked))
    if not stream.eof or stream.unused_data.strip(b"\0"):
        raise InputError("the gzip file is cut short, or has several parts. Unpack it first")
    return unpacked


def _sheet(data: bytes, name: str) -> Labelled:
    return matrix_in(workbooks.sheet_rows(data, name))


def _open_text(data: bytes, is_named_script: bool, neighbours: scripts.Neighbours) -> Item:
    text = decode(data)[0]
    item: Item | None
    for read in (matrix_market.read, octave.read):
        if (item := read(text)) is not None:
            return item
    if not (is_named_script and "=" in text) and (item := printed.read(text)) is not None:
        return item
    if (variables := scripts.read(text, is_named_script, neighbours)) is not None:
        return variables
    del text  # a table may be large
    return matrix_in_text(data)
