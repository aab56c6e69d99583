"""The order of play with a leader. Its regret, for the certificate, shares no formula with the solver.

A follower deviates alone, as in a Nash game. When the leader deviates the followers reply, so the inputs
move only in the directions that leave every follower's slope at zero: the null space of the followers' rows
of curvature. Along those, the leader's cost must be convex and have no slope.

Games come here undiscounted and in balanced units. K is (..., m, n), and P is (..., objectives, n, n).
"""

from dataclasses import dataclass

import numpy as np

from diffgame_cli.concepts.checks import CertificateError, best_response_savings, own_derivatives
from diffgame_cli.concepts.feedback.order_of_play import OrderOfPlay
from diffgame_cli.concepts.feedback_leader.equations import LeaderEquations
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
