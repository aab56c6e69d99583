"""A receding horizon around any state feedback: its law, and the correction that keeps the rules."""

from dataclasses import replace

import numpy as np

from diffgame_cli.concepts import guarded
from diffgame_cli.concepts.constrained import Plan, Planner, Stages, Steady
from diffgame_cli.concepts.constrained.best_responses import costs_and_gaps, follow
from diffgame_cli.concepts.constrained.conditions import TOLERANCE
from diffgame_cli.concepts.solution import OpenLoopSolution
from diffgame_cli.controllers.design import SolvedDesign
from diffgame_cli.controllers.feedforward import feedforward, no_feedforward
from diffgame_cli.controllers.law import Law
from diffgame_cli.controllers.plan_log import FirstPlan, PlanLog, PlanStep
from diffgame_cli.controllers.policy import Log, Policy, next_tick
from diffgame_cli.controllers.state_feedback import Tracking
from diffgame_cli.errors import SolveError
from diffgame_cli.linalg import Array
from diffgame_cli.linalg.exponentials import exponential, held_dynamics
from diffgame_cli.model.constraints import Constraints
from diffgame_cli.model.diagram import Reading
from diffgame_cli.wording import listed, quoted


class Constrained:
    """It must be updated at every sample. With `receding`, a finite horizon starts again at each."""

    def __init__(
        self,
        inner: Policy,
        constraints: Constraints,
        tracking: Tracking,
        reading: Reading,
        log: Log,
        receding: bool,
    ) -> None:
        self._inner = inner
        self._constraints = constraints
        self._tracking = tracking
        self._log = log
        self._receding = receding
        self._dt = inner.solved.solution.game.dt or 1.0
        self._last_input = constraints.first_input
        self._last_plan: Plan | None = None
        self._planned_for = inner.solved
        self.planner = planner_of(inner.solved, constraints, tracking, inner.law.reference)
        self._step(0.0, reading)

    @property
    def solved(self) -> SolvedDesign:
        return self._inner.solved

    def update(self, time: float, reading: Reading) -> None:
        inner = self._inner
        inner.update(time, reading)
        if inner.solved is not self._planned_for:
            self._planned_for = inner.solved
            constraints = replace(self._constraints, lookahead=self.planner.lookahead)
            self.planner = planner_of(inner.solved, constraints, self._tracking, inner.law.reference)
        self._step(time, reading)

    def linear(self) -> None:
        return None

    def _step(self, time: float, reading: Reading) -> None:
        law = self._inner.law
        error, target = np.array(reading.error), np.array(reading.target)
        augmented_state = self.planner.stages.augmented_state(error, target - law.reference, self._last_input)
        try:
            with guarded():
                plan = self.planner.plan(
                    0 if self._receding else round(time / self._dt), augmented_state, self._last_plan
                )
                self._last_plan = plan
                self._record(time, augmented_state, plan)
        except SolveError as failure:
            raise type(failure)(f"at t = {time:.6g}, {failure}") from None
        game = self.solved.solution.game
        correction = plan.corrections[: game.m]
        commands, feedback, forward = law.output(time, error, target)
        added = game.to_physical @ correction
        self._last_input = commands + added
        rows = np.concatenate((self._last_input, feedback + self.solved.to_virtual @ correction, forward))
        self.law = Law(rows[None, :, None], law.inputs, law.reference, correction=added)
        self.due = next_tick(time, self._dt)

    def _record(self, time: float, augmented_state: Array, plan: Plan) -> None:
        planner = self.planner
        stages, window = planner.stages, planner.window
        if self._log.plans is None:
            self._log.plans = PlanLog(self._first_plan(augmented_state, plan))
        if plan.method == "free" or not self._log.plans.is_open:
            return
        constraints = self._constraints
        steps, sides = np.divmod(plan.active, window.sides)
        prices = 2 * plan.multipliers * stages.discount**steps / constraints.scales[sides]
        self._log.plans.steps.append(
            PlanStep(
                time,
                plan.method,
                plan.residual,
                window.is_unique,
                constraints.largest_by_rule(plan.slack[window.first_moved] <= TOLERANCE),
                np.bincount(constraints.owner[sides], prices, len(constraints.rules)),
            )
        )

    def _first_plan(self, augmented_state: Array, plan: Plan) -> FirstPlan:
        planner = self.planner
        stages, window = planner.stages, planner.window
        costs, gaps = costs_and_gaps(stages, window.steps, augmented_state, plan)
        path = follow(stages, window.steps, augmented_state, plan.corrections)
        first = FirstPlan(
            lookahead=planner.lookahead,
            method=plan.method,
            residual=plan.residual,
            is_unique=window.is_unique,
            is_tail_feasible=planner.is_tail_feasible(augmented_state, plan),
            costs=costs,
            gaps=gaps,
            states=path.augmented_states @ stages.states.T,
            inputs=path.inputs,
        )
        broken = planner.tail.broken_at_rest(augmented_state) if stages.count is None else []
        if broken:
            names = listed([quoted(self._constraints.rules[number].name) for number in broken])
            self._log.warn([f"the target itself violates {names}, so the plant will stop short of it"])
        elif first.is_tail_feasible is False:
            self._log.warn(
                [
                    "once the first plan ends, the uncorrected law u = -K x violates a constraint, so a "
                    "later step may be infeasible or the loop unstable. Lengthen constraints.lookahead"
                ]
            )
        return first


def planner_of(
    solved: SolvedDesign, constraints: Constraints, tracking: Tracking, reference: Array
) -> Planner:
    """`reference` is the target, with zeros for the integrals, at which the controller's law was made."""
    solution = solved.solution
    game = solution.game
    is_open_loop = solved.design.options.concept == "open-loop" and len(game.sizes) > 1
    if isinstance(solution, OpenLoopSolution):
        raise SolveError(
            "without its constraints this open-loop equilibrium has no feedback form, on which their plan is "
            "built. Change the horizon, or use the feedback concept"
        )
    steady = _steady(solved, tracking, reference)
    with guarded():
        stages = Stages(solution, constraints, steady, is_open_loop, solved.stands_for)
        error = np.append(constraints.x0, np.zeros(game.added_states)) - reference
        start = stages.augmented_state(error, 0 * reference, constraints.first_input)
        return Planner(stages, constraints.lookahead, start)


def _steady(solved: SolvedDesign, tracking: Tracking, reference: Array) -> Steady:
    game, about = solved.solution.game, solved.design.about
    n = game.plant_states
    written = game.unsampled or game
    change = written.A[:n, :n] - written.discrete * np.eye(n)
    found = no_feedforward(game)
    rate = np.zeros((n, n + 1))  # on a linear plant with no feedforward, the error itself obeys the model
    if tracking.feedforward:
        found = feedforward(game, about, reference, tracking.steady_target)
        rate = np.column_stack((change + written.B[:n] @ found.slope[:, :n], found.drift[:n]))
    elif about is not None:
        rate = np.column_stack((change, change @ (reference[:n] - about.state) + about.drift))
    inputs = game.to_physical @ np.column_stack((found.slope[:, :n], found.inputs))
    inputs[:, -1] += about.input if about else 0.0
    if game.unsampled is not None:
        rate = exponential(held_dynamics(written.A[:n, :n], rate) * (game.dt or 0.0))[:n, n:]
    kept = slice(-1 if tracking.steady_target else 0, None)
    state = np.column_stack((np.eye(n), reference[:n]))
    return Steady(state[:, kept], inputs[:, kept], np.pad(rate, ((0, game.added_states), (0, 0)))[:, kept])
