"""Why a point of a sweep has no value to draw, and the mark that says so."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from diffgame_cli.linalg import Array
from diffgame_cli.output.figures.style import COLOURS, GREY


@dataclass(frozen=True)
class Gap:
    caption: str
    marker: str
    colour: str
    fill: str  # of its cell in a heat map


FAILED = Gap("the point failed (see the message column)", "x", COLOURS[1], "#fbe3d3")
NOT_ESTABLISHED = Gap("metric not established (see the reasons column)", "o", GREY, "#ececec")
UNLIMITED = Gap("no limit (the metric is infinite)", "^", COLOURS[0], "#dcecf7")


def gaps_in(values: Array, failed: Array) -> Iterator[tuple[Gap, Array]]:
    """Yield each kind of gap that a column has, with a flag for each point."""
    kinds = {
        FAILED: failed,
        NOT_ESTABLISHED: np.isnan(values) & ~failed,
        UNLIMITED: np.isinf(values) & ~failed,
    }
    return ((gap, where) for gap, where in kinds.items() if where.any())
