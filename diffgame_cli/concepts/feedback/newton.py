"""Newton's method on the gains. It reaches equilibria that repel the backward flow.

It solves F(K) = improve(evaluate(K)) - K = 0, the fixed point of policy iteration, for a stabilising
K of shape (m, n). Deflation multiplies F by a factor that is infinite at known roots, to find others.

Source: Farrell, Birkisson and Funke, Deflation techniques for finding distinct solutions of nonlinear
partial differential equations, 2015.
"""

from collections.abc import Sequence

import numpy as np

from diffgame_cli.concepts.budget import Budget
from diffgame_cli.concepts.feedback.equations import Equations, SingularStageError
from diffgame_cli.linalg import Array
from diffgame_cli.linalg.doubling import cayley_step
from diffgame_cli.linalg.tolerances import RANK
from diffgame_cli.model import Game

_STEPS = 40
_HALVINGS = 8  # of a step that does not lower the mismatch
_JACOBIAN_VALUES = 300_000  # the most numbers in the derivatives of P, one for each entry of K
_JACOBIAN_ACCURACY = 1e-14  # to rounding, so that a singular Jacobian is seen to be singular
_CONVERGED = 1e-14  # a relative mismatch at the level of rounding
_WORTH_JUDGING = 1e-7  # an iteration that stalls below this is offered to the certificate all the same
_DEFLATION_RADIUS = 0.1  # the share of a known root's size within which it repels strongly
_ZERO_GAIN = 1e-30  # lets K = 0 count as converged
_ZERO_DISTANCE = 1e-100  # keeps the factor finite at a root, even when the distance is squared


def affordable(game: Game) -> bool:
    """Return whether the dense Jacobian is small enough to form many times."""
    return game.m * game.n * len(game.sizes) * game.n**2 <= _JACOBIAN_VALUES


def mismatch(equations: Equations, K: Array) -> tuple[Array, Array] | None:
    """Return the objectives' replies to K, less K, and their values under K; None unless K stabilises."""
    game = equations.game
    P = equations.evaluate_policy(K, cayley_step(game.A - game.B @ K))
    try:
        return None if P is None else (equations.gains(P) - K, P)
    except SingularStageError:
        return None


def jacobian(equations: Equations, K: Array, P: Array) -> Array | None:
    """Return the derivative of the mismatch, with K flattened by rows. P must be the values under K.

    A change dK moves P_i by the solution of the loop's Lyapunov equation with the weight
    dK' S_i + S_i' dK, where S_i is half the gradient of objective i's rate with respect to K.
    """
    game = equations.game
    n = game.n
    closed = game.A - game.B @ K
    BP = game.B.T @ P
    slopes = game.W[:, n:, n:] @ K - game.W[:, n:, :n] - (BP @ closed if game.discrete else BP)
    unit_changes = np.eye(K.size).reshape(K.size, 1, *K.shape)
    half = unit_changes.mT @ slopes
    moves = equations.change_to_limit(closed, half + half.mT, cayley_step(closed), _JACOBIAN_ACCURACY)
    if moves is None:
        return None
    return equations.gain_change(P, moves).reshape(K.size, -1).T - np.eye(K.size)


def newton(equations: Equations, K: Array, budget: Budget, known: Sequence[Array] = ()) -> Array | None:
    """Return the values of an equilibrium reached from the stabilising gain K, or None.

    Deflation steers the iteration away from the `known` gains.
    """
    state = mismatch(equations, K)
    for _ in budget.steps("searching", _STEPS):
        if state is None:
            return None
        error, P = state
        size = float(np.linalg.norm(K)) + _ZERO_GAIN
        if np.linalg.norm(error) <= _CONVERGED * size:
            return P
        matrix = jacobian(equations, K, P)
        if matrix is None or not np.isfinite(matrix).all():
            return None
        # Least squares, because the Jacobian is singular along a continuum of equilibria.
        step = -np.linalg.lstsq(matrix, error.ravel(), rcond=RANK)[0].reshape(K.shape)
        penalty, slope = _deflation(K, known)
        step /= 1 - np.vdot(slope, step)  # makes it the Newton step of the deflated mismatch
        merit = penalty * np.linalg.norm(error)
        for _ in range(_HALVINGS):
            state = mismatch(equations, K + step)
            if state is not None and _deflation(K + step, known)[0] * np.linalg.norm(state[0]) < merit:
                break
            step /= 2
        else:  # no progress: either rounding has the last word, or this start leads nowhere
            return P if np.linalg.norm(error) <= _WORTH_JUDGING * size else None
        K = K + step
    return None


def _deflation(K: Array, known: Sequence[Array]) -> tuple[float, Array]:
    """Return the factor prod(1 + radius |known| / |K - known|) on the mismatch, and its log's gradient."""
    factor = 1.0
    slope = np.zeros_like(K)
    for root in known:
        distance = float(np.linalg.norm(K - root)) + _ZERO_DISTANCE
        repulsion = _DEFLATION_RADIUS * float(np.linalg.norm(root)) / distance
        factor *= 1 + repulsion
        slope -= repulsion / (1 + repulsion) * (K - root) / distance**2
    return factor, slope
