"""A game's formulas as compiled functions of a whole path, with their derivatives.

A path of H steps is an array of H + 1 *points* z[k] = [x[k]; v[k]], whose last v is zero and unused.
A sampled plant is integrated over each period, with its costs, by the classical Runge-Kutta method.
"""

from collections.abc import Callable
from functools import cached_property
from typing import Any
from weakref import WeakKeyDictionary

import casadi
import numpy as np

from diffgame_cli import interrupts
from diffgame_cli.expressions.symbols import FastCall, Symbols
from diffgame_cli.linalg import Array
from diffgame_cli.model.nonlinear_game import Formulas

# The ends of a period are read this share of it inside, so a switch at a sample falls on the right side.
INSIDE = 1e-10


class Compiled:
    """A function of one step, called on many: each argument and result gains a first axis."""

    def __init__(self, arguments: list[Any], results: list[Any]) -> None:
        self.function = casadi.Function("step", arguments, [casadi.densify(one) for one in results])
        self._calls: dict[int, FastCall] = {}

    def __call__(self, times: Array, *arguments: Array) -> list[Array]:
        count = len(times)
        if count not in self._calls:
            with interrupts.deferred():
                self._calls[count] = FastCall(self.function.map(count))
        return self._calls[count](times[:, None], *arguments)


class Smooth:
    """A vector y(t, z), and its first and second derivatives in z, at many points."""

    def __init__(self, time: Any, point: Any, value: Any) -> None:
        self.size = value.numel()
        weights = casadi.SX.sym("weights", self.size)
        hessian = casadi.hessian(casadi.dot(weights, value), point)[0]
        self._is_linear = hessian.nnz() == 0
        self.values = Compiled([time, point], [value])
        self._slopes = Compiled([time, point], [casadi.jacobian(value, point).T])
        self._hessians = Compiled([time, point, weights], [hessian])

    def slopes(self, times: Array, points: Array) -> Array:
        """(points, entries of y, entries of z)."""
        count, width = points.shape
        return self._slopes(times, points)[0].reshape(count, self.size, width)

    def add_hessians(self, total: Array, times: Array, points: Array, weights: Array) -> None:
        """Add to total[k, i] the Hessian of weights[k, i] . y at point k."""
        if self._is_linear:
            return
        for index in np.flatnonzero(weights.any(axis=(0, 2))):
            hessians = self._hessians(times, points, weights[:, index])[0]
            total[:, index] += hessians.reshape(total[:, index].shape)


class Stages:
    """It holds no reference to its formulas, so that the cache lets go of both together."""

    def __init__(self, formulas: Formulas, substeps: int) -> None:
        game = self.game = formulas.game
        self.substeps = substeps
        self.steps = round(game.horizon or 0)
        self.period = game.dt or 1.0
        self.kept: dict[str, Any] = {}  # what other modules compile from these functions
        time, point = casadi.SX.sym("t"), casadi.SX.sym("z", game.n + game.m)
        self._time, self._point = time, point
        entries = casadi.vertsplit(point)
        state, virtual = entries[: game.n], entries[game.n :]
        symbols = Symbols(casadi.SX)
        terms = formulas.terms(time, state, virtual, symbols.algebra)
        ends = (formulas.terminal_costs, formulas.guessed)
        columns = [*terms, *(of_state(time, state, symbols.algebra) for of_state in ends)]
        rates, costs, sides, terminal, self._guess = symbols.unlocked(*map(symbols.column, columns))
        self.on_states = formulas.constraints.on_states if formulas.constraints else np.zeros(0, bool)
        self.rates = Compiled([time, point], [casadi.cse(casadi.vertcat(rates, costs))])
        self.step = Smooth(
            time, point, casadi.cse(self._over_a_step())
        )  # the next state, then each objective's cost
        self.terminal = Smooth(time, point, terminal)
        self.state_sides, self.input_sides = (
            Smooth(time, point, symbols.column(sides[row] for row in np.flatnonzero(chosen).tolist()))
            for chosen in (self.on_states, ~self.on_states)
        )

    def _over_a_step(self) -> Any:
        game, time, point = self.game, self._time, self._point
        n = game.n
        if game.unsampled is None:
            return self.rates.function(time, point)

        def slope(fraction: float, reached: Any) -> Any:
            now = time + self.period * min(max(fraction, INSIDE), 1 - INSIDE)
            rates = self.rates.function(now, casadi.vertcat(reached[:n], point[n:]))
            return casadi.vertcat(rates[:n], np.exp(-game.decay * fraction) * rates[n:])

        reached = casadi.vertcat(point[:n], casadi.SX.zeros(len(game.sizes)))
        share = 1 / self.substeps
        span = self.period * share
        for index in range(self.substeps):
            first = slope(index * share, reached)
            second = slope((index + 0.5) * share, reached + span / 2 * first)
            third = slope((index + 0.5) * share, reached + span / 2 * second)
            fourth = slope((index + 1) * share, reached + span * third)
            reached = reached + span / 6 * (first + 2 * (second + third) + fourth)
        if game.exact_cost:
            return reached
        return casadi.vertcat(reached[:n], self.period * self.rates.function(time, point)[n:])

    def follow(self, times: Array, x0: Array, aims: Array, gains: Array, box: Array) -> tuple[Array, Array]:
        """The points, and each step's costs, under v = v_aim - gains (x - x_aim), cut to the box."""
        return self._follow(times, x0, aims[:-1], gains.reshape(-1, self.game.n), *box)

    def follow_guess(self, times: Array, x0: Array, offsets: Array) -> tuple[Array, Array]:
        """The same under v = guess(t, x) + offsets."""
        return self._follow_guess(times, x0, offsets)

    @cached_property
    def _follow(self) -> Callable[..., tuple[Array, Array]]:
        n, m = self.game.n, self.game.m
        aim, gain = casadi.SX.sym("aim", n + m), casadi.SX.sym("gain", n, m)
        low, high = casadi.SX.sym("low", m), casadi.SX.sym("high", m)
        wanted = aim[n:] - gain.T @ (self._point[:n] - aim[:n])
        return self._rollout([aim, gain, low, high], casadi.fmin(casadi.fmax(wanted, low), high))

    @cached_property
    def _follow_guess(self) -> Callable[..., tuple[Array, Array]]:
        offset = casadi.SX.sym("offset", self.game.m)
        return self._rollout([offset], self._guess + offset)

    def _rollout(self, given: list[Any], virtual: Any) -> Callable[..., tuple[Array, Array]]:
        n, m = self.game.n, self.game.m
        with interrupts.deferred():
            state = self._point[:n]
            after = self.step.values.function(self._time, casadi.vertcat(state, virtual))
            step = Compiled([state, self._time, *given], [after[:n], virtual, after[n:]])
            call = FastCall(step.function.mapaccum(self.steps))

        def rollout(times: Array, x0: Array, *arguments: Array) -> tuple[Array, Array]:
            states, inputs, costs = call(x0, times[:-1, None], *arguments)
            points = np.zeros((len(times), n + m))
            points[0, :n] = x0
            points[1:, :n] = states
            points[:-1, n:] = inputs
            return points, costs

        return rollout


_CACHE: WeakKeyDictionary[Formulas, dict[int, Stages]] = WeakKeyDictionary()


def stages_of(formulas: Formulas, substeps: int) -> Stages:
    known = _CACHE.setdefault(formulas, {})
    if substeps not in known:
        with interrupts.deferred():
            known[substeps] = Stages(formulas, substeps)
    return known[substeps]
