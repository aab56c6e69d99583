"""What runs for each point, in whichever process: here, in a local worker or on a cluster."""

import pickle
import socket
import threading
from collections.abc import Sequence
from contextlib import AbstractContextManager, suppress
from dataclasses import dataclass, fields, replace
from functools import cache, cached_property, lru_cache, partial
from time import perf_counter
from typing import Any, NamedTuple

import numpy as np

from diffgame_cli.analysis.stability.verdict import UNBOUNDED, VERDICT, Word
from diffgame_cli.controllers import Design, Designer, SolvedDesign, nash
from diffgame_cli.errors import DiffgameError, SolveError, describe
from diffgame_cli.linalg import Array
from diffgame_cli.spec import Spec, Study, build_study
from diffgame_cli.spec.parsing.source import Overrides
from diffgame_cli.sweeps.columns import (
    Columns,
    Score,
    Scores,
    SweepPoint,
    score_point,
    starting_with,
    wanted_columns,
)
from diffgame_cli.sweeps.envelope import Envelope, Probe
from diffgame_cli.sweeps.points import Value
from diffgame_cli.sweeps.requirements import Requirement, is_ruled_out
from diffgame_cli.sweeps.stacks import Scored, Stacker, first_designs, together
from diffgame_cli.version import __version__

Row = list[Score]
Chunk = Sequence[Sequence[Value]]

_STUDIES_AT_ONCE = 100


class ChunkResult(NamedTuple):
    rows: list[Row]
    seconds: float
    band: Array | None  # of the responses, if the job has a probe


# The threads of a Dask worker take turns. CasADi's symbols, a parsed spec's caches, the filters of
# warnings and the limit on BLAS threads all belong to the whole process.
_turn = threading.Lock()


class SharedDesigns:
    """A Designer for points that differ only in their true plants, which solves each first game once."""

    def __init__(self) -> None:
        self._values: list[Value] = []
        self._known: dict[tuple[str, ...], tuple[Design, SolvedDesign | SolveError]] = {}  # by objectives

    def move_to(self, values: Sequence[Value]) -> None:
        """Go to the point with these values of what may change the design.

        Only the latest designs are kept.
        """
        if list(values) != self._values:
            self._values = list(values)
            self._known.clear()

    def __call__(self, design: Design, last: SolvedDesign | None) -> SolvedDesign:
        if last is not None:  # an update, which follows the run
            return nash(design, last)
        game = design.game.names.objectives
        # A game with updates starts from what it reads, which the true plant can change.
        if game not in self._known or not self._known[game][0].same_as(design):
            try:
                self._known[game] = design, nash(design)
            except SolveError as error:
                self._known[game] = design, error
        answer = self._known[game][1]
        if isinstance(answer, SolveError):
            raise answer.with_traceback(None)
        return replace(answer, design=design)


@dataclass
class Job:
    """All that a worker needs, data files included."""

    text: str
    label: str
    files: dict[str, bytes]
    overrides: dict[str, Any]
    names: list[str | None]  # what each of a point's values sets; None for a label
    run: str
    columns: list[str]
    true_names: frozenset[str]  # the names that set only the true plant or its noise
    gains: bool = True  # whether the columns may include the gain's entries
    requirements: Sequence[Requirement] = ()
    probe: Probe | None = None  # for the envelope of the responses

    @cached_property
    def spec(self) -> Spec:
        """The spec, which is parsed once in each process."""
        return Spec(self.text, self.label, files=self.files)

    @cached_property
    def _designs(self) -> SharedDesigns:
        return SharedDesigns()

    def designer(self, point: Sequence[Value] = ()) -> Designer:
        """Return the designer for a point, or without one for the spec as it stands."""
        if not self.true_names:
            return nash
        pairs = zip(self.names, point, strict=False)
        self._designs.move_to([value for name, value in pairs if name and name not in self.true_names])
        return self._designs

    @cached_property
    def stacker(self) -> Stacker:
        return Stacker(self.spec, self.overrides, self.names, self.run, self._columns_of)

    def _columns_of(self, study: Study) -> Columns:
        return wanted_columns(study, self.run, self.columns, self.gains)

    def __getstate__(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in fields(self)}

    def rows(self, points: Chunk, envelope: Envelope) -> list[Row]:
        found = self.stacked_rows(points)
        others = [place for place in range(len(points)) if place not in found]
        for first in range(0, len(others), _STUDIES_AT_ONCE):
            places = others[first : first + _STUDIES_AT_ONCE]
            prepared = self._prepared({place: points[place] for place in places})
            found |= {place: self.row(points[place], envelope, prepared.pop(place, None)) for place in places}
        return [found[place] for place in range(len(points))]

    def stacked_rows(self, points: Chunk) -> dict[int, Row]:
        """Return the rows of the points that need not go alone, by their places."""
        return {place: self._row_of(points[place], found) for place, found in self.stacker.scored(points)}

    def _prepared(self, points: dict[int, Sequence[Value]]) -> dict[int, SweepPoint | Exception]:
        """Return each point with its first game solved in a stack if it can be, or what stopped it."""
        prepared: dict[int, SweepPoint | Exception] = {}
        if self.true_names:  # its points share their designs instead
            return prepared
        studies = {}
        for place, point in points.items():
            try:
                studies[place] = self._study_at(point)
            except Exception as error:  # it goes into the point's row
                prepared[place] = error.with_traceback(None)
        solved = together(lambda places: first_designs({one: studies[one] for one in places}), [*studies])
        for place, study in studies.items():
            if isinstance(first := solved.get(place), Exception):
                prepared[place] = first
            else:
                prepared[place] = SweepPoint(
                    study, self.run, partial(starting_with, first) if first else nash
                )
        return prepared

    def _study_at(self, point: Sequence[Value]) -> Study:
        return build_study(self.spec, overrides_at(self.overrides, self.names, point))

    def row(
        self, point: Sequence[Value], envelope: Envelope, prepared: SweepPoint | Exception | None = None
    ) -> Row:
        """Return a lone point's row. Unless it failed or is unbounded, its response joins the envelope."""
        if isinstance(prepared, Exception):
            return self._row_of(point, prepared)
        try:
            computed = prepared or SweepPoint(self._study_at(point), self.run, self.designer(point))
            outcome, scores = score_point(computed, self._columns_of(computed.study))
            has_run = outcome.status != "failed"
            if self.probe and has_run and scores[VERDICT] not in UNBOUNDED:
                with suppress(DiffgameError):  # a run that cannot start is among the row's reasons
                    values = self.probe.values(computed.run.trajectory)
                    envelope.add(np.array([values, values]))
            return self._row_of(point, (outcome, scores))
        except Exception as error:  # whatever goes wrong, the point keeps its row, which reports it
            return self._row_of(point, error)

    def _row_of(self, point: Sequence[Value], found: Scored | Exception) -> Row:
        if isinstance(found, Exception):
            status = found.status if isinstance(found, DiffgameError) else "failed"
            empty = [*self._passed(False), *[None] * len(self.columns)]
            return [*point, status, describe(found), *empty, "", Word.UNKNOWN.value]
        outcome, scores = found
        wanted = self.requirements
        is_missed = wanted and (is_ruled_out(wanted, scores) or any(one.shortfall(scores) for one in wanted))
        passed = self._passed(not (outcome.status == "failed" or is_missed))
        *figures, word = scores.values()
        return [*point, outcome.status, outcome.message, *passed, *figures, "; ".join(outcome.warnings), word]

    def read(self, row: Row) -> tuple[str, Scores]:
        """Return a row's message and its figures. A point that failed has no figures."""
        status, message, *cells, _warnings, word = row[len(self.names) :]
        figures = cells[1:] if self.requirements else cells
        scores = dict(zip(self.columns, figures, strict=True)) | {VERDICT: word}
        return str(message), scores if status in ("ok", "marginal") else {}

    def _passed(self, has_passed: bool) -> Row:
        """Return the cell of the pass column, if there is one."""
        return [has_passed] if self.requirements else []


def overrides_at(overrides: Overrides, names: Sequence[str | None], point: Sequence[Value]) -> dict[str, Any]:
    return {**overrides, **{name: value for name, value in zip(names, point, strict=True) if name}}


def run_chunk(job: Job, points: Chunk) -> ChunkResult:
    with _turn, one_blas_thread():
        began = perf_counter()
        envelope = Envelope()
        rows = job.rows(points, envelope)
        return ChunkResult(rows, perf_counter() - began, envelope.band)


def run_sent_chunk(message: Sequence[Any]) -> ChunkResult:
    """Run a chunk on a cluster, where a worker of any version may join at any time.

    Other versions call this too, so its name must stay, and the message must start with their version.
    """
    version, *work = message
    if version != __version__:
        raise DiffgameError(
            f"a worker on {socket.gethostname()} has diffgame {__version__}, not {version}. "
            "Install the same version there, or stop that worker"
        )
    pickled_job, points = work
    return run_chunk(_unpickled(pickled_job), points)


@lru_cache(maxsize=2)
def _unpickled(pickled_job: bytes) -> Job:
    job: Job = pickle.loads(pickled_job)
    return job


def one_blas_thread() -> AbstractContextManager[object]:
    """Limit BLAS to one thread. Points run side by side, and a second would also change the rounding."""
    limit: AbstractContextManager[object] = _thread_pools().limit(limits=1)
    return limit


@cache
def _thread_pools() -> Any:
    import scipy.linalg  # noqa: F401 (its BLAS has to be loaded before it can be limited)
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()
