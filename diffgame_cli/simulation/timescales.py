"""How fast a loop moves, and the duration that follows from that."""

import math
from collections.abc import Sequence

import numpy as np

from diffgame_cli import limits
from diffgame_cli.concepts.solution import CommittedSolution
from diffgame_cli.controllers import SolvedDesign
from diffgame_cli.linalg import Array
from diffgame_cli.model import Game
from diffgame_cli.simulation.linear_loop import feedback_law, on_model
from diffgame_cli.simulation.scenario import Scenario

_DEADBEAT = 1e-3  # a discrete pole nearer to 0 counts as this, since it too needs a step to act
# Of the fastest rate: how far rounding moves a simple pole, and a marginal design's repeated ones.
_ON_BOUNDARY = 1e-13
_ON_BOUNDARY_REPEATED = 1e-6
_DEFAULT_SAMPLES = 1001
_LEAST_STEPS = 10
# A duration that we choose has at most this many steps, unless the exact simulator can skip over them.
_MOST_CHOSEN_STEPS = 100_000
_LEAST_E_FOLDS = 5.0
_SPARE = 1.15  # for poles that are repeated, or nearly so
_UNDAMPED_DURATION = 10.0
_NOISE_RADIANS = 0.1  # of the fastest pole in a step: that mode's variance is then about 3% too low


def per_second(poles: Array, dt: float | None, marginal: bool) -> Array:
    """Return the continuous-time equivalents of poles, with any part that is only rounding set to zero."""
    if dt is not None:
        poles = (np.log(np.maximum(np.abs(poles), _DEADBEAT)) + 1j * np.angle(poles)) / dt
    share = _ON_BOUNDARY_REPEATED if marginal else _ON_BOUNDARY
    noise = share * (np.abs(poles).max(axis=-1, keepdims=True) if dt is None else 1 / dt)
    return np.asarray(
        poles.real * (np.abs(poles.real) > noise) + 1j * poles.imag * (np.abs(poles.imag) > noise)
    )


def loop_poles(scenario: Scenario, solved_designs: Sequence[SolvedDesign]) -> Array:
    """Return the poles per second: the designs' own, unless a lone game acts on another true plant."""
    solutions = [solved.solution for solved in solved_designs]
    if scenario.nominal is not None and scenario.linear_model is not None:
        poles = on_model(scenario, *scenario.linear_model, feedback_law(solved_designs[0]))[0].poles
        if isinstance(solutions[0], CommittedSolution):  # its plan goes on driving that loop
            poles = np.append(poles, solutions[0].poles)
        return per_second(poles, scenario.lone.hold, solutions[0].marginal)
    found = [per_second(one.poles, one.game.dt, one.marginal) for one in solutions]
    if scenario.observer_gain:
        found.append(per_second(scenario.observer_gain.poles, scenario.tick, marginal=False))
    return np.concatenate(found)


def noise_step(scenario: Scenario, solved_designs: Sequence[SolvedDesign]) -> float:
    """Return a round step for which the designed loop cannot tell held noise from white noise."""
    fastest = float(np.abs(loop_poles(scenario.as_designed, solved_designs)).max())
    step = _NOISE_RADIANS / fastest
    unit = 10.0 ** math.floor(math.log10(step))
    return unit * max(digit for digit in (1, 2, 5) if digit * unit <= step * (1 + _ON_BOUNDARY))


def time_scales(scenario: Scenario, solved_designs: Sequence[SolvedDesign]) -> tuple[float, float]:
    """Return the time for every mode to show a cycle or a clear decay, and the slowest time constant."""
    cutoffs = [signal.cutoff for signal in scenario.plant.filters.values() if signal.kind != "integrate"]
    poles = np.concatenate((loop_poles(scenario, solved_designs), np.negative(cutoffs)))
    paces = np.maximum(np.abs(poles.real), np.abs(poles.imag) / (2 * np.pi))
    steps = max(_LEAST_STEPS, len(scenario.diagram.states) + 2) * max(scenario.periods, default=0.0)
    cycle = (1 / paces[paces > 0]).max(initial=steps)
    return float(cycle), float((-1 / poles.real[poles.real < 0]).max(initial=cycle))


def chosen_duration(scenario: Scenario, game: Game, poles: Array, first_error: Array) -> float:
    """Return a round time that covers the events and the decay into the band, for poles per second."""
    rates = -poles.real
    error = float(np.linalg.norm(first_error)) or 1.0
    e_folds = _SPARE * max(_LEAST_E_FOLDS, math.log(error / scenario.band) + 1)
    duration = e_folds / float(rates[rates > 0].min()) if rates.max() > 0 else _UNDAMPED_DURATION
    duration += scenario.timeline.last_event
    unit = 10.0 ** (math.floor(math.log10(duration)) - 1)
    duration = math.ceil(duration / unit) * unit
    dt = scenario.plant.dt or game.dt
    if dt is None:
        return float(f"{duration:.2g}")
    return dt * max(math.ceil(duration / dt), game.n + 2, _LEAST_STEPS)


def longest_chosen_duration(scenario: Scenario, is_exact: bool) -> float:
    if not scenario.periods or (is_exact and scenario.plant.dt is None):
        return math.inf
    width = len(scenario.states) + len(scenario.inputs)
    return min(scenario.periods) * min(_MOST_CHOSEN_STEPS, limits.STORED_VALUES // (4 * width))


def wanted_times(scenario: Scenario, duration: float) -> Array:
    """Return the times of the rows that the user asked for."""
    dt = scenario.plant.dt
    if dt is None:
        return np.linspace(0.0, duration, scenario.samples or _DEFAULT_SAMPLES)
    steps = round(duration / dt)
    count = min(scenario.samples or steps + 1, steps + 1)
    return np.asarray(dt * np.unique(np.linspace(0, steps, count).round()))
