"""A study as the text of a spec that runs from any folder, and whose parameters still act."""

from typing import Any, ClassVar

import yaml

from diffgame_cli.errors import InputError
from diffgame_cli.formats.numbers import finite_number
from diffgame_cli.spec.parsing.document import parse
from diffgame_cli.spec.parsing.overrides import find, resolve
from diffgame_cli.spec.parsing.source import Overrides, Spec
from diffgame_cli.spec.study import Study, build_study
from diffgame_cli.spec.writing.resolved import resolved_spec

_NAME_KEYS = ("name", "states", "inputs", "outputs", "units", "leader", "coalitions")  # "1" is text there


class _Dumper(yaml.SafeDumper):
    """A YAML writer for a document, whose numbers are text. It quotes no number, but does quote null."""

    yaml_implicit_resolvers: ClassVar[dict[Any, Any]] = {  # type: ignore[misc]
        start: [(tag, pattern) for tag, pattern in resolvers if tag.endswith(":null")]
        for start, resolvers in yaml.SafeDumper.yaml_implicit_resolvers.items()
    }


def standalone_text(study: Study) -> tuple[str, bool]:
    """Return the text, and whether it keeps the expressions. It does unless that changes the meaning."""
    resolved = resolved_spec(study)
    named = {"name": resolved["name"], **study.document}  # or it would be named after its new file
    text = _dumped(_without_files(named, resolved))
    if resolves_to(text, resolved):
        return text, True
    return _dumped(_without_files(resolved, resolved)), False


def resolves_to(text: str, resolved: dict[str, Any]) -> bool:
    """Return whether a spec's text is valid without data files, and means the same as a resolved spec."""
    try:
        return resolved_spec(build_study(Spec(text))) == resolved
    except InputError:
        return False


def as_data(text: str) -> Any:
    """Return a spec's text as plain dicts and lists, with its numbers as numbers."""
    return _typed(parse(text)[0])


def _typed(node: Any, is_name: bool = False) -> Any:
    if isinstance(node, dict):
        return {key: _typed(item, is_name or key in _NAME_KEYS) for key, item in node.items()}
    if isinstance(node, list):
        return [_typed(item, is_name) for item in node]
    if node is None or is_name or (number := finite_number(node)) is None:
        return node
    return int(node) if node.removeprefix("-").isdecimal() else number


def _dumped(document: Any) -> str:
    return yaml.dump(
        document, Dumper=_Dumper, sort_keys=False, default_flow_style=None, allow_unicode=True, width=110
    )


def _without_files(node: Any, resolved: Any) -> Any:
    """Return plain maps, lists and text, with each data file replaced by that part of `resolved`."""
    if isinstance(node, dict):
        model = node.get("model")
        reads_a_file = "file" in node or (isinstance(model, dict) and "file" in model)
        if reads_a_file and resolved is not None and resolved is not node:
            return _without_files(resolved, None)
        beside = resolved if isinstance(resolved, dict) else {}
        return {key: _without_files(item, beside.get(key)) for key, item in node.items()}
    if isinstance(node, list | tuple):
        items = resolved if isinstance(resolved, list) and len(resolved) == len(node) else [None] * len(node)
        return [_without_files(item, twin) for item, twin in zip(node, items, strict=True)]
    return None if node is None else str(node)


def rewritten(spec: Spec, overrides: Overrides) -> str:
    """Return the user's own text with the values replaced, comments and all, if that means the same.

    It does not if a value is new, aliased, or beside data files; the standalone text is then returned.
    """
    study = build_study(spec, overrides)
    wanted = resolved_spec(study)
    lines, edits = spec.text.split("\n"), []
    for name, value in overrides.items():
        path = resolve(spec.document, name)
        old, at = find(spec.document, path), spec.locate(path, spec.document)
        if isinstance(old, str) and at.line is not None and at.text.startswith(old, at.column):
            new = value if isinstance(value, str) else f"{value:.12g}"
            edits.append((at.line - 1, at.column, len(old), new))
    for line, column, length, new in sorted(edits, reverse=True):
        lines[line] = lines[line][:column] + new + lines[line][column + length :]
    if "name" not in spec.document:  # or it would take the name of whatever file it is saved in
        first = spec.locate((next(iter(spec.document)),), spec.document, at_key=True).line or 1
        lines.insert(first - 1, yaml.safe_dump({"name": wanted["name"]}, allow_unicode=True).rstrip())
    text = "\n".join(lines)
    return text if resolves_to(text, wanted) else standalone_text(study)[0]
