"""The poles and margins of a `LinearLoop`, in which some commands may be held and others not.

Where nothing is held, or a held channel shares its period with all the other held ones, the loop is time
invariant, and `frequency` has its margins exactly. Any other loop is periodic. It is stable if its monodromy
matrix, which carries [z; w] over one common period, has no eigenvalue outside the unit circle. Its margins
are found by scanning a factor on the channel until that fails, and then by bisection. It has no frequency
response, and so no delay or disk margin.
"""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, fields
from fractions import Fraction
from functools import cached_property

import numpy as np

from diffgame_cli.analysis.findings import Missing
from diffgame_cli.analysis.stability.frequency import InputLoop, Margins, StateSpace, input_loops
from diffgame_cli.controllers import SolvedDesign
from diffgame_cli.errors import DiffgameError
from diffgame_cli.linalg import Array
from diffgame_cli.linalg.exponentials import exponential, held_dynamics
from diffgame_cli.linalg.instants import SAME_SAMPLE
from diffgame_cli.simulation.linear_loop import LinearLoop

_MOST_TICKS = 200  # in one common period
_ON_CIRCLE = 1e-9  # a monodromy eigenvalue this far outside is rounding; a marginal design's scatter further
_ON_CIRCLE_MARGINAL = 1e-6
_GAIN_FACTORS = np.geomspace(1, 1e6, 121)[1:]  # steps of one decibel
_ANGLES = np.radians(np.arange(2.0, 181.0, 2.0))
_BISECTIONS = 24
UNSTABLE = Missing("the loop is unstable")
UNVERIFIED = Missing(
    "the loop is too ill-conditioned for its margins to be verified in double precision. Very high gains, "
    "such as an observer's, are the usual cause"
)
_INCOMMENSURATE = Missing(f"the loop's periods have no common multiple within {_MOST_TICKS} samples")
_OVERFLOWS = Missing("the loop's linearised state overflows within one period")
PERIODIC = Missing("the loop runs at more than one rate, so it has no frequency response")


@dataclass(frozen=True)
class InvariantLoop:
    """A time-invariant loop L from some channels to minus their commands, with the other channels closed."""

    system: StateSpace
    channels: list[int]  # rising
    dt: float | None  # between its samples; None if it is continuous
    marginal: bool

    @cached_property
    def closed_poles(self) -> Array:
        L = self.system
        return np.linalg.eigvals(L.A - L.B @ np.linalg.solve(np.eye(len(L.D)) + L.D, L.C))

    def at_inputs(self) -> list[InputLoop] | Missing:
        """Return the loop broken at each of its channels."""
        return input_loops(self.system, self.marginal, self.dt) or UNSTABLE


@dataclass(frozen=True)
class HybridLoop(LinearLoop):
    marginal: bool = False  # whether a design is known to leave poles on the stability boundary

    @classmethod
    def of(cls, loop: LinearLoop, solved_designs: Iterable[SolvedDesign]) -> "HybridLoop":
        matrices = {field.name: getattr(loop, field.name) for field in fields(loop)}
        return cls(**matrices, marginal=any(solved.solution.marginal for solved in solved_designs))

    def spectrum(self) -> tuple[Array, float | None] | Missing:
        """Return the poles, and the period of the map that they are of, or None for continuous ones.

        A loop with several rates has Floquet multipliers, the eigenvalues of its monodromy matrix. Their
        moduli are returned, each as the factor by which it grows in the shortest of the periods.
        """
        periods = set(self.periods)
        try:
            if len(periods) == 1 or not len(self.A):
                return self.poles, self.periods[0]
            if self._ticks is None:
                return _INCOMMENSURATE
            moduli = self._multipliers(np.ones(len(self.D)))
        except (DiffgameError, np.linalg.LinAlgError):
            return _OVERFLOWS
        if np.isinf(moduli).any():
            return _OVERFLOWS
        moduli[np.abs(moduli - 1) <= _ON_CIRCLE] = 1.0
        shortest = min(filter(None, periods))
        return moduli ** (shortest / sum(span for _, span in self._ticks)), shortest

    def margins(self, count: int) -> list[Margins] | Missing:
        """Return the margins at each of the first `count` channels, with all the others closed."""
        invariant = self.invariant(count)
        exact: dict[int, InputLoop] = {}
        if isinstance(invariant, InvariantLoop):
            loops = invariant.at_inputs()
            if isinstance(loops, Missing):
                return loops
            exact = dict(zip(invariant.channels, loops, strict=True))
            if not all(loop.is_verified for channel, loop in exact.items() if channel < count):
                return UNVERIFIED
        elif self._ticks is None:
            return _INCOMMENSURATE
        elif not self._is_stable(0, 1.0):
            return UNSTABLE
        return [exact[one].margins if one in exact else self._scanned(one) for one in range(count)]

    def invariant(self, count: int) -> InvariantLoop | Missing:
        """Return the loop at the channels where it is time invariant, if any of the first `count` is one."""
        every = list(range(len(self.D)))
        if not len(self.A):  # nothing is fed back, so L = 0
            zero = StateSpace(-np.eye(1), np.zeros((1, len(every))), np.zeros((len(every), 1)), 0 * self.D)
            return InvariantLoop(zero, every, None, self.marginal)
        held = np.flatnonzero(~self._is_continuous)
        if not len(held):
            return InvariantLoop(StateSpace(self.A, self.B, -self.C, -self.D), every, None, self.marginal)
        if self._ticks is None or len(self._ticks) > 1 or held[0] >= count:
            return PERIODIC
        period = self._ticks[0][1]
        return InvariantLoop(self._at_samples(held, period), held.tolist(), period, self.marginal)

    def _at_samples(self, held: Array, period: float) -> StateSpace:
        """Return the loop from the held channels to minus their commands, with the others closed."""
        n = len(self.A)
        factors = np.ones(len(self.D))
        following = self._following(self._is_continuous, factors)
        flow = (self._flow(period, factors) @ self._storing(~self._is_continuous) @ following)[:n]
        commands = (np.hstack((self.C, self.D)) @ following)[held]
        return StateSpace(flow[:, :n], flow[:, n + held], -commands[:, :n], -commands[:, n + held], True)

    @cached_property
    def _is_continuous(self) -> Array:
        return np.array([period is None for period in self.periods])

    @cached_property
    def _ticks(self) -> list[tuple[Array, float]] | None:
        """For each instant of the common period: the channels that are sampled, and the time to the next."""
        unit = self.dt or min(filter(None, self.periods))
        ratios = [Fraction((period or unit) / unit).limit_denominator(_MOST_TICKS) for period in self.periods]
        pairs = list(zip(ratios, self.periods, strict=True))
        if any(period and abs(ratio * unit / period - 1) > SAME_SAMPLE for ratio, period in pairs):
            return None
        if self.dt is not None:  # a discrete plant is read only at its own steps
            ratios = [Fraction(ratio.numerator) for ratio in ratios]
        common = Fraction(
            math.lcm(*(one.numerator for one in ratios)), math.gcd(*(one.denominator for one in ratios))
        )
        held = [ratio for ratio, period in zip(ratios, self.periods, strict=True) if period]
        if common / min(held) > _MOST_TICKS:
            return None
        instants = sorted({ratio * k for ratio in held for k in range(int(common / ratio))})
        return [
            (np.array([instant % ratio == 0 for ratio in ratios]), float(later - instant) * unit)
            for instant, later in zip(instants, [*instants[1:], common], strict=True)
        ]

    def _following(self, follows: Array, factors: Array) -> Array:
        """Return the map of [z; w] that sets the marked channels to their commands times their factors."""
        n, count = self.B.shape
        taken = (follows * factors)[:, None]
        channels = np.linalg.solve(
            np.eye(count) - taken * self.D, np.hstack((taken * self.C, np.diag(~follows)))
        )
        return np.vstack((np.eye(n, n + count), channels))

    def _storing(self, sampled: Array) -> Array:
        """Return the map of [z; w] that updates the states which are stored at those channels' ticks."""
        n = len(self.A)
        step = np.eye(sum(self.B.shape))
        changed = n - len(self.stored) + np.flatnonzero(sampled[list(self.stored)])
        step[changed] = np.hstack((self.A, self.B))[changed]
        return step

    def _flow(self, span: float, factors: Array) -> Array:
        """Return the transition matrix of [z; w] over a span between two ticks."""
        generator = held_dynamics(self.A, self.B)
        still = len(self.A) - len(self.stored)  # from here on, nothing moves between ticks
        generator[still:] = 0.0
        if self.dt is None:
            return exponential(generator @ self._following(self._is_continuous, factors) * span)
        generator[still:, still:] = np.eye(len(generator) - still)
        return np.linalg.matrix_power(generator, round(span / self.dt))

    def _multipliers(self, factors: Array) -> Array:
        """Return the moduli of the monodromy matrix's eigenvalues, which are infinite if it overflows."""
        flows = {span: self._flow(span, factors) for span in {span for _, span in self._ticks or ()}}
        monodromy = np.eye(sum(self.B.shape))
        for sampled, span in self._ticks or ():
            tick = self._storing(sampled) @ self._following(sampled | self._is_continuous, factors)
            monodromy = flows[span] @ tick @ monodromy
        n = len(self.A)  # every channel is sampled at the start, so only z carries over
        if not np.isfinite(monodromy).all():
            return np.full(n, np.inf)
        return np.asarray(np.abs(np.linalg.eigvals(monodromy[:n, :n])))

    def _is_stable(self, channel: int, factor: complex) -> bool:
        radius = self._multipliers(np.where(np.arange(len(self.D)) == channel, factor, 1.0)).max()
        return bool(radius <= 1 + (_ON_CIRCLE_MARGINAL if self.marginal else _ON_CIRCLE))

    def _scanned(self, channel: int) -> Margins:
        lower = _edge(lambda factor: self._is_stable(channel, factor), 1.0, 1 / _GAIN_FACTORS)
        upper = _edge(lambda factor: self._is_stable(channel, factor), 1.0, _GAIN_FACTORS)
        phase = _edge(lambda angle: self._is_stable(channel, np.exp(-1j * angle)), 0.0, _ANGLES)
        return Margins(lower or 0.0, upper, phase and math.degrees(phase), PERIODIC)


def _edge(is_stable: Callable[[float], bool], stable: float, trials: Iterable[float]) -> float | None:
    """Return where stability first ends, from a stable value through the trials; None if it does not."""
    for unstable in trials:
        if not is_stable(unstable):
            for _ in range(_BISECTIONS):
                middle = (stable + unstable) / 2
                stable, unstable = (middle, unstable) if is_stable(middle) else (stable, middle)
            return float(stable)
        stable = unstable
    return None
