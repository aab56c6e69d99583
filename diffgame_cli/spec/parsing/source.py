"""A spec as it was given: its text, its document and its data files."""

import json
import math
import os
import posixpath
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from functools import cached_property, partial
from pathlib import Path as FilePath
from typing import Any

from diffgame_cli import limits
from diffgame_cli.errors import InputError, Mistake, Path
from diffgame_cli.formats.contents import Item, Labelled
from diffgame_cli.formats.models import StoredModel, model_from
from diffgame_cli.formats.text import GUESSED, decode, read_bytes, read_data
from diffgame_cli.spec.parsing import document as documents
from diffgame_cli.spec.parsing import repeats
from diffgame_cli.spec.parsing.document import Map, Seq, TextMistake
from diffgame_cli.spec.parsing.json_schema import SCHEMA_KEY
from diffgame_cli.spec.parsing.mistakes import LocatedMistake, Location, SpecError
from diffgame_cli.spec.parsing.overrides import edited, find, item_names, resolve
from diffgame_cli.spec.parsing.schema import Root
from diffgame_cli.spec.parsing.validation import validate
from diffgame_cli.wording import printable

Overrides = Mapping[str, Any]  # a name or path -> YAML text, or Python values
_COMMAND_LINE: Path = ("", "override")


class Spec:
    """A spec that is parsed once, from which `build_study` then makes any number of studies.

    `folder` is where data files are read from. Without one, only those in `files` exist: that is how a
    spec travels to a worker with no shared file system.
    """

    def __init__(
        self, text: str, label: str = "spec", folder: FilePath | None = None, files: Mapping[str, bytes] = {}
    ) -> None:
        self.text, self.label, self.folder, self.files = text, label, folder, dict(files)
        self.warnings: list[str] = []
        self._contents: dict[str, Item] = {}
        self._models: dict[tuple[str, str | None, frozenset[str]], StoredModel] = {}
        try:
            document, self.duplicates = documents.parse(text)
        except TextMistake as mistake:
            raise self.error([mistake]) from None
        self._adopt(document)

    @classmethod
    def read(cls, path: str | FilePath, data: bytes | None = None) -> "Spec":
        """Return the spec in a file, or on standard input for `-`. `data` is its contents, if known."""
        data = read_bytes(path, limits.SPEC_BYTES) if data is None else data
        label = "stdin" if path == "-" else str(path)
        try:
            text, guessed = decode(data)
        except InputError as error:
            raise InputError(f"{label}: {error}") from None
        spec = cls(text, label, FilePath(path).parent)
        if guessed:
            spec.warnings.append(f"the spec {GUESSED}")
        return spec

    @classmethod
    def from_python(cls, data: Mapping[str, Any]) -> "Spec":
        spec = cls("", folder=FilePath())
        try:
            spec._adopt(documents.from_python(data))
        except Mistake as mistake:
            raise spec.error([mistake]) from None
        return spec

    @cached_property
    def portable_text(self) -> str:
        """The text from which a worker makes this spec again. For one from Python, it is JSON."""
        return self.text or json.dumps(self._written, ensure_ascii=False)

    @property
    def name(self) -> str:
        """The name to report, even if the spec turns out to be invalid."""
        given = self.document.get("name") if isinstance(self.document, Map) else None
        return printable(given if isinstance(given, str) else FilePath(self.label).stem)[: limits.NAME_LENGTH]

    def file(self, name: str) -> bytes:
        if name not in self.files:
            path = (self.folder or FilePath()) / name.replace("\\", "/")
            try:
                special = path.exists() and not path.is_file()  # a pipe or device could block for ever
            except (OSError, ValueError):
                special = True
            if self.folder is None or special:
                raise InputError(f"{name} is not a regular file beside the spec")
            self.files[name] = read_data(path)
        return self.files[name]

    def _beside(self, name: str, other: str) -> bytes | None:
        """Return another file in a data file's folder, if it is there. It becomes a data file too."""
        path = posixpath.join(posixpath.dirname(name.replace("\\", "/")), other)
        exists = path in self.files or (self.folder is not None and os.path.isfile(self.folder / path))
        return self.file(path) if exists else None

    def matrix_file(self, name: str, key: str | None) -> Labelled:
        from diffgame_cli.formats.matrices import matrix_from

        with self._opened(name) as contents:
            return matrix_from(contents, key)

    def model_file(self, name: str, key: str | None, replaced: frozenset[str]) -> StoredModel:
        if (name, key, replaced) not in self._models:
            with self._opened(name) as contents:
                self._models[name, key, replaced] = model_from(contents, key, replaced)
        return self._models[name, key, replaced]

    @contextmanager
    def _opened(self, name: str) -> Iterator[Item]:
        """Yield a data file's contents. Whatever is wrong with it, even in the block, raises Mistake."""
        from diffgame_cli.formats.matrices import open_file

        try:
            data = self.file(name)
        except InputError as error:
            raise Mistake(
                str(error).rstrip("."), "Data files are found relative to the spec.", ("file",)
            ) from None
        try:
            if name not in self._contents:
                self._contents[name] = open_file(data, name, partial(self._beside, name))
            yield self._contents[name]
        except InputError as error:
            problem, _, hint = str(error).partition(". ")
            raise Mistake(
                f"{name}: {problem}", hint and hint.rstrip(".?") + ".?"[hint.endswith("?")], ("file",)
            ) from None

    def changed(self, overrides: Overrides) -> tuple[Any, Root | None, list[Mistake]]:
        """Return the document with overrides, its model if it has a usable one, and the mistakes so far."""
        mistakes = list[Mistake](self.duplicates)
        counts = {name: value for name, value in overrides.items() if name == repeats.KEY}
        if "repeat" in (find(self.document, ("parameters",)) or ()):  # a parameter has that name first
            counts = {}
        document = self.document
        if counts:  # they decide what the other overrides can name
            document = self._expanded(_overridden(self._written, counts, mistakes)[0])
        others = {name: value for name, value in overrides.items() if name not in counts}
        document, parameters_only = _overridden(document, others, mistakes)
        model, found = self._validated if parameters_only and not counts else validate(document)
        return document, model, mistakes + found

    def _adopt(self, document: Any) -> None:
        # The key that names the JSON Schema is only for editors.
        self._written = edited(document, (SCHEMA_KEY,), None) if isinstance(document, Map) else document
        self.document = self._expanded(self._written)

    def _expanded(self, written: Any) -> Any:
        try:
            return repeats.expanded(written)
        except Mistake as mistake:
            raise self.error([mistake], written) from None

    @cached_property
    def _validated(self) -> tuple[Root | None, list[Mistake]]:
        return validate(self.document)

    def error(self, mistakes: Iterable[Mistake], document: Any = None) -> SpecError:
        found = {}
        for mistake in mistakes:
            if isinstance(mistake, TextMistake):
                here = self._location("", mistake.mark)
                other = None if mistake.first is None else self._location("", mistake.first)
            else:
                here = self.locate(mistake.path, document, mistake.misspelt)
                other = None if mistake.other is None else self.locate(mistake.other, document)
            found[here.field, here.line, mistake.problem] = LocatedMistake(mistake, here, other)
        return SpecError(list(found.values()))

    def locate(self, path: Path, document: Any, at_key: bool = False) -> Location:
        if path == _COMMAND_LINE:
            return Location(self.label, "override")
        node, field, mark, overridden = document, "", None, False
        for depth, part in enumerate(path):
            if isinstance(node, Seq) and isinstance(part, int) and part < len(node):
                name = item_names(path[depth - 1], node)[part]
                node, here = node[part], node.marks[part]
                field += f".{name}" if name else f"[{part}]"
            elif isinstance(node, Map) and part in node:
                marks = node.key_marks if at_key and depth == len(path) - 1 else node.marks
                node, here, field = node[str(part)], marks.get(str(part)), f"{field}.{part}"
            else:  # the path goes on into something that the text does not spell out
                field += "".join(f".{rest}" for rest in path[depth:] if isinstance(node, Map))
                break
            overridden = overridden or here is None
            mark = None if overridden else here
        field = field.lstrip(".")[:200] + (" (as overridden)" if overridden and bool(self.text) else "")
        return self._location(field, mark)

    def _location(self, field: str, mark: int | None) -> Location:
        if mark is None:
            return Location(self.label, field)
        line, column = documents.position(mark)
        line = min(line, len(self._lines) - 1)
        return Location(self.label, field, line + 1, min(column, len(self._lines[line])), self._lines[line])

    @cached_property
    def _lines(self) -> list[str]:
        return self.text.rstrip("\n").split("\n")


def _overridden(document: Any, overrides: Overrides, mistakes: list[Mistake]) -> tuple[Any, bool]:
    """Return the changed document, and whether only parameters were set."""
    parameters_only = True
    for name, value in overrides.items() if isinstance(document, Map) else ():
        try:
            path = resolve(document, name)
            document = edited(document, path, _node(name, value))
            parameters_only &= path[0] == "parameters" and len(path) == 2
        except Mistake as mistake:
            mistakes.append(Mistake(mistake.problem, mistake.hint, _COMMAND_LINE, misspelt=mistake.misspelt))
    return document, parameters_only


def _node(name: str, value: Any) -> Any:
    if isinstance(value, float) and math.isfinite(value):
        return repr(float(value))
    if not isinstance(value, str):
        return documents.from_python(value)
    try:
        node, duplicates = documents.parse(decode(value.encode(errors="replace"))[0])
        if node is None or duplicates:
            raise duplicates[0] if duplicates else Mistake("it is empty", "Write NAME=VALUE.")
    except (Mistake, InputError) as error:
        raise Mistake(f"the value for {name} cannot be used: {error}", getattr(error, "hint", "")) from None
    return None if node in ("null", "~") else node
