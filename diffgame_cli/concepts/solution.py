"""The kinds of certified equilibrium. Only a concept's certificate makes one."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import KW_ONLY, dataclass, replace
from functools import cached_property
from itertools import count
from typing import Self

import numpy as np

from diffgame_cli.linalg import Array
from diffgame_cli.linalg.exponentials import exponential
from diffgame_cli.linalg.schedule import Schedule
from diffgame_cli.model import Game

_DEAD = 50.0  # e-folds after which a mode is far below rounding
_RADIANS = 2.0  # of the fastest living mode in a piece, which a short polynomial then follows to rounding


@dataclass(frozen=True, eq=False)
class Commitment:
    """The plan of a leader that commits. It has no form v = -K x, so it is given as maps from x(0).

    The plan's state s is x and then the leader's multipliers, which start at zero. Over an infinite horizon
    s' = generator s (or s[k+1] = generator s), and [x; v] = readout s. A finite horizon has
    those matrices at t = 0 only, and its motion is in `path`.
    """

    generator: Array  # (size, size)
    readout: Array  # (n + m, size)
    holding: Schedule  # (m, n): a run plays v = planned v - holding (x - planned x)
    dt: float | None
    path: Schedule | None = None  # (n + m, n)

    @property
    def n(self) -> int:
        return int(self.holding.coefficients.shape[-1])

    def at(self, time: float) -> tuple[Array, Array]:
        """Return the planned states, (n, n), and inputs, (m, n), as maps from x(0)."""
        n = self.n
        if self.path is not None:
            both = self.path.at(time)
        elif self.dt is None:
            both = self.readout @ exponential(self.generator * time)[:, :n]
        else:
            both = self.readout @ np.linalg.matrix_power(self.generator, round(time / self.dt))[:, :n]
        return both[:n], both[n:]

    def edges(self) -> Iterator[float]:
        """Yield rising times from 0, between which the plan is smooth; without end on an infinite horizon."""
        if self.path is not None:
            yield from self.path.edges.tolist()
        elif self.dt is not None:
            yield from (step * self.dt for step in count())
        else:
            poles = np.linalg.eigvals(self.generator)
            time = 0.0
            while True:
                yield time
                pace = float(np.abs(poles[poles.real * time > -_DEAD]).max(initial=0.0))
                time += min(_RADIANS / pace if pace else math.inf, max(time, 1.0))

    def with_inputs(self, order: Array) -> "Commitment":
        """Return the plan with only these virtual inputs, in this order."""
        rows = np.r_[: self.n, self.n + order]
        return replace(
            self,
            readout=self.readout[rows],
            holding=self.holding.mapped(lambda K: K[..., order, :]),
            path=self.path and self.path.mapped(lambda both: both[..., rows, :]),
        )


@dataclass(frozen=True)
class Certificate:
    """The evidence for an answer, with one entry per objective."""

    residuals: Array
    gaps: Array


@dataclass(frozen=True)
class Adversary:
    """The disturbance that a worst-case design was played against: w = -K x."""

    gamma: float
    critical_gamma: float | None  # None unless it was searched for
    K: Array


@dataclass(frozen=True, eq=False)
class Solution:
    """At t = 0, objective i plays v_i = -K[game.owned[i]] x and pays x' P[i] x."""

    game: Game
    K: Array
    P: Array
    certificate: Certificate
    method: str
    iterations: int
    _: KW_ONLY
    marginal: bool = False
    warnings: tuple[str, ...] = ()
    seconds: float = 0.0
    unbounded: frozenset[int] = frozenset()  # the objectives whose cost has no bound
    adversary: Adversary | None = None  # of a worst-case design, whatever its horizon

    def strategy(self, time: float, first_error: Array) -> tuple[Array | float, Array]:
        """Return the offset and the gain with which it is played at a time: v = offset - gain error."""
        return 0.0, self.K

    def breakpoints(self) -> Iterable[float]:
        """Return the rising times between which the strategy is smooth. A constant one has none."""
        return ()

    def restricted(self, inputs: Array, objectives: slice) -> Self:
        """Return the gains of these virtual inputs, in this order, and the values of these objectives."""
        return replace(self, K=self.K[inputs], P=self.P[objectives])

    def costs(self, error: Array) -> list[float | None]:
        """Return what each objective pays from an initial error, or None where its cost has no bound."""
        paid = (self.P @ error @ error).tolist()
        return [None if index in self.unbounded else cost for index, cost in enumerate(paid)]

    @property
    def status(self) -> str:
        return "marginal" if self.marginal else "ok"

    @property
    def physical_gain(self) -> Array:
        return self.game.to_physical @ self.K

    @property
    def loop_gain(self) -> Array:
        """The gain with which a run answers a change of the state at t = 0."""
        return self.K

    @property
    def physical_loop_gain(self) -> Array:
        return self.game.to_physical @ self.loop_gain

    @property
    def slowest_pole(self) -> float:
        """The largest real part of a pole, or in discrete time the largest modulus."""
        poles: list[complex] = self._unsorted_poles.tolist()
        return max(abs(pole) if self.game.discrete else pole.real for pole in poles)

    @cached_property
    def poles(self) -> Array:
        """The closed-loop poles, without any discount, slowest first."""
        poles = self._unsorted_poles
        return np.asarray(poles[np.lexsort((-poles.imag, -self.game.excess(poles)))], complex)

    @property
    def _unsorted_poles(self) -> Array:
        return np.linalg.eigvals(self.game.A - self.game.B @ self.K)


@dataclass(frozen=True, eq=False)
class StationarySolution(Solution):
    """A constant gain over an infinite horizon."""

    known_poles: Array | None = None  # if the certificate found them, which saves an eigenvalue problem

    def restricted(self, inputs: Array, objectives: slice) -> Self:
        poles = self.known_poles if len(inputs) == len(self.K) else None
        return replace(super().restricted(inputs, objectives), known_poles=poles)

    @property
    def _unsorted_poles(self) -> Array:
        return super()._unsorted_poles if self.known_poles is None else self.known_poles


@dataclass(frozen=True, eq=False)
class HorizonSolution(Solution):
    """A schedule of gains K(t) over a finite horizon, with the value matrices P(t) if they were kept."""

    gains: Schedule
    values: Schedule | None

    def strategy(self, time: float, first_error: Array) -> tuple[Array | float, Array]:
        return 0.0, self.gains.at(time)

    def breakpoints(self) -> Iterable[float]:
        return list(map(float, self.gains.edges))

    def restricted(self, inputs: Array, objectives: slice) -> Self:
        gains = self.gains.mapped(lambda K: K[..., inputs, :])
        values = self.values and self.values.mapped(lambda P: P[..., objectives, :, :])
        return replace(super().restricted(inputs, objectives), gains=gains, values=values)


@dataclass(frozen=True, eq=False)
class OpenLoopSolution(HorizonSolution):
    """An open-loop equilibrium whose K(t) passes through infinity. It is played as v = plan(t) x(0)."""

    plan: Schedule

    def strategy(self, time: float, first_error: Array) -> tuple[Array | float, Array]:
        return self.plan.at(time) @ first_error, np.zeros_like(self.K)

    def restricted(self, inputs: Array, objectives: slice) -> Self:
        plan = self.plan.mapped(lambda plan: plan[..., inputs, :])
        return replace(super().restricted(inputs, objectives), plan=plan)


@dataclass(frozen=True, eq=False)
class CommittedSolution(Solution):
    """The plan of an open-loop leader. Its K holds at t = 0 only, and its poles are those of the plan."""

    commitment: Commitment

    def strategy(self, time: float, first_error: Array) -> tuple[Array | float, Array]:
        states, inputs = self.commitment.at(time)
        holding = self.commitment.holding.at(time)
        return (inputs + holding @ states) @ first_error, holding

    def breakpoints(self) -> Iterable[float]:
        return self.commitment.edges()

    def restricted(self, inputs: Array, objectives: slice) -> Self:
        return replace(super().restricted(inputs, objectives), commitment=self.commitment.with_inputs(inputs))

    @property
    def loop_gain(self) -> Array:
        return self.commitment.holding.at(0.0)

    @property
    def _unsorted_poles(self) -> Array:
        return np.linalg.eigvals(self.commitment.generator)


@dataclass(frozen=True, eq=False)
class LocalPlan:
    """A nonlinear game's trajectory, and the part of its certificate that only such a game has."""

    start: float  # the time of its first state
    states: Array  # (steps + 1, n)
    virtual: Array  # (steps, m)
    costs: Array  # of each objective, with its discount and the penalties of soft constraints
    # (steps, inequalities): the present value of relaxing each by one unit, and exactly 0 where it is not
    # active. An inequality on states alone is that of the state after the step.
    multipliers: Array
    defect: float  # the most by which a step misses the dynamics, relative to the size of each state
    violation: float  # of the hard constraints, each relative to its scale
    curvatures: Array  # for each objective, the least in its own inputs, scaled; positive at a minimum
    restarts: int = 0  # that came before it
    answer: object = None  # the solver's own record, from which the next solve starts


@dataclass(frozen=True, eq=False)
class NonlinearSolution(HorizonSolution):
    """A local equilibrium, in which x and v are departures from `path`.

    The game's A and B are those of the first step. The certificate has each objective's stationarity, and
    the share of its cost that it gains by deviating.
    """

    path: LocalPlan

    def costs(self, error: Array) -> list[float | None]:
        return list(self.path.costs.tolist())
