"""The statements of a MATLAB or Octave script, as tokens."""

import re
from collections.abc import Iterator
from typing import NamedTuple

from diffgame_cli.errors import InputError

_MOST_TOKENS = 300_000  # a row of plain numbers is one
_NUMBER = r"(?:\d+(?:\.(?![*/\\^']|\.\.)\d*)?|\.\d+)(?:[eEdD][-+]?\d+)?"
_TOKEN = re.compile(
    r"(?P<space>[ \t]+|\.\.\.[^\n]*\n?)|(?P<comment>[%#][^\n]*)"
    rf"|(?P<number>{_NUMBER}(?!\w))|(?P<name>\w+)"
    r"|(?P<mark>\+\+|--|\.[*/\\^']|[-+*/^=~!<>]=|.|\n)"
)
_STRING = re.compile(r"""'(?:[^'\n]|'')*+'|"(?:[^"\n]|"")*+\"""")
_PLAIN_ROW = re.compile(rf"[ \t]*[-+]?{_NUMBER}(?:(?:[ \t]*,[ \t]*|[ \t]+)[-+]?{_NUMBER})++(?=[ \t]*[;\]\n])")
_BLOCK_COMMENT = re.compile(r"[ \t]*[%#]([{}])[ \t]*")
OPENING = ("(", "[", "{")
CLOSING = (")", "]", "}")


class Token(NamedTuple):
    kind: str  # number, row (of plain numbers), name, string or mark
    text: str
    line: int
    follows_space: bool


def token_budget() -> Iterator[int]:
    """Return the budget that a script shares with those that it calls."""
    return iter(range(_MOST_TOKENS))


def statements(text: str, budget: Iterator[int]) -> Iterator[list[Token]]:
    """Yield the statements, which end at a comma, a semicolon or a line's end, outside all brackets."""
    statement: list[Token] = []
    for token, depth in _tokens(_without_block_comments(text) + "\n", budget):
        if depth or token.text not in (",", ";", "\n"):
            statement.append(token)
        elif statement:
            yield statement
            statement = []
    if statement:
        raise InputError(f"a bracket in the statement on line {statement[0].line} is never closed. Close it")


def _without_block_comments(text: str) -> str:
    lines = text.split("\n")
    depth = 0
    for index, line in enumerate(lines):
        mark = _BLOCK_COMMENT.fullmatch(line)
        if depth or mark:
            lines[index] = ""
        if mark:
            depth = max(0, depth + (1 if mark[1] == "{" else -1))
    return "\n".join(lines)


def _tokens(text: str, budget: Iterator[int]) -> Iterator[tuple[Token, int]]:
    """Yield each token with the number of brackets that are open after it."""
    brackets: list[str] = []
    last = Token("mark", "\n", 1, False)
    position = 0
    line = 1
    follows_space = False
    for _ in budget:
        if position == len(text):
            return
        kind, match = _next(text, position, last, follows_space, brackets[-1] if brackets else "")
        position = match.end()
        if kind not in ("space", "comment"):
            last = Token(kind, match[0], line, follows_space)
            if last.text in OPENING:
                brackets.append(last.text)
            elif last.text in CLOSING and brackets:
                brackets.pop()
            yield last, len(brackets)
        follows_space = kind == "space"
        line += match[0].endswith("\n")
    raise InputError(f"it is longer than the limit of {_MOST_TOKENS:,} tokens. Save the model as a MAT-file")


def _next(
    text: str, position: int, last: Token, follows_space: bool, bracket: str
) -> tuple[str, re.Match[str]]:
    if bracket == "[" and last.text in ("[", ";", "\n") and (row := _PLAIN_ROW.match(text, position)):
        return "row", row
    follows_value = last.kind != "mark" or last.text in (*CLOSING, "'", ".'")
    is_transpose = text[position] == "'" and follows_value and not follows_space
    if not is_transpose and (string := _STRING.match(text, position)):
        return "string", string
    match = _TOKEN.match(text, position)
    assert match is not None and match.lastgroup is not None
    return match.lastgroup, match
