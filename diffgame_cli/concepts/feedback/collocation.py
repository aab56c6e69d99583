"""The backward Riccati equations in continuous time, dP/ds = f(P), by Radau collocation.

Here s is the time that remains. A step of length h finds the changes Z_j of P at the Radau points from

    Z = h BUTCHER f(P + Z)                     Z is (DEGREE, objectives, n, n)

Mild steps solve that by plain iteration. Stiff steps precondition it with the closed loop's Lyapunov
operator, which is diagonal in the loop's eigenbasis, so the Jacobian's (N n^2)^2 entries are never formed.

Matrices that vary are smooth only within an interval, so the integration starts afresh on each. P is
continuous from one to the next, but K need not be.

Source: Hairer and Wanner, Solving Ordinary Differential Equations II, section IV.8.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from diffgame_cli.concepts.budget import Budget, UndecidedError
from diffgame_cli.concepts.feedback.equations import Equations, EscapeError, SingularStageError
from diffgame_cli.concepts.horizon import SmoothInterval, smooth_intervals
from diffgame_cli.concepts.recursion import overflow
from diffgame_cli.linalg import Array, norms, symmetric, weighted_sums
from diffgame_cli.linalg.anderson import Anderson
from diffgame_cli.linalg.clock import importing
from diffgame_cli.linalg.radau import BUTCHER, DEGREE, NODES, TO_CHEBYSHEV, TO_SLOPES
from diffgame_cli.linalg.tolerances import HUGE, TINY
from diffgame_cli.model import Game

STEPS_PER_ITERATION = 20  # a horizon may take this many steps for each of solver.max_iterations
_STEPS_PER_SWITCH = 200  # and this many more for each restart

# The length of a step.
_SAFETY = 0.85  # aim below the longest step that would pass, since a rejected one is wasted
_MOST_GROWTH = 5.0
_MOST_SHRINK = 0.3
_NEARLY_ALL = 0.99  # a step that covers this much of what is left takes it all, and leaves no sliver
_SMALL_COST = 1e-8  # an objective's error counts against at least this share of the largest P
_FAINT_WEIGHT = 1e-10  # and this share of what its Q adds in a first step, since P may rise from zero
_CANCELLED = 1e-3  # and this share of what its cross weights add, since they may cancel Q
_LEAST_STEPS = 16  # over a horizon whose matrices vary, so that a quiet spell cannot lead to a blind leap
_VANISHING = 1e-16  # a step this short no longer changes the time

# Near an escape, steps shrink without end while each still multiplies a large P.
_ESCAPE_SPAN = 1e-8
_ESCAPE_GROWTH = 0.01
_ESCAPE_SIZE = 1e5

# The iteration within a step.
_ITERATIONS = 30
_ITERATION_POWER = 1.6  # the step's end is more accurate than its polynomial, so iterate to accuracy^this
_DIVERGING = 100  # an update this many times the smallest so far will not recover
_ROUNDING = 1e-12  # updates below this that stop falling are rounding error
_MIXING_DEPTH = 4
_MILD = 5.0  # up to this step times the loop's norm, plain iteration converges quickly
_DEFECTIVE = 1e4  # eigenvectors with this condition number spoil the preconditioner
_NUDGE = 0.01  # parts repeated poles, and only slows the iteration a little

# The Butcher matrix's modes come in conjugate pairs and the result is real, so one of each pair will do.
_EIGENVALUES, _EIGENVECTORS = np.linalg.eig(BUTCHER)
_UPPER = _EIGENVALUES.imag > 0
_TO_MODES = np.linalg.inv(_EIGENVECTORS)[_UPPER]
_FROM_MODES = _EIGENVECTORS[:, _UPPER]


@dataclass(frozen=True)
class CollocationStep:
    """A step backward from the time `start + span` to `start`, with P and K at the NODES."""

    start: float
    span: float
    P: Array
    K: Array


class _Rates(NamedTuple):
    """The right side of the equations, at one point or at a stack of them."""

    K: Array
    rate: Array
    closed: Array

    def last(self) -> "_Rates":
        n = self.K.shape[-1]
        return _Rates(self.K[-1], self.rate[-1], self.closed[-1].reshape(n, n))


_RightSide = Callable[[Array, Array], _Rates]  # of times before an interval's stop, and a P for each


def integrate(
    game: Game,
    equations_of: Callable[[Game], Equations],
    P: Array,
    horizon: float,
    accuracy: float,
    budget: Budget,
) -> Iterator[CollocationStep]:
    """Step backward from the terminal values P, with polynomials of the given relative accuracy."""
    intervals = smooth_intervals(game) if game.varying else [SmoothInterval(0.0, horizon, 0.0, horizon)]
    longest = horizon / _LEAST_STEPS if game.varying else horizon
    allowed = STEPS_PER_ITERATION * budget.limit + _STEPS_PER_SWITCH * (len(intervals) - 1)
    attempts = iter(range(allowed))  # shared by all the intervals
    for interval in reversed(intervals):
        length = interval.stop - interval.start
        right_side, equations_at = _right_side(game, equations_of, interval)
        here = right_side(np.zeros(1), P[None]).last()
        done = 0.0
        gain_speed = np.abs(equations_at(0.0).value_term(here.rate)).max() ** 0.5
        span = min(longest, 0.5 / (np.linalg.norm(here.closed, 1) + gain_speed + 1 / horizon))
        probes = (length * NODES).tolist() if game.varying else [0.0]
        floor = min(span, length) * np.max([_least_rate(equations_at(left)) for left in probes], axis=0)
        for _ in attempts:
            budget.spend("integrating backward", 1 - (interval.stop - done) / horizon)
            is_last = span >= _NEARLY_ALL * (length - done)
            if is_last:
                span = length - done
            stiffness = span * float(np.linalg.norm(here.closed, 1))
            changes = _collocate(
                right_side, P, here, done, span, stiffness, accuracy**_ITERATION_POWER, floor
            )
            error = np.inf if changes is None else _error(P, changes, span * here.rate, stiffness, floor)
            if changes is not None and error <= accuracy:
                values = np.concatenate((P[None], P + changes))
                rates = right_side(done + span * NODES[1:], values[1:])
                gains = np.concatenate((here.K[None], rates.K))
                P = values[-1]
                if is_last:
                    yield CollocationStep(interval.start, span, values, gains)
                    break
                done += span
                start = max(interval.stop - done, math.nextafter(interval.start, math.inf))
                yield CollocationStep(start, span, values, gains)
                here = rates.last()
            span = min(longest, span * _growth(error, accuracy))
            _require_progress(P, here.rate, span, done, interval.stop, horizon)
        else:
            raise UndecidedError(
                f"the backward Riccati equations got only to t = {interval.stop - done:.6g} in {allowed} "
                "steps. Raise solver.max_iterations, or shorten the horizon"
            )


def _right_side(
    game: Game, equations_of: Callable[[Game], Equations], interval: SmoothInterval
) -> tuple[_RightSide, Callable[[float], Equations]]:
    """Return the right side on one interval, and the equations at a time before its stop."""
    if game.varying is None:
        equations = equations_of(game)

        def constant(remaining: Array, values: Array) -> _Rates:
            K = equations.gains(values)
            return _Rates(K, *equations.rate(values, K))

        return constant, lambda left: equations

    @lru_cache(maxsize=len(NODES))  # a step's iteration returns to the same times
    def equations_at(left: float) -> Equations:
        time = interval.inside(interval.stop - left)
        try:
            return equations_of(game.at(time))
        except SingularStageError:
            raise SingularStageError(time) from None

    def varying(remaining: Array, values: Array) -> _Rates:
        points = []
        for left, P in zip(remaining.tolist(), values, strict=True):
            now = equations_at(left)
            K = now.gains(P)
            points.append((K, *now.rate(P, K)))
        return _Rates(*map(np.stack, zip(*points, strict=True)))

    return varying, equations_at


def _least_rate(equations: Equations) -> Array:
    """Return, for each objective, a rate of change of P that is negligible relative to its weights."""
    return _FAINT_WEIGHT * norms(equations.half_Q) + _CANCELLED * norms(equations.N)


def _collocate(
    right_side: _RightSide,
    P: Array,
    here: _Rates,
    done: float,
    span: float,
    stiffness: float,
    aim: float,
    floor: Array,
) -> Array | None:
    """Return the changes Z of one step; None if the iteration does not converge."""
    precondition = _preconditioner(span * here.closed) if stiffness > _MILD else None
    mixer = Anderson(_MIXING_DEPTH)
    remaining = done + span * NODES[1:]
    first_sizes = norms(P)
    defect = span * NODES[1:, None, None, None] * here.rate
    changes = np.zeros_like(defect)
    least = np.inf
    for count in range(_ITERATIONS):
        update = precondition(defect) if precondition else defect
        changes = changes + update
        size = float((norms(update) / _scale(first_sizes, P + changes[-1], floor)).max())
        if not size <= _DIVERGING * least:
            return None
        if count and (size <= aim or least <= size <= _ROUNDING):
            return np.asarray(changes)
        least = min(least, size)
        if precondition and count:
            mixer.record(changes, update)
            changes = mixer.mix()
        rates = right_side(remaining, P + changes).rate
        defect = symmetric(span * weighted_sums(BUTCHER, rates)) - changes
    return None


def _error(P: Array, changes: Array, first_slope: Array, stiffness: float, floor: Array) -> float:
    """Return a step's relative error: its last Chebyshev coefficient, or its defect at the start if more.

    The start is no collocation point, so its defect shows a jump that the others stepped over. An error
    in P shows in that defect times about DEGREE^2, from the derivative, plus twice the stiffness.
    """
    tail = norms(weighted_sums(TO_CHEBYSHEV[-1, 1:], changes))
    defect = norms(first_slope - weighted_sums(TO_SLOPES[0, 1:], changes)) / (DEGREE**2 + 2 * stiffness)
    return float((np.maximum(tail, defect) / _scale(norms(P), P + changes[-1], floor)).max())


def _scale(first_sizes: Array, last: Array, floor: Array) -> Array:
    """Return the size against which each objective's error counts, from P at both ends of the step."""
    sizes = np.maximum(first_sizes, norms(last))
    return np.asarray(sizes + _SMALL_COST * sizes.max() + floor + TINY)


def _growth(error: float, accuracy: float) -> float:
    """Return the factor on the span, for an error that goes as span^DEGREE."""
    if not error < np.inf:
        return _MOST_SHRINK
    ideal: float = (accuracy / (error + TINY)) ** (1 / DEGREE)
    return min(_MOST_GROWTH, max(_MOST_SHRINK, _SAFETY * ideal))


def _require_progress(P: Array, rate: Array, span: float, done: float, stop: float, horizon: float) -> None:
    """Raise if P escapes or the steps vanish. `done` is how far the integration has come back from `stop`."""
    time = stop - done
    size = np.linalg.norm(P)
    if (
        span < _ESCAPE_SPAN * done
        and size > _ESCAPE_SIZE
        and span * np.linalg.norm(rate) > _ESCAPE_GROWTH * size
    ):
        raise EscapeError(horizon - stop + done, time)  # a huge horizon would round `time`
    if size > HUGE:
        raise overflow(time)
    if not span > _VANISHING * done:
        raise UndecidedError(
            f"the backward Riccati equations change too abruptly at t = {time:.6g} for any step to follow. "
            "Look there for a matrix that is unbounded or an R that reaches zero"
        )


def _preconditioner(closed: Array) -> Callable[[Array], Array]:
    """Return a solver of Z - BUTCHER (closed' Z + Z closed) = defect, the step's equations with K frozen.

    `closed` is already times the span. With its poles p and the Butcher matrix's eigenvalues b, the
    operator is 1 - b (p_j + p_k) in their eigenbases.
    """
    poles, vectors = np.linalg.eig(closed)
    if np.linalg.cond(vectors) > _DEFECTIVE:
        with importing:
            from numpy.random import default_rng

        nudge = default_rng(0).normal(size=closed.shape) * (_NUDGE / len(closed) ** 0.5)
        poles, vectors = np.linalg.eig(closed + nudge)
    inverse = np.linalg.pinv(vectors)
    divisors = 1 - _EIGENVALUES[_UPPER, None, None, None] * (poles[:, None] + poles)

    def solve(defect: Array) -> Array:
        modal = vectors.T @ weighted_sums(_TO_MODES, defect) @ vectors / divisors
        return symmetric(2 * weighted_sums(_FROM_MODES, inverse.T @ modal @ inverse).real)

    return solve
