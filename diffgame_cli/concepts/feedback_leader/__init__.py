"""The feedback Stackelberg equilibrium: at every step or instant, `options.leader` moves first.

The followers reply with the Nash equilibrium of their stage game. Only the stage game differs from feedback
Nash, so that concept's solvers and certificates do the work, under another `OrderOfPlay`.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from diffgame_cli.concepts import feedback
from diffgame_cli.concepts.answers import Candidates
from diffgame_cli.concepts.checks import CertificateError, best_response_savings, own_derivatives
from diffgame_cli.concepts.feedback.order_of_play import OrderOfPlay
from diffgame_cli.concepts.feedback_leader.equations import LeaderEquations
from diffgame_cli.concepts.problem import Problem
from diffgame_cli.concepts.solution import HorizonSolution, Solution
from diffgame_cli.linalg import Array
from diffgame_cli.linalg.tolerances import EPS
from diffgame_cli.model import Game

_SINGULAR = 10 * EPS  # a singular value, of a matrix with a unit diagonal, that rounding cannot tell from 0


class NoReplyError(CertificateError):
    def __init__(self, leader: str, time: float | None) -> None:
        when = "" if time is None else f" at t = {time:.6g}"
        super().__init__(
            f"the followers have no unique best response to {leader}{when}: their own stage game is "
            "singular. Raise their R, or weaken the weights that couple their inputs"
        )


@dataclass(frozen=True)
class LeaderFirst(OrderOfPlay):
    """The order of play with a leader. Its regret, for the certificate, shares no formula with the solver.

    A follower deviates alone, as in a Nash game. When the leader deviates the followers reply, so the inputs
    move only in the directions that leave every follower's slope at zero: the null space of the followers'
    rows of curvature. Along those, the leader's cost must be convex and have no slope.

    Games come here undiscounted and in balanced units. K is (..., m, n), and P is (..., objectives, n, n).
    """

    leader: int

    def equations(self, game: Game) -> LeaderEquations:
        return LeaderEquations(game, self.leader)

    def regret(
        self, game: Game, K: Array, P: Array, covariance: Array | None = None, time: float | None = None
    ) -> Array:
        """Return each input's regret, where the leader's is what it saves when the followers reply."""
        n = game.n
        own = game.owned[self.leader]
        slope, curvature = own_derivatives(game, K, P)
        directions = self._open_directions(game, curvature, time)

        # The derivatives of the leader's cost in all the inputs, and not only in its own.
        weight = game.W[self.leader]
        BP = game.B.T @ P[..., self.leader, :, :]
        whole_curvature = weight[n:, n:]
        if game.discrete:
            whole_curvature = whole_curvature + BP @ game.B
            BP = BP @ (game.A - game.B @ K)
        whole_slope = weight[n:, n:] @ K - weight[n:, :n] - BP

        slope[..., own, :] = directions.T @ whole_slope
        curvature = curvature.copy()
        curvature[own, own] = directions.T @ whole_curvature @ directions
        return best_response_savings(game, slope, curvature, covariance, time)

    def _open_directions(self, game: Game, curvature: Array, time: float | None) -> Array:
        """Return an orthonormal basis, (m, the leader's inputs), of the changes of v that it can cause."""
        follows = game.owner != self.leader
        if not follows.any():
            return np.eye(game.m)
        # Each follower's own problem must be convex, or its reply means nothing.
        best_response_savings(
            game, np.zeros((game.m, 1)), np.where(follows[:, None], curvature, np.eye(game.m)), time=time
        )
        rows = curvature[follows]
        among = rows[:, follows]
        roots = np.sqrt(among.diagonal())
        if not np.linalg.svd(among / roots / roots[:, None], compute_uv=False)[-1] > _SINGULAR:
            raise NoReplyError(game.names.objectives[self.leader], time)
        basis, _ = np.linalg.qr(rows.T, mode="complete")
        return np.asarray(basis[:, len(rows) :])


def solve(problem: Problem, warm: Solution | None) -> Candidates[Any]:
    assert problem.options.leader is not None
    return feedback.solve(problem, warm, LeaderFirst(problem.options.leader))


def certify(problem: Problem, answer: Any) -> Solution:
    leader = problem.options.leader
    assert leader is not None
    solution = feedback.certify(problem, answer, LeaderFirst(leader))
    if _followers_can_react(solution, leader):
        return solution
    name = problem.game.names.objectives[leader]
    warning = (
        f"leading changes nothing for {name}, and this is the Nash equilibrium: in continuous time, a "
        "follower reacts only if its cost multiplies its own input by the leader's. "
        "Use system.time: sampled, or solver.concept: open-loop"
    )
    return replace(solution, warnings=(*solution.warnings, warning))


def _followers_can_react(solution: Solution, leader: int) -> bool:
    """Return whether leading matters. Varying weights are smooth in each piece, so one reading each does."""
    game = solution.game
    if game.discrete:
        return True
    times = [0.0]
    if game.varying and isinstance(solution, HorizonSolution):
        edges = solution.gains.edges
        times = ((edges[:-1] + edges[1:]) / 2).tolist()
    follows = game.owner != leader
    return any(game.at(time).own_rows[follows, game.n :][:, ~follows].any() for time in times)
