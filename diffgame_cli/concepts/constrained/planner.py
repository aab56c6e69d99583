"""The receding horizon: one plan at each step, which starts from the last one."""

import math
from functools import cached_property

import numpy as np

from diffgame_cli.concepts.constrained.best_responses import follow
from diffgame_cli.concepts.constrained.conditions import Plan
from diffgame_cli.concepts.constrained.stages import Stages
from diffgame_cli.concepts.constrained.tail import Tail
from diffgame_cli.concepts.constrained.window import NO_ROWS, Window
from diffgame_cli.errors import SolveError
from diffgame_cli.linalg import Array
from diffgame_cli.linalg.polyhedra import inner_ellipsoid

# A lookahead that we choose starts at some time constants of the slowest pole, and is doubled as needed.
_TIME_CONSTANTS = 3
_FIRST_LOOKAHEADS = (20, 60)
_LONGEST_LOOKAHEAD = 500
_MOST_CHOSEN_ROWS = 4000


class Planner:
    """A receding horizon. With no `lookahead`, it takes a finite horizon whole or chooses one at `start`."""

    def __init__(self, stages: Stages, lookahead: int | None, start: Array) -> None:
        self.stages = stages
        self.window = Window(stages, range(1))
        self.lookahead = lookahead or stages.count or self._long_enough(start)
        self._move_to(0)
        self._free_region = None if stages.count else _free_region(self.window)

    def plan(self, step: int, augmented_state: Array, last: Plan | None = None) -> Plan:
        """Return a state's plan, starting from the active set of the `last` one. Raises SolveError.

        `step` counts from the start of a finite horizon. The result depends on the arguments alone.
        """
        region = self._free_region
        if self.stages.count is not None:
            self._move_to(step)
        elif region is not None and augmented_state.dot(region).dot(augmented_state) <= 0:
            return self.window.uncorrected
        return self.window.plan(
            augmented_state, self._shifted(last) if last and len(last.active) else NO_ROWS
        )

    def _shifted(self, last: Plan) -> Array:
        """Return the active rows one step nearer. Those at the end of a plan are likely to stay active."""
        window = self.window
        at_end = last.active[last.active >= len(last.slack) - window.inequalities]
        rows = np.concatenate((last.active[last.active >= window.inequalities] - window.inequalities, at_end))
        return np.asarray(rows[rows < len(window.free)])

    def is_tail_feasible(self, augmented_state: Array, plan: Plan) -> bool | None:
        """Return whether the law alone satisfies the constraints after a plan, up to any horizon.

        It is None if that is unknown, or if the plan reaches the horizon and so has no tail.
        """
        stages, steps = self.stages, self.window.steps
        end = follow(stages, steps, augmented_state, plan.corrections).augmented_states[-1]
        if stages.count is None:
            return self.tail.is_feasible(end)
        rest = range(steps.stop, stages.count)
        return Window(stages, rest).is_feasible(end) if rest else None

    @cached_property
    def tail(self) -> Tail:
        return Tail(self.stages)

    def _move_to(self, step: int) -> None:
        stop = step + self.lookahead
        steps = range(step, min(stop, self.stages.count or stop))
        last = self.window.steps
        if steps != last:
            is_rest = steps == last[1:]
            self.window = Window(self.stages, steps, self.window if is_rest else None)

    def _long_enough(self, start: Array) -> int:
        """Return the first lookahead with a feasible tail, or the shortest if none has one."""
        stages = self.stages
        slowest = min(abs(stages.solution.slowest_pole), 1 - 1e-9)
        wanted = _TIME_CONSTANTS / -math.log(max(slowest, 1e-9))
        longest = min(_LONGEST_LOOKAHEAD, _MOST_CHOSEN_ROWS // max(len(stages.usage), stages.game.m))
        first = max(1, min(longest, int(np.clip(math.ceil(wanted), *_FIRST_LOOKAHEADS))))
        lookahead = first
        while self.tail.infeasible_rest(start) is None:
            self.window = Window(stages, range(lookahead))
            try:
                if self.is_tail_feasible(start, self.window.plan(start)) is not False:
                    return lookahead
            except SolveError:  # the first step will say so, rather than run into it
                return lookahead
            if lookahead >= longest:
                break
            lookahead = min(2 * lookahead, longest)
        return first


def _free_region(window: Window) -> Array | None:
    """Return X such that nothing is active where s' X s <= 0, a far cheaper test than every row's slack."""
    inner = inner_ellipsoid(-window.free[:, :-1], window.free[:, -1])
    if inner is None:
        return None
    X = np.pad(inner, (0, 1))
    X[-1, -1] = -1.0  # an augmented state ends in 1
    return X
