"""A compensator with its sensors on a plant, which may differ from the one that it was designed for."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from diffgame_cli.controllers.compensator import Compensator
from diffgame_cli.linalg import Array, block_diagonal
from diffgame_cli.model.plant import Plant


class OpenLoop(NamedTuple):
    """z' = A z + B u and command = C z, for z = [x; m]. The last `stored` rows give a next value instead."""

    A: Array
    B: Array
    C: Array
    stored: int = 0


@dataclass(frozen=True, eq=False)
class Connection:
    """For what the game measures x, the memory m, the target r and the sensors' noise v:

        known = view [x; m; r; 1; v]
        m'    = motion [x; m; r; 1; v] + from_command u + from_plant u        with a `dt`, the next m

    m is the compensator's state, and then the last input if sampled sensors show that through D. The two
    copies of u differ only where a margin is taken: between the controller and the plant.
    """

    dt: float | None
    start: Array
    view: Array
    motion: Array
    from_command: Array
    from_plant: Array
    integrals: slice  # of m
    at_rest: Array  # m from [x; u], where the plant rests as its model says
    shown: slice  # the part of `known` that is no copy of x

    @property
    def size(self) -> int:
        return len(self.start)

    @property
    def from_input(self) -> Array:
        return np.asarray(self.from_command + self.from_plant)


def connect(compensator: Compensator, plant: Plant, first_input: Array, has_observer: bool) -> Connection:
    """`first_input` is the one that sampled sensors show before the controller has set any."""
    sensors = compensator.sensors.on(plant)
    count, n = sensors.C.shape
    inputs = len(first_input)
    keeps_input = compensator.dt is not None and bool(sensors.D.any())
    sizes = [n, len(compensator.start), inputs * keeps_input, n, 1, count]
    x, s, last_input, r, one, v, u = np.split(np.eye(sum(sizes) + inputs), np.cumsum(sizes))
    y = sensors.C @ x + sensors.D @ (last_input if keeps_input else u) + v
    given = np.vstack((s, y, r, one))
    motion = np.vstack((compensator.motion @ given, u[: len(last_input)]))
    kept = np.eye(len(last_input), n + inputs, n)
    return Connection(
        compensator.dt,
        np.concatenate((compensator.start, first_input[: len(last_input)])),
        (compensator.view @ given)[:, :-inputs],
        motion[:, :-inputs],
        np.pad(compensator.from_input, ((0, len(last_input)), (0, 0))),
        motion[:, -inputs:],
        compensator.integrals,
        np.vstack((compensator.at_rest, kept)),
        slice(0 if has_observer else n, None),
    )


def open_loop(A: Array, B: Array, K: Array, connection: Connection | None) -> OpenLoop:
    """Of a linear plant under u = -K known, broken at the plant's inputs."""
    if connection is None:
        return OpenLoop(A, B, -K)
    n = len(A)
    size = n + connection.size
    commands = -K @ connection.view[:, :size]
    motion = block_diagonal(A, np.zeros((connection.size, connection.size)))
    motion[n:] = connection.motion[:, :size] + connection.from_command @ commands
    stored = 0 if connection.dt is None else connection.size
    return OpenLoop(motion, np.vstack((B, connection.from_plant)), commands, stored)
