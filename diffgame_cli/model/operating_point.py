"""Where a nonlinear plant's linear model holds."""

from collections.abc import Callable
from dataclasses import dataclass

from diffgame_cli.linalg import Array


@dataclass(frozen=True)
class Linearisation:
    """The model x' = drift + A (x - state) + B (u - input). In discrete time, drift is a step's change."""

    A: Array
    B: Array
    state: Array
    input: Array
    drift: Array
    # From a state and a matrix T: the v for which u = input + T v comes nearest to holding that state on the
    # true plant, and the drift that it leaves. None if the plant has no value there.
    trim: Callable[[Array, Array], tuple[Array, Array] | None]
