"""The one verdict on a closed loop. A certificate speaks only of the game, on the design's own model.

This module judges the loop's poles where it rests, and `run_verdict` adds what a run shows.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from enum import StrEnum
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from diffgame_cli.analysis.findings import Missing
from diffgame_cli.concepts.solution import CommittedSolution
from diffgame_cli.controllers import SolvedDesign
from diffgame_cli.expressions.graph import Key
from diffgame_cli.linalg import Array
from diffgame_cli.linalg.tolerances import DOUBLE_POLE, RANK
from diffgame_cli.model.plant import LinearDynamics, LinearPlant
from diffgame_cli.simulation import Scenario
from diffgame_cli.simulation.timescales import per_second

if TYPE_CHECKING:  # `solve` starts sooner without the margins
    from diffgame_cli.analysis.stability.hybrid import HybridLoop

VERDICT = "verdict"  # its JSON key, and its column
_CLEARLY_INSIDE = 1e-5  # of the largest pole, or of the unit circle: far more than rounding moves a pole


class Word(StrEnum):
    STABLE = "stable"
    MARGINAL = "marginal"
    NOT_APPLICABLE = "not_applicable"  # a finite horizon and a nonlinear game have no poles to judge
    UNSTABLE = "unstable"
    DIVERGES = "diverges"
    VIOLATES_CONSTRAINTS = "violates_constraints"
    UNKNOWN = "unknown"


ACCEPTABLE = (Word.STABLE, Word.MARGINAL, Word.NOT_APPLICABLE)
UNBOUNDED = (Word.UNSTABLE, Word.DIVERGES)
FAULTS: dict[object, str] = {  # every other word, as a clause
    Word.UNSTABLE: "the loop is unstable",
    Word.DIVERGES: "the run diverges",
    Word.VIOLATES_CONSTRAINTS: "the run violates a hard constraint",
    Word.UNKNOWN: "the loop's stability is not known",
}


class Cause(NamedTuple):
    finding: str  # a clause
    advice: str = ""  # sentences, with keys between backticks and no last full stop

    @property
    def warning(self) -> str:
        return ". ".join(filter(None, (self.finding, self.advice.replace("`", ""))))


@dataclass(frozen=True)
class LoopVerdict:
    stability: Word
    slowest_pole: float | None = None  # its real part in 1/s, or its modulus
    is_modulus: bool = False
    cause: Cause | None = None  # of a stability that is not acceptable, unless the run's own failure gives it
    violation: Cause | None = None  # of hard constraints

    @property
    def word(self) -> Word:
        is_worst = self.violation and self.stability not in UNBOUNDED
        return Word.VIOLATES_CONSTRAINTS if is_worst else self.stability

    @property
    def is_stable(self) -> bool | None:
        """Whether no pole lies beyond the boundary and no run diverges; None if that is not established."""
        if self.stability in (Word.UNKNOWN, Word.NOT_APPLICABLE):
            return None
        return self.stability in ACCEPTABLE

    @property
    def fault(self) -> str:
        """What is wrong in a few words, or an empty text."""
        return FAULTS.get(self.word, "")

    @property
    def warnings(self) -> list[str]:
        return [cause.warning for cause in (self.cause, self.violation) if cause]

    @property
    def pole_text(self) -> str:
        pole = self.slowest_pole
        return f"modulus {pole:.6g}" if self.is_modulus else f"real part {pole:.3g} 1/s"

    def doubted(self, reason: str, advice: str = "") -> "LoopVerdict":
        cause = Cause(f"{FAULTS[Word.UNKNOWN]}: {reason}", advice)
        return replace(self, stability=Word.UNKNOWN, cause=cause)


def loop_verdict(
    scenario: Scenario,
    solved_designs: Sequence[SolvedDesign],
    find_loop: Callable[[], "HybridLoop | Missing"],
) -> LoopVerdict:
    """Return the verdict of the poles. `find_loop` is called only if the certified ones are not the loop's.

    A finite horizon has only the slowest pole of its gains at t = 0.
    """
    if scenario.is_nonlinear_game:
        return LoopVerdict(Word.NOT_APPLICABLE)
    solutions = [solved.solution for solved in solved_designs]
    if scenario.horizon is not None and scenario.nominal is None:
        return LoopVerdict(Word.NOT_APPLICABLE, max(one.slowest_pole for one in solutions))
    first = solutions[0]
    is_committed = isinstance(first, CommittedSolution)
    if _is_as_designed(scenario) and not is_committed:  # an observer's poles then separate from the game's
        gain = scenario.observer_gain
        poles = np.append(first.poles, gain.poles) if gain else first.poles
        return of_poles(scenario, solved_designs, poles, first.game.dt)
    loop = find_loop()
    with np.errstate(all="ignore"):
        spectrum = loop if isinstance(loop, Missing) else loop.spectrum()
    if isinstance(spectrum, Missing):
        found = LoopVerdict(Word.UNKNOWN).doubted(spectrum.reason, "Judge it by its runs")
    else:
        poles, period = spectrum
        if is_committed and (scenario.nominal is None or _is_beyond(solved_designs[0])):
            poles = np.append(poles, first.poles)  # the plan goes on driving the loop that holds it
        found = of_poles(scenario, solved_designs, poles, period)
    return found if scenario.horizon is None else LoopVerdict(Word.NOT_APPLICABLE, found.slowest_pole)


def of_poles(
    scenario: Scenario, solved_designs: Sequence[SolvedDesign], poles: Array, period: float | None
) -> LoopVerdict:
    """Return the verdict of the poles of a continuous loop, or of a loop's map over a `period`."""
    values: list[complex] = poles.tolist()  # for a few poles, NumPy's calls would slow a sweep
    if not values:  # nothing is fed back
        return LoopVerdict(Word.UNKNOWN).doubted("no command depends on the state")
    size = max(map(abs, values))
    if period is None:
        slowest = max(pole.real for pole in values)
        found, is_clear = LoopVerdict(Word.STABLE, slowest), slowest < -_CLEARLY_INSIDE * size
    else:
        found, is_clear = LoopVerdict(Word.STABLE, size, True), size < 1 - _CLEARLY_INSIDE
        is_true_plant = scenario.nominal is not None and period == scenario.tick
        if not (is_true_plant or any(one.solution.game.discrete for one in solved_designs)):
            with np.errstate(divide="ignore"):  # a continuous design's poles are rates, whatever is held
                found = LoopVerdict(Word.STABLE, float(np.log(size)) / period)
    if is_clear:
        return found
    rates = per_second(poles, period, any(one.solution.marginal for one in solved_designs)).real
    if rates.max() <= 0:
        return replace(found, stability=Word.MARGINAL) if rates.max() == 0 else found
    scatter = DOUBLE_POLE * size
    is_double = np.count_nonzero(np.abs(poles - poles[rates.argmax()]) <= 2 * scatter) > 1
    if is_double and rates.max() * (period or 1.0) <= scatter:
        return found.doubted("a repeated pole is within rounding error of the stability boundary")
    loop = "loop" if scenario.nominal is None else "true loop"
    finding = f"the {loop} is unstable: it has a pole of {found.pole_text}"
    return replace(found, stability=Word.UNSTABLE, cause=Cause(finding, _advice(scenario, solved_designs)))


def linear_part(scenario: Scenario) -> LinearPlant | None:
    """Return the plant's matrices, if they are constant and only one game's own gain closes a loop on it."""
    plant = scenario.plant
    if not isinstance(plant.dynamics, LinearDynamics):
        return None
    if not scenario.is_state_feedback or scenario.lone.updating:
        return None
    outside: list[Key] = [("disturbance", name) for name in plant.disturbances]
    outside += scenario.lone.ports.target.names
    if outside and scenario.diagram.graph.sources(outside) - {"t"}:
        return None
    return replace(plant, signals={}, disturbances={}).linear()


def _is_as_designed(scenario: Scenario) -> bool:
    """Return whether the loop is linear but for its limits, and the game's model is the plant."""
    plant = scenario.plant
    if scenario.nominal is not None or (linear := linear_part(scenario)) is None:
        return False
    design, n = scenario.lone.design, len(plant.states)
    model = design.game.unsampled or design.game
    pairs = ((model.A[:n, :n], linear.A), (design.B[:n], linear.B))
    return model.dt == plant.dt and all(np.allclose(*pair, rtol=RANK, atol=0) for pair in pairs)


def _is_beyond(solved: SolvedDesign) -> bool:
    """Return whether a design is unstable on its own model, as only a discounted one can be."""
    solution = solved.solution
    return bool(solution.game.decay and solution.slowest_pole > solution.game.discrete)


def _advice(scenario: Scenario, solved_designs: Sequence[SolvedDesign]) -> str:
    if any(map(_is_beyond, solved_designs)):
        return (
            "The discount keeps the costs finite although that mode grows. If it should decay, lessen the "
            "discount or weigh that mode more"
        )
    if any(
        one.design.game.horizon is not None and one.solution.slowest_pole > one.solution.game.discrete
        for one in solved_designs
    ):
        return "The receding horizon is too short to see that mode grow. Lengthen `horizon`, or raise `Qf`"
    if scenario.nominal is not None:
        return "Design for values nearer those of `simulation.parameters`, or for wider margins"
    if not isinstance(scenario.plant.dynamics, LinearDynamics) and scenario.is_state_feedback:
        return (
            "The design's linear model does not describe the loop at its target. Put "
            "`system.operating_point` there, and add any lags to the model"
        )
    return (
        "The design's model leaves out part of the loop, such as a filter, a hold or another game. Add that "
        "to the model, or slow the design by raising R"
    )
