"""What a constrained controller has to tell of its plans."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from diffgame_cli.linalg import Array

_SAME_TIME = 1e-12


@dataclass(frozen=True)
class FirstPlan:
    lookahead: int
    method: str
    residual: float
    is_unique: bool  # whether that is proven
    is_tail_feasible: bool | None  # whether the law alone keeps the rules after it; None if not known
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
    is_active: Array  # for each rule, whether it holds back this step's input
    prices: Array  # for each rule, what the plan's cost falls by for each unit that it is loosened


@dataclass
class PlanLog:
    first: FirstPlan | None  # None for a nonlinear game, whose solution has its plan
    steps: list[PlanStep] = field(default_factory=list)
    is_open: bool = True  # false once the run has ended

    def close(self, end: float, has_failed: bool) -> None:
        """The plan of a run's last instant is never applied, unless it is the only one."""
        self.is_open = False
        if self.steps and self.steps[-1].time >= end * (1 - _SAME_TIME) > 0 and not has_failed:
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

    def active_times(self, rule: int) -> Array:
        return np.array([step.time for step in self.steps if step.is_active[rule]])
