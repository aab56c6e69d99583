"""`diffgame solve`: each game's equilibrium at the initial state."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from diffgame_cli.analysis.findings import Missing, value_of
from diffgame_cli.analysis.initial_design import design_scenario
from diffgame_cli.analysis.metrics.design_cost import LIMITS, OFFSET, TRUE_PLANT, ignored_by_design_cost
from diffgame_cli.analysis.metrics.noise_cost import has_noise_costs, noise_costs
from diffgame_cli.commands.task import Task
from diffgame_cli.concepts import Solution
from diffgame_cli.concepts.solution import CommittedSolution, NonlinearSolution
from diffgame_cli.controllers import Designer, SolvedDesign, nash, once
from diffgame_cli.controllers.log import FirstPlan
from diffgame_cli.linalg import Array
from diffgame_cli.linalg.schedule import Schedule
from diffgame_cli.output.content import Cell, Family, Grid, Report, Table, View, matrix_grid
from diffgame_cli.output.number_formats import without_rounding_error
from diffgame_cli.output.presenters.certificates import design_line, how_found
from diffgame_cli.output.presenters.local_plans import local_record, local_table, local_views
from diffgame_cli.output.presenters.observers import observer_record, observer_table, observer_views
from diffgame_cli.output.presenters.plans import first_plan_record, first_plan_table, first_plan_views
from diffgame_cli.output.presenters.solutions import (
    SCHEDULE_ROWS,
    gains_over_time,
    pole_list,
    schedules,
    solution_record,
    too_many_samples,
    values_over_time,
)
from diffgame_cli.output.storage.files import game_folders
from diffgame_cli.output.units import Units, labelled, per_unit
from diffgame_cli.spec import Study
from diffgame_cli.studies import Outcome, initial_error
from diffgame_cli.wording import listed

_FAMILY = Family("solve", ("gains.csv", "riccati.csv", "poles.csv", "observer.csv", "plan.csv"), "solve.json")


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
    ignored = [] if error is None else ignored_by_design_cost(study.scenario, outcome.solved_designs[0])
    if error is not None:
        records[0]["cost_ignores"] = ignored
    nonlinear = study.scenario.nonlinear
    caveat = (
        f"the costs are those of the {'plan' if nonlinear else 'linear design'}, and ignore {listed(ignored)}"
    )
    caveat += "; `simulate` gives those of the run"
    if {LIMITS, OFFSET, TRUE_PLANT}.intersection(ignored):
        outcome = replace(outcome, warnings=[*outcome.warnings, caveat])
    tables = [solution_tables(study, solution) for solution in solutions]
    observer, gain = study.scenario.observer, study.scenario.observer_gain
    under_noise: list[float | None] = []
    if observer and gain:
        records[0]["observer"] = observer_record(observer, gain)
        tables[0]["observer.csv"] = observer_table(observer, gain)
    if nonlinear and isinstance(solutions[0], NonlinearSolution):
        records[0]["plan"] = local_record(solutions[0])
        tables[0]["plan.csv"] = local_table(solutions[0], nonlinear.formulas.virtual_names)
    if outcome.plan:
        records[0]["constraints"] = first_plan_record(outcome.plan, solutions[0].game)
        tables[0]["plan.csv"] = first_plan_table(outcome.plan, solutions[0].game)
    if has_noise_costs(study.scenario):
        findings = noise_costs(study.scenario.as_designed, outcome.solved_designs[0]).values()
        under_noise = [value_of(finding) for finding in findings]
        for objective, cost in zip(records[0]["objectives"], under_noise, strict=True):
            objective["noise_cost"] = cost
        reasons = {f"there is no noise_cost: {one.reason}" for one in findings if isinstance(one, Missing)}
        outcome = replace(outcome, warnings=[*outcome.warnings, *reasons])

    def views() -> list[View]:
        found: list[View] = [design_line(study.scenario.blocks, solutions, outcome.plan)]
        for name, solution in zip(names, solutions, strict=True):
            prefix = f"{name}: " if study.cascade else ""
            if isinstance(solution, NonlinearSolution):
                found += local_views(solution, study.units)
            else:
                found += solution_views(solution, prefix, error, under_noise, study.units)
            found.append(prefix + how_found(solution))
        if ignored and caveat not in outcome.warnings:
            found.append(f"T{caveat[1:]}.")
        if observer and gain:
            found += observer_views(observer, gain, study.units)
        return [*found, *first_plan_views(outcome.plan, solutions[0].game)] if outcome.plan else found

    def files() -> dict[str, Table | bytes]:
        return {
            folder + file: table
            for folder, own in zip(game_folders(study), tables, strict=True)
            for file, table in own.items()
        }

    if not study.cascade:
        return Report(outcome, records[0], views, tables[0]["gains.csv"], files, "solve.json", _FAMILY)
    games = [
        {"name": name, "status": one.status, **record}
        for name, one, record in zip(names, solutions, records, strict=True)
    ]
    return Report(outcome, {"games": games}, views, _long_gains(names, tables), files, "solve.json", _FAMILY)


def solution_tables(study: Study, solution: Solution) -> dict[str, Table]:
    samples = study.scenario.samples or SCHEDULE_ROWS
    game = solution.game
    names = solution.game.names
    labels = [("", name) for name in names.inputs]
    labels += [
        (names.objectives[owner], name) for owner, name in zip(game.owner, game.virtual_names, strict=True)
    ]

    def gains() -> Iterator[Sequence[Any]]:
        for time, K in gains_over_time(solution, samples):
            both = np.vstack((game.at(time).to_physical @ K, K)).tolist()
            yield from ([time, *label, *row] for label, row in zip(labels, both, strict=True))

    def values() -> Iterator[Sequence[Any]]:
        for time, P in values_over_time(solution, samples):
            for objective, matrix in zip(names.objectives, P, strict=True):
                yield from (
                    [time, objective, state, *row.tolist()]
                    for state, row in zip(names.states, matrix, strict=True)
                )

    def refusal(schedule: Schedule | None) -> Exception | None:
        """The length of a discrete schedule was checked with the spec."""
        if schedule is None or game.discrete:
            return None
        return too_many_samples(study, schedule.coefficients[0, 0].size)

    K_schedule, P_schedule = schedules(solution)
    return {
        "gains.csv": Table(["time", "objective", "input", *names.states], gains, refusal(K_schedule)),
        "riccati.csv": Table(["time", "objective", "state", *names.states], values, refusal(P_schedule)),
        "poles.csv": Table(["real", "imag", "frequency", "damping", "dt"], lambda: _pole_rows(solution)),
    }


def _pole_rows(solution: Solution) -> list[list[Cell]]:
    """A discrete pole's frequency and damping are those of its continuous counterpart."""
    dt = solution.game.dt
    poles = solution.poles
    with np.errstate(all="ignore"):
        rates = poles if dt is None else np.log(poles) / dt
        columns = np.column_stack((poles.real, poles.imag, np.abs(rates), -rates.real / np.abs(rates)))
    return [[*row, dt] for row in np.where(np.isfinite(columns), columns, np.nan).tolist()]


def _long_gains(games: Sequence[str], tables: Sequence[dict[str, Table]]) -> Table:
    """The games of a cascade measure different states, so one table of them all has a gain per row."""

    def rows() -> Iterator[Sequence[Any]]:
        for game, table in zip(games, (own["gains.csv"] for own in tables), strict=True):
            for row in table.rows():
                yield from ([game, *row[:3], *pair] for pair in zip(table.header[3:], row[3:], strict=True))

    refusal = next(filter(None, (own["gains.csv"].refusal for own in tables)), None)
    return Table(["game", "time", "objective", "input", "state", "gain"], rows, refusal)


def solution_views(
    solution: Solution, prefix: str, error: Array | None, under_noise: Sequence[float | None], units: Units
) -> list[View]:
    game = solution.game
    names = game.names
    when = "" if game.horizon is None and not isinstance(solution, CommittedSolution) else " at t = 0"

    def gain_grid(title: str, corner: str, rows: Sequence[str], K: Array) -> Grid:
        return matrix_grid(prefix + title, corner, labelled(rows, units), per_unit(names.states, units), K)

    views: list[View] = [
        gain_grid(f"Gain K{when}, for u = -K x", "input", names.inputs, solution.physical_gain)
    ]
    if not np.array_equal(game.to_physical, np.eye(game.m)):
        title = f"Gain of each objective's virtual inputs{when}"
        views.append(gain_grid(title, "virtual input", game.virtual_names, solution.K))
    which = when
    if isinstance(solution, CommittedSolution):
        which = " of the planned motion" + ("" if game.horizon is None else when)
        title = "Holding gain, which corrects departures from the plan in a run"
        views.append(gain_grid(title, "input", names.inputs, solution.physical_loop_gain))
    costs: dict[str, Sequence[Cell]] = {}
    if error is not None:
        costs["cost from x0"] = solution.costs(error)
    if under_noise:
        costs["mean cost under noise"] = under_noise
    if costs:
        rows = list(zip(names.objectives, *map(without_rounding_error, costs.values()), strict=True))
        views.append(Grid(f"{prefix}Costs", ["objective", *costs], rows))
    unit = "z-plane" if game.discrete else "1/s"
    poles = pole_list(solution.poles, game.discrete, solution.marginal)
    views += ["", f"{prefix}Poles{which} ({unit}): {poles}"]
    if adversary := solution.adversary:
        critical = (
            f" (the critical gamma is {adversary.critical_gamma:.6g})" if adversary.critical_gamma else ""
        )
        views.append(
            f"Designed for gamma = {adversary.gamma:.6g}{critical}; costs are under the worst disturbance."
        )
    return views
