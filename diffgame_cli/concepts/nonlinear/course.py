"""One game from one start: the values along a path, and their expansion about it.

Every array has a row for each of the H + 1 points. Costs, costates and prices are in the money of their own
step, so a discount never makes them underflow.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from diffgame_cli.concepts.nonlinear.stages import Smooth, stages_of
from diffgame_cli.concepts.problem import Problem
from diffgame_cli.linalg import Array
from diffgame_cli.model.variants import team

_LEAST_SIZE = 1e-4  # of a state or input, beside the largest
_NOTHING = 1e-12  # a path that is all smaller than this has no size of its own
_NO_BOX = np.array([-np.inf, np.inf])
_BEYOND = 1e-9  # a limit, beside its scale


class Path(NamedTuple):
    points: Array  # (H + 1, n + m)
    costs: Array  # (H + 1, objectives): of each step, then the terminal ones
    sides: Array  # (H + 1, sides): each one's excess; negative at the end where it does not apply

    @property
    def is_finite(self) -> bool:
        return all(np.isfinite(part).all() for part in self)

    @property
    def sizes(self) -> Array:
        """Of each state and input, beside which its errors are judged."""
        sizes = np.abs(self.points).max(axis=0)
        largest = sizes.max()
        return np.asarray(np.maximum(sizes, _LEAST_SIZE * largest if largest > _NOTHING else 1.0))


class Slopes(NamedTuple):
    dynamics: Array  # (H, n, n + m): [A B]
    costs: Array  # (H + 1, objectives, n + m)
    sides: Array  # (H + 1, sides, n + m)


@dataclass(frozen=True, eq=False)
class Answer:
    """A path with the multipliers that are to prove it an equilibrium."""

    points: Array
    costates: Array  # (H + 1, objectives, n)
    prices: Array  # (H + 1, sides)
    gains: Array  # (H, m, n)
    stiffness: Array  # (sides,): of the penalties
    substeps: int
    is_frozen: bool = False  # whether the gains were fixed before the path had settled
    is_receding: bool = False
    iterations: int = 0
    restarts: int = 0


class Course:
    """With `is_pooled`, one objective owns every input and pays the sum of share * cost."""

    def __init__(self, problem: Problem, substeps: int, is_pooled: bool = False) -> None:
        nonlinear = problem.nonlinear
        assert nonlinear is not None
        self.start = nonlinear.start
        self.formulas = nonlinear.formulas
        self.x0 = nonlinear.x0
        self.game = game = self.formulas.game
        self.stages = stages = stages_of(self.formulas, substeps)
        self.steps = stages.steps
        counts = np.arange(self.steps + 1)
        self.times = nonlinear.start + stages.period * counts
        self.held = nonlinear.held
        self.parameters = np.column_stack((self.times, np.tile(self.held, (len(counts), 1))))
        self.discount = float(np.exp(-game.decay))
        self.discounts = self.discount**counts
        rules = self.formulas.constraints
        self.shares = rules.shares if rules else np.ones(len(game.sizes))
        self.scales = rules.scales if rules else np.zeros(0)
        self.penalties = rules.penalties if rules else np.zeros(0)
        self.is_hard = np.isinf(self.penalties)
        # (objectives, sides): the part of a side's price that each objective feels
        self.burdens = np.where(self.is_hard, 1 / self.shares[:, None], 1.0)
        self._pooling = np.eye(len(game.sizes))  # from the written costs to those of the objectives here
        if is_pooled:
            self.game = team(game)
            self._pooling = self.shares[None]
            self.burdens = np.where(self.is_hard, 1.0, self.shares.sum())[None]
            self.shares = np.ones(1)
        kinds = [
            (stages.state_sides, slice(1, None), stages.on_states),
            (stages.input_sides, slice(None, -1), ~stages.on_states),
        ]
        self._kinds: list[tuple[Smooth, slice, Array]] = [kind for kind in kinds if kind[0].size]
        self.applies = np.zeros((self.steps + 1, len(self.scales)), bool)
        for _, steps, columns in self._kinds:
            self.applies[steps, columns] = True

    def follow(self, aims: Array, gains: Array, box: Array = _NO_BOX) -> Path:
        return self._completed(*self.stages.follow(self.parameters, self.x0, aims, gains, box))

    def box(self, is_binding: Array) -> Array:
        """(2, H, m): bounds just beyond the hard limits of single virtual inputs that do not bind yet.

        A step that is cut there meets many limits at once, where a shortened step would meet one.
        """
        box = np.tile(_NO_BOX[:, None, None], (1, self.steps, self.game.m))
        for side, column, slope, bound in self._limits:
            edge = np.where(is_binding[:-1, side], np.inf, bound + _BEYOND * self.scales[side]) / slope
            end, tighter = (1, np.minimum) if slope > 0 else (0, np.maximum)
            box[end, :, column] = tighter(box[end, :, column], edge)
        return box

    def saturated(self, is_binding: Array) -> Array:
        """(H, m): whether each virtual input is at such a limit."""
        found = np.zeros((self.steps, self.game.m), bool)
        for side, column, _, _ in self._limits:
            found[:, column] |= is_binding[:-1, side]
        return found

    @cached_property
    def _limits(self) -> list[tuple[int, int, float, float]]:
        """Each hard side that reads slope * v[column] <= bound."""
        rules, game = self.formulas.constraints, self.game
        if rules is None:
            return []
        rows = rules.rows[:, game.n : game.n + len(game.to_physical)] @ game.to_physical
        is_limit = self.is_hard & (np.count_nonzero(rows, axis=1) == 1) & ~rules.rows[:, : game.n].any(axis=1)
        sides, columns = np.nonzero(rows * is_limit[:, None])
        return list(zip(sides, columns, rows[sides, columns], rules.bounds[sides], strict=True))

    def follow_guess(self, offsets: Array) -> Path:
        return self._completed(*self.stages.follow_guess(self.parameters, self.x0, offsets))

    def at(self, points: Array) -> tuple[Path, Array]:
        """The values at points that need not keep the dynamics, and the state that each step leads to."""
        after = self.stages.step.values(self.parameters[:-1], points[:-1])[0]
        return self._completed(points, after[:, self.game.n :]), after[:, : self.game.n]

    def _completed(self, points: Array, running: Array) -> Path:
        terminal = self.stages.terminal.values(self.parameters[-1:], points[-1:])[0]
        sides = np.tile(-self.scales, (len(points), 1))
        for function, steps, columns in self._kinds:
            sides[steps, columns] = function.values(self.parameters[steps], points[steps])[0]
        return Path(points, np.vstack((running, terminal)) @ self._pooling.T, sides)

    def slopes(self, points: Array) -> Slopes:
        n, stages = self.game.n, self.stages
        of_steps = stages.step.slopes(self.parameters[:-1], points[:-1])
        terminal = stages.terminal.slopes(self.parameters[-1:], points[-1:])
        sides = np.zeros((len(points), len(self.scales), points.shape[1]))
        for function, steps, columns in self._kinds:
            sides[steps, columns] = function.slopes(self.parameters[steps], points[steps])
        return Slopes(of_steps[:, :n], self._pooling @ np.concatenate((of_steps[:, n:], terminal)), sides)

    def gradients(self, slopes: Slopes, prices: Array) -> Array:
        """(H + 1, objectives, n + m): of each step's cost, with the sides at these prices."""
        return np.asarray(slopes.costs + (prices[:, None] * self.burdens) @ slopes.sides)

    def hessians(self, points: Array, costates: Array, prices: Array) -> Array:
        """(H + 1, objectives, n + m, n + m): of cost + next costate . dynamics + prices . sides."""
        count, width = len(self.game.sizes), points.shape[1]
        total = np.zeros((len(points), count, width, width))
        own_cost = np.broadcast_to(self._pooling, (self.steps, *self._pooling.shape))
        weights = np.concatenate((self.discount * costates[1:], own_cost), axis=2)
        self.stages.step.add_hessians(total[:-1], self.parameters[:-1], points[:-1], weights)
        self.stages.terminal.add_hessians(total[-1:], self.parameters[-1:], points[-1:], own_cost[:1])
        felt = prices[:, None] * self.burdens
        for function, steps, columns in self._kinds:
            function.add_hessians(
                total[steps], self.parameters[steps], points[steps], felt[steps][..., columns]
            )
        return total

    def add_springs(self, hessians: Array, slopes: Slopes, stiffness: Array) -> None:
        """Add those of stiffness * side^2 / 2, as if sides were straight. `stiffness` is (H + 1, sides)."""
        steps = stiffness.any(axis=1)
        felt = stiffness[steps, None] * self.burdens
        normals = slopes.sides[steps, None]
        hessians[steps] += (normals.mT * felt[:, :, None]) @ normals

    def by_step(self, sides: Array) -> Array:
        """From a row for each point to one for each step, in which a side on states is the next state's."""
        return np.where(self.stages.on_states, sides[1:], sides[:-1])

    def paid(self, path: Path) -> Array:
        """Each objective's whole cost, with what the soft rules charge."""
        charges = np.maximum(path.sides, 0) ** 2 @ np.where(self.is_hard, 0.0, self.penalties)
        return np.asarray(self.discounts @ (path.costs + charges[:, None]))

    def violations(self, path: Path) -> Array:
        """(H + 1, sides): of the hard sides, each beside its scale."""
        return np.asarray(np.maximum(path.sides, 0) * self.is_hard / self.scales)

    def reach(self, path: Path) -> Array:
        """For each virtual input, a change that is large: its limit, or else its size on the path, or 1."""
        n = self.game.n
        used = np.abs(path.points[:, n:]).max(axis=0)
        limits = np.abs(self.formulas.plant.bounds).max(axis=0)
        is_limited = np.isfinite(limits)
        allowed = np.abs(self.formulas.to_virtual) @ np.where(is_limited, limits, 0.0)
        return np.asarray(np.where(allowed > 0, allowed, np.where(used >= path.sizes[n:], used, 1.0)))
