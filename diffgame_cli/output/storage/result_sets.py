"""A command's files replace the earlier ones as a set, or not at all.

Under the folder's lock, the new files are drafted in a hidden folder and then renamed into place, with
signals held back. What an earlier run of the command wrote, and this one did not, is removed or named.
"""

import errno
import hashlib
import json
import os
import shutil
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from diffgame_cli import interrupts
from diffgame_cli.output.content import Content, FileSet
from diffgame_cli.output.storage.files import safe_name, write_content, writing
from diffgame_cli.output.storage.manifest import Entry, content_digest, locked_manifest, open_manifest
from diffgame_cli.wording import listed

DRAFTS = ".diffgame-drafts"


@dataclass(frozen=True)
class Saved:
    written: Sequence[Path] = ()
    notes: Sequence[str] = ()  # of earlier files that were removed
    warnings: Sequence[str] = ()  # of earlier files that stay


def inputs_digest(*parts: object) -> str:
    """Return the digest of bytes, and of values whose repr says all about them."""
    digest = hashlib.sha256()
    for part in parts:
        digest.update(hashlib.sha256(part if isinstance(part, bytes) else ascii(part).encode()).digest())
    return digest.hexdigest()


def require_writable(folder: Path) -> None:
    """Raise the error that saving to the folder would, as far as can be known before. It leaves nothing.

    Only an attempt tells, since permissions say nothing of quotas, network drives or what root may do.
    """
    with writing(folder), interrupts.deferred():
        with suppress(FileNotFoundError):
            open_manifest(folder, may_create=False).close()
        nearest = next((place for place in (folder, *folder.parents) if os.path.lexists(place)), folder)
        probe = nearest / f".diffgame-{os.urandom(8).hex()}"
        probe.mkdir()
        probe.rmdir()


def replace_results(folder: Path, files: Mapping[str, Content | Path], family: FileSet, inputs: str) -> Saved:
    """Save the files, moving in each that is a Path. `inputs` is the digest of what they came from."""
    with writing(folder):
        folder.mkdir(parents=True, exist_ok=True)
        with locked_manifest(folder) as manifest, _drafts_folder(folder) as drafts:
            entries = _earlier_entries(folder, manifest.read(), family)
            moves = {}
            for number, (name, content) in enumerate(files.items()):
                draft = drafts / f"{number}.new"
                if isinstance(content, Path):
                    _duplicate(content, draft)
                else:
                    write_content(draft, content)
                moves[draft] = folder / name
                entries[name] = Entry(family.command, inputs, content_digest(draft))
            stale = [
                name
                for name, entry in entries.items()
                if family.command and entry.command == family.command and entry.inputs != inputs
            ]
            ours = [name for name in stale if _is_unchanged(folder / name, entries[name])]
            with interrupts.deferred():
                # Removal comes first: where letter case does not count, a stale name may also be a new one.
                removed = [] if family.is_written_in_parts else ours
                _swap(moves, [folder / name for name in removed], drafts)
                interrupts.replaced_folders.append(str(folder))
                with suppress(OSError):  # the results are in, and a list that is out of date deletes nothing
                    manifest.write({name: entry for name, entry in entries.items() if name not in removed})
                for content in files.values():
                    if isinstance(content, Path):
                        content.unlink()
    kept = [name for name in stale if name not in removed]
    notes = [f"removed {listed(removed)} of an earlier run from {folder}"] if removed else []
    return Saved(list(moves.values()), notes, [_out_of_date(folder, kept)] if kept else [])


def _out_of_date(folder: Path, names: Sequence[str]) -> str:
    them = "it" if len(names) == 1 else "them"
    return (
        f"{folder} still holds {listed(names)} from before, which may not match the new results. "
        f"Write {them} again, or delete {them}"
    )


@contextmanager
def _drafts_folder(folder: Path) -> Iterator[Path]:
    """Yield an empty folder for drafts. Only the lock's holder has any, so old ones are a killed run's."""
    drafts = folder / DRAFTS
    shutil.rmtree(drafts, ignore_errors=True)
    try:
        drafts.mkdir()
        yield drafts
    finally:
        with interrupts.deferred():
            shutil.rmtree(drafts, ignore_errors=True)


def _earlier_entries(folder: Path, known: Mapping[str, Entry], family: FileSet) -> dict[str, Entry]:
    """Return the listed files that still exist, and unlisted ones that have the names of this command's."""
    names = list(family.names)
    if family.record_file and family.record_file not in known:
        names += _named_by_record(folder / family.record_file, family)
    entries = dict.fromkeys(names, Entry(family.command, "", "")) | dict(known)
    return {name: entry for name, entry in entries.items() if os.path.isfile(folder / name)}


def _named_by_record(record: Path, family: FileSet) -> list[str]:
    """Return the files of the saved spec's games and figures, for a folder from before manifests."""
    try:
        spec = json.loads(record.read_bytes())["spec"]
        games = [safe_name(game["name"]) for game in spec.get("games") or ()]
        figures = [safe_name(name) for name in spec.get("figures") or ()]
    except (OSError, ValueError, LookupError, TypeError, AttributeError, RecursionError):
        return []
    names = [f"{game}/{name}" for game in games for name in family.names]
    return names + [f"{figure}.png" for figure in figures if family.has_own_figures]


def _is_unchanged(path: Path, entry: Entry) -> bool:
    try:
        return bool(entry.content) and content_digest(path) == entry.content
    except OSError:
        return False


def _duplicate(source: Path, copy: Path) -> None:
    try:
        os.link(source, copy)
    except OSError:  # the file system has no hard links
        shutil.copy2(source, copy)


def _swap(moves: Mapping[Path, Path], stale: Sequence[Path], drafts: Path) -> None:
    """Remove the stale files, and rename each draft to its target. If any step fails, all are undone."""
    backups: dict[Path, Path] = {}
    for number, path in enumerate([*stale, *moves.values()]):
        if path.is_dir():
            raise IsADirectoryError(errno.EISDIR, f"{path.name} is a folder")
        if path.exists():
            backups[path] = drafts / f"{number}.old"
            _duplicate(path, backups[path])
    changed = []
    try:
        for path in stale:
            path.unlink()
            changed.append(path)
        for draft, target in moves.items():
            target.parent.mkdir(exist_ok=True)
            draft.replace(target)
            changed.append(target)
    except OSError:  # as on Windows, when a spreadsheet has one of them open
        for path in reversed(changed):
            if path in backups:
                backups[path].replace(path)
            else:
                path.unlink()
        raise
    for path in stale:
        with suppress(OSError):  # a game's folder goes with its last file
            path.parent.rmdir()
