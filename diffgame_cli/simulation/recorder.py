"""The rows that are kept of a run: those that the user asked for, and finer ones for the figures."""

from collections.abc import Callable

import numpy as np

from diffgame_cli.linalg import Array
from diffgame_cli.linalg.instants import SAME_INSTANT
from diffgame_cli.simulation.rows import Rows, side_by_side

_MOST_FINE_VALUES = 10_000_000  # past this, only the rows that were asked for are kept
_OVERHEAD = 150  # the memory of a piece's arrays themselves, in numbers


class Recorder:
    """The keeper of a run's rows. Each piece is one table, with the parts of its Rows side by side."""

    def __init__(self, wanted: Array) -> None:
        self._wanted = wanted  # rising times, of which the last is the end of the run
        self._slack = SAME_INSTANT * wanted[-1]
        self._taken = 0
        self._columns: list[slice] = []  # of each part after the time
        self._pieces: list[Array] = []
        self._is_shown: list[Array] = []
        self._room = _MOST_FINE_VALUES

    @property
    def finished(self) -> bool:
        return self._taken == len(self._wanted)

    def add_instant(self, row: Rows) -> None:
        if self.finished:
            return
        time = self._wanted[self._taken : self._taken + 1]
        if time[0] <= row.time[0] + self._slack:
            self._keep(self._table(row._replace(time=time)), np.ones(1, bool))
            self._taken += 1
        elif self._room > 0:
            self._keep(self._table(row), np.zeros(1, bool))

    def add_stretch(self, fine: Rows, end: float, at: Callable[[Array], Rows]) -> None:
        """Keep a stretch's rows, which `at` gives at any times. A time on its end is left for later."""
        if self.finished:
            return
        times = self._wanted[self._taken : self._wanted.searchsorted(end - self._slack)]
        if not len(times):
            if self._room > 0:
                self._keep(self._table(fine), np.zeros(len(fine.time), bool))
            return
        fine = fine if self._room > 0 else fine.take(slice(0))
        both = np.concatenate((self._table(fine), self._table(at(times))))
        order = both[:, 0].argsort(kind="stable")
        self._keep(both.take(order, axis=0), order >= len(fine.time))
        self._taken += len(times)

    def _table(self, rows: Rows) -> Array:
        time, *parts = rows
        self._columns = self._columns or side_by_side([1, *(part.shape[1] for part in parts)])[1:]
        return np.concatenate((time[:, None], *parts), axis=1)

    def _keep(self, table: Array, is_shown: Array) -> None:
        self._pieces.append(table)
        self._is_shown.append(is_shown)
        self._room -= _OVERHEAD + table.size

    def result(self) -> tuple[Rows, Array]:
        """Return all rows, and the indices of those to show. A run that stopped early also shows its last."""
        table = np.concatenate(self._pieces)
        self._pieces = [table]  # so that the rows are not held twice
        is_shown = np.concatenate(self._is_shown)
        is_shown[-1] = True
        # A shown time may differ from its instant by rounding; the finer rows give way to it.
        time = table[:, 0].copy()
        earliest = np.maximum.accumulate(np.where(is_shown, time, 0.0))
        latest = np.minimum.accumulate(np.where(is_shown, time, np.inf)[::-1])[::-1]
        parts = [table[:, columns] for columns in self._columns]
        return Rows(np.clip(time, earliest, latest), *parts), np.flatnonzero(is_shown)
