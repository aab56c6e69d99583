"""A game's observer and added states, as one linear system. Runs, margins and exports all use it.

Its memory s holds the estimate, the added states such as integrals and, where sampled sensors have a D, the
last input. With the measurements y, the target r, the applied input u, and the cut u - command that the
limits and constraints made:

    augmented state = output [s; y]                 the plant's state and the added states, for the gain K
    s'              = update [s; y; r; 1; u; cut]   with a `dt`, the next s

Sampled sensors are read just before the input changes.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from typing import Any

import numpy as np

from diffgame_cli.controllers.design import Design, SolvedDesign
from diffgame_cli.linalg import Array, block_diagonal
from diffgame_cli.linalg.balancing import balance_matrix
from diffgame_cli.linalg.exponentials import exponential, held_dynamics
from diffgame_cli.linalg.tolerances import RANK
from diffgame_cli.model.augmentation import INTEGRALS
from diffgame_cli.model.observer import Observer
from diffgame_cli.model.readout import Readout
from diffgame_cli.model.steady_state import Tracking, steady_state
from diffgame_cli.model.variants import cheapest_split

_FASTEST_DECAY = 1e-3  # in one step: a discrete pole nearer to 0 counts as this
_POWERS = np.arange(1.0, 17.0)  # of the series for a continuous memory, which is exact to rounding
_SERIES_RANGE = 0.5  # while the interval times the norm of the memory's own matrix is under this

# Multiplies a matrix by the vector that some parts make up, in numbers or in symbols.
Product = Callable[[Array, Sequence[Any]], Any]


def _product(matrix: Array, parts: Sequence[Any]) -> Any:
    return matrix.dot(np.concatenate(parts))


@dataclass(frozen=True, eq=False)
class Compensator:
    names: tuple[str, ...]  # of s
    sensors: Readout  # y. Without an observer, these are the states and then the integrated outputs
    dt: float | None
    start: Array  # s at t = 0
    output: Array
    update: Array
    added: slice  # the added states within s
    at_rest: Array  # s from [x; u], where the plant rests as its model says
    L: Array | None  # the observer's gain, which the matrices already hold

    @cached_property
    def size(self) -> int:
        return len(self.names)

    @cached_property
    def sizes(self) -> list[int]:
        """The sizes of the six parts of the signals [s; y; r; 1; u; cut]."""
        sensors, states = self.sensors.C.shape
        inputs = self.sensors.D.shape[1]
        return [self.size, sensors, states, 1, inputs, inputs]

    @cached_property
    def change(self) -> Array:
        """The matrix of the memory's rate, or with a `dt` of what one sample adds to it (the delta form)."""
        return self.update - np.eye(*self.update.shape) if self.dt else self.update

    def by_signal(self, matrix: Array) -> list[Array]:
        """Return the six blocks of columns of a matrix on the signals."""
        return np.split(matrix, np.cumsum(self.sizes[:-1]), axis=1)

    def augmented_state(self, memory: Any, y: Any, product: Product = _product) -> Any:
        return product(self.output, (memory, y))

    def integrated(self, signals: Array, span: float) -> Array:
        """Return a continuous memory after a span in which the other signals are held.

        With the memory's own matrix F, it gains the integral of exp(F t) over the span, times its rate. For a
        short span that is a power series, whose matrices are kept, since a live loop needs it at every call.
        """
        rate = self.update.dot(signals)
        norm, series = self._series
        if span * norm <= _SERIES_RANGE:
            change = ((span * norm) ** _POWERS).dot(series.dot(rate).reshape(len(_POWERS), -1))
        else:
            scale = np.abs(rate).max() or 1.0  # so that a wild reading cannot overflow the exponential
            held = held_dynamics(self.update[:, : self.size], rate[:, None] / scale)
            change = scale * exponential(held * span)[:-1, -1]
        return np.asarray(signals[: self.size] + change)

    @cached_property
    def _series(self) -> tuple[float, Array]:
        """The norm c of F in balanced units, and the matrices F^(k-1) / (k! c^k) one above another."""
        F = self.update[:, : self.size]
        scales = balance_matrix(F)
        norm = float(np.linalg.norm(F * scales / scales[:, None], 1)) or 1.0
        terms = [np.eye(self.size) / norm]
        for power in _POWERS[1:]:
            terms.append(F @ terms[-1] / (power * norm))
        return norm, np.vstack(terms)

    @cached_property
    def settled(self) -> Array:
        """The matrix that gives s from the signals, once y, r and u have been constant for long.

        That is where the observer would be if it had watched manual control. The added states are zero.
        """
        settles = np.ones(self.size, bool)
        settles[self.added] = False
        matrix = np.zeros_like(self.change)
        own, others = np.split(self.change[settles], [self.size], axis=1)
        matrix[settles, self.size :] = -np.linalg.solve(own[:, settles], others)
        return matrix

    def with_anti_windup(self, solved: SolvedDesign, tracking_time: float | None) -> "Compensator":
        """Return it with back-calculation, which moves the command back to a limit with that time constant.

        The integrals' rate gains -pinv(K_z) cut / T, where K_z is the gain on them.
        Source: Astrom and Hagglund, Advanced PID Control, 2006, on integrator windup.
        """
        if INTEGRALS not in solved.design.game.groups:
            return self
        rate = 1 / (tracking_time or default_tracking_time(solved))
        update = self.update.copy()
        share = rate if self.dt is None else -math.expm1(-rate * self.dt)
        update[self.added, -self.sizes[-1] :] = -share * integral_inverse(solved)
        return replace(self, update=update)


def assemble(
    design: Design,
    tracking: Tracking,
    target: Array,
    observer: Observer | None = None,
    L: Array | None = None,
) -> Compensator:
    """Return the compensator without its anti-windup. That of a static gain has no memory."""
    game = design.game
    n = game.plant_states
    inputs = game.names.inputs
    driving = design.integrated or Readout((), np.zeros((0, n)), np.zeros((0, len(inputs))), ())
    sensors = observer.sensors if observer else _full_sensors(design, driving)
    keeps_input = game.discrete and bool(sensors.D.any())
    sizes = [n * bool(observer), game.added_states, len(inputs) * keeps_input, len(sensors.names), n, 1]
    # Each signal is the rows that pick it from [s; y; r; 1; u; cut], so that the equations give matrices.
    picks = np.eye(sum(sizes) + len(inputs), sum(sizes) + 2 * len(inputs))
    estimate, added, last_input, y, r, one, u = np.split(picks, np.cumsum(sizes))
    of_states = y - sensors.D @ (last_input if keeps_input else u)  # C x
    rows = [picks[:0]]
    state = y[:n]
    if observer is not None and L is not None:
        correction = L @ (of_states - sensors.C @ estimate)
        state = estimate + correction if game.discrete else estimate
        predicted = observer.motion @ np.vstack((state, u, r, one))
        rows.append(predicted if game.discrete else predicted + correction)
    if design.added:
        mix = measured_parts(driving, sensors)
        errors = mix @ of_states + (driving.C - mix @ sensors.C) @ state - driving.C @ r
        if driving.D.any():
            steady = steady_state(game, design.about, replace(tracking, is_adjustable=True), target).inputs
            errors += driving.D @ (u - steady @ np.vstack((r - target[:, None] * one, one)))
        rates = reduce(block_diagonal, (group.A for group in design.added)) @ added + errors
        rows.append(rates if game.dt is None else added + game.dt * rates)
    if keeps_input:
        rows.append(u)
    names = [f"estimate.{name}" for name in game.names.states[: len(estimate)]]
    names += [*game.names.states[n:], *(f"last.{name}" for name in inputs[: len(last_input)])]
    at_rest = np.zeros((len(names), n + len(inputs)))
    at_rest[: len(estimate), :n] = np.eye(len(estimate), n)
    at_rest[len(names) - len(last_input) :, n:] = np.eye(len(last_input), len(inputs))
    return Compensator(
        tuple(names),
        sensors,
        game.dt,
        at_rest @ np.concatenate((observer.start if observer else np.zeros(n), design.first_input)),
        np.vstack((state, added))[:, : len(names) + len(y)],
        np.vstack(rows),
        slice(len(estimate), len(estimate) + len(added)),
        at_rest,
        L,
    )


def _full_sensors(design: Design, driving: Readout) -> Readout:
    names = design.game.names
    states = Readout.of_states(names.states[: design.game.plant_states], len(names.inputs))
    return states.followed_by(
        driving.take([row for row, output in enumerate(driving.outputs) if output is not None])
    )


def measured_parts(integrated: Readout, sensors: Readout) -> Array:
    """Return each integrated signal as a sum of measurements, or zeros if it is none: (integrals, sensors).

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


def integral_inverse(solved: SolvedDesign) -> Array:
    """Return pinv(K_z), (added states, inputs): the change of the integrals that lowers the command by one.

    The pseudo-inverse weighs the inputs as the objectives do. Its rows are zero for other added states.
    """
    game = solved.design.game
    split = cheapest_split(game)
    R = (split.T @ (game.unsampled or game).W[:, game.n :, game.n :].sum(axis=0) @ split).diagonal()
    weights = np.sqrt(R) if R.min() > 0 else np.ones(len(R))
    gain = solved.solution.physical_loop_gain[:, game.plant_states :] * (np.array(game.groups) == INTEGRALS)
    weighted = weights[:, None] * gain
    sizes = np.where(weighted.any(axis=0), np.abs(weighted).max(axis=0), 1.0)  # for the rank
    return np.asarray(np.linalg.pinv(weighted / sizes, RANK) / sizes[:, None] * weights)


def default_tracking_time(solved: SolvedDesign) -> float:
    """Return the geometric mean of the closed loop's time constants, in seconds."""
    poles = solved.solution.poles
    if (dt := solved.solution.game.dt) is not None:
        poles = (np.log(np.maximum(np.abs(poles), _FASTEST_DECAY)) + 1j * np.angle(poles)) / dt
    rates = np.abs(poles)
    moving = rates[rates > RANK * rates.max()]
    return float(np.exp(-np.log(moving).mean())) if len(moving) else 1.0
