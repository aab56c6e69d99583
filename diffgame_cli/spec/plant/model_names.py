"""The names that come with a model, made fit for a spec's expressions and columns."""

import re
from collections.abc import Iterable, Mapping, Sequence

from diffgame_cli import limits
from diffgame_cli.expressions.parser import KEYWORDS, is_name

_STEMS = {"states": "x", "inputs": "u", "outputs": "y"}
_RESERVED = {"t", "time", "pi", *KEYWORDS}
_ROOM_FOR_A_NUMBER = 8


def usable_names(names: Mapping[str, Sequence[str]], taken: Iterable[str] = ()) -> dict[str, list[str]]:
    """Simulink's 'Integrator(2)' becomes Integrator_2. Empty and repeated names are numbered."""
    shared = {*_RESERVED, *taken}
    usable = {}
    for what, given in names.items():
        used = set(_RESERVED) if what == "outputs" else shared  # an output may be called after a state
        usable[what] = [_unused(_word(name, _STEMS[what], k), used) for k, name in enumerate(given, 1)]
    return usable


def _word(name: str, stem: str, number: int) -> str:
    word = re.sub(r"\W+", "_", name.replace("'", "_dot")).strip("_")
    word = word[_ROOM_FOR_A_NUMBER - limits.NAME_LENGTH :]
    candidates = (word, f"{stem}_{word}") if word else ()
    return next(filter(is_name, candidates), f"{stem}{number}")


def _unused(word: str, used: set[str]) -> str:
    name = word
    number = 1
    while name in used:
        number += 1
        name = f"{word}_{number}"
    used.add(name)
    return name
