"""The variables of a MATLAB or Octave script, which is never run.

Its assignments are read from top to bottom. A variable has the value of its last one, if that is written in
numbers and earlier variables. Any other way of setting it makes it unknown, and never leaves an older value.
A script that it calls from its own folder is read in the place of the call.
"""

import re
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from diffgame_cli import limits
from diffgame_cli.errors import InputError
from diffgame_cli.formats.contents import STRUCT, Group, Item, NoPlantDataError
from diffgame_cli.formats.matlab.literals import (
    CLASS,
    UNSEEN,
    LiteralParser,
    NotLiteralError,
    Operations,
    Unknown,
)
from diffgame_cli.formats.matlab.tokens import CLOSING, OPENING, Token, statements, token_budget
from diffgame_cli.formats.text import decode
from diffgame_cli.wording import quoted

Neighbours = Callable[[str], bytes | None]  # from the name of a file beside a script to its contents, if any

_ASSIGNS_A_MATRIX = re.compile(r"^[ \t]*[A-Za-z][\w.]*[ \t]*=[ \t]*(\[|(zeros|eye|diag)\()", re.MULTILINE)
_HEAD = 100_000  # characters, within which a script that is not named .m shows itself
_BLOCKS = ("if", "for", "parfor", "while", "switch", "try", "do", "unwind_protect")
_CONDITIONS = ("if", "elseif", "while", "case")
_BRANCHES = ("else", "otherwise", "try")  # a statement may follow these, or a condition, with no comma
_BLOCK_ENDS = re.compile(r"end(if|for|parfor|while|switch|_try_catch|_unwind_protect)?|until")
_ASSIGNMENTS = ("=", "+=", "-=", "*=", "/=", "^=")
_SETS_ANYTHING = ("load", "eval", "evalc", "evalin", "assignin", "run", "source", "uiopen")
_DESIGNS = ("lqr", "dlqr", "lqrd", "lqry", "lqi", "lqe", "dlqe", "care", "dare", "kalman", "eig")
# In words that are joined by spaces: `name`, `name()`, `run name.m` and `run('name.m')`.
_CALL = re.compile(r"""(?:run )?(\w+)(?: \. m| \( \))?|run (?:\( )?['"](?:\./)?(\w+)(?:\.m)?['"](?: \))?""")
_DEEPEST_CALL = 8


def read(text: str, is_named_script: bool, neighbours: Neighbours) -> Group | None:
    """Return the variables, or None for a text that assigns nothing or has a table's rows of numbers."""
    if not (is_named_script and "=" in text) and not _ASSIGNS_A_MATRIX.search(text[:_HEAD]):
        return None
    script = _Script(neighbours, len(text))
    for number, statement in enumerate(statements(text, script.budget)):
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
    def __init__(self, neighbours: Neighbours, size: int) -> None:
        self.variables: dict[str, Any] = {}
        self.depth = 0  # of loops and conditions
        self.budget = token_budget()
        self._operations = Operations()
        self._neighbours = neighbours
        self._size = size  # of all that has been read
        self._calls: list[str] = []  # the files of the neighbours that are being read, outermost first
        self._has_left_folder = False

    def read(self, statement: list[Token]) -> None:
        while len(statement) > 1 and statement[0].text in _BRANCHES:
            self.depth += statement[0].text in _BLOCKS
            statement = statement[1:]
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
        elif (neighbour := self._neighbour(words)) is not None:
            self._call(*neighbour, first)
        elif first.text in _SETS_ANYTHING:
            self._forget_all(first, f"calls {first.text}")
        elif first.text in ("cd", "chdir"):
            self._has_left_folder = True
        elif first.text == "set" and len(words) > 2:
            self._forget(words[2], first, NotLiteralError("calls set"))
        elif "++" in words or "--" in words:
            for name in _assigned_names(statement):
                self._forget(name, first, NotLiteralError("counts it up or down"))

    def _neighbour(self, words: list[str]) -> tuple[str, bytes] | None:
        """Return the name and contents of the file beside the script that a statement calls, if any."""
        call = _CALL.fullmatch(words[-1] if words[0] in _CONDITIONS else " ".join(words))
        if call is None or call[0] in self.variables:
            return None
        file = f"{call[1] or call[2]}.m"
        data = self._neighbours(file)
        return None if data is None else (file, data)

    def _call(self, file: str, data: bytes, at: Token) -> None:
        """Read a neighbour's statements. If that cannot be done, any variable may have been changed."""
        depth, calls = self.depth, self._calls
        self._size += len(data)
        fault = ""
        try:
            if self._has_left_folder:
                raise InputError("the folder has been changed")
            if file in calls or len(calls) == _DEEPEST_CALL:
                raise InputError(f"scripts call one another in a circle, or more than {_DEEPEST_CALL} deep")
            if self._size > limits.DATA_BYTES:
                raise InputError(f"the scripts together are past the limit of {limits.DATA_BYTES >> 20} MiB")
            self._calls = [*calls, file]
            for statement in statements(decode(data)[0], self.budget):
                first = statement[0].text
                if first in ("function", "classdef") or (first == "return" and self.depth == depth):
                    break  # a function has variables of its own
                self.read(statement)
                self.depth += statement[-1].text == "return"  # the rest depends on a condition
        except InputError as error:
            fault = str(error).partition(". ")[0]
        self.depth, self._calls = depth, calls
        if fault:
            self._forget_all(at, f"calls {file}, where {fault}")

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
            self._set(target, self._parsed(expression))
        except NotLiteralError as error:
            is_design = bool(expression) and expression[0].text in _DESIGNS
            for name in _assigned_names(target):
                self._forget(name, target[0], error, is_design)

    def _parsed(self, tokens: list[Token], part: Callable[[LiteralParser], Any] = LiteralParser.value) -> Any:
        try:
            return part(LiteralParser(tokens, self.variables, self._operations))
        except ValueError:
            raise NotLiteralError("joins or multiplies matrices whose sizes do not agree") from None

    def _set(self, target: list[Token], value: Any) -> None:
        """Assign to a target, which is a name with any fields, and then perhaps indices."""
        words = [token.text for token in target]
        length = words.index("(") if "(" in words else len(words)
        path = words[:length:2]
        if set(words[1:length:2]) - {"."} or not all(map(str.isidentifier, path)):
            raise NotLiteralError("sets a part of it")
        if length < len(words):
            matrix = self._parsed(target[:length])
            if not all(isinstance(one, np.ndarray) for one in (matrix, value)):
                raise NotLiteralError("sets a part of it")
            rows, columns = self._parsed(target[length:], lambda parser: parser.places(matrix))
            if value.size != 1 and value.squeeze().shape != rows.squeeze().shape:
                raise NotLiteralError("deletes a part of it, or sets one to a matrix of another size")
            self._operations.charge(matrix.shape)
            changed = matrix.copy()
            changed[rows.ravel("F"), columns.ravel("F")] = value.ravel("F")
            value = changed
        _store(self.variables, path, value)

    def _forget(self, name: str, at: Token, reason: NotLiteralError, is_design: bool = False) -> None:
        """Make a variable unknown. Whoever asks for it gets an error that says how it was set."""
        how = f"{quoted(name)} is set on {self._line(at)}, which {reason}"
        _store(self.variables, name.split("."), Unknown(how, reason.first_cause, is_design))

    def _forget_all(self, at: Token, reason: str) -> None:
        where = f"on {self._line(at)}, which {reason}"
        self.variables = {name: Unknown(f"{quoted(name)} may be changed {where}") for name in self.variables}
        self.variables[UNSEEN] = Unknown(f"any variable may be set {where}")

    def _line(self, token: Token) -> str:
        return f"line {token.line}" + (f" of {self._calls[-1]}" if self._calls else "")


def _depth_after(words: list[str]) -> int:
    return sum((word in OPENING) - (word in CLOSING) for word in words)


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
        if isinstance(inner, Unknown):
            return
        fields[name] = dict(inner) if isinstance(inner, dict) else {}
        fields = fields[name]
    if CLASS in fields:  # an object's properties have no letter case
        path = [next((name for name in fields if name.lower() == path[-1].lower()), path[-1])]
    fields[path[-1]] = value


def _group(fields: dict[str, Any], kind: str) -> Group:
    nested = {name: value.get(CLASS, STRUCT) for name, value in fields.items() if isinstance(value, dict)}
    members = {name: partial(_item, value) for name, value in fields.items() if name not in (CLASS, UNSEEN)}
    return Group(members, nested, kind)


def _item(value: Any) -> Item:
    if isinstance(value, Unknown):
        cause = value.first_cause and f"; the first cause is that {value.first_cause}"
        raise (NoPlantDataError if value.is_design else InputError)(
            f"{value.how}{cause}. "
            "Scripts are never run: run it in MATLAB or Octave, and save the model as a MAT-file"
        )
    item: Item = _group(value, value.get(CLASS, STRUCT)) if isinstance(value, dict) else value
    return item
