"""How far a path is from the true dynamics, by an integration that shares no step with the solver's."""

from typing import NamedTuple

import numpy as np

from diffgame_cli.concepts.nonlinear.compiled import INSIDE
from diffgame_cli.concepts.nonlinear.trajectory_problem import TrajectoryProblem
from diffgame_cli.linalg import Array

_FINER = 3  # times as many sub-steps, which leaves 1% of the error


class Defects(NamedTuple):
    states: float  # the most by which a step misses the next state, relative to that state's size
    costs: float  # the most by which a step's cost is wrong, relative to the sum of that objective's


def defects(ocp: TrajectoryProblem, points: Array) -> Defects:
    game = ocp.game
    path, reached = ocp.at(points)
    costs = path.costs[:-1]
    if game.unsampled is not None:
        reached, integrals = np.hsplit(_integrated(ocp, points[:-1]), [game.n])
        costs = integrals if game.exact_cost else costs
    of_states = np.abs(np.vstack((ocp.x0, reached)) - points[:, : game.n]) / path.sizes[: game.n]
    totals = np.abs(path.costs).sum(axis=0)
    of_costs = np.abs(costs - path.costs[:-1]) / (totals.max() or 1.0)
    return Defects(*(float(np.nan_to_num(part.max(), nan=np.inf)) for part in (of_states, of_costs)))


def _integrated(ocp: TrajectoryProblem, points: Array) -> Array:
    """Return each period's last state and costs, all at once, by Kutta's 3/8 rule."""
    game, compiled = ocp.game, ocp.compiled
    n = game.n

    def slope(fraction: float, reached: Array) -> Array:
        parameters = ocp.parameters[:-1].copy()
        parameters[:, 0] += compiled.period * min(max(fraction, INSIDE), 1 - INSIDE)
        rates = compiled.rates(parameters, np.hstack((reached[:, :n], points[:, n:])))[0]
        rates[:, n:] *= ocp.discount**fraction
        return rates

    count = _FINER * compiled.substeps
    span = compiled.period / count
    reached = np.hstack((points[:, :n], np.zeros((len(points), len(game.sizes)))))
    for index in range(count):
        first = slope(index / count, reached)
        second = slope((index + 1 / 3) / count, reached + span * first / 3)
        third = slope((index + 2 / 3) / count, reached + span * (second - first / 3))
        fourth = slope((index + 1) / count, reached + span * (first - second + third))
        reached = reached + span / 8 * (first + 3 * (second + third) + fourth)
    return reached
