"""The one map from a target to the steady state that holds it.

At rest, A r + B v = 0, with A - I in discrete time. The least-squares answer v = -pinv(B) A r leaves the
drift d = A r + B v, and under a gain K the state settles at the offset -(A - B K)^-1 d. A nonlinear plant is
trimmed at one target by the Gauss-Newton method, and follows a change of that target on its linear model.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from diffgame_cli.linalg import Array, times
from diffgame_cli.linalg.tolerances import RANK, TINY
from diffgame_cli.model.game import Game

# A sum this small beside its terms, or beside the largest rate, stands for zero.
_CANCELLED = 1e-10
_ROUNDING = 1e-13
_EQUILIBRATIONS = 8  # each halves the logarithm of the spread between rows and between columns


@dataclass(frozen=True)
class Linearisation:
    """The model x' = drift + A (x - state) + B (u - input). In discrete time, drift is a step's change."""

    A: Array
    B: Array
    state: Array
    input: Array
    drift: Array
    # From a state and a matrix T: the v for which u = input + T v comes nearest to holding that state on the
    # true plant, and the drift that it leaves. None if the plant has no value there.
    trim: Callable[[Array, Array], tuple[Array, Array] | None]


@dataclass(frozen=True)
class Tracking:
    """How a game treats its target."""

    feedforward: bool = True  # whether to add the steady inputs that hold the target
    is_constant: bool = True  # only then is a nonlinear plant trimmed on its full dynamics
    is_adjustable: bool = False  # whether a caller may give another target than the spec's
    plant_differs: bool = False  # from the design's model, on which alone an offset is known in advance

    @property
    def may_move(self) -> bool:
        return self.is_adjustable or not self.is_constant


@dataclass(frozen=True, eq=False)
class SteadyState:
    """A steady state, as matrices on [target - reference; 1]. A fixed target has only the last column."""

    virtual: Array  # (m, ...): the feedforward, in the game's own inputs
    inputs: Array  # (inputs, ...): the physical inputs, with those of the operating point
    drift: Array  # (plant states, ...): the rate of change that they leave, or the change in one step


def steady_state(
    game: Game, about: Linearisation | None, tracking: Tracking, reference: Array
) -> SteadyState:
    """Return the map about the target `reference`, with slopes if that may move. It takes stacks too."""
    n = game.plant_states
    A, B = rest_equations(game)
    A, B, reference = A[..., :n, :n], B[..., :n, :], reference[..., :n]
    if about is None and not tracking.feedforward:  # it is then the error that obeys the model
        A = 0 * A
    rate = times(A, reference) if about is None else A @ (reference - about.state) + about.drift
    slopes = A if tracking.may_move else A[..., :0]
    rates = np.concatenate((slopes, rate[..., None]), axis=-1)
    virtual = np.zeros((*B.shape[:-2], game.m, rates.shape[-1]))
    if tracking.feedforward and (about or rates.any()):
        virtual = -np.linalg.pinv(B) @ rates
        if about and tracking.is_constant and (trimmed := about.trim(reference, game.to_physical)):
            virtual[:, -1] = trimmed[0]
            rates[:, -1] = trimmed[1] - B @ trimmed[0]
    drift = rates + B @ virtual
    drift[..., -1] = _significant(rates[..., -1], times(np.abs(A), np.abs(reference)), B, virtual[..., -1])
    inputs = game.to_physical @ virtual
    if about:
        inputs[:, -1] += about.input
    return SteadyState(virtual, inputs, drift)


def without_rounding(A: Array, x: Array, B: Array, u: Array) -> Array:
    """Return A x + B u, with each entry that is only rounding error set to zero."""
    return _significant(A @ x, np.abs(A) @ np.abs(x), B, u)


def _significant(rate: Array, terms: Array, B: Array, u: Array) -> Array:
    """Return rate + B u, or zero where that is small beside its terms. Those of `rate` are `terms`."""
    total = rate + times(B, u)
    noise = _CANCELLED * (terms + times(np.abs(B), np.abs(u)))
    noise += _ROUNDING * np.abs(rate).max(axis=-1, keepdims=True, initial=0.0)
    return np.asarray(np.where(np.abs(total) <= noise, 0.0, total))


def steady_offset(game: Game, K: Array, drift: Array) -> Array:
    """Return where the plant's error settles under v = -K x, if the feedforward leaves this drift."""
    A, B = rest_equations(game)
    return np.asarray(np.linalg.lstsq(A - B @ K, -game.padded(drift))[0][: game.plant_states])


def holdable_signals(game: Game) -> int:
    """Return how many of the added states' signals the inputs can hold at values of their own.

    The count is the rank of the signals over the rest points, rank [[A, B], [C, D]] - rank [A, B]. It is at
    most the number of inputs.
    """
    rest = np.hstack(rest_equations(game))
    for _ in range(_EQUILIBRATIONS):  # so that the units decide no rank
        rest = rest / np.sqrt(np.abs(rest).max(axis=1, keepdims=True) + TINY)
        rest = rest / np.sqrt(np.abs(rest).max(axis=0, keepdims=True) + TINY)
    return int(np.linalg.matrix_rank(rest, RANK) - np.linalg.matrix_rank(rest[: game.plant_states], RANK))


def rest_equations(game: Game) -> tuple[Array, Array]:
    """Return the A and B for which A x + B v = 0 at rest."""
    written = game.unsampled or game
    return written.A - written.discrete * np.eye(game.n), written.B
