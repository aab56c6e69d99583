"""All that an exported controller does before its gain: from the measurements to what the gain multiplies."""

from dataclasses import dataclass

import numpy as np

from diffgame_cli.controllers import Block, SolvedDesign
from diffgame_cli.controllers.compensator import anti_windup
from diffgame_cli.linalg import Array
from diffgame_cli.model.readout import Readout


@dataclass(frozen=True, eq=False)
class Dynamics:
    """The compensator with its anti-windup, as two matrices on the same signals.

        signals = [memory; y; reference; 1; applied input; applied input - command]
        known   = view signals         the plant's state, and then the integrals
        memory' = motion signals       with a `dt`, the next memory

    A static gain has no memory, and its y is the state.
    """

    names: tuple[str, ...]  # of the memory
    sensors: Readout
    dt: float | None
    start: Array
    view: Array
    motion: Array
    L: Array | None = None  # the observer's gain, which the matrices already hold

    @property
    def size(self) -> int:
        return len(self.names)

    @property
    def sizes(self) -> list[int]:
        """Of the six parts of the signals."""
        sensors, states = self.sensors.C.shape
        inputs = self.sensors.D.shape[1]
        return [self.size, sensors, states, 1, inputs, inputs]

    @property
    def change(self) -> Array:
        """The memory's rate, or with a `dt` what one sample adds to it (the delta form).

        At a short period the next memory is nearly the last, and rounding `motion` would move its poles.
        """
        return self.motion - np.eye(*self.motion.shape) if self.dt else self.motion

    def by_signal(self, matrix: Array) -> list[Array]:
        """The six blocks of columns of a matrix on the signals."""
        return np.split(matrix, np.cumsum(self.sizes[:-1]), axis=1)


def dynamics_of(block: Block, controller: SolvedDesign) -> Dynamics:
    game = block.design.game
    inputs = len(game.names.inputs)
    compensator = block.compensator
    if compensator is None:
        signals = 2 * game.n + 1 + 2 * inputs
        sensors = Readout.of_states(game.names.states, inputs)
        return Dynamics((), sensors, game.dt, np.zeros(0), np.eye(game.n, signals), np.zeros((0, signals)))
    from_cut = np.zeros_like(compensator.from_input)
    if game.added_states:
        from_cut[compensator.integrals] = anti_windup(controller, block.tracking_time)
    return Dynamics(
        compensator.names,
        compensator.sensors,
        compensator.dt,
        compensator.start,
        np.pad(compensator.view, ((0, 0), (0, 2 * inputs))),
        np.hstack((compensator.motion, compensator.from_input, from_cut)),
        block.observer_gain.L if block.observer_gain else None,
    )
