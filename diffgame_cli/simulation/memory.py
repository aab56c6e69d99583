"""One game's observer and integrators as they run."""

import math

import numpy as np

from diffgame_cli.controllers import Block, SolvedDesign
from diffgame_cli.controllers.compensator import anti_windup
from diffgame_cli.linalg import Array
from diffgame_cli.linalg.instants import next_sample
from diffgame_cli.model.diagram import Reading
from diffgame_cli.simulation.connection import Connection


class Memory:
    """A continuous one has its state in the loop's, at `columns`. A sampled one keeps its own."""

    def __init__(self, block: Block, connection: Connection, first_column: int) -> None:
        self.connection = connection
        self.is_continuous = connection.dt is None
        self.columns = slice(first_column, first_column + connection.size * self.is_continuous)
        self.due = math.inf if self.is_continuous else 0.0
        self.from_cut = np.zeros(connection.from_command.shape)  # on the applied input less the command
        self._block = block
        self._state = connection.start
        self._known = np.zeros(len(connection.view))
        self._sample: Array | None = None  # [x; m; r; 1; v] at an instant that is not yet over

    def start(self, solved: SolvedDesign) -> None:
        """The anti-windup is that of the first gains."""
        if self._block.design.game.added_states:
            self.from_cut[self.connection.integrals] = anti_windup(solved, self._block.tracking_time)

    def take_sample(self, time: float, reading: Reading, noise: Array | None) -> None:
        view = self.connection.view
        self._sample = np.zeros(view.shape[1])
        given = np.concatenate((reading.measured, self._state, reading.target, (1.0,)))
        self._sample[: len(given)] = given
        if noise is not None:
            self._sample[len(given) :] = noise
        self._known = view @ self._sample
        self.due = next_sample(time, self.connection.dt or 1.0)

    def finish_sample(self, applied: Array, cut: Array) -> None:
        """Once the inputs of this instant are known."""
        if self._sample is not None:
            connection = self.connection
            self._state = connection.motion @ self._sample + connection.from_input @ applied
            self._state += self.from_cut @ cut
            self._sample = None

    def known(self, states: Array, measured: Array, targets: Array) -> Array:
        """The plant's state and the integrals as the gains see them, for rows of the loop's signals."""
        if not self.is_continuous:
            return self._known[None].repeat(len(states), axis=0)
        given = np.hstack((measured, states[:, self.columns], targets, np.ones((len(states), 1))))
        return np.asarray(given @ self.connection.view[:, : given.shape[1]].T)

    def reading(self, state: Array, reading: Reading) -> Reading:
        """What the policy reads, from what its ports do."""
        known = self.known(state[None], np.array([reading.measured]), np.array([reading.target]))[0]
        return Reading(known.tolist(), self._block.padded(reading).target, reading.scheduling)
