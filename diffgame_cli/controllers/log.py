"""What a block's decisions tell of a run: its warnings, its updates and its constrained plans."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from diffgame_cli.concepts import guarded
from diffgame_cli.controllers.block import Block
from diffgame_cli.controllers.decision import Decision, Tuning
from diffgame_cli.controllers.policy import PlanPolicy
from diffgame_cli.errors import SolveError
from diffgame_cli.linalg import Array
from diffgame_cli.linalg.instants import has_reached

if TYPE_CHECKING:
    from diffgame_cli.concepts.constrained import Planner
    from diffgame_cli.controllers.planning import Planned, RecedingHorizon

_MOST_WARNINGS = 10  # a changing game could give a new one at every update


@dataclass(frozen=True)
class UpdateRecord:
    time: float
    status: str  # ok, marginal, unchanged, held or failed
    message: str
    residual: float
    gain: Array  # physical, in force from this time


@dataclass(frozen=True)
class FirstPlan:
    lookahead: int
    method: str
    residual: float
    is_unique: bool  # whether that is proven
    is_tail_feasible: bool | None  # under the law alone; None if that is unknown, or there is no tail
    costs: Array  # of each objective, with the law after it
    gaps: Array  # the most that each could gain alone, as a share of its cost
    states: Array  # (steps + 1, the plant's states)
    inputs: Array  # (steps, inputs)


class PlanStep(NamedTuple):
    """A step whose plan has a correction."""

    time: float
    method: str
    residual: float
    is_unique: bool
    is_active: Array  # for each constraint, whether it holds back this step's input
    prices: Array  # for each constraint, what the plan's cost falls by for each unit that it is loosened


@dataclass
class PlanLog:
    first: FirstPlan | None  # None for a nonlinear game, whose solution has its plan
    steps: list[PlanStep] = field(default_factory=list)
    is_open: bool = True  # false once the run has ended

    def close(self, end: float, has_failed: bool) -> None:
        """End the log. The plan of the last instant is dropped, since it is never applied."""
        self.is_open = False
        if self.steps and end > 0 and has_reached(self.steps[-1].time, end) and not has_failed:
            self.steps.pop()

    @property
    def fallback_times(self) -> list[float]:
        return [step.time for step in self.steps if step.method == "fallback"]

    @property
    def residual(self) -> float:
        return max((step.residual for step in self.steps), default=0.0)

    @property
    def is_unique(self) -> bool:
        return bool(self.first and self.first.is_unique) and all(step.is_unique for step in self.steps)

    @property
    def warnings(self) -> list[str]:
        times = self.fallback_times
        if not times:
            return []
        steps = "1 step" if len(times) == 1 else f"{len(times)} steps"
        return [
            f"at {steps}, from t = {times[0]:.6g}, no equilibrium was found. The inputs there satisfy the "
            "constraints with the smallest correction, but are not a Nash equilibrium"
        ]

    def active_times(self, constraint: int) -> Array:
        return np.array([step.time for step in self.steps if step.is_active[constraint]])


class BlockLog:
    """`prefix` names the game, if there are several."""

    def __init__(self, block: Block, prefix: str = "") -> None:
        self.warnings: dict[str, None] = {}
        self.updates: list[UpdateRecord] = []
        self.plans: PlanLog | None = None  # of a constrained game
        self._block = block
        self._prefix = prefix
        self._last: Decision | None = None
        self._planned_step: tuple[PlanPolicy, int] | None = None
        self._has_failed = False

    def record(self, time: float, decision: Decision) -> None:
        """Note what is new in a decision. Raises SolveError for a failure that ends a run."""
        last, self._last = self._last, decision
        tuning = decision.tuning
        if last is None:
            self._warn(tuning.policy.warnings)
        if self._block.updating and (last is None or tuning is not last.tuning):
            self._record_update(time, tuning, self._block.updating.hold_on_failure)
        if decision.receding and (last is None or decision.receding is not last.receding):
            try:
                self._record_correction(time, decision.receding)
            except SolveError as failure:
                raise type(failure)(f"at t = {time:.6g}, {failure}") from None
        if isinstance(tuning.policy, PlanPolicy):
            self._record_planned_step(time, tuning.policy)

    def _warn(self, texts: Iterable[str], always: bool = False) -> None:
        if always or len(self.warnings) < _MOST_WARNINGS:
            self.warnings |= dict.fromkeys(self._prefix + text for text in texts)

    def _record_update(self, time: float, tuning: Tuning, goes_on: bool) -> None:
        solution = tuning.policy.solved.solution
        status = ("held" if goes_on else "failed") if tuning.failure else tuning.outcome
        cause = str(tuning.failure or "").rstrip(".")
        residual = float(solution.certificate.residuals.max())
        self.updates.append(UpdateRecord(time, status, cause, residual, solution.physical_gain))
        self._warn(solution.warnings)
        if tuning.failure and not self._has_failed:
            self._has_failed = True
            message = f"the update at t = {time:.6g} failed: {cause}"
            if not goes_on:
                raise SolveError(
                    f"{self._prefix}{message}. Or set update.on_failure: hold, to keep the last gains"
                )
            self._warn([f"{message}. The last gains are held at this and any later failure"], always=True)

    def _record_correction(self, time: float, receding: "RecedingHorizon") -> None:
        from diffgame_cli.concepts.constrained.conditions import TOLERANCE

        if receding.failure or not receding.planned:
            raise receding.failure or AssertionError("a receding horizon has a plan or a failure")
        plan, stages, window = receding.planned.plan, receding.planner.stages, receding.planner.window
        if self.plans is None:
            with guarded():
                self.plans = PlanLog(self._first_plan(receding.planner, receding.planned))
        if plan.method == "free" or not self.plans.is_open:
            return
        constraints = stages.constraints
        steps, rows = np.divmod(plan.active, window.inequalities)
        prices = 2 * plan.multipliers * stages.discount**steps / constraints.scales[rows]
        is_active = constraints.largest_by_constraint(plan.slack[window.first_moved] <= TOLERANCE)
        by_constraint = np.bincount(constraints.owner[rows], prices, len(constraints.members))
        self.plans.steps.append(
            PlanStep(time, plan.method, plan.residual, window.is_unique, is_active, by_constraint)
        )

    def _first_plan(self, planner: "Planner", planned: "Planned") -> FirstPlan:
        """Return the first plan with its best-response gaps, and warn of what will happen after it."""
        from diffgame_cli.concepts.constrained.best_responses import costs_and_gaps
        from diffgame_cli.concepts.constrained.rest import rest_warning

        plan, stages, steps, _, start = planned
        costs, gaps = costs_and_gaps(stages, steps, start, plan)
        is_tail_feasible = planner.is_tail_feasible(start, plan)
        if stages.count is None and (resting := planner.tail.infeasible_rest(start)) is not None:
            self._warn([rest_warning(stages, resting)])
        elif is_tail_feasible is False:
            warning = (
                "once the first plan ends, the uncorrected law u = -K x violates a constraint, so a "
                "later step may be infeasible or the loop unstable. Lengthen constraints.lookahead"
            )
            self._warn([warning])
        is_unique = planner.window.is_unique
        return FirstPlan(
            planner.lookahead,
            plan.method,
            plan.residual,
            is_unique,
            is_tail_feasible,
            costs,
            gaps,
            *planned.trajectory(),
        )

    def _record_planned_step(self, time: float, policy: PlanPolicy) -> None:
        """Note the constraints that are active at this step of a nonlinear game's plan."""
        design = policy.solved.design
        constraints = design.nonlinear.formulas.constraints if design.nonlinear else None
        step = policy.step_at(time)
        if constraints is None or self._planned_step == (policy, step):
            return
        self._planned_step = policy, step
        self.plans = self.plans or PlanLog(None)
        multipliers = policy.path.multipliers
        if self.plans.is_open and multipliers.any():
            prices = np.bincount(constraints.owner, multipliers.sum(axis=0), len(constraints.members))
            is_active = constraints.largest_by_constraint(multipliers[step] > 0)
            self.plans.steps.append(
                PlanStep(time, "pivoted", policy.path.violation, False, is_active, prices)
            )


def logs_for(blocks: Sequence[Block]) -> list[BlockLog]:
    return [BlockLog(block, f"{block.name}: " if len(blocks) > 1 else "") for block in blocks]
