"""A study as the text of a spec that runs from any folder, and whose parameters still act."""

from typing import Any, ClassVar

import yaml

from diffgame_cli.errors import InputError
from diffgame_cli.formats.numbers import finite_number
from diffgame_cli.spec.parsing.document import parse
from diffgame_cli.spec.parsing.source import Spec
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
