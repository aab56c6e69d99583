"""Controllers from differential games.

The names in `__all__` are the whole public interface; every submodule is internal. Each function takes
a spec's path, or its contents as a dict, and overrides as after `--set`. Its keywords are the flags of the
command of that name. It returns what that command prints as JSON, with matrices as NumPy arrays; only
`controller` returns an object. None writes a file, and each raises DiffgameError.
"""

from collections.abc import Iterable, Mapping
from os import PathLike
from typing import TYPE_CHECKING, Any

from diffgame_cli import limits
from diffgame_cli.errors import DiffgameError, InputError, SolveError
from diffgame_cli.version import __version__

if TYPE_CHECKING:
    from diffgame_cli.controllers.live import LiveController
    from diffgame_cli.output.content import Report

__all__ = [
    "DiffgameError",
    "__version__",
    "compare_lqr",
    "controller",
    "equilibria",
    "fit",
    "pareto",
    "simulate",
    "solve",
    "sweep",
    "tune",
]

_Source = str | PathLike[str] | Mapping[str, Any]
_Overrides = Mapping[str, Any] | None


def solve(spec: _Source, overrides: _Overrides = None) -> dict[str, Any]:
    """Return the certified equilibrium: `K`, `poles`, `objectives` and so on."""
    from diffgame_cli import arguments
    from diffgame_cli.commands import solve as command

    outcome = command.solve(arguments.task_for(spec, overrides).study())
    return command.arrays(outcome, _record(command.present(outcome)))


def simulate(spec: _Source, overrides: _Overrides = None) -> dict[str, Any]:
    """Return a closed-loop run. `trajectory` maps each column of trajectory.csv to an array."""
    from diffgame_cli import arguments
    from diffgame_cli.commands import simulate as command

    study = arguments.task_for(spec, overrides).study()
    run = command.simulate(study)
    columns = {"time": run.trajectory.time, **run.trajectory.columns}
    trajectory = {name: values[run.trajectory.shown] for name, values in columns.items()}
    return _record(command.present(study, run)) | {"trajectory": trajectory}


def controller(spec: _Source, overrides: _Overrides = None) -> "LiveController":
    """Return the spec's controller for your own loop: `u = controller.step(y)`, at every sample."""
    from diffgame_cli import arguments, studies

    return studies.live_controller(arguments.task_for(spec, overrides).study())


def compare_lqr(spec: _Source, overrides: _Overrides = None) -> dict[str, Any]:
    """Return the `nash`, `lqr` and `team` controllers side by side, and the `price_of_anarchy`."""
    from diffgame_cli import arguments
    from diffgame_cli.commands import compare_lqr as command

    return _record(command.run(arguments.task_for(spec, overrides)))


def equilibria(
    spec: _Source, overrides: _Overrides = None, *, starts: int = limits.STARTS, seed: int = 0
) -> dict[str, Any]:
    """Return the stabilising feedback `equilibria` that were found, and whether the list is `complete`."""
    from diffgame_cli import arguments
    from diffgame_cli.commands import equilibria as command

    starts = arguments.whole_number("starts", starts, 1, limits.MOST_STARTS)
    seed = arguments.whole_number("seed", seed, 0)
    return _record(command.run(arguments.task_for(spec, overrides), starts, seed))


def pareto(
    spec: _Source, overrides: _Overrides = None, *, points: int = limits.FRONT_POINTS
) -> dict[str, Any]:
    """Return the equilibrium's costs under `nash`, the Pareto `front`, and the `bargain` with its `spec`."""
    from diffgame_cli import arguments
    from diffgame_cli.commands import pareto as command

    points = arguments.whole_number("points", points, *limits.FRONT_POINTS_RANGE)
    return _with_spec(command.run(arguments.task_for(spec, overrides), points))


def fit(
    spec: _Source,
    overrides: _Overrides = None,
    *,
    gain: Any = None,
    trajectory: Any = None,
    key: str | None = None,
    full: bool = False,
    tolerance: float = limits.FIT_TOLERANCE,
    budget: int = limits.FIT_BUDGET,
) -> dict[str, Any]:
    """Return the `weights` whose equilibrium reproduces a gain or a logged run, and the fitted `spec`.

    `gain` is the matrix K of u = -K x, and `trajectory` maps names to columns. Either may be a file's path.
    """
    from diffgame_cli import arguments
    from diffgame_cli.commands import fit as command

    budget = arguments.whole_number("budget", budget, 1, limits.MOST_RUNS)
    if (gain is None) == (trajectory is None):
        raise InputError("fit needs one controller to explain. Give either gain or trajectory")
    if gain is not None:
        name, read = arguments.matrix_source("gain", gain)
        request = command.FitRequest(name, None, key, full, tolerance, budget, read)
    else:
        name, read = arguments.table_source("trajectory", trajectory)
        request = command.FitRequest(None, name, key, full, tolerance, budget, read)
    return _with_spec(command.run(arguments.task_for(spec, overrides), request))


def sweep(
    spec: _Source,
    overrides: _Overrides = None,
    *,
    vary: Mapping[str, Any] | None = None,
    points: Any = None,
    sample: int | None = None,
    seed: int | None = None,
    run: str | None = None,
    gains: bool = False,
    require: str | Iterable[str] = (),
    jobs: int = 1,
    scheduler: str | None = None,
) -> dict[str, Any]:
    """Evaluate a spec at many parameter values. `table` maps each column of sweep.csv to an array.

    `vary` maps a name to its values, or to a range such as "log:1:100:20". `points` maps names to columns,
    or is a file's path. A point that fails raises nothing: its `status` and `message` say why.
    """
    from diffgame_cli import arguments
    from diffgame_cli.commands import sweep_in_memory as command
    from diffgame_cli.formats.text import read_data
    from diffgame_cli.sweeps.columns import RUN_KINDS
    from diffgame_cli.sweeps.plan import SweepRequest, plan_sweep

    run = "compare-lqr" if run == "compare_lqr" else run
    if run not in (None, *RUN_KINDS):
        raise InputError(f"run is {run!r}. Choose from {', '.join(RUN_KINDS)}")
    jobs = arguments.whole_number("jobs", jobs, 1, limits.MOST_JOBS)
    name, read = (None, read_data) if points is None else arguments.table_source("points", points)
    request = SweepRequest(
        vary=arguments.axes(vary),
        points=name,
        sample=None if sample is None else arguments.whole_number("sample", sample, 1),
        seed=None if seed is None else arguments.whole_number("seed", seed, 0),
        run=run,
        gains=gains,
        require=arguments.texts(require),
        read=read,
    )
    task = arguments.task_for(spec, overrides)
    return command.run(plan_sweep(task.spec(), task.overrides, request), jobs, scheduler)


def tune(
    spec: _Source,
    overrides: _Overrides = None,
    *,
    vary: Mapping[str, Any],
    require: str | Iterable[str] = (),
    minimize: str | None = None,
    maximize: str | None = None,
    budget: int = limits.TUNE_BUDGET,
    seed: int = 0,
    jobs: int = 1,
    scheduler: str | None = None,
) -> dict[str, Any]:
    """Return the `parameters` at which the requirements hold, and the tuned `spec`.

    `vary` maps a name to its bounds: (low, high), or text such as "log:1e-3:10".
    """
    from diffgame_cli import arguments
    from diffgame_cli.commands import tune as command
    from diffgame_cli.sweeps.tune import TuneRequest

    task = arguments.task_for(spec, overrides)
    request = TuneRequest(
        arguments.bounds(vary),
        arguments.texts(require),
        minimize,
        maximize,
        arguments.whole_number("budget", budget, 1, limits.MOST_RUNS),
        arguments.whole_number("seed", seed, 0),
        arguments.whole_number("jobs", jobs, 1, limits.MOST_JOBS),
        scheduler,
    )
    return _with_spec(command.run(task, request))


def _record(report: "Report") -> dict[str, Any]:
    record = report.full_record()
    if record["status"] == "failed":
        raise SolveError(record["message"])
    assert report.outcome is not None
    return {"name": report.outcome.study.name, **record}


def _with_spec(report: "Report") -> dict[str, Any]:
    """Return the record with the spec that the command would have written, as a dict."""
    from diffgame_cli.spec.writing.standalone import as_data

    return _record(report) | {"spec": as_data(report.new_spec) if report.new_spec else None}
