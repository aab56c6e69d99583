"""YAML text as maps, lists and strings that remember where they stood.

Scalars stay text, and the field that takes one decides what it means. So `on` and `no` are names, `010`
is ten and `1e-3` is a number, as in YAML 1.2, and no tag can construct anything.
"""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import yaml

from diffgame_cli import limits
from diffgame_cli.errors import Mistake
from diffgame_cli.spec.parsing.python_models import as_system
from diffgame_cli.wording import quoted

_LOADER = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
_TAGS = {None, "!", *(f"tag:yaml.org,2002:{name}" for name in ("str", "int", "float", "bool", "seq", "map"))}
_NULLS = {"", "~", "null", "Null", "NULL"}
# JSON escapes a character beyond U+FFFF as a surrogate pair, which YAML does not know.
_ESCAPES = re.compile(r"\\\\|\\u([dD][89abAB][0-9a-fA-F]{2})\\u([dD][c-fC-F][0-9a-fA-F]{2})")
_COLUMNS = 2**32  # positions are packed into one integer, as a large matrix has millions


class Seq(list[Any]):
    marks: list[int | None]  # None for an item that did not come from the text
    compiled: Any = None  # what a reader made of this node, so that a sweep parses it once


class Map(dict[str, Any]):
    marks: dict[str, int | None]  # where each value starts, or its key if the value starts on a later line
    key_marks: dict[str, int | None]
    compiled: Any = None


class TextMistake(Mistake):
    def __init__(self, mark: int, problem: str, hint: str = "", first: int | None = None) -> None:
        super().__init__(problem, hint)
        self.mark, self.first = mark, first


def position(mark: int) -> tuple[int, int]:
    """Return the line and the column, both from 0, that a mark packs into one integer."""
    return divmod(mark, _COLUMNS)


def new_seq(items: Iterable[Any], marks: Iterable[int | None] | None = None) -> Seq:
    node = Seq(items)
    node.marks = [None] * len(node) if marks is None else list(marks)
    return node


def new_map(original: Map | None = None) -> Map:
    """Return an empty map, or a shallow copy of one."""
    node = Map(original or {})
    node.marks = dict(original.marks) if original else {}
    node.key_marks = dict(original.key_marks) if original else {}
    return node


def from_python(value: Any, depth: int = 0) -> Any:
    """Return the nodes for a spec, or a part of one, that was given as Python objects."""
    if depth > limits.NESTING:
        raise Mistake(f"values are nested more than {limits.NESTING} deep")
    if isinstance(value, str | float | int):
        return str(value)
    value = as_system(value.toarray() if hasattr(value, "toarray") else value)
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        node = new_map()
        node.update((str(key), from_python(item, depth + 1)) for key, item in value.items())
        return node
    if isinstance(value, list | tuple):
        return new_seq(from_python(item, depth + 1) for item in value)
    return None if value is None else str(value)


@dataclass
class _OpenNode:
    """A map or list whose end has not been read yet."""

    event: Any
    values_before: int
    items: list[Any] = field(default_factory=list)
    marks: list[int] = field(default_factory=list)
    height: int = 1
    has_call: bool = False


def parse(text: str) -> tuple[Any, list[TextMistake]]:
    """Return the document and its duplicate keys. Raises TextMistake if the text cannot be read at all."""
    try:
        return _build(yaml.parse(text, _LOADER))
    except yaml.MarkedYAMLError as error:
        if (joined := _ESCAPES.sub(_one_character, text)) != text:
            return parse(joined)
        raise _explain(error, text) from None
    except (yaml.YAMLError, UnicodeError):
        bad = next((k for k, c in enumerate(text) if not c.isprintable() and c not in "\n\t"), 0)
        mark = text.count("\n", 0, bad) * _COLUMNS + bad - text.rfind("\n", 0, bad) - 1
        raise TextMistake(mark, "the text holds a control character", "Delete it.") from None


def _one_character(escape: re.Match[str]) -> str:
    return bytes.fromhex(escape[1] + escape[2]).decode("utf-16-be") if escape[1] else escape[0]


def _build(events: Iterable[Any]) -> tuple[Any, list[TextMistake]]:
    root = top = _OpenNode(None, 0)
    stack: list[_OpenNode] = []
    anchors: dict[str, tuple[Any, int, int]] = {}
    duplicates: list[TextMistake] = []
    values = aliased = 0
    for event in events:
        kind, start = type(event), event.start_mark
        mark = start.line * _COLUMNS + start.column
        if getattr(event, "tag", None) not in _TAGS:
            raise TextMistake(mark, f"the tag {quoted(event.tag)} is not allowed", "Write plain values.")
        if kind is yaml.ScalarEvent:
            node, size, height = event.value, 1, 0
            values += 1
            if not event.style:
                top.has_call = top.has_call or "(" in node
                if node in _NULLS and len(top.items) % 2 and type(top.event) is yaml.MappingStartEvent:
                    node = None
        elif kind is yaml.SequenceStartEvent or kind is yaml.MappingStartEvent:
            stack.append(top)
            top, values = _OpenNode(event, values), values + 1
            if len(stack) > limits.NESTING:
                raise _too_deep(mark)
            continue
        elif kind is yaml.SequenceEndEvent or kind is yaml.MappingEndEvent:
            done, top = top, stack.pop()
            node, event = _close(done, duplicates), done.event
            size, height = values - done.values_before, done.height
            mark = event.start_mark.line * _COLUMNS + event.start_mark.column
        elif kind is yaml.AliasEvent:
            if event.anchor not in anchors:
                hint = f"Define &{event.anchor} above its use, or put a value that starts with * in quotes."
                raise TextMistake(mark, f"the alias *{event.anchor} has no anchor", hint)
            node, size, height = anchors[event.anchor]
            values, aliased = values + size, aliased + size
            if aliased > limits.ALIAS_VALUES:
                problem = f"aliases expand to more than the limit of {limits.ALIAS_VALUES:,} values"
                raise TextMistake(mark, problem, "Keep large matrices in data files.")
            if len(stack) + height > limits.NESTING:
                raise _too_deep(mark)
        else:
            continue
        if event.anchor:
            anchors[event.anchor] = node, size, height
        top.items.append(node)
        top.marks.append(mark)
        if height >= top.height:
            top.height = height + 1
    documents = [(node, mark) for node, mark in zip(root.items, root.marks, strict=True) if node != ""]
    if len(documents) > 1:
        raise TextMistake(documents[1][1], "a second document starts here", "Keep one spec in each file.")
    return documents[0][0] if documents else None, duplicates


def _too_deep(mark: int) -> TextMistake:
    return TextMistake(mark, f"values are nested more than {limits.NESTING} deep", "Check the brackets.")


def _close(done: _OpenNode, duplicates: list[TextMistake]) -> Seq | Map:
    is_map = type(done.event) is yaml.MappingStartEvent
    items, marks = done.items, done.marks
    if done.has_call and done.event.flow_style:
        items, marks = _rejoin(items, marks)
    if not is_map:
        return new_seq(items, marks)
    node, merged = new_map(), list[Any]()
    for key, value, key_mark, mark in zip(items[::2], items[1::2], marks[::2], marks[1::2], strict=False):
        if not isinstance(key, str):
            raise TextMistake(
                key_mark, "a key must be a name", "Look for a stray bracket or a missing colon."
            )
        if key == "<<":
            merged += value if isinstance(value, Seq) else [value]
            if not all(isinstance(other, Map) for other in merged):
                raise TextMistake(
                    key_mark, "<< merges maps only", "Point it at an anchored map, as in <<: *base."
                )
        elif key in node:
            problem = f"the key {quoted(key)} is given twice"
            duplicates.append(TextMistake(key_mark, problem, "Keep one of them.", node.key_marks[key]))
        else:
            same_line = mark // _COLUMNS == key_mark // _COLUMNS
            node[key], node.key_marks[key], node.marks[key] = value, key_mark, mark if same_line else key_mark
    for other in merged:
        for key in [key for key in other if key not in node]:
            node[key] = other[key]
            node.marks[key], node.key_marks[key] = other.marks[key], other.key_marks[key]
    return node


def _rejoin(items: list[Any], marks: list[int]) -> tuple[list[Any], list[int]]:
    """Mend calls such as min(a, b), which brackets and braces split at the comma."""
    joined: list[Any] = []
    kept: list[int] = []
    index = 0
    while index < len(items):
        item, end = items[index], index + 1
        if isinstance(item, str) and (depth := item.count("(") - item.count(")")) > 0:
            parts = [item]
            # In a map, each later part came as a key with no value.
            for end in range(index + 1, min(len(items), index + limits.EXPRESSION_TOKENS)):
                part = items[end]
                if isinstance(part, str):
                    parts.append(part)
                    depth += part.count("(") - part.count(")")
                if depth <= 0 or isinstance(part, Seq | Map):
                    break
            if depth > 0:  # a real mistake, which the expression's reader will explain
                return joined + items[index:], kept + marks[index:]
            item, end = ", ".join(parts), end + 1 + (items[end + 1 : end + 2] == [None])
        joined.append(item)
        kept.append(marks[index])
        index = end
    return joined, kept


def _explain(error: yaml.MarkedYAMLError, text: str) -> TextMistake:
    at, opened = error.problem_mark, error.context_mark
    line, column = (at.line, at.column) if at else (0, 0)
    if "nesting depth" in (error.problem or ""):  # the parser looks ahead, and has a limit of its own
        return _too_deep(line * _COLUMNS + column)
    lines = text.split("\n")
    here = lines[min(line, len(lines) - 1)]
    before = "\n".join([*lines[max(0, line - 1) : line], here[:column]]).rstrip()
    if "\t" in here[: column + 1]:
        hint = "YAML does not allow tabs for indenting; use spaces."
    elif before.endswith("]") and here[column : column + 1] in ("[", ";"):
        hint = "Put commas between the rows, or put the whole matrix in quotes."
    elif here.startswith("```"):
        hint = "Delete the ``` lines around the spec."
    elif "flow" in (error.context or ""):
        hint = "Look for a missing comma or an unclosed bracket."
    else:
        hint = "Check the indentation, put a space after each colon, and quote a value with odd characters."
    first = None
    if opened and opened.line != line and "block" not in (error.context or ""):
        first = opened.line * _COLUMNS + opened.column
    return TextMistake(line * _COLUMNS + column, f"this is not valid YAML: {error.problem}", hint, first)
