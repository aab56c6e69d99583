"""A game's formulas as compiled functions of a whole path, with their derivatives.

A path of H steps is an array of H + 1 *points* z[k] = [x[k]; v[k]], whose last v is zero and unused.
Each point has the *parameters* p[k] = [t[k]; `NonlinearGame.held`], which are never compiled in.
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


def later(parameters: Any, seconds: float) -> Any:
    """Return symbolic parameters with their time advanced, and their external signals held."""
    return parameters + seconds * casadi.DM.eye(parameters.numel())[:, 0]


class MappedFunction:
    """A function of one step, called on many: each argument and result gains a first axis."""

    def __init__(self, arguments: list[Any], results: list[Any]) -> None:
        self.function = casadi.Function("step", arguments, [casadi.densify(one) for one in results])
        self._calls: dict[int, FastCall] = {}

    def __call__(self, parameters: Array, *arguments: Array) -> list[Array]:
        count = len(parameters)
        if count not in self._calls:
            with interrupts.deferred():
                self._calls[count] = FastCall(self.function.map(count))
        return self._calls[count](parameters, *arguments)


class Differentiable:
    """A vector y(p, z), and its first and second derivatives in z, at many points."""

    def __init__(self, parameters: Any, point: Any, value: Any) -> None:
        self.size = value.numel()
        weights = casadi.SX.sym("weights", self.size)
        hessian = casadi.hessian(casadi.dot(weights, value), point)[0]
        self._is_linear = hessian.nnz() == 0
        self.values = MappedFunction([parameters, point], [value])
        self._jacobians = MappedFunction([parameters, point], [casadi.jacobian(value, point).T])
        self._hessians = MappedFunction([parameters, point, weights], [hessian])

    def jacobians(self, parameters: Array, points: Array) -> Array:
        """Return the Jacobians, as (points, entries of y, entries of z)."""
        count, width = points.shape
        return self._jacobians(parameters, points)[0].reshape(count, self.size, width)

    def add_hessians(self, total: Array, parameters: Array, points: Array, weights: Array) -> None:
        """Add to total[k, i] the Hessian of weights[k, i] . y at point k."""
        if self._is_linear:
            return
        for index in np.flatnonzero(weights.any(axis=(0, 2))):
            hessians = self._hessians(parameters, points, weights[:, index])[0]
            total[:, index] += hessians.reshape(total[:, index].shape)


class CompiledGame:
    """A game's compiled functions. It holds no reference to its formulas, so the cache frees both."""

    def __init__(self, formulas: Formulas, substeps: int) -> None:
        game = self.game = formulas.game
        externals = len(formulas.plant.externals)
        self.substeps = substeps
        self.steps = round(game.horizon or 0)
        self.period = game.dt or 1.0
        self.kept: dict[str, Any] = {}  # what other modules compile from these functions
        parameters, point = (
            casadi.SX.sym("p", 1 + (externals and externals + game.m)),
            casadi.SX.sym("z", game.n + game.m),
        )
        self._parameters, self._point = parameters, point
        entries = casadi.vertsplit(point)
        state, virtual = entries[: game.n], entries[game.n :]
        symbols = Symbols(casadi.SX)
        now, *held = casadi.vertsplit(parameters)
        terms = formulas.terms(now, state, virtual, symbols.algebra, held)
        ends = (formulas.terminal_costs, formulas.guessed)
        columns = [*terms, *(of_state(now, state, symbols.algebra, held) for of_state in ends)]
        rates, costs, constraints, terminal, self._guess = symbols.unlocked(*map(symbols.column, columns))
        self.on_states = formulas.constraints.on_states if formulas.constraints else np.zeros(0, bool)
        self.rates = MappedFunction([parameters, point], [casadi.cse(casadi.vertcat(rates, costs))])
        # A step gives the next state, and then each objective's cost.
        self.step = Differentiable(parameters, point, casadi.cse(self._over_a_step()))
        self.terminal = Differentiable(parameters, point, terminal)
        self.state_constraints, self.input_constraints = (
            Differentiable(
                parameters, point, symbols.column(constraints[row] for row in np.flatnonzero(chosen).tolist())
            )
            for chosen in (self.on_states, ~self.on_states)
        )

    def _over_a_step(self) -> Any:
        game, parameters, point = self.game, self._parameters, self._point
        n = game.n
        if game.unsampled is None:
            return self.rates.function(parameters, point)

        def slope(fraction: float, reached: Any) -> Any:
            now = later(parameters, self.period * min(max(fraction, INSIDE), 1 - INSIDE))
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
        return casadi.vertcat(reached[:n], self.period * self.rates.function(parameters, point)[n:])

    def follow(
        self, parameters: Array, x0: Array, aims: Array, gains: Array, box: Array
    ) -> tuple[Array, Array]:
        """Return the points, and each step's costs, under v = v_aim - gains (x - x_aim), cut to the box."""
        return self._follow(parameters, x0, aims[:-1], gains.reshape(-1, self.game.n), *box)

    @cached_property
    def _follow(self) -> Callable[..., tuple[Array, Array]]:
        n, m = self.game.n, self.game.m
        aim, gain = casadi.SX.sym("aim", n + m), casadi.SX.sym("gain", n, m)
        low, high = casadi.SX.sym("low", m), casadi.SX.sym("high", m)
        wanted = aim[n:] - gain.T @ (self._point[:n] - aim[:n])
        return self._rollout([aim, gain, low, high], casadi.fmin(casadi.fmax(wanted, low), high))

    @cached_property
    def follow_guess(self) -> Callable[..., tuple[Array, Array]]:
        """The map from parameters, x0 and offsets to points and costs, under v = guess(t, x) + offsets."""
        offset = casadi.SX.sym("offset", self.game.m)
        return self._rollout([offset], self._guess + offset)

    def _rollout(self, given: list[Any], virtual: Any) -> Callable[..., tuple[Array, Array]]:
        n, m = self.game.n, self.game.m
        with interrupts.deferred():
            state = self._point[:n]
            after = self.step.values.function(self._parameters, casadi.vertcat(state, virtual))
            step = MappedFunction([state, self._parameters, *given], [after[:n], virtual, after[n:]])
            call = FastCall(step.function.mapaccum(self.steps))

        def rollout(parameters: Array, x0: Array, *arguments: Array) -> tuple[Array, Array]:
            states, inputs, costs = call(x0, parameters[:-1], *arguments)
            points = np.zeros((len(parameters), n + m))
            points[0, :n] = x0
            points[1:, :n] = states
            points[:-1, n:] = inputs
            return points, costs

        return rollout


_CACHE: WeakKeyDictionary[Formulas, dict[int, CompiledGame]] = WeakKeyDictionary()


def compiled_game(formulas: Formulas, substeps: int) -> CompiledGame:
    known = _CACHE.setdefault(formulas, {})
    if substeps not in known:
        with interrupts.deferred():
            known[substeps] = CompiledGame(formulas, substeps)
    return known[substeps]
