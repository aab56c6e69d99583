"""The flags and help of `sweep` and `tune`, which run one spec at many parameter values."""

import os
from typing import Annotated

from typer import Option

from diffgame_cli import limits
from diffgame_cli.cli import options as o
from diffgame_cli.cli.options import OUTPUTS, Common, Format, listed
from diffgame_cli.errors import InputError

FAILED_POINTS = 4  # the exit status of a sweep in which some points failed

Jobs = Annotated[int, Option(min=1, max=limits.MOST_JOBS, metavar="N", help="Processes to use.")]
Scheduler = Annotated[str | None, Option(metavar="ADDRESS", help="Run on this Dask scheduler.")]


def _start_no_blas_threads() -> None:
    """To be called before NumPy loads. The workers inherit it."""
    os.environ.update(dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"), "1"))


def sweep(
    spec: o.OneSpec,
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
        o.Run | None, Option(case_sensitive=False, help="What to do at each point.  [default: solve]")
    ] = None,
    gains: Annotated[bool, Option("--gains", help="Add the gain to each row.")] = False,
    require: Annotated[
        list[str] | None,
        Option(metavar="'METRIC<=VALUE'", help="A bound that a point must meet to pass. Repeatable."),
    ] = None,
    jobs: Jobs = 1,
    scheduler: Scheduler = None,
    resume: Annotated[bool, Option("--resume", help="Finish a sweep that was stopped.")] = False,
    restart: Annotated[
        bool, Option("--restart", help="Drop a sweep that was stopped, and start again.")
    ] = False,
    dry_run: Annotated[bool, Option("--dry-run", help="Only check the names and count the points.")] = False,
    columns: o.Columns = "",
    tradeoff: o.Tradeoff = "",
    settings: o.Set = None,
    output: o.Output = Format.table,
    out: o.Out = OUTPUTS,
    no_files: o.NoFiles = False,
) -> int:
    """Run a spec at many parameter values, and tabulate the metrics."""
    _start_no_blas_threads()
    from diffgame_cli.cli.batch import overrides_of, report_failure
    from diffgame_cli.commands import sweep
    from diffgame_cli.commands.task import Task
    from diffgame_cli.output.presenters.sweep_choice import Choice
    from diffgame_cli.sweeps.plan import Request

    common = Common(settings, output, out, no_files)
    task = Task(spec, overrides_of(common))
    request = Request(vary or (), points, sample, seed, run.value if run else None, gains, require or ())
    how = sweep.Execution(jobs, scheduler, resume, restart, dry_run, None if no_files else out)
    choice = Choice(listed(columns), listed(tradeoff))
    try:
        plan = sweep.prepare(task, request, how, choice)
    except InputError as error:
        return report_failure(task.name, error, common)
    failures = sweep.run(plan, how, choice, output)
    return FAILED_POINTS if failures else 0


def tune(
    spec: o.OneSpec,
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
    jobs: Jobs = 1,
    scheduler: Scheduler = None,
    settings: o.Set = None,
    output: o.Output = Format.table,
    out: o.Out = OUTPUTS,
    no_files: o.NoFiles = False,
) -> int:
    """Search for parameter values that meet your requirements."""
    _start_no_blas_threads()
    from diffgame_cli.cli.batch import run_batch
    from diffgame_cli.commands import tune

    common = Common(settings, output, out, no_files)
    return run_batch(
        [spec],
        common,
        lambda task: tune.run(
            task, vary or (), require or (), minimize, maximize, budget, seed, jobs, scheduler
        ),
    )
