"""The loop's signals at a number of times."""

from collections.abc import Sequence
from itertools import accumulate
from typing import Any, NamedTuple

from diffgame_cli.linalg import Array


class Rows(NamedTuple):
    """The signals, with a row for each time. The columns of several games stand side by side."""

    time: Array  # never falling; at a jump it is repeated, with the values before and after
    states: Array  # of the plant
    inputs: Array  # as applied: after the limits, and before any disturbance
    signals: Array
    errors: Array  # what the games measure, less its target
    virtual: Array  # the objectives' inputs, as commanded
    effort: Array  # the part of those that the objectives pay for
    memory: Array  # the observer's estimates, and then the integrals

    def take(self, chosen: Any) -> "Rows":
        return Rows(*(part[chosen] for part in self))


def side_by_side(widths: Sequence[int]) -> list[slice]:
    """Return the columns of each part, in a table that has parts of these widths."""
    return [slice(end - width, end) for width, end in zip(widths, accumulate(widths), strict=True)]
