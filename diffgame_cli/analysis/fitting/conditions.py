"""The conditions under which the virtual gains K are an equilibrium, and their derivatives.

With the loop F = A - B K and T = [I; -K], objective i's value P_i solves the Lyapunov equation of F with
the running cost T' W_i T. Its own rows of the (m, n) matrix

    H_i = W_i[v, :] T + B' P_i            in discrete time, with B' P_i F

vanish when its gain is a best response. For a fixed K they are affine in the weights, and the implicit
function theorem gives the change of the equilibrium with those. All is worked out in balanced units.
"""

from dataclasses import replace
from functools import cached_property

import numpy as np

from diffgame_cli.analysis.fitting.family import GameFamily
from diffgame_cli.concepts import Problem
from diffgame_cli.linalg import Array, norms, symmetric
from diffgame_cli.linalg.lyapunov import Lyapunov
from diffgame_cli.linalg.tolerances import TINY

_ON_BOUNDARY = 1e-11  # beside the size of the loop: a pole this near the boundary is moved in by as much
_OWN_SHARE = 1e-6  # of the spec's weights, so that fitted ones near zero do not distort the units
_NOTICED = 1e-4  # a move of the poles, beside that size


class GainConditions:
    def __init__(self, family: GameFamily, weights: Array, K: Array) -> None:
        """K need not be the equilibrium at these weights, but it must not leave the loop unstable."""
        self.family = family
        self.units = units = Problem(family.game_at(weights + _OWN_SHARE * family.own)).units
        self._game = game = units.scale(family.game_at(weights).undiscounted())
        self._K = units.scale_gains(K)
        self._closed = game.A - game.B @ self._K
        self._loop = Lyapunov(self._closed, game.discrete)
        size = float(np.linalg.norm(self._closed)) or 1.0
        self._shift = max(0.0, float(game.excess(self._loop.poles).max()) + _ON_BOUNDARY * size)
        self._P, self._H = self._evaluate(game.W)

        owners, rows, columns = family.places
        both = np.concatenate((units.states, units.inputs))
        slopes = family.slopes * (both[:, None] * both) / units.costs[owners, None, None]
        values, changes = self._evaluate(slopes)
        is_own = owners[:, None] == game.owner
        self.residual = self._H[game.owner, np.arange(game.m)].ravel()  # (m n,)
        self.by_weights = (changes * is_own[:, :, None]).reshape(len(owners), -1).T  # (m n, unknowns)

        # The size at which each weight would make up its objective's whole cost. It follows the units.
        # An objective that pays nothing is given the cost at which its gain would begin to move the poles.
        efforts = game.sum_by_owner(np.abs(game.own_rows[:, game.n :].diagonal()))
        costs = np.maximum(norms(self._P), _NOTICED * size * efforts)
        alone = np.where(costs > 0, costs, 1.0)[owners] / (norms(values) + TINY)
        diagonal = family.matrices(alone).diagonal(0, 1, 2)
        self.scale: Array = np.sqrt(diagonal[owners, rows] * diagonal[owners, columns])

    @property
    def P(self) -> Array:
        """What each objective pays under K, in the user's units."""
        return self.units.values(self._P)

    def _evaluate(self, W: Array) -> tuple[Array, Array]:
        """Return P and H for each of a stack of weights."""
        n = self._game.n
        P = self._values(replace(self._game, W=W).running_costs(self._K))
        return P, W[:, n:, :n] - W[:, n:, n:] @ self._K + self._through_inputs(P)

    def _values(self, running_costs: Array) -> Array:
        return symmetric(self._loop.solve(running_costs, self._shift)[0])

    def _through_inputs(self, P: Array) -> Array:
        product = self._game.B.T @ P
        return product @ self._closed if self._game.discrete else product

    @cached_property
    def gain_jacobian(self) -> Array:
        """The Jacobian (unknowns, inputs, n) of the physical gain in the weights, at an equilibrium."""
        game = self._game
        m, n = self._K.shape
        directions = np.eye(m * n).reshape(-1, m, n)
        by_gains = np.zeros(directions.shape)
        for index, own in enumerate(game.owned):
            curvature = game.W[index, n:, n:] + game.discrete * game.B.T @ self._P[index] @ game.B
            change = -curvature @ directions
            if len(game.owned) > 1:  # its value is stationary in its own gain, but not in the others'
                values = self._values(-2 * symmetric(directions.mT @ self._H[index]))
                change += self._through_inputs(values)
            by_gains[:, own] = change[:, own]
        slopes = -np.linalg.lstsq(by_gains.reshape(m * n, -1).T, self.by_weights)[0]
        return np.asarray(self.family.game.to_physical @ self.units.gains(slopes.T.reshape(-1, m, n)))
