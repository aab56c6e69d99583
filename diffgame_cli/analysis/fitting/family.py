"""The games that differ from a spec's only in the weights that are fitted.

The unknowns are one vector. Each is a diagonal entry of an objective's Q, a symmetric pair of its other
entries, or its weight on an integral. Every W is affine in that vector, and stays so through sampling.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations_with_replacement

import numpy as np

from diffgame_cli.analysis.fitting.cone import Cone
from diffgame_cli.concepts import Options
from diffgame_cli.linalg import Array
from diffgame_cli.model import Game
from diffgame_cli.model.sampling import sampled_like


@dataclass(frozen=True, eq=False)
class GameFamily:
    game: Game  # the spec's own
    options: Options
    kept: Array  # (objectives, n + m, n + m): the weights as they are written, without the fitted ones
    integrals: Sequence[Sequence[int]]  # for each objective, the integrals that it weighs, as states
    is_full: bool  # else each Q is diagonal

    @property
    def written(self) -> Game:
        return self.game.unsampled or self.game

    @cached_property
    def _blocks(self) -> list[tuple[int, list[int]]]:
        """Each objective's groups of states whose weight is one positive semidefinite matrix."""
        states = list(range(self.game.plant_states))
        groups = [states] if self.is_full else [[state] for state in states]
        return [
            (objective, group)
            for objective, integrals in enumerate(self.integrals)
            for group in groups + [[integral] for integral in integrals]
        ]

    @cached_property
    def cone(self) -> Cone:
        return Cone([len(group) for _, group in self._blocks])

    @cached_property
    def places(self) -> Array:
        """The objective, the row and the column of each unknown, as (3, unknowns)."""
        places = [
            (objective, *pair)
            for objective, group in self._blocks
            for pair in combinations_with_replacement(group, 2)
        ]
        return np.array(places).T

    @cached_property
    def names(self) -> list[str]:
        names = self.game.names
        found = []
        for objective, row, column in self.places.T:
            key = "Q." if row < self.game.plant_states else ""
            pair = "" if row == column else f".{names.states[column]}"
            found.append(f"{names.objectives[objective]}.{key}{names.states[row]}{pair}")
        return found

    @cached_property
    def own(self) -> Array:
        """The unknowns as the spec has them."""
        return np.asarray((self.written.W - self.kept)[tuple(self.places)])

    @cached_property
    def slopes(self) -> Array:
        """The derivative of the owner's W in each unknown, after any sampling: (unknowns, n + m, n + m)."""
        _, rows, columns = self.places
        each = np.arange(len(rows))
        slopes = np.zeros((len(rows), *self.kept.shape[1:]))
        slopes[each, rows, columns] = slopes[each, columns, rows] = 1.0
        return sampled_like(self.game, replace(self.written, W=slopes)).W

    @cached_property
    def _sampled_kept(self) -> Array:
        return sampled_like(self.game, replace(self.written, W=self.kept)).W

    def matrices(self, weights: Array) -> Array:
        """Return each Q, followed on its diagonal by the weights on the integrals, as (objectives, n, n)."""
        objectives, rows, columns = self.places
        found = np.zeros(self.game.terminal.shape)
        found[objectives, rows, columns] = found[objectives, columns, rows] = weights
        return found

    def game_at(self, weights: Array) -> Game:
        W = self._sampled_kept.copy()
        np.add.at(W, self.places[0], weights[:, None, None] * self.slopes)
        return replace(self.game, W=W)
