"""The certificate of a stationary feedback equilibrium. It shares no formula with the solvers.

An answer (K, P) holds if the loop is stable, P is what each objective pays under K (the residual), each
objective's own problem is convex, and none could pay less by changing its own gain alone (the gap).
"""

import numpy as np

from diffgame_cli.concepts.answers import StationaryAnswer
from diffgame_cli.concepts.checks import (
    CANCELLED,
    BoundaryModes,
    Evaluation,
    check_boundary,
    checked_certificate,
    evaluate,
    require_true_values,
)
from diffgame_cli.concepts.feedback.order_of_play import OrderOfPlay
from diffgame_cli.concepts.problem import Problem
from diffgame_cli.concepts.solution import Certificate, Solution
from diffgame_cli.linalg import Array, norms
from diffgame_cli.linalg.stacks import ALONE, Verdict
from diffgame_cli.linalg.tolerances import TINY
from diffgame_cli.model import Game, modes
from diffgame_cli.model.variants import projected


def certify_stationary(problem: Problem, answer: StationaryAnswer, order: OrderOfPlay) -> Solution:
    K = problem.units.scale_gains(answer.K)
    P = problem.units.scale_values(answer.P)
    if answer.boundary is not None:
        return _certify_marginal(problem, answer, order, K, P, answer.boundary)
    game = problem.balanced
    certificate, found = check_stationary(game, order, K, P, problem.options.tolerance, problem.units.states)
    warnings = [_boundary_warning(game, K, np.eye(game.n), found.on_boundary)] if found.on_boundary else []
    poles = None if problem.game.decay else found.poles
    return answer.solution(problem, certificate, *warnings, marginal=bool(warnings), known_poles=poles)


def check_stationary(
    game: Game,
    order: OrderOfPlay,
    K: Array,
    P: Array,
    tolerance: float,
    state_units: Array | None,
    verdict: Verdict = ALONE,
) -> tuple[Certificate, Evaluation]:
    """Certify K and P. The gap is the share of the true cost that one step of policy improvement saves."""
    found = evaluate(game, K, P, state_units, verdict)
    savings = game.sum_by_owner(order.regret(game, K, found.true_values, found.gramian))
    floor = CANCELLED * norms(game.W[..., : game.n, game.n :] @ game.for_objectives(K @ found.gramian))
    gaps = np.abs(savings) / (norms(found.true_values) + floor + TINY)
    certificate = checked_certificate(game, found.residuals, gaps, tolerance, verdict)
    require_true_values(P, found.true_values, tolerance, floor, verdict)
    return certificate, found


def _certify_marginal(
    problem: Problem, answer: StationaryAnswer, order: OrderOfPlay, K: Array, P: Array, witness: BoundaryModes
) -> Solution:
    """Check the core as a game of its own, and then K and P on the modes that were set aside."""
    game = problem.balanced
    tolerance = problem.options.tolerance
    basis = witness.core
    warnings = []
    # A lasting motion has no Gramian, so on the whole game the gap is taken per unit of time.
    savings = game.sum_by_owner(order.regret(game, K, P))
    gaps = savings / (norms(P) + norms(game.W[:, : game.n, : game.n]) + TINY)
    if basis.size:
        core_certificate, found = check_stationary(
            projected(game, basis), order, K @ basis, basis.T @ P @ basis, tolerance, None
        )
        gaps = np.maximum(gaps, core_certificate.gaps)
        if found.on_boundary:
            warnings.append(_boundary_warning(game, K, basis, found.on_boundary))
    residuals, endless = check_boundary(problem, K, P, witness)
    certificate = checked_certificate(game, residuals, gaps, tolerance)
    unbounded = np.flatnonzero(endless).tolist()
    warnings += [
        f"{game.names.objectives[index]} has an unbounded cost, since that mode does not decay; its value "
        "matrix P gives only the transient cost"
        for index in unbounded
    ]
    return answer.solution(problem, certificate, *warnings, marginal=True, unbounded=frozenset(unbounded))


def _boundary_warning(game: Game, K: Array, basis: Array, count: int) -> str:
    """Return a warning that names the states of the `count` slowest modes of the loop within `basis`."""
    poles, vectors = np.linalg.eig(basis.T @ (game.A - game.B @ K) @ basis)
    slowest = vectors[:, np.argsort(-game.excess(poles))[:count]]
    states = modes.involved(game, basis @ slowest)
    return f"the closed loop keeps a mode on the stability boundary (states: {states})"
