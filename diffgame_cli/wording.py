"""Users' own words in messages: quoted, made safe to print, or matched to the names that exist."""

import re
from collections.abc import Iterable, Sequence
from difflib import get_close_matches

from diffgame_cli import limits

_CONTROLS = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]")


def printable(text: str) -> str:
    """Return text that cannot move a terminal's cursor, break a line or reorder one."""
    return _CONTROLS.sub(" ", text)


def suggestion(word: str, known: Iterable[str], otherwise: str | None = None) -> str:
    """Return a hint with a near name, or else `otherwise`, or else the list of names."""
    names = list(known)
    near = closest(word, names)
    if near is not None:
        return f"Did you mean '{near}'?"
    if otherwise is not None:
        return otherwise
    return f"Choose from {', '.join(names[:20])}{', ...' if names[20:] else ''}." if names else ""


def closest(word: str, names: Sequence[str]) -> str | None:
    folded = {name.casefold(): name for name in names[:5000]}
    near = get_close_matches(word[: limits.NAME_LENGTH].casefold(), folded, 1, 0.65)
    return folded[near[0]] if near else None


def quoted(text: object) -> str:
    text = str(text)
    return f"'{text}'" if len(text) <= 60 else f"'{text[:57]}...'"


def with_unit(label: str, unit: str) -> str:
    return f"{label} ({unit})" if unit else label


def listed(words: Sequence[str], most: int = 8) -> str:
    """Return the words as in "a, b and c"."""
    if len(words) > most:
        words = [*words[: most - 1], f"{len(words) - most + 1} more"]
    return f"{', '.join(words[:-1])} and {words[-1]}" if len(words) > 1 else "".join(words)


def sentence(clause: str) -> str:
    return f"{clause[0].upper()}{clause[1:]}."
