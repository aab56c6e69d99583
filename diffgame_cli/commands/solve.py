"""`diffgame solve`: each game's equilibrium at the initial state."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

from diffgame_cli import limits
from diffgame_cli.analysis.findings import Missing, value_of
from diffgame_cli.analysis.initial_design import design_scenario
from diffgame_cli.analysis.metrics.design_cost import ignored_by_design_cost
from diffgame_cli.analysis.metrics.noise_cost import has_noise_costs, noise_costs
from diffgame_cli.commands.task import Task
from diffgame_cli.concepts import Solution
from diffgame_cli.concepts.solution import CommittedSolution, NonlinearSolution
from diffgame_cli.controllers import Designer, SolvedDesign, nash, once
from diffgame_cli.controllers.log import FirstPlan
from diffgame_cli.output.content import CsvTable, FileSet, Report, View
from diffgame_cli.output.presenters import plans
from diffgame_cli.output.presenters.certificates import design_certification, how_found
from diffgame_cli.output.presenters.schedules import physical, sampled
from diffgame_cli.output.presenters.solutions import (
    cost_caveat,
    is_caveat_a_warning,
    observer_record,
    observer_table,
    observer_views,
    refusal_of,
    sample_count,
    solution_record,
    solution_tables,
    solution_views,
    too_many_samples,
)
from diffgame_cli.output.storage.files import game_folders
from diffgame_cli.spec import Study
from diffgame_cli.studies import Outcome, initial_error
from diffgame_cli.wording import sentence

_FAMILY = FileSet(
    "solve", ("gains.csv", "riccati.csv", "poles.csv", "observer.csv", "plan.csv"), "solve.json"
)


@dataclass(frozen=True)
class SolveOutcome(Outcome):
    solved_designs: list[SolvedDesign]
    plan: FirstPlan | None = None  # under constraints, from the initial state


def run(task: Task) -> Report:
    study = task.study()
    return present(solve(study, task.designer(study)))


def solve(study: Study, designer: Designer = nash) -> SolveOutcome:
    designer = once(designer)
    design = design_scenario(study.scenario, designer)
    plan = None
    if study.scenario.has_receding_plans and study.has_x0:
        log = study.scenario.first_log(designer)
        assert log.plans is not None
        plan = log.plans.first
        design = replace(design, warnings=[*design.warnings, *log.warnings, *log.plans.warnings])
    return SolveOutcome.of(study, design, solved_designs=design.solved_designs, plan=plan)


def present(outcome: SolveOutcome) -> Report:
    study = outcome.study
    error = initial_error(outcome.study)
    names = [block.name for block in study.scenario.blocks]
    solutions = [solved.solution for solved in outcome.solved_designs]
    records = [solution_record(solution, error) for solution in solutions]
    for record, solution in zip(records, solutions, strict=True):
        if isinstance(solution, CommittedSolution):
            record["holding_gain"] = solution.physical_loop_gain
    ignored = [] if error is None else ignored_by_design_cost(study.scenario)
    if error is not None:
        records[0]["cost_ignores"] = ignored
    local = solutions[0] if isinstance(solutions[0], NonlinearSolution) else None
    caveat = cost_caveat(ignored, "plan" if local else "linear design")
    if is_caveat_a_warning(ignored):
        outcome = replace(outcome, warnings=[*outcome.warnings, caveat])
    tables = [solution_tables(study, solution) for solution in solutions]
    observer, gain = study.scenario.observer, study.scenario.observer_gain
    under_noise: list[float | None] = []
    if observer and gain:
        records[0]["observer"] = observer_record(observer, gain)
        tables[0]["observer.csv"] = observer_table(observer, gain)
    game = solutions[0].game
    if local:
        records[0]["plan"] = plans.local_record(local)
        tables[0]["plan.csv"] = plans.local_table(study, local)
    if outcome.plan:
        records[0]["constraints"] = plans.first_plan_record(outcome.plan, game)
        tables[0]["plan.csv"] = plans.motion_table(plans.first_plan_motion(outcome.plan, game), game)
    if has_noise_costs(study.scenario):
        findings = noise_costs(study.scenario.as_designed, outcome.solved_designs[0]).values()
        under_noise = [value_of(finding) for finding in findings]
        for objective, cost in zip(records[0]["objectives"], under_noise, strict=True):
            objective["noise_cost"] = cost
        reasons = {f"there is no noise_cost: {one.reason}" for one in findings if isinstance(one, Missing)}
        outcome = replace(outcome, warnings=[*outcome.warnings, *reasons])

    def views() -> list[View]:
        fault = outcome.verdict.fault if outcome.verdict else ""
        found: list[View] = [
            design_certification(study.scenario.blocks, solutions, outcome.plan).despite(fault).line
        ]
        for name, solution in zip(names, solutions, strict=True):
            prefix = f"{name}: " if study.cascade else ""
            if local:
                found += plans.local_views(local, study.units)
            else:
                found += solution_views(solution, prefix, error, under_noise, study.units)
            found.append(prefix + how_found(solution))
        if ignored and caveat not in outcome.warnings:
            found.append(sentence(caveat))
        if observer and gain:
            found += observer_views(observer, gain, study.units)
        return [*found, *plans.first_plan_views(outcome.plan, game)] if outcome.plan else found

    folders = zip(game_folders(study), tables, strict=True)
    files = {folder + file: table for folder, own in folders for file, table in own.items()}
    record, printed = records[0], tables[0]["gains.csv"]
    if study.cascade:
        games = zip(names, solutions, records, strict=True)
        record = {"games": [{"name": name, "status": one.status, **own} for name, one, own in games]}
        printed = _long_gains(names, tables)
    return Report(outcome, record, views, printed, files.copy, "solve.json", _FAMILY)


def arrays(outcome: SolveOutcome, record: dict[str, Any]) -> dict[str, Any]:
    """Return the record with the arrays that only Python callers get, for a cascade in each of its `games`.

    A finite horizon has a `schedule`, at the times of gains.csv: `time` (k,) and the physical `K`
    (k, inputs, states), and if the values were kept, `P_time` (k',) and `P` (k', objectives, n, n). A `plan`
    has the fields of `PlannedMotion`. What is past the limit on stored values is left out, with a warning.
    """
    study, samples = outcome.study, sample_count(outcome.study)
    warnings = list(record.get("warnings", ()))

    def is_storable(key: str, refusal: Exception | None) -> bool:
        if refusal:
            warnings.append(
                f"{key} is left out, since at {samples:,} samples it is past the limit of "
                f"{limits.STORED_VALUES:,} stored values. Lower simulation.samples"
            )
        return refusal is None

    def with_arrays(own: dict[str, Any], solution: Solution) -> dict[str, Any]:
        own, game = dict(own), solution.game
        gains, values = sampled(solution, samples)
        if gains.schedule and is_storable("schedule", refusal_of(study, solution, gains)):
            own["schedule"] = {
                "time": gains.time,
                "K": physical(study, game, gains.time, gains.at(gains.time)),
            }
            if values.schedule and is_storable("schedule.P", refusal_of(study, solution, values)):
                own["schedule"] |= {"P_time": values.time, "P": values.at(values.time)}
        if outcome.plan:
            own["plan"] = dict(vars(plans.first_plan_motion(outcome.plan, game)))
        elif isinstance(solution, NonlinearSolution):
            own["plan"] = own["plan"] | vars(plans.local_motion(solution))
        elif error is not None and (planned := plans.open_loop_schedule(solution, error)):
            refusal = None if game.discrete else too_many_samples(study, game.n + game.m)
            if is_storable("plan", refusal):
                own["plan"] = dict(vars(plans.open_loop_motion(study, game, planned, samples)))
        return own

    error = initial_error(study)
    solutions = [solved.solution for solved in outcome.solved_designs]
    games = list(map(with_arrays, record["games"] if study.cascade else [record], solutions))
    full = record | {"games": games} if study.cascade else games[0]
    return full | {"warnings": list(dict.fromkeys(warnings))} if warnings else full


def _long_gains(games: Sequence[str], tables: Sequence[dict[str, CsvTable]]) -> CsvTable:
    """Return one table of a cascade's gains. Its games measure different states, so a row has one gain."""

    def rows() -> Iterator[Sequence[Any]]:
        for game, table in zip(games, (own["gains.csv"] for own in tables), strict=True):
            for row in table.rows():
                yield from ([game, *row[:3], *pair] for pair in zip(table.header[3:], row[3:], strict=True))

    refusal = next(filter(None, (own["gains.csv"].refusal for own in tables)), None)
    return CsvTable(["game", "time", "objective", "input", "state", "gain"], rows, refusal)
