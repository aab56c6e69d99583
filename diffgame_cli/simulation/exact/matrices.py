"""The matrices of a linear loop, on z = [error; memory less its value at rest; 1]."""

from dataclasses import dataclass

import numpy as np

from diffgame_cli.controllers import Law
from diffgame_cli.controllers.feedforward import without_rounding
from diffgame_cli.linalg import Array
from diffgame_cli.model.plant import LinearPlant
from diffgame_cli.simulation.scenario import Scenario


@dataclass(frozen=True)
class LoopMatrices:
    """Each gives rows from z. Under a hold, all but `drift` take z at the last sample."""

    known: Array  # what the gains act on: the error or its estimate, and the integrals
    commands: Array
    effort: Array
    drift: Array  # (states,): the error's rate at z = [0; 0; 1]
    memory: Array  # its rate, or its next value

    @property
    def drifts(self) -> bool:
        return bool(self.drift.any() or self.memory[:, -1].any() or self.known[:, -1].any())


def loop_matrices(scenario: Scenario, plant: LinearPlant, law: Law) -> tuple[LoopMatrices, Array]:
    """And z at t = 0."""
    n = len(plant.A)
    target = scenario.target
    connection = scenario.connections[0]
    constant = law.coefficients[0, :, 0]
    known = np.eye(n, n + 1)
    start = np.append(scenario.x0 - target, 1.0)
    if connection is not None:
        resting = connection.at_rest @ np.concatenate((target, constant[: law.inputs]))
        point = np.concatenate((target, resting, target, (1.0,)))
        size = n + connection.size
        view = connection.view[:, : len(point)]
        bias = without_rounding(view, point, -np.eye(len(view), n), target)
        known = np.column_stack((view[:, :size], bias))
        start = np.insert(start, n, connection.start - resting)
    rows = law.coefficients[0, :, 1 : 1 + len(known)] @ known
    rows[:, -1] += constant
    commands, effort, _ = (part.T for part in law.split(rows.T))
    steady = commands[:, -1]
    at_target = target - plant.origin
    drift = np.zeros(n)
    if at_target.any() or steady.any():
        is_discrete = scenario.plant.dt is not None
        drift = without_rounding(plant.A - is_discrete * np.eye(n), at_target, plant.B, steady)
    memory = np.zeros((0, len(start)))
    if connection is not None:
        change = connection.motion[:, : len(point)].copy()
        change[:, n:size] -= (connection.dt is not None) * np.eye(connection.size)
        moving = connection.motion[:, :size] + connection.from_input @ commands[:, :-1]
        memory = np.column_stack((moving, without_rounding(change, point, connection.from_input, steady)))
    return LoopMatrices(known, commands, effort, drift, memory), start
