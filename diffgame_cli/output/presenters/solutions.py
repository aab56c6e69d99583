"""An equilibrium as a JSON record, and its schedules as values at chosen times."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from diffgame_cli import limits
from diffgame_cli.concepts import Solution
from diffgame_cli.concepts.solution import HorizonSolution
from diffgame_cli.linalg import Array
from diffgame_cli.linalg.schedule import Schedule
from diffgame_cli.linalg.tolerances import DOUBLE_POLE
from diffgame_cli.spec import Study

SCHEDULE_ROWS = 1001  # of a continuous schedule, unless the spec gives simulation.samples
_POLES_SHOWN = 8
_POLE_ROUNDING = 1e-12  # a real or imaginary part under this share of the largest pole is shown as zero
_POLE_DIGITS = 4
_MOST_POLE_DIGITS = 10


def solution_record(solution: Solution, error: Array | None) -> dict[str, Any]:
    game = solution.game
    certificate = solution.certificate
    costs = None if error is None else solution.costs(error)
    objectives = [
        {
            "name": name,
            "K": solution.K[own],
            "P": solution.P[index],
            "residual": certificate.residuals[index],
            "best_response_gap": certificate.gaps[index],
            **({} if costs is None else {"cost": costs[index]}),
        }
        for index, (name, own) in enumerate(zip(game.names.objectives, game.owned, strict=True))
    ]
    return {
        "states": game.names.states,
        "inputs": game.names.inputs,
        "K": solution.physical_gain,
        "poles": np.column_stack((solution.poles.real, solution.poles.imag)),
        "residual": certificate.residuals.max(),
        "method": solution.method,
        "iterations": solution.iterations,
        "seconds": solution.seconds,
        "objectives": objectives,
        **({"worst_case": dict(vars(solution.adversary))} if solution.adversary else {}),
    }


def schedules(solution: Solution) -> tuple[Schedule | None, Schedule | None]:
    """Return K(t) and P(t), or None for one that does not change or was not kept."""
    return (solution.gains, solution.values) if isinstance(solution, HorizonSolution) else (None, None)


def gains_over_time(solution: Solution, samples: int, stride: int = 1) -> Iterator[tuple[float, Array]]:
    return _over_time(solution, schedules(solution)[0], solution.K, samples, stride)


def values_over_time(solution: Solution, samples: int, stride: int = 1) -> Iterator[tuple[float, Array]]:
    return _over_time(solution, schedules(solution)[1], solution.P, samples, stride)


def _over_time(
    solution: Solution, schedule: Schedule | None, first: Array, samples: int, stride: int = 1
) -> Iterator[tuple[float, Array]]:
    """A schedule at every `stride` discrete steps or on an even grid; without one, its first value alone."""
    yield 0.0, first
    if schedule is None:
        return
    if solution.game.discrete:
        times = schedule.edges[-2:0:-stride][::-1]  # counted from the end, where a gain changes most
    else:
        times = np.linspace(0, schedule.edges[-1], samples)[1:]
    yield from ((time, schedule.at(time)) for time in times.tolist())


def too_many_samples(study: Study, numbers_per_sample: int) -> Exception | None:
    """The refusal to write out a continuous schedule at each of the spec's samples, if that is too long."""
    samples = study.scenario.samples or SCHEDULE_ROWS
    if samples * numbers_per_sample <= limits.STORED_VALUES:
        return None
    problem = (
        f"a schedule of {samples:,} samples, with {numbers_per_sample:,} numbers in each, "
        f"is past the limit of {limits.STORED_VALUES:,} stored values"
    )
    hint = f"Set simulation.samples to {limits.STORED_VALUES // numbers_per_sample:,} or fewer."
    return study.refuse(("simulation", "samples"), problem, hint)


def pole_list(poles: Array, discrete: bool = False, marginal: bool = False) -> str:
    """The first few, with a complex pair as one. Rounding moves a double pole on the boundary furthest."""
    rounding = DOUBLE_POLE if discrete else (DOUBLE_POLE if marginal else _POLE_ROUNDING) * abs(poles).max()
    texts = [text for pole in poles.tolist() if (text := _pole_text(pole, discrete, rounding))]
    return ", ".join(texts if len(texts) <= _POLES_SHOWN else [*texts[:_POLES_SHOWN], "..."])


def _pole_text(pole: complex, discrete: bool, rounding: float) -> str:
    """Empty for the lower half of a pair.

    Rounding splits a repeated real pole into a pair, so an imaginary part below the digits shown is dropped.
    A discrete pole's speed is its distance from 1, so one that is near 1 gets more digits.
    """
    speed = abs(pole - 1) if discrete else abs(pole)
    digits = _POLE_DIGITS
    if discrete and speed > 10.0**-_MOST_POLE_DIGITS:
        digits = min(_MOST_POLE_DIGITS, max(digits, 1 - math.floor(math.log10(speed))))
    real = f"{pole.real if abs(pole.real) > rounding else 0:.{digits}g}"
    if abs(pole.imag) <= max(rounding, 10.0**-_POLE_DIGITS * min(speed, abs(pole))):
        return real
    return f"{real} ± {pole.imag:.{_POLE_DIGITS}g}j" if pole.imag > 0 else ""
