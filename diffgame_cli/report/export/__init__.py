"""A controller in formats that other programs load. A new format is one more entry in WRITERS."""

from collections.abc import Callable, Sequence

from diffgame_cli.report.content import Report, Table, View
from diffgame_cli.report.export import arrays, c_header
from diffgame_cli.runs.deploy import Deployable

WRITERS: dict[str, tuple[str, Callable[[Deployable], bytes]]] = {
    "c": ("controller.h", c_header.write),
    "mat": ("controller.mat", arrays.write_mat),
    "npz": ("controller.npz", arrays.write_npz),
}


def present(controller: Deployable, formats: Sequence[str]) -> Report:
    chosen = dict(WRITERS[name] for name in formats)
    timing = "continuously" if controller.dt is None else f"every {controller.dt:g} s"
    views: list[View] = [f"u = feedforward - K (x - target), applied {timing}."]
    if controller.horizon is not None:
        views.append(
            f"K follows a schedule of {controller.horizon:g} s, and keeps its last value after that."
        )
    table = Table(["file"], lambda: [[name] for name in chosen])
    return Report(
        controller, {}, views.copy, table, lambda: {name: write(controller) for name, write in chosen.items()}
    )
