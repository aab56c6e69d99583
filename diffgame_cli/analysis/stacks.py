"""The designs, runs and comparisons of a stack of scenarios.

The numerical work is done for the whole stack. Each point then gets the same records that it would get alone,
so its metrics and their reasons come from the same code. A method raises LeavesStack for a point that has to
be worked out alone.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from diffgame_cli.analysis.baselines import baselines_for, reaches_every_input, solver_options
from diffgame_cli.analysis.comparison import Comparison, Contender
from diffgame_cli.analysis.findings import Missing
from diffgame_cli.analysis.initial_design import InitialDesign
from diffgame_cli.analysis.runs import Run
from diffgame_cli.analysis.stability.frequency import Margins
from diffgame_cli.analysis.stability.margin_stack import stack_margins
from diffgame_cli.analysis.stability.verdict import LoopVerdict, of_poles
from diffgame_cli.concepts import Problem
from diffgame_cli.concepts.feedback.stack import solve_stack
from diffgame_cli.controllers import SolvedDesign, nash
from diffgame_cli.linalg import Array
from diffgame_cli.linalg.stacks import LeavesStack, where
from diffgame_cli.simulation import Scenario
from diffgame_cli.simulation.exact.stack import StackRun


class SolvedStack:
    """The solved design of each point, for a `problem` that may be a baseline's."""

    def __init__(self, scenario: Scenario, problem: Problem, to_virtual: Array | None = None) -> None:
        self._scenario = scenario
        self._solutions = solve_stack(problem)
        games = problem.game
        self._to_virtual = (
            np.tile(np.eye(games.m), (len(games.A), 1, 1)) if to_virtual is None else to_virtual
        )

    def __getitem__(self, index: int) -> SolvedDesign:
        """Return a point's solved design, whose `design` is that of the whole stack."""
        if not self._solutions.is_certified[index]:
            raise LeavesStack
        return SolvedDesign(self._scenario.lone.design, self._solutions[index], self._to_virtual[index])

    def design(self, index: int) -> InitialDesign:
        return _StackedDesign(self._scenario, [self[index]], [], stack=self, index=index)

    def verdict(self, index: int, solved_designs: list[SolvedDesign]) -> LoopVerdict:
        """Return a point's verdict. Its loop is just its design, so the certified poles decide."""
        solutions = self._solutions
        return of_poles(self._scenario, solved_designs, solutions.poles[index], solutions.games.dt)

    @cached_property
    def loops(self) -> StackRun:
        return StackRun(self._scenario, self._solutions, self._to_virtual)

    @cached_property
    def runs(self) -> StackRun:
        """The loops, with their durations."""
        if self._scenario.duration is None:
            self.loops.choose_durations()
        return self.loops

    def run(self, index: int, solved: SolvedDesign | None = None) -> Run:
        trajectory = self.runs.trajectory(index, solved or self[index])
        return _StackedRun(self._scenario, trajectory, nash, self, index)

    def margins(self, index: int) -> dict[str, Margins]:
        rows = self._margins[index]
        if math.isnan(sum(map(sum, rows))):
            raise LeavesStack
        return {name: Margins.known(*row) for name, row in zip(self._scenario.inputs, rows, strict=True)}

    @cached_property
    def _margins(self) -> list[list[list[float]]]:
        """The entries of the MarginTable, for each point and each input."""
        design = self._scenario.lone.design
        gains = self._solutions.games.to_physical @ self._solutions.K
        table = stack_margins(
            design.game.A, design.B, where(self.loops.is_run, gains, math.nan), design.game.dt
        )
        rows: list[list[list[float]]] = np.stack(table, axis=-1).tolist()
        return rows


@dataclass(frozen=True, kw_only=True)
class _StackedDesign(InitialDesign):
    stack: SolvedStack
    index: int

    @cached_property
    def verdict(self) -> LoopVerdict:
        return self.stack.verdict(self.index, self.solved_designs)


@dataclass(frozen=True)
class _StackedRun(Run):
    stack: SolvedStack
    index: int

    @cached_property
    def verdict(self) -> LoopVerdict:
        return self.stack.verdict(self.index, self.solved_designs)

    @cached_property
    def margins(self) -> dict[str, Margins] | Missing:
        return self.stack.margins(self.index)


class Comparisons:
    """The Nash controllers beside their baselines, each point's on the longest duration that any needs."""

    def __init__(self, scenario: Scenario, own: SolvedStack) -> None:
        design = scenario.lone.design
        self._own = own
        self._is_comparable = reaches_every_input(design.game.to_physical)
        self._baselines = {}
        for baseline in baselines_for(scenario):
            assert baseline.posed is not None, "those of other scenarios are never stacked"
            games, to_virtual = baseline.posed(design)
            self._baselines[baseline.name] = SolvedStack(
                scenario, Problem(games, solver_options(design)), to_virtual
            )
        runs = [stack.runs for stack in (own, *self._baselines.values())]
        longest = np.fmax.reduce([run.durations for run in runs])
        for run in runs:
            run.last_for(longest)

    def __getitem__(self, index: int) -> Comparison:
        if not self._is_comparable[index]:
            raise LeavesStack
        others = [Contender(name, stack.run(index), "") for name, stack in self._baselines.items()]
        return Comparison(self._own.run(index), others)
