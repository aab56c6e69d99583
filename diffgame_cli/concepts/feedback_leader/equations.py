"""The stage game when one objective moves first. The rest of the backward equations are those of Nash.

Let H_i be the weight on [x; v] of what objective i pays at one stage, its future included:

    continuous   H_i[v, v] = W_i[v, v]              H_i[v, x] = W_i[v, x] + B' P_i
    discrete     H_i[v, v] = W_i[v, v] + B' P_i B   H_i[v, x] = W_i[v, x] + B' P_i A

Each follower f keeps its Nash condition, H_f[v_f, v] K = H_f[v_f, x]. Stack their rows as E on the
followers' inputs and G on the leader's. A change d of the leader's inputs then moves all the inputs by T d,
where T = [I; -E^-1 G] is (m, the leader's inputs). So the condition of the leader l is

    T' H_l[v, v] K = T' H_l[v, x]

T is constant in continuous time. In discrete time it depends on the followers' P.

Source: Basar and Olsder, Dynamic Noncooperative Game Theory, chapter 7.
"""

import numpy as np

from diffgame_cli.concepts.feedback.equations import Equations, solve_stage_game
from diffgame_cli.linalg import Array
from diffgame_cli.model import Game


class LeaderEquations(Equations):
    def __init__(self, game: Game, leader: int) -> None:
        self.leader = leader
        self.leading = game.owned[leader]
        self.following = np.flatnonzero(game.owner != leader)
        self.leader_effort = game.W[leader, game.n :, game.n :]
        self.leader_cross = game.W[leader, game.n :, : game.n]
        super().__init__(game)

    def of(self, game: Game) -> "LeaderEquations":
        return LeaderEquations(game, self.leader)

    def conditions(self) -> tuple[Array, Array, Array]:
        """Return the constants, with the leader's rows replaced now only if time is continuous."""
        game = self.game
        if game.discrete:
            return super().conditions()
        effort, own_B, cross = (rows.copy() for rows in super().conditions())
        T = self._reaction(effort)
        its_value = slice(self.leader * game.n, (self.leader + 1) * game.n)
        effort[self.leading] = T.T @ self.leader_effort
        own_B[self.leading, its_value] = (game.B @ T).T
        cross[self.leading] = T.T @ self.leader_cross
        return effort, own_B, cross

    def stage_game(self, P: Array) -> tuple[Array, Array]:
        matrix, right = super().stage_game(P)
        T = self._reaction(matrix)
        on_inputs, on_states = self._leader_weights(P)
        matrix[..., self.leading, :] = T.mT @ on_inputs
        right[..., self.leading, :] = T.mT @ on_states
        return matrix, right

    def stage_change(self, P: Array, K: Array, moves: Array) -> Array:
        """Return the derivative. The leader's rows move with its own P, and through T with the others'."""
        A = self.game.A
        B = self.game.B
        following = self.following
        matrix, _ = super().stage_game(P)
        T = self._reaction(matrix)
        on_inputs, on_states = self._leader_weights(P)
        # The followers' rows times T stay zero, so E dT = -(the change of those rows) T.
        row_change = self.value_term(moves)[..., following, :] @ B
        T_change = -solve_stage_game(matrix[np.ix_(following, following)], row_change @ T)
        through_own_value = (B @ T).T @ moves[..., self.leader, :, :] @ (A - B @ K)
        through_reaction = T_change.mT @ (on_states - on_inputs @ K)[following]
        change = super().stage_change(P, K, moves)
        change[..., self.leading, :] = through_own_value + through_reaction
        return change

    def _reaction(self, matrix: Array) -> Array:
        """Return T, from the matrix of the Nash stage game."""
        rows = matrix[..., self.following, :]
        size = self.game.sizes[self.leader]
        T = np.empty((*matrix.shape[:-1], size))
        T[..., self.leading, :] = np.eye(size)
        T[..., self.following, :] = -solve_stage_game(rows[..., self.following], rows[..., self.leading])
        return T

    def _leader_weights(self, P: Array) -> tuple[Array, Array]:
        """Return H_l[v, v] and H_l[v, x] in discrete time."""
        BP = self.game.B.T @ P[..., self.leader, :, :]
        return self.leader_effort + BP @ self.game.B, self.leader_cross + BP @ self.game.A
