"""One game's part of a step, from its augmented state and target to its commands.

    solve again, if an update is due -> steady state and gain -> plan, if there are constraints -> hold

Each solve starts from the last equilibrium, and so stays on its branch. A finite horizon then recedes.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple

from diffgame_cli.controllers.block import Block
from diffgame_cli.controllers.compensator import Compensator, integral_inverse
from diffgame_cli.controllers.design import Designer
from diffgame_cli.controllers.law import Law
from diffgame_cli.controllers.policy import Policy, policy_of
from diffgame_cli.controllers.status import Status
from diffgame_cli.errors import DiffgameError
from diffgame_cli.linalg import Array
from diffgame_cli.linalg.instants import has_reached, next_sample

if TYPE_CHECKING:  # a spec without constraints starts sooner without their solver
    from diffgame_cli.controllers.planning import RecedingHorizon


class Tuning(NamedTuple):
    """The design that is in force in a block, and how its latest update went."""

    policy: Policy
    compensator: Compensator | None  # with the anti-windup of the first gains
    scheduling: Sequence[float]  # the values that the design answers
    outcome: str  # ok, marginal or unchanged
    due: float = math.inf  # the time of the next update
    failure: DiffgameError | None = None  # of the latest update, which left the rest as it was
    designs: int = 0  # how many games have been made again


class Decision(NamedTuple):
    """What a block decided when it last acted. A held block keeps `rows` until the time `due`."""

    tuning: Tuning
    law: Law
    augmented_state: Array  # as the gain saw it
    command: Array  # of the law alone, from which the anti-windup counts
    rows: Array  # of the output, with the correction of any plan
    due: float
    receding: "RecedingHorizon | None" = None

    @property
    def status(self) -> Status:
        status = self.receding.status if self.receding else Status.OK
        return Status.UNSOLVED if self.tuning.failure and status is not Status.INFEASIBLE else status

    @property
    def failure(self) -> DiffgameError | None:
        return (self.receding and self.receding.failure) or self.tuning.failure

    def due_now(self) -> "Decision":
        """Return it with its next sample and its next update both due, whatever the time."""
        tuning = self.tuning._replace(due=-math.inf) if self.tuning.due < math.inf else self.tuning
        return self._replace(tuning=tuning, due=-math.inf)


class Request(NamedTuple):
    """What a block decides from. The target has zeros for the added states."""

    time: float
    augmented_state: Array
    target: Array
    scheduling: Sequence[float]
    last_input: Array  # of the plant
    is_first: bool  # whether this is the first step since `init`
    manual: Array | None  # for a bumpless start, the commands that this step should give


def decide(block: Block, designer: Designer, last: Decision | None, request: Request) -> Decision:
    """Return a block's next decision. Raises DiffgameError only if its first design fails."""
    time, state, target, _, last_input, is_first, manual = request
    hold = block.hold
    if last and hold and block.horizon and time > block.horizon - hold / 2:  # no input is chosen there
        return last._replace(augmented_state=state, due=next_sample(time, hold))
    if last is None:
        tuning = _first_tuning(block, designer, request)
        receding = _receding_horizon(block, tuning.policy, None)
    elif is_first or has_reached(time, last.tuning.due):
        tuning, receding = _tuned_again(block, designer, last, request)
    else:
        tuning, receding = last.tuning, last.receding
    law = tuning.policy.law_at(time)
    if manual is not None and block.design.added:
        excess = law.rows(time, state - target, target)[: law.inputs] - manual
        state = state.copy()
        state[block.design.game.plant_states :] += integral_inverse(tuning.policy.solved) @ excess
    error = state - target
    rows = law.rows(time, error, target)
    command = rows[: law.inputs]
    if receding:
        receding = receding.planned_again(time, error, target, last_input)
        rows = receding.corrected(rows, last_input)
    due = next_sample(time, hold) if hold else min(law.stop, tuning.due)
    return Decision(tuning, law, state, command, rows, due, receding)


def _first_tuning(block: Block, designer: Designer, request: Request) -> Tuning:
    updating = block.updating
    solved = designer(updating.design(request.scheduling) if updating else block.design, None)
    error = request.augmented_state - request.target
    policy = policy_of(solved, block.tracking, request.target, error, bool(updating))
    compensator = block.compensator and block.compensator.with_anti_windup(solved, block.tracking_time)
    due = next_sample(request.time, updating.period) if updating else math.inf
    return Tuning(policy, compensator, request.scheduling, solved.solution.status, due)


def _tuned_again(
    block: Block, designer: Designer, last: Decision, request: Request
) -> tuple[Tuning, "RecedingHorizon | None"]:
    """Return the design after an update that is due. If the update fails, the last design stays."""
    tuning, receding = last.tuning, last.receding
    policy, solved = tuning.policy, tuning.policy.solved
    error = request.augmented_state - request.target
    if block.updating is None:  # an open-loop equilibrium is played from the first error that is measured
        policy = policy_of(solved, block.tracking, policy.reference, error, receding=False)
        return tuning._replace(policy=policy), receding
    tuning = tuning._replace(
        outcome="unchanged", due=next_sample(request.time, block.updating.period), failure=None
    )
    if request.scheduling == tuning.scheduling:
        return tuning, receding
    tuning = tuning._replace(designs=tuning.designs + 1)
    try:
        design = block.updating.design(request.scheduling)
        if design is not solved.design or (request.target != policy.reference).any():
            is_same = design.same_as(solved.design)  # though its operating point may have moved
            solved = replace(solved, design=design) if is_same else designer(design, solved)
            policy = policy_of(solved, block.tracking, request.target, error, receding=True)
            receding = _receding_horizon(block, policy, receding)
            tuning = tuning._replace(
                policy=policy, outcome="unchanged" if is_same else solved.solution.status
            )
    except DiffgameError as failure:
        return tuning._replace(failure=failure), last.receding
    return tuning._replace(scheduling=request.scheduling), receding


def _receding_horizon(
    block: Block, policy: Policy, last: "RecedingHorizon | None"
) -> "RecedingHorizon | None":
    """Return the receding horizon of a new policy. It keeps the last one's lookahead and plan."""
    if not (block.has_receding_plans and block.constraints and policy.solved.is_constrained):
        return None
    from diffgame_cli.controllers.planning import RecedingHorizon, planner_of

    if last is None:
        return RecedingHorizon(planner_of(policy, block.constraints), policy)
    planner = planner_of(policy, replace(block.constraints, lookahead=last.planner.lookahead))
    return last._replace(planner=planner, policy=policy)
