"""Run one command over many specs, and send each result where it belongs."""

import os
import sys
from collections.abc import Callable, Sequence
from itertools import chain
from typing import Any

from diffgame_cli.cli.options import Common, Picking
from diffgame_cli.commands.task import Pick, Task
from diffgame_cli.errors import DiffgameError, InputError, SolveError, describe
from diffgame_cli.output import terminal
from diffgame_cli.output.content import Content, CsvTable, Report
from diffgame_cli.output.encoding import csv_text, to_json
from diffgame_cli.output.storage.files import Namer
from diffgame_cli.output.storage.result_sets import Saved, inputs_digest, replace_results, require_writable
from diffgame_cli.spec import SpecError
from diffgame_cli.spec.parsing.schema import FORMAT_VERSION
from diffgame_cli.spec.writing.resolved import resolved_spec
from diffgame_cli.version import __version__


def overrides_of(common: Common) -> dict[str, str]:
    if not common.settings:
        return {}
    from diffgame_cli.sweeps.points import assignment

    return dict(assignment(text, "--set") for text in common.settings)


def run_batch(
    sources: Sequence[str], common: Common, make: Callable[[Task], Report], picking: Picking | None = None
) -> int:
    """Return the exit status: 0, or the lowest of those that the failures call for."""
    if sources.count("-") > 1:
        raise InputError("standard input can be read only once. Give - as one of the specs at most")
    overrides = overrides_of(common)
    pick = Pick(picking.number, picking.starts, picking.seed) if picking and picking.number else None
    writer = _Writer(common, several=len(sources) > 1)
    codes = []
    for source in sources:
        task = Task(source, overrides, pick, check_folder=writer.check_folder)
        try:
            with terminal.watching() as task.progress:
                report = make(task)
                record, saved = writer.save(task, report)
        except Exception as error:  # one bad spec does not stop the others
            codes.append(report_failure(task.name, error, common))
        else:
            codes.append(writer.print(record, report, saved))
        sys.stdout.flush()
    return min(filter(None, codes), default=0)


def report_failure(name: str, error: Exception, common: Common) -> int:
    """Say why one spec failed, and return its exit status."""
    if not isinstance(error, DiffgameError) and os.environ.get("DIFFGAME_DEBUG"):
        raise error
    message = describe(error)
    if isinstance(error, SpecError):
        texts = list(error.details())
    elif name in message.split(":")[0]:
        texts = [message]
    else:
        texts = [f"{name}: {message}"]
    for text in texts:
        terminal.complain("error", text)
    kind = error if isinstance(error, DiffgameError) else DiffgameError
    if common.output == "json":
        print(to_json({"name": name, "status": kind.status, "message": message, "warnings": []}))
    return kind.exit_code


def _inputs_of(task: Task, report: Report) -> str:
    """Return the digest of a command's inputs. Files that share it belong together, even if written apart."""
    if report.outcome is None:
        return inputs_digest(__version__, task.data)
    spec = report.outcome.study.spec
    return inputs_digest(__version__, spec.text, task.overrides, task.pick, *spec.files.values())


class _Writer:
    """A writer saves and prints the reports of one call."""

    def __init__(self, common: Common, several: bool) -> None:
        self.common = common
        self.several = several
        self.namer = Namer()
        self.header: Sequence[str] = ()

    def check_folder(self, name: str) -> None:
        if not self.common.no_files:
            require_writable(self.common.out / self.namer.peek(name))

    def save(self, task: Task, report: Report) -> tuple[dict[str, Any], Saved]:
        record = {"name": task.name, **report.full_record()}
        outcome = report.outcome
        files: dict[str, Content] = {} if self.common.no_files else dict(report.files())
        printed = [report.printed] if self.common.output == "csv" else []
        for content in (*printed, *files.values()):
            if isinstance(content, CsvTable) and content.refusal:
                raise content.refusal
        if report.record_file and outcome and not self.common.no_files:
            stamp = {
                "format_version": FORMAT_VERSION,
                "version": __version__,
                "spec": resolved_spec(outcome.study),
            }
            files[report.record_file] = (to_json(record | stamp) + "\n").encode()
        if not files:
            return record, Saved()
        folder = self.common.out / self.namer(task.name)
        saved = replace_results(folder, files, report.family, _inputs_of(task, report))
        return record | {"warnings": [*record["warnings"], *saved.warnings]}, saved

    def print(self, record: dict[str, Any], report: Report, saved: Saved) -> int:
        name = record["name"]
        for note in saved.notes:
            terminal.complain("note", f"{name}: {note}")
        for warning in record["warnings"]:
            terminal.complain("warning", f"{name}: {warning}")
        if self.common.output == "json":
            print(to_json(record | {"files": [str(path) for path in saved.written]}))
        elif self.common.output == "csv":
            self._print_table(name, report.printed)
        else:
            terminal.show(f"{name}: {record['status']}", report.views(), saved.written)
        if record["status"] != "failed":
            return 0
        sys.stdout.flush()
        terminal.complain("error", f"{name}: {record['message']}")
        return SolveError.exit_code

    def _print_table(self, name: str, table: CsvTable) -> None:
        """Print a CSV table. Several specs get a leading column, and a new header only where it changes."""
        header = (["spec"] if self.several else []) + list(table.header)
        rows = ([name, *row] for row in table.rows()) if self.several else table.rows()
        if header != self.header:
            rows = chain([header], rows)
        sys.stdout.writelines(csv_text(rows))
        self.header = header
