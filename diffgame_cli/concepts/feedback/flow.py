"""The fast method: integrate the backward Riccati flow in long steps, then converge on its limit.

A game can have several equilibria. Ours is the limit of the finite-horizon game, so the equations of
`equations.py` are integrated until K is nearly still, and only then handed to policy iteration. Each step
freezes K, which makes them linear, and advances them by Lyapunov doubling. The path need only be true
enough to end at the same equilibrium, so the steps are sized by how much K changes and how its path bends.

A lightly damped loop makes K ring for thousands of periods, about a mean that drifts slowly to the limit.
Once that is seen, the steps become backward Euler steps, which damp the ringing and follow the mean.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from diffgame_cli.concepts.budget import Budget, UndecidedError
from diffgame_cli.concepts.feedback.equations import Equations
from diffgame_cli.concepts.feedback.policy_iteration import policy_iteration
from diffgame_cli.errors import SolveError
from diffgame_cli.linalg import Array, symmetric
from diffgame_cli.linalg.stacks import (
    Answers,
    Each,
    Flags,
    all_of,
    any_of,
    count_of,
    eigenvalues,
    keep,
    larger,
    part,
    smaller,
    spread,
    squared_norm,
    where,
)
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
_RADIUS = 0.3  # policy iteration that moves K further than this may be leaving for another equilibrium
_MIX_BELOW = 1e-3  # mixing could leap to a saddle that the flow only passes, so it waits for such steps
_TRIED_TOGETHER = 64  # the still games of a stack wait for one another, up to this many
_PATIENCE = 100  # steps after which both aims are halved, in case long steps keep the flow from settling
_MOST_HALVINGS = 3

_RINGING_STEPS = 16  # a flow that has not settled is examined for light damping this often
_LIGHT_DAMPING = 0.05  # a damping ratio
_DAMPED_TURN = 1.2  # the aim for the turn of damped steps, which must outgrow the ringing
_DAMPED_ACCURACY = 1e-4

_AT_REST = 1e-4  # at such a change, an unstable loop is why the flow goes on, and not a lack of steps
_NO_DIRECTION = 1e-9  # the direction of a smaller change is mostly rounding error
_VANISHING = 1e-13  # a span this short, relative to the time elapsed, means that P is escaping
_ENDLESS = 1e30  # a span this long means that K is still, though policy iteration cannot start from it

# NumPy's own numbers, since Python's would make slow mixed operations of a lone game's flags.
_ZERO = np.float64(0.0)
_NO_STEPS = np.int64(0)


class NoLimitError(SolveError):
    """The flow did not settle. `last` is where it had got to, after `elapsed` seconds or steps."""

    def __init__(self, message: str, last: Array, elapsed: float, escaped: bool = False) -> None:
        super().__init__(message)
        self.last = last
        self.elapsed = float(elapsed)
        self.escaped = escaped


class UnsettledError(NoLimitError, UndecidedError):
    """The flow was still moving when its steps were spent."""


class _FlowStep(NamedTuple):
    span: Each  # in seconds, or in steps of a discrete game
    change: Each  # the largest relative change of an objective's gain; infinite if the step failed
    P: Array
    K: Array
    direction: Array  # of the change of K, flattened, of unit length


@dataclass
class _FlowState:
    """The state of the backward flow. In a stack, each field has a value for each game."""

    P: Array
    K: Array
    rate: Array
    closed: Array
    span: Each  # of the next step
    last_direction: Array  # like the next two, of the last step that was taken
    last_span: Each = _ZERO
    last_change: Each = _ZERO
    elapsed: Each = 0.0
    still: Each = _STILL  # policy iteration is tried after a step that changes K by less
    steps: Each = _NO_STEPS  # taken or not
    is_still: Flags = np.False_  # and waiting for policy iteration
    is_damped: Flags = np.False_
    rests_unstable: Flags = np.False_


def backward_limit(equations: Equations, P: Array, budget: Budget, tolerance: float) -> Array:
    """Return the limit of the backward flow from the terminal weights P. Raises NoLimitError.

    In a stack, a game gets NaN instead, and so does one that would keep the others waiting.
    """
    game = equations.game
    K = equations.gains(P)
    rate, closed = equations.rate(P, K)
    span = np.float64(1.0) if game.discrete else _first_span(equations, closed, rate)
    flow = _FlowState(P, K, rate, closed, span, last_direction=np.zeros_like(_flat(K)))
    answers = Answers(P, game.is_stack)
    # With one cost, a direct method finds the only answer sooner than a long flow would.
    most = min(budget.limit, _PATIENCE) if game.is_stack or game.has_one_cost else budget.limit
    while True:  # each pass takes a step for at least one game, and none takes more than `most`
        escapes = _advance(equations, flow, budget)
        if not game.is_stack and escapes:
            escaped = not game.discrete
            raise NoLimitError("the backward Riccati flow grows without bound", flow.P, flow.elapsed, escaped)
        has_limit = np.False_
        has_ended = escapes | (flow.span > _ENDLESS) | (flow.steps >= most)
        if all_of(flow.is_still | has_ended) or count_of(flow.is_still) >= _TRIED_TOGETHER:
            has_limit = _try_to_converge(equations, flow, answers, budget, tolerance)
        if any_of(has_limit | has_ended):
            goes_on = ~has_limit & (flow.is_still | ~has_ended)
            if not any_of(goes_on):
                break
            equations = equations.part(goes_on)
            keep(flow, goes_on)
            answers.keep(goes_on)
    if answers.found is not None:
        return answers.found
    if game.is_stack:
        return np.full(P.shape, math.nan)
    if flow.rests_unstable or flow.span > _ENDLESS:
        raise NoLimitError(
            "the backward Riccati flow settles on gains that do not stabilise", flow.P, flow.elapsed
        )
    spent = f"{most} steps" if most < budget.limit else str(budget)
    raise UnsettledError(f"the backward Riccati flow did not settle in {spent}", flow.P, flow.elapsed)


def _advance(equations: Equations, flow: _FlowState, budget: Budget) -> Flags:
    """Try one step for each game that is not still, and return which games' P are escaping."""
    discrete = equations.game.discrete
    moves = ~flow.is_still
    budget.spend("integrating the backward Riccati flow")
    budget.charge(part(equations.places, moves))
    is_examined = moves & (flow.steps > 0) & (flow.steps % _RINGING_STEPS == 0)
    if any_of(is_examined) and not all_of(flow.is_damped):
        flow.is_damped = flow.is_damped | (is_examined & _rings(flow.closed, discrete))
    caution = 1.0
    if not equations.game.is_stack:  # whose games leave before their patience ends
        halvings, steps_since = divmod(int(flow.steps), _PATIENCE)
        caution = 0.5 ** min(halvings, _MOST_HALVINGS)
        flow.still = flow.still if steps_since else _STILL
    flow.steps = flow.steps + moves

    step = _try_step(equations, flow)
    shortest = 1.0 if discrete else 0.0  # a single discrete step is exact, and so always taken
    is_shortest = step.span <= shortest
    escapes = moves & ((step.span <= _VANISHING * flow.elapsed) | ((step.change == math.inf) & is_shortest))
    is_taken = moves & ~escapes & ((step.change <= _OVERSHOOT * _CHANGE * caution) | is_shortest)
    next_span = larger(np.float64(shortest), _next_span(flow, step, is_taken, caution))
    flow.span = where(moves, next_span, flow.span)
    if any_of(is_taken):
        flow.is_still = flow.is_still | (is_taken & (step.change < flow.still) & _is_slowing(step, flow))
        _take(flow, step, is_taken)
        flow.rate, flow.closed = equations.rate(flow.P, flow.K)
    return escapes


def _take(flow: _FlowState, step: _FlowStep, is_taken: Flags) -> None:
    flow.P = where(is_taken, step.P, flow.P)
    flow.K = where(is_taken, step.K, flow.K)
    flow.elapsed = where(is_taken, flow.elapsed + step.span, flow.elapsed)
    flow.last_direction = where(is_taken, step.direction, flow.last_direction)
    flow.last_span = where(is_taken, step.span, flow.last_span)
    flow.last_change = where(is_taken, step.change, flow.last_change)


def _try_to_converge(
    equations: Equations, flow: _FlowState, answers: Answers, budget: Budget, tolerance: float
) -> Flags:
    """Try policy iteration on the still games, and return which converged. The others will move again."""
    is_tried = flow.is_still
    if not any_of(is_tried):
        return is_tried
    start = part(flow.P, is_tried)
    limit = policy_iteration(equations.part(is_tried), start, budget, tolerance, _RADIUS, _MIX_BELOW)
    has_limit = answers.give(is_tried, limit)
    flow.is_still = is_tried & np.False_
    flow.still = where(is_tried, flow.still / _STILLER, flow.still)
    is_resting = is_tried & ~has_limit & (flow.last_change < _AT_REST) & ~flow.rests_unstable
    if not equations.game.is_stack and is_resting:
        flow.rests_unstable = equations.game.excess(_poles(flow.closed)).max() > 0
    return has_limit


def _flat(K: Array) -> Array:
    return K.reshape(*K.shape[:-2], -1)


def _poles(closed: Array) -> Array:
    """Return the loop's poles. A stack's loops come with an axis for the objectives."""
    return eigenvalues(closed if closed.ndim == 2 else closed[:, 0])


def _rings(closed: Array, discrete: bool) -> Flags:
    """Return whether the loop has a lightly damped pair of poles."""
    poles = _poles(closed)
    is_upper = poles.imag > 0
    if discrete:
        poles = np.log(np.where(is_upper, poles, 1.0))
    return (is_upper & (np.abs(poles.real) < _LIGHT_DAMPING * poles.imag)).any(axis=-1)


def _first_span(equations: Equations, closed: Array, rate: Array) -> Each:
    """Return half the shortest time scale: of the loop as it is, and of the gain that is building up."""
    loop_speed = np.sqrt(squared_norm(closed))
    gain_speed = np.sqrt(np.abs(equations.value_term(rate)).max(axis=(-2, -1)))
    speed = loop_speed + gain_speed
    return 0.5 / where(speed == 0, np.float64(1.0), speed)


def _try_step(equations: Equations, flow: _FlowState) -> _FlowStep:
    """Advance P by about the flow's span with K frozen, and improve K."""
    span = flow.span
    if equations.game.discrete:
        doublings = np.rint(np.log2(span)).astype(int)
        span = np.ldexp(1.0, doublings)
    else:  # half the doublings that would resolve the fastest mode are enough to damp it
        _, resolving = np.frexp(span * np.sqrt(squared_norm(flow.closed)))
        doublings = larger(0, resolving // 2)
    next_P = flow.P + symmetric(_move(equations, flow, span, doublings))
    next_K = equations.gains(next_P)
    shift = _flat(next_K - flow.K)
    shifts = np.add.reduceat(shift * shift, equations.gain_starts, axis=-1)
    sizes = np.add.reduceat(np.square(_flat(flow.K)), equations.gain_starts, axis=-1)
    length = np.sqrt(np.vecdot(shift, shift))
    # A change counts only if it is large relative to the gain and can act within the step.
    floor = spread(1 / (span * span), sizes)
    change = np.sqrt((shifts / np.maximum(sizes, floor)).max(axis=-1))
    change = where((length < math.inf) & (change < math.inf), change, np.float64(math.inf))
    return _FlowStep(span, change, next_P, next_K, shift / spread(length + TINY, shift))


def _move(equations: Equations, flow: _FlowState, span: Each, doublings: Each) -> Array:
    """Return the change of P in one step, or NaN if the step fails."""
    is_damped = flow.is_damped & (doublings > 0) if equations.game.discrete else flow.is_damped
    move = None
    if not all_of(is_damped):
        move = equations.change_over(flow.closed, flow.rate, np.ldexp(span, -doublings), doublings)
    if move is None:
        move = np.full(flow.P.shape, math.nan)
    if any_of(is_damped):
        damped = equations.damped_change(flow.closed, flow.rate, span, _DAMPED_ACCURACY)
        move = where(is_damped, math.nan * move if damped is None else damped, move)
    return np.asarray(move)


def _is_slowing(step: _FlowStep, flow: _FlowState) -> Flags:
    """Return whether K moved no more than before, though the step was no shorter."""
    return (step.change <= flow.last_change) & (step.span >= flow.last_span)


def _next_span(flow: _FlowState, step: _FlowStep, is_taken: Flags, caution: float) -> Each:
    """Return the span that would meet both aims, if change and turn are proportional to it."""
    for_change = _CHANGE * caution / (step.change + TINY)
    cosine = np.vecdot(step.direction, flow.last_direction)
    turn = np.arccos(larger(-1.0, smaller(1.0, cosine)))
    for_turn = larger(_SHRINK, where(flow.is_damped, _DAMPED_TURN, _TURN * caution) / (turn + TINY))
    is_weak = step.span * np.sqrt(squared_norm(step.K)) < _WEAK
    may_turn = is_weak | (step.change <= _NO_DIRECTION) | (flow.last_span == 0)
    growth = smaller(_MOST_GROWTH, where(may_turn, for_change, smaller(for_change, for_turn)))
    if all_of(is_taken):
        return flow.span * growth
    shrink = larger(_MOST_SHRINK, smaller(_SHRINK, for_change))
    return where(is_taken, flow.span * growth, step.span * shrink)
