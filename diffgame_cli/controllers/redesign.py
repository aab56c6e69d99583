"""A game that is frozen and solved again at a fixed period, as the plant runs."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

from diffgame_cli.concepts.solution import NonlinearSolution
from diffgame_cli.controllers.design import Design, Designer, SolvedDesign
from diffgame_cli.controllers.law import Law
from diffgame_cli.controllers.plan_following import PlanFollowing
from diffgame_cli.controllers.policy import Log, Update, next_tick, on_tick
from diffgame_cli.controllers.state_feedback import StateFeedback, Tracking
from diffgame_cli.errors import DiffgameError, SolveError
from diffgame_cli.model.diagram import Reading


@dataclass(frozen=True)
class Updating:
    period: float  # seconds
    design: Callable[[Sequence[float]], Design]  # from the values at the scheduling ports
    hold_input: bool = False
    hold_on_failure: bool = False


def policy_of(
    solved: SolvedDesign, tracking: Tracking, reading: Reading, log: Log, receding: bool = False
) -> StateFeedback | PlanFollowing:
    if isinstance(solved.solution, NonlinearSolution):
        return PlanFollowing(solved, reading, log)
    return StateFeedback(solved, tracking, reading, receding)


class Redesign:
    """Each solve starts from the last equilibrium, and so stays on its branch. A finite horizon recedes."""

    def __init__(
        self, updating: Updating, designer: Designer, tracking: Tracking, reading: Reading, log: Log
    ) -> None:
        self._updating = updating
        self._designer = designer
        self._tracking = tracking
        self._log = log
        self._has_failed = False
        self._scheduling: Sequence[float] = ()  # the values that the design in force answers
        self._target: Sequence[float] = ()  # at which its law was made
        self._adopt(designer(updating.design(reading.scheduling), None), reading)
        log.warn(self._inner.warnings)
        self._record(0.0, self.solved.solution.status)
        self.due = updating.period

    @property
    def solved(self) -> SolvedDesign:
        return self._inner.solved

    @property
    def law(self) -> Law:
        return self._inner.law

    def update(self, time: float, reading: Reading) -> None:
        self.due = next_tick(time, self._updating.period)
        if on_tick(time, self._updating.period):
            try:
                status = self._solve_again(reading)
            except DiffgameError as error:
                self._failed(time, str(error).rstrip("."))
            else:
                self._record(time, status)
        self._inner.update(time, reading)  # a plan moves on between the updates

    def linear(self) -> None:
        return None

    def _solve_again(self, reading: Reading) -> str:
        if reading.scheduling == self._scheduling:
            return "unchanged"
        last = self.solved
        self._log.designs += 1
        design = self._updating.design(reading.scheduling)
        if design is last.design and reading.target == self._target:
            self._scheduling = reading.scheduling
            return "unchanged"
        if design.same_as(last.design):  # though its operating point may have moved
            self._adopt(replace(last, design=design), reading)
            return "unchanged"
        self._adopt(self._designer(design, last), reading)
        self._log.warn(self.solved.solution.warnings)
        return self.solved.solution.status

    def _adopt(self, solved: SolvedDesign, reading: Reading) -> None:
        self._inner = policy_of(solved, self._tracking, reading, self._log, receding=True)
        self._target = reading.target
        self._scheduling = reading.scheduling

    def _failed(self, time: float, cause: str) -> None:
        goes_on = self._updating.hold_on_failure
        self._record(time, "held" if goes_on else "failed", cause)
        message = f"the update at t = {time:.6g} failed: {cause}"
        if not goes_on:
            raise SolveError(
                f"{self._log.prefix}{message}. Or set update.on_failure: hold, to keep the last gains"
            )
        if not self._has_failed:
            self._log.warn([f"{message}. The last gains are held at this and any later failure"], always=True)
        self._has_failed = True

    def _record(self, time: float, status: str, message: str = "") -> None:
        solution = self.solved.solution
        residual = float(solution.certificate.residuals.max())
        self._log.updates.append(Update(time, status, message, residual, solution.physical_gain))
