"""A trial of the C header on the design's linear model, for what holding its inputs and rounding cost.

Without limits or a target, one call takes [x; memory] to a matrix times that. Squaring the matrix doubles the
stride, so a long response takes few products. A finite horizon is tried with its first gain.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import count, islice

import numpy as np

from diffgame_cli.controllers import Law
from diffgame_cli.controllers.compensator import Compensator
from diffgame_cli.export.deployable import Deployable
from diffgame_cli.linalg import Array
from diffgame_cli.linalg.exponentials import exponential, held_dynamics
from diffgame_cli.simulation.fragility import observer_warnings
from diffgame_cli.simulation.linear_loop import LinearLoop, on_model
from diffgame_cli.wording import sentence

ORDER = 4  # of the Taylor series by which the header steps a continuous memory
_RADIANS_PER_CALL = 0.1  # at the fastest pole
_HOLD_ERROR = 0.05  # the most that a period may cost, as a share of each state's peak
_PERIODS_TRIED = 12
_GAINS_TRIED = 5  # over a finite horizon, for the fastest pole
_DOUBLINGS = 27
_STRIDES = 6  # of each length
_SETTLED = 1e-6  # a response from unit starts ends once it is under this, or over the next
_DIVERGED = 1e12


def longest_period(controller: Deployable) -> float:
    """Return the most time between the calls of a continuous design. Raises SpecError if none is found."""
    compensator, n = controller.compensator, len(controller.states)
    own, *_, from_cut = compensator.by_signal(compensator.update)
    fastest = 0.0  # of the loop, or of the memory alone while the inputs are at their limits
    for time in np.linspace(0.0, controller.horizon, _GAINS_TRIED) if controller.horizon else [0.0]:
        K = controller.K.at(time)
        at_limits = np.linalg.eigvals(own + from_cut @ K @ compensator.output[:, : len(own)])
        fastest = max(fastest, *np.abs(_loop(controller, compensator, K).poles), *np.abs(at_limits))
    loop = _loop(controller, compensator, controller.K.at(0.0))
    for period in islice(_round_numbers(_RADIANS_PER_CALL / (fastest or 1.0)), _PERIODS_TRIED):
        exact = exponential(loop.closed[:, : len(loop.A)] * period)
        if _departure(controller, period, exact, _one_call(loop, n, period)) <= _HOLD_ERROR:
            return period
    problem = (
        "no sample period was found at which a C header, with a zero-order hold, would reproduce this "
        "continuous design"
    )
    hint = "Design for your period with system.time: sampled, or export with --type mat,npz."
    scenario = controller.study.scenario
    if scenario.observer and (fragile := observer_warnings(scenario, scenario.solved())):
        hint = sentence(fragile[0])
    raise controller.study.refuse(("system", "time"), problem, hint)


def rounding_error(controller: Deployable) -> float:
    """Return how far rounding the header's tables moves the response, as a share of each state's peak."""
    period = controller.dt or controller.call_period
    if period is None:
        return 0.0

    def rounded(table: Array) -> Array:
        return controller.precision.rounded(table).astype(float)

    compensator, K = controller.compensator, controller.K.at(0.0)
    update = compensator.update + (rounded(compensator.change) - compensator.change)
    as_stored = replace(compensator, output=rounded(compensator.output), update=update)
    loops = _loop(controller, compensator, K), _loop(controller, as_stored, rounded(K))
    return _departure(
        controller, period, *(_one_call(loop, len(controller.states), period) for loop in loops)
    )


def _loop(controller: Deployable, compensator: Compensator, K: Array) -> LinearLoop:
    """Return the design's linear model under these tables."""
    scenario = controller.study.scenario.as_designed
    design = scenario.lone.design
    game, n = design.game.unsampled or design.game, design.game.plant_states
    law = Law(np.column_stack((np.zeros(len(K)), -K))[None], len(K), np.zeros(K.shape[1]))
    return on_model(scenario, game.A[:n, :n], design.B[:n], law, compensator)[0]


def _one_call(loop: LinearLoop, n: int, period: float) -> Array:
    """Return the next [x; memory]. A continuous memory follows the header: it moves with the new x held."""
    size = len(loop.A)
    if any(loop.periods):
        return loop.transition[:, :size]
    x, memory = np.split(np.eye(size), [n])
    next_x = exponential(held_dynamics(loop.A[:n, :n], loop.B[:n]) * period)[:n] @ np.vstack((x, loop.C))
    rate = loop.A[n:] @ np.vstack((next_x, memory)) + loop.B[n:] @ loop.C
    step = np.zeros_like(rate)
    for order in range(ORDER, 0, -1):
        step = period / order * (rate + loop.A[n:, n:] @ step)
    return np.vstack((next_x, memory + step))


def _departure(controller: Deployable, period: float, exact: Array, other: Array) -> float:
    """Return the largest difference between two loops' states, from a unit start in any plant state."""
    n = len(controller.states)
    peaks = np.ones(n)
    differences = np.zeros(n)
    responses, strides = np.eye(len(exact), n), np.array((exact, other))
    calls = 0
    for stride in range(_DOUBLINGS * _STRIDES):
        if stride and stride % _STRIDES == 0:
            strides = strides @ strides
        expected, found = responses = strides @ responses
        calls += 2 ** (stride // _STRIDES)
        peaks = np.maximum(peaks, np.abs(expected[:n]).max(axis=1))
        differences = np.maximum(differences, np.abs(found - expected)[:n].max(axis=1))
        size = np.abs(responses).max()
        if calls * period >= (controller.horizon or math.inf) or not _SETTLED < size < _DIVERGED:
            break
    return float((differences / peaks).max())


def _round_numbers(most: float) -> Iterator[float]:
    """Yield those of ..., 5, 2, 1, 0.5, 0.2, ... from `most` down."""
    for exponent in count(math.floor(math.log10(most)), -1):
        numbers = [float(f"{digit}e{exponent}") for digit in (5, 2, 1)]
        yield from (number for number in numbers if number <= most)
