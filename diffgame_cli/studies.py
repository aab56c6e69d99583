"""Where a spec meets what was computed from its scenario. Commands and sweeps share it."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Protocol, Self

from diffgame_cli.analysis.initial_design import InitialDesign
from diffgame_cli.analysis.stability.verdict import LoopVerdict
from diffgame_cli.controllers import nash
from diffgame_cli.linalg import Array
from diffgame_cli.simulation import Scenario
from diffgame_cli.simulation.fragility import observer_warnings
from diffgame_cli.spec import Study
from diffgame_cli.spec.pictures import Pictures
from diffgame_cli.wording import listed

if TYPE_CHECKING:
    from diffgame_cli.controllers.live import LiveController

_LARGEST_STATE = 1e140


class Result(Protocol):
    """A design, a run or a comparison."""

    @property
    def status(self) -> str: ...
    @property
    def message(self) -> str: ...
    @property
    def warnings(self) -> list[str]: ...
    @property
    def verdict(self) -> LoopVerdict: ...


@dataclass(frozen=True)
class Outcome:
    """What every command reports of a study, whatever else it holds."""

    study: Study
    status: str  # ok, marginal or failed; a failed run may still hold partial results
    message: str
    warnings: list[str]  # with those of the verdict
    verdict: LoopVerdict | None = field(default=None, kw_only=True)  # None if no loop is shown

    @classmethod
    def of(cls, study: Study, result: Result, verdict: LoopVerdict | None = None, **more_fields: Any) -> Self:
        """The spec's own warnings come first, and none is given twice. `verdict` replaces the result's."""
        verdict = verdict or result.verdict
        warnings = list(dict.fromkeys([*study.warnings, *result.warnings, *verdict.warnings]))
        return cls(study, result.status, result.message, warnings, verdict=verdict, **more_fields)


def runnable_scenario(study: Study) -> Scenario:
    """Raises SpecError for what would spoil a run: no initial state, or a picture that cannot be drawn."""
    if not study.has_x0:
        raise study.refuse(
            ("simulation",), "there is no initial state to start from", "Add simulation: {x0: [...]}."
        )
    if study.model.figures or study.model.animation:
        Pictures(study)
    return _within_range(study)


def _within_range(study: Study) -> Scenario:
    """Raises SpecError for a start or a target whose square would overflow in the costs."""
    scenario = study.scenario
    if scenario.scale > _LARGEST_STATE:
        key = "x0" if abs(scenario.x0).max() == scenario.scale else "target"
        problem = f"{scenario.scale:.3g} is too large for the costs to be computed"
        raise study.refuse(("simulation", key), problem, "Measure the states in larger units.")
    return scenario


def live_controller(study: Study) -> "LiveController":
    """Return the study's controller, with each game solved at the initial state. Raises SolveError."""
    from diffgame_cli.controllers.live import LiveController
    from diffgame_cli.controllers.log import logs_for

    scenario = study.scenario.deployed
    controller, first, external = scenario.first_step(nash)
    warnings = list(study.warnings)
    for log, decision in zip(logs_for(scenario.blocks), filter(None, first.memory.decisions), strict=True):
        log.record(0.0, decision if study.has_x0 and not first.failure else decision._replace(receding=None))
        warnings += log.warnings
    solved_designs = [one.tuning.policy.solved for one in first.memory.decisions if one]
    warnings += InitialDesign(study.scenario, solved_designs, []).verdict.warnings
    if scenario.observer:
        warnings += observer_warnings(scenario, solved_designs)
        ports = scenario.lone.ports
        read = scenario.diagram.upstream([*ports.target.names, *ports.scheduling])
        if states := [name for name in scenario.states if name in read]:
            warnings.append(
                f"the target or the game depends on {listed(states)}, which the controller estimates, while "
                "`simulate` reads the true state. To give it the true value too, use an external signal"
            )
    return LiveController(controller, first.memory, external, warnings, scenario.explain)


def initial_error(study: Study) -> Array | None:
    """A lone game's first error from its target, and its integrals. None without an x0, or in a cascade."""
    if study.cascade or not study.has_x0:
        return None
    scenario = _within_range(study)
    return scenario.lone.design.game.padded(scenario.x0 - scenario.target)
