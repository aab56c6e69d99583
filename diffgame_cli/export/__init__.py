"""A controller in formats that other programs load. A new format is one more entry in WRITERS."""

from collections.abc import Callable
from typing import BinaryIO

from diffgame_cli.export import arrays
from diffgame_cli.export.c import header
from diffgame_cli.export.deployable import Deployable

WRITERS: dict[str, tuple[str, Callable[[Deployable, BinaryIO], None]]] = {
    "c": ("controller.h", header.write),
    "mat": ("controller.mat", arrays.write_mat),
    "npz": ("controller.npz", arrays.write_npz),
}
