"""The mass matrix E of a model E x' = A x + B u, which is solved for x'."""

import numpy as np

from diffgame_cli.errors import Path
from diffgame_cli.linalg import Array
from diffgame_cli.linalg.stacks import or_nan
from diffgame_cli.linalg.tolerances import TINY
from diffgame_cli.spec.parsing.schema import Model
from diffgame_cli.spec.values.evaluator import Evaluator, Size
from diffgame_cli.wording import quoted

_WORST_CONDITION = 1e12  # once its rows and columns are scaled, so that units do not matter


def inverse_mass(evaluator: Evaluator, here: Path, system: Model, states: Size | None) -> Array | None:
    """E^-1. None without an E, or with a mistake, which is noted."""
    path = (*here, "E")
    if system.E is None:
        return None
    if getattr(system, "dynamics", None) is not None:
        hint = "Solve the equations for the rates, and remove E."
        evaluator.note(
            path,
            "E cannot be combined with system.dynamics, which gives the states' rates directly",
            hint,
            (*here, "dynamics"),
        )
        return None
    form = evaluator.form(path, system.E)
    changing = {"t", *(states.names if states else ())} - evaluator.values.keys()
    if form is not None and (used := sorted(form.names & changing)):
        hint = "Use only parameters in E; or solve for the rates, and give system.dynamics."
        evaluator.note(path, f"E must be constant, but depends on {quoted(used[0])}", hint)
        return None
    E = evaluator.matrix(path, system.E, states, states)
    if E is None:
        return None
    rows = np.abs(E).max(axis=-1, keepdims=True) + TINY
    columns = np.abs(E / rows).max(axis=-2, keepdims=True) + TINY
    scaled = E / rows / columns
    condition = np.linalg.cond(scaled, 1)
    if not evaluator.holds(condition < _WORST_CONDITION):
        evaluator.note(
            path,
            f"E is singular to working precision (condition number {condition:.2g})",
            "Such a model has algebraic constraints. Eliminate them, so that E is invertible.",
        )
        return None
    return np.asarray(or_nan(np.linalg.inv, scaled) / columns.mT / rows.mT)
