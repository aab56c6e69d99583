"""A result folder's hidden list of the files that we wrote there. It is also the folder's lock."""

import errno
import hashlib
import json
import os
import re
import sys
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO, NamedTuple

from diffgame_cli.errors import DiffgameError
from diffgame_cli.output import terminal

NAME = ".diffgame-files"

_PART = re.compile(r"[\w+ -][\w.+ -]*")  # of a path, as `safe_name` makes them
_POLL_SECONDS = 0.02
_QUIET_POLLS = 100  # a shorter wait goes unmentioned
_MOST_POLLS = 30_000  # ten minutes


class Entry(NamedTuple):
    """All that is known of one file. A digest is empty where that is nothing."""

    command: str
    inputs: str  # the digest of what it was computed from
    content: str  # the digest of its bytes


def content_digest(path: Path) -> str:
    with open(path, "rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


class Manifest:
    def __init__(self, file: BinaryIO) -> None:
        self._file = file

    def read(self) -> dict[str, Entry]:
        """Return the entries by relative path. A damaged list counts as empty, so that it deletes nothing."""
        self._file.seek(0)
        try:
            listed = json.loads(self._file.read())
            return {name: Entry(*entry) for name, entry in listed.items() if _is_inside(name)}
        except (ValueError, TypeError, AttributeError, RecursionError):
            return {}

    def write(self, entries: Mapping[str, Entry]) -> None:
        """Write the list in place, since a new file would not be the one that others wait to lock."""
        self._file.seek(0)
        self._file.write(json.dumps(entries).encode() + b"\n")
        self._file.truncate()


def _is_inside(name: str) -> bool:
    return all(_PART.fullmatch(part) for part in name.split("/"))


def open_manifest(folder: Path, may_create: bool) -> BinaryIO:
    flags = os.O_RDWR | os.O_CREAT * may_create | getattr(os, "O_NOFOLLOW", 0) | getattr(os, "O_BINARY", 0)
    return open(os.open(folder / NAME, flags, 0o666), "r+b", buffering=0)


@contextmanager
def locked_manifest(folder: Path) -> Iterator[Manifest]:
    """Yield the manifest once no other run is writing there. The system frees the lock on any exit."""
    with open_manifest(folder, may_create=True) as file:
        for polls in range(_MOST_POLLS):
            if _try_lock(file.fileno()):
                break
            if polls == _QUIET_POLLS:
                terminal.complain("note", f"waiting for another run that is writing to {folder}")
            time.sleep(_POLL_SECONDS)
        else:
            raise DiffgameError(
                f"another run is still writing to {folder}. Wait for it, or choose another --out"
            )
        yield Manifest(file)


def _try_lock(descriptor: int) -> bool:
    """Return whether the lock was taken. Importing `filelock` would slow the start of every command."""
    try:
        if sys.platform == "win32":
            import msvcrt

            msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        is_held = error.errno in (errno.EAGAIN, errno.EACCES)
        return not is_held  # a file system that has no locks must still take results
    return True
