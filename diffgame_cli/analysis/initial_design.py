"""A scenario solved but not run. It stands apart from `runs`, so that `solve` loads no metrics."""

from collections.abc import Iterable
from dataclasses import dataclass

from diffgame_cli.controllers import Controller, Designer, nash
from diffgame_cli.simulation import Scenario
from diffgame_cli.simulation.start import initial_controllers


@dataclass(frozen=True)
class InitialDesign:
    """Each game's controller at the initial state."""

    controllers: list[Controller]
    warnings: list[str]
    message: str = ""  # a design that fails raises instead

    @property
    def status(self) -> str:
        return status_of(self.controllers)


def design_scenario(scenario: Scenario, designer: Designer = nash) -> InitialDesign:
    """Raises SolveError."""
    controllers = initial_controllers(scenario, designer)
    warnings = []
    for block, controller in zip(scenario.blocks, controllers, strict=True):
        prefix = f"{block.name}: " if len(controllers) > 1 else ""
        warnings += [prefix + warning for warning in controller.solution.warnings]
    if any(one.solution.gains and not one.solution.values for one in controllers):
        warnings.append(
            "the value matrices P(t) would take much memory, so only P(0) was kept; set "
            "solver.keep_values: true to keep them all"
        )
    return InitialDesign(controllers, warnings)


def status_of(controllers: Iterable[Controller]) -> str:
    return "marginal" if any(controller.solution.marginal for controller in controllers) else "ok"
