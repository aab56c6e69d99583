"""A design problem, and the equilibrium that solves it."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np

from diffgame_cli.concepts import Disturbance, Options, Problem, Solution, solve
from diffgame_cli.linalg import Array, block_diagonal
from diffgame_cli.model import Game
from diffgame_cli.model.augmentation import AddedStates, augmented
from diffgame_cli.model.nonlinear_game import NonlinearGame
from diffgame_cli.model.readout import Readout
from diffgame_cli.model.steady_state import Linearisation


@dataclass(frozen=True)
class Design:
    game: Game
    options: Options
    B: Array  # of the physical inputs, as it was written: a sampled game's is that of continuous time
    lqr_Q: Array | None = None
    lqr_R: Array | None = None
    disturbance: Disturbance | None = None
    about: Linearisation | None = None  # for a game that was made from a nonlinear plant
    varying: Callable[[float], "Design"] | None = None  # the design at a time, if it changes
    added: tuple[AddedStates, ...] = ()  # the groups of the game's last states
    nonlinear: NonlinearGame | None = None  # what is solved instead of `game`, if it has costs of any form

    @property
    def problem(self) -> Problem:
        return Problem(self.game, self.options, self.disturbance, self.nonlinear)

    @property
    def first_input(self) -> Array:
        """The physical inputs before the start: those of the operating point, or zeros."""
        return self.about.input if self.about else np.zeros(len(self.game.names.inputs))

    @property
    def integrated(self) -> Readout | None:
        """The signals that drive the added states."""
        return reduce(Readout.followed_by, (group.signals for group in self.added)) if self.added else None

    def augmented(self, added: AddedStates) -> "Design":
        """Return the design with one more group of states. It must not be sampled yet."""
        game = augmented(self.game, added)
        Q, disturbance = self.lqr_Q, self.disturbance
        return replace(
            self,
            game=game,
            B=np.vstack((self.B, (game.dt or 1.0) * added.signals.D)),
            lqr_Q=None if Q is None else block_diagonal(Q, np.diag(added.weights.mean(axis=0))),
            disturbance=disturbance
            and replace(disturbance, B=np.pad(disturbance.B, ((0, len(added.A)), (0, 0)))),
            added=(*self.added, added),
        )

    def at(self, time: float) -> "Design":
        return self.varying(time) if self.varying else self

    def same_as(self, other: "Design") -> bool:
        """Return whether both have the same answer, as far as signals can change it."""
        if self.nonlinear and other.nonlinear and not self.nonlinear.starts_like(other.nonlinear):
            return False
        pairs = ((self.lqr_Q, other.lqr_Q), (self.lqr_R, other.lqr_R))
        return self.game.same_as(other.game) and all(
            mine is None or theirs is None or (mine == theirs).all() for mine, theirs in pairs
        )


@dataclass(frozen=True)
class SolvedDesign:
    """The solution may be of another game than the design's, such as an LQR that it is compared with.

    The design's objectives score it all the same; `to_virtual` turns its inputs into theirs.
    """

    design: Design
    solution: Solution
    to_virtual: Array
    stands_for: int = 1  # how many objectives' penalties each of the solution's objectives pays
    is_constrained: bool = True  # false if it ignores the spec's constraints, and is only clipped


# Solves a design, starting from the last one if the game has only changed.
Designer = Callable[[Design, SolvedDesign | None], SolvedDesign]


def nash(design: Design, last: SolvedDesign | None = None) -> SolvedDesign:
    solution = solve(design.problem, last.solution if last else None)
    return SolvedDesign(design, solution, np.eye(design.game.m))


def once(designer: Designer) -> Designer:
    """Return a designer for several runs of one study, which makes each game's first design only once."""
    first: dict[int, SolvedDesign] = {}

    def design_once(design: Design, last: SolvedDesign | None) -> SolvedDesign:
        if last is not None:
            return designer(design, last)
        if id(design) not in first:  # the result keeps its design alive, so no id is used twice
            first[id(design)] = designer(design, None)
        return first[id(design)]

    return design_once
