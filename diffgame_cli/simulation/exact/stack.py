"""The runs of a stack of linear loops, each under the constant gain of its own game.

Only a loop that is stable and comes to rest on its target is run here. Any other leaves the stack, and so
does one whose rows are wanted. Each figure is worked out for all loops when the first of them needs it.
"""

import math
from functools import cached_property, partial
from typing import NoReturn

import numpy as np

from diffgame_cli.concepts.feedback.stack import Solutions
from diffgame_cli.controllers import SolvedDesign
from diffgame_cli.linalg import Array, times
from diffgame_cli.linalg.exponentials import exponential
from diffgame_cli.linalg.linear_motion import E_FOLDS, grades, powers
from diffgame_cli.linalg.stacks import LeavesStack, where
from diffgame_cli.model.steady_state import Tracking, steady_state
from diffgame_cli.simulation.costs import discount_rate
from diffgame_cli.simulation.exact.loops import PIECE_ROWS, Continuous, Discrete, lifetime
from diffgame_cli.simulation.exact.run import energies, paid, paying_span
from diffgame_cli.simulation.exact.stack_meter import EvenSteps, Motions, StackMeter
from diffgame_cli.simulation.response import Response
from diffgame_cli.simulation.run import check_size, lengthened
from diffgame_cli.simulation.scenario import Scenario
from diffgame_cli.simulation.timescales import chosen_duration, longest_chosen_duration, per_second
from diffgame_cli.simulation.trajectory import Totals, Trajectory

_LIFETIMES = (1.0, 1.5, 2.0)  # a chain of like poles outlasts each one of them, and is watched for longer
_MOST_STEPS = 2.0**52  # that a float counts exactly


class StackRun:
    """The runs of a stack. `to_virtual` turns the solved games' inputs into those that are scored."""

    def __init__(self, scenario: Scenario, solutions: Solutions, to_virtual: Array) -> None:
        games = solutions.games
        check_size(scenario, scenario.duration or 0.0)
        self._scenario = scenario
        self._solutions = solutions
        self._to_virtual = to_virtual
        self._dt = games.dt
        self._gain = -games.to_physical @ solutions.K
        self._steady = np.zeros(self._gain.shape[:2])
        self.errors = scenario.x0 - scenario.target
        self.poles = per_second(solutions.poles, games.dt, marginal=False)
        self.is_run = solutions.is_certified & (self.poles.real.max(axis=1) < 0)
        if scenario.lone.tracking.feedforward and scenario.target.any():
            steady = steady_state(games, None, Tracking(), scenario.target)
            self._steady = steady.inputs[..., -1]
            self.is_run &= ~steady.drift.any(axis=(1, 2))
        self._places = np.flatnonzero(self.is_run)  # the arrays below have only the loops that are run
        self._rank = np.cumsum(self.is_run) - 1
        self._closed = (games.A - games.B @ solutions.K)[self._places]
        self.durations = np.full(len(self.is_run), scenario.duration or math.nan)

    def choose_durations(self) -> None:
        """Choose each run's duration, as `simulate` does for a spec that gives none."""
        scenario = self._scenario
        longest = longest_chosen_duration(scenario, is_exact=True)
        durations = self.durations.copy()
        for index in self._places.tolist():
            chosen = chosen_duration(scenario, self._solutions.games, self.poles[index], self.errors[index])
            durations[index] = min(longest, chosen)
        self.last_for(durations)
        durations = durations.copy()
        self.is_run[self._places] = self._meter.is_resting
        for index in np.flatnonzero(self.is_run).tolist():
            durations[index] = lengthened(float(durations[index]), self._response(self._rank[index]), longest)
        self.last_for(durations)

    def last_for(self, durations: Array) -> None:
        """Set the durations. Call this before any trajectory is taken."""
        if not np.array_equal(durations[self._places], self.durations[self._places]):
            self.durations = durations
            vars(self).pop("_meter", None)

    def trajectory(self, index: int, solved: SolvedDesign) -> Trajectory:
        if not self.is_run[index]:
            raise LeavesStack
        rank = int(self._rank[index])
        return Trajectory(
            self._scenario,
            float(self.durations[index]),
            [solved],
            _no_rows,
            partial(self._totals, rank),
            partial(self._response, rank),
            [],
            find_final_errors=lambda: np.asarray(self._final_errors[rank]),
        )

    def _response(self, rank: int) -> Response:
        if not self._meter.is_resting[rank]:
            raise LeavesStack
        return self._meter.response(rank, float(self.durations[self._places[rank]]))

    @cached_property
    def _meter(self) -> StackMeter:
        meter = StackMeter(self._scenario, len(self._places))
        waiting = np.arange(len(self._places))
        for lifetimes in _LIFETIMES:
            if not len(waiting):
                break
            motions = self._motions(waiting, lifetimes)
            is_short = motions.counts.sum(axis=0) <= PIECE_ROWS
            meter.watch(waiting[is_short], motions.part(is_short))
            waiting = waiting[is_short & ~meter.is_resting[waiting]]
        return meter

    @cached_property
    def _output_matrices(self) -> Array:
        """The output matrices, (loops, signals, n), of the errors, the outputs' errors and the inputs."""
        C = self._scenario.plant.C
        identity = np.broadcast_to(np.eye(self._closed.shape[-1]), self._closed.shape)
        outputs = [] if C is None else [C[self._places]]
        return np.concatenate((identity, *outputs, self._gain[self._places]), axis=1)

    def _motions(self, ranks: Array, lifetimes: float) -> Motions:
        places = self._places[ranks]
        closed = self._closed[ranks]
        views = self._output_matrices[ranks]
        if self._dt is None:
            slopes = views @ closed
            found = _continuous_grades(closed, self.poles[places], lifetimes)
        else:
            slopes = np.zeros_like(views)
            steps = (
                np.array([lifetime(poles) for poles in self.poles[places]]) / self._dt + len(closed[0]) + 1
            )
            found = [EvenSteps(np.full(len(ranks), self._dt), _counted(lifetimes * steps), closed)]
        return Motions(
            self.errors[places], views, slopes, self._steady[places], self.durations[places], found
        )

    @cached_property
    def _final_errors(self) -> Array:
        durations = self.durations[self._places]
        if self._dt is None:
            move = exponential(self._closed * durations[:, None, None])
        else:
            move = powers(self._closed, np.rint(durations / self._dt).astype(int))
        tracked = self._output_matrices[:, : len(self._scenario.step_times)]
        return times(tracked, times(move, self.errors[self._places]))

    def _totals(self, rank: int) -> Totals:
        costs, energy = self._costs_and_energies
        if not math.isfinite(sum(costs[rank])):
            raise LeavesStack
        objectives = self._scenario.lone.design.game.names.objectives
        return Totals(dict(zip(objectives, costs[rank], strict=True)), True, energy[rank])

    @cached_property
    def _costs_and_energies(self) -> tuple[list[list[float]], Array]:
        """The costs over the horizon, and the input energies over the run."""
        places = self._places
        games = self._scenario.lone.design.game
        errors = self.errors[places]
        n = games.n
        rate = discount_rate(games)
        spans = 2 * paying_span(1 / (rate / 2 - self.poles[places].real).min(axis=1), n + 1, self._dt)
        effort = -(self._to_virtual @ self._solutions.K)[places]
        charged = np.concatenate((self._output_matrices[:, :n], effort), axis=1)
        costs = paid(games.W[places], charged, self._moment(self._closed, errors, spans, rate))
        # With z = [error; 1], the inputs are [gain, steady] z.
        matrix = np.pad(self._closed, ((0, 0), (0, 1), (0, 1)))
        matrix[:, n, n] = self._dt is not None
        start = np.column_stack((errors, np.ones(len(errors))))
        commands = np.concatenate((self._gain, self._steady[:, :, None]), axis=2)[places]
        return costs.tolist(), energies(commands, self._moment(matrix, start, self.durations[places], 0.0))

    def _moment(self, matrix: Array, start: Array, spans: Array, rate: float) -> Array:
        if self._dt is None:
            return Continuous(matrix, marginal=False).moment(start, spans, rate)
        steps = np.rint(np.minimum(spans / self._dt, _MOST_STEPS)).astype(int)
        return Discrete(matrix, False, self._dt).moment(start, steps, rate)


def _no_rows() -> NoReturn:
    raise LeavesStack


def _counted(steps: Array) -> Array:
    """Return the steps rounded up. More than a stack ever follows count as one too many."""
    return np.asarray(np.ceil(np.clip(steps, 0, PIECE_ROWS + 1)), int)


def _continuous_grades(closed: Array, poles: Array, lifetimes: float) -> list[EvenSteps]:
    """Return each loop's `grades`. Its last is stretched to some lifetimes, and any more are empty."""
    each = [list(grades(own, E_FOLDS)) for own in poles]
    most = max(map(len, each))
    steps, untils = np.array([own + own[-1:] * (most - len(own)) for own in each]).T
    untils = np.where(steps == steps[-1], lifetimes * untils, untils)
    move = exponential(closed * steps[0][:, None, None])
    found: list[EvenSteps] = []
    now = np.zeros(len(closed))
    for step, until in zip(steps, untils, strict=True):
        if found:
            move = powers(move, np.rint(step / found[-1].step).astype(int))
        count = where(now < until, _counted((until - now) / step), 0)
        found.append(EvenSteps(step, count, move))
        now = now + step * count
    return found
