"""What a run adds to the verdict of its loop's poles, which know nothing of limits and constraints.

A linear loop in which no limit acts has nothing to add: only its target or its load can make it grow.
In any other, growth is evidence rather than proof. A run diverges if its state overflows, or if its error
grows in window after window at a rate that does not fall. One that grows ever more slowly decides nothing.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from diffgame_cli.analysis.stability.verdict import Cause, LoopVerdict, Word, linear_part
from diffgame_cli.linalg import Array
from diffgame_cli.model.plant import LinearDynamics, LinearPlant
from diffgame_cli.simulation import Scenario
from diffgame_cli.simulation.lookahead import Outlook
from diffgame_cli.simulation.meter import SETTLING_BAND
from diffgame_cli.simulation.timescales import per_second, time_scales
from diffgame_cli.simulation.trajectory import OVERFLOW_MESSAGE, Trajectory
from diffgame_cli.wording import listed, quoted

_WINDOWS = 4
_GROWN = 1.1  # the least factor by which an error must grow over those windows
_GROWN_UNDER_NOISE = 3.0
_MEMORIES = 5  # of the slowest time constant: the peaks of noise in shorter windows scatter more
_BEYOND_DRIFT = 1e5  # a marginal loop may drift by design, but only as a low power of the time
_RUNAWAY = 3.0  # the factor from each window to the next that neither a plan nor a load explains
_AT_LIMIT = 1e-9  # relative
_UNDIMINISHED = 0.98  # of the rate of growth in the window before
_TO_RECOVER = "Start nearer the target, widen the input limits, or lessen the disturbance"


def run_verdict(of_loop: LoopVerdict, trajectory: Trajectory) -> LoopVerdict:
    if trajectory.find_final_loop is None:  # the loop is linear, so its poles say everything
        return _after_failure(of_loop, trajectory.failure) if trajectory.failure else of_loop
    if trajectory.failure:
        return replace(_after_failure(of_loop, trajectory.failure), violation=_violation(trajectory, None))
    outlook = trajectory.response
    assert isinstance(outlook, Outlook)
    found = of_loop if of_loop.stability is Word.UNSTABLE else _of_motion(of_loop, trajectory, outlook)
    return replace(found, violation=_violation(trajectory, outlook))


def _after_failure(of_loop: LoopVerdict, failure: str) -> LoopVerdict:
    """Return the verdict on a run that stopped early, whose own message gives the cause."""
    if of_loop.stability is Word.UNSTABLE:
        return of_loop
    return replace(
        of_loop, stability=Word.DIVERGES if OVERFLOW_MESSAGE in failure else Word.UNKNOWN, cause=None
    )


def _of_motion(of_loop: LoopVerdict, trajectory: Trajectory, outlook: Outlook) -> LoopVerdict:
    def diverging(how: str) -> LoopVerdict:
        return replace(of_loop, stability=Word.DIVERGES, cause=Cause(f"the run diverges: {how}", _TO_RECOVER))

    scenario = trajectory.scenario
    reached, pinned = _at_limits(scenario, outlook)
    linear = linear_part(scenario)
    if linear and of_loop.is_stable and not (reached.any() or scenario.constraints):
        return of_loop  # its poles hold, so any growth is that of its target or its load
    if outlook.has_failed:
        return (
            diverging(outlook.doubt) if OVERFLOW_MESSAGE in outlook.doubt else of_loop.doubted(outlook.doubt)
        )
    is_marginal = of_loop.stability is Word.MARGINAL
    peaks, least = outlook.error_peaks[-_WINDOWS:], _GROWN
    if of_loop.stability is Word.NOT_APPLICABLE:
        peaks = _peaks_within(trajectory) if scenario.has_target or scenario.ends_with_run else []
        if not _runs_away([size for _, size in peaks]):
            return of_loop
    elif scenario.noise:
        peaks = _peaks_within(trajectory)
        if peaks and not pinned.any():  # noise cannot hold an input at its limit, but it does wander
            memory = time_scales(scenario, trajectory.solved_designs)[1]
            is_long = peaks[1][0] - peaks[0][0] >= _MEMORIES * memory
            least = _GROWN_UNDER_NOISE if is_long else _GROWN_UNDER_NOISE**2
    if is_marginal and not pinned.any():
        least = _BEYOND_DRIFT
    if len(peaks) > 1 and not (linear and pinned.all() and _decays(linear, scenario)):
        times, sizes = np.array(peaks).T
        rates = np.diff(sizes) / np.diff(times)
        if rates.min() > 0 and sizes[-1] > least * sizes[0]:
            growth = f"its error has reached {sizes[-1]:.3g} by t = {times[-1]:.4g}, and is still growing"
            is_steady = len(peaks) == _WINDOWS and (rates[1:] >= _UNDIMINISHED * rates[:-1]).all()
            is_driven = scenario.noise or scenario.diagram.uses_time  # which may be all that grows
            if is_steady and (reached.any() or not is_driven or sizes[-1] > _RUNAWAY**3 * sizes[0]):
                return diverging(growth)
            return of_loop.doubted(growth, "To see whether it turns back, lengthen `simulation.duration`")
    if outlook.is_cycling and not is_marginal:
        return of_loop.doubted(
            "it keeps oscillating with nothing to drive it, as in a limit cycle", _TO_RECOVER
        )
    if pinned.all() and not (
        isinstance(scenario.plant.dynamics, LinearDynamics) or outlook.doubt or scenario.constraints
    ):
        offset = math.sqrt(max(0.0, outlook.last_window.high[-1])) if outlook.last_window else 0.0
        if offset > SETTLING_BAND * outlook.meter.seen.high[-1] ** 0.5:
            stuck = f"it comes to rest {offset:.3g} from its target, with every input held at its limit"
            return of_loop.doubted(stuck, _TO_RECOVER)
    return of_loop


def _runs_away(sizes: Sequence[float]) -> bool:
    """Return whether the peaks in a run's quarters grow exponentially.

    Under any power of the time, the last factor is less than the square root of the first.
    """
    factors = [later / size if size else 0.0 for size, later in pairwise(sizes)]
    return min(factors, default=0.0) > _RUNAWAY and factors[-1] ** 2 >= factors[0]


def _decays(plant: LinearPlant, scenario: Scenario) -> bool:
    """Return whether the plant is stable by itself, so that it comes to rest under a constant input."""
    return bool(per_second(np.linalg.eigvals(plant.A), scenario.plant.dt, marginal=True).real.max() < 0)


def _at_limits(scenario: Scenario, outlook: Outlook) -> tuple[Array, Array]:
    """Return which inputs reach a limit in the last window that was simulated, and which stay there."""
    low, high = scenario.plant.bounds
    if outlook.last_window is None or not np.isfinite(outlook.last_window).all():  # any limit may then act
        return np.isfinite(low) | np.isfinite(high), np.zeros(len(low), bool)
    ends = np.array(outlook.last_window)[:, outlook.meter.inputs]
    slack = _AT_LIMIT * np.abs(ends).max(axis=0)
    below, above = ends <= low + slack, ends >= high - slack
    return (below | above).any(axis=0), below.all(axis=0) | above.all(axis=0)


def _peaks_within(trajectory: Trajectory) -> Sequence[tuple[float, float]]:
    """Return the error's peaks in equal parts of a run after its events."""
    scenario, time = trajectory.scenario, trajectory.time
    edges = np.linspace(scenario.timeline.last_event, trajectory.duration, _WINDOWS + 1)
    starts = time.searchsorted(edges[:-1])
    if edges[1] <= edges[0] or not np.diff(starts).all():
        return []
    sizes = np.maximum.reduceat(np.linalg.norm(trajectory.errors.values, axis=1), starts)
    return list(zip(edges[1:].tolist(), sizes.tolist(), strict=True))


def _violation(trajectory: Trajectory, outlook: Outlook | None) -> Cause | None:
    """Return how the hard constraints are violated, in the run or as it is carried on, however briefly."""
    constraints, within = trajectory.scenario.constraints, trajectory.violations
    if constraints is None or within is None:
        return None
    worst, last = outlook.violations if outlook and outlook.violations else (within, 0 * within)
    found = []
    for one, in_run, overall, at_last in zip(constraints.members, within, worst, last, strict=True):
        if one.soft is None and overall:
            when = "" if in_run else " after the run ends"
            lasting = " (and still does at the last time that was simulated)" if at_last else ""
            found.append(f"{quoted(one.name)} by up to {in_run or overall:.3g}{when}{lasting}")
    if not found:
        return None
    return Cause(
        f"the run violates the hard constraint{'s' if found[1:] else ''} {listed(found)}",
        "Plans keep constraints only on the design's model, without disturbances or noise. Tighten the "
        "bounds by that much",
    )
