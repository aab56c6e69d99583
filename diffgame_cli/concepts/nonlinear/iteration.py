"""From one first path to a local equilibrium: expand, solve the linear-quadratic game, and step.

Source: Fridovich-Keil, Ratner, Peters, Dragan and Tomlin, Efficient iterative linear-quadratic approximations
for nonlinear multi-player general-sum differential games, 2020; here with all second derivatives.
"""

from typing import Literal

import numpy as np

from diffgame_cli.concepts.budget import Budget
from diffgame_cli.concepts.nonlinear.backward import Quadratic, Step, equilibrium, least_curvatures
from diffgame_cli.concepts.nonlinear.course import Answer, Course, Path, Slopes
from diffgame_cli.concepts.nonlinear.penalties import Penalties
from diffgame_cli.concepts.problem import Options
from diffgame_cli.linalg import Array
from diffgame_cli.linalg.anderson import Anderson
from diffgame_cli.wording import quoted

Outcome = Literal["converged", "budget", "saddle", "rules", "stalled", "no slope"]

# Errors are the largest change that a full step asks of an input, beside that input's size.
_NEAR = 0.1  # from here on the second derivatives of the dynamics and of the rules are used
_SETTLED = 1e-2  # from here on the multipliers are updated
_MARGIN = 0.3  # the share of the tolerance that is aimed for
_LEAST_DAMPING = 1e-3  # beside an input's own curvature; anything less is none
_MOST_DAMPING = 1e12
_DAMPING_FACTOR = 4.0
_SHORTEST_STEP = 1e-6
_SHORT_STEP = 0.1
_SUFFICIENT = 0.1  # the share of the promised decrease that a step must deliver
_ROUNDING = 1e-13  # of a cost
_MIXED = 6  # past steps that Anderson mixing uses
_SWITCHES = 8  # returns to an earlier set of binding sides, after which the gains are frozen
_PATIENCE = 60  # steps without halving the error, after which an attempt is given up
_STUCK = 4  # updates of the multipliers without headway, after which the rules are given up
DEBUG = False


class Iteration:
    """One attempt. `start` has the multipliers and gains of a neighbouring answer, if there is one."""

    def __init__(self, course: Course, options: Options, path: Path, start: Answer | None) -> None:
        game = self.game = course.game
        self.course, self.path = course, path
        self.tolerance = _MARGIN * options.tolerance
        self.costates = start.costates if start else np.zeros((len(path.points), len(game.sizes), game.n))
        self.prices = start.prices if start else np.zeros_like(path.sides)
        self.gains = start.gains if start else np.zeros((course.steps, game.m, game.n))
        self.is_open_loop = options.concept == "open-loop"
        self.expected: Array | None = (
            None  # the gains that each objective expects; None for those of the step
        )
        if self.is_open_loop:
            self.expected = np.zeros_like(self.gains)
        elif start and start.is_frozen and not start.is_receding:
            self.expected = start.gains
        self.is_exact = start is not None
        self.error = np.inf
        self.damping = 0.0
        self._reach = course.reach(path)
        self._curvatures = self._typical_curvatures()
        money = float(np.mean(course.shares[game.owner] * self._curvatures * self._reach**2))
        self.penalties = Penalties(course, money, self.prices, start.stiffness if start else None)
        self._mixer = Anderson(_MIXED)
        self._patterns: list[bytes] = []
        self._switches = 0
        self._best = np.inf
        self._waited = 0

    @property
    def is_frozen(self) -> bool:
        return self.expected is not None and not self.is_open_loop

    @property
    def _gains_matter(self) -> bool:
        """Whether the equilibrium moves with the gains, which the step does not allow for."""
        return self.expected is None and len(self.game.sizes) > 1

    def answer(self) -> Answer:
        gains = self.expected if self.expected is not None and self.is_frozen else self.gains
        substeps, stiffness = self.course.stages.substeps, self.penalties.stiffness
        return Answer(
            self.path.points, self.costates, self.prices, gains, substeps, stiffness, self.is_frozen
        )

    def run(self, budget: Budget, note: str) -> Outcome:
        for _ in range(budget.limit):
            budget.spend(note if np.isinf(self.error) else f"{note}, error {self.error:.0e}")
            if outcome := self._advance():
                return outcome
        return "budget"

    def least_convex(self) -> str:
        """The name of the objective that is furthest from a minimum."""
        model = self._model(self.course.slopes(self.path.points), self.penalties.pulls(self.path.sides))
        curvatures = least_curvatures(
            self.game, model, self.gains if self.expected is None else self.expected
        )
        return quoted(self.game.names.objectives[curvatures.argmin()])

    def _typical_curvatures(self) -> Array:
        """Of each input's cost to its owner, at one step: the unit of damping and of stiffness."""
        game, path = self.game, self.path
        hessians = self.course.hessians(path.points, 0 * self.costates, 0 * self.prices)
        inputs = np.arange(game.n, game.n + game.m)
        direct = np.nan_to_num(np.abs(hessians[:-1, game.owner, inputs, inputs]), posinf=0).mean(axis=0)
        costs = np.abs(path.costs).mean(axis=0)[game.owner]
        return np.asarray(np.where(direct > 0, direct, np.where(costs > 0, costs, 1.0) / self._reach**2))

    def _advance(self) -> Outcome | None:
        course, penalties, before = self.course, self.penalties, self.path
        slopes = course.slopes(before.points)
        pulls = penalties.pulls(before.sides)
        is_binding = pulls > 0
        model = self._model(slopes, pulls)
        if not all(np.isfinite(part).all() for part in model):
            return "no slope"
        step = self._convex_step(model)
        if step is None:
            return "stalled"
        self.gains = step.gains
        self.error = float((np.abs(step.offsets) / before.sizes[self.game.n :]).max())
        length, self.path = self._search(model, step)
        moved = self.path.points - before.points
        costates = self.costates + length * (step.costates - self.costates)
        costates += (step.slopes @ moved[:, None, : self.game.n, None])[..., 0]
        lag = np.abs(costates - self.costates).max() / (np.abs(costates).max() or 1.0)
        self.costates = costates
        prices = self.prices + length * (pulls - self.prices)
        prices += penalties.stiffness * (slopes.sides @ moved[..., None])[..., 0]
        self.prices = np.maximum(prices, 0) * is_binding
        missed = float(penalties.errors(self.path).max(initial=0))
        if DEBUG:
            print(
                f"e {self.error:.1e} a {length:.2g} mu {self.damping:.1e} ex {self.is_exact:d} fr {self.is_frozen:d} miss {missed:.1e} lag {lag:.0e} bind {is_binding.sum()} rho {penalties.stiffness.max(initial=0):.0e} J {course.paid(self.path)}"
            )
        is_same = np.array_equal(is_binding, penalties.pulls(self.path.sides) > 0)
        if self.is_exact and max(self.error, missed) <= self.tolerance:
            if self.damping:
                self.damping = 0.0
                return None if self._step(model) else "saddle"
            if self._has_fresh_gains(lag) and not penalties.pin_inputs(self.prices):
                return "converged"
        if self._gains_matter and self.is_exact:
            self._mix(moved / before.sizes, is_steady=length == 1 and is_same and not self.damping)
        if self.error < _SETTLED or (length == 1 and is_same and not self.damping and self.error < _NEAR):
            is_stiffer = penalties.update(self.path, self.prices, max(self.tolerance, self.error))
            if max(self.error, missed) < _SETTLED**2:
                is_stiffer |= penalties.pin_inputs(self.prices)
            if is_stiffer:
                self._mixer = Anderson(_MIXED)
                self._best = np.inf
        return self._adapt(length, max(self.error, missed), is_binding)

    def _has_fresh_gains(self, lag: float) -> bool:
        """The gains were made with the costates of the step before, which must have settled too."""
        return lag <= np.sqrt(self.tolerance) * _SETTLED or self._waited > 2

    def _model(self, slopes: Slopes, pulls: Array) -> Quadratic:
        course = self.course
        hessians = course.hessians(
            self.path.points, self.is_exact * self.costates, self.is_exact * self.prices
        )
        if (pulls > 0).any():
            hessians += course.springs(slopes, self.penalties.stiffness * (pulls > 0))
        return Quadratic(
            slopes.dynamics, course.gradients(slopes, np.maximum(pulls, 0)), hessians, course.discount
        )

    def _convex_step(self, model: Quadratic) -> Step | None:
        """With as little more damping as makes each objective's choice a minimum."""
        factor = _DAMPING_FACTOR
        while self.damping <= _MOST_DAMPING:
            if step := self._step(model):
                return step
            self.damping = max(factor * self.damping, _LEAST_DAMPING)
            factor *= 1.5
        return None

    def _step(self, model: Quadratic) -> Step | None:
        try:
            step = equilibrium(self.game, model, self.expected, self.damping * self._curvatures)
        except np.linalg.LinAlgError:
            return None
        if not np.isfinite(step.slopes).all():
            return None
        try:
            np.linalg.cholesky(step.own_curvatures)
        except np.linalg.LinAlgError:
            # Against fixed gains those blocks are only a guide, and the true test is dearer.
            if self.expected is None or self.damping:
                return None
            return step if least_curvatures(self.game, model, self.expected).min() > 0 else None
        return step

    def _search(self, model: Quadratic, step: Step) -> tuple[float, Path]:
        """Halve the step until no objective fares much worse than the model promised.

        For one objective that is Armijo's rule. In a game a cost may well rise, through the others' moves.
        """
        course, before, n = self.course, self.path, self.game.n
        merits = self.penalties.merits(before)
        weighted = step.offsets * course.shares[self.game.owner]
        by_step = np.einsum("ka,kab,kb->k", weighted, step.own_curvatures, step.offsets)
        decrement = course.discounts[:-1] @ np.abs(by_step)
        noise = _ROUNDING * course.discounts @ np.abs(merits) @ course.shares
        length = 1.0
        while length >= _SHORTEST_STEP:
            aims = before.points.copy()
            aims[:-1, n:] += length * step.offsets
            path = course.follow(aims, step.gains)
            if path.is_finite:
                promised = length * (1 - length / 2) * decrement
                change = course.discounts @ (self.penalties.merits(path) - merits)
                if len(change) == 1:
                    shortfall = course.shares[0] * change[0] + promised
                else:
                    foreseen = self._foreseen(model, step, path.points - before.points)
                    shortfall = (course.shares * (change - foreseen)).max()
                if shortfall <= (1 - _SUFFICIENT) * promised + noise or self.error < _SETTLED**3:
                    return length, path
            length /= 2
        return 0.0, before

    def _foreseen(self, model: Quadratic, step: Step, moved: Array) -> Array:
        """The model's change in each cost. The costates price what the linear dynamics miss of the move."""
        discounts = self.course.discounts
        slopes = model.gradients + (model.hessians @ moved[:, None, :, None])[..., 0] / 2
        direct = np.einsum("k,kia,ka->i", discounts, slopes, moved)
        missed = moved[1:, : self.game.n] - (model.dynamics @ moved[:-1, :, None])[..., 0]
        costates = self.costates if self.is_exact else step.costates
        return np.asarray(direct - np.einsum("k,kia,ka->i", discounts[1:], costates[1:], missed))

    def _mix(self, error: Array, is_steady: bool) -> None:
        if not is_steady:
            self._mixer = Anderson(_MIXED)
            return
        parts = (self.path.points, self.costates, self.prices)
        self._mixer.record(np.concatenate([part.ravel() for part in parts]), error)
        if len(self._mixer.points) == 1:
            return
        mixed = np.split(self._mixer.mix(), np.cumsum([part.size for part in parts[:-1]]))
        points, costates, prices = (new.reshape(old.shape) for new, old in zip(mixed, parts, strict=True))
        path = self.course.follow(points, self.gains)
        if path.is_finite:
            self.path, self.costates, self.prices = path, costates, np.maximum(prices, 0)

    def _adapt(self, length: float, error: float, is_binding: Array) -> Outcome | None:
        if length < _SHORT_STEP:
            self.damping = max(_DAMPING_FACTOR * self.damping, _LEAST_DAMPING)
        elif length == 1:
            self.damping = self.damping / _DAMPING_FACTOR * (self.damping > _LEAST_DAMPING)
        self._waited += 1
        if error < self._best / 2:
            self._best, self._waited = error, 0
        if self.error < _NEAR or self._waited > _PATIENCE / 6:
            self.is_exact = True
        pattern = np.packbits(is_binding).tobytes()
        self._switches += pattern in self._patterns[:-1] and pattern != self._patterns[-1]
        self._patterns.append(pattern)
        if self._gains_matter and (self._switches >= _SWITCHES or self._waited > _PATIENCE / 2):
            self.expected = self.gains
            self._best, self._waited = np.inf, 0
        if self.penalties.stuck >= _STUCK:
            return "rules"
        return "stalled" if self._waited > _PATIENCE * (1 if len(self.game.sizes) > 1 else 5) else None
