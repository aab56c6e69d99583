"""What a command is given: one spec, with the overrides and the equilibrium that the flags ask for."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from diffgame_cli import collector
from diffgame_cli.controllers import Designer, nash, once
from diffgame_cli.formats.text import decode, read_data
from diffgame_cli.progress import Progress, silent
from diffgame_cli.spec import Spec, Study, build_study
from diffgame_cli.wording import printable


@dataclass(frozen=True)
class Pick:
    """The choice of an equilibrium, as `equilibria` numbers them with the same starts and seed."""

    number: int
    starts: int
    seed: int


@dataclass
class Task:
    """One spec of a call. `name` is the best name known so far, for a message if it fails."""

    source: str
    overrides: Mapping[str, Any]
    pick: Pick | None = None  # None for the equilibrium that the solver finds
    progress: Progress = silent
    given: Spec | None = None  # by a Python caller, so that there is nothing to read
    check_folder: Callable[[str], None] = lambda name: None  # raises if that name's results cannot be saved

    def __post_init__(self) -> None:
        collector.resume()
        self.name = printable(Path(self.label).stem)

    @property
    def label(self) -> str:
        return "stdin" if self.source == "-" else self.source

    @cached_property
    def data(self) -> bytes:
        return read_data(self.source)

    def is_table(self) -> bool:
        """Return whether the suffix is a table's. Standard input is one if it lacks the key `system`."""
        if self.source == "-":
            return re.search(r"\bsystem\W?\s*:", decode(self.data)[0]) is None
        return Path(self.source).suffix.lower() in (".csv", ".tsv", ".txt", ".dat")

    def spec(self) -> Spec:
        """Return the spec, for a command that builds its own studies, once its results have a place."""
        spec = self._read()
        self.check_folder(self.name)
        return spec

    def _read(self) -> Spec:
        already_read = vars(self).get("data")  # standard input can be read only once
        spec = self.given or Spec.read(self.source, already_read)
        self.name = spec.name
        return spec

    def study(self) -> Study:
        """Return the study, once its results have a place, so that no long work is lost for lack of one."""
        study = build_study(self._read(), self.overrides, self.progress)
        self.name = study.name
        self.check_folder(self.name)
        return study

    def designer(self, study: Study) -> Designer:
        if self.pick is None:
            return once(nash)  # plot and report both solve and simulate
        from diffgame_cli.commands.picking import numbered_designer

        return numbered_designer(study, self.pick.number, self.pick.starts, self.pick.seed)
