"""Check a document against the models, and put what pydantic finds into plain words."""

import re
from typing import Any, get_args

from pydantic import ValidationError
from pydantic_core import ErrorDetails

from diffgame_cli.errors import Mistake, Path
from diffgame_cli.spec.parsing.document import Map
from diffgame_cli.spec.parsing.fields import Section
from diffgame_cli.spec.parsing.overrides import edited, find
from diffgame_cli.spec.parsing.schema import FORMAT_VERSION, Root
from diffgame_cli.wording import closest, quoted, suggestion

_MOST_REPAIRS = 100
_EXPECTED = {
    "model_type": ("keys with values", "Indent its keys beneath it, with a space after each colon."),
    "dict_type": ("names with values", "Write name: value, with a space after the colon."),
    "list_type": ("a list", "Start each item with '- ', or put the items in [brackets]."),
    "string_type": ("a name", "Remove the brackets or colon, or put the name in quotes."),
    "bool_parsing": ("true or false", "Write true or false."),
    "bool_type": ("true or false", "Write true or false."),
}


def validate(document: Any) -> tuple[Root | None, list[Mistake]]:
    """Return the model, or None, and the mistakes in the document's structure.

    Misspelt keys and choices are mended where that is safe, so that the rest can still be checked.
    """
    if not isinstance(document, Map):
        problem = "the spec is empty" if document is None else "this is not a spec: it has no keys"
        return None, [Mistake(problem, "It needs system and objectives; `diffgame init` writes an example.")]
    if (unreadable := _check_version(document.get("version"))) is not None:
        return None, [unreadable]
    try:
        return Root.model_validate(document), []
    except ValidationError as error:
        found = error.errors(include_url=False)
    mistakes, mended = [], set()
    for details in sorted(found[:_MOST_REPAIRS], key=lambda details: details["type"] == "missing"):
        path = tuple(part for part in details["loc"] if part != "[key]")
        if path in mended:
            continue
        mistakes.append(_explain(details, path))
        if details["type"] == "extra_forbidden":
            near = closest(str(path[-1]), keys_at(path[:-1]))
            if near is not None and find(document, (*path[:-1], near)) is None:
                document = edited(document, (*path[:-1], near), details["input"])
                mended.add((*path[:-1], near))
            document = edited(document, path, None)
        elif details["type"] == "literal_error":
            document = edited(document, path, closest(str(details["input"]), _choices(details)))
        elif details["type"].startswith("bool"):
            document = edited(document, path, None)
    try:
        return Root.model_validate(document), mistakes
    except ValidationError:
        return None, mistakes


def _check_version(version: Any) -> Mistake | None:
    """Return the mistake of an unknown version. It is checked first, as a newer one may have new keys."""
    if version is None or re.fullmatch(r"0*1(\.0*)?", str(version)):
        return None
    newer = re.fullmatch(r"0*[1-9]\d*(\.\d*)?", str(version))
    problem = f"format version {quoted(version)} is {'newer than this program' if newer else 'not known'}"
    return Mistake(
        problem, f"This diffgame reads version {FORMAT_VERSION}; upgrade it to read more.", ("version",)
    )


def keys_at(path: Path) -> list[str]:
    """Return the keys of the section at a path."""
    model: type[Section] = Root
    entry = False  # whether the next part picks an entry of a list or map, rather than a key
    for part in path:
        if entry or part not in model.model_fields:
            entry = False
            continue
        annotation = model.model_fields[str(part)].annotation
        entry = getattr(annotation, "__origin__", None) in (list, dict)
        model = _section_in(annotation) or model
    return list(model.model_fields)


def _section_in(annotation: Any) -> type[Section] | None:
    if isinstance(annotation, type) and issubclass(annotation, Section):
        return annotation
    return next(filter(None, map(_section_in, get_args(annotation))), None)


def _choices(details: ErrorDetails) -> list[str]:
    return re.findall(r"'([^']*)'", details["ctx"]["expected"])


def _explain(details: ErrorDetails, path: Path) -> Mistake:
    kind, key, given = details["type"], str(path[-1]), details["input"]
    if kind == "extra_forbidden":
        return Mistake(f"unknown key {quoted(key)}", _key_hint(key, path, given), path, misspelt=True)
    if kind == "missing":
        return Mistake(f"{key} is missing", f"Add {key} here.", path[:-1])
    if kind == "literal_error":
        return Mistake(
            f"{quoted(given)} is not a choice here", suggestion(str(given), _choices(details)), path
        )
    if kind in _EXPECTED:
        expected, hint = _EXPECTED[kind]
        found = quoted(given) if isinstance(given, str) else "a list" if isinstance(given, list) else "keys"
        return Mistake(f"expected {expected}, found {'nothing' if given is None else found}", hint, path)
    return Mistake(details["msg"].removeprefix("Value error, "), "Rename it.", path)


def _key_hint(key: str, path: Path, value: Any) -> str:
    if value is None and key[:1].isdigit():
        return "A comma ends a value between braces: write decimals with a point, as in 0.5."
    if value is None and ":" in key:
        return "Put a space after the colon."
    known = keys_at(path[:-1])
    if closest(key, known) is None:
        for section in ((), ("system",), ("objectives", 0), ("simulation",), ("solver",), ("tolerances",)):
            if key in keys_at(section):
                home = f"under {section[0]}" if section else "at the top level"
                return f"It belongs {home}; check the indentation."
    return suggestion(key, known)
