"""The order of play within a step or an instant, which is all that tells feedback equilibria apart."""

import numpy as np

from diffgame_cli.concepts import checks
from diffgame_cli.concepts.feedback.equations import Equations
from diffgame_cli.linalg import Array
from diffgame_cli.model import Game


class OrderOfPlay:
    """All objectives move at once, as in a Nash game. Another order of play overrides these methods."""

    def equations(self, game: Game) -> Equations:
        """Return the Riccati equations, which only the solvers use."""
        return Equations(game)

    def regret(
        self, game: Game, K: Array, P: Array, covariance: Array | None = None, time: float | None = None
    ) -> Array:
        """Return, for each virtual input, what its owner saves per unit time by its best response.

        The states have the second moment `covariance`, or else the identity. Only the certificates use this.
        Raises NotConvexError.
        """
        return checks.best_response_savings(game, *checks.own_derivatives(game, K, P), covariance, time)

    def require_convex(self, game: Game, time: float | None) -> None:
        """Raise NotConvexError unless a continuous stage game is convex, which depends on neither K nor P."""
        self.regret(game, np.zeros((game.m, game.n)), np.zeros_like(game.terminal), time=time)


NASH = OrderOfPlay()
