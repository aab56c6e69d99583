"""A bound on what each objective could gain by changing its own part of a plan, within the constraints.

It starts again from the game's own weights and the plan's path, and uses neither G nor M. With the plan's
multipliers, weak duality bounds the gain by their product with the slack, plus the most by which the
objective can lower its Lagrangian freely. That is an LQR with linear terms, whose backward pass gives the sum
of g' H^-1 g over the steps, for half of the gradient g and the curvature H in the objective's own inputs.

Source: Boyd and Vandenberghe, Convex Optimization, 2004, on certificates of suboptimality.
"""

from dataclasses import dataclass

import numpy as np

from diffgame_cli.concepts.checks import CertificateError
from diffgame_cli.concepts.constrained.conditions import Plan
from diffgame_cli.concepts.constrained.stages import Stages
from diffgame_cli.linalg import Array
from diffgame_cli.linalg.tolerances import TINY

_GAP = 1e-6  # of the largest cost: the most that a certified plan leaves to gain


@dataclass(frozen=True)
class Prediction:
    """The trajectory that a plan gives on the model, with a row for each step."""

    augmented_states: Array  # one more, after the last step
    virtual: Array  # beyond the feedforward
    inputs: Array
    slack: Array  # (steps, inequalities)


def follow(stages: Stages, steps: range, augmented_state: Array, corrections: Array) -> Prediction:
    game = stages.game
    augmented_states, virtual, inputs, slack = [augmented_state], [], [], []
    for step, correction in zip(steps, corrections.reshape(-1, game.m), strict=True):
        stage, now = stages.at(step), augmented_states[-1]
        virtual.append(correction - stage.K @ now[: game.n])
        inputs.append(stage.inputs @ now + game.to_physical @ correction)
        slack.append(stage.slack @ now - stages.usage @ correction)
        augmented_states.append(stage.transition @ now + stages.to_next @ correction)
    return Prediction(*map(np.array, (augmented_states, virtual, inputs, slack)))


def costs_and_gaps(stages: Stages, steps: range, augmented_state: Array, plan: Plan) -> tuple[Array, Array]:
    """Return each objective's cost of the plan and the law after it, and the share that it could save.

    A drift of the target counts in the constraints, but not in the costs, as it does not in x' P x.
    Raises CertificateError if a plan that is no fallback leaves more than a trace to gain.
    """
    game = stages.game
    path = follow(stages, steps, augmented_state, plan.corrections)
    at_origin = np.where(np.arange(stages.size) < game.n, augmented_state, 0.0)
    charged = follow(stages, steps, at_origin, plan.corrections)
    z = np.hstack((charged.augmented_states[:-1, : game.n], charged.virtual))
    last = charged.augmented_states[-1, : game.n]
    discounts = stages.discount ** np.arange(len(steps) + 1)
    terminal = discounts[-1] * stages.values_after(steps[-1])
    is_soft = stages.compliance > 0
    penalties = np.square(path.slack[:, is_soft].clip(None, 0.0)) / stages.compliance[is_soft]
    costs = np.tensordot(game.W, z.T * discounts[:-1] @ z, 2) + terminal @ last @ last
    costs += discounts[:-1] @ penalties.sum(axis=1)
    common = np.zeros(path.slack.size)
    common[plan.active] = plan.multipliers.clip(0.0)
    gains = np.zeros(len(game.sizes))
    for index, share in enumerate(stages.shares.tolist()):
        multipliers = common.reshape(path.slack.shape) / np.where(is_soft, 1.0, share)
        unused = 2 * multipliers * path.slack + np.square(multipliers) * stages.compliance
        unused[:, is_soft] += penalties
        gains[index] = discounts[:-1] @ np.abs(unused).sum(axis=1)
        gains[index] += _free_gain(stages, steps, index, z, terminal[index], last, multipliers)
    sizes = np.abs(costs * stages.shares)
    gaps = gains * stages.shares / (np.maximum(sizes, _GAP * sizes.max()) + TINY)
    if plan.method != "fallback" and not (gains * stages.shares).max() <= _GAP * sizes.max():
        name = game.names.objectives[int(np.nan_to_num(gaps, nan=np.inf).argmax())]
        raise CertificateError(
            f"the first plan is not certified: {name} could save {gaps.max():.1e} of its cost by deviating "
            "alone. Shorten constraints.lookahead or the horizon, or scale the plant and weights "
            "nearer to 1"
        )
    return costs, gaps


def _free_gain(
    stages: Stages, steps: range, index: int, z: Array, terminal: Array, last: Array, multipliers: Array
) -> float:
    """Return the most that objective `index` can lower its Lagrangian, or infinity if it has no bound."""
    game = stages.game
    n, size = game.n, stages.size
    own = game.owned[index]
    curvature = np.zeros((size, size))
    curvature[:n, :n] = terminal
    slope = curvature[:, :n] @ last
    gain = 0.0
    for position in reversed(range(len(steps))):
        stage = stages.at(steps[position])
        discount = stages.discount**position
        K = np.pad(stage.K, ((0, 0), (0, size - n)))
        # A deviation is [augmented state; own input]. In the open loop, corrections undo the gains' answer.
        corrections = np.hstack((K * stages.is_open_loop, np.eye(game.m)[:, own]))
        augmented_state = np.eye(size, corrections.shape[1])
        to_z = np.vstack((augmented_state[:n], corrections - K @ augmented_state))
        to_next = stage.transition @ augmented_state + stages.to_next @ corrections
        to_slack = stage.slack @ augmented_state - stages.usage @ corrections
        H = discount * to_z.T @ game.W[index] @ to_z + to_next.T @ curvature @ to_next
        g = (
            discount * (to_z.T @ game.W[index] @ z[position] - multipliers[position] @ to_slack)
            + slope @ to_next
        )
        try:
            root = np.linalg.cholesky(H[size:, size:])
        except np.linalg.LinAlgError:
            return np.inf
        coupling = np.linalg.solve(root, H[size:, :size])
        scaled_gradient = np.linalg.solve(root, g[size:])
        gain += float(scaled_gradient @ scaled_gradient)
        curvature = H[:size, :size] - coupling.T @ coupling
        slope = g[:size] - scaled_gradient @ coupling
    return gain
