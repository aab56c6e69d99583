"""The receding horizon: at each sample, the correction to a law that keeps the constraints."""

from typing import NamedTuple

import numpy as np

from diffgame_cli.concepts import guarded
from diffgame_cli.concepts.constrained import InfeasibleError, Plan, Planner, Stages, Steady
from diffgame_cli.concepts.constrained.best_responses import follow
from diffgame_cli.concepts.solution import OpenLoopSolution
from diffgame_cli.controllers.policy import Policy
from diffgame_cli.controllers.status import Status
from diffgame_cli.errors import SolveError
from diffgame_cli.linalg import Array
from diffgame_cli.linalg.exponentials import exponential, held_dynamics
from diffgame_cli.linalg.instants import sample_number
from diffgame_cli.model.constraints import Constraints

_STATUSES = {"free": Status.OK, "fallback": Status.FALLBACK}


class Planned(NamedTuple):
    """A certified plan, with the time and the augmented state from which it was made."""

    plan: Plan
    stages: Stages
    steps: range
    time: float
    start: Array

    def trajectory(self) -> tuple[Array, Array]:
        """Return the planned states, (steps + 1, n), and physical inputs, (steps, inputs)."""
        path = follow(self.stages, self.steps, self.start, self.plan.corrections)
        return path.augmented_states @ self.stages.states.T, path.inputs


class RecedingHorizon(NamedTuple):
    """What a constrained game remembers between two samples."""

    planner: Planner
    policy: Policy  # whose law the planner corrects
    planned: Planned | None = None  # the last good plan
    age: int = 0  # the samples since that was made
    failure: SolveError | None = None  # of the latest sample

    @property
    def status(self) -> Status:
        if self.failure or not self.planned:
            return Status.INFEASIBLE if isinstance(self.failure, InfeasibleError) else Status.UNSOLVED
        return _STATUSES.get(self.planned.plan.method, Status.EQUILIBRIUM)

    def planned_again(self, time: float, error: Array, target: Array, last_input: Array) -> "RecedingHorizon":
        """Return it one sample later, with a new plan or with the reason for none."""
        planner, policy = self.planner, self.policy
        stages = planner.stages
        start = stages.augmented_state(error, target - policy.reference, last_input)
        step = 0 if policy.is_constant else sample_number(time, stages.game.dt or 1.0)
        last = self.planned.plan if self.planned and not self.age else None
        try:
            with guarded():
                plan = planner.plan(min(step, (stages.count or 1) - 1), start, last)
        except SolveError as failure:
            return self._replace(age=self.age + 1, failure=failure)
        return RecedingHorizon(planner, policy, Planned(plan, stages, planner.window.steps, time, start))

    def corrected(self, rows: Array, last_input: Array) -> Array:
        """Return the rows of the law's output with the plan's first correction, or with the safe input."""
        game, inputs = self.planner.stages.game, len(last_input)
        rows = rows.copy()
        if self.failure or not self.planned:
            rows[:inputs] = self.safe_input(rows[:inputs], last_input)
            return rows
        correction = self.planned.plan.corrections[: game.m]
        virtual = self.policy.solved.to_virtual @ correction
        rows[: inputs + len(virtual)] += np.concatenate((game.to_physical @ correction, virtual))
        return rows

    def safe_input(self, command: Array, last_input: Array) -> Array:
        """Return the last good plan's next input, or else the command, within the rate limits."""
        if self.planned and self.age < len(self.planned.steps):
            command = self.planned.trajectory()[1][self.age]
        fall, rise = self.planner.stages.constraints.largest_changes
        return np.asarray(np.clip(command, last_input + fall, last_input + rise))


def planner_of(policy: Policy, constraints: Constraints) -> Planner:
    """Return the planner of the corrections to a policy's law. Raises SolveError."""
    solved = policy.solved
    game = solved.solution.game
    if isinstance(solved.solution, OpenLoopSolution):
        raise SolveError(
            "without its constraints this open-loop equilibrium has no feedback form, on which their plan is "
            "built. Change the horizon, or use the feedback concept"
        )
    n = game.plant_states
    drift = policy.steady.drift
    if game.unsampled is not None:
        drift = exponential(held_dynamics(game.unsampled.A[:n, :n], drift) * (game.dt or 0.0))[:n, n:]
    state = np.column_stack((np.eye(n, drift.shape[1] - 1), policy.reference[:n]))
    steady = Steady(state, policy.steady.inputs, game.padded(drift))
    is_open_loop = solved.design.options.concept == "open-loop" and len(game.sizes) > 1
    with guarded():
        stages = Stages(solved.solution, constraints, steady, is_open_loop, solved.stands_for)
        error = game.padded(constraints.x0) - policy.reference
        return Planner(
            stages, constraints.lookahead, stages.augmented_state(error, 0 * error, constraints.first_input)
        )
