"""What a run adds to the verdict of its loop's poles, which know nothing of limits and constraints.

Growth is evidence rather than proof. A run diverges if its state overflows, or if its error grows in window
after window at a rate that does not fall. An error that is growing more and more slowly decides nothing.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from diffgame_cli.analysis.stability.verdict import Cause, LoopVerdict, Word
from diffgame_cli.simulation.lookahead import Outlook
from diffgame_cli.simulation.timescales import time_scales
from diffgame_cli.simulation.trajectory import OVERFLOW_MESSAGE, Trajectory
from diffgame_cli.wording import listed, quoted

_WINDOWS = 4
_GROWN = 1.1  # the least factor by which an error must grow over those windows
_GROWN_UNDER_NOISE = 3.0
_BEYOND_DRIFT = 1e5  # a marginal loop may drift by design, but only as a low power of the time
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

    if outlook.has_failed:
        return (
            diverging(outlook.doubt) if OVERFLOW_MESSAGE in outlook.doubt else of_loop.doubted(outlook.doubt)
        )
    if of_loop.stability is Word.NOT_APPLICABLE:
        return of_loop
    is_noisy = trajectory.scenario.noise is not None
    peaks = (_peaks_within(trajectory) if is_noisy else outlook.error_peaks)[-_WINDOWS:]
    is_marginal = of_loop.stability is Word.MARGINAL
    least = _BEYOND_DRIFT if is_marginal else _GROWN_UNDER_NOISE if is_noisy else _GROWN
    if len(peaks) > 1:
        times, sizes = np.array(peaks).T
        rates = np.diff(sizes) / np.diff(times)
        if rates.min() > 0 and sizes[-1] > least * sizes[0]:
            growth = f"its error has reached {sizes[-1]:.3g} by t = {times[-1]:.4g}, and is still growing"
            if len(peaks) == _WINDOWS and (rates[1:] >= _UNDIMINISHED * rates[:-1]).all():
                return diverging(growth)
            return of_loop.doubted(growth, "To see whether it turns back, lengthen `simulation.duration`")
    if outlook.is_cycling and not is_marginal:
        return of_loop.doubted(
            "it keeps oscillating with nothing to drive it, as in a limit cycle", _TO_RECOVER
        )
    return of_loop


def _peaks_within(trajectory: Trajectory) -> Sequence[tuple[float, float]]:
    """Return the error's peaks in equal parts of a run after its events, if each outlasts its memory."""
    scenario, time = trajectory.scenario, trajectory.time
    edges = np.linspace(scenario.timeline.last_event, trajectory.duration, _WINDOWS + 1)
    starts = time.searchsorted(edges[:-1])
    if edges[1] - edges[0] < time_scales(scenario, trajectory.solved_designs)[1] or not np.diff(starts).all():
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
