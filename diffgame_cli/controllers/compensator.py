"""A controller's observer and integrators, as one linear system. Runs, margins and exports all use it.

Its state s holds the estimate, the integrals and, where sampled sensors have a D, the last input. With the
measurements y, the target r and the input u as it is applied:

    known = view [s; y; r; 1]                          the plant's state and the integrals, for the gain K
    s'    = motion [s; y; r; 1] + from_input u         with a `dt`, the next s

The integrals also get the term of `anti_windup`. Sampled sensors are read just before the input changes.
"""

import math
from dataclasses import dataclass

import numpy as np

from diffgame_cli.controllers.design import Design, SolvedDesign
from diffgame_cli.linalg import Array
from diffgame_cli.linalg.tolerances import RANK
from diffgame_cli.model.observer import Observer
from diffgame_cli.model.readout import Readout
from diffgame_cli.model.variants import cheapest_split

_FASTEST_DECAY = 1e-3  # in one step: a discrete pole nearer to 0 counts as this


@dataclass(frozen=True, eq=False)
class Compensator:
    names: tuple[str, ...]  # of s
    sensors: Readout  # y. Without an observer, these are the states and then the integrated outputs
    dt: float | None
    start: Array  # s at t = 0
    view: Array
    motion: Array
    from_input: Array
    integrals: slice  # of s
    at_rest: Array  # s from [x; u], where the plant rests as its model says


def assemble(design: Design, observer: Observer | None, L: Array | None, steady_input: Array) -> Compensator:
    """`steady_input` is (inputs, states + 1): the input that holds a target r, as a matrix on [r; 1]."""
    game = design.game
    n = game.plant_states
    inputs = game.names.inputs
    integrated = design.integrated or Readout.of_states((), len(inputs))
    sensors = observer.sensors if observer else _full_sensors(design, integrated)
    keeps_input = game.discrete and bool(sensors.D.any())
    sizes = [n * bool(observer), game.added_states, len(inputs) * keeps_input, len(sensors.names), n, 1]
    # Each signal is the rows that pick it from [s; y; r; 1; u], so that the equations below give matrices.
    estimate, integrals, last_input, y, r, one, u = np.split(
        np.eye(sum(sizes) + len(inputs)), np.cumsum(sizes)
    )
    of_states = y - sensors.D @ (last_input if keeps_input else u)  # C x
    rows = []
    if observer is None or L is None:
        state = y[:n]
    else:
        correction = L @ (of_states - sensors.C @ estimate)
        state = estimate + correction if game.discrete else estimate
        predicted = observer.motion @ np.vstack((state, u, r, one))
        rows.append(predicted if game.discrete else predicted + correction)
    if game.added_states:
        mix = measured_parts(integrated, sensors)
        signals = mix @ of_states + (integrated.C - mix @ sensors.C) @ state + integrated.D @ u
        errors = signals - integrated.C @ r - integrated.D @ steady_input @ np.vstack((r, one))
        rows.append(errors if game.dt is None else integrals + game.dt * errors)
    if keeps_input:
        rows.append(u)
    motion, from_input = np.split(np.vstack(rows), [-len(inputs)], axis=1)
    names = [f"estimate.{name}" for name in game.names.states[: len(estimate)]]
    names += game.names.states[n:]
    names += [f"last.{name}" for name in inputs[: len(last_input)]]
    at_rest = np.zeros((len(names), n + len(inputs)))
    at_rest[: len(estimate), :n] = np.eye(len(estimate), n)
    at_rest[len(names) - len(last_input) :, n:] = np.eye(len(last_input), len(inputs))
    first_input = design.about.input if design.about else np.zeros(len(inputs))
    return Compensator(
        tuple(names),
        sensors,
        game.dt,
        at_rest @ np.concatenate((observer.start if observer else np.zeros(n), first_input)),
        np.vstack((state, integrals))[:, : -len(inputs)],
        motion,
        from_input,
        slice(len(estimate), len(estimate) + game.added_states),
        at_rest,
    )


def _full_sensors(design: Design, integrated: Readout) -> Readout:
    names = design.game.names
    states = Readout.of_states(names.states[: design.game.plant_states], len(names.inputs))
    outputs = [row for row, output in enumerate(integrated.outputs) if output is not None]
    return states.followed_by(integrated.take(outputs))


def measured_parts(integrated: Readout, sensors: Readout) -> Array:
    """(integrals, sensors): each integrated signal as a sum of measurements, or zeros if it is none.

    An integrator takes those rather than the estimate, which a steady load biases.
    """
    mix = np.zeros((len(integrated.names), len(sensors.names)))
    for row, key in enumerate(integrated.keys):
        if key in sensors.keys:
            mix[row, sensors.keys.index(key)] = 1.0
            continue
        wanted = integrated.C[row]
        weights = np.linalg.lstsq(sensors.C.T, wanted)[0]
        if np.abs(weights @ sensors.C - wanted).max() <= RANK * np.abs(wanted).max():
            mix[row] = weights
    return mix


def anti_windup(solved: SolvedDesign, tracking_time: float | None) -> Array:
    """G, (integrals, inputs): the integrals' rate, or their next value, gains G (applied - command).

    This is back-calculation. With K_z the gain on the integrals, G = -pinv(K_z) / T moves the command back
    to the limit with the time constant T. The pseudo-inverse weighs the inputs as the objectives do.
    Source: Astrom and Hagglund, Advanced PID Control, 2006, on integrator windup.
    """
    solution = solved.solution
    game = solved.design.game
    split = cheapest_split(game)
    prices = (split.T @ (game.unsampled or game).W[:, game.n :, game.n :].sum(axis=0) @ split).diagonal()
    weights = np.sqrt(prices) if prices.min() > 0 else np.ones(len(prices))
    on_integrals = weights[:, None] * solution.physical_loop_gain[:, game.plant_states :]
    sizes = np.where(on_integrals.any(axis=0), np.abs(on_integrals).max(axis=0), 1.0)  # for the rank
    inverse = np.linalg.pinv(on_integrals / sizes, RANK) / sizes[:, None] * weights
    rate = 1 / (tracking_time or default_tracking_time(solved))
    return np.asarray(-inverse * (rate if game.dt is None else -math.expm1(-rate * game.dt)))


def default_tracking_time(solved: SolvedDesign) -> float:
    """The geometric mean of the closed loop's time constants, in seconds."""
    solution = solved.solution
    poles = solution.poles
    if (dt := solution.game.dt) is not None:
        poles = (np.log(np.maximum(np.abs(poles), _FASTEST_DECAY)) + 1j * np.angle(poles)) / dt
    paces = np.abs(poles)
    moving = paces[paces > RANK * paces.max()]
    return float(np.exp(-np.log(moving).mean())) if len(moving) else 1.0
