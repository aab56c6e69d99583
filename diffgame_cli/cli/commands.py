"""The commands' flags and help. Each hands over to its module in `commands`, imported only then."""

import functools
import importlib
import os
from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from diffgame_cli import limits
from diffgame_cli.cli import options as o
from diffgame_cli.cli.application import app, command
from diffgame_cli.cli.options import Common, Picking, listed
from diffgame_cli.errors import InputError

if TYPE_CHECKING:
    from diffgame_cli.commands.task import Task
    from diffgame_cli.output.content import Report

__all__ = ["app"]

FAILED_POINTS = 4  # the exit status of a sweep in which some points failed
_FEWEST, _MOST = limits.FRONT_POINTS_RANGE


def _each(
    specs: list[str], common: Common, make: Callable[["Task"], "Report"], picking: Picking | None = None
) -> int:
    """Run a command on each spec, and return the exit status."""
    from diffgame_cli.cli.batch import run_batch

    return run_batch(specs, common, make, picking)


@command("init", "pendulum", "--list", "--from plant.mat")
def init(
    example: Annotated[
        str | None, Argument(metavar="[EXAMPLE]", help="Which example. Default: pendulum.")
    ] = None,
    output: Annotated[
        str | None, Option("--output", "-o", metavar="FILE", help="The file to write; - prints the spec.")
    ] = None,
    show: Annotated[bool, Option("--list", help="List the examples.")] = False,
    model: Annotated[
        str | None, Option("--from", metavar="FILE", help="Write a spec for the model in this file.")
    ] = None,
    key: Annotated[
        str | None, Option("--key", metavar="NAME", help="Which model, if the file holds several.")
    ] = None,
) -> int:
    """Write a spec to start from: an example, or one for your model."""
    from diffgame_cli.commands import init

    init.run(example, output, show, model, key)
    return 0


@command("check", "pendulum.yaml")
def check(specs: o.Specs, common: Common) -> int:
    """Validate a spec and explain its game, without solving it."""
    from diffgame_cli.commands import check

    return _each(specs, replace(common, no_files=True), check.run)


def _plain_command(name: str, summary: str, *examples: str) -> None:
    """Register one of the commands that take nothing but specs and an equilibrium."""

    def run(specs: o.Specs, common: Common, picking: Picking) -> int:
        module = importlib.import_module(f"diffgame_cli.commands.{name.replace('-', '_')}")
        return _each(specs, common, module.run, picking)

    run.__doc__ = summary
    command(name, *examples)(run)


_plain_command(
    "solve",
    "Find the equilibrium's gains, and certify them.",
    "pendulum.yaml --set m_c=50",
    "pendulum.yaml --format json --no-files",
)
_plain_command(
    "simulate", "Run the closed loop, and measure its response.", "pendulum.yaml --set simulation.duration=3"
)
_plain_command("compare-lqr", "Compare the design with a plain LQR and the team optimum.", "pendulum.yaml")


@command("plot", "pendulum.yaml --only states,poles --type svg")
def plot(
    specs: Annotated[
        list[str], Argument(metavar="SPEC_OR_CSV...", help="Specs, or result tables: CSV or FILE.xlsx:SHEET.")
    ],
    *,
    common: Common,
    only: Annotated[
        str,
        Option(
            metavar="A,B,...",
            show_default=False,
            help="Names of figures, such as states, inputs, poles, gains, bode, nyquist or the spec's own.",
        ),
    ] = "",
    kind: Annotated[
        o.Picture, Option("--type", case_sensitive=False, help="The type of file.")
    ] = o.Picture.png,
    animate: Annotated[bool, Option("--animate", help="Also write a GIF of the spec's animation.")] = False,
    columns: o.Columns = "",
    tradeoff: o.Tradeoff = "",
    picking: Picking,
) -> int:
    """Draw a spec's response, poles and gains, or a result file."""
    from diffgame_cli.commands import plot
    from diffgame_cli.output.presenters.sweep_choice import Choice

    choice = Choice(listed(columns), listed(tradeoff))
    draw = functools.partial(plot.run, only=listed(only), suffix=kind.value, animate=animate, choice=choice)
    return _each(specs, common, draw, picking)


@command("equilibria", "pendulum.yaml --starts 20")
def equilibria(specs: o.Specs, common: Common, starts: o.Starts = limits.STARTS, seed: o.Seed = 0) -> int:
    """List a game's stabilising feedback equilibria."""
    from diffgame_cli.commands import equilibria

    return _each(specs, common, lambda task: equilibria.run(task, starts, seed))


def _start_no_blas_threads() -> None:
    """Limit BLAS to one thread, in the workers too. This must happen before NumPy loads."""
    os.environ.update(dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"), "1"))


@command("sweep", "pendulum.yaml --vary m_c=lin:10:200:5 --vary length=1,2,4")
def sweep(
    spec: o.OneSpec,
    *,
    vary: Annotated[
        list[str] | None,
        Option(
            metavar="NAME=VALUES",
            help="The values of one parameter: 1,2,5 or lin:LOW:HIGH:COUNT or log:LOW:HIGH:COUNT. "
            "Repeat it for a grid, in which the last one changes fastest.",
        ),
    ] = None,
    points: Annotated[
        str | None, Option(metavar="FILE", help="A table of points: CSV, FILE.xlsx:SHEET, or - for stdin.")
    ] = None,
    sample: Annotated[
        int | None,
        Option(
            min=1,
            metavar="N",
            help="Draw N Latin-hypercube points from normal:MEAN:SD, and from ranges with no count.",
        ),
    ] = None,
    seed: Annotated[int | None, Option(min=0, metavar="N", help="Seed of the sample.  [default: 0]")] = None,
    run: Annotated[
        o.RunOption | None, Option(case_sensitive=False, help="What to do at each point.  [default: solve]")
    ] = None,
    gains: Annotated[bool, Option("--gains", help="Add the gain to each row.")] = False,
    require: Annotated[
        list[str] | None,
        Option(metavar="'METRIC<=VALUE'", help="A bound for a point to pass, or verdict=WORD. Repeatable."),
    ] = None,
    jobs: o.Jobs = 1,
    scheduler: o.Scheduler = None,
    resume: Annotated[bool, Option("--resume", help="Finish a sweep that was stopped.")] = False,
    restart: Annotated[
        bool, Option("--restart", help="Drop a sweep that was stopped, and start again.")
    ] = False,
    dry_run: Annotated[bool, Option("--dry-run", help="Only check the names and count the points.")] = False,
    columns: o.Columns = "",
    tradeoff: o.Tradeoff = "",
    common: Common,
) -> int:
    """Run a spec at many parameter values, and tabulate the metrics."""
    _start_no_blas_threads()
    from diffgame_cli.cli.batch import overrides_of, report_failure
    from diffgame_cli.commands import sweep
    from diffgame_cli.commands.task import Task
    from diffgame_cli.output.presenters.sweep_choice import Choice
    from diffgame_cli.sweeps.plan import SweepRequest

    task = Task(spec, overrides_of(common))
    request = SweepRequest(vary or (), points, sample, seed, run.value if run else None, gains, require or ())
    how = sweep.Execution(jobs, scheduler, resume, restart, dry_run, None if common.no_files else common.out)
    choice = Choice(listed(columns), listed(tradeoff))
    try:
        plan = sweep.prepare(task, request, how, choice)
    except InputError as error:
        return report_failure(task.name, error, common)
    failures = sweep.run(plan, how, choice, common.output)
    return FAILED_POINTS if failures else 0


@command(
    "tune",
    "pendulum.yaml --vary objectives.cart.R=log:1e-3:1e4 --require 'peak_input<=5000' "
    "--minimize settling_time",
)
def tune(
    spec: o.OneSpec,
    *,
    vary: Annotated[
        list[str] | None,
        Option(metavar="NAME=BOUNDS", help="What may change: lin:LOW:HIGH or log:LOW:HIGH. Repeatable."),
    ] = None,
    require: Annotated[
        list[str] | None,
        Option(metavar="'METRIC<=VALUE'", help="A bound on a metric: any column of a sweep. Repeatable."),
    ] = None,
    minimize: Annotated[
        str | None,
        Option(
            "--minimize",
            "--minimise",
            metavar="METRIC",
            help="Make this metric as small as the requirements allow.",
        ),
    ] = None,
    maximize: Annotated[
        str | None,
        Option(
            "--maximize", "--maximise", metavar="METRIC", help="Or make this metric as large as they allow."
        ),
    ] = None,
    budget: Annotated[
        int, Option(min=1, max=limits.MOST_RUNS, metavar="N", help="The largest number of runs to make.")
    ] = limits.TUNE_BUDGET,
    seed: o.Seed = 0,
    jobs: o.Jobs = 1,
    scheduler: o.Scheduler = None,
    common: Common,
) -> int:
    """Search for parameter values that meet your requirements."""
    _start_no_blas_threads()
    from diffgame_cli.commands import tune
    from diffgame_cli.sweeps.tune import TuneRequest

    request = TuneRequest(vary or (), require or (), minimize, maximize, budget, seed, jobs, scheduler)
    return _each([spec], common, lambda task: tune.run(task, request))


@command("pareto", "docking.yaml")
def pareto(
    specs: o.Specs,
    *,
    points: Annotated[
        int, Option(min=_FEWEST, max=_MOST, metavar="N", help="Pareto points for each pair of objectives.")
    ] = limits.FRONT_POINTS,
    common: Common,
    picking: Picking,
) -> int:
    """Trace the Pareto front, and find the Nash bargaining solution."""
    from diffgame_cli.commands import pareto

    return _each(specs, common, lambda task: pareto.run(task, points), picking)


@command("fit", "pendulum.yaml --gain K.csv", "pendulum.yaml --trajectory log.csv")
def fit(
    spec: o.OneSpec,
    *,
    gain: Annotated[
        str | None, Option(metavar="FILE", help="The gain K of u = -K x: CSV, .mat, .npz, or - for stdin.")
    ] = None,
    trajectory: Annotated[
        str | None, Option(metavar="FILE", help="Or a logged run, with a column for each state and input.")
    ] = None,
    key: Annotated[
        str | None,
        Option(metavar="NAME", help="The gain's array (by default K), or the log's struct or sheet."),
    ] = None,
    full: Annotated[
        bool, Option("--full", help="Fit a full positive semidefinite Q, not a diagonal one.")
    ] = False,
    tolerance: Annotated[
        float, Option(metavar="X", help="The largest relative error of the gain that counts as a fit.")
    ] = limits.FIT_TOLERANCE,
    budget: Annotated[
        int, Option(min=1, max=limits.MOST_RUNS, metavar="N", help="The largest number of games to solve.")
    ] = limits.FIT_BUDGET,
    common: Common,
) -> int:
    """Find the weights that reproduce a gain or a logged run."""
    if (gain is None) == (trajectory is None):
        raise InputError("fit needs one controller to explain. Give either --gain FILE or --trajectory FILE")
    if spec == "-" and "-" in (gain, trajectory):
        raise InputError("standard input can be read only once. Give the spec or the data as a file")
    from diffgame_cli.commands import fit

    request = fit.FitRequest(gain, trajectory, key, full, tolerance, budget)
    return _each([spec], common, lambda task: fit.run(task, request))


@command("export", "pendulum.yaml --type c --precision single")
def export(
    specs: o.Specs,
    *,
    kinds: Annotated[
        str,
        Option(
            "--type", metavar="A,B,...", show_default=False, help="Any of c, mat and npz.  [default: all]"
        ),
    ] = "",
    precision: Annotated[
        o.NumberType, Option(case_sensitive=False, help="The C header's numbers: float or double.")
    ] = o.NumberType.double,
    common: Common,
    picking: Picking,
) -> int:
    """Write the controller as a C header, .mat and .npz."""
    from diffgame_cli.commands import export

    formats = listed(kinds.lower())
    write = functools.partial(export.run, formats=formats, precision=precision.value)
    return _each(specs, common, write, picking)


_plain_command("report", "Write one HTML page with the design, its metrics and figures.", "pendulum.yaml")


@command("schema", "> diffgame.schema.json")
def schema() -> int:
    """Print the JSON Schema of specs, for editors."""
    from diffgame_cli.commands import schema

    schema.run()
    return 0
