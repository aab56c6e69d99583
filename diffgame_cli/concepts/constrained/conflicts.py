"""The proof that no inputs keep the hard constraints, and the fewest constraints that it needs.

Constraints  C c <= free  are in conflict if a positive sum of them is broken whatever the corrections: there
are weights y >= 0 with y' C = 0 and y' free < 0 (Farkas's lemma).
"""

import numpy as np

from diffgame_cli.concepts.constrained.conditions import TOLERANCE, InfeasibleError
from diffgame_cli.linalg import Array
from diffgame_cli.linalg.polyhedra import nearest_point
from diffgame_cli.model.constraints import Constraints
from diffgame_cli.wording import listed, quoted

_NEGLIGIBLE = 1e-10  # of the largest weight
_CANCELLED = 1e-8  # what may be left of an entry of y' C, relative to its own terms
_ROUNDING = 1e-13  # and relative to the largest entry's
_MOST_OMISSIONS = 40


def conflict(constraints: Constraints, C: Array, free: Array) -> InfeasibleError | None:
    """Return the error for a proven conflict, or None. The rows are the inequalities, step after step."""
    steps, inequalities = np.divmod(np.arange(len(free)), len(constraints.bounds))
    owners = constraints.owner[inequalities]
    rows = _early_proof(C, free, steps, np.isinf(constraints.penalties[inequalities]))
    if rows is None:
        return None
    for omitted in np.unique(owners[rows])[:_MOST_OMISSIONS]:
        if omitted in owners[rows]:
            fewer = _early_proof(C, free, steps, np.isin(owners, owners[rows]) & (owners != omitted))
            rows = rows if fewer is None else fewer
    names = [quoted(constraints.members[owner].name) for owner in np.unique(owners[rows]).tolist()]
    ahead = int(steps[rows].max()) + 1
    when = f" for the next {ahead} steps" if ahead > 1 else ""
    together = " together" if len(names) > 1 else ""
    return InfeasibleError(
        f"no inputs can satisfy {listed(names)}{together}{when}. Relax one, or make it soft, as in "
        "{rule: ..., soft: 1000}; a longer constraints.lookahead anticipates a conflict sooner"
    )


def is_proof(C: Array, free: Array, weights: Array) -> bool:
    """Return whether the weights prove a conflict.

    Each entry must cancel relative to its own terms. Else an unstable plant that the inputs cannot catch, and
    that only needs huge corrections, would pass for a conflict.
    """
    terms = weights @ np.abs(C)
    cancels = np.abs(weights @ C) <= _CANCELLED * terms + _ROUNDING * terms.max(initial=0.0)
    is_broken = weights @ free < -TOLERANCE * (weights @ np.maximum(1.0, np.abs(free))) / 4
    return bool(weights.min() >= 0 and cancels.all() and is_broken)


def _early_proof(C: Array, free: Array, steps: Array, is_allowed: Array) -> Array | None:
    """Return a proof's rows from the first 1, 2, 4, ... steps. A short one has the least rounding error."""
    for doublings in range(int(steps[-1]).bit_length() + 1):
        rows = np.flatnonzero(is_allowed & (steps < 2**doublings))
        if len(rows) and (found := nearest_point(C[rows], free[rows] + TOLERANCE / 4)):
            weights = np.where(found[0] > _NEGLIGIBLE * found[0].max(), found[0], 0.0)
            if is_proof(C[rows], free[rows], weights):
                return np.asarray(rows[weights > 0])
    return None
