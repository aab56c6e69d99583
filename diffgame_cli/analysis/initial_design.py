"""A scenario solved but not run. It stands apart from `runs`, so that `solve` loads no metrics."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

from diffgame_cli.analysis.findings import Missing
from diffgame_cli.analysis.stability.verdict import LoopVerdict, loop_verdict
from diffgame_cli.concepts.solution import HorizonSolution
from diffgame_cli.controllers import Designer, SolvedDesign, nash
from diffgame_cli.simulation import Scenario
from diffgame_cli.simulation.fragility import observer_warnings

if TYPE_CHECKING:
    from diffgame_cli.analysis.stability.hybrid import HybridLoop


@dataclass(frozen=True)
class InitialDesign:
    """Each game's solved design at the initial state."""

    scenario: Scenario
    solved_designs: list[SolvedDesign]
    warnings: list[str]
    designer: Designer = nash
    message: str = ""  # a design that fails raises instead

    @property
    def status(self) -> str:
        return status_of(self.solved_designs)

    @cached_property
    def verdict(self) -> LoopVerdict:
        return loop_verdict(self.scenario, self.solved_designs, self._loop)

    def _loop(self) -> "HybridLoop | Missing":
        from diffgame_cli.analysis.stability.margins import linear_loop

        return linear_loop(self.scenario, self.designer, self.solved_designs)


def design_scenario(scenario: Scenario, designer: Designer = nash) -> InitialDesign:
    """Return the solved designs with their warnings, or raise SolveError."""
    solved_designs = scenario.solved(designer)
    warnings = observer_warnings(scenario, solved_designs)
    for block, solved in zip(scenario.blocks, solved_designs, strict=True):
        prefix = f"{block.name}: " if len(solved_designs) > 1 else ""
        warnings += [prefix + warning for warning in solved.solution.warnings]
    if any(isinstance(one.solution, HorizonSolution) and not one.solution.values for one in solved_designs):
        warnings.append(
            "the value matrices P(t) would take much memory, so only P(0) was kept; set "
            "solver.keep_values: true to keep them all"
        )
    return InitialDesign(scenario, solved_designs, warnings, designer)


def status_of(solved_designs: Iterable[SolvedDesign]) -> str:
    return "marginal" if any(solved.solution.marginal for solved in solved_designs) else "ok"
