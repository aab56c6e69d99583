"""A logged run as evidence of a gain: the rows at which u = steady - K (x - target) should hold."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from diffgame_cli.analysis.fitting.regression import Estimate, estimate_gain
from diffgame_cli.errors import InputError
from diffgame_cli.linalg import Array
from diffgame_cli.model.steady_state import steady_state
from diffgame_cli.simulation import Scenario
from diffgame_cli.wording import listed

_AT_A_SAMPLE = 1e-3  # of the period
# A log has a row for each sample if no step is this short, and its clock is this near right. In periods.
_JITTER, _DRIFT = 0.55, 0.02
_AT_A_LIMIT = 1e-9  # relative
_NEAR_A_LIMIT = 4.0  # standard deviations of the noise
_LIMIT_PASSES = 3
_NEAREST_ROWS = 20  # to a limit, which show the noise there
_WIDEST_MARGIN = 0.25  # that those rows may ask for, beside an input's greatest distance from its limits
_MEDIAN_TO_DEVIATION = 1.4826  # of the size of normal noise
_SPARE_ROWS = 2  # beyond one for each state, or a perfect fit would prove nothing
_MOST_UNEXPLAINED = 0.8
_MOST_GAPS = 0.2  # of the rows
_USUAL_STEP, _LONG_STEP = 0.25, 0.6  # the excess of a step in time over the median one, beside that
_CHECK_LAW = "Check simulation.target, the feedforward, system.limits, and the columns' units and signs"


@dataclass(frozen=True, eq=False)
class Log:
    """The rows of a log at which the controller acted, and the gain that they show."""

    time: Array  # or the rows' numbers
    has_time: bool
    errors: Array  # (rows, n)
    inputs: Array  # (rows, inputs)
    steady: Array  # (rows, inputs)
    used: Array  # the rows at which no input is on a limit
    between_samples: int  # rows that were left out
    with_gaps: int  # likewise
    estimate: Estimate
    warnings: list[str]


def column_names(scenario: Scenario) -> set[str]:
    """Return the names of all columns that a log is searched for."""
    groups = ("states", "inputs", "estimates", "integrals")
    return {"time", *(name for group in groups for name in scenario.column_names.get(group, ()))}


def has_clock(scenario: Scenario) -> bool:
    """Return whether a column called `time` is the time, and no state or input."""
    return "time" not in (*scenario.states, *scenario.inputs)


def read_log(scenario: Scenario, columns: Mapping[str, Array], place: Callable[[int], str]) -> Log:
    """Return the log's usable rows and their least-squares gain. Raises InputError.

    A value that is not finite is a gap. `place` gives a row's name for messages.
    """
    design = scenario.lone.design
    warnings: list[str] = []
    names = _state_names(scenario, columns, warnings)
    states = np.column_stack([columns[name] for name in names])
    inputs = np.column_stack([columns[name] for name in scenario.inputs])
    has_time = "time" in columns and has_clock(scenario)
    time = columns["time"] if has_time else np.arange(len(inputs), dtype=float)
    timed = np.isfinite(time)
    acted = np.ones(len(time), bool)
    if design.game.unsampled and design.game.dt:
        if has_time and timed.any():
            acted[timed] = _sample_instants(time[timed], design.game.dt)
        else:
            warnings.append("the log has no time column, so each row is taken to be a sample instant")
    needed = {name: columns[name] for name in (*["time"] * has_time, *names, *scenario.inputs)}
    gaps = _gaps(needed, acted, place, warnings)
    warnings += _jumps(time, place)
    kept = acted & ~gaps
    time, states, inputs = time[kept], states[kept], inputs[kept]
    targets, steady = _targets_and_steady_inputs(scenario, time, has_time)
    errors = states - np.pad(targets, ((0, 0), (0, design.game.added_states)))

    low, high = scenario.plant.bounds
    room = np.minimum(inputs - low, high - inputs) - _AT_A_LIMIT * np.abs(inputs)
    margin = np.zeros(len(low))
    for _ in range(_LIMIT_PASSES if scenario.plant.limits else 1):  # noise hides that an input is on a limit
        used = (room > margin).all(axis=1)
        _require_rows(scenario, int(used.sum()), len(used), int(acted.sum()), len(acted))
        estimate = estimate_gain(errors, inputs - steady, used, design.problem.units.states)
        margin = _margins(room[used], np.abs(estimate.residuals))
    warnings += _doubts(scenario, estimate)
    return Log(
        time, has_time, errors, inputs, steady, used, int((~acted).sum()), int(gaps.sum()), estimate, warnings
    )


def _margins(room: Array, misses: Array) -> Array:
    """Return how far inside its limits noise can put a saturated input. Noise may grow with the input."""
    nearest = np.take_along_axis(misses, np.argsort(room, axis=0)[:_NEAREST_ROWS], axis=0)
    overall, near = (
        _NEAR_A_LIMIT * _MEDIAN_TO_DEVIATION * np.median(one, axis=0) for one in (misses, nearest)
    )
    return np.asarray(np.maximum(overall, np.minimum(near, _WIDEST_MARGIN * room.max(axis=0))))


def _gaps(
    columns: Mapping[str, Array], acted: Array, place: Callable[[int], str], warnings: list[str]
) -> Array:
    """Return which of the rows at which the controller acted lack a value. Raises InputError for too many."""
    lacking = {name: acted & ~np.isfinite(values) for name, values in columns.items()}
    gaps: Array = np.any(list(lacking.values()), axis=0)
    if gaps.any():
        names = [name for name, rows in lacking.items() if rows.any()]
        found = (
            f"there are gaps in {gaps.sum():,} of the log's {acted.sum():,} rows, in {listed(names)}; "
            f"the first is on {place(int(gaps.argmax()))}"
        )
        if gaps.sum() > max(1, _MOST_GAPS * acted.sum()):
            raise InputError(
                f"{found}. That is more than {_MOST_GAPS:.0%}. Log every signal at the same instants, or "
                "delete those rows if the rest can be trusted"
            )
        warnings.append(f"{found}. Those rows are left out")
    return gaps


def _jumps(time: Array, place: Callable[[int], str]) -> list[str]:
    """Return a warning if a log with even steps in time lacks some rows. The law holds on those it has."""
    steps = np.diff(time)
    if not (steps > 0).any():
        return []
    excess = steps / np.median(steps[steps > 0]) - 1
    jumps = np.flatnonzero(excess > _LONG_STEP)
    if not jumps.size or np.mean(np.abs(excess) < _USUAL_STEP) < 0.5:
        return []
    return [
        f"rows seem to be missing from the log: its time jumps at {len(jumps):,} of its {len(steps):,} "
        f"steps, first after {place(int(jumps[0]))}. Nothing is filled in"
    ]


def _state_names(scenario: Scenario, columns: Mapping[str, Array], warnings: list[str]) -> Sequence[str]:
    """Return what the gain acts on: the states or their estimates, and then the integrals."""
    names = scenario.column_names.get("estimates", ())
    if not names or not all(name in columns for name in names):
        if names:
            warnings.append(
                f"the log lacks the observer's estimates, such as {names[0]}, so the states stand in for them"
            )
        names = scenario.states
    names = [*names, *scenario.column_names.get("integrals", ())]
    if missing := [name for name in (*names, *scenario.inputs) if name not in columns]:
        raise InputError(f"it has no column for {listed(missing)}. Name its columns as the spec does")
    return names


def _sample_instants(time: Array, dt: float) -> Array:
    """Return which times are multiples of dt. On a clock that has none, count from the first row."""
    steps = np.abs(np.diff(time)) / dt
    single = steps[steps < 1 + _JITTER]  # the others pass over missing rows
    if 2 * len(single) > len(steps) and single.min() > _JITTER and abs(single.mean() - 1) < _DRIFT:
        return np.ones(len(time), bool)
    for origin in (0.0, time[0]):
        periods = (time - origin) / dt
        found = np.abs(periods - np.round(periods)) < _AT_A_SAMPLE
        if found.any():
            break
    return np.asarray(found)


def _targets_and_steady_inputs(scenario: Scenario, time: Array, has_time: bool) -> tuple[Array, Array]:
    block = scenario.lone
    design = block.design
    targets = np.tile(scenario.target, (len(time), 1))
    if moving := block.ports.target.names:
        loop = {*scenario.states, *scenario.inputs, *scenario.plant.filters}
        if not scenario.plant.graph.reach(moving, scenario.inputs).isdisjoint(loop):
            raise InputError("the spec's target depends on the run itself. Give it as a function of t")
        if not has_time:
            raise InputError("the spec's target changes, but the log has no time column. Add one")
        targets = np.array([scenario.targets_at(instant) for instant in time.tolist()])
    steady = steady_state(
        design.game, design.about, replace(block.tracking, is_adjustable=True), scenario.target
    )
    return targets, np.column_stack((targets - scenario.target, np.ones(len(time)))) @ steady.inputs.T


def _require_rows(scenario: Scenario, used: int, whole: int, at_samples: int, rows: int) -> None:
    needed = scenario.lone.design.game.n + _SPARE_ROWS
    if used >= needed:
        return
    lost = {
        "lie between the samples": rows - at_samples,
        "have a gap": at_samples - whole,
        "have an input on its limit": whole - used,
    }
    reasons = "".join(f"; {count} {why}" for why, count in lost.items() if count)
    raise InputError(
        f"only {used} of its {rows} rows can be used, and the gain needs {needed}{reasons}. "
        "Log for longer, and at the instants when the controller acts"
    )


def law_remedy(scenario: Scenario) -> str:
    """Return the advice for a log that no one gain explains."""
    if scenario.constraints:
        return "Leave out the rows at which the constraints change the inputs"
    return _CHECK_LAW


def _doubts(scenario: Scenario, estimate: Estimate) -> list[str]:
    """Return the warnings about an estimate. Raises InputError if the log shows no gain at all."""
    states = scenario.lone.design.game.names.states
    if not estimate.evidence.motions.size:
        raise InputError(
            "the states never leave the target by more than their noise, so it determines no gain. "
            "Log a run that starts away from the target"
        )
    if estimate.unexplained > _MOST_UNEXPLAINED:
        raise InputError(
            f"no gain explains its inputs: the least-squares gain leaves {estimate.unexplained:.0%} of them "
            f"unexplained. {_CHECK_LAW}"
        )
    found = []
    if estimate.open_states:
        found.append(
            f"the log moves in only {len(estimate.evidence.readout)} of {len(states)} directions, and does "
            f"not determine the gains on {listed([states[k] for k in estimate.open_states])}. The fit "
            "matches only the directions that the log shows. Add the rows of a run from another initial "
            "state"
        )
    if not estimate.leaves_only_noise:
        found.append(
            f"one gain leaves {estimate.unexplained:.2g} of the logged inputs unexplained, and the "
            "remainder is not white noise, so the gain may be off by more than its standard errors. "
            f"{law_remedy(scenario)}"
        )
    return found
