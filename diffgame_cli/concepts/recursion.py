"""The backward step of a discrete game with no discount, which all its finite-horizon solvers share.

A concept gives the gain K, (m, n), that solves its stage game. The loop is then `closed` = A - B K, and the
value matrices P and costate matrices L are (objectives, n, n). Certificates have their own formulas.
"""

from collections.abc import Callable, Iterator

import numpy as np

from diffgame_cli.concepts.budget import Budget
from diffgame_cli.errors import SolveError
from diffgame_cli.linalg import Array, symmetric
from diffgame_cli.linalg.tolerances import HUGE
from diffgame_cli.model import Game


def earlier_values(game: Game, K: Array, closed: Array, P: Array) -> Array:
    """Return P_i[k] = closed' P_i[k+1] closed + [I; -K]' W_i [I; -K]."""
    return symmetric(closed.T @ P @ closed + game.running_costs(K))


def earlier_costates(game: Game, K: Array, closed: Array, L: Array) -> Array:
    """Return L_i[k] = A' L_i[k+1] closed + Q_i - N_i K, where the others' inputs ignore a deviation."""
    n = game.n
    return np.asarray(game.A.T @ (L @ closed) + game.W[:, :n, :n] - game.W[:, :n, n:] @ K)


def backward_recursion(
    game: Game, stage_gain: Callable[[Game, Array, float], Array], P: Array, steps: int, budget: Budget
) -> Iterator[tuple[float, Game, Array, Array, Array]]:
    """Step backward from the terminal values P, and yield each step's time, game, K, closed loop and P.

    `stage_gain` takes a step's game, the next step's P and the time, and returns K.
    """
    for step in reversed(range(steps)):
        budget.spend("stepping backward", 1 - step / steps)
        time = step * (game.dt or 1.0)
        now = game.at(time)
        K = stage_gain(now, P, time)
        closed = now.A - now.B @ K
        P = earlier_values(now, K, closed, P)
        require_bounded(P, time)
        yield time, now, K, closed, P


def require_bounded(values: Array, time: float) -> None:
    if not np.abs(values).max() < HUGE:
        raise overflow(time)


def overflow(time: float) -> SolveError:
    return SolveError(
        f"the value matrices overflow at t = {time:.6g}: the loop is unstable for too long, or the weights "
        "are huge. Shorten the horizon, let an input reach the unstable modes, or scale the weights"
    )
