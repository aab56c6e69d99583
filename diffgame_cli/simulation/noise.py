"""The observer's noises, drawn for a run.

A discrete plant gets one draw at each step, and a sampled sensor one at each sample. Continuous white noise
is held for a step h. A sensor's has the variance V / h. The plant's is w = (int_0^h exp(A t) dt)^-1 e, where
e has the covariance that white noise would build up in that time, so that it is exact at the steps.
"""

import numpy as np

from diffgame_cli.linalg import Array
from diffgame_cli.linalg.exponentials import exponential, held_dynamics, quadratic_integral
from diffgame_cli.linalg.instants import next_sample
from diffgame_cli.simulation.scenario import Scenario


class NoiseSource:
    """The draws `process` and `sensors`, held until `due`. One seed gives every controller the same."""

    def __init__(self, scenario: Scenario) -> None:
        observer = scenario.observer
        assert scenario.noise and scenario.noise.step and observer
        assert observer.process_noise is not None and observer.sensor_noise is not None
        self._step = step = scenario.noise.step
        self._generator = np.random.default_rng(scenario.noise.seed)
        self._to_sensors = _root(observer.sensor_noise / (step if observer.dt is None else 1.0))
        if scenario.plant.dt is not None:
            self._to_process = _root(observer.process_noise)
        else:
            A = observer.A if scenario.nominal is None else (scenario.linear_model or (observer.A,))[0]
            n = len(A)
            held = exponential(held_dynamics(A, np.eye(n)) * step)[:n, n:]
            built_up = _root(quadratic_integral(A.T, observer.process_noise, step))
            self._to_process = np.linalg.lstsq(held, built_up)[0]
        self.draw(0.0)

    def draw(self, time: float) -> None:
        self.process: Array = self._to_process @ self._generator.standard_normal(len(self._to_process))
        self.sensors: Array = self._to_sensors @ self._generator.standard_normal(len(self._to_sensors))
        self.due = next_sample(time, self._step)


def _root(covariance: Array) -> Array:
    """Return F with F F' = covariance, from the correlations' symmetric root, which has no free sign."""
    deviations = np.sqrt(covariance.diagonal().clip(0.0))
    units = np.where(deviations > 0, deviations, 1.0)
    variances, axes = np.linalg.eigh(covariance / units / units[:, None])
    return np.asarray(deviations[:, None] * (axes * np.sqrt(variances.clip(0.0))) @ axes.T)
