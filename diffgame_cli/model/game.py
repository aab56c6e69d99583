"""A linear-quadratic game.

The plant is x' = A x + B v (or x[k+1] = A x + B v). Objective i owns some columns of B and pays
[x; v]' W[i] [x; v], plus x' terminal[i] x at a finite horizon. LQR is the game with one objective.

A stack of games, which differ only in their matrices, is one Game whose matrices have a leading axis.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import accumulate

import numpy as np

from diffgame_cli.linalg import Array

_MATRICES = ("A", "B", "W", "terminal", "to_physical")


@dataclass(frozen=True)
class Names:
    states: tuple[str, ...]
    inputs: tuple[str, ...]
    objectives: tuple[str, ...]

    @property
    def gain_entries(self) -> list[str]:
        """A name for each entry of the physical gain, row by row."""
        return [f"K.{row}.{column}" for row in self.inputs for column in self.states]


@dataclass(frozen=True, eq=False)
class Game:
    A: Array  # (n, n)
    B: Array  # (n, m)
    sizes: tuple[int, ...]  # the number of virtual inputs that each objective owns
    W: Array  # (objectives, n + m, n + m)
    terminal: Array  # (objectives, n, n)
    to_physical: Array  # u = to_physical @ v
    names: Names
    dt: float | None = None  # None in continuous time
    horizon: float | None = None  # seconds, or steps when dt is set; None when infinite
    decay: float = 0.0  # the cost is weighted by exp(-decay * t), or exp(-decay * k) when dt is set
    varying: Callable[[float], "Game"] | None = None  # the matrices at a time, if they change
    switches: tuple[float, ...] = ()  # rising times at which those may jump or bend; each is a hair late
    unsampled: "Game | None" = None  # the continuous game that a sampled one came from
    exact_cost: bool = True  # whether that game's cost was integrated over each period, or only scaled
    groups: tuple[str, ...] = ()  # the group of each added state; see `augmentation`

    @property
    def n(self) -> int:
        return int(self.A.shape[-1])

    @property
    def is_stack(self) -> bool:
        return self.A.ndim == 3

    def part(self, chosen: Array | int) -> "Game":
        """Return the games of a stack that are flagged, or the lone game at an index."""
        return self._with_matrices(*[getattr(self, name)[chosen] for name in _MATRICES])

    def _with_matrices(self, A: Array, B: Array, W: Array, terminal: Array, to_physical: Array) -> "Game":
        return Game(A, B, self.sizes, W, terminal, to_physical, self.names, self.dt, self.horizon, self.decay)

    def for_objectives(self, matrix: Array) -> Array:
        """Return a matrix that a game's objectives share, shaped to multiply one matrix of each."""
        return matrix[:, None] if self.is_stack else matrix

    @property
    def plant_states(self) -> int:
        return self.n - len(self.groups)

    @property
    def added_states(self) -> int:
        """The number of states that the controller keeps itself. They follow the plant's."""
        return len(self.groups)

    def padded(self, of_plant: Array) -> Array:
        """Return a vector or the rows of a matrix for the plant's states, with zeros for the added ones."""
        if not self.groups:
            return of_plant
        return np.concatenate((of_plant, np.zeros((len(self.groups), *of_plant.shape[1:]))))

    @property
    def m(self) -> int:
        return int(self.B.shape[-1])

    @property
    def discrete(self) -> bool:
        return self.dt is not None

    @property
    def duration(self) -> float | None:
        """The horizon in seconds."""
        return None if self.horizon is None else self.horizon * (self.dt or 1.0)

    @property
    def has_one_cost(self) -> bool:
        """Whether it has one objective or is zero-sum, and so at most one stabilising Riccati solution."""
        if len(self.sizes) != 2:
            return len(self.sizes) == 1
        first, second = np.abs(self.W).max(axis=(1, 2))  # the two may count cost in different units
        return not (second * self.W[0] + first * self.W[1]).any()

    @cached_property
    def owned(self) -> tuple[slice, ...]:
        """Each objective's range of virtual inputs."""
        ends = accumulate(self.sizes)
        return tuple(slice(end - size, end) for size, end in zip(self.sizes, ends, strict=True))

    @cached_property
    def owner(self) -> Array:
        """For each virtual input, the index of its objective."""
        return np.arange(len(self.sizes)).repeat(self.sizes)

    @cached_property
    def same_owner(self) -> Array:
        """For each pair of virtual inputs, whether one objective owns both."""
        return np.asarray(self.owner[:, None] == self.owner)

    def sum_by_owner(self, values: Array) -> Array:
        """Add up a last axis of virtual inputs into one of objectives."""
        return np.add.reduceat(values, self._first_inputs, axis=-1)

    @cached_property
    def _first_inputs(self) -> Array:
        return np.array([own.start for own in self.owned])

    @cached_property
    def own_rows(self) -> Array:
        """For each virtual input, its row in the weight of the objective that owns it."""
        return np.ascontiguousarray(self.W[..., self.owner, np.arange(self.n, self.n + self.m), :])

    @property
    def virtual_names(self) -> tuple[str, ...]:
        return tuple(
            f"v_{name}" if size == 1 else f"v_{name}_{k + 1}"
            for name, size in zip(self.names.objectives, self.sizes, strict=True)
            for k in range(size)
        )

    def at(self, time: float) -> "Game":
        return self.varying(time) if self.varying else self

    def mapped(self, change: Callable[["Game"], "Game"]) -> "Game":
        """Return the game with a change applied to its matrices at every time."""
        varying = self.varying
        if varying is None:
            return change(self)
        return replace(change(self), varying=lambda time: change(varying(time)))

    def undiscounted(self) -> "Game":
        """Return the game without a discount that has the same gains and the same P."""
        return self.mapped(_absorb_discount) if self.decay else self

    def same_as(self, other: "Game") -> bool:
        fields = (*_MATRICES, "horizon", "decay")
        return all(np.array_equal(getattr(self, name), getattr(other, name)) for name in fields)

    def excess(self, poles: Array) -> Array:
        """Return how far each pole lies beyond the stability boundary. It is negative inside."""
        return np.abs(poles) - 1 if self.discrete else poles.real

    def running_costs(self, K: Array) -> Array:
        """Return C_i = [I; -K]' W_i [I; -K], which objective i pays per unit time or step under v = -K x."""
        n = self.n
        left = self.W[..., :n] - self.W[..., n:] @ K
        return np.asarray(left[..., :n, :] - K.mT @ left[..., n:, :])


def stack_of(games: Sequence[Game]) -> Game:
    """Return the stack of games that differ only in their constant matrices."""
    return games[0]._with_matrices(*[np.array([getattr(game, name) for game in games]) for name in _MATRICES])


def _absorb_discount(game: Game) -> Game:
    """Scale x and v by exp(-decay * t / 2), which moves the discount from the cost into the plant."""
    if game.discrete:
        root = np.exp(-game.decay / 2)
        return replace(game, A=root * game.A, B=root * game.B, decay=0.0)
    return replace(game, A=game.A - game.decay / 2 * np.eye(game.n), decay=0.0)
