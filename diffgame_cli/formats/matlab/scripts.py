"""The variables of a MATLAB or Octave script, which is never run.

Its assignments are read from top to bottom. A variable has the value of its last one, if that is written in
numbers and earlier variables. Any other way of setting it makes it unknown, and never leaves an older value.
"""

import re
from functools import partial
from typing import Any

import numpy as np

from diffgame_cli.errors import InputError
from diffgame_cli.formats.contents import STRUCT, Group, Item, NoPlantDataError
from diffgame_cli.formats.matlab.literals import CLASS, LiteralParser, NotLiteralError, Operations, entry_of
from diffgame_cli.formats.matlab.tokens import CLOSING, OPENING, Token, statements
from diffgame_cli.wording import quoted

_ASSIGNS_A_MATRIX = re.compile(r"^[ \t]*[A-Za-z][\w.]*[ \t]*=[ \t]*(\[|(zeros|eye|diag)\()", re.MULTILINE)
_HEAD = 100_000  # characters, within which a script that is not named .m shows itself
_BLOCKS = ("if", "for", "parfor", "while", "switch", "try", "do", "unwind_protect")
_BLOCK_ENDS = re.compile(r"end(if|for|parfor|while|switch|_try_catch|_unwind_protect)?|until")
_ASSIGNMENTS = ("=", "+=", "-=", "*=", "/=", "^=")
_SETS_ANYTHING = ("load", "eval", "evalc", "evalin", "assignin", "run", "source", "uiopen")
_DESIGNS = ("lqr", "dlqr", "lqrd", "lqry", "lqi", "lqe", "dlqe", "care", "dare", "kalman", "eig")


def read(text: str, is_named_script: bool) -> Group | None:
    """Return the variables, or None for a text that assigns nothing or has a table's rows of numbers."""
    if not (is_named_script and "=" in text) and not _ASSIGNS_A_MATRIX.search(text[:_HEAD]):
        return None
    script = _Script()
    for number, statement in enumerate(statements(text)):
        first = statement[0]
        if first.kind == "number" and not is_named_script:
            return None
        if first.text == "function" and number == 0:
            continue  # a function file's body is read as a script, and its arguments are unknown
        if first.text == "function" or (first.text == "return" and not script.depth):
            break
        script.read(statement)
    return _group(script.variables, "")


class _Script:
    def __init__(self) -> None:
        self.variables: dict[str, Any] = {}
        self.depth = 0  # of loops and conditions
        self._operations = Operations()

    def read(self, statement: list[Token]) -> None:
        first = statement[0]
        words = [token.text for token in statement]
        self.depth += first.text in _BLOCKS
        if _BLOCK_ENDS.fullmatch(first.text):
            self.depth = max(0, self.depth - 1)
        equals = next((k for k, word in enumerate(words) if word in _ASSIGNMENTS), None)
        if equals is not None and _depth_after(words[:equals]) == 0:
            self._assign(statement[:equals], words[equals], statement[equals + 1 :])
        elif first.text in ("clear", "clearvars") and not self.depth:
            self._clear([word for word in words[1:] if word not in ("all", "variables")])
        elif first.text in _SETS_ANYTHING:
            for name in self.variables:
                self._forget(name, f"may be changed on line {first.line}, which calls {first.text}")
        elif first.text == "set" and len(words) > 2:
            self._forget(words[2], f"is set on line {first.line}, which calls set")
        elif "++" in words or "--" in words:
            for name in _assigned_names(statement):
                self._forget(name, f"is set on line {first.line}, which counts it up or down")

    def _clear(self, words: list[str]) -> None:
        """Forget the named variables, or all of them. With a pattern or an option, nothing is cleared."""
        if not words:
            self.variables.clear()
        for name in words if all(map(str.isidentifier, words)) else ():
            self.variables.pop(name, None)

    def _assign(self, target: list[Token], mark: str, expression: list[Token]) -> None:
        if not target:
            return
        try:
            if self.depth:
                raise NotLiteralError("is inside a loop or a condition")
            if mark != "=":
                raise NotLiteralError(f"uses '{mark}'")
            if target[0].kind != "name":
                raise NotLiteralError(f"calls {expression[0].text if expression else 'a function'}")
            self._set(target, self._value(expression))
        except NotLiteralError as error:
            is_design = bool(expression) and expression[0].text in _DESIGNS
            how = f"is set on line {target[0].line}, which {error}"
            for name in _assigned_names(target):
                self._forget(name, how, NoPlantDataError if is_design else InputError)

    def _value(self, tokens: list[Token]) -> Any:
        try:
            return LiteralParser(tokens, self.variables, self._operations).value()
        except ValueError:
            raise NotLiteralError("joins or multiplies matrices whose sizes do not agree") from None

    def _set(self, target: list[Token], value: Any) -> None:
        """Assign to a target, which is a name with any fields, and then perhaps one entry's indices."""
        words = [token.text for token in target]
        length = words.index("(") if "(" in words else len(words)
        path = words[:length:2]
        if set(words[1:length:2]) - {"."} or not all(map(str.isidentifier, path)):
            raise NotLiteralError("sets a part of it")
        if length < len(words):
            matrix = self._value(target[:length])
            if words[-1] != ")" or not all(isinstance(one, np.ndarray) for one in (matrix, value)):
                raise NotLiteralError("sets a part of it")
            indices = [self._value(index) for index in _split(target[length + 1 : -1])]
            if value.size != 1:
                raise NotLiteralError("sets a part of it")
            self._operations.charge(matrix.shape)
            changed = matrix.copy()
            changed[entry_of(matrix, indices)] = value.item()
            value = changed
        _store(self.variables, path, value)

    def _forget(self, name: str, how: str, error_type: type[InputError] = InputError) -> None:
        """Make a variable unknown. Whoever asks for it gets an error that says how it was set."""
        error = error_type(
            f"{quoted(name)} {how}. "
            "Scripts are never run: run it in MATLAB or Octave, and save the model as a MAT-file"
        )
        _store(self.variables, name.split("."), error)


def _depth_after(words: list[str]) -> int:
    return sum((word in OPENING) - (word in CLOSING) for word in words)


def _split(tokens: list[Token]) -> list[list[Token]]:
    parts: list[list[Token]] = [[]]
    for token in tokens:
        if token.text == ",":
            parts.append([])
        else:
            parts[-1].append(token)
    return parts


def _assigned_names(target: list[Token]) -> list[str]:
    """Return the names left of an equals sign, with their fields, but not those within indices."""
    names: list[str] = []
    depth = 0
    previous = ["", ""]
    for token in target:
        depth += (token.text in "({") - (token.text in ")}")
        if token.kind == "name" and depth == 0 and token.text not in _BLOCKS:
            if previous[1] != ".":
                names.append(token.text)
            elif names and previous[0].isidentifier() and names[-1].endswith(previous[0]):
                names[-1] += f".{token.text}"
        previous = [previous[1], token.text]
    return names


def _store(fields: dict[str, Any], path: list[str], value: Any) -> None:
    """Set a variable or a field. A struct is copied first, since another variable may share it."""
    for name in path[:-1]:
        inner = fields.get(name, {})
        if isinstance(inner, Exception):
            return
        fields[name] = dict(inner) if isinstance(inner, dict) else {}
        fields = fields[name]
    if CLASS in fields:  # an object's properties have no letter case
        path = [next((name for name in fields if name.lower() == path[-1].lower()), path[-1])]
    fields[path[-1]] = value


def _group(fields: dict[str, Any], kind: str) -> Group:
    nested = {name: value.get(CLASS, STRUCT) for name, value in fields.items() if isinstance(value, dict)}
    members = {name: partial(_item, value) for name, value in fields.items() if name != CLASS}
    return Group(members, nested, kind)


def _item(value: Any) -> Item:
    if isinstance(value, Exception):
        raise value
    item: Item = _group(value, value.get(CLASS, STRUCT)) if isinstance(value, dict) else value
    return item
