"""From one first path to a local equilibrium: expand, solve the linear-quadratic game, and step.

Source: Fridovich-Keil, Ratner, Peters, Dragan and Tomlin, Efficient iterative linear-quadratic approximations
for nonlinear multi-player general-sum differential games, 2020; here with all second derivatives.
"""

from typing import Literal, NamedTuple

import numpy as np

from diffgame_cli.concepts.budget import Budget
from diffgame_cli.concepts.nonlinear.backward import LQApproximation, LQStep, equilibrium, least_curvatures
from diffgame_cli.concepts.nonlinear.penalties import Penalties
from diffgame_cli.concepts.nonlinear.trajectory_problem import (
    Jacobians,
    NonlinearAnswer,
    Rollout,
    TrajectoryProblem,
)
from diffgame_cli.linalg import Array
from diffgame_cli.linalg.anderson import Anderson

Outcome = Literal["converged", "budget", "saddle", "infeasible", "stalled", "no derivative"]

# An error is the largest change that a full step asks of an input, relative to that input's size.
_NEAR = 0.1  # from here on the second derivatives of the dynamics and of the constraints are used
_SETTLED = 1e-2  # from here on the multipliers are updated
_FINISHING = 1e-4  # from here on the gains are made to keep the binding limits
_MARGIN = 0.3  # the share of the tolerance that is aimed for
_LAG = 1e-6  # of the costates behind the path, at which the gains that they gave are good
_LEAST_DAMPING = 1e-3  # relative to an input's own curvature; anything less is none
_MOST_DAMPING = 1e12
_DAMPING_FACTOR = 4.0
_SHORT_STEP = 0.1  # calls for more damping
_MIXED = 6  # past steps that Anderson mixing uses
_RETURNS = 8  # to an earlier set of binding constraints on inputs, after which the gains are frozen
_STUCK = 4  # updates of the multipliers without headway, after which the constraints are given up

# Steps without halving the error, after which ...
_HESITATION = 10  # ... second derivatives are used in any case
_OVERSHOOTING = 20  # ... a game's steps are halved
_CYCLING = 30  # ... the gains are frozen
_PATIENCE = 60  # ... a game is given up
_PATIENCE_OF_DESCENT = 300  # ... one objective is, whose cost falls all the while

_SHORTEST = 1e-6
_SUFFICIENT = 0.1  # the share of the promised decrease that a step must deliver
_ROUNDING = 1e-13  # of a cost
_TINY = 1e-6  # a step, relative to the inputs, whose effect on a cost may be lost in rounding


class Iteration:
    """One attempt. `start` is a neighbouring answer; it `is_close` if only the integration has changed."""

    def __init__(
        self,
        ocp: TrajectoryProblem,
        path: Rollout,
        start: NonlinearAnswer | None = None,
        is_close: bool = False,
        is_gentle: bool = False,
    ) -> None:
        game = self.game = ocp.game
        self.ocp = ocp
        self.path = path
        self.error = np.inf
        self._tolerance = _MARGIN * ocp.problem.options.tolerance
        self._is_game = len(game.sizes) > 1
        self._is_open_loop = ocp.problem.options.concept == "open-loop"
        self._costates: Array = np.zeros((len(path.points), len(game.sizes), game.n))
        self._is_exact = False  # whether the model has the curvature of the dynamics and the constraints
        if start and start.costates.shape == self._costates.shape:
            self._costates = start.costates
            self._is_exact = True
        self._multipliers: Array = start.multipliers if start else np.zeros_like(path.constraints)
        self.gains: Array = np.zeros((ocp.steps, game.m, game.n))  # of the last step
        self._expected = self.gains  # by each objective, of the others
        self._is_frozen = False
        if start and start.is_frozen and is_close:
            self._expected = start.gains
            self._is_frozen = True
        self._may_thaw = not self._is_frozen
        self._before_thaw: NonlinearAnswer | None = None  # to fall back on
        self._damping = 0.0
        input_scales = ocp.input_scales(path)
        self._curvatures = self._typical_curvatures(input_scales)
        typical_cost = float(np.mean(ocp.shares[game.owner] * self._curvatures * input_scales**2))
        self._penalties = Penalties(ocp, typical_cost, start)
        if not is_close:
            self._penalties.relax()
        if is_gentle:
            self._penalties.weaken()
        self._mixer = Anderson(_MIXED)
        self._patterns: list[bytes] = []
        self._returns = 0
        self._best = np.inf
        self._waited = 0

    def run(self, budget: Budget, note: str) -> Outcome:
        outcome = None
        for _ in range(budget.limit):
            budget.spend(note if np.isinf(self.error) else f"{note}, error {self.error:.0e}")
            if outcome := self._advance():
                break
        if outcome == "converged":
            self._before_thaw = None
        return "converged" if self._before_thaw else outcome or "budget"

    def answer(self) -> NonlinearAnswer:
        return self._before_thaw or NonlinearAnswer(
            self.path.points,
            self._costates,
            self._multipliers,
            self.gains if self._is_open_loop else self._expected,
            self._penalties.stiffness,
            self.ocp.compiled.substeps,
            self._is_frozen,
        )

    def least_convex(self) -> int:
        """Return the objective that is furthest from a minimum."""
        model = self._model(self.ocp.jacobians(self.path.points), self._penalties.estimates(self.path))
        return int(least_curvatures(self.game, model, self._expected).argmin())

    @property
    def _gains_matter(self) -> bool:
        """Whether the equilibrium moves with the gains, which a step does not allow for."""
        return self._is_game and not (self._is_open_loop or self._is_frozen)

    def _typical_curvatures(self, input_scales: Array) -> Array:
        """Return each input's curvature for its owner at one step, the unit of damping and of stiffness."""
        game, path = self.game, self.path
        hessians = self.ocp.hessians(path.points, 0 * self._costates, 0 * self._multipliers)
        inputs = np.arange(game.n, game.n + game.m)
        direct = np.nan_to_num(np.abs(hessians[:-1, game.owner, inputs, inputs]), posinf=0).mean(axis=0)
        costs = np.abs(path.costs).mean(axis=0)[game.owner]
        return np.asarray(np.where(direct > 0, direct, np.where(costs > 0, costs, 1.0) / input_scales**2))

    def _advance(self) -> Outcome | None:
        ocp, penalties, before = self.ocp, self._penalties, self.path
        jacobians = ocp.jacobians(before.points)
        estimates = penalties.estimates(before)
        is_binding = estimates > 0
        model = self._model(jacobians, estimates)
        if not all(np.isfinite(part).all() for part in model):
            return "no derivative"
        expected = self._expectation(jacobians, is_binding)
        step = self._convex_step(model, expected)
        if step is None:
            return "stalled"
        self.gains = step.gains
        self._expected = step.gains if expected is None else expected
        self.error = float((np.abs(step.offsets) / before.sizes[self.game.n :]).max())

        longest = 0.5 if self._is_game and self._waited > _OVERSHOOTING else 1.0
        costates = self._costates if self._is_exact else step.costates
        length, self.path = LineSearch(ocp, penalties, before, model, step, costates).shortened(longest)
        moved = self.path.points - before.points
        lag = self._move_multipliers(step, jacobians, estimates, length, moved)
        worst = max(self.error, float(penalties.errors(self.path).max(initial=0)))

        is_pinned = worst >= _FINISHING or not self._pin_limits()
        if self._is_exact and worst <= self._tolerance and is_pinned:
            if self._damping:  # which made the step small, and must not be needed
                self._damping = 0.0
                return None if self._step(model, expected) else "saddle"
            if length == 1 and (lag <= _LAG or self._waited > 1):
                return None if self._thaw() else "converged"
            if length < 1:
                self._waited = 0
        is_steady = length == longest and np.array_equal(is_binding, penalties.estimates(self.path) > 0)
        is_same_map = is_pinned
        if self.error * (1 + self._damping) < (_NEAR if is_steady else _SETTLED):
            is_same_map &= not penalties.update(
                self.path, self._multipliers, max(self._tolerance, self.error)
            )
        if not is_same_map:
            self._best = np.inf
        if self._gains_matter and self._is_exact and is_steady and is_same_map and not self._damping:
            self._mix(moved / before.sizes)
        else:
            self._mixer = Anderson(_MIXED)
        self._adapt_damping(length / longest)
        return self._watch(worst, is_binding)

    def _model(self, jacobians: Jacobians, estimates: Array) -> LQApproximation:
        ocp = self.ocp
        hessians = ocp.hessians(
            self.path.points, self._is_exact * self._costates, self._is_exact * self._multipliers
        )
        ocp.add_penalties(hessians, jacobians, self._penalties.stiffness * (estimates > 0))
        gradients = ocp.gradients(jacobians, np.maximum(estimates, 0))
        return LQApproximation(jacobians.dynamics, gradients, hessians, ocp.discount)

    def _expectation(self, jacobians: Jacobians, is_binding: Array) -> Array | None:
        """Return the gains that each objective expects of the others, or None for the step's own.

        A feedback game's gains leave out the constraints on states, as those of a constrained
        linear-quadratic game do. Gains that kept such a constraint would jump whenever it began to bind, and
        often have no fixed point.
        """
        ocp, on_inputs = self.ocp, ~self.ocp.compiled.on_states
        if not self._is_game:
            return None
        if not self._gains_matter:
            return self._expected
        if not is_binding[:, ~on_inputs].any():
            return None
        for weight in (1.0, 0.0) if self._is_exact else (0.0,):  # without the dynamics' curvature if need be
            hessians = ocp.hessians(
                self.path.points, weight * self._costates, weight * self._multipliers * on_inputs
            )
            ocp.add_penalties(hessians, jacobians, self._penalties.stiffness * is_binding * on_inputs)
            if step := self._step(
                LQApproximation(jacobians.dynamics, jacobians.costs, hessians, ocp.discount), None, 0.0
            ):
                return step.gains
        return np.zeros_like(self.gains)

    def _convex_step(self, model: LQApproximation, expected: Array | None) -> LQStep | None:
        """Return the step with as little more damping as makes each objective's choice a minimum."""
        factor = _DAMPING_FACTOR
        while self._damping <= _MOST_DAMPING:
            if step := self._step(model, expected, self._damping):
                return step
            self._damping = max(factor * self._damping, _LEAST_DAMPING)
            factor += _DAMPING_FACTOR
        return None

    def _step(self, model: LQApproximation, expected: Array | None, damping: float = 0.0) -> LQStep | None:
        """Return the step, or None unless each objective's choice is a minimum."""
        try:
            step = equilibrium(self.game, model, expected, damping * self._curvatures)
        except np.linalg.LinAlgError:
            return None
        if not np.isfinite(step.costate_jacobians).all():
            return None
        try:
            np.linalg.cholesky(step.own_curvatures)
        except np.linalg.LinAlgError:
            # Against gains other than the step's those blocks are only a guide, and the true test is dearer.
            if expected is None or damping or least_curvatures(self.game, model, expected).min() <= 0:
                return None
        return step

    def _move_multipliers(
        self, step: LQStep, jacobians: Jacobians, estimates: Array, length: float, moved: Array
    ) -> float:
        """Move the costates and multipliers with the path, and return the costates' relative change."""
        change = length * (step.costates - self._costates)
        change += (step.costate_jacobians @ moved[:, None, : self.game.n, None])[..., 0]
        self._costates = self._costates + change
        multipliers = self._multipliers + length * (estimates - self._multipliers)
        multipliers += self._penalties.stiffness * (jacobians.constraints @ moved[..., None])[..., 0]
        self._multipliers = np.maximum(multipliers, 0) * (estimates > 0)
        return float(np.abs(change).max() / (np.abs(self._costates).max() or 1.0))

    def _thaw(self) -> bool:
        """Let frozen gains move again, once: from a converged path they may settle after all."""
        if not (self._is_frozen and self._may_thaw):
            return False
        self._before_thaw = self.answer()
        self._is_frozen = self._may_thaw = False
        self._penalties.relax()
        self._returns = 0
        self._best = np.inf
        return True

    def _pin_limits(self) -> bool:
        """Make the gains keep the active input constraints, and return whether that changed anything."""
        has_changed = self._penalties.pin_inputs(self._multipliers)
        if self._is_frozen:
            is_saturated = self.ocp.saturated(self._multipliers > 0)
            has_changed |= bool(self._expected[is_saturated].any())
            self._expected = self._expected * ~is_saturated[..., None]
        return has_changed

    def _mix(self, error: Array) -> None:
        parts = (self.path.points, self._costates, self._multipliers, self._penalties.multipliers)
        self._mixer.record(np.concatenate([part.ravel() for part in parts]), error)
        if len(self._mixer.points) == 1:
            return
        mixed = np.split(self._mixer.mix(), np.cumsum([part.size for part in parts[:-1]]))
        points, costates, multipliers, of_penalties = (
            new.reshape(old.shape) for new, old in zip(mixed, parts, strict=True)
        )
        path = self.ocp.follow(points, self.gains)
        if path.is_finite:
            self.path = path
            self._costates = costates
            self._multipliers = np.maximum(multipliers, 0)
            self._penalties.multipliers = np.maximum(of_penalties, 0)

    def _adapt_damping(self, taken: float) -> None:
        if taken < _SHORT_STEP:
            self._damping = max(_DAMPING_FACTOR * self._damping, _LEAST_DAMPING)
        elif taken == 1:
            self._damping /= _DAMPING_FACTOR ** (2 if self.error < _SETTLED else 1)
            self._damping *= self._damping >= _LEAST_DAMPING

    def _watch(self, error: float, is_binding: Array) -> Outcome | None:
        """Watch the progress. Without any, change the method, or return the outcome of giving up."""
        self._waited += 1
        if error < self._best / 2:
            self._best = error
            self._waited = 0
        self._is_exact |= self.error < _NEAR or self._waited > _HESITATION
        pattern = np.packbits(is_binding[:, ~self.ocp.compiled.on_states]).tobytes()
        self._returns += pattern in self._patterns and pattern != self._patterns[-1]
        self._patterns.append(pattern)
        if self._gains_matter and (self._returns >= _RETURNS or self._waited > _CYCLING):
            self._is_frozen = True
            self._best = np.inf
        if self._penalties.stuck >= _STUCK:
            return "infeasible"
        return "stalled" if self._waited > (_PATIENCE if self._is_game else _PATIENCE_OF_DESCENT) else None


class LineSearch(NamedTuple):
    """The choice of how much of a step to take."""

    ocp: TrajectoryProblem
    penalties: Penalties
    before: Rollout
    model: LQApproximation
    step: LQStep
    costates: Array  # with which the model was made, or the step's if it has no curvature of the dynamics

    def shortened(self, longest: float) -> tuple[float, Rollout]:
        """Return the length, maybe 0, and path of a step halved until no cost is much above the model's.

        For one objective that is Armijo's rule. In a game a cost may well rise, through the others' moves.
        """
        ocp, before, step = self.ocp, self.before, self.step
        merits = self.penalties.merits(before)
        weighted = step.offsets * ocp.shares[ocp.game.owner]
        by_step = np.einsum("ka,kab,kb->k", weighted, step.own_curvatures, step.offsets)
        decrement = ocp.discounts[:-1] @ np.abs(by_step)
        noise = _ROUNDING * ocp.discounts @ np.abs(merits) @ ocp.shares
        is_tiny = (np.abs(step.offsets) <= _TINY * before.sizes[ocp.game.n :]).all()
        box = ocp.box(self.penalties.estimates(before) > 0)
        length = longest
        while length >= _SHORTEST:
            aims = before.points.copy()
            aims[:-1, ocp.game.n :] += length * step.offsets
            path = ocp.follow(aims, step.gains, box)
            if path.is_finite:
                promised = length * (1 - length / 2) * decrement
                change = ocp.discounts @ (self.penalties.merits(path) - merits)
                foreseen = -promised / ocp.shares if len(change) == 1 else self._foreseen(path)
                excess = (ocp.shares * (change - foreseen)).max()
                if is_tiny or excess <= (1 - _SUFFICIENT) * promised + noise:
                    return length, path
            length /= 2
        return 0.0, before

    def _foreseen(self, path: Rollout) -> Array:
        """Return the model's change in each cost. The costates weigh what the linear dynamics miss."""
        model, discounts = self.model, self.ocp.discounts
        moved = path.points - self.before.points
        gradients = model.gradients + (model.hessians @ moved[:, None, :, None])[..., 0] / 2
        direct = np.einsum("k,kia,ka->i", discounts, gradients, moved)
        missed = moved[1:, : self.ocp.game.n] - (model.dynamics @ moved[:-1, :, None])[..., 0]
        return np.asarray(direct - np.einsum("k,kia,ka->i", discounts[1:], self.costates[1:], missed))
