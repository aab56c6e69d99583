"""Everything about a sweep that is settled before any point runs."""

import hashlib
import json
from collections.abc import Callable, Collection, Sequence
from dataclasses import astuple, dataclass, replace
from typing import Any

import numpy as np

from diffgame_cli import limits
from diffgame_cli.analysis.stability.verdict import VERDICT
from diffgame_cli.errors import InputError, Mistake
from diffgame_cli.formats.text import read_data
from diffgame_cli.linalg import Array
from diffgame_cli.spec import Spec, SpecError, Study, build_study
from diffgame_cli.spec.parsing.document import Seq
from diffgame_cli.spec.parsing.overrides import resolve
from diffgame_cli.spec.parsing.schema import Sweep
from diffgame_cli.spec.parsing.source import Overrides
from diffgame_cli.spec.plant.true_plants import TRUE_PARAMETERS
from diffgame_cli.spec.values.evaluator import CONSTANTS, Evaluator
from diffgame_cli.sweeps.columns import columns_of
from diffgame_cli.sweeps.point_table import read_points
from diffgame_cli.sweeps.points import Axis, PointGrid, as_value, assignment, combine, parse_axis
from diffgame_cli.sweeps.requirements import PASS, Requirement, cheapest_run
from diffgame_cli.sweeps.worker import Job, overrides_at
from diffgame_cli.version import __version__

_PROBES = 20  # points tried in search of one that is valid, to learn the columns from
_PRELOADS = 10_000  # values of one column whose data files are read in advance
_OF_THE_RUN = (TRUE_PARAMETERS, ("simulation", "seed"))  # what changes a run, and not its design


@dataclass(frozen=True)
class SweepRequest:
    """What the command line asks for. What it leaves open comes from the spec's sweep block."""

    vary: Sequence[str] = ()
    points: str | None = None
    sample: int | None = None
    seed: int | None = None
    run: str | None = None
    gains: bool = False
    require: Sequence[str] = ()
    read: Callable[[str], bytes] = read_data  # fetches the points


@dataclass(frozen=True)
class SweepPlan:
    study: Study  # one valid point, or the spec as it stands
    points: PointGrid
    job: Job
    header: list[str]
    fingerprint: dict[str, str | None]  # what a resumed sweep must share with the one that it continues
    warnings: list[str]
    nominal: Array | None = None  # what the job's probe sees of the nominal run

    @property
    def axes(self) -> list[str]:
        return [self.header[k] for k, name in enumerate(self.points.names) if name not in self.points.labels]


def plan_sweep(spec: Spec, overrides: Overrides, request: SweepRequest) -> SweepPlan:
    """Return the sweep's plan. Raise InputError for all that would make every point fail alike."""
    document, model, mistakes = spec.changed(overrides)
    if mistakes or model is None:
        build_study(spec, overrides)  # raises, with the spec's other mistakes too
        raise spec.error(mistakes, document)
    block = model.sweep or Sweep()
    warnings = list(spec.warnings)
    points = _points(spec, document, block, request, warnings)
    names = [None if name in points.labels else name for name in points.names]
    study = first_valid(spec, overrides, names, points)
    requirements = _requirements(study, block, request)
    required = [one.column for one in requirements]
    asked = request.run or (block.run if "run" in block.model_fields_set else None)
    run = asked or cheapest_run(study, required)
    gains = request.gains or block.gains
    if run != "solve" and not study.has_x0:
        raise study.refuse(
            ("simulation",), f"--run {run} needs an initial state", "Add simulation: {x0: [...]}."
        )
    _preload(spec, overrides, names, points)
    columns = list(columns_of(study, run, gains))
    for name in required:
        if name not in (*columns, VERDICT):
            flag = (
                "--gains" if name in columns_of(study, run, True) else f"--run {cheapest_run(study, [name])}"
            )
            raise InputError(f"the required metric {name} is not in this sweep's table. Give {flag}")
    results = ["status", "message", *([PASS] if requirements else []), *columns, "warnings", VERDICT]
    header = distinct_names(points.names, results)
    job = replace(make_job(spec, overrides, names, run, columns), gains=gains, requirements=requirements)
    fingerprint = {
        "the spec": _digest(spec.text, overrides),
        "a data file": _digest({name: hashlib.sha256(data).hexdigest() for name, data in spec.files.items()}),
        "the grid": _digest(
            [[factor.names, *map(_column_digest, factor.columns)] for factor in points.factors]
        ),
        "--run or --gains": _digest(run, gains),
        "--require": _digest([astuple(one) for one in requirements]) if requirements else None,
        "the version of diffgame": __version__,
    }
    return SweepPlan(study, points, job, [*header, *results], fingerprint, warnings)


def make_job(
    spec: Spec, overrides: Overrides, names: Sequence[str | None], run: str, columns: list[str]
) -> Job:
    """Return the job that computes these columns, and no others, at points that set these names."""
    document = spec.changed(overrides)[0]
    true_names = frozenset(name for name in names if name and resolve(document, name)[:2] in _OF_THE_RUN)
    return Job(
        spec.portable_text,
        spec.label,
        dict(spec.files),
        dict(overrides),
        list(names),
        run,
        columns,
        true_names,
    )


def _requirements(study: Study, block: Sweep, request: SweepRequest) -> list[Requirement]:
    """Return the command line's requirements, or else the spec's. Each names a figure of some kind of run."""
    requirements = []
    for index, text in enumerate(request.require or block.require):
        try:
            requirements.append(Requirement.parse(text))
            cheapest_run(study, [requirements[-1].column])
        except InputError as error:
            if request.require:
                raise
            raise study.refuse(("sweep", "require", index), str(error).rstrip(". "), "") from None
    return requirements


def distinct_names(names: Sequence[str], taken: Collection[str]) -> list[str]:
    """Return the names, where one that is taken gets the prefix "point." until it is unlike all others."""
    used = {*names, *taken}
    distinct = []
    for name in names:
        if name in taken:
            while name in used:
                name = f"point.{name}"
            used.add(name)
        distinct.append(name)
    return distinct


def _points(spec: Spec, document: Any, block: Sweep, request: SweepRequest, warnings: list[str]) -> PointGrid:
    evaluator = Evaluator(spec.matrix_file, dict(CONSTANTS), [])
    axes: dict[str, Axis] = {}
    table = None
    sample = request.sample
    if request.vary or request.points:
        for text in request.vary:
            name, values = assignment(text, "--vary")
            if name in axes:
                raise InputError(f"{name} is varied twice. Put all its values in one --vary")
            axes[name] = parse_axis(name, values)
        if request.points:
            table = read_points(request.points, request.read, document, warnings)
    else:
        for name, node in block.vary.items():
            try:
                if isinstance(node, Seq):
                    axes[name] = [as_value(_yaml_text(item)) for item in node]
                else:
                    axes[name] = parse_axis(name, _yaml_text(node))
                if not axes[name]:
                    raise InputError("the list is empty")
            except InputError as error:
                evaluator.note(("sweep", "vary", name), str(error), "")
        if block.points:
            table = read_points(block.points, spec.file, document, warnings)
        sample = sample or evaluator.count(("sweep", "sample"), block.sample, 1, limits.SWEEP_POINTS)
    seed = evaluator.count(("sweep", "seed"), block.seed, 0, 2**32) if request.seed is None else request.seed
    if evaluator.mistakes:
        raise spec.error(evaluator.mistakes, document)
    points = combine(table, axes, sample, seed or 0)
    check_names(document, [name for name in points.names if name not in points.labels])
    return points


def check_names(document: Any, names: Sequence[str]) -> None:
    try:
        paths = [resolve(document, name) for name in names]
    except Mistake as mistake:
        raise InputError(f"{mistake.problem}. {mistake.hint}") from None
    for name, path in zip(names, paths, strict=True):
        if paths.count(path) > 1:
            raise InputError(f"{name} is varied twice. Keep it in one place")


def _yaml_text(node: Any) -> str:
    return node if isinstance(node, str) else json.dumps(node, ensure_ascii=False)


def first_valid(spec: Spec, overrides: Overrides, names: Sequence[str | None], points: PointGrid) -> Study:
    """Return a study to learn the columns from. A misspelt key shows at the first point, and is raised."""
    for number in np.unique(np.linspace(0, len(points) - 1, _PROBES).astype(int)).tolist():
        try:
            return build_study(spec, overrides_at(overrides, names, points[number]))
        except SpecError as error:
            if not number and any(found.mistake.misspelt for found in error.found):
                raise
    return build_study(spec, overrides)


def _preload(spec: Spec, overrides: Overrides, names: Sequence[str | None], points: PointGrid) -> None:
    """Read the data files that points name, since workers may not share this file system."""
    for factor in points.factors:
        for name, column in zip(factor.names, factor.columns, strict=True):
            if name not in names or isinstance(column, np.ndarray):  # a label, or only numbers
                continue
            naming_files = [text for text in dict.fromkeys(column) if "file" in f"{name} {text}"]
            for text in naming_files[:_PRELOADS]:
                try:
                    build_study(spec, overrides_at(overrides, names, points[0]) | {name: text})
                except SpecError:
                    continue  # that point will say so in its own row


def _column_digest(column: Any) -> str:
    return hashlib.sha256(column.tobytes()).hexdigest() if isinstance(column, np.ndarray) else _digest(column)


def _digest(*parts: Any) -> str:
    return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()
