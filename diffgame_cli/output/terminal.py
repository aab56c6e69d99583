"""Tables and progress for a person at a terminal. In a pipe there is no colour, and no progress."""

import os
import sys
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, TextIO

from diffgame_cli.output.content import Grid, View
from diffgame_cli.progress import Progress, silent
from diffgame_cli.wording import printable

if TYPE_CHECKING:
    from rich.console import Console
    from rich.progress import Progress as Bar

_QUIET_SECONDS = 0.7  # work that ends sooner shows no progress
_PIPED_WIDTH = 100  # of a table, where there is no terminal to measure


def _console(stream: TextIO) -> "Console":
    from rich.console import Console

    # Markup and emoji codes are off so that users' names stay text.
    return Console(
        file=stream, markup=False, emoji=False, highlight=False, width=None if stream.isatty() else 10_000
    )


def show(title: str, views: Sequence[View], written: Sequence[Path] = ()) -> None:
    """Print the views under a title, and then the files that were written."""
    from rich.text import Text

    if written:
        views = [*views, "", _wrote(written)] if views else [_wrote(written)]
    console = _console(sys.stdout)
    with console.capture() as capture:
        console.print(Text(title, "bold"))
        for view in views:
            if isinstance(view, str):
                console.print(Text(printable(view)))
            else:
                _print_grid(console, view)
        console.print()
    sys.stdout.write("".join(line.rstrip(" ") + "\n" for line in capture.get().splitlines()))


def _wrote(paths: Sequence[Path]) -> str:
    if len(paths) == 1:
        return f"Wrote {paths[0]}"
    folder = Path(os.path.commonpath(paths))
    names = ", ".join(path.relative_to(folder).as_posix() for path in paths)
    return f"Wrote {names} to {folder}{os.sep}"


def _print_grid(console: "Console", grid: Grid) -> None:
    from rich.text import Text

    from diffgame_cli.output.layout import blocks_of

    console.print(Text(f"\n{printable(grid.title)}", "cyan"))
    for index, block in enumerate(blocks_of(grid, console.width if sys.stdout.isatty() else _PIPED_WIDTH)):
        if index:
            console.print()
        console.print(Text("\n".join(block.heading), "bold"), overflow="fold")
        console.print(Text("\n".join([block.rule, *block.rows])), overflow="fold")
    if grid.note:
        console.print(Text(grid.note, "dim"))


def complain(kind: str, text: str) -> None:
    """Print an error, a warning or a note on standard error."""
    colour = {"error": "1;31", "warning": "33"}.get(kind, "2")
    label = f"{kind}:"
    if sys.stderr.isatty():
        console = _console(sys.stderr)
        if console.color_system and not console.no_color:
            label = f"\x1b[{colour}m{label}\x1b[0m"
    print(label, "\n".join(map(printable, text.split("\n"))), file=sys.stderr, flush=True)


@contextmanager
def watching(wanted: bool = True) -> Iterator[Progress]:
    """Yield a progress callback that draws a bar once the work has turned out to be slow."""
    if not (wanted and sys.stderr.isatty()):
        yield silent
        return
    bar: Bar | None = None
    due = time.monotonic() + _QUIET_SECONDS

    def update(note: str, fraction: float | None) -> None:
        nonlocal bar, due
        if time.monotonic() < due:
            return
        due = time.monotonic() + 0.1
        bar = bar or _bar(fraction)
        bar.update(
            bar.task_ids[0], description=note, completed=fraction, total=None if fraction is None else 1.0
        )

    try:
        yield update
    finally:
        if bar:
            bar.stop()


def _bar(fraction: float | None) -> "Bar":
    from rich import progress

    bar = progress.Progress(
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.TaskProgressColumn(),
        progress.TimeRemainingColumn() if fraction is not None else progress.TimeElapsedColumn(),
        console=_console(sys.stderr),
        transient=True,
        redirect_stdout=False,
    )
    bar.add_task("", total=None, completed=int(fraction or 0))
    bar.start()
    return bar
