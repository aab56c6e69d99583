"""The rows, the costs and the response of a linear loop."""

import math
from functools import cached_property

import numpy as np

from diffgame_cli.controllers.policy import Policy
from diffgame_cli.linalg import Array
from diffgame_cli.linalg.instants import sample_number
from diffgame_cli.linalg.linear_motion import HeldMotion, jump
from diffgame_cli.linalg.stacks import Each
from diffgame_cli.model.plant import LinearPlant
from diffgame_cli.simulation.costs import discount_rate, pays_at_samples
from diffgame_cli.simulation.exact.loops import Continuous, Discrete, RowBlock, SampledLoop, lifetime
from diffgame_cli.simulation.exact.outlook import ModalBounds
from diffgame_cli.simulation.flows.held import held_weights
from diffgame_cli.simulation.fragility import never_negative
from diffgame_cli.simulation.linear_loop import on_model
from diffgame_cli.simulation.meter import Meter, Range, Trace
from diffgame_cli.simulation.response import Response, unbounded
from diffgame_cli.simulation.rows import Rows
from diffgame_cli.simulation.scenario import Scenario
from diffgame_cli.simulation.timescales import loop_poles, wanted_times
from diffgame_cli.simulation.trajectory import DIVERGED, Totals, Trajectory, divergence

_MOST_DRAWN_VALUES = 2_000_000
_COMPARED_ROWS = 17
# Numbers to watch: during the run, and then after its end. The first take a few seconds.
_MOST_WATCHED = 60_000_000
_MOST_WATCHED_AFTER = 5_000_000
_DIED = 1e-2  # of the band of convergence: the most that may be left of the decaying modes
_ROUNDING = 1e-13  # of the size of the motion
_SETTLED = 40.0  # time constants after which nothing is left to pay
_PAID = 1e-8  # costs that grow by no more than this share in as long again have a bound


def rest_tolerance(band: float, largest_square: Each) -> Each:
    """Return how far a loop at rest may still move, given the largest squared norm of its error."""
    return np.maximum(_DIED * band, _ROUNDING * np.sqrt(largest_square))


def paying_span(time_constant: Each, size: int, dt: float | None) -> Each:
    """Return the time after which no cost is left. A deadbeat loop takes as many steps as its size."""
    return _SETTLED * time_constant + size * (dt or 0.0)


def paid(W: Array, charged: Array, moment: Array) -> Array:
    """Return trace(W_i G X G') for each objective, where [x; v] = G z and X is the second moment of z."""
    charged = charged[..., None, :, :]
    return np.asarray((charged.mT @ W @ charged * moment[..., None, :, :]).sum(axis=(-2, -1)))


def energies(commands: Array, moment: Array) -> Array:
    """Return the diagonal of G X G', where the inputs are G z and X is the second moment of z."""
    return np.asarray((commands @ moment * commands).sum(axis=-1))


class ExactRun:
    """A linear loop's run, in the state z = [error; the controller's memory less its value at rest; 1]."""

    def __init__(self, scenario: Scenario, plant: LinearPlant, policy: Policy) -> None:
        self._scenario = scenario
        self._policy = policy
        self._law = law = policy.law_at(0.0)
        self._solved = policy.solved
        self._marginal = policy.solved.solution.marginal
        self._n = n = len(plant.A)
        loop, start = on_model(scenario, plant.A, plant.B, law)
        self._start = np.append(start, 1.0)
        noiseless = np.r_[: len(start), -1]
        self._to_augmented = loop.errors[:, noiseless]  # the augmented error, from z
        rows = law.coefficients[0, :, 1 : 1 + len(self._to_augmented)] @ self._to_augmented
        rows[:, -1] += law.coefficients[0, :, 0]
        self._commands, self._effort, _ = (part.T for part in law.split(rows.T))
        closed = loop.closed[:, noiseless]
        self._drifts = bool(closed[:, -1].any() or self._to_augmented[:, -1].any())
        matrix = np.vstack((closed, np.zeros(len(self._start))))
        hold = scenario.tick
        self._loop: Continuous | Discrete | SampledLoop
        if hold is None:
            self._loop = Continuous(matrix, self._marginal)
        elif scenario.plant.dt is not None:
            matrix[-1, -1] = 1.0
            self._loop = Discrete(matrix, self._marginal, hold)
        else:
            more = (0, len(start) - n)
            A, B, drift = np.pad(plant.A, more), np.pad(plant.B, (more, (0, 0))), np.pad(closed[:n, -1], more)
            motion = HeldMotion(A, B, drift, hold, loop_poles(scenario, [policy.solved]))
            self._loop = SampledLoop(motion, self._commands[:, :-1], closed[n:], self._marginal)
        self._all_decay = bool(self._loop.poles.real.max() < 0)

    def trajectory(self, duration: float) -> Trajectory:
        scenario = self._scenario
        trajectory = Trajectory(
            scenario,
            duration,
            [self._solved],
            lambda: self._rows(duration),
            lambda: self._totals(duration),
            lambda: self._response(duration),
            self._policy.warnings,
        )
        if self._all_decay:
            trajectory.find_final_errors = lambda: scenario.tracked_at(*self._last_row(duration))
            return trajectory
        rows, shown = self._rows(duration)
        is_bounded = (np.abs(rows.errors) <= DIVERGED * scenario.scale).all(axis=1)
        if not is_bounded.all():
            end = int(is_bounded.argmin())
            worst = int(np.abs(rows.errors[end]).argmax())
            trajectory.failure = divergence(
                scenario, rows.time[end], scenario.states[worst], rows.errors[end, worst]
            )
            rows, shown = rows.take(slice(end)), shown[shown < end]
            trajectory.duration = duration = float(rows.time[-1])
        trajectory.find_rows = lambda: (rows, shown)
        return trajectory

    def sample(self, duration: float) -> tuple[Array, Array]:
        """Return a few rows of the errors and the inputs, and the costs: enough to compare two runs by."""
        errors, seen = self._loop.at(self._start, np.linspace(0.0, duration, _COMPARED_ROWS))
        rows = np.hstack((errors[:, : self._n], seen @ self._commands[:, :-1].T + self._commands[:, -1]))
        return rows, self._paid(duration)[0]

    def _last_row(self, duration: float) -> tuple[Array, Array]:
        errors, seen = self._loop.at(self._start, np.array([0.0, duration]))
        return errors[1:, : self._n], seen[1:] @ self._commands[:, :-1].T + self._commands[:, -1]

    def _rows(self, duration: float) -> tuple[Rows, Array]:
        """Return as many rows as a figure can use, and the indices of those that were asked for."""
        wanted = wanted_times(self._scenario, duration)
        parts = []
        room = _MOST_DRAWN_VALUES
        end = min(duration, lifetime(self._loop.poles)) if self._all_decay else duration
        for piece in self._loop.pieces(self._start, duration):
            early = piece.time < duration
            parts.append((piece.time[early], piece.errors[early], piece.seen[early]))
            room -= piece.errors.size
            if room <= 0 or piece.time[-1] >= end:
                break
        parts.append((wanted, *self._loop.at(self._start, wanted)))
        time, errors, seen = map(np.concatenate, zip(*parts, strict=True))
        order = time.argsort(kind="stable")
        time, errors, augmented = time[order], errors[order, : self._n], seen[order]
        target = self._law.reference
        memory = errors[:, :0]
        if self._scenario.lone.compensator:
            augmented = augmented @ self._to_augmented[:, :-1].T + self._to_augmented[:, -1]
            memory = (augmented + target)[:, self._scenario.lone.shown]
        inputs, effort, feedforward = self._law.output(
            time, augmented, np.broadcast_to(target, augmented.shape)
        )
        states = errors + self._scenario.target
        rows = Rows(time, states, inputs, errors[:, :0], errors, effort + feedforward, effort, memory)
        return rows, np.flatnonzero(order >= len(time) - len(wanted))

    def _response(self, duration: float) -> Response:
        meter = Meter(self._scenario, duration)
        poles = self._loop.poles
        life = duration if poles.real.max() > 0 else lifetime(poles)
        room = _MOST_WATCHED
        for piece in self._loop.pieces(self._start, duration):
            meter.add(self._trace(piece))
            meter.flush()
            now = float(piece.time[-1])
            has_died = now >= lifetime(poles) * (1 - _ROUNDING)
            if self._all_decay and has_died and (resting := self._at_rest(meter, piece)):
                return resting
            z = np.append(piece.errors[-1], 1.0)
            signals = self._bounds.future(
                z, self._scenario.scale, lasting_only=has_died and not self._all_decay
            )
            future = Range(np.append(signals.low, 0.0), np.append(signals.high, math.inf))
            doubt = f"the loop is still moving at t = {now:.4g}, the last time that was simulated"
            response = Response(meter, future, doubt)
            room = (room if now < duration else min(room, _MOST_WATCHED_AFTER)) - piece.errors.size
            if not self._all_decay and now >= max(life, duration) * (1 - _ROUNDING):
                is_still = (signals.high - signals.low <= _DIED * self._scenario.band).all()
                return Response(meter, future, "" if is_still else "a mode of the loop does not decay")
            if room <= 0 or response.is_decided():
                return response
        return Response(meter, unbounded(meter.count))

    def _trace(self, piece: RowBlock) -> Trace:
        gain = self._commands[:, :-1].T
        inputs = piece.seen @ gain + self._commands[:, -1]
        errors, slopes = piece.errors[:, : self._n], piece.slopes[:, : self._n]
        return Trace(piece.time, errors, inputs, slopes, piece.seen_slopes @ gain)

    def _at_rest(self, meter: Meter, piece: RowBlock) -> Response | None:
        """Return the response of a stable loop past its lifetime, if the last rows show it at rest."""
        late = piece.errors[-max(2, len(piece.time) // 16) :]
        if np.abs(late - late[-1]).max() > rest_tolerance(self._scenario.band, meter.seen.high[-1]):
            return None
        return Response(meter, Range(meter.last, meter.last))

    @cached_property
    def _bounds(self) -> ModalBounds:
        excess = self._commands.T.copy()
        excess[-1] -= self._scenario.steady_inputs
        tracked = self._scenario.tracked
        views = self._loop.views[:, : self._n]
        signals = np.array([np.vstack((tracked(view.T, excess).T, self._commands)) for view in views])
        signals[:, : len(self._scenario.offsets), -1] += self._scenario.offsets
        return ModalBounds(self._loop, signals, self._marginal)

    def _totals(self, duration: float) -> Totals:
        game = self._solved.design.game
        costs, covers_horizon = self._paid(duration)
        by_objective = dict(zip(game.names.objectives, never_negative(costs, game).tolist(), strict=True))
        return Totals(by_objective, covers_horizon, self._energy(duration).clip(0.0))

    def _paid(self, duration: float) -> tuple[Array, bool]:
        """Return the costs, and whether they cover all time rather than the run."""
        game = self._solved.design.game
        rates = discount_rate(game) / 2 - self._loop.poles.real
        if self._drifts:
            rates = np.append(rates, discount_rate(game) / 2)
        slowest = 1 / float(rates[rates > 0].min()) if rates.max() > 0 else duration / _SETTLED
        span = paying_span(slowest, len(self._start), self._loop.dt)
        costs = self._costs(2 * span)
        covers_horizon = bool(
            rates.min() > 0
            or np.abs(costs - self._costs(span)).sum() <= _PAID * np.abs(costs).sum() < math.inf
        )
        return costs if covers_horizon else self._costs(duration), covers_horizon

    def _costs(self, span: float) -> Array:
        loop = self._loop
        game = self._solved.design.game
        rate = discount_rate(game)
        held = np.vstack((self._to_augmented[self._n :], self._effort))  # integrals and effort
        charged = np.vstack((np.eye(self._n, len(self._start)), held))
        if isinstance(loop, Continuous):
            return paid(game.W, charged, loop.moment(self._start, span, rate))
        samples = loop.at_samples if isinstance(loop, SampledLoop) else loop
        if not isinstance(loop, SampledLoop) or pays_at_samples(game):
            moment = samples.moment(self._start, math.ceil(span / loop.dt * (1 - _ROUNDING)), rate)
            return paid(game.W, charged, moment)
        steps, rest, z = self._last_period(loop, span)
        whole = np.vstack((loop.to_held, held))
        moment = whole @ samples.moment(self._start, steps, rate) @ whole.T
        costs = np.tensordot(held_weights(loop.motion, game, loop.dt), moment, 2)
        if rest > 0:
            discounted = whole @ z * math.exp(-rate * (span - rest) / 2)
            costs = costs + np.nan_to_num(held_weights(loop.motion, game, rest) @ discounted @ discounted)
        return np.asarray(costs)

    def _energy(self, duration: float) -> Array:
        loop = self._loop
        if isinstance(loop, Continuous):
            moment = loop.moment(self._start, duration, 0.0)
        elif isinstance(loop, Discrete):
            moment = loop.moment(self._start, round(duration / loop.dt), 0.0)
        else:
            steps, rest, z = self._last_period(loop, duration)
            moment = loop.dt * loop.at_samples.moment(self._start, steps, 0.0) + rest * np.outer(z, z)
        return energies(self._commands, moment)

    def _last_period(self, loop: SampledLoop, span: float) -> tuple[int, float, Array]:
        """Return the whole periods in a span, the time that is left over, and z at the start of that."""
        steps = sample_number(min(span, 2.0**62 * loop.dt), loop.dt)
        z = jump(loop.matrix, self._start, np.array([steps]))[0]
        return steps, min(span - steps * loop.dt, loop.dt), z
