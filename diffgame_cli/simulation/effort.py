"""The change in the objectives' inputs when the plant's limits saturate the commands.

If a limit takes s = applied - command off the plant's inputs, the games' commands w lose dw = pinv(G) s,
where G is the Jacobian of the plant's commands in w. A game's virtual inputs then lose S dw, where S is the
split of physical inputs that costs its objectives least. For a square M that is v = M u, with u as applied.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from diffgame_cli.linalg import Array
from diffgame_cli.model import Game
from diffgame_cli.model.diagram import Diagram
from diffgame_cli.model.variants import cheapest_split
from diffgame_cli.simulation.rows import side_by_side

if TYPE_CHECKING:
    from diffgame_cli.model.derivatives import Derivatives


class SaturationLoss:
    def __init__(self, diagram: Diagram) -> None:
        self._diagram = diagram
        inputs = diagram.plant.inputs
        # G for the inputs that games drive themselves; the others are commanded through signals.
        self._direct = np.array([[float(name == driven) for driven in diagram.driven] for name in inputs])
        self._is_indirect = ~self._direct.any(axis=1)
        self._columns = side_by_side([len(ports.drives) for ports in diagram.ports])  # of the games' commands
        self._splits: dict[int, tuple[Game, Array]] = {}

    def of_efforts(
        self, time: Array, states: Array, commands: Array, cut: Array, games: Sequence[Game]
    ) -> Array:
        """Return the change of all virtual inputs, for rows of the state, the commands and the cut s."""
        lost = cut @ self._direct
        for row in np.flatnonzero(cut[:, self._is_indirect].any(axis=1)).tolist():
            jacobian = self._through_signals.at(commands[row], [time[row], *states[row]])[1]
            lost[row] = np.linalg.lstsq(np.nan_to_num(jacobian), cut[row])[0]
        parts = [
            self._split(index, game, time, lost[:, self._columns[index]]) for index, game in enumerate(games)
        ]
        return np.concatenate(parts, axis=1)

    def _split(self, index: int, game: Game, time: Array, lost: Array) -> Array:
        if game.varying is None:
            if index not in self._splits or self._splits[index][0] is not game:
                self._splits[index] = game, cheapest_split(game)
            return np.asarray(lost @ self._splits[index][1].T)
        first, middle, last = (cheapest_split(game.at(time.item(row))) for row in (0, len(time) // 2, -1))
        if np.array_equal(first, middle) and np.array_equal(middle, last):
            return np.asarray(lost @ first.T)
        return np.array(
            [cheapest_split(game.at(when)) @ row for when, row in zip(time.tolist(), lost, strict=True)]
        )

    @cached_property
    def _through_signals(self) -> "Derivatives":
        from diffgame_cli.model.derivatives import Derivatives

        diagram = self._diagram
        variables = [diagram.plant.key_of(name) for name in diagram.driven]
        return Derivatives(diagram.graph, diagram.commanded, variables, ["t", *diagram.states])
