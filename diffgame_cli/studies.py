"""Where a spec meets what was computed from its scenario. Commands and sweeps share it."""

from dataclasses import dataclass
from typing import Any, Protocol, Self

from diffgame_cli.linalg import Array
from diffgame_cli.simulation import Scenario
from diffgame_cli.spec import Study
from diffgame_cli.spec.pictures import Pictures


class Result(Protocol):
    """A design, a run or a comparison."""

    @property
    def status(self) -> str: ...
    @property
    def message(self) -> str: ...
    @property
    def warnings(self) -> list[str]: ...


@dataclass(frozen=True)
class Outcome:
    """What every command reports of a study, whatever else it holds."""

    study: Study
    status: str  # ok, marginal or failed; a failed run may still hold partial results
    message: str
    warnings: list[str]

    @classmethod
    def of(cls, study: Study, result: Result, **more_fields: Any) -> Self:
        """The spec's own warnings come first, and none is given twice."""
        warnings = list(dict.fromkeys([*study.warnings, *result.warnings]))
        return cls(study, result.status, result.message, warnings, **more_fields)


def runnable_scenario(study: Study) -> Scenario:
    """Raises SpecError for what would spoil a run: no initial state, or a picture that cannot be drawn."""
    if not study.has_x0:
        raise study.refuse(
            ("simulation",), "there is no initial state to start from", "Add simulation: {x0: [...]}."
        )
    if study.model.figures or study.model.animation:
        Pictures(study)
    return study.scenario


def initial_error(study: Study) -> Array | None:
    """A lone game's first error from its target, and its integrals. None without an x0, or in a cascade."""
    if study.cascade or not study.has_x0:
        return None
    scenario = study.scenario
    return scenario.lone.design.game.padded(scenario.x0 - scenario.target)
