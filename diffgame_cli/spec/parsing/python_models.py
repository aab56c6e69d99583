"""Models of python-control and of SciPy as the keys of `system`, and usable names for any imported model.

Neither library is imported.
"""

import re
from collections.abc import Iterable, Mapping, Sequence
from itertools import chain, count
from typing import Any

import numpy as np

from diffgame_cli import limits
from diffgame_cli.errors import Mistake
from diffgame_cli.expressions.parser import KEYWORDS, is_name

_LABELS = {"states": "state_labels", "inputs": "input_labels", "outputs": "output_labels"}
_UNNAMED = re.compile(r"[xuy]\[\d+\]")  # python-control's own
_STEMS = {"states": "x", "inputs": "u", "outputs": "y"}
_RESERVED = {"t", "time", "pi", *KEYWORDS}
_ROOM_FOR_A_NUMBER = 8


def as_system(value: Any) -> Any:
    """Return the keys for a model, or for a mapping whose `model` is one; or else the value as it is."""
    if _is_model(value):
        return _keys(value)
    if not (isinstance(value, Mapping) and _is_model(value.get("model"))):
        return value
    keys = _keys(value["model"])
    if value.get("time") == "continuous":
        keys.pop("dt", None)
    return keys | {key: item for key, item in value.items() if key != "model"}


def _is_model(value: Any) -> bool:
    return hasattr(value, "dt") and not isinstance(value, np.ndarray)


def _keys(model: Any) -> dict[str, Any]:
    keys = _matrices(model)
    if model.dt:
        keys["time"] = "discrete"
        if model.dt is not True:  # which means discrete, with no period stated
            keys["dt"] = model.dt
    names = {what: getattr(model, attribute, None) or () for what, attribute in _LABELS.items()}
    return keys | usable_names(
        {what: labels for what, labels in names.items() if not all(map(_UNNAMED.fullmatch, labels))}
    )


def _matrices(model: Any) -> dict[str, Any]:
    if all(hasattr(model, letter) for letter in "ABCD"):
        return {letter: getattr(model, letter) for letter in "ABCD" if np.size(getattr(model, letter))}
    if hasattr(model, "to_tf") and not hasattr(model, "den"):
        model = model.to_tf()
    if hasattr(model, "den") and getattr(model, "ninputs", 1) == getattr(model, "noutputs", 1) == 1:
        return {"transfer": {"num": np.squeeze(model.num), "den": np.squeeze(model.den)}}
    raise Mistake(
        f"this {type(model).__name__} is neither a state-space model nor one transfer function",
        "Convert or linearise it first.",
        ("system",),
    )


def usable_names(names: Mapping[str, Sequence[str]], taken: Iterable[str] = ()) -> dict[str, list[str]]:
    """Return usable names: Simulink's 'Integrator(2)' is Integrator_2; empty or repeated ones get numbers."""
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
    candidates = chain([word], (f"{word}_{number}" for number in count(2)))
    name = next(name for name in candidates if name not in used)
    used.add(name)
    return name
