"""The stability margins of one loop, and the crossovers at which they are taken.

`margin_stack` computes them, on stacks of the loop's inputs.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from diffgame_cli.analysis.findings import Finding, Missing
from diffgame_cli.analysis.stability.margin_stack import Crossovers, InputStack, closed_loops, input_stacks
from diffgame_cli.linalg.state_space import StateSpace, h_infinity_norm

__all__ = ["Crossover", "InputLoop", "Margins", "StateSpace", "h_infinity_norm", "input_loops"]

# A loop's inputs share a stack up to this many entries of A in all. Larger ones gain nothing by it, and a
# figure asks for only a few of them.
_SHARED_VALUES = 1000


class Crossover(NamedTuple):
    """A frequency at which a loop's response L is real, or has size 1."""

    frequency: float  # radians per second
    T: complex  # L / (1 + L) there
    factor: float  # the gain factor that takes a real L to -1
    angle: float  # between L and -1, by the shorter way round, in degrees

    @property
    def L(self) -> complex:
        return self.T / (1 - self.T)


@dataclass(frozen=True)
class InputLoop:
    """A stable, time-invariant loop L, broken at one input. Nothing is computed until it is asked for."""

    stack: InputStack
    row: int

    @property
    def T(self) -> StateSpace:
        """The complementary sensitivity L / (1 + L), or for a discrete loop its continuous image."""
        return self.stack.T.take(self.row)

    @property
    def is_verified(self) -> bool:
        """Whether its margins pass their certificate. None of them may be shown otherwise."""
        try:
            return bool(self.stack.is_verified[self.row])
        except np.linalg.LinAlgError:
            return False

    @property
    def margins(self) -> "Margins":
        stack, row = self.stack, self.row
        return Margins(
            float(stack.lower_gain[row]), _limit(stack.upper_gain[row]), _limit(stack.phase[row]), self
        )

    @property
    def at_lower_gain(self) -> Crossover | None:
        margin = self.stack.lower_gain[self.row]
        return next((one for one in self.phase_crossovers if one.factor == margin > 0), None)

    @property
    def at_upper_gain(self) -> Crossover | None:
        margin = self.stack.upper_gain[self.row]
        return next((one for one in self.phase_crossovers if one.factor == margin), None)

    @property
    def at_phase_margin(self) -> Crossover | None:
        margin = self.stack.phase[self.row]
        return next((one for one in self.gain_crossovers if one.angle == margin), None)

    @property
    def delay_margin(self) -> float | None:
        """The delay margin in seconds, or None if no delay destabilises the loop."""
        return _limit(self.stack.delay[self.row])

    @property
    def disk_margin(self) -> Finding:
        margin = float(self.stack.disk[self.row])
        if math.isnan(margin):
            return Missing("the search for the disk margin (the peak of |S - 1/2|) did not converge")
        return margin

    @property
    def phase_crossovers(self) -> list[Crossover]:
        """The frequencies at which L is real and not zero, the lowest and highest included."""
        return self._own(self.stack.phase_crossovers)

    @property
    def gain_crossovers(self) -> list[Crossover]:
        """The frequencies at which |L| = 1."""
        return self._own(self.stack.gain_crossovers)

    def _own(self, crossovers: Crossovers) -> list[Crossover]:
        is_filled = ~np.isnan(crossovers.T[self.row])
        fields = (crossovers.frequency, crossovers.T, crossovers.factor, crossovers.angle)
        columns = [field[self.row, is_filled].tolist() for field in fields]
        return [Crossover(*values) for values in zip(*columns, strict=True)]


def _limit(margin: float) -> float | None:
    return None if margin == math.inf else float(margin)


class _KnownMargins(NamedTuple):
    """The margins that were computed in advance, for a whole stack of loops."""

    delay_margin: float | None
    disk_margin: float


@dataclass(frozen=True)
class Margins:
    """What one input can take before the loop turns unstable. None stands for no limit."""

    lower_gain: float  # the loop is stable for gain factors between these two
    upper_gain: float | None
    phase: float | None  # degrees
    loop: InputLoop | _KnownMargins | Missing  # what the other margins come from, once they are wanted

    @classmethod
    def known(cls, lower: float, upper: float, phase: float, delay: float, disk: float) -> "Margins":
        """Return the margins that are one input's entries of a MarginTable."""
        return cls(lower, _limit(upper), _limit(phase), _KnownMargins(_limit(delay), disk))

    @property
    def delay(self) -> Finding | None:
        return self.loop if isinstance(self.loop, Missing) else self.loop.delay_margin

    @property
    def disk(self) -> Finding:
        return self.loop if isinstance(self.loop, Missing) else self.loop.disk_margin


def input_loops(loop: StateSpace, marginal: bool = False, dt: float | None = None) -> list[InputLoop] | None:
    """Return the loop at each input of a square loop L, closed by u = -y, with the other inputs closed.

    For state feedback u = -K x, L is (A, B, K, 0). They are the diagonal of the complementary sensitivity
    T = L (I + L)^-1. I + D must be invertible. `marginal` says that the closed loop is known to have poles on
    the stability boundary, which it does not touch. A discrete loop's samples are `dt` apart, by default one
    second. The result is None if the closed loop is unstable.
    """
    closed = closed_loops(loop.stacked(), marginal)
    if not closed.is_stable[0]:
        return None
    period = (dt or 1.0) if loop.discrete else None
    stacks = input_stacks(closed, period, _SHARED_VALUES)
    return [InputLoop(stack, row) for stack in stacks for row in range(len(stack.inputs))]
