"""The policy of one controller: its gains or its plan, and the feedforward that holds the target."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from diffgame_cli.concepts.solution import StationarySolution
from diffgame_cli.controllers.design import SolvedDesign
from diffgame_cli.controllers.feedforward import Feedforward, feedforward, no_feedforward, offset_warnings
from diffgame_cli.controllers.law import Law
from diffgame_cli.controllers.policy import LinearPolicy
from diffgame_cli.linalg import Array
from diffgame_cli.linalg.interpolation import fit, without_last_zeros
from diffgame_cli.linalg.schedule import Schedule
from diffgame_cli.model.diagram import Reading

_SAME_TIME = 1e-12  # relative: k * dt is the start of step k, however it was rounded


@dataclass(frozen=True)
class Tracking:
    feedforward: bool = True  # whether to add the steady inputs that hold the target
    steady_target: bool = (
        True  # a steady target is held on the full dynamics, a moving one on the linear model
    )
    plant_differs: bool = False  # from the design's model, on which alone an offset is known in advance


class StateFeedback:
    """v = v_steady(target) - K(t) error, and u = u_operating + to_physical v.

    An open-loop equilibrium with no feedback form plays plan(t) error(0) instead of -K(t) error. A
    leader's commitment is played as planned v - holding gain (error - planned error). With `receding`, the
    loop's gain of t = 0 is used at all times.
    """

    def __init__(
        self, solved: SolvedDesign, tracking: Tracking, reading: Reading, receding: bool = False
    ) -> None:
        self.solved = solved
        self._tracking = tracking
        self._reference = np.array(reading.target)
        self._first_error = np.array(reading.error)
        self._scheduled = not isinstance(solved.solution, StationarySolution) and not receding
        self._follows_target = tracking.feedforward and not tracking.steady_target
        self.steady = self._feedforward(0.0, with_slope=self._follows_target)
        self._coming = self._pieces(self._matrices(with_slope=self._follows_target))
        self._next_law()

    @property
    def warnings(self) -> list[str]:
        offset = offset_warnings(self.solved, self.steady.drift) if self._tracking.steady_target else []
        if self._tracking.plant_differs:
            offset = [f"with the design's own parameters, {text}" for text in offset]
        return [*self.solved.solution.warnings, *offset]

    def update(self, time: float, reading: Reading) -> None:
        while self.due <= time * (1 + _SAME_TIME):
            self._next_law()

    def linear(self) -> LinearPolicy | None:
        return None if self._scheduled else LinearPolicy(self.law, hold=None)

    def schedules(self, target_at: Callable[[float], Array]) -> tuple[Schedule, Schedule]:
        """M(t) of the physical commands, with all its columns and about a reference that moves; and that."""
        inputs = len(self.solved.solution.game.to_physical)
        matrix_at = self._matrices(with_slope=True)

        def both(time: float) -> Array:
            matrix = matrix_at(time)[:inputs]
            reference = target_at(time)
            matrix[:, 0] += matrix[:, 1 + len(reference) :] @ (reference - self._reference)
            return np.append(matrix, reference)

        starts, stops, pieces = zip(*self._pieces(both), strict=True)
        edges = np.array([starts[0], *stops])
        matrices, references = np.split(without_last_zeros(np.array(pieces)), [-len(self._reference)], axis=2)
        return Schedule(edges, matrices.reshape(*matrices.shape[:2], inputs, -1)), Schedule(edges, references)

    def _matrices(self, with_slope: bool) -> Callable[[float], Array]:
        if self.solved.solution.game.varying:
            return lambda time: self._matrix(time, self._feedforward(time, with_slope))
        steady = self.steady if with_slope == self._follows_target else self._feedforward(0.0, with_slope)
        return lambda time: self._matrix(time, steady)

    def _pieces(self, function: Callable[[float], Array]) -> Iterator[tuple[float, float, Array]]:
        """The start, the stop and the Chebyshev coefficients of a function, for each stretch of the gains."""
        solution = self.solved.solution
        if not self._scheduled:
            yield 0.0, 1.0, function(0.0)[None]
            return
        for start, stop in pairwise(solution.breakpoints()):
            if solution.game.discrete:
                yield start, stop, function(start)[None]
            else:
                yield from fit(function, start, stop)

    def _next_law(self) -> None:
        """The last law stays in force."""
        piece = next(self._coming, None)
        if piece is not None:
            start, stop, coefficients = piece
            inputs = len(self.solved.solution.game.to_physical)
            self.law: Law = Law(coefficients, inputs, self._reference, start, stop)
        self.due: float = self.law.stop if piece and self._scheduled else math.inf

    def _feedforward(self, time: float, with_slope: bool) -> Feedforward:
        game = self.solved.solution.game
        at_origin = self.solved.design.about is None and not self._reference.any()
        if not self._tracking.feedforward or (at_origin and not with_slope):
            found = no_feedforward(game)
        else:
            about = self.solved.design.at(time).about
            found = feedforward(game.at(time), about, self._reference, self._tracking.steady_target)
        return found if with_slope else replace(found, slope=found.slope[:, :0])

    def _matrix(self, time: float, steady: Feedforward) -> Array:
        """M(t) of the law."""
        solution = self.solved.solution
        game = solution.game.at(time)
        on_error = slice(1, 1 + game.n)
        on_target = slice(1 + game.n, None)
        feedback, forward = np.zeros((2, game.m, 1 + game.n + steady.slope.shape[1]))
        feedback[:, 0], gain = (
            solution.strategy(time, self._first_error) if self._scheduled else (0.0, solution.loop_gain)
        )
        feedback[:, on_error] = -gain
        forward[:, 0] = steady.inputs
        forward[:, on_target] = steady.slope
        commands = game.to_physical @ (feedback + forward)
        if (about := self.solved.design.at(time).about) is not None:
            commands[:, 0] += about.input
        to_virtual = self.solved.to_virtual
        return np.concatenate((commands, to_virtual @ feedback, to_virtual @ forward))
