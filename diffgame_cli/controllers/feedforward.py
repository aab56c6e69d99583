"""The steady inputs that hold a target.

At rest, A r + B v = 0 (in discrete time, with A - I). The least-squares answer v = -pinv(B) A r leaves
the drift d = A r + B v, and under the gain K the state then settles at the offset -(A - B K)^-1 d.
"""

from dataclasses import dataclass

import numpy as np

from diffgame_cli.controllers.design import SolvedDesign
from diffgame_cli.linalg import Array, times
from diffgame_cli.model import Game
from diffgame_cli.model.operating_point import Linearisation

# A drift this small beside the terms that it is the sum of, or beside the largest rate, stands for zero.
_CANCELLED = 1e-10
_ROUNDING = 1e-13
_NAMED_STATES = 6
_NAMED_SHARE = 1e-6  # of the largest offset


@dataclass(frozen=True)
class Feedforward:
    inputs: Array  # (m,), of the game that was solved
    slope: Array  # (m, n): how they change with the target, on the linear model
    drift: Array  # (n,): the rate of change that they leave at the target


def no_feedforward(game: Game) -> Feedforward:
    return Feedforward(np.zeros(game.m), np.zeros((game.m, game.n)), np.zeros(game.n))


def feedforward(game: Game, about: Linearisation | None, target: Array, on_true_plant: bool) -> Feedforward:
    """For a nonlinear plant the inputs are found on its linear model, unless `on_true_plant`."""
    n = game.plant_states
    A, B = _rest_equations(game)
    A, B, target = A[..., :n, :n], B[..., :n, :], target[..., :n]
    inverse = np.linalg.pinv(B)
    slope = -inverse @ A
    trimmed = about.trim(target, game.to_physical) if about and on_true_plant else None
    if trimmed:
        inputs = trimmed[0]
        rate = trimmed[1] - B @ inputs
    else:
        rate = times(A, target) if about is None else A @ (target - about.state) + about.drift
        inputs = -times(inverse, rate)
    terms = times(np.abs(A), np.abs(target))
    drift = _drift(rate, terms, B, inputs)
    if game.added_states:  # their target is zero, and they rest there
        return Feedforward(
            inputs, np.pad(slope, ((0, 0), (0, game.added_states))), np.pad(drift, (0, game.added_states))
        )
    return Feedforward(inputs, slope, drift)


def without_rounding(A: Array, target: Array, B: Array, inputs: Array) -> Array:
    """The drift A target + B inputs, with what is only rounding error set to zero."""
    return _drift(A @ target, np.abs(A) @ np.abs(target), B, inputs)


def _drift(rate: Array, terms: Array, B: Array, inputs: Array) -> Array:
    drift = rate + times(B, inputs)
    noise = _CANCELLED * (terms + times(np.abs(B), np.abs(inputs)))
    noise += _ROUNDING * np.abs(rate).max(axis=-1, keepdims=True)
    return np.asarray(np.where(np.abs(drift) > noise, drift, 0.0))


def offset_warnings(solved: SolvedDesign, drift: Array) -> list[str]:
    """Where the state settles when the feedforward leaves a drift."""
    if not drift.any():
        return []
    solution = solved.solution
    A, B = _rest_equations(solution.game)
    offset = np.linalg.lstsq(A - B @ solution.loop_gain, -drift)[0]
    sizes = np.abs(offset[: solution.game.plant_states])
    worst = [k for k in np.argsort(-sizes)[:_NAMED_STATES] if sizes[k] > _NAMED_SHARE * sizes.max()]
    where = (
        ", ".join(f"{solution.game.names.states[k]} {offset[k]:+.6g}" for k in worst) or "a growing amount"
    )
    model = " on the linear model" if solved.design.about else ""
    return [f"no constant input can hold the target; the state settles with an offset of {where}{model}"]


def _rest_equations(game: Game) -> tuple[Array, Array]:
    """A and B such that A x + B v = 0 at rest."""
    written = game.unsampled or game
    return written.A - written.discrete * np.eye(game.n), written.B
