"""`diffgame fit`: weights whose equilibrium reproduces a trusted gain, or a logged run."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from functools import partial
from itertools import compress
from typing import Any

import numpy as np

from diffgame_cli.analysis.fitting.evidence import Evidence
from diffgame_cli.analysis.fitting.family import GameFamily
from diffgame_cli.analysis.fitting.logs import Log, column_names, has_clock, law_remedy, read_log
from diffgame_cli.analysis.fitting.search import EXACT, Candidate, WeightSearch, unstable_pole
from diffgame_cli.analysis.initial_design import InitialDesign
from diffgame_cli.commands.task import Task
from diffgame_cli.concepts import Solution, guarded
from diffgame_cli.controllers import nash
from diffgame_cli.errors import InputError, SolveError
from diffgame_cli.formats.columns import file_and_sheet
from diffgame_cli.formats.gains import read_gain
from diffgame_cli.formats.logs import read_columns
from diffgame_cli.formats.text import read_data
from diffgame_cli.linalg import Array
from diffgame_cli.model import Game
from diffgame_cli.model.modes import pole_text
from diffgame_cli.output.content import Cell, Content, CsvTable, Grid, Report, View, counted, gain_grid
from diffgame_cli.output.number_formats import NEGLIGIBLE
from diffgame_cli.output.presenters.certificates import design_certification
from diffgame_cli.output.presenters.solutions import pole_list, solution_record
from diffgame_cli.spec import Spec, SpecError, Study, build_study
from diffgame_cli.spec.writing.fitting import (
    ALLOW_INDEFINITE,
    changed_text,
    family_of,
    idle_parameters,
    terminal_changes,
    weight_changes,
)
from diffgame_cli.studies import Outcome
from diffgame_cli.wording import listed

_SAME_GAIN = 1e-5  # relative: the search and the written spec have found one equilibrium
_MOST_SIGNS = 60  # of states and inputs, each of which is tried reversed
_CHECK_MODEL = "Check the order and the units of the states, and system.time"
_COLUMNS = ("weight", "before", "fitted", "standard_error", "identifiable")


@dataclass(frozen=True)
class FitRequest:
    gain: str | None
    trajectory: str | None
    key: str | None
    is_full: bool
    tolerance: float
    budget: int
    read: Callable[[str], bytes] = read_data  # fetches the gain or the trajectory

    def __post_init__(self) -> None:
        if not (isinstance(self.tolerance, int | float) and self.tolerance > 0):
            raise InputError(
                f"--tolerance is {self.tolerance!r}. Give a positive number, such as 0.01 for 1%"
            )


@dataclass(frozen=True)
class Fitted(Outcome):
    family: GameFamily
    weights: Array
    standard_errors: Array | None  # of the weights, from a log that identifies them
    trade_offs: list[str]  # the weights that are not identifiable
    given: Array  # the gain of the file, or that of the log
    gain_error: float
    solution: Solution  # of `text`, if there is one
    solves: int
    text: str  # of the fitted spec; empty if the fit failed
    log: Log | None


def run(task: Task, request: FitRequest) -> Report:
    study = task.study()
    family = family_of(study, task.overrides, request.is_full)
    with guarded():
        fitted = _fit(task, study, family, request)
    errors = [None] * len(family.names) if fitted.standard_errors is None else fitted.standard_errors.tolist()
    columns = zip(family.names, family.own.tolist(), fitted.weights.tolist(), errors, strict=True)
    rows: list[list[Cell]] = [[*row, row[0] not in fitted.trade_offs] for row in columns]
    table = CsvTable(_COLUMNS, rows.copy)
    record = _record(fitted) | {"weights": [dict(zip(_COLUMNS, row, strict=True)) for row in rows]}

    def files() -> dict[str, Content]:
        from diffgame_cli.output.figures import drawing, encoded, fits

        with drawing():
            if fitted.log:
                figure = fits.against_log(study, fitted.log, fitted.solution)
            else:
                figure = fits.against_gain(study, fitted.given, fitted.solution)
        return {"fitted.yaml": fitted.text.encode(), "fit.csv": table, **encoded({"fit": figure})}

    views = partial(_views, fitted, rows)
    return Report(fitted, record, views, table, files, "fit.json", new_spec=fitted.text).unless_failed()


def _fit(task: Task, study: Study, family: GameFamily, request: FitRequest) -> Fitted:
    log = None
    if request.trajectory is not None:
        log, warnings = _logged(study, request)
        evidence = log.estimate.evidence
    else:
        evidence, warnings = _given(family, request)
    search = WeightSearch(family, evidence, request.budget)
    point = search.best()
    is_noise = log is not None and log.estimate.allows(point.solution.physical_gain)
    text, solution, verdict = "", point.solution, None
    if is_noise or evidence.error(solution.physical_gain) <= request.tolerance:
        text, design = _verified(task, study, point, warnings)
        solution, verdict = design.solved_designs[0].solution, design.verdict
        warnings += verdict.warnings
        if idle := idle_parameters(study, text):
            warnings.append(
                f"the fitted weights are plain numbers, so their spec no longer uses {listed(idle)}"
            )
    K = solution.physical_gain
    error = evidence.error(K)
    trade_offs, standard_errors = _freedom(search, point, log, warnings)
    status, message = solution.status, ""
    unstable, cure = _instability(family.game, evidence, K) if log else ("", "")
    if error > request.tolerance and not is_noise:
        status = "failed"
        if log and not log.estimate.leaves_only_noise and not cure:
            message = f"the log does not follow one gain, and no weights fit it. {law_remedy(study.scenario)}"
        elif unstable:
            message, unstable = f"no weights fit: {unstable}. {cure or _CHECK_MODEL}", ""
        else:
            message = _why_not(search, request, error)
    elif error > EXACT and not is_noise:
        warnings.append(_how_near(search, point, request, error))
    if unstable:
        warnings.append(f"{unstable}, though the fitted gain does not")
    return Fitted(
        study,
        status,
        message,
        list(dict.fromkeys([*study.warnings, *warnings, *solution.warnings])),
        family=family,
        weights=point.weights,
        standard_errors=standard_errors,
        trade_offs=trade_offs,
        given=evidence.completed(K),
        gain_error=error,
        solution=solution,
        solves=search.solves,
        text=text,
        log=log,
        verdict=verdict,
    )


@contextmanager
def _about(source: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{'standard input' if source == '-' else source}: {error}") from None


def _given(family: GameFamily, request: FitRequest) -> tuple[Evidence, list[str]]:
    source, sheet = file_and_sheet(request.gain or "")
    data = request.read(source)
    game = family.game
    with _about(source):
        K, warnings = read_gain(data, source, request.key or sheet, game.names.inputs, game.names.states)
    if (pole := unstable_pole(game, K)) is not None:
        remedies = [remedy for other, remedy in _misreadings(K) if unstable_pole(game, other) is None]
        remedy = _CHECK_MODEL
        if remedies:
            remedy = f"It would be stable if {remedies[0]}"
        raise SolveError(
            f"no weights explain this gain: u = -K x leaves the loop unstable, with a pole at "
            f"{pole_text(pole, 0.0)}. {remedy}"
        )
    return Evidence.of_gain(K), warnings


def _misreadings(K: Array) -> Iterator[tuple[Array, str]]:
    """Yield each gain that may have been meant instead, with its remedy."""
    yield -K, "it was written for u = +K x: change its sign"
    if K.shape == K.T.shape:
        yield K.T, "it was saved transposed: give it a row for each input"


def _logged(study: Study, request: FitRequest) -> tuple[Log, list[str]]:
    source, sheet = file_and_sheet(request.trajectory or "")
    data = request.read(source)
    scenario = study.scenario
    with _about(source):
        found = read_columns(data, source, request.key or sheet, column_names(scenario), has_clock(scenario))
        log = read_log(scenario, found.columns, found.place)
    warnings = [*found.warnings, *log.warnings]
    if differing := [
        f"{name} in {unit}, not {study.units[name]}"
        for name, unit in found.units.items()
        if study.units.get(name, unit) != unit
    ]:
        warnings.append(f"the log's units are not the spec's, and are not converted: {'; '.join(differing)}")
    return log, warnings


def _instability(game: Game, evidence: Evidence, fitted: Array) -> tuple[str, str]:
    """Return that a log's gain destabilises the model, and which sign would cure that. Each may be empty."""
    if (pole := unstable_pole(game, evidence.completed(fitted))) is None:
        return "", ""
    problem = f"the log's gain would leave the model unstable, with a pole at {pole_text(pole, 0.0)}"

    def cures(signs: Array | int) -> bool:
        return unstable_pole(game, replace(evidence, K=signs * evidence.K).completed(fitted)) is None

    if cures(-1):
        return problem, "The opposite sign would stabilise it: check the signs of the logged inputs, and of B"
    names = [*game.names.inputs, *game.names.states]
    flips = 1 - 2 * np.eye(len(names)) if len(names) <= _MOST_SIGNS else ()
    count = len(fitted)
    if found := [names[flip.argmin()] for flip in flips if cures(np.outer(flip[:count], flip[count:]))]:
        return (
            problem,
            f"The opposite sign of {' or of '.join(found)} would stabilise it: check the log's signs",
        )
    return problem, ""


def _verified(task: Task, study: Study, point: Candidate, warnings: list[str]) -> tuple[str, InitialDesign]:
    """Return the fitted spec, and the design that its text alone gives. Raises SolveError."""
    found = Evidence.of_gain(point.solution.physical_gain)
    changes = weight_changes(point.family, point.weights)
    picking = changes | terminal_changes(point.family, point.solution.P)
    for attempt in (changes, picking):
        notes = []
        try:
            text = changed_text(study, task.overrides, attempt)
        except SpecError:
            text = changed_text(study, task.overrides, attempt | ALLOW_INDEFINITE)
            notes.append(
                "with N, the fitted weights are indefinite, so their spec sets solver.allow_indefinite"
            )
        if attempt is picking:
            notes.append(
                "the fitted game has several equilibria, and by default the solver does not find the one "
                "with this gain, so the fitted spec selects it with a terminal weight Qf. `diffgame "
                "equilibria` lists the others"
            )
        with suppress(SolveError):
            scenario = build_study(Spec(text)).scenario
            solved = nash(scenario.lone.design, None)
            if found.error(solved.solution.physical_gain) < _SAME_GAIN:
                warnings += notes
                return text, InitialDesign(scenario, [solved], [])
    pairs = [f"{name} = {value:.6g}" for name, value in zip(point.family.names, point.weights, strict=True)]
    raise SolveError(
        f"the nearest gain is an equilibrium at {listed(pairs, len(pairs))}, but no Qf makes the solver pick "
        "that one. Write these weights into the spec, and choose it with `diffgame equilibria`"
    )


def _freedom(
    search: WeightSearch, point: Candidate, log: Log | None, warnings: list[str]
) -> tuple[list[str], Array | None]:
    """Return the weights that are not identifiable, and the standard errors if a log identifies all."""
    if trade_offs := search.trade_offs(point):
        warnings.append(
            f"the weights are not identifiable: {listed(trade_offs)} can change with no effect on the "
            f"{'log' if log else 'gain'}. Of those that fit, these are the nearest to the spec's own"
        )
    if trade_offs or not log:
        return trade_offs, None
    errors = search.standard_errors(point, log.estimate.covariance)
    if vague := list(compress(point.family.names, errors > point.conditions.scale)):
        warnings.append(
            f"the log barely determines {listed(vague)}: check the standard errors before relying on those "
            "weights"
        )
    return [], errors


def _why_not(search: WeightSearch, request: FitRequest, error: float) -> str:
    nearest = f"the nearest gain found is off by {error:.3g}, and --tolerance is {request.tolerance:g}"
    if search.is_cut_short:
        return f"the budget of {request.budget} solves ran out: {nearest}. Raise --budget"
    kind = "weights" if request.is_full else "diagonal weights"
    verdict = f"no {kind} were found that explain this gain: {nearest}"
    K = search.evidence.K
    for other, remedy in (
        _misreadings(K) if request.gain else [(-K, "the logged inputs had the opposite sign")]
    ):
        evidence = Evidence.of_gain(other)
        point = WeightSearch(search.family, evidence, request.budget).linear_answer(other)
        if point and point.misfit <= request.tolerance:
            return f"{verdict}. Weights would be found if {remedy}"
    remedy = "Try another R" if request.is_full else "Try --full or another R"
    return f"{verdict}. {remedy}, or raise --tolerance to accept the nearest"


def _how_near(search: WeightSearch, point: Candidate, request: FitRequest, error: float) -> str:
    text = f"the fit is not exact: its gain is off by {error:.2g}"
    balanced = search.evidence.error(point.solution.physical_gain, point.conditions.units.states)
    if balanced > request.tolerance:
        text += f", and by {balanced:.2g} with the states in balanced units, so compare the small entries"
    return f"{text}. The search used up its --budget" if search.is_cut_short else text


def _record(fitted: Fitted) -> dict[str, Any]:
    family, log = fitted.family, fitted.log
    game = family.game
    n = game.plant_states
    record = solution_record(fitted.solution, None)
    for index, (objective, Q) in enumerate(
        zip(record["objectives"], family.matrices(fitted.weights), strict=True)
    ):
        own = game.owned[index]
        objective["Q"] = Q[:n, :n]
        objective["R"] = family.kept[index, game.n :, game.n :][own, own]
        objective["integral"] = {
            game.names.states[k].removeprefix("integral."): Q[k, k] for k in family.integrals[index]
        }
    record |= {
        "given_K": fitted.given,
        "gain_error": fitted.gain_error,
        "identifiable": not fitted.trade_offs,
        "solves": fitted.solves,
    }
    if log:
        record["log"] = {
            "rows_used": int(log.used.sum()),
            "rows_at_limits": int((~log.used).sum()),
            "rows_between_samples": log.between_samples,
            "rows_with_gaps": log.with_gaps,
            "unexplained": log.estimate.unexplained,
            "standard_errors": log.estimate.standard_errors,
            "undetermined": [game.names.states[k] for k in log.estimate.open_states],
        }
    return record


def _views(fitted: Fitted, rows: list[list[Cell]]) -> list[View]:
    solution, log = fitted.solution, fitted.log
    names, units = solution.game.names, fitted.study.units

    def grid(title: str, K: Array) -> Grid:
        return gain_grid(title, names.inputs, names.states, K, units)

    shown = [k for k, name in enumerate(_COLUMNS) if name != "standard_error" or rows[0][k] is not None]
    header = [_COLUMNS[k].replace("_", " ") for k in shown]
    title = "Nearest weights" if fitted.status == "failed" else "Weights"
    views: list[View] = []
    if fitted.status != "failed":
        fault = fitted.verdict.fault if fitted.verdict else ""
        views.append(design_certification(fitted.study.scenario.blocks, [solution]).despite(fault).line)
    views.append(Grid(title, header, [[row[k] for k in shown] for row in rows], by_row=True))
    views.append(grid("Gain estimated from the log" if log else "Given gain", fitted.given))
    if log and not log.estimate.open_states:
        views.append(grid("Standard errors of that gain", log.estimate.standard_errors))
    views += [grid("Gain of these weights, for u = -K x", solution.physical_gain), ""]
    if log:
        views.append(
            f"Used {counted(int(log.used.sum()), 'row')} of the log; left out {(~log.used).sum():,} "
            f"with an input at its limit, {log.with_gaps:,} with a gap, and "
            f"{log.between_samples:,} between samples."
        )
    percent = float(f"{100 * fitted.gain_error:.2g}")
    error = "a negligible amount" if fitted.gain_error < NEGLIGIBLE else f"{percent:g}%"
    return [
        *views,
        f"The gain of these weights differs from the {'estimated' if log else 'given'} one by {error}.",
        f"Poles: {pole_list(solution.poles, solution.game.discrete, solution.marginal)}",
    ]
