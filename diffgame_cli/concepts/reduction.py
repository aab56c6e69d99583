"""Set aside the modes on the stability boundary that the game cannot or need not stabilise.

In the orthonormal coordinates [core, uncontrollable, unobservable], the plant is

    A = [[A11, A12, 0], [0, A22, 0], [*, *, A33]]        B = [B1; 0; *]

and no cost depends on the unobservable states. This is part of the Kalman decomposition. The core is a game
of its own, which has no such modes.
"""

import numpy as np

from diffgame_cli.errors import SolveError
from diffgame_cli.linalg import Array
from diffgame_cli.linalg.subspaces import complement
from diffgame_cli.model import Game, modes
from diffgame_cli.model.variants import projected


class Reduction:
    """The core of a balanced, undiscounted game. Raises SolveError if an unstable mode is uncontrollable."""

    def __init__(self, game: Game, decay: float) -> None:
        """Find the core. `decay` is the absorbed discount, so that messages give the user's eigenvalues."""
        self.game = game
        self.decay = decay
        self.warnings: list[str] = []
        uncontrollable = modes.uncontrollable(game)
        unobservable = modes.unobservable(game)
        if uncontrollable.unstable.size:
            raise SolveError(
                f"no input reaches an unstable mode ({self._describe(uncontrollable.unstable)}), so no "
                "controller can stabilise the plant. Check A and B, add an input, or discount the cost"
            )
        if unobservable.unstable.size:
            self.warnings.append(
                f"no objective weighs an unstable mode ({self._describe(unobservable.unstable)}); "
                "the answer stabilises it anyway, though leaving it alone would cost less"
            )
        self.core = game
        self.basis = np.eye(game.n)  # of the core; like the next three, with orthonormal columns
        self.uncontrollable = uncontrollable.boundary
        self.unobservable = unobservable.boundary
        self.unweighted = unobservable.unstable  # these stay in the core
        if self.unobservable.size:
            self._set_aside(self.unobservable)
            self._warn("no objective weighs", self.unobservable)
            self.uncontrollable = (
                self.basis @ modes.uncontrollable(self.core).boundary if self.core.n else self.basis
            )
        if self.uncontrollable.size:
            self._set_aside(np.hstack((self.unobservable, self.uncontrollable)))
            self._warn("no input reaches", self.uncontrollable)

    @property
    def is_whole(self) -> bool:
        """Whether nothing was set aside."""
        return self.core is self.game

    def _set_aside(self, basis: Array) -> None:
        self.basis = complement(basis)
        self.core = projected(self.game, self.basis)

    def _warn(self, reason: str, basis: Array) -> None:
        self.warnings.append(
            f"a mode that {reason} stays on the stability boundary ({self._describe(basis)})"
        )

    def _describe(self, basis: Array) -> str:
        return modes.describe(self.game, basis, self.decay)
