"""Units in which a game is well scaled, so that norms and tolerances mean the same for every user.

All factors are powers of two, so changing units adds no rounding error.
"""

from dataclasses import dataclass, replace

import numpy as np

from diffgame_cli.game.model import Array, Game

_SWEEPS = 60


@dataclass(frozen=True)
class Units:
    """x = states * x_scaled, v = inputs * v_scaled and cost = costs * cost_scaled."""

    states: Array
    inputs: Array
    costs: Array

    def scale(self, game: Game) -> Game:
        return game.mapped(self._scale)

    def _scale(self, game: Game) -> Game:
        both, rows = np.concatenate((self.states, self.inputs)), self.states[:, None]
        return replace(
            game,
            A=game.A * (self.states / rows),
            B=game.B * (self.inputs / rows),
            W=game.W * (both[:, None] * both) / self.costs[:, None, None],
            terminal=self.scale_values(game.terminal),
            to_physical=game.to_physical * self.inputs,
        )

    def scale_values(self, P: Array) -> Array:
        return np.asarray(P * (self.states[:, None] * self.states) / self.costs[:, None, None])

    def values(self, P: Array) -> Array:
        """Scaled value matrices in the user's units."""
        return np.asarray(P / (self.states[:, None] * self.states) * self.costs[:, None, None])

    def gains(self, K: Array) -> Array:
        """Scaled gains in the user's units."""
        return K * (self.inputs[:, None] / self.states)


def balance(game: Game) -> Units:
    """Balance the graph in which states drive states, objectives read states and inputs drive them."""
    n, count = game.n, len(game.sizes)
    effort = np.abs(game.own_rows[:, n:].diagonal())
    power = game.B**2 / np.where(effort > 0, effort, 1.0)
    graph = np.zeros((n + count, n + count))
    graph[:n, :n] = game.A**2
    graph[:n, n:] = np.add.reduceat(power, [own.start for own in game.owned], axis=1)
    graph[n:, :n] = np.abs(game.W.diagonal(0, 1, 2)[:, :n])
    if game.horizon:
        graph[n:, :n] += np.abs(game.terminal.diagonal(0, 1, 2)) / game.horizon
    scales = _power_of_two(np.sqrt(_osborne(graph)))
    states = scales[:n]
    reach = np.abs(game.B / states[:, None]).max(axis=0)
    return Units(states, 1 / _power_of_two(np.where(reach > 0, reach, 1.0)), scales[n:] ** 2)


def balance_matrix(A: Array) -> Array:
    """The d for which A * d / d[:, None] has rows and columns of like size."""
    return _power_of_two(np.sqrt(_osborne(A**2)))


def _osborne(graph: Array) -> Array:
    """Weights w that even out each node's inflow and outflow in graph * w / w[:, None]."""
    np.fill_diagonal(graph, 0.0)
    weights = np.ones(len(graph))
    for _ in range(_SWEEPS):
        inflow, outflow = graph @ weights / weights, (1 / weights) @ graph * weights
        through = sorted(filter(None, (inflow * outflow).tolist())) or [1.0]
        typical = through[len(through) // 2] ** 0.5
        if len(through) < len(graph):  # a node with one side would drift for ever; make that side typical
            inflow[inflow == 0], outflow[outflow == 0] = typical, typical
        # The floor keeps a rounding error, such as sin(pi), from being blown up into a real link.
        ratio = (inflow + 1e-4 * typical) / (outflow + 1e-4 * typical)
        if ratio.max() < 8 and ratio.min() > 1 / 8:
            break
        weights *= ratio**0.3  # a full step of 0.5 overshoots when all nodes move at once
    return weights


def _power_of_two(values: Array) -> Array:
    return np.asarray(np.exp2(np.rint(np.log2(values))))
