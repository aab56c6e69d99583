"""What an observer's high gain costs: robustness, and the digits of whatever is computed from its loop."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from diffgame_cli.controllers import SolvedDesign
from diffgame_cli.linalg import Array
from diffgame_cli.linalg.tolerances import TINY
from diffgame_cli.simulation.linear_loop import feedback_law, on_model
from diffgame_cli.simulation.scenario import Scenario
from diffgame_cli.simulation.timescales import loop_poles

ACCURACY = 1e-4  # relative: a result whose estimated error is larger is not given
ILL_CONDITIONED = "the observer's gain makes the loop too ill-conditioned for double precision"
REMEDY = (
    "Move observer.poles nearer the plant's own, use a Kalman filter with more sensor_noise, or add a sensor"
)
_FRAGILE = 100.0  # a peak of the complementary sensitivity; a good loop's is under 2
_FREQUENCIES = 12
_JITTER = 2.0


def observer_warnings(scenario: Scenario, solved_designs: Sequence[SolvedDesign]) -> list[str]:
    """Return a warning if the observer makes the design's loop very sensitive to errors of its model.

    T is the response of each command to a load on its own input. A relative error of 1 / |T| in that input's
    gain and phase puts a pole on the stability boundary. It is the observer's doing if the part of T that
    passes through the estimation error is as large. Only some of the poles' frequencies are tried.
    """
    model = scenario.observer
    if model is None or scenario.is_nonlinear_game:
        return []
    with np.errstate(all="ignore"):
        designed = scenario.as_designed
        loop, _ = on_model(designed, model.A, model.B, feedback_law(solved_designs[0]))
        size, inputs = loop.B.shape
        none = np.zeros((size, inputs + 1))
        loaded = replace(loop, E=none, F=np.eye(inputs, inputs + 1), told=np.hstack((loop.A, loop.B, none)))
        loads = loaded.transition[:, size:-1]
        loads = np.hstack((loads, loads * (np.arange(size) >= len(model.A))[:, None]))
        rates = np.sort(np.abs(loop_poles(designed, solved_designs)))
        peaks = np.zeros(inputs)
        for rate in set(rates[np.linspace(0, len(rates) - 1, _FREQUENCIES).astype(int)].tolist()) - {0.0}:
            point = 1j * rate if model.dt is None else np.exp(1j * min(rate * model.dt, np.pi))
            with suppress(np.linalg.LinAlgError):  # a marginal design has a pole there
                T = np.abs(loop.C @ np.linalg.solve(point * np.eye(size) - loop.transition[:, :size], loads))
                peaks = np.fmax(peaks, np.minimum(T.diagonal(), T.diagonal(inputs)))
    if peaks.max() < _FRAGILE:
        return []
    return [
        f"the observer's gain makes the loop fragile: an error of {100 / peaks.max():.2g}% in the gain and "
        f"phase of {scenario.inputs[peaks.argmax()]} can destabilise it. {REMEDY}"
    ]


def jittered(scenario: Scenario) -> Scenario | None:
    """Return the scenario with its observer moved by a few roundings; None if that is well conditioned.

    The change of a result then estimates its error.
    """
    error = scenario.blocks[0].estimation_error
    if error is None or error.is_well_conditioned:
        return None
    return replace(scenario, blocks=(replace(scenario.lone, jitter=_JITTER),))


def agree(found: Array, again: Array, sizes: Array) -> bool:
    """Return whether a result and its jittered twin agree, with a factor of ten to spare. NaN does not."""
    return bool((np.abs(found - again) <= ACCURACY / 10 * np.abs(sizes) + TINY).all())
