"""Uncontrollable and unobservable modes, which no input moves or no objective sees, in balanced units."""

from dataclasses import dataclass

import numpy as np

from diffgame_cli.linalg import Array
from diffgame_cli.linalg.clock import importing
from diffgame_cli.linalg.stacks import Each, spread, where
from diffgame_cli.linalg.subspaces import (
    complement,
    diagonal_poles,
    leading,
    plainly_observable,
    pole_errors,
    row_span,
)
from diffgame_cli.linalg.tolerances import DOUBLE_POLE, REPEATED_POLE, TINY
from diffgame_cli.model import Game

_REAL_PART = 0.05  # a state with less than this of the largest share in a mode is not worth naming
_SHARE_DIGITS = 9  # shares that agree this far are equal, so that rounding does not order the names
_STATES_NAMED = 8
_POLES_NAMED = 4


@dataclass(frozen=True)
class HiddenModes:
    """Orthonormal bases of the hidden modes that are not stable."""

    boundary: Array
    unstable: Array


def uncontrollable(game: Game) -> HiddenModes:
    """Return the uncontrollable modes: left invariant subspaces that no column of B reaches."""
    return _hidden(game, game.A.T, game.B.T)


def unobservable(game: Game) -> HiddenModes:
    """Return the unobservable modes: invariant subspaces on which no objective pays anything."""
    return _hidden(game, game.A, state_rows(game.W, game.n))


def state_rows(W: Array, n: int) -> Array:
    """Return one matrix whose null space is the states that the weights W ignore."""
    rows = W[..., :n]
    sizes = np.abs(rows).max(axis=(-2, -1), keepdims=True)
    return np.asarray((rows / (sizes + TINY)).reshape(*W.shape[:-3], -1, n))


def none_hidden(games: Game) -> Array:
    """Return, for each game of a stack, whether `uncontrollable` and `unobservable` both find nothing."""
    found = np.ones(len(games.A), bool)
    for A, C in ((games.A.mT, games.B.mT), (games.A, state_rows(games.W, games.n))):
        is_plain = plainly_observable(A / spread(_one_norm(A), A), C)
        for index in np.flatnonzero(found & ~is_plain):
            try:
                hidden = _hidden(games, A[index], C[index])
                found[index] = not (hidden.boundary.size or hidden.unstable.size)
            except (np.linalg.LinAlgError, ValueError):  # it overflows, and will say so when it is alone
                found[index] = False
    return found


def _one_norm(A: Array) -> Each:
    """Return the 1-norm, or 1 for a matrix of zeros."""
    norm = np.abs(A).sum(axis=-2).max(axis=-1)
    return where(norm > 0, norm, 1.0)


def involved(game: Game, basis: Array) -> str:
    """Return the names of the states that have a notable share in a subspace, the largest first."""
    shares = np.linalg.norm(basis, axis=1)
    order = np.argsort(-shares.round(_SHARE_DIGITS), kind="stable")
    names = [game.names.states[k] for k in order if shares[k] > _REAL_PART * shares.max()]
    more = len(names) - _STATES_NAMED
    return ", ".join(names[:_STATES_NAMED]) + (f" and {more} more" if more > 0 else "")


def describe(game: Game, basis: Array, decay: float) -> str:
    """Return text that names a subspace's eigenvalues, without the discount's shift, and its states."""
    poles = [without_discount(game, pole, decay) for pole in np.linalg.eigvals(basis.T @ game.A @ basis)]
    noise = DOUBLE_POLE * (np.abs(game.A).max() or 1.0)
    words = dict.fromkeys(pole_text(pole, noise) for pole in poles if pole.imag >= -noise)
    return f"eigenvalue {', '.join(list(words)[:_POLES_NAMED])}; states: {involved(game, basis)}"


def without_discount(game: Game, pole: complex, decay: float) -> complex:
    return complex(pole * np.exp(decay / 2) if game.discrete else pole + decay / 2)


def pole_text(pole: complex, noise: float = 0.0) -> str:
    real = pole.real if abs(pole.real) > noise else 0.0
    return f"{real:.4g} ± {abs(pole.imag):.4g}j" if abs(pole.imag) > noise else f"{real:.4g}"


def _hidden(game: Game, A: Array, C: Array) -> HiddenModes:
    """Return the modes of A, (n, n), that C, (p, n), does not observe and that are not stable.

    Only the invariant subspace of the doubtful poles is searched, which keeps rank decisions few.
    """
    nothing = np.zeros((game.n, 0))
    size = float(_one_norm(A))
    if plainly_observable(A / size, C):
        return HiddenModes(nothing, nothing)
    with importing:
        from scipy.linalg import schur

    T, U = schur(A)
    doubtful = game.excess(diagonal_poles(T)) > -REPEATED_POLE * size
    if not doubtful.any():
        return HiddenModes(nothing, nothing)
    T, U = leading(T, U, doubtful)
    unobserved = complement(row_span(T, C @ U, size, float(np.abs(C).max())))
    if not unobserved.size:
        return HiddenModes(nothing, nothing)
    T, V = schur(unobserved.T @ T @ unobserved)
    U = U @ unobserved @ V
    poles = diagonal_poles(T)
    excess = game.excess(poles)
    errors = pole_errors(T, poles, size)
    _, boundary = leading(T, U, np.abs(excess) <= errors)
    _, unstable = leading(T, U, excess > errors)
    return HiddenModes(boundary, unstable)
