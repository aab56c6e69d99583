"""The look that all figures share."""

import io
import math
from collections.abc import Mapping
from typing import Any

from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure as Figure

from diffgame_cli.output.figures.environment import drawing

# Okabe and Ito's palette, which colour-blind readers can tell apart; the dashes serve grey print.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
DASHES = ("-", "--", "-.", ":")
GREY = "#555555"


def colour(index: int) -> str:
    return COLOURS[index % len(COLOURS)]


def dashes(index: int) -> str:
    return DASHES[index % len(DASHES)]


def stride(count: int, most: int) -> int:
    """Return the smallest step through `count` items that takes at most `most` of them."""
    return math.ceil(count / most)


def label(text: str, longest: int = 40) -> str:
    """Return a user's name as plain text. Matplotlib would read what is between dollar signs as maths."""
    return (text if len(text) <= longest else text[: longest - 1] + "…").replace("$", r"\$")


def rounded(value: float, digits: int = 3) -> str:
    """Return the value to that many significant digits, and as 8370 rather than 8.37e+03."""
    return f"{float(f'{value:.{digits}g}') + 0.0:.{max(digits, 6)}g}"


def panels(
    title: str, count: int, columns: int, size: tuple[float, float] = (3.7, 1.9)
) -> tuple[Figure, list[Axes]]:
    """Return a figure and that many panels, which fill it row by row."""
    rows = math.ceil(count / columns)
    figure = Figure(figsize=(max(6.0, size[0] * columns), size[1] * rows + 0.9), layout="constrained")
    figure.suptitle(label(title, 90), fontsize=11)
    made = [figure.add_subplot(rows, columns, index + 1) for index in range(count)]
    for axes in made:
        axes.spines[["top", "right"]].set_visible(False)
        axes.grid(color="#e4e4e4", linewidth=0.6)
        axes.set_axisbelow(True)
        axes.tick_params(labelsize=8)
        axes.ticklabel_format(scilimits=(-3, 4), useOffset=False, useMathText=True)
        for axis in (axes.xaxis, axes.yaxis):
            axis.label.set_fontsize(9)
            axis.get_offset_text().set_fontsize(8)
    return figure, made


def legend_below(
    figure: Figure, columns: int, entries: Mapping[str, Artist] | None = None, **style: Any
) -> None:
    """Put one legend under all the panels. By default it has every labelled artist of theirs, once."""
    entries = legend_entries(figure) if entries is None else entries
    if entries:
        style.setdefault("fontsize", 9)
        figure.legend(
            entries.values(), entries, loc="outside lower center", ncols=columns, frameon=False, **style
        )


def legend_entries(figure: Figure) -> dict[str, Artist]:
    pairs = (zip(*axes.get_legend_handles_labels(), strict=True) for axes in figure.axes)
    return {text: handle for own in pairs for handle, text in own}


def wide_columns_for(count: int) -> int:
    """Return how many columns suit that many panels, if they are nearly square."""
    return 2 if count == 4 else min(count, 3)


def columns_for(count: int) -> int:
    """Return how many columns suit that many panels."""
    for columns, most_panels in ((1, 2), (2, 8), (3, 18)):
        if count <= most_panels:
            return columns
    return 4


def encode(figure: Figure, suffix: str) -> bytes:
    file = io.BytesIO()
    with drawing():
        figure.savefig(file, format=suffix, dpi=150)
    return file.getvalue()


def encoded(figures: Mapping[str, Figure], suffix: str = "png") -> dict[str, bytes]:
    return {f"{name}.{suffix}": encode(figure, suffix) for name, figure in figures.items()}
