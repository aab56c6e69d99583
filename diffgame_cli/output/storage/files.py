"""The names of files, and how one is written. `result_sets` replaces a command's files together."""

import errno
import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from itertools import chain
from pathlib import Path

from diffgame_cli.errors import DiffgameError
from diffgame_cli.interrupts import deferred
from diffgame_cli.output.content import Content, CsvTable
from diffgame_cli.output.encoding import csv_text
from diffgame_cli.spec import Study

_NAME_BYTES = 150  # file systems allow 255, and a number and a suffix may follow
_DEVICES = re.compile(r"(con|prn|aux|nul|com\d|lpt\d)(\.|$)", re.IGNORECASE)
_ANOTHER_FOLDER = "Choose another folder with --out, or use --no-files"


def safe_name(name: str) -> str:
    """Return a name as one harmless part of a path, on any system."""
    part = re.sub(r"[^\w.+ -]", "_", name)
    part = part.strip(" .").lstrip("-")
    part = part.encode()[:_NAME_BYTES].decode(errors="ignore")
    return f"_{part}" if not part or _DEVICES.match(part) else part


class Namer:
    """A namer gives each name a part of a path that no earlier one has, whatever the letter case."""

    def __init__(self, taken: Iterable[str] = ()) -> None:
        self._taken: set[str] = set()
        self._counts: dict[str, int] = {}
        for name in taken:
            self(name)

    def __call__(self, name: str) -> str:
        part = self.peek(name)
        self._taken.add(part.casefold())
        return part

    def peek(self, name: str) -> str:
        """Return the part that the name would get, and leave it free."""
        base = part = safe_name(name)
        while part.casefold() in self._taken:
            part = f"{base}-{self._counts.setdefault(base, 2)}"
            self._counts[base] += part.casefold() in self._taken
        return part


def game_folders(study: Study) -> list[str]:
    """Return what each game's file names start with: in a cascade, a folder of its own."""
    namer = Namer()
    return [f"{namer(block.name)}/" if study.cascade else "" for block in study.scenario.blocks]


@contextmanager
def writing(place: Path, remedy: str = _ANOTHER_FOLDER) -> Iterator[None]:
    """Turn the system's refusal into one clear line."""
    try:
        yield
    except OSError as error:
        full = error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
        advice = "Free some space" if full else remedy
        raise DiffgameError(f"cannot write to {place}: {error.strerror or error}. {advice}") from None


def write_content(path: Path, content: Content) -> None:
    with open(path, "wb") as file:
        if isinstance(content, CsvTable):
            file.writelines(text.encode() for text in csv_text(chain([content.header], content.rows())))
        elif isinstance(content, bytes):
            file.write(content)
        else:
            content(file)


@deferred()
def write_files(folder: Path, files: Mapping[str, bytes], remedy: str = _ANOTHER_FOLDER) -> None:
    """Write small files that are no results, each whole or not at all. A killed run's drafts are reused."""
    drafts = {folder / f".{name}.tmp": name for name in files}
    try:
        with writing(folder, remedy):
            folder.mkdir(parents=True, exist_ok=True)
            for draft, name in drafts.items():
                draft.write_bytes(files[name])
            for draft, name in drafts.items():
                draft.replace(folder / name)
    finally:
        for draft in drafts:
            with suppress(OSError):
                draft.unlink()
