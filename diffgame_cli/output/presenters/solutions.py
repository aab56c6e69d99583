"""An equilibrium and its observer as JSON records, CSV tables and terminal views."""

import math
from collections.abc import Iterator, Sequence
from itertools import product
from typing import Any

import numpy as np

from diffgame_cli import limits
from diffgame_cli.analysis.metrics.design_cost import LIMITS, OFFSET, TRUE_PLANT
from diffgame_cli.concepts import Solution
from diffgame_cli.concepts.solution import CommittedSolution
from diffgame_cli.controllers.observer_gain import ObserverGain
from diffgame_cli.linalg import Array
from diffgame_cli.linalg.tolerances import DOUBLE_POLE
from diffgame_cli.model.observer import Observer
from diffgame_cli.output.content import Cell, CsvTable, Grid, Units, View, gain_grid
from diffgame_cli.output.number_formats import without_rounding_error
from diffgame_cli.output.presenters.schedules import SampledMatrix, physical, sampled
from diffgame_cli.spec import Study
from diffgame_cli.wording import listed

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


def pole_list(poles: Array, discrete: bool = False, marginal: bool = False) -> str:
    """Return the first poles, a complex pair as one. Rounding moves a double pole on the boundary most."""
    rounding = DOUBLE_POLE if discrete else (DOUBLE_POLE if marginal else _POLE_ROUNDING) * abs(poles).max()
    texts = [text for pole in poles.tolist() if (text := _pole_text(pole, discrete, rounding))]
    return ", ".join(texts if len(texts) <= _POLES_SHOWN else [*texts[:_POLES_SHOWN], "..."])


def _pole_text(pole: complex, discrete: bool, rounding: float) -> str:
    """Return a pole's text, which is empty for the lower half of a pair.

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


def too_many_samples(study: Study, numbers_per_sample: int) -> Exception | None:
    """Return the refusal to write out a continuous schedule at the spec's samples, if that is too long."""
    samples = sample_count(study)
    if samples * numbers_per_sample <= limits.STORED_VALUES:
        return None
    problem = (
        f"a schedule of {samples:,} samples, with {numbers_per_sample:,} numbers in each, "
        f"is past the limit of {limits.STORED_VALUES:,} stored values"
    )
    hint = f"Set simulation.samples to {limits.STORED_VALUES // numbers_per_sample:,} or fewer."
    return study.refuse(("simulation", "samples"), problem, hint)


def sample_count(study: Study) -> int:
    return study.scenario.samples or SCHEDULE_ROWS


def refusal_of(study: Study, solution: Solution, matrix: SampledMatrix) -> Exception | None:
    """Return the refusal of a schedule that is too long. A discrete one was checked with the spec."""
    if matrix.schedule is None or solution.game.discrete:
        return None
    return too_many_samples(study, matrix.first.size)


def solution_tables(study: Study, solution: Solution) -> dict[str, CsvTable]:
    game, names = solution.game, solution.game.names
    gains, values = sampled(solution, sample_count(study))
    owners = [names.objectives[owner] for owner in game.owner]
    inputs = [*(("", name) for name in names.inputs), *zip(owners, game.virtual_names, strict=True)]

    def table(matrix: SampledMatrix, corner: str, labels: Sequence[tuple[str, str]]) -> CsvTable:
        def rows() -> Iterator[Sequence[Any]]:
            for times, block in matrix.blocks():
                if matrix is gains:
                    block = np.concatenate((physical(study, game, times, block), block), axis=1)
                lines = zip(product(times.tolist(), labels), block.reshape(-1, game.n), strict=True)
                yield from ([time, *label, *row.tolist()] for (time, label), row in lines)

        return CsvTable(
            ["time", "objective", corner, *names.states], rows, refusal_of(study, solution, matrix)
        )

    return {
        "gains.csv": table(gains, "input", inputs),
        "riccati.csv": table(values, "state", list(product(names.objectives, names.states))),
        "poles.csv": CsvTable(["real", "imag", "frequency", "damping", "dt"], lambda: _pole_rows(solution)),
    }


def _pole_rows(solution: Solution) -> list[list[Cell]]:
    """Return the rows of poles.csv. Frequency and damping are those of the pole in continuous time."""
    dt = solution.game.dt
    poles = solution.poles
    with np.errstate(all="ignore"):
        rates = poles if dt is None else np.log(poles) / dt
        columns = np.column_stack((poles.real, poles.imag, np.abs(rates), -rates.real / np.abs(rates)))
    return [[*row, dt] for row in np.where(np.isfinite(columns), columns, np.nan).tolist()]


def solution_views(
    solution: Solution, prefix: str, error: Array | None, under_noise: Sequence[float | None], units: Units
) -> list[View]:
    """Return the gains, costs and poles of a linear-quadratic game. `prefix` starts each title."""
    game = solution.game
    names = game.names
    when = "" if game.horizon is None and not isinstance(solution, CommittedSolution) else " at t = 0"

    def grid(title: str, K: Array, corner: str = "input", rows: Sequence[str] = names.inputs) -> Grid:
        return gain_grid(prefix + title, rows, names.states, K, units, corner)

    views: list[View] = [grid(f"Gain K{when}, for u = -K x", solution.physical_gain)]
    if not np.array_equal(game.to_physical, np.eye(game.m)):
        title = f"Gain of each objective's virtual inputs{when}"
        views.append(grid(title, solution.K, "virtual input", game.virtual_names))
    which = when
    if isinstance(solution, CommittedSolution):
        which = " of the planned motion" + ("" if game.horizon is None else when)
        title = "Holding gain, which corrects departures from the plan in a run"
        views.append(grid(title, solution.physical_loop_gain))
    costs: dict[str, Sequence[Cell]] = {}
    if error is not None:
        costs["cost from x0"] = solution.costs(error)
    if under_noise:
        costs["mean cost under noise"] = under_noise
    if costs:
        rows = list(zip(names.objectives, *map(without_rounding_error, costs.values()), strict=True))
        views.append(Grid(f"{prefix}Costs", ["objective", *costs], rows))
    unit = "z-plane" if game.discrete else "1/s"
    poles = pole_list(solution.poles, game.discrete, solution.marginal)
    views += ["", f"{prefix}Poles{which} ({unit}): {poles}"]
    if adversary := solution.adversary:
        critical = (
            f" (the critical gamma is {adversary.critical_gamma:.6g})" if adversary.critical_gamma else ""
        )
        views.append(
            f"Designed for gamma = {adversary.gamma:.6g}{critical}; costs are under the worst disturbance."
        )
    return views


def observer_record(observer: Observer, gain: ObserverGain) -> dict[str, Any]:
    return {
        "measures": observer.sensors.names,
        "method": gain.method,
        "L": gain.L,
        "P": gain.P,
        "poles": np.column_stack((gain.poles.real, gain.poles.imag)),
        "residual": gain.residual,
    }


def observer_table(observer: Observer, gain: ObserverGain) -> CsvTable:
    rows = [[state, *row] for state, row in zip(observer.states, gain.L.tolist(), strict=True)]
    return CsvTable(["state", *observer.sensors.names], rows.copy)


def observer_views(observer: Observer, gain: ObserverGain, units: Units) -> list[View]:
    title = "Kalman gain L" if gain.method == "kalman" else "Observer gain L"
    corner = "rate of" if observer.dt is None else "state"
    title += ", with a column for each sensor"
    grid = gain_grid(title, observer.states, observer.sensors.names, gain.L, units, corner)
    return [grid, "", f"Observer poles: {pole_list(gain.poles, observer.dt is not None)}"]


def cost_caveat(ignored: Sequence[str], subject: str = "linear design") -> str:
    caveat = f"the costs are those of the {subject}, and ignore {listed(ignored)}"
    return f"{caveat}; `simulate` gives those of the run"


def is_caveat_a_warning(ignored: Sequence[str]) -> bool:
    return not {LIMITS, OFFSET, TRUE_PLANT}.isdisjoint(ignored)


def costs_note(has_x0: bool) -> str:
    return "Costs are from x0." if has_x0 else "With no x0, each cost is the trace of the value matrix P."
