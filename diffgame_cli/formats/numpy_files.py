"""NumPy's .npy and .npz files. Nothing here unpickles."""

import io
from functools import partial
from typing import IO

import numpy as np

from diffgame_cli.errors import InputError
from diffgame_cli.formats.contents import Group, Item, check_shape, check_unpacked
from diffgame_cli.formats.text import ZIP


def read(data: bytes) -> Item | None:
    """Return the array of a .npy file or the arrays of a .npz file, or None for another format."""
    if data.startswith(b"\x93NUMPY"):
        return _array(io.BytesIO(data))
    if not data.startswith(ZIP):
        return None
    from zipfile import ZipFile

    def member(name: str) -> Item:
        with ZipFile(io.BytesIO(data)) as archive, archive.open(name) as file:
            return _array(file)

    with ZipFile(io.BytesIO(data)) as archive:
        names = [name for name in archive.namelist() if name.endswith(".npy")]
    if not names:
        raise InputError("it is an archive, and neither .npz nor .xlsx. Unpack it, or save it as CSV")
    return Group({name.removesuffix(".npy"): partial(member, name) for name in names})


def _array(file: IO[bytes]) -> Item:
    formats = np.lib.format
    is_first_version = formats.read_magic(file) == (1, 0)
    read_header = formats.read_array_header_1_0 if is_first_version else formats.read_array_header_2_0
    shape, _, dtype = read_header(file)
    if dtype.hasobject:
        raise InputError("it holds pickled objects, which could run code. Save a plain array of numbers")
    check_shape(shape)
    check_unpacked(int(np.prod(shape)) * dtype.itemsize)
    file.seek(0)
    array = formats.read_array(file, allow_pickle=False)
    return array.astype(str).ravel().tolist() if dtype.kind in "US" else array
