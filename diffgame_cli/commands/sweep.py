"""`diffgame sweep`: a spec at many points. Rows are printed and saved as they come, so it has no Report."""

import csv
import sys
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import compress
from pathlib import Path

from diffgame_cli.analysis.stability.verdict import FAULTS, UNBOUNDED, VERDICT
from diffgame_cli.commands.task import Task
from diffgame_cli.errors import InputError
from diffgame_cli.formats.numbers import finite_number
from diffgame_cli.output import terminal
from diffgame_cli.output.content import Cell, Grid, View, counted
from diffgame_cli.output.encoding import csv_text, from_csv_cell, to_json
from diffgame_cli.output.presenters.metric_cells import MetricUnits, column_cell
from diffgame_cli.output.presenters.pass_rate import PassRate
from diffgame_cli.output.presenters.sweep_choice import GOOD, Choice, headline, verdict_warnings
from diffgame_cli.output.storage.files import safe_name
from diffgame_cli.output.storage.journal import Journal, open_journal
from diffgame_cli.output.storage.result_sets import Saved
from diffgame_cli.sweeps.columns import STABLE, TEXT_COLUMNS
from diffgame_cli.sweeps.executors import open_executor, rows
from diffgame_cli.sweeps.nominal import with_envelope
from diffgame_cli.sweeps.plan import SweepPlan, SweepRequest, distinct_names, plan_sweep
from diffgame_cli.sweeps.requirements import PASS

_ROWS_SHOWN = 20


@dataclass(frozen=True)
class Execution:
    jobs: int
    scheduler: str | None
    resume: bool
    restart: bool
    dry_run: bool
    out: Path | None  # None to write no files


def prepare(task: Task, request: SweepRequest, how: Execution, choice: Choice) -> SweepPlan:
    """Return the plan. Raises InputError for every mistake that can be found before any point runs."""
    if task.source == "-" and request.points == "-":
        raise InputError("the spec and the points cannot both come from standard input")
    if how.resume and (how.restart or how.out is None):
        raise InputError("--resume continues from the files, so it cannot go with --restart or --no-files")
    plan = plan_sweep(task.spec(), task.overrides, request)
    choice.check(plan.header)
    return plan


def run(plan: SweepPlan, how: Execution, choice: Choice, output: str) -> int:
    """Run the sweep, and return the number of points that failed. `output` is the value of --format."""
    if how.out is not None and not how.dry_run:
        plan = with_envelope(plan)
    for warning in plan.warnings:
        terminal.complain("warning", warning)
    labels = [name for name in plan.points.names if name in plan.points.labels]
    if labels:
        terminal.complain(
            "note",
            f"these columns are not parameters, and are copied to the results as labels: {', '.join(labels)}",
        )
    if how.dry_run:
        _print_count(plan, output)
        return 0
    saved = Saved()
    if how.out is None:
        printer = RowPrinter(plan, output)
        _run_points(plan, how, None, printer)
    else:
        folder = how.out / safe_name(plan.study.name)
        with open_journal(folder, plan, how.resume, how.restart) as journal:
            printer = RowPrinter(plan, output)
            try:
                _run_points(plan, how, journal, printer)
                if printer.pass_rate:
                    journal.conclude(printer.pass_rate.record())
                saved = _finish(plan, journal, choice, printer.left_out)
            except BaseException as error:
                if journal.partial.exists():
                    tally = f"{journal.done:,} of {len(plan.points):,} points are saved"
                    error.add_note(f"{tally}; --resume finishes the rest")
                raise
    _mention_earlier_files(saved)
    if output == "table":
        terminal.show(plan.study.name, printer.views(), saved.written)
    elif printer.pass_rate:
        for line in printer.pass_rate.lines():
            terminal.complain("note", line)
    for warning in verdict_warnings(printer.words, len(plan.points)):
        terminal.complain("warning", warning)
    if printer.failures:
        tally = f"{printer.failures:,} of {len(plan.points):,} points failed"
        terminal.complain("warning", f"{tally}; the first is {printer.first_failure}")
    return printer.failures


def _print_count(plan: SweepPlan, output: str) -> None:
    count = len(plan.points)
    if output == "json":
        record = {"name": plan.study.name, "status": "ok", "message": "", "warnings": plan.warnings}
        print(to_json({**record, "points": count}))
    elif output == "csv":
        print(f"points\n{count}")
    else:
        print(f"{count} points")


def _run_points(plan: SweepPlan, how: Execution, journal: Journal | None, printer: "RowPrinter") -> None:
    count = len(plan.points)
    start = journal.done if journal else 0
    if journal:
        printer.print(journal.earlier_lines())
    if start < count:
        jobs = min(how.jobs, count - start)
        with (
            open_executor(plan.job, jobs, how.scheduler) as executor,
            terminal.watching(not printer.on_terminal) as progress,
        ):
            for chunk in rows(plan.points, start, executor):
                lines = "".join(csv_text(chunk.rows)).splitlines(keepends=True)
                if journal:
                    journal.add_band(chunk.band)
                    journal.append(lines)
                printer.print(lines)
                done = printer.counts.total()
                progress(f"{done:,} of {count:,} points, {printer.failures:,} failed", done / count)


def _finish(plan: SweepPlan, journal: Journal, choice: Choice, left_out: int) -> Saved:
    """Draw the figures and then save the table, since they replace the earlier ones together."""
    try:
        figures = _draw(plan, journal, choice, left_out)
    except Exception as error:  # a figure that cannot be drawn must not hold back the table
        _mention_earlier_files(journal.finish({}))
        error.add_note(f"{journal.table} is complete, but its figures were not drawn")
        raise
    return journal.finish(figures)


def _draw(plan: SweepPlan, journal: Journal, choice: Choice, left_out: int) -> dict[str, bytes]:
    from diffgame_cli.output.figures import drawing, encoded
    from diffgame_cli.output.figures.envelopes import envelope
    from diffgame_cli.output.figures.from_tables import of_sweep_file
    from diffgame_cli.output.figures.units import AxisUnits

    if journal.has_lost_envelope:
        terminal.complain("warning", f"no envelope is drawn, since {journal.partial_band} is lost or damaged")
    units = AxisUnits.of(plan.study)
    probe = plan.job.probe
    band = journal.envelope.band
    with drawing():
        figures = of_sweep_file(plan.study.name, journal.rows_file, plan.axes, choice, units)
        if probe is not None and plan.nominal is not None and band is not None:
            shown = len(plan.points) - left_out
            figures["envelope"] = envelope(plan.study.name, probe, plan.nominal, band, shown, left_out, units)
        return encoded(figures)


def _mention_earlier_files(saved: Saved) -> None:
    for note in saved.notes:
        terminal.complain("note", note)
    for warning in saved.warnings:
        terminal.complain("warning", warning)


class RowPrinter:
    """A printer takes rows as lines of CSV, so that those read back on --resume come out like new ones."""

    def __init__(self, plan: SweepPlan, output: str) -> None:
        self.plan = plan
        self.output = output
        self.status_column = plan.header.index("status")
        self.counts: Counter[str] = Counter()
        self.words: Counter[str] = Counter()  # the verdicts of the points that did not fail
        self.first_rows: list[dict[str, Cell]] = []
        self.first_failure = ""
        self.left_out = 0  # of the envelope: the points that failed or are unbounded
        self.pass_rate = PassRate(plan) if plan.job.requirements else None
        self._truths = [name for name in plan.header[self.status_column :] if name in (PASS, STABLE)]
        labels = compress(plan.header, (name in plan.points.labels for name in plan.points.names))
        self._texts = {*labels, "status", "message", "warnings", VERDICT, *TEXT_COLUMNS}
        self._json_keys = distinct_names(plan.header, taken={"name"})
        if output == "csv":
            sys.stdout.writelines(csv_text([plan.header]))

    def print(self, lines: Iterable[str]) -> None:
        for line in lines:
            cells = next(csv.reader([line]))
            status, message = cells[self.status_column : self.status_column + 2]
            self.counts[status] += 1
            if status not in GOOD and not self.first_failure:
                self.first_failure = f"point {self.counts.total()}: {from_csv_cell(message)}"
            if status in GOOD:
                self.words[cells[-1]] += 1
            self.left_out += cells[-1] in UNBOUNDED or status not in GOOD
            if self.pass_rate:
                self.pass_rate.add(self._typed(cells))
            if self.output == "csv":
                sys.stdout.write(line)
            elif self.output == "json":
                sys.stdout.write(to_json(self._json(self._typed(cells))) + "\n")
            elif len(self.first_rows) < _ROWS_SHOWN:
                self.first_rows.append(self._typed(cells))
        sys.stdout.flush()

    def _typed(self, cells: Sequence[str]) -> dict[str, Cell]:
        row: dict[str, Cell] = {}
        for name, text in zip(self.plan.header, map(from_csv_cell, cells), strict=True):
            if name in self._texts:
                row[name] = text
            elif name in self._truths and text:
                row[name] = text == "true"
            elif text.isdecimal():
                row[name] = int(text)
            elif text == "inf" or finite_number(text) is not None:
                row[name] = float(text)
            else:
                row[name] = text or None
        return row

    def _json(self, row: dict[str, Cell]) -> dict[str, object]:
        cells = dict(zip(self._json_keys, row.values(), strict=True))
        warnings = [row["warnings"]] if row["warnings"] else []
        return {"name": self.plan.study.name, **cells, "warnings": warnings}

    @property
    def on_terminal(self) -> bool:
        """Whether rows scroll past on a terminal, where a progress bar would only get in their way."""
        return self.output != "table" and sys.stdout.isatty()

    @property
    def failures(self) -> int:
        return sum(count for status, count in self.counts.items() if status not in GOOD)

    def views(self) -> list[View]:
        plan = self.plan
        total = self.counts.total()
        metrics = [one.column for one in plan.job.requirements] or headline(plan.job.run, plan.header)
        verdict = [VERDICT] if self.words.keys() & FAULTS else []
        columns = [*plan.header[: self.status_column + 1], *self._truths, *metrics, *verdict]
        columns = list(dict.fromkeys(columns))
        note = (
            f"The first {len(self.first_rows)} of {total:,} points." if total > len(self.first_rows) else ""
        )
        tally = ", ".join(f"{count:,} {status}" for status, count in self.counts.most_common())
        units = MetricUnits.of(plan.study)
        header = [units.heading(name) if name in metrics else name for name in columns]
        rows = [
            [
                column_cell(name, row[name], row["status"]) if name in metrics else row[name]
                for name in columns
            ]
            for row in self.first_rows
        ]
        grid = Grid("Points", header, rows, note, key_columns=max(1, self.status_column))
        views: list[View] = [f"{counted(total, 'point')}: {tally}.", grid]
        return [*views, "", *self.pass_rate.lines()] if self.pass_rate else views
