"""`diffgame equilibria`: a game's stabilising feedback equilibria, side by side."""

import numpy as np

from diffgame_cli.analysis.initial_design import InitialDesign
from diffgame_cli.analysis.metrics.design_cost import ignored_by_design_cost
from diffgame_cli.analysis.stability.verdict import VERDICT, LoopVerdict
from diffgame_cli.commands.picking import NONE_FOUND, catalogue_of
from diffgame_cli.commands.task import Task
from diffgame_cli.concepts.feedback.equilibria import Catalogue
from diffgame_cli.controllers import SolvedDesign
from diffgame_cli.linalg import Array
from diffgame_cli.output.content import Cell, CsvTable, Grid, Report, View, matrix_grid
from diffgame_cli.output.presenters.certificates import Certification, residual_of
from diffgame_cli.output.presenters.metric_cells import column_cell
from diffgame_cli.output.presenters.solutions import costs_note, solution_record
from diffgame_cli.spec import Study
from diffgame_cli.studies import Outcome, initial_error
from diffgame_cli.wording import listed

_NONE_EXISTS = (
    "the game has no stabilising feedback equilibrium. Change the weights, or give a finite horizon"
)
_SAME_COST = 1e-8  # costs that differ by a smaller share are equal, to the accuracy of a solution


def run(task: Task, starts: int, seed: int) -> Report:
    study = task.study()
    catalogue = catalogue_of(study, starts, seed)
    error = initial_error(study)
    found = catalogue.equilibria
    values = [one.solution.P for one in found]
    if error is not None:
        values = [(P @ error @ error)[:, None, None] for P in values]
    dominated_by = [[k + 1 for k, other in enumerate(values) if _dominates(other, own)] for own in values]
    design = study.scenario.lone.design
    solved = [SolvedDesign(design, one.solution, np.eye(design.game.m)) for one in found]
    verdicts = [InitialDesign(study.scenario, [one], []).verdict for one in solved]
    outcome = _outcome(study, catalogue, starts, verdicts)
    names = design.game.names
    records = []
    rows: list[list[Cell]] = []
    for number, (one, better) in enumerate(zip(found, dominated_by, strict=True), 1):
        solution = one.solution
        facts = {"number": number, "picked": one.picked, "continuum": one.continuum, "dominated_by": better}
        records.append(
            {
                **facts,
                "status": solution.status,
                VERDICT: verdicts[number - 1].word.value,
                "slowest_pole": solution.slowest_pole,
                **solution_record(solution, error),
            }
        )
        costs = np.trace(solution.P, axis1=1, axis2=2).tolist() if error is None else solution.costs(error)
        rows.append(
            [number, one.picked, one.continuum, " ".join(map(str, better)), solution.slowest_pole, *costs]
        )
    gains = np.array([one.solution.physical_gain.ravel() for one in found])
    entries = names.gain_entries
    header = [
        "equilibrium",
        "picked",
        "continuum",
        "dominated_by",
        "slowest_pole",
        *(f"cost.{name}" for name in names.objectives),
    ]
    residuals = [residual_of(design, one.solution) for one in found]
    table = CsvTable(
        [*header, "residual", *entries, VERDICT],
        lambda: (
            [*row, residual, *K, verdict.word.value]
            for row, (residual, _), K, verdict in zip(rows, residuals, gains.tolist(), verdicts, strict=True)
        ),
    )

    def views() -> list[View]:
        if not found:
            return []
        faults = {str(number): one.fault for number, one in enumerate(verdicts, 1) if one.fault}
        fault = " or ".join(dict.fromkeys(faults.values()))
        if faults and len(faults) < len(found):
            fault += f" under {listed(list(faults))}"
        count = (
            f"{len(found)} {'' if faults else 'stabilising '}{'equilibria' if found[1:] else 'equilibrium'}"
        )
        titles = [
            "number",
            "chosen by solve",
            "continuum",
            "dominated by",
            "slowest pole (modulus)" if design.game.discrete else "slowest pole (1/s)",
            *(f"cost of {name}" for name in names.objectives),
        ]
        kept = list(range(len(titles)))
        if not any(one.continuum for one in found):
            kept.remove(titles.index("continuum"))
        note = costs_note(error is not None)
        if any(dominated_by):
            note += "\nAn equilibrium is dominated by one in which no objective pays more, and some pay less."
        else:
            kept.remove(titles.index("dominated by"))
        cells = [
            [column_cell(header[k], row[k], one.solution.status) for k in kept]
            for one, row in zip(found, rows, strict=True)
        ]
        numbers = [str(number + 1) for number in range(len(found))]
        return [
            Certification.of(count, residuals, outcome.status == "marginal").despite(fault).line,
            "There are no others." if catalogue.complete else "There may be others.",
            Grid("Equilibria", [titles[k] for k in kept], cells, note),
            matrix_grid("Gains, for u = -K x", "number", numbers, entries, gains),
        ]

    record = {"complete": catalogue.complete, "equilibria": records}
    files = {"equilibria.csv": table}
    return Report(outcome, record, views, table, files.copy, "equilibria.json").unless_failed()


def _outcome(study: Study, catalogue: Catalogue, starts: int, verdicts: list[LoopVerdict]) -> Outcome:
    found = [one.solution for one in catalogue.equilibria]
    warnings = [*study.warnings, *(found[0].warnings if found else ())]
    if not catalogue.complete:
        warnings.append(
            f"the list may be incomplete: it comes from a search with {starts} starts. Try more with --starts"
        )
    if any(one.continuum for one in catalogue.equilibria):
        warnings.append(
            "the game has a continuum of equilibria; each one marked as a continuum stands for a whole family"
        )
    if not found:
        return Outcome(study, "failed", _NONE_EXISTS if catalogue.complete else NONE_FOUND, warnings)
    if ignored := ignored_by_design_cost(study.scenario):
        warnings.append(
            f"the equilibria and their costs are those of the linear design, and ignore "
            f"{listed(ignored)}; `simulate --equilibrium` runs one of them"
        )
    warnings += [f"equilibrium {k}: {text}" for k, one in enumerate(verdicts, 1) for text in one.warnings]
    status = "marginal" if any(one.marginal for one in found) else "ok"
    return Outcome(study, status, "", warnings, verdict=verdicts[0])


def _dominates(one: Array, other: Array) -> bool:
    """Return whether under `one` no objective pays more, from any state, and some objective pays less.

    Each argument holds the objectives' value matrices, (objectives, n, n); a cost from one x0 is 1 by 1.
    """
    savings = np.linalg.eigvalsh(other - one)
    noise = _SAME_COST * np.abs(other).max(axis=(1, 2))[:, None]
    return bool((savings >= -noise).all() and (savings > noise).any())
