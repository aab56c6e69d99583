"""A game with added states, whose values the controller knows without a sensor because it computes them.

A group of such states z is driven by signals y = C x + D u, counted from their steady state:

    continuous                z' = A z + y
    discrete and sampled      z[k+1] = z[k] + dt (A z[k] + y[k])

Integral action is the group with A = 0. A sampled game updates z at its samples, since those are all that its
controller sees. Solvers, certificates and margins treat the result as any other game.

Source: Franklin, Powell and Emami-Naeini, Feedback Control of Dynamic Systems, on integral control.
"""

from dataclasses import dataclass, replace

import numpy as np

from diffgame_cli.linalg import Array, block_diagonal
from diffgame_cli.model.game import Game
from diffgame_cli.model.readout import Readout

INTEGRALS = "integral"


@dataclass(frozen=True, eq=False)
class AddedStates:
    """One group. Each of its states is named after the group and its signal, as in `integral.position`."""

    group: str
    signals: Readout  # y, one for each state
    A: Array  # (states, states)
    weights: Array  # (objectives, states): what each objective pays for the square of each state


def integrals_of(signals: Readout, weights: Array) -> AddedStates:
    """Return the group that integrates the errors of these signals."""
    return AddedStates(INTEGRALS, signals, np.zeros((len(signals.names),) * 2), weights)


def augmented(game: Game, added: AddedStates) -> Game:
    """Return the game with one more group after its states. The game must not be sampled yet."""
    n = game.n
    count = len(added.A)
    step = game.dt or 1.0
    A = block_diagonal(game.A, game.discrete * np.eye(count) + step * added.A)
    A[n:, : game.plant_states] = step * added.signals.C
    new = np.arange(n, n + count)
    W = np.insert(np.insert(game.W, [n] * count, 0.0, axis=1), [n] * count, 0.0, axis=2)
    W[:, new, new] = added.weights
    states = (*game.names.states, *(f"{added.group}.{name}" for name in added.signals.names))
    return replace(
        game,
        A=A,
        B=np.vstack((game.B, step * added.signals.D @ game.to_physical)),
        W=W,
        terminal=np.pad(game.terminal, ((0, 0), (0, count), (0, count))),
        names=replace(game.names, states=states),
        groups=game.groups + (added.group,) * count,
    )
