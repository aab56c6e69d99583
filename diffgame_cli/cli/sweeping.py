"""Carry a planned sweep through: its executor, its journal, its output and its figures."""

from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path

from diffgame_cli.cli.batch import Task, overrides_of, report_failure, wrote
from diffgame_cli.cli.options import Common
from diffgame_cli.errors import InputError
from diffgame_cli.report import terminal
from diffgame_cli.report.encode import csv_text, to_json
from diffgame_cli.report.files import safe_name, write_files
from diffgame_cli.report.journal import Journal, open_journal
from diffgame_cli.report.sweep import Choice, RowPrinter
from diffgame_cli.sweep.executors import open_executor, rows
from diffgame_cli.sweep.plan import Plan, Request, plan_sweep

FAILED_POINTS = 4


@dataclass(frozen=True)
class Execution:
    jobs: int
    scheduler: str | None
    resume: bool
    restart: bool
    dry_run: bool


def run_sweep(source: str, common: Common, request: Request, how: Execution, choice: Choice) -> int:
    task = Task(source, overrides_of(common))
    try:
        if source == "-" == request.points:
            raise InputError("the spec and the points cannot both come from standard input")
        if how.resume and (how.restart or common.no_files):
            raise InputError(
                "--resume continues from the files, so it cannot go with --restart or --no-files"
            )
        plan = plan_sweep(task.spec(), task.overrides, request)
        choice.check(plan.header)
    except InputError as error:
        return report_failure(task.name, error, common)
    for warning in plan.warnings:
        terminal.complain("warning", warning)
    if labels := [name for name in plan.points.names if name in plan.points.labels]:
        terminal.complain("note", f"carried through as labels, setting nothing: {', '.join(labels)}")
    if how.dry_run:
        count = len(plan.points)
        record = {
            "name": plan.study.name,
            "status": "ok",
            "message": "",
            "warnings": plan.warnings,
            "points": count,
        }
        print({"json": to_json(record), "csv": f"points\n{count}", "table": f"{count} points"}[common.output])
        return 0
    folder, written = common.out / safe_name(plan.study.name), []
    with ExitStack() as stack:
        journal = (
            None
            if common.no_files
            else stack.enter_context(open_journal(folder, plan, how.resume, how.restart))
        )
        printer = RowPrinter(plan, common.output)
        try:
            _run(plan, how, journal, printer)
        except BaseException as error:
            if journal:
                error.add_note(
                    f"{journal.done:,} of {len(plan.points):,} points are saved; --resume finishes the rest"
                )
            raise
        if journal:
            written = [journal.table, journal.record, *_draw(plan, journal, choice)]
    if common.output == "table":
        terminal.show(plan.study.name, [*printer.views(), *([""] if written else []), *wrote(written)])
    if printer.failures:
        terminal.complain(
            "warning",
            f"{printer.failures:,} of {len(plan.points):,} points failed; "
            f"the first is {printer.first_failure}",
        )
    return FAILED_POINTS if printer.failures else 0


def _run(plan: Plan, how: Execution, journal: Journal | None, printer: RowPrinter) -> None:
    count, start = len(plan.points), journal.done if journal else 0
    if journal:
        printer.print(journal.earlier_lines())
    if start < count:
        jobs = min(how.jobs, count - start)
        with (
            open_executor(plan.job, jobs, how.scheduler) as executor,
            terminal.watching(not printer.on_terminal) as progress,
        ):
            for chunk in rows(plan, start, executor):
                lines = "".join(csv_text(chunk)).splitlines(keepends=True)
                if journal:
                    journal.append(lines)
                printer.print(lines)
                done = printer.counts.total()
                progress(f"{done:,} of {count:,} points, {printer.failures:,} failed", done / count)
    if journal:
        journal.finish()


def _draw(plan: Plan, journal: Journal, choice: Choice) -> list[Path]:
    from diffgame_cli.report.figures import encoded
    from diffgame_cli.report.redraw import of_sweep_file

    return write_files(
        journal.folder, encoded(of_sweep_file(plan.study.name, journal.table, plan.axes, choice))
    )
