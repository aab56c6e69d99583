"""The fast method: integrate the backward Riccati flow in long steps, then converge on its limit.

A game can have several equilibria. Ours is the limit of the finite-horizon game, so the equations of
`equations.py` are integrated until K is nearly still, and only then handed to policy iteration. Each step
freezes K, which makes them linear, and advances them by Lyapunov doubling. The path need only be true
enough to end at the same equilibrium, so the steps are sized by how much K changes and how its path bends.

A lightly damped loop makes K ring for thousands of periods, about a mean that drifts slowly to the limit.
Once that is seen, the steps become backward Euler steps, which damp the ringing and follow the mean.
"""

import math
from typing import NamedTuple

import numpy as np

from diffgame_cli.concepts.budget import Budget, UndecidedError
from diffgame_cli.concepts.feedback.equations import Equations
from diffgame_cli.concepts.feedback.policy_iteration import policy_iteration
from diffgame_cli.errors import SolveError
from diffgame_cli.linalg import Array
from diffgame_cli.linalg.tolerances import TINY

# These trade speed against ending on the right equilibrium, which the `selection` benchmark measures.
_CHANGE = 0.2  # the share by which one step aims to change each objective's gain
_TURN = 0.4  # the angle, in radians, by which one step aims to turn the path of K
_OVERSHOOT = 2.5  # a step that changes a gain by this many times the aim is taken again
_WEAK = 0.1  # while |K| times the span is less, the flow is nearly linear, and its path may bend freely
_MOST_GROWTH = 4.0  # of the span, from one step to the next
_SHRINK = 0.5  # a bend shortens the span by at most this, and a rejected step by at least this
_MOST_SHRINK = 0.2
_STILL = 0.03  # a change below this is worth trying policy iteration from
_STILLER = 3  # after a failed try, the next waits for a change this many times smaller
_REACH = 0.3  # policy iteration that moves K further than this may be leaving for another equilibrium
_MIX_BELOW = 1e-3  # mixing could leap to a saddle that the flow only passes, so it waits for such steps
_PATIENCE = 100  # steps after which both aims are halved, in case long steps keep the flow from settling
_MOST_HALVINGS = 3

_RINGING_STEPS = 16  # a flow that has not settled is examined for light damping this often
_LIGHT_DAMPING = 0.05  # a damping ratio
_DAMPED_TURN = 1.2  # the aim for the turn of damped steps, which must outgrow the ringing
_DAMPED_ACCURACY = 1e-4

_AT_REST = 1e-4  # at such a change, an unstable loop is why the flow goes on, and not a lack of steps
_NO_DIRECTION = 1e-9  # the direction of a smaller change is mostly rounding error
_VANISHING = 1e-13  # a span this short, beside the time elapsed, means that P is escaping
_ENDLESS = 1e30  # a span this long means that K is still, though policy iteration cannot start from it


class NoLimitError(SolveError):
    """The flow did not settle. `last` is where it had got to, after `elapsed` seconds or steps."""

    def __init__(self, message: str, last: Array, elapsed: float, escaped: bool = False) -> None:
        super().__init__(message)
        self.last = last
        self.elapsed = elapsed
        self.escaped = escaped


class UnsettledError(NoLimitError, UndecidedError):
    """The flow was still moving when its steps were spent."""


class _Step(NamedTuple):
    span: float  # in seconds, or in steps of a discrete game
    change: float  # the largest relative change of an objective's gain; infinite if the step failed
    P: Array
    K: Array
    direction: Array  # of the change of K, flattened, of unit length


def backward_limit(equations: Equations, P: Array, budget: Budget, tolerance: float) -> Array:
    """The limit of the backward flow from the terminal weights P. Raises NoLimitError."""
    discrete = equations.game.discrete
    shortest = 1.0 if discrete else 0.0  # a single discrete step is exact, and so always taken
    K = equations.gains(P)
    rate, closed = equations.rate(P, K)
    span = shortest or _first_span(equations, closed, rate)
    elapsed = 0.0
    still = _STILL
    last = None
    damped = False
    rests_unstable = False
    # A direct method finds the only answer sooner than a long flow would.
    most = _PATIENCE if equations.game.has_one_cost else None
    for count in budget.steps("integrating the backward flow", most):
        if count and count % _RINGING_STEPS == 0 and not damped:
            damped = _rings(closed, discrete)
        if count % _PATIENCE == 0:
            still = _STILL
        caution = 0.5 ** min(count // _PATIENCE, _MOST_HALVINGS)
        step = _try_step(equations, P, K, closed, rate, span, damped)
        if step.span <= _VANISHING * elapsed or (step.change == math.inf and step.span <= shortest):
            raise NoLimitError("the backward flow grows without bound", P, elapsed, escaped=not discrete)
        if step.change > _OVERSHOOT * _CHANGE * caution and step.span > shortest:
            shrink = max(_MOST_SHRINK, min(_SHRINK, _CHANGE * caution / step.change))
            span = max(shortest, step.span * shrink)
            continue

        P = step.P
        K = step.K
        elapsed += step.span
        if step.change < still and _is_slowing(step, last):
            limit = policy_iteration(equations, P, budget, tolerance, _REACH, _MIX_BELOW)
            if limit is not None:
                return limit
            still /= _STILLER
            if step.change < _AT_REST and not rests_unstable:
                rests_unstable = bool(equations.game.excess(np.linalg.eigvals(closed)).max() > 0)
        rate, closed = equations.rate(P, K)
        span = max(shortest, span * _growth(step, last, caution, damped))
        last = step
        if span > _ENDLESS:
            rests_unstable = True
            break
    if rests_unstable:
        raise NoLimitError("the backward flow settles on gains that do not stabilise", P, elapsed)
    spent = f"{most} steps" if most and most < budget.limit else str(budget)
    raise UnsettledError(f"the backward flow did not settle in {spent}", P, elapsed)


def _rings(closed: Array, discrete: bool) -> bool:
    """Whether the loop has a lightly damped pair of poles."""
    poles = np.linalg.eigvals(closed)
    poles = poles[poles.imag > 0]
    if discrete:
        poles = np.log(poles)
    return bool((np.abs(poles.real) < _LIGHT_DAMPING * poles.imag).any())


def _first_span(equations: Equations, closed: Array, rate: Array) -> float:
    """Half the shortest time scale: of the loop as it is, and of the gain that is building up."""
    loop_speed = math.sqrt(np.vdot(closed, closed))
    gain_speed = float(np.abs(equations.value_term(rate)).max()) ** 0.5
    return 0.5 / (loop_speed + gain_speed or 1.0)


def _try_step(
    equations: Equations, P: Array, K: Array, closed: Array, rate: Array, span: float, damped: bool
) -> _Step:
    """Advance P by about `span` with K frozen, and improve K."""
    game = equations.game
    if game.discrete:
        doublings = round(math.log2(span))
        span = 2.0**doublings
    else:  # half the doublings that would resolve the fastest mode are enough to damp it
        _, resolving = math.frexp(span * math.sqrt(np.vdot(closed, closed)))
        doublings = max(0, resolving // 2)
    if damped and (doublings or not game.discrete):
        move = equations.damped_change(closed, rate, span, _DAMPED_ACCURACY)
    else:
        move = equations.change_over(closed, rate, span / 2**doublings, doublings)
    if move is None:
        return _Step(span, math.inf, P, K, K.ravel())
    next_P = P + 0.5 * (move + move.mT)
    next_K = equations.gains(next_P)
    shift = (next_K - K).ravel()
    shifts = np.add.reduceat(shift * shift, equations.gain_starts).tolist()
    sizes = np.add.reduceat(np.square(K).ravel(), equations.gain_starts).tolist()
    length = math.sqrt(sum(shifts))
    if not math.isfinite(length):
        return _Step(span, math.inf, P, K, shift)
    # A change counts only if it is large beside the gain and can act within the step.
    floor = span**-2
    change = math.sqrt(max([moved / max(size, floor) for moved, size in zip(shifts, sizes, strict=True)]))
    return _Step(span, change, next_P, next_K, shift / (length + TINY))


def _is_slowing(step: _Step, last: _Step | None) -> bool:
    """Whether K moved no more than before, though the step was no shorter."""
    if last is None:
        return step.change == 0
    return step.change <= last.change and step.span >= last.span


def _growth(step: _Step, last: _Step | None, caution: float, damped: bool) -> float:
    """The factor on the span that would meet both aims, if change and turn are proportional to it."""
    growth = min(_MOST_GROWTH, _CHANGE * caution / (step.change + TINY))
    is_weak = step.span * math.sqrt(np.vdot(step.K, step.K)) < _WEAK
    if last is None or is_weak or step.change <= _NO_DIRECTION:
        return growth
    turn = math.acos(max(-1.0, min(1.0, float(step.direction @ last.direction))))
    aim = _DAMPED_TURN if damped else _TURN * caution
    return min(growth, max(_SHRINK, aim / (turn + TINY)))
