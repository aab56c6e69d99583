"""One game from one start: the values along a path, and their expansion about it.

Every array has a row for each of the H + 1 points. Costs, costates and multipliers are current values, so a
discount never makes them underflow.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from diffgame_cli.concepts.nonlinear.compiled import INSIDE, Differentiable, compiled_game
from diffgame_cli.concepts.problem import Problem
from diffgame_cli.linalg import Array
from diffgame_cli.model.variants import team

_LEAST_SIZE = 1e-4  # of a state or input, relative to the largest
_NOTHING = 1e-12  # a path that is all smaller than this has no size of its own
_NO_BOX = np.array([-np.inf, np.inf])
_BEYOND = 1e-9  # a limit, relative to its scale

_FINER = 3  # times as many sub-steps, which leaves 1% of the error


class Rollout(NamedTuple):
    """A trajectory, with its costs and its constraint values."""

    points: Array  # (H + 1, n + m)
    costs: Array  # (H + 1, objectives): of each step, then the terminal ones
    constraints: Array  # (H + 1, inequalities): their values, negative at an end where one does not apply

    @property
    def is_finite(self) -> bool:
        return all(np.isfinite(part).all() for part in self)

    @property
    def sizes(self) -> Array:
        """The size of each state and input, relative to which its errors are judged."""
        sizes = np.abs(self.points).max(axis=0)
        largest = sizes.max()
        return np.asarray(np.maximum(sizes, _LEAST_SIZE * largest if largest > _NOTHING else 1.0))


class Jacobians(NamedTuple):
    dynamics: Array  # (H, n, n + m): [A B]
    costs: Array  # (H + 1, objectives, n + m)
    constraints: Array  # (H + 1, inequalities, n + m)


@dataclass(frozen=True, eq=False)
class NonlinearAnswer:
    """A path with the multipliers that are to prove it an equilibrium."""

    points: Array
    costates: Array  # (H + 1, objectives, n)
    multipliers: Array  # (H + 1, inequalities)
    gains: Array  # (H, m, n)
    stiffness: Array  # (inequalities,): of the penalties
    substeps: int
    is_frozen: bool = False  # whether the gains were fixed before the path had settled
    is_receding: bool = False
    iterations: int = 0
    restarts: int = 0


class TrajectoryProblem:
    """A game from one start. With `is_team`, one objective owns every input and pays sum(share * cost)."""

    def __init__(self, problem: Problem, substeps: int, is_team: bool = False) -> None:
        nonlinear = problem.nonlinear
        assert nonlinear is not None
        self.problem = problem
        self.start = nonlinear.start
        self.formulas = nonlinear.formulas
        self.x0 = nonlinear.x0
        self.game = game = self.formulas.game
        self.compiled = compiled = compiled_game(self.formulas, substeps)
        self.steps = compiled.steps
        counts = np.arange(self.steps + 1)
        self.times = nonlinear.start + compiled.period * counts
        self.held = nonlinear.held
        self.parameters = np.column_stack((self.times, np.tile(self.held, (len(counts), 1))))
        self.discount = float(np.exp(-game.decay))
        self.discounts = self.discount**counts
        constraints = self.formulas.constraints
        self.shares = constraints.shares if constraints else np.ones(len(game.sizes))
        self.scales = constraints.scales if constraints else np.zeros(0)
        self.penalties = constraints.penalties if constraints else np.zeros(0)
        self.is_hard = np.isinf(self.penalties)
        # (objectives, inequalities): the part of a multiplier that enters each objective's Lagrangian
        self.factors = np.where(self.is_hard, 1 / self.shares[:, None], 1.0)
        self._cost_weights = np.eye(len(game.sizes))  # from the written costs to those of the objectives here
        if is_team:
            self.game = team(game)
            self._cost_weights = self.shares[None]
            self.factors = np.where(self.is_hard, 1.0, self.shares.sum())[None]
            self.shares = np.ones(1)
        kinds = [
            (compiled.state_constraints, slice(1, None), compiled.on_states),
            (compiled.input_constraints, slice(None, -1), ~compiled.on_states),
        ]
        self._kinds: list[tuple[Differentiable, slice, Array]] = [kind for kind in kinds if kind[0].size]
        self.applies = np.zeros((self.steps + 1, len(self.scales)), bool)
        for _, steps, columns in self._kinds:
            self.applies[steps, columns] = True

    def follow(self, aims: Array, gains: Array, box: Array = _NO_BOX) -> Rollout:
        return self._completed(*self.compiled.follow(self.parameters, self.x0, aims, gains, box))

    def box(self, is_binding: Array) -> Array:
        """Return bounds, (2, H, m), just beyond the hard limits of single inputs that are not yet active.

        A step that is cut there meets many limits at once, where a shortened step would meet one.
        """
        box = np.tile(_NO_BOX[:, None, None], (1, self.steps, self.game.m))
        for row, column, slope, bound in self._limits:
            edge = np.where(is_binding[:-1, row], np.inf, bound + _BEYOND * self.scales[row]) / slope
            end, tighter = (1, np.minimum) if slope > 0 else (0, np.maximum)
            box[end, :, column] = tighter(box[end, :, column], edge)
        return box

    def saturated(self, is_binding: Array) -> Array:
        """Return whether each virtual input is at a hard limit of its own, as (H, m)."""
        found = np.zeros((self.steps, self.game.m), bool)
        for row, column, _, _ in self._limits:
            found[:, column] |= is_binding[:-1, row]
        return found

    @cached_property
    def _limits(self) -> list[tuple[int, int, float, float]]:
        """Each hard inequality that reads slope * v[column] <= bound."""
        constraints, game = self.formulas.constraints, self.game
        if constraints is None:
            return []
        rows = constraints.rows[:, game.n : game.n + len(game.to_physical)] @ game.to_physical
        is_limit = (
            self.is_hard & (np.count_nonzero(rows, axis=1) == 1) & ~constraints.rows[:, : game.n].any(axis=1)
        )
        chosen, columns = np.nonzero(rows * is_limit[:, None])
        return list(zip(chosen, columns, rows[chosen, columns], constraints.bounds[chosen], strict=True))

    def follow_guess(self, offsets: Array) -> Rollout:
        return self._completed(*self.compiled.follow_guess(self.parameters, self.x0, offsets))

    def at(self, points: Array) -> tuple[Rollout, Array]:
        """Return the values at points that need not keep the dynamics, and each step's next state."""
        after = self.compiled.step.values(self.parameters[:-1], points[:-1])[0]
        return self._completed(points, after[:, self.game.n :]), after[:, : self.game.n]

    def _completed(self, points: Array, running: Array) -> Rollout:
        terminal = self.compiled.terminal.values(self.parameters[-1:], points[-1:])[0]
        constraint_values = np.tile(-self.scales, (len(points), 1))
        for function, steps, columns in self._kinds:
            constraint_values[steps, columns] = function.values(self.parameters[steps], points[steps])[0]
        return Rollout(points, np.vstack((running, terminal)) @ self._cost_weights.T, constraint_values)

    def jacobians(self, points: Array) -> Jacobians:
        n, compiled = self.game.n, self.compiled
        of_steps = compiled.step.jacobians(self.parameters[:-1], points[:-1])
        terminal = compiled.terminal.jacobians(self.parameters[-1:], points[-1:])
        normals = np.zeros((len(points), len(self.scales), points.shape[1]))
        for function, steps, columns in self._kinds:
            normals[steps, columns] = function.jacobians(self.parameters[steps], points[steps])
        return Jacobians(
            of_steps[:, :n], self._cost_weights @ np.concatenate((of_steps[:, n:], terminal)), normals
        )

    def gradients(self, jacobians: Jacobians, multipliers: Array) -> Array:
        """Return each step's gradient of cost + multipliers . constraints, (H + 1, objectives, n + m)."""
        return np.asarray(jacobians.costs + (multipliers[:, None] * self.factors) @ jacobians.constraints)

    def hessians(self, points: Array, costates: Array, multipliers: Array) -> Array:
        """Return the Hessians of cost + next costate . dynamics + multipliers . constraints.

        The result is (H + 1, objectives, n + m, n + m).
        """
        count, width = len(self.game.sizes), points.shape[1]
        total = np.zeros((len(points), count, width, width))
        own_cost = np.broadcast_to(self._cost_weights, (self.steps, *self._cost_weights.shape))
        weights = np.concatenate((self.discount * costates[1:], own_cost), axis=2)
        self.compiled.step.add_hessians(total[:-1], self.parameters[:-1], points[:-1], weights)
        self.compiled.terminal.add_hessians(total[-1:], self.parameters[-1:], points[-1:], own_cost[:1])
        weighted = multipliers[:, None] * self.factors
        for function, steps, columns in self._kinds:
            function.add_hessians(
                total[steps], self.parameters[steps], points[steps], weighted[steps][..., columns]
            )
        return total

    def add_penalties(self, hessians: Array, jacobians: Jacobians, stiffness: Array) -> None:
        """Add the Gauss-Newton Hessians of stiffness * g^2 / 2. `stiffness` is (H + 1, inequalities)."""
        steps = stiffness.any(axis=1)
        weighted = stiffness[steps, None] * self.factors
        normals = jacobians.constraints[steps, None]
        hessians[steps] += (normals.mT * weighted[:, :, None]) @ normals

    def by_step(self, values: Array) -> Array:
        """Return a row for each step, not each point. An inequality on states is the next state's."""
        return np.where(self.compiled.on_states, values[1:], values[:-1])

    def total_costs(self, path: Rollout) -> Array:
        """Return each objective's whole cost, with what the soft constraints charge."""
        charges = np.maximum(path.constraints, 0) ** 2 @ np.where(self.is_hard, 0.0, self.penalties)
        return np.asarray(self.discounts @ (path.costs + charges[:, None]))

    def violations(self, path: Rollout) -> Array:
        """Return the hard inequalities' violations over their scales, as (H + 1, inequalities)."""
        return np.asarray(np.maximum(path.constraints, 0) * self.is_hard / self.scales)

    def input_scales(self, path: Rollout) -> Array:
        """Return a large change of each virtual input: its limit, or else its size on the path, or 1."""
        n = self.game.n
        used = np.abs(path.points[:, n:]).max(axis=0)
        limits = np.abs(self.formulas.plant.bounds).max(axis=0)
        is_limited = np.isfinite(limits)
        allowed = np.abs(self.formulas.to_virtual) @ np.where(is_limited, limits, 0.0)
        return np.asarray(np.where(allowed > 0, allowed, np.where(used >= path.sizes[n:], used, 1.0)))


class Defects(NamedTuple):
    states: float  # the most by which a step misses the next state, relative to that state's size
    costs: float  # the most by which a step's cost is wrong, relative to the sum of that objective's


def defects(ocp: TrajectoryProblem, points: Array) -> Defects:
    """Return how far points are from the dynamics, by an integration that shares no step with the plan's."""
    game = ocp.game
    path, reached = ocp.at(points)
    costs = path.costs[:-1]
    if game.unsampled is not None:
        reached, integrals = np.hsplit(_integrated(ocp, points[:-1]), [game.n])
        costs = integrals if game.exact_cost else costs
    of_states = np.abs(np.vstack((ocp.x0, reached)) - points[:, : game.n]) / path.sizes[: game.n]
    totals = np.abs(path.costs).sum(axis=0)
    of_costs = np.abs(costs - path.costs[:-1]) / (totals.max() or 1.0)
    return Defects(*(float(np.nan_to_num(part.max(), nan=np.inf)) for part in (of_states, of_costs)))


def _integrated(ocp: TrajectoryProblem, points: Array) -> Array:
    """Return each period's last state and costs, all at once, by Kutta's 3/8 rule."""
    game, compiled = ocp.game, ocp.compiled
    n = game.n

    def slope(fraction: float, reached: Array) -> Array:
        parameters = ocp.parameters[:-1].copy()
        parameters[:, 0] += compiled.period * min(max(fraction, INSIDE), 1 - INSIDE)
        rates = compiled.rates(parameters, np.hstack((reached[:, :n], points[:, n:])))[0]
        rates[:, n:] *= ocp.discount**fraction
        return rates

    count = _FINER * compiled.substeps
    span = compiled.period / count
    reached = np.hstack((points[:, :n], np.zeros((len(points), len(game.sizes)))))
    for index in range(count):
        first = slope(index / count, reached)
        second = slope((index + 1 / 3) / count, reached + span * first / 3)
        third = slope((index + 2 / 3) / count, reached + span * (second - first / 3))
        fourth = slope((index + 1) / count, reached + span * (first - second + third))
        reached = reached + span / 8 * (first + 3 * (second + third) + fourth)
    return reached
