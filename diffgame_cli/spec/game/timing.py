"""A game's sample period, horizon and discount."""

import math
from dataclasses import dataclass

from diffgame_cli import limits
from diffgame_cli.errors import Path
from diffgame_cli.spec.parsing.schema import Model, Play
from diffgame_cli.spec.values.dimensions import Dimensions
from diffgame_cli.spec.values.evaluator import Evaluator

_INFINITE = {"infinite", "inf", ".inf", "+.inf", "infinity", "∞"}


@dataclass(frozen=True)
class Timing:
    dt: float | None
    horizon: float | None  # as written: seconds, or steps for discrete time
    decay: float


def is_infinite(horizon: object) -> bool:
    return isinstance(horizon, str) and horizon.strip().lower() in _INFINITE


def read_timing(
    evaluator: Evaluator, base: Path, play: Play, dimensions: Dimensions, warnings: dict[str, None]
) -> Timing:
    """Return the timing, with the discount as a rate of decay per second, or per step in discrete time."""
    system = play.system
    discrete, decay = system.time == "discrete", 0.0
    horizon: float | None = None
    dt = _sample_period(evaluator, (*base, "system"), system, warnings)
    if not is_infinite(play.horizon):
        path = (*base, "horizon")
        if discrete:
            horizon = evaluator.count(path, play.horizon, 1, limits.STEPS)
        else:
            horizon = evaluator.number(path, play.horizon, 0)
    if horizon and dt:
        steps = horizon if discrete else horizon / dt
        n, m = (size.count if size else 0 for size in (dimensions.states, dimensions.virtual))
        stored = steps * n * (m + play.solver.keep_values * n * len(dimensions.objectives))
        _check_steps(evaluator, base, steps, stored, warnings)
    right, wrong = ("discount_factor", "discount_rate") if discrete else ("discount_rate", "discount_factor")
    if getattr(play, wrong) is not None:
        evaluator.note((*base, wrong), f"{wrong} does not apply to {system.time} time", f"Use {right}.")
    value = evaluator.number((*base, right), getattr(play, right))
    if value is not None and (0 < value <= 1 if discrete else value >= 0):
        decay = -math.log(value) if discrete else value
    elif value is not None:
        hint = "Give a factor above 0 and at most 1." if discrete else "Give a rate of 0 or more."
        evaluator.note((*base, right), f"{value:g} is not a valid discount", hint)
    return Timing(dt, horizon, decay)


def _check_steps(
    evaluator: Evaluator, base: Path, steps: float, stored: float, warnings: dict[str, None]
) -> None:
    """Check a horizon of this many sample periods, whose solution would hold `stored` numbers."""
    path = (*base, "horizon")
    if steps > limits.STEPS or stored > limits.STORED_VALUES:
        problem = (
            f"{steps:,.0f} steps are past the limit of {limits.STEPS:,}, or of "
            f"{limits.STORED_VALUES:,} stored values"
        )
        evaluator.note(path, problem, "Shorten the horizon, or make it infinite.")
    elif round(steps) < 1:
        problem = "the horizon is shorter than one sample period"
        evaluator.note(path, problem, "Lengthen it.", (*base, "system", "dt"))
    elif abs(steps - round(steps)) > 1e-9 * steps:
        warnings[f"the horizon is {steps:.6g} sample periods, and was rounded to {round(steps)}"] = None


def _sample_period(
    evaluator: Evaluator, path: Path, system: Model, warnings: dict[str, None]
) -> float | None:
    dt = evaluator.number((*path, "dt"), system.dt, 0)
    if system.time == "sampled" and system.dt is None:
        hint = "Add system.dt, the sample period in seconds."
        evaluator.note((*path, "time"), "sampled time needs dt", hint)
    if system.time == "continuous" and dt:
        ignored = "system.dt is ignored in continuous time; set system.time to sampled or discrete to use it"
        warnings[ignored] = None
    return None if system.time == "continuous" else dt or 1.0
