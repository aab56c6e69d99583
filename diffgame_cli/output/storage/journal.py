"""A sweep's table on disk, which is also the record of how far it has got.

Rows are appended to sweep.partial.csv in point order, one line each, so after any failure the whole
lines are exactly the points that are done. When the last is in and the figures are drawn, the file becomes
sweep.csv, in one set with them. The envelope of the responses is saved before the rows that it covers.
"""

import csv
import io
import json
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from itertools import islice
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from filelock import FileLock, Timeout

from diffgame_cli.errors import DiffgameError, InputError
from diffgame_cli.interrupts import deferred
from diffgame_cli.linalg import Array
from diffgame_cli.output.content import Content, FileSet
from diffgame_cli.output.encoding import csv_text, to_json
from diffgame_cli.output.storage.files import write_files, writing
from diffgame_cli.output.storage.result_sets import Saved, inputs_digest, replace_results
from diffgame_cli.spec.parsing.schema import FORMAT_VERSION
from diffgame_cli.spec.writing.resolved import resolved_spec
from diffgame_cli.sweeps.envelope import Envelope
from diffgame_cli.sweeps.plan import SweepPlan
from diffgame_cli.version import __version__

_FAMILY = FileSet("sweep", ("sweep.png", "tradeoff.png", "envelope.png"))


class Journal:
    def __init__(self, folder: Path, plan: SweepPlan) -> None:
        self.folder = folder
        self.plan = plan
        self.table = folder / "sweep.csv"
        self.partial = folder / "sweep.partial.csv"
        self.record = folder / "sweep.json"
        self.partial_record = folder / "sweep.partial.json"
        self.partial_band = folder / "sweep.partial.npy"
        self.envelope = Envelope()
        self.has_lost_envelope = False  # of the rows from before --resume
        self.done = 0
        self._file: BinaryIO | None = None

    def begin(self, resume: bool, restart: bool) -> None:
        unfinished = self.partial.exists() and self.partial_record.exists()
        if self.partial_record.exists() and self.table.exists() and not self.partial.exists():
            self.partial_record.replace(self.record)  # killed in the last step of `finish`
        if unfinished and not (resume or restart):
            raise InputError(
                f"{self.folder} holds an unfinished sweep. Finish it with --resume, or drop it with --restart"
            )
        if resume and unfinished:
            self._require_same(self.partial_record)
            self.done, length = self._whole_rows(self.partial)
            self._file = open(self.partial, "r+b", buffering=0)  # noqa: SIM115 (closed by `open_journal`)
            self._file.truncate(length)
            self._file.seek(length)
            self._read_band()
        elif resume and self.table.exists() and self.record.exists():
            self._require_same(self.record)
            self.done = self._whole_rows(self.table)[0]
            if self.done < len(self.plan.points):
                raise InputError(
                    f"{self.table} was changed after its sweep ended. Run the sweep again without --resume"
                )
        else:
            self._start()

    def _read_band(self) -> None:
        nominal = self.plan.nominal
        if nominal is None or not self.done:
            return
        try:
            self.envelope = Envelope(np.load(self.partial_band).reshape(2, *nominal.shape))
        except (OSError, ValueError, EOFError):
            self.has_lost_envelope = True

    def add_band(self, band: Array | None) -> None:
        if self.plan.nominal is None or self.has_lost_envelope:
            return
        self.envelope.add(np.full((2, *self.plan.nominal.shape), np.nan) if band is None else band)
        data = io.BytesIO()
        np.save(data, np.asarray(self.envelope.band))
        write_files(self.folder, {self.partial_band.name: data.getvalue()})

    def _record(self) -> dict[str, Any]:
        plan = self.plan
        return {
            "name": plan.study.name,
            "run": plan.job.run,
            "points": len(plan.points),
            "axes": plan.axes,
            "fingerprint": plan.fingerprint,
            "format_version": FORMAT_VERSION,
            "version": __version__,
            "spec": resolved_spec(plan.study),
        }

    def _start(self) -> None:
        record = self._record()
        header = "".join(csv_text([self.plan.header])).encode()
        self.partial_band.unlink(missing_ok=True)
        # The table goes first, so that a record never vouches for another sweep's rows.
        write_files(
            self.folder, {self.partial.name: header, self.partial_record.name: to_json(record).encode()}
        )
        self._file = open(self.partial, "ab", buffering=0)  # noqa: SIM115 (closed by `open_journal`)

    def _require_same(self, record: Path) -> None:
        try:
            earlier = dict(json.loads(record.read_bytes())["fingerprint"])
        except (ValueError, KeyError, TypeError):
            raise InputError(f"cannot resume: {record} is damaged. Start again with --restart") from None
        changed = [what for what, digest in self.plan.fingerprint.items() if earlier.get(what) != digest]
        if changed:
            raise InputError(
                f"cannot resume: {' and '.join(changed)} changed since the sweep in {self.folder} began. "
                "Undo that, start again with --restart, or choose another --out"
            )

    def _whole_rows(self, path: Path) -> tuple[int, int]:
        """Return how many rows are whole, and the bytes that they and the header take."""
        count = -1  # the header is no row
        length = 0
        width = len(self.plan.header)
        with open(path, "rb") as file:
            for line in file:
                if not line.endswith(b"\n") or b"\0" in line or count == len(self.plan.points):
                    break
                if len(next(csv.reader([line.decode(errors="replace")]), ())) != width:
                    break
                count += 1
                length += len(line)
        if count < 0:
            raise InputError(f"cannot resume: {path} has lost its header. Start again with --restart")
        return count, length

    @property
    def rows_file(self) -> Path:
        """The file that has the rows until `finish`. A sweep that had ended before has no partial table."""
        return self.partial if self._file else self.table

    def earlier_lines(self) -> Iterator[str]:
        with open(self.rows_file, encoding="utf-8", newline="") as file:
            next(file)
            yield from islice(file, self.done)

    @deferred()
    def append(self, lines: Sequence[str]) -> None:
        data = memoryview("".join(lines).encode())
        with writing(self.partial):
            while data and self._file:
                data = data[self._file.write(data) :]
        self.done += len(lines)

    def conclude(self, summary: Mapping[str, Any]) -> None:
        """Add to the record what is known only from all the rows. A sweep that had ended before has it."""
        if self._file:
            write_files(
                self.folder, {self.partial_record.name: to_json({**self._record(), **summary}).encode()}
            )

    def finish(self, figures: Mapping[str, bytes]) -> Saved:
        self.close()
        moved = {self.table.name: self.partial, self.record.name: self.partial_record} if self._file else {}
        files: dict[str, Content | Path] = {**moved, **figures}
        saved = replace_results(self.folder, files, _FAMILY, inputs_digest(self.plan.fingerprint))
        with writing(self.folder):
            self.partial_band.unlink(missing_ok=True)
        return replace(saved, written=[self.table, self.record, *(self.folder / name for name in figures)])

    def close(self) -> None:
        if self._file:
            self._file.close()


@contextmanager
def open_journal(folder: Path, plan: SweepPlan, resume: bool, restart: bool) -> Iterator[Journal]:
    """Yield the journal under the folder's lock, which the system releases however the process ends."""
    journal = Journal(folder, plan)
    lock = FileLock(folder / ".sweep.lock", blocking=False)
    try:
        with writing(folder):
            folder.mkdir(parents=True, exist_ok=True)
            try:
                lock.acquire()
            except Timeout:
                raise DiffgameError(
                    f"another sweep is writing to {folder}. Wait for it, or choose another --out"
                ) from None
            journal.begin(resume, restart)
        yield journal
    finally:
        journal.close()
        lock.release()
