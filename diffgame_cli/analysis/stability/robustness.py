"""The gain from a disturbance to the cost, for a controller with constant gains."""

import numpy as np

from diffgame_cli.analysis.stability.frequency import StateSpace, h_infinity_norm
from diffgame_cli.concepts import with_disturbance
from diffgame_cli.concepts.solution import StationarySolution
from diffgame_cli.controllers import SolvedDesign
from diffgame_cli.linalg.arrays import block_diagonal
from diffgame_cli.linalg.sampled_gain import sampled_data_gain, weight_root


def worst_case_gain(solved: SolvedDesign) -> float | None:
    """Return the H-infinity norm from the design's disturbance w to the root of the objectives' total cost.

    Under v = -K x that cost is [x; w]' S [x; w], so the output is z = S^(1/2) [x; w], on the closed loop
    x' = (A - B K) x + B_w w, with any discount folded into A and B. It is None without a disturbance,
    for an unstable or time-varying loop, or if S is indefinite. A sampled loop gets its sampled-data gain,
    for which w may vary between the samples.
    """
    design = solved.design
    solution = solved.solution
    if design.disturbance is None or not isinstance(solution, StationarySolution):
        return None
    plant = solution.game.unsampled
    if plant is not None and design.game.unsampled is not None and design.game.dt is not None:
        to_design = block_diagonal(np.eye(plant.n), solved.to_virtual)
        weight = to_design.T @ design.game.unsampled.W.sum(axis=0) @ to_design
        B_w = design.disturbance.B
        dt = design.game.dt
        return sampled_data_gain(
            plant.A, plant.B, B_w, weight, solution.K, dt, plant.decay, solution.marginal
        )
    disturbed = with_disturbance(design.game, design.disturbance.B, 0.0).undiscounted()
    n = disturbed.n
    m = design.game.m
    to_all = np.delete(np.eye(n + disturbed.m), np.s_[n : n + m], axis=1)  # [x; w] to [x; v; w]
    to_all[n : n + m, :n] = -solved.to_virtual @ solution.K
    total_weight = -disturbed.W[-1]  # the disturbance is the last objective, and gains what the others pay
    root = weight_root(to_all.T @ total_weight @ to_all)
    if root is None:
        return None
    own = solution.game.undiscounted()
    closed = StateSpace(
        A=own.A - own.B @ solution.K,
        B=disturbed.B[:, m:],
        C=root[:, :n],
        D=root[:, n:],
        discrete=own.discrete,
    )
    return h_infinity_norm(closed, solution.marginal)
