"""What a concept is asked to solve."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from diffgame_cli.linalg import Array
from diffgame_cli.model import Game
from diffgame_cli.model.nonlinear_game import NonlinearGame
from diffgame_cli.model.sampling import before_sampling
from diffgame_cli.model.scaling import Scaling, balance
from diffgame_cli.progress import Progress, silent


@dataclass(frozen=True)
class Options:
    method: str = "auto"
    start: str = "terminal"
    concept: str = "feedback"
    tolerance: float = 1e-10
    window: int = 5
    max_iterations: int = 1000
    keep_values: bool = False  # keep every P(t) of a finite horizon, however large
    search: bool = True  # when the backward flow has no stabilising limit, ask why and look further
    leader: int | None = None  # the objective that moves first, in a Stackelberg game
    coalitions: tuple[tuple[int, ...], ...] = ()  # of objectives
    shares: tuple[float, ...] = ()  # of each objective's cost in its coalition's
    restarts: int = 5  # of a nonlinear game, from seeded changes of its first guess
    seed: int = 0
    progress: Progress = silent

    @property
    def is_committed(self) -> bool:
        """Whether an open-loop leader commits to an input signal, which has no feedback form."""
        return self.leader is not None and self.concept == "open-loop"


# For a solve whose numbers are never reported: a starting point, a diagnosis or a test of convexity.
ROUGH = Options(tolerance=1e-6)


@dataclass(frozen=True)
class Disturbance:
    B: Array
    gamma: float | None  # None asks for the critical gamma times (1 + margin)
    margin: float = 0.1


@dataclass(frozen=True)
class Problem:
    game: Game
    options: Options = Options()
    disturbance: Disturbance | None = None
    nonlinear: NonlinearGame | None = None  # if there is one, `game` is that of its formulas

    @cached_property
    def units(self) -> Scaling:
        return balance(self.game.undiscounted())

    @cached_property
    def balanced(self) -> Game:
        """The same game without its discount and in well scaled units: where all the numerics work."""
        return self.units.scale(self.game.undiscounted())

    def against_disturbance(self, gamma: float) -> "Problem":
        """Return the plain problem in which the disturbance of a worst-case design is the last player."""
        assert self.disturbance is not None
        return Problem(with_disturbance(self.game, self.disturbance.B, gamma), self.options)


def with_disturbance(game: Game, B: Array, gamma: float) -> Game:
    """Return the game in which w, entering through B, is the last player."""
    extra = B.shape[1]
    count = len(game.sizes)

    def change(now: Game) -> Game:
        W = np.pad(now.W, ((0, 0), (0, extra), (0, extra)))
        W[:, -extra:, -extra:] = -(gamma**2) / count * np.eye(extra)
        return replace(
            now,
            B=np.hstack((now.B, B)),
            sizes=(*now.sizes, extra),
            W=np.concatenate((W, -W.sum(axis=0, keepdims=True))),
            terminal=np.concatenate((now.terminal, -now.terminal.sum(axis=0, keepdims=True))),
            to_physical=np.pad(now.to_physical, ((0, 0), (0, extra))),
            names=replace(now.names, objectives=(*now.names.objectives, "the disturbance")),
        )

    return before_sampling(game, change)
