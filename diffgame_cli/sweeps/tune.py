"""Search parameters within bounds until stated requirements hold."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from diffgame_cli.analysis.stability.verdict import VERDICT
from diffgame_cli.errors import DiffgameError, InputError, SolveError
from diffgame_cli.progress import Progress, silent
from diffgame_cli.spec import Spec, Study, build_study
from diffgame_cli.spec.parsing.overrides import find, resolve
from diffgame_cli.spec.parsing.source import Overrides
from diffgame_cli.spec.plant.true_plants import TRUE_PARAMETERS
from diffgame_cli.spec.writing.standalone import rewritten
from diffgame_cli.studies import Outcome
from diffgame_cli.sweeps.columns import STABLE, Scores, columns_of, score
from diffgame_cli.sweeps.executors import open_executor
from diffgame_cli.sweeps.plan import check_names, first_valid, make_job
from diffgame_cli.sweeps.points import Factor, ParameterRange, PointGrid, assignment, parse_axis
from diffgame_cli.sweeps.requirements import IS_STABLE, Requirement, cheapest_run
from diffgame_cli.sweeps.search import search
from diffgame_cli.sweeps.trials import Aims, Trials
from diffgame_cli.sweeps.worker import one_blas_thread


@dataclass(frozen=True)
class TuneRequest:
    vary: Sequence[str]
    require: Sequence[str]
    minimize: str | None
    maximize: str | None
    budget: int
    seed: int
    jobs: int
    scheduler: str | None


@dataclass(frozen=True)
class Tuned(Outcome):
    requirements: list[Requirement]
    goal: str | None
    values: dict[str, tuple[float | None, float]]  # each parameter before and after
    before: Scores
    after: Scores  # from a fresh run of `text`
    text: str
    evaluations: int


def tune(spec: Spec, overrides: Overrides, request: TuneRequest, progress: Progress = silent) -> Tuned:
    requirements = [Requirement.parse(text) for text in request.require]
    goal = request.minimize or request.maximize
    if (request.minimize and request.maximize) or not (goal or requirements):
        raise InputError(
            "tune needs a goal. Give any number of --require, and at most one --minimize or --maximize"
        )
    ranges = _ranges(request.vary)
    names = list(ranges)
    document, model, _ = spec.changed(overrides)
    if model is None:
        build_study(spec, overrides)
    check_names(document, names)
    middle = Factor(tuple(ranges), tuple(span.at(np.array([0.5, 0.1, 0.9])) for span in ranges.values()))
    study = first_valid(spec, overrides, names, PointGrid((middle,)))
    if STABLE in columns_of(study, "solve", gains=False) and not any(one.words for one in requirements):
        requirements.append(IS_STABLE)
    wanted = [requirement.column for requirement in requirements]
    if goal:
        wanted.append(goal)
    if goal == VERDICT:
        raise InputError("the verdict is a word, so it cannot be a goal. Give --require verdict=stable")
    run = cheapest_run(study, wanted)
    aims = Aims(requirements, goal, -1.0 if request.maximize else 1.0)
    job = make_job(spec, overrides, names, run, [name for name in dict.fromkeys(wanted) if name != VERDICT])
    as_it_stands = _as_it_stands(spec, overrides)
    current = _current(as_it_stands, names) if as_it_stands else dict.fromkeys(names)
    start = [0.5 if value is None else ranges[name].share(value) for name, value in current.items()]
    with open_executor(job, min(request.jobs, request.budget), request.scheduler) as executor:
        trials = Trials(job, executor, list(ranges.values()), aims, request.budget, progress)
        search(trials, np.array(start), request.seed)
    if trials.best.has_failed:
        raise SolveError(
            "every point that was tried failed. Change the bounds. The last failure was: "
            f"{trials.last_failure}"
        )
    found = dict(zip(names, trials.best.values, strict=True))
    text = rewritten(spec, {**overrides, **found})
    with one_blas_thread():  # as in the search, so that the rounding is the same
        outcome, after = score(build_study(Spec(text, spec.label)), run, wanted, gains=True)
        before = _scores_before(as_it_stands, run, wanted) if as_it_stands else {}
    missed = [
        f"{one} (nearest: {_shown(after.get(one.column))})" for one in requirements if one.shortfall(after)
    ]
    if goal and after.get(goal) is None:
        missed.append(f"a value for {goal}")
    message = ""
    if missed:
        message = (
            f"could not meet {'; '.join(missed)} in {trials.spent} runs. "
            "Widen the bounds, relax it, or raise --budget"
        )
    return Tuned(
        study=study,
        status="failed" if missed else outcome.status,
        message=message,
        warnings=[*outcome.warnings, f"a point was left out after an {trials.fault}"]
        if trials.fault
        else outcome.warnings,
        verdict=outcome.verdict,
        requirements=requirements,
        goal=goal,
        values={name: (current[name], value) for name, value in found.items()},
        before=before,
        after=after,
        text=text,
        evaluations=trials.spent,
    )


def _as_it_stands(spec: Spec, overrides: Overrides) -> Study | None:
    try:
        return build_study(spec, overrides)
    except InputError:
        return None


def _scores_before(study: Study, run: str, wanted: list[str]) -> Scores:
    """Return the scores of the spec as it stands, or none if it fails."""
    try:
        outcome, scores = score(study, run, wanted, gains=True)
    except DiffgameError:
        return {}
    return {} if outcome.status == "failed" else scores


def _shown(value: object) -> str:
    return f"{value:.6g}" if isinstance(value, int | float) else str(value or "never reached")


def _ranges(vary: Sequence[str]) -> dict[str, ParameterRange]:
    ranges = {}
    for name, text in (assignment(item, "--vary") for item in vary):
        axis = parse_axis(name, text)
        if not isinstance(axis, ParameterRange) or axis.count is not None or axis.low == axis.high:
            raise InputError(
                f"tune needs bounds for {name}: write --vary {name}=lin:LOW:HIGH or log:LOW:HIGH"
            )
        ranges[name] = axis
    if not ranges:
        raise InputError("tune needs a parameter to vary, as in --vary r=log:1e-3:10")
    return ranges


def _current(study: Study, names: Sequence[str]) -> dict[str, float | None]:
    """Return the values that the spec has now, where they are single numbers."""
    evaluator = study.evaluator.extended({}, [])
    current = {}
    for name in names:
        path = resolve(study.document, name)
        node = find(study.document, path)
        if node is None and path[:-1] == TRUE_PARAMETERS:
            node = study.true_values.get(str(path[-1]), evaluator.values.get(path[-1]))
        current[name] = evaluator.number((), node)
    return current
