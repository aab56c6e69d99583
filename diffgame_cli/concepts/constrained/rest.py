"""What it means for the target that the uncorrected law violates a constraint where it comes to rest.

The law's steady inputs are only one choice. Any correction c with B c = 0 holds the same state, so the target
can be held within the constraints just if  usage c <= slack  has a solution in the null space of B. Either
answer is checked: a solution by its slack, and its absence by Farkas's lemma.
"""

import numpy as np

from diffgame_cli.concepts.constrained.conditions import TOLERANCE
from diffgame_cli.concepts.constrained.conflicts import is_proof
from diffgame_cli.concepts.constrained.stages import Stages
from diffgame_cli.linalg import Array
from diffgame_cli.linalg.polyhedra import nearest_point
from diffgame_cli.linalg.tolerances import RANK
from diffgame_cli.wording import listed, quoted


def rest_warning(stages: Stages, resting: Array) -> str:
    """Return the warning for an augmented state at rest that violates a constraint."""
    constraints, game, stage = stages.constraints, stages.game, stages.at(0)

    def names(inequalities: Array) -> str:
        numbers = np.unique(constraints.owner[inequalities]).tolist()
        return listed([quoted(constraints.members[number].name) for number in numbers])

    slack = stage.slack @ resting
    broken = slack < -TOLERANCE
    doubt = f"at rest, the uncorrected law violates {names(broken)}, so the plant may settle off its target"
    if (stage.transition @ (resting * ~stages.moving))[: game.n].any():  # the law does not rest at the target
        return doubt
    if (of_states := constraints.on_states & broken).any():
        verb = "will" if np.isinf(constraints.penalties[of_states]).any() else "may"
        return f"the target itself violates {names(of_states)}, so the plant {verb} stop short of it"
    idle, rows = _idle_corrections(stages)
    if found := nearest_point(rows, slack + TOLERANCE / 4):
        weights, divisor = found
        weights = np.where(weights > RANK * weights.max(), weights, 0.0)
        if is_proof(rows, slack, weights):
            conflict = names(weights > 0)
            return f"no steady inputs can hold the target within {conflict}. Move it, or loosen a bound"
        if divisor > 0 and (rows @ (move := -rows.T @ weights / divisor) <= slack + TOLERANCE).all():
            inputs = stage.inputs @ resting + game.to_physical @ idle @ move
            inputs = np.where(np.abs(inputs) > TOLERANCE * np.abs(inputs).max(), inputs, 0.0)
            values = listed([f"{name} = {u:.4g}" for name, u in zip(game.names.inputs, inputs, strict=True)])
            return (
                f"{doubt}. Yet {values} would hold it within the constraints. To share the steady load "
                "otherwise, scale the inputs with system.mixing or M"
            )
    return doubt


def _idle_corrections(stages: Stages) -> tuple[Array, Array]:
    """Return the corrections that move no state, as columns, and what each uses of every inequality."""
    from scipy.linalg import null_space

    B = stages.game.B
    units = np.abs(B).max(axis=0)
    units = np.where(units > 0, units, 1.0)
    idle = null_space(B / units, RANK) / units[:, None]
    rows = stages.usage_at_rest @ idle
    rows[np.abs(rows) <= RANK * np.abs(stages.usage_at_rest) @ (1 / units[:, None])] = 0.0  # rounding error
    return idle, rows
