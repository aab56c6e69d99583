"""A zero-order hold around any policy."""

import math

import numpy as np

from diffgame_cli.controllers.design import SolvedDesign
from diffgame_cli.controllers.policy import LinearPolicy, Policy, next_tick, on_tick
from diffgame_cli.model.diagram import Reading


class ZeroOrderHold:
    """Samples the inner policy once a period. No input is chosen at the `horizon`, so the last one stays."""

    def __init__(self, inner: Policy, period: float, horizon: float | None, reading: Reading) -> None:
        self._inner = inner
        self._period = period
        self._last_sample = math.inf if horizon is None else horizon - period / 2
        self._sample(0.0, reading)

    @property
    def solved(self) -> SolvedDesign:
        return self._inner.solved

    def update(self, time: float, reading: Reading) -> None:
        if on_tick(time, self._period) and time < self._last_sample:
            self._inner.update(time, reading)
            self._sample(time, reading)
        else:
            self.due = next_tick(time, self._period)

    def linear(self) -> LinearPolicy | None:
        inner = self._inner.linear()
        return inner and LinearPolicy(inner.law, self._period)

    def _sample(self, time: float, reading: Reading) -> None:
        self.law = self._inner.law.held(time, np.array(reading.error), np.array(reading.target))
        self.due = next_tick(time, self._period)
