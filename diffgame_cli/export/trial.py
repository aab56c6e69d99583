"""A trial of the C header on the design's linear model, for what holding its inputs and rounding cost.

Without limits or a target, one call takes [x; memory] to a matrix times that. Squaring the matrix doubles the
stride, so a long response takes few products. A finite horizon is tried with its first gain.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import count, islice

import numpy as np

from diffgame_cli.export.deployable import Deployable
from diffgame_cli.export.dynamics import Dynamics
from diffgame_cli.linalg import Array
from diffgame_cli.linalg.exponentials import exponential, held_dynamics

ORDER = 4  # of the Taylor series by which the header steps a continuous memory
_RADIANS_PER_CALL = 0.1  # at the fastest pole
_HOLD_ERROR = 0.05  # the most that a period may cost, as a share of each state's peak
_PERIODS_TRIED = 12
_GAINS_TRIED = 5  # over a finite horizon, for the fastest pole
_DOUBLINGS = 27
_STRIDES = 6  # of each length
_SETTLED = 1e-6  # a response from unit starts ends once it is under this, or over the next
_DIVERGED = 1e12


def longest_period(controller: Deployable) -> float | None:
    """Between the calls of a continuous design. None if no period that was tried is short enough."""
    loop = _loop_of(controller)
    times = np.linspace(0.0, controller.horizon, _GAINS_TRIED) if controller.horizon else [0.0]
    fastest = max(replace(loop, K=controller.K.at(time)).fastest_pole() for time in times) or 1.0
    for period in islice(_round_numbers(_RADIANS_PER_CALL / fastest), _PERIODS_TRIED):
        exact = exponential(loop.continuous() * period)
        if _departure(controller, period, exact, loop.one_call(period)) <= _HOLD_ERROR:
            return period
    return None


def rounding_error(controller: Deployable) -> float:
    """How far rounding the header's tables moves the response, as a share of each state's peak."""
    period = controller.dt or controller.call_period
    if period is None:
        return 0.0

    def rounded(table: Array) -> Array:
        return controller.precision.rounded(table).astype(float)

    loop = _loop_of(controller)
    as_stored = replace(loop, K=rounded(loop.K), view=rounded(loop.view), change=rounded(loop.change))
    return _departure(controller, period, loop.one_call(period), as_stored.one_call(period))


@dataclass(frozen=True)
class _Loop:
    """Each signal in its methods is a matrix on [x; memory]."""

    A: Array
    B: Array
    is_plant_discrete: bool
    dynamics: Dynamics
    K: Array
    view: Array
    change: Array

    def continuous(self) -> Array:
        """The rate of [x; memory] under the continuous design."""
        x, _, u = self._signals()
        return np.vstack((self.A @ x + self.B @ u, self._change(x)))

    def fastest_pole(self) -> float:
        """Of the continuous loop, or of the memory alone while the inputs are at their limits."""
        own, *_, from_cut = self.dynamics.by_signal(self.change)
        at_limits = own + from_cut @ self.K @ self.view[:, : len(own)]
        return max(float(np.abs(np.linalg.eigvals(one)).max()) for one in (self.continuous(), at_limits))

    def one_call(self, period: float) -> Array:
        """The next [x; memory], in the header's order of steps."""
        x, memory, u = self._signals()
        if self.is_plant_discrete:
            next_x = self.A @ x + self.B @ u
        else:
            next_x = exponential(held_dynamics(self.A, self.B) * period)[: len(x)] @ np.vstack((x, u))
        if self.dynamics.dt:
            return np.vstack((next_x, memory + self._change(x)))
        own = self.change[:, : len(memory)]
        rate = self._change(next_x)
        step = np.zeros_like(rate)
        for order in range(ORDER, 0, -1):
            step = period / order * (rate + own @ step)
        return np.vstack((next_x, memory + step))

    def _signals(self) -> tuple[Array, Array, Array]:
        """x, the memory and the input."""
        x, memory = np.split(np.eye(len(self.A) + self.dynamics.size), [len(self.A)])
        of_memory, of_y, *_ = self.dynamics.by_signal(self.view)
        y = self.dynamics.sensors.C @ x + self.dynamics.sensors.D @ self._last_input(memory)
        return x, memory, -self.K @ (of_memory @ memory + of_y @ y)

    def _change(self, state: Array) -> Array:
        """Of the memory, with the sensors reading that state."""
        _, memory, u = self._signals()
        own, from_y, _, _, from_input, _ = self.dynamics.by_signal(self.change)
        sensors = self.dynamics.sensors
        y = sensors.C @ state + sensors.D @ (self._last_input(memory) if self.dynamics.dt else u)
        return np.asarray(own @ memory + from_y @ y + from_input @ u)

    def _last_input(self, memory: Array) -> Array:
        """What sampled sensors show through D. The memory ends with it, if they show any."""
        D = self.dynamics.sensors.D
        inputs = D.shape[1]
        return memory[-inputs:] if self.dynamics.dt and D.any() else np.zeros((inputs, memory.shape[1]))


def _loop_of(controller: Deployable) -> _Loop:
    design = controller.study.scenario.lone.design
    game = design.game.unsampled or design.game
    n = game.plant_states
    dynamics = controller.dynamics
    K = controller.K.at(0.0)
    return _Loop(game.A[:n, :n], design.B[:n], game.discrete, dynamics, K, dynamics.view, dynamics.change)


def _departure(controller: Deployable, period: float, exact: Array, other: Array) -> float:
    """The largest difference between two loops' states, from a unit start in any one of the plant's."""
    n = len(controller.states)
    peaks = np.ones(n)
    differences = np.zeros(n)
    for (calls, expected), (_, found) in zip(_response(exact, n), _response(other, n), strict=True):
        peaks = np.maximum(peaks, np.abs(expected[:n]).max(axis=1))
        differences = np.maximum(differences, np.abs(found - expected)[:n].max(axis=1))
        size = max(np.abs(expected).max(), np.abs(found).max())
        if calls * period >= (controller.horizon or math.inf) or not _SETTLED < size < _DIVERGED:
            break
    return float((differences / peaks).max())


def _response(one_call: Array, n: int) -> Iterator[tuple[int, Array]]:
    """Counts of calls, ever further apart, each with the response to the n unit starts."""
    response = np.eye(len(one_call), n)
    stride = one_call
    calls = 0
    for doublings in range(_DOUBLINGS):
        for _ in range(_STRIDES):
            response = stride @ response
            calls += 2**doublings
            yield calls, response
        stride = stride @ stride


def _round_numbers(most: float) -> Iterator[float]:
    """Those of ..., 5, 2, 1, 0.5, 0.2, ... from `most` down."""
    for exponent in count(math.floor(math.log10(most)), -1):
        numbers = [float(f"{digit}e{exponent}") for digit in (5, 2, 1)]
        yield from (number for number in numbers if number <= most)
