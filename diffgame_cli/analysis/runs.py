"""A closed-loop run of a scenario: what every metric is measured on."""

from dataclasses import dataclass, field
from functools import cached_property

from diffgame_cli.analysis.findings import Finding, Missing
from diffgame_cli.analysis.initial_design import status_of
from diffgame_cli.analysis.metrics.noise_cost import noise_costs
from diffgame_cli.analysis.metrics.step_response import StepMetrics
from diffgame_cli.analysis.stability import robustness
from diffgame_cli.analysis.stability.frequency import Margins
from diffgame_cli.analysis.stability.hybrid import HybridLoop
from diffgame_cli.analysis.stability.margins import linear_loop, margins_of
from diffgame_cli.analysis.stability.run_verdict import run_verdict
from diffgame_cli.analysis.stability.verdict import LoopVerdict, loop_verdict
from diffgame_cli.controllers import Designer, SolvedDesign, nash
from diffgame_cli.simulation import Scenario
from diffgame_cli.simulation.run import simulate
from diffgame_cli.simulation.trajectory import Trajectory


@dataclass(frozen=True)
class Run:
    """One closed-loop run. Nothing is measured until it is asked for, and then only once."""

    scenario: Scenario
    trajectory: Trajectory
    designer: Designer
    summaries: dict[str, Finding | None] = field(default_factory=dict, kw_only=True)  # by metric, once found

    @property
    def solved_designs(self) -> list[SolvedDesign]:
        return self.trajectory.solved_designs

    @property
    def message(self) -> str:
        """Why the run stopped early. It is empty if the run did not."""
        return self.trajectory.failure or ""

    @property
    def status(self) -> str:
        return "failed" if self.message else status_of(self.solved_designs)

    @property
    def warnings(self) -> list[str]:
        return self.trajectory.warnings

    @cached_property
    def verdict(self) -> LoopVerdict:
        of_loop = loop_verdict(self.scenario, self.solved_designs, lambda: self._loop)
        return run_verdict(of_loop, self.trajectory)

    @cached_property
    def _loop(self) -> HybridLoop | Missing:
        return linear_loop(self.scenario, self.designer, self.solved_designs, self.trajectory)

    @cached_property
    def response(self) -> StepMetrics:
        return StepMetrics(self.trajectory)

    @property
    def costs_cover(self) -> str:
        return "horizon" if self.trajectory.totals.covers_horizon else "run"

    @property
    def team_cost(self) -> float | None:
        """The sum of the objectives' costs, or None if the run stopped early."""
        return None if self.message else sum(self.trajectory.costs.values())

    @cached_property
    def noise_costs(self) -> dict[str, Finding]:
        return noise_costs(self.scenario, self.solved_designs[0])

    @cached_property
    def margins(self) -> dict[str, Margins] | Missing:
        return margins_of(self.scenario, self.solved_designs, lambda: self._loop)

    @cached_property
    def worst_case_gain(self) -> float | Missing | None:
        """The largest among the games that have one."""
        if self.scenario.nominal is not None:
            return Missing(
                "it is computed only for the design model, and simulation.parameters changes the plant"
            )
        gains = [robustness.worst_case_gain(solved) for solved in self.solved_designs]
        return max((gain for gain in gains if gain), default=None)


def run_scenario(scenario: Scenario, designer: Designer = nash) -> Run:
    """Return the run, or raise SolveError if it cannot start. A later failure is the run's `message`."""
    return Run(scenario, simulate(scenario, designer, scenario.progress), designer)
