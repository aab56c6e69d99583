"""The plan of a leader that commits. It has no form v = -K x, so it is given as maps from x(0)."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import count

import numpy as np

from diffgame_cli.linalg import Array
from diffgame_cli.linalg.exponentials import exponential
from diffgame_cli.linalg.schedule import Schedule

_DEAD = 50.0  # e-folds after which a mode is far below rounding
_RADIANS = 2.0  # of the fastest living mode in a piece, which a short polynomial then follows to rounding


@dataclass(frozen=True, eq=False)
class Commitment:
    """The plan's state s is x and then the leader's multipliers, which start at zero.

    Over an infinite horizon s' = generator s (or s[k+1] = generator s), and [x; v] = readout s. A finite
    horizon has those matrices at t = 0 only, and its motion is in `path`.
    """

    generator: Array  # (size, size)
    readout: Array  # (n + m, size)
    holding: Schedule  # (m, n): a run plays v = planned v - holding (x - planned x)
    dt: float | None
    path: Schedule | None = None  # (n + m, n)

    @property
    def n(self) -> int:
        return int(self.holding.coefficients.shape[-1])

    def at(self, time: float) -> tuple[Array, Array]:
        """The planned states, (n, n), and inputs, (m, n), as maps from x(0)."""
        n = self.n
        if self.path is not None:
            both = self.path.at(time)
        elif self.dt is None:
            both = self.readout @ exponential(self.generator * time)[:, :n]
        else:
            both = self.readout @ np.linalg.matrix_power(self.generator, round(time / self.dt))[:, :n]
        return both[:n], both[n:]

    def edges(self) -> Iterator[float]:
        """Rising times from 0, between which the plan is smooth. An infinite horizon's never end."""
        if self.path is not None:
            yield from self.path.edges.tolist()
        elif self.dt is not None:
            yield from (step * self.dt for step in count())
        else:
            poles = np.linalg.eigvals(self.generator)
            time = 0.0
            while True:
                yield time
                pace = float(np.abs(poles[poles.real * time > -_DEAD]).max(initial=0.0))
                time += min(_RADIANS / pace if pace else math.inf, max(time, 1.0))

    def with_inputs(self, order: Array) -> "Commitment":
        """With only these virtual inputs, in this order."""
        rows = np.r_[: self.n, self.n + order]
        return replace(
            self,
            readout=self.readout[rows],
            holding=self.holding.mapped(lambda K: K[..., order, :]),
            path=self.path and self.path.mapped(lambda both: both[..., rows, :]),
        )
