"""A study as one row of named values, for sweeps and tuning.

A column is a name with the function that gives its value. So the header is known before anything is
solved, and only the columns that are wanted are ever computed.
"""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property, partial

from diffgame_cli.analysis.baselines import baselines_for
from diffgame_cli.analysis.comparison import Comparison, compare_controllers
from diffgame_cli.analysis.findings import Finding, value_of
from diffgame_cli.analysis.initial_design import InitialDesign, design_scenario
from diffgame_cli.analysis.metrics.design_cost import is_paid_as_designed
from diffgame_cli.analysis.metrics.noise_cost import has_noise_costs, noise_costs
from diffgame_cli.analysis.metrics.scopes import OBJECTIVES, SIGNAL_SCOPES
from diffgame_cli.analysis.metrics.table import (
    Metric,
    ShownIn,
    has_disturbance,
    is_appended,
    member_columns,
    summaries,
    why_null,
)
from diffgame_cli.analysis.runs import Run, run_scenario
from diffgame_cli.analysis.stability.verdict import VERDICT, LoopVerdict
from diffgame_cli.concepts import Solution
from diffgame_cli.controllers import Design, Designer, SolvedDesign, nash
from diffgame_cli.errors import DiffgameError
from diffgame_cli.spec import Study
from diffgame_cli.studies import Outcome, initial_error, runnable_scenario

Score = float | int | str | None
Scores = dict[str, Score]

STABLE = "stable"  # the column that says whether the loop on a true plant that differs is stable
_OF_VERDICT = ("slowest_pole", STABLE)  # they are found last, since another column may need a run


@dataclass
class SweepPoint:
    """What can be computed at one point. Each part is computed when a column first needs it."""

    study: Study
    kind: str  # a key of RUN_KINDS
    designer: Designer = nash
    no_run: str = ""  # why a point that was solved has no costs

    @cached_property
    def result(self) -> InitialDesign | Run | Comparison:
        return RUN_KINDS[self.kind].compute(self.study, self.designer)

    @cached_property
    def run(self) -> Run:
        """The Nash controller's run."""
        result = self.result
        if isinstance(result, InitialDesign):
            return self.run_of(result)
        return result.nash if isinstance(result, Comparison) else result

    def run_of(self, design: InitialDesign) -> Run:
        return run_scenario(runnable_scenario(self.study), partial(starting_with, design.solved_designs[0]))

    @cached_property
    def solutions(self) -> list[Solution]:
        source = self.result.nash if isinstance(self.result, Comparison) else self.result
        return [solved.solution for solved in source.solved_designs]

    @property
    def verdict(self) -> LoopVerdict:
        """That of the run, if the result or a column has needed one."""
        return (self.result if vars(self).get("run") is None else self.run).verdict

    @property
    def comparison(self) -> Comparison:
        assert isinstance(self.result, Comparison)
        return self.result

    @cached_property
    def solve_costs(self) -> tuple[list[float | None], str | None]:
        """What a run of a lone game pays, and what that covers. It is x0' P x0 where that is the same."""
        error = initial_error(self.study)
        assert error is not None and isinstance(self.result, InitialDesign)
        if is_paid_as_designed(self.study.scenario, self.result.solved_designs[0]):
            return self.solutions[0].costs(error), "horizon"
        try:
            run = self.run
        except DiffgameError as failure:
            self.no_run = str(failure)
        else:
            self.no_run = run.message
        if self.no_run:
            return [None] * len(self.solutions[0].P), None
        return list(run.trajectory.costs.values()), run.costs_cover

    @cached_property
    def solve_noise_costs(self) -> dict[str, Finding]:
        assert isinstance(self.result, InitialDesign)
        return noise_costs(self.study.scenario, self.result.solved_designs[0])

    @cached_property
    def gain_entries(self) -> list[float]:
        return [entry for solution in self.solutions for entry in solution.physical_gain.ravel().tolist()]


def starting_with(first: SolvedDesign, design: Design, last: SolvedDesign | None) -> SolvedDesign:
    """Return the designer that does not solve the first game again."""
    return first if last is None and design is first.design else nash(design, last)


TEXT_COLUMNS = ("method", "costs_cover", "reasons")

Columns = dict[str, Callable[[SweepPoint], Score]]

# Each takes the worst, or the sum, over the games of a cascade.
_SOLUTION_COLUMNS: Columns = {
    "residual": lambda point: max(max(one.certificate.residuals.tolist()) for one in point.solutions),
    "best_response_gap": lambda point: max(max(one.certificate.gaps.tolist()) for one in point.solutions),
    "method": lambda point: "+".join(dict.fromkeys(one.method for one in point.solutions)),
    "iterations": lambda point: sum(one.iterations for one in point.solutions),
    "slowest_pole": lambda point: point.verdict.slowest_pole,
}


def _worst_case_gamma(point: SweepPoint) -> Score:
    return max((one.adversary.gamma for one in point.solutions if one.adversary), default=None)


def _solve_cost(index: int, point: SweepPoint) -> Score:
    return point.solve_costs[0][index]


def _solve_noise_cost(objective: str, point: SweepPoint) -> Score:
    return value_of(point.solve_noise_costs[objective])


def _reasons(metrics: list[Metric], point: SweepPoint) -> Score:
    """Return why the point's summaries are empty, where they are."""
    if point.result.message:
        return ""
    found = why_null(metrics, point.run) if metrics else {}
    if point.no_run:
        found["cost"] = point.no_run
    return "; ".join(f"{column}: {reason}" for column, reason in found.items())


def _gain_entry(index: int, point: SweepPoint) -> Score:
    return point.gain_entries[index]


def _summary(metric: Metric, point: SweepPoint) -> Score:
    return None if point.result.message else metric.summary(point.run)


def _member_value(metric: Metric, member: str, point: SweepPoint) -> Score:
    return None if point.result.message else value_of(metric.findings(point.run).get(member))


def _baseline_summary(metric: Metric, baseline: str, point: SweepPoint) -> Score:
    run = point.comparison.finished(baseline)
    return metric.summary(run) if run else None


def _solve_columns(study: Study) -> Columns:
    scenario = study.scenario
    columns: Columns = {}
    if _has_initial_error(study):
        for index, name in enumerate(OBJECTIVES.members(scenario)):
            columns[f"cost.{name}"] = partial(_solve_cost, index)
    if has_noise_costs(scenario):
        for name in OBJECTIVES.members(scenario):
            columns[f"noise_cost.{name}"] = partial(_solve_noise_cost, name)
    metrics = summaries(ShownIn.SOLVE_COLUMNS, scenario) if run_is_cheap(study) else []
    for metric in metrics:
        columns[metric.column] = partial(_summary, metric)
    if _has_initial_error(study):
        columns["costs_cover"] = lambda point: point.solve_costs[1]
        columns["reasons"] = partial(_reasons, metrics)
    return columns


def _has_initial_error(study: Study) -> bool:
    return study.has_x0 and not study.cascade


def run_is_cheap(study: Study) -> bool:
    """Return whether a run needs no integrator, so that even the rows of `solve` can carry its metrics."""
    scenario = study.scenario
    if not _has_initial_error(study):
        return False
    plant = scenario.plant.linear()
    game = scenario.lone.design.game
    is_linear = plant is not None and not (plant.limited or scenario.noise or scenario.lone.updating)
    plans = scenario.constraints or scenario.is_nonlinear_game
    return is_linear and scenario.is_unchanging and not plans and (game.discrete or game.horizon is None)


def _simulate_columns(study: Study) -> Columns:
    metrics = summaries(ShownIn.COLUMNS, study.scenario)
    columns: Columns = {metric.column: partial(_summary, metric) for metric in metrics}
    for scope in (OBJECTIVES, *SIGNAL_SCOPES):
        for name, (metric, member) in member_columns(scope, study.scenario).items():
            columns[name] = partial(_member_value, metric, member)
    columns["costs_cover"] = lambda point: None if point.result.message else point.run.costs_cover
    columns["reasons"] = partial(_reasons, metrics)
    return columns


def _compare_columns(study: Study) -> Columns:
    columns = _simulate_columns(study)
    columns["price_of_anarchy"] = lambda point: point.comparison.price_of_anarchy
    for baseline in baselines_for(study.scenario):
        for metric in summaries(ShownIn.COLUMNS, study.scenario):
            columns[f"{baseline.name}.{metric.column}"] = partial(_baseline_summary, metric, baseline.name)
    return columns


@dataclass(frozen=True)
class RunKind:
    """A value of `--run`: what is computed at each point, and the columns that this gives."""

    compute: Callable[[Study, Designer], InitialDesign | Run | Comparison]
    columns: Callable[[Study], Columns]


# The cheapest comes first.
RUN_KINDS: Mapping[str, RunKind] = {
    "solve": RunKind(lambda study, designer: design_scenario(study.scenario, designer), _solve_columns),
    "simulate": RunKind(
        lambda study, designer: run_scenario(runnable_scenario(study), designer), _simulate_columns
    ),
    "compare-lqr": RunKind(
        lambda study, designer: compare_controllers(runnable_scenario(study), designer), _compare_columns
    ),
}


def columns_of(study: Study, kind: str, gains: bool) -> Columns:
    """Return every column that the study has, in order. Nothing is solved."""
    columns = _unordered_columns(study, kind, gains)
    order = sorted(columns, key=lambda name: (name in TEXT_COLUMNS[1:], is_appended(name)))
    return {name: columns[name] for name in order}


def _unordered_columns(study: Study, kind: str, gains: bool) -> Columns:
    columns = dict(_SOLUTION_COLUMNS)
    if study.scenario.is_nonlinear_game:  # its loop has no poles
        del columns["slowest_pole"]
    elif study.scenario.nominal is not None and study.scenario.horizon is None:
        columns[STABLE] = lambda point: point.verdict.is_stable
    if has_disturbance(study.scenario):
        columns["worst_case_gamma"] = _worst_case_gamma
    columns |= RUN_KINDS[kind].columns(study)
    if gains:
        names = [name for block in study.scenario.blocks for name in block.design.game.names.gain_entries]
        for index, name in enumerate(names):
            columns[name] = partial(_gain_entry, index)
    return columns


def score(study: Study, kind: str, wanted: Iterable[str], gains: bool) -> tuple[Outcome, Scores]:
    """Return the outcome and the wanted columns' values, with None for one that this study lacks.

    It raises DiffgameError where the command that `kind` names would.
    """
    return score_point(SweepPoint(study, kind), wanted_columns(study, kind, wanted, gains))


def wanted_columns(study: Study, kind: str, wanted: Iterable[str], gains: bool) -> Columns:
    columns = _unordered_columns(study, kind, gains)
    return {name: columns.get(name, lambda _: None) for name in wanted if name != VERDICT}


def score_point(point: SweepPoint, columns: Columns) -> tuple[Outcome, Scores]:
    """Return the outcome, and the columns' values followed by the verdict, which every point has."""
    scores = {name: None if name in _OF_VERDICT else column(point) for name, column in columns.items()}
    scores |= {name: columns[name](point) for name in _OF_VERDICT if name in columns}
    verdict = point.verdict
    scores[VERDICT] = verdict.word.value
    return Outcome.of(point.study, point.result, verdict), scores
