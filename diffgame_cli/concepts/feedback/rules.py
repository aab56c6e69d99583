"""The order of play within a step or an instant, which is all that tells feedback equilibria apart."""

from collections.abc import Callable
from typing import NamedTuple, Protocol

from diffgame_cli.concepts import checks
from diffgame_cli.concepts.feedback.equations import Equations
from diffgame_cli.linalg import Array
from diffgame_cli.model import Game


class Regret(Protocol):
    """What each objective could gain by deviating; see `checks.regret`."""

    def __call__(
        self, game: Game, K: Array, P: Array, spread: Array | None = None, time: float | None = None
    ) -> Array: ...


class Rules(NamedTuple):
    equations: Callable[[Game], Equations]  # for the solvers alone
    regret: Regret  # for the certificates alone
    require_convex: Callable[[Game, float | None], None]  # of a continuous game at a time, whatever P is


NASH = Rules(Equations, checks.regret, checks.require_convex_inputs)
