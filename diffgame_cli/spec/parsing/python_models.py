"""Models of python-control and of SciPy, as the keys of `system`. Neither library is imported."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from diffgame_cli.errors import Mistake
from diffgame_cli.spec.plant.model_names import usable_names

_LABELS = {"states": "state_labels", "inputs": "input_labels", "outputs": "output_labels"}
_UNNAMED = re.compile(r"[xuy]\[\d+\]")  # python-control's own


def as_system(value: Any) -> Any:
    """The keys for a model, or for a mapping whose `model` is one. Anything else is returned as it is."""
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
