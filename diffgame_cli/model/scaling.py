"""Units in which a game is well scaled, so that norms and tolerances mean the same for every user.

All factors are powers of two, so changing units adds no rounding error.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from diffgame_cli.linalg import Array
from diffgame_cli.linalg.balancing import osborne, power_of_two
from diffgame_cli.linalg.stacks import diagonal
from diffgame_cli.model.game import Game


@dataclass(frozen=True)
class Scaling:
    """Scale factors, with x = states * x_scaled, v = inputs * v_scaled and cost = costs * cost_scaled."""

    states: Array
    inputs: Array
    costs: Array

    def scale(self, game: Game) -> Game:
        return game.mapped(self._scale)

    def _scale(self, game: Game) -> Game:
        both = np.concatenate((self.states, self.inputs), axis=-1)
        rows = self.states[..., :, None]
        on_inputs = self.inputs[..., None, :]
        return replace(
            game,
            A=game.A * (rows.mT / rows),
            B=game.B * (on_inputs / rows),
            W=game.W * _outer(both) / self.costs[..., None, None],
            terminal=self.scale_values(game.terminal),
            to_physical=game.to_physical * on_inputs,
        )

    def scale_values(self, P: Array) -> Array:
        """Return the user's value matrices, (..., objectives, n, n), in scaled units."""
        return np.asarray(P / self._value_unit)

    def values(self, P: Array) -> Array:
        """Return scaled value matrices in the user's units."""
        return np.asarray(P * self._value_unit)

    def scale_gains(self, K: Array) -> Array:
        """Return the user's gains, (..., m, n), in scaled units."""
        return np.asarray(K / self._gain_unit)

    def gains(self, K: Array) -> Array:
        """Return scaled gains in the user's units."""
        return np.asarray(K * self._gain_unit)

    @cached_property
    def _value_unit(self) -> Array:
        return np.asarray(self.costs[..., None, None] / _outer(self.states))

    @cached_property
    def _gain_unit(self) -> Array:
        return self.inputs[..., :, None] / self.states[..., None, :]


def _outer(units: Array) -> Array:
    """Return the outer product of the units, shaped to multiply one matrix of each objective."""
    return units[..., None, :, None] * units[..., None, None, :]


def balance(game: Game) -> Scaling:
    """Return the units that balance the graph in which states and objectives act on one another.

    Its nodes are the n states and then the objectives. Its links are A_jk^2 from state k to state j,
    Q_i[k, k] from state k to objective i, and (B_i diag(R_i)^-1 B_i')[j, j] from objective i to state j.
    Each input is then scaled so that its largest entry of B is near 1.
    """
    n = game.n
    nodes = n + len(game.sizes)
    input_weights = np.abs(diagonal(game.own_rows[..., n:]))[..., None, :]
    graph = np.zeros((*game.A.shape[:-2], nodes, nodes))
    graph[..., :n, :n] = game.A**2
    graph[..., :n, n:] = game.sum_by_owner(game.B**2 / np.where(input_weights > 0, input_weights, 1.0))
    graph[..., n:, :n] = np.abs(diagonal(game.W)[..., :n])
    if game.horizon:
        graph[..., n:, :n] += np.abs(diagonal(game.terminal)) / game.horizon
    scales = power_of_two(np.sqrt(osborne(graph)))
    states = scales[..., :n]
    input_scale = np.abs(game.B / states[..., None]).max(axis=-2)
    inputs = 1 / power_of_two(np.where(input_scale > 0, input_scale, 1.0))
    return Scaling(states, inputs, costs=scales[..., n:] ** 2)
