"""The policy of a nonlinear game: its plan, and its gains on the departure from that plan."""

import numpy as np

from diffgame_cli.concepts.solution import NonlinearSolution
from diffgame_cli.controllers.design import SolvedDesign
from diffgame_cli.controllers.law import Law
from diffgame_cli.controllers.plan_log import PlanLog, PlanStep
from diffgame_cli.controllers.policy import Log, next_tick
from diffgame_cli.model.diagram import Reading


class PlanFollowing:
    """v[k] = planned v[k] - K[k] (x - planned x[k]). It must be updated at every sample.

    After the plan's end, which only a failed update lets it reach, its last step stays in force.
    """

    def __init__(self, solved: SolvedDesign, reading: Reading, log: Log) -> None:
        solution = solved.solution
        assert isinstance(solution, NonlinearSolution) and solved.design.nonlinear
        self.solved = solved
        self._path = solution.path
        self._gains = solution.gains.coefficients[:, 0]
        self._formulas = solved.design.nonlinear.formulas
        self._dt = solution.game.dt or 1.0
        self._log = log
        self._step = -1
        self.update(self._path.start, reading)

    @property
    def warnings(self) -> list[str]:
        return list(self.solved.solution.warnings)

    def update(self, time: float, reading: Reading) -> None:
        path = self._path
        step = min(round((time - path.start) / self._dt), len(self._gains) - 1)
        virtual = path.virtual[step] - self._gains[step] @ (np.array(reading.measured) - path.states[step])
        steady = self._formulas.steady
        commands = self.solved.solution.game.to_physical @ virtual
        rows = np.concatenate((commands, virtual - steady, steady))
        self.law = Law(rows[None, :, None], len(commands), np.array(reading.target))
        self.due = next_tick(time, self._dt)
        if step != self._step:
            self._step = step
            self._record(time)

    def linear(self) -> None:
        return None

    def _record(self, time: float) -> None:
        constraints = self._formulas.constraints
        if constraints is None:
            return
        log = self._log.plans = self._log.plans or PlanLog(None)
        prices = self._path.multipliers
        if log.is_open and prices.any():
            of_rules = np.bincount(constraints.owner, prices.sum(axis=0), len(constraints.rules))
            is_active = constraints.largest_by_rule(prices[self._step] > 0)
            log.steps.append(PlanStep(time, "pivoted", self._path.violation, False, is_active, of_rules))
