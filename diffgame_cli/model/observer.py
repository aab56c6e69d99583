"""What an observer is designed from: a linear model of the plant, its sensors, and their noises."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from diffgame_cli.linalg import Array
from diffgame_cli.linalg.exponentials import exponential, held_dynamics, quadratic_integral
from diffgame_cli.model.readout import Readout


@dataclass(frozen=True, eq=False)
class Observer:
    """The model x' = A x + B u + offset [target; 1] + w, y = C x + D u + v. If discrete, x' is x[k+1].

    The white noises w and v are independent. Each is given as an intensity where its equation is
    continuous, and otherwise as a covariance.
    """

    states: tuple[str, ...]
    A: Array  # (n, n)
    B: Array  # (n, inputs)
    offset: Array  # (n, n + 1)
    sensors: Readout
    start: Array  # the estimate before the first measurement
    dt: float | None = None  # between measurements; None if they are continuous
    is_sampled: bool = False  # whether a model with a `dt` is continuous all the same
    process_noise: Array | None = None  # (n, n)
    sensor_noise: Array | None = None  # (sensors, sensors)
    poles: Array | None = None  # of the estimate's error, in the model's own time; None for a Kalman filter

    @cached_property
    def motion(self) -> Array:
        """The rate of x, or with a `dt` its next value, as a matrix on [x; u; target; 1]."""
        rest = np.hstack((self.B, self.offset))
        if not self.is_sampled:
            return np.hstack((self.A, rest))
        return exponential(held_dynamics(self.A, rest) * (self.dt or 0.0))[: len(self.A)]

    @property
    def transition(self) -> Array:
        """The state matrix, which is discrete if the observer has a `dt`."""
        return self.motion[:, : len(self.A)]

    @cached_property
    def noise_per_step(self) -> Array | None:
        """The process noise: its covariance per step if the observer has a `dt`, or else its intensity."""
        if self.process_noise is None or not self.is_sampled:
            return self.process_noise
        return quadratic_integral(self.A.T, self.process_noise, self.dt or 0.0)
