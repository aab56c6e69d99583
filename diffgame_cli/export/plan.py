"""The plan of a constrained controller, as the matrices that it solves at every sample."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from diffgame_cli.concepts.constrained.window import Window
from diffgame_cli.controllers import SolvedDesign
from diffgame_cli.controllers.constrained import planner_of
from diffgame_cli.controllers.state_feedback import Tracking
from diffgame_cli.linalg import Array
from diffgame_cli.model.constraints import Constraints


@dataclass(frozen=True, eq=False)
class PlanProblem:
    """For an infinite horizon, with the situation s = [x - r; integrals; r - target; last input; 1].

    The last input is there only with rate limits. Without corrections:

        slack of the rules = free s        next s = transition s        u = inputs s
    """

    window: Window
    free: Array
    transition: Array
    inputs: Array

    @property
    def constraints(self) -> Constraints:
        return self.window.stages.constraints

    @property
    def lookahead(self) -> int:
        return len(self.window.steps)

    @property
    def to_physical(self) -> Array:
        return self.window.stages.game.to_physical

    @cached_property
    def largest_changes(self) -> tuple[Array, Array]:
        """Of each input in one sample, downward and upward. Infinite without a rate limit."""
        constraints = self.constraints
        inputs = len(constraints.first_input)
        down, up = np.full(inputs, -np.inf), np.full(inputs, np.inf)
        on_change = -constraints.rows[:, -inputs:]
        for side, index in np.argwhere(on_change):
            factor = on_change[side, index]
            (up if factor > 0 else down)[index] = constraints.bounds[side] / factor
        return down, up


def plan_problem(
    controller: SolvedDesign, constraints: Constraints, tracking: Tracking, reference: Array
) -> PlanProblem:
    """`reference` is the target, with zeros for the integrals.

    The exported law holds that target on the true plant, and follows a change of it on the linear model.
    So the constant terms are those of a steady target, and all the others those of a moving one.
    """
    steady = planner_of(controller, constraints, tracking, reference).window
    constraints = replace(constraints, lookahead=len(steady.steps))
    moving = planner_of(controller, constraints, replace(tracking, steady_target=False), reference).window
    at_target, stage = steady.stages.at(0), moving.stages.at(0)
    free, transition, inputs = moving.free.copy(), stage.transition.copy(), stage.inputs.copy()
    free[:, -1] = steady.free[:, -1]
    transition[moving.stages.moving, -1] = at_target.transition[steady.stages.moving, -1]
    inputs[:, -1] = at_target.inputs[:, -1]
    return PlanProblem(moving, free, transition, inputs)
