"""What an observer's high gain costs: robustness, and the digits of whatever is computed from its loop."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from diffgame_cli.controllers import SolvedDesign
from diffgame_cli.linalg import Array
from diffgame_cli.linalg.tolerances import EPS, RANK
from diffgame_cli.model import Game
from diffgame_cli.simulation.linear_loop import LinearLoop, feedback_law, on_model
from diffgame_cli.simulation.scenario import Scenario
from diffgame_cli.simulation.timescales import loop_poles

_ACCURACY = 1e-4  # relative: a result whose estimated error is larger is not given
ILL_CONDITIONED = "the observer's gain makes the loop too ill-conditioned for double precision"
_REMEDY = (
    "Move observer.poles nearer the plant's own, use a Kalman filter with more sensor_noise, or add a sensor"
)
REFUSAL = f"{ILL_CONDITIONED}, so rounding would spoil its run. {_REMEDY}"
_FRAGILE = 100.0  # a peak of the complementary sensitivity; a good loop's is under 2
_FREQUENCIES = 12
_JITTER = 2.0


def observer_warnings(scenario: Scenario, solved_designs: Sequence[SolvedDesign]) -> list[str]:
    """Return a warning if the observer makes the design's loop very sensitive to errors of its model.

    T is the response of each command to a load on its own input. A relative error of 1 / |T| in that input's
    gain and phase puts a pole on the stability boundary. It is the observer's doing if the part of T that
    passes through the estimation error is as large.
    """
    if scenario.observer is None or scenario.is_nonlinear_game:
        return []
    with np.errstate(all="ignore"):
        loop = _design_loop(scenario, solved_designs)
        size, inputs = loop.B.shape
        none = np.zeros((size, inputs + 1))
        loaded = replace(loop, E=none, F=np.eye(inputs, inputs + 1), told=np.hstack((loop.A, loop.B, none)))
        loads = loaded.transition[:, size:-1]
        loads = np.hstack((loads, loads * (np.arange(size) >= len(scenario.states))[:, None]))
        peaks = np.zeros(inputs)
        for response in _responses(scenario, solved_designs, loop, loads):
            T = np.abs(loop.C @ response)
            peaks = np.fmax(peaks, np.minimum(T.diagonal(), T.diagonal(inputs)))
    if peaks.max() < _FRAGILE:
        return []
    return [
        f"the observer's gain makes the loop fragile: an error of {100 / peaks.max():.2g}% in the gain and "
        f"phase of {scenario.inputs[peaks.argmax()]} can destabilise it. {_REMEDY}"
    ]


def can_be_stepped(scenario: Scenario, solved_designs: Sequence[SolvedDesign]) -> bool:
    """Return whether a run that computes the estimate itself, as a program does, keeps enough digits.

    Each term of the observer's equation is rounded, which loads the estimate. With the loop's response R of
    the estimate to such loads, that closes loops whose gains sum to EPS trace(|terms| |R|). That estimates
    the relative error. Where it is too large, an integrator also stalls on the noise of the rounding.
    """
    error = scenario.lone.estimation_error if scenario.observer else None
    if error is None or error.is_well_conditioned or scenario.is_nonlinear_game:
        return True
    loop, n = _design_loop(scenario, solved_designs), len(error.matrix)
    loads = np.eye(len(loop.A), n, -n) @ error.inverse
    responses = _responses(scenario, solved_designs, loop, loads)
    gains = [np.sum(error.terms.T * np.abs(R[:n] - error.basis @ R[n : 2 * n])) for R in responses]
    return EPS * float(max(gains, default=0.0)) <= _ACCURACY


def _design_loop(scenario: Scenario, solved_designs: Sequence[SolvedDesign]) -> LinearLoop:
    model = scenario.observer
    assert model is not None
    return on_model(scenario.as_designed, model.A, model.B, feedback_law(solved_designs[0]))[0]


def _responses(
    scenario: Scenario, solved_designs: Sequence[SolvedDesign], loop: LinearLoop, loads: Array
) -> Iterator[Array]:
    """Yield the response of the design's loop to loads on z, at the frequencies of some of its poles."""
    size, dt = len(loop.A), scenario.tick
    rates = np.sort(np.abs(loop_poles(scenario.as_designed, solved_designs)))
    for rate in set(rates[np.linspace(0, len(rates) - 1, _FREQUENCIES).astype(int)].tolist()) - {0.0}:
        point = 1j * rate if dt is None else np.exp(1j * min(rate * dt, np.pi))
        with suppress(np.linalg.LinAlgError):  # a marginal design may have a pole there
            yield np.linalg.solve(point * np.eye(size) - loop.transition[:, :size], loads)


def jittered(scenario: Scenario) -> Scenario | None:
    """Return the scenario with its observer moved by a few roundings; None if that is well conditioned.

    The change of a result then estimates its error.
    """
    error = scenario.lone.estimation_error if scenario.observer else None
    if error is None or error.is_well_conditioned:
        return None
    return replace(scenario, blocks=(replace(scenario.lone, jitter=_JITTER),))


def agree(found: Array, again: Array, sizes: Array) -> bool:
    """Return whether a result and its jittered twin agree, with a factor of ten to spare. NaN does not.

    An entry that should be zero is all rounding, so none is held to far less than the largest is.
    """
    sizes = np.abs(sizes) + _ACCURACY * np.abs(sizes).max()
    return bool((np.abs(found - again) <= _ACCURACY / 10 * sizes).all())


def never_negative(costs: Array, game: Game) -> Array:
    """Return the costs, with zero for one that semidefinite weights leave negative by rounding alone."""
    if not (costs < 0).any():
        return costs
    eigenvalues = np.linalg.eigvalsh((game.unsampled or game).W)
    return np.where((costs < 0) & (eigenvalues[:, 0] >= -RANK * eigenvalues[:, -1]), 0.0, costs)
