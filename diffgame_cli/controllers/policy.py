"""A solved design as a control law for each time, with the feedforward that holds the target."""

import math
from collections.abc import Callable, Iterator
from functools import cached_property
from itertools import pairwise

import numpy as np

from diffgame_cli.concepts.solution import NonlinearSolution, StationarySolution
from diffgame_cli.controllers.design import SolvedDesign
from diffgame_cli.controllers.law import Law
from diffgame_cli.linalg import Array
from diffgame_cli.linalg.instants import has_reached, sample_number
from diffgame_cli.linalg.interpolation import fit, without_last_zeros
from diffgame_cli.linalg.schedule import Schedule
from diffgame_cli.model.steady_state import SteadyState, Tracking, steady_offset, steady_state

_NAMED_STATES = 6
_NAMED_SHARE = 1e-6  # of the largest offset


class Policy:
    """v = v_steady(target) + offset(t) - K(t) error, and u = u_operating + to_physical v.

    `reference` is the target about which the steady state is found. Only an open-loop equilibrium has an
    offset, which follows from `first_error`. With `receding`, the gain of t = 0 is used at all times.
    """

    def __init__(
        self,
        solved: SolvedDesign,
        tracking: Tracking,
        reference: Array,
        first_error: Array | None = None,
        receding: bool = False,
    ) -> None:
        self.solved = solved
        self.tracking = tracking
        self.reference = reference
        self.is_constant = receding or isinstance(solved.solution, StationarySolution)
        self._first_error = np.zeros(len(reference)) if first_error is None else first_error
        # These are the pieces of a continuous schedule after the latest one that was asked for.
        self._later_laws: Iterator[Law] = iter(())
        self._latest: Law | None = None

    def __getstate__(self) -> dict[str, object]:
        """Return what a copy takes. A generator cannot be copied, so the copy fits its own pieces."""
        return vars(self) | {"_later_laws": iter(()), "_latest": None}

    @cached_property
    def steady(self) -> SteadyState:
        """The steady state at t = 0."""
        return self._steady_at(0.0)

    @property
    def warnings(self) -> list[str]:
        """Those of the solution, and where the state settles if the feedforward cannot hold the target."""
        solution = self.solved.solution
        drift = self.steady.drift[:, -1]
        if not (self.tracking.feedforward and self.tracking.is_constant and drift.any()):
            return list(solution.warnings)
        offset = steady_offset(solution.game, solution.loop_gain, drift)
        sizes = np.abs(offset)
        worst = [k for k in np.argsort(-sizes)[:_NAMED_STATES] if sizes[k] > _NAMED_SHARE * sizes.max()]
        where = ", ".join(f"{solution.game.names.states[k]} {offset[k]:+.6g}" for k in worst)
        text = "with the design's own parameters, " * self.tracking.plant_differs
        text += "no constant input can hold the target; the state settles with an offset of "
        text += (where or "a growing amount") + " on the linear model" * bool(self.solved.design.about)
        return [*solution.warnings, text]

    def law_at(self, time: float) -> Law:
        """Return the law that is in force at a time. After a finite horizon, the last gain stays."""
        game = self.solved.solution.game
        if self.is_constant:
            return self._constant_law
        if game.dt is not None:
            start = game.dt * min(sample_number(time, game.dt), (game.horizon or math.inf) - 1)
            return self._law(self._matrix(start)[None], start, start + game.dt)
        law, self._latest = self._latest, None  # so that a call after an interrupt starts again
        if law is None or not has_reached(time, law.start):
            self._later_laws = (self._law(M, start, stop) for start, stop, M in self._pieces(self._matrix))
            law = next(self._later_laws)
        while has_reached(time, law.stop):
            at_end = np.zeros_like(law.coefficients)
            at_end[0] = law.coefficients.sum(axis=0)  # every Chebyshev polynomial ends at 1
            law = next(self._later_laws, self._law(at_end, law.stop, math.inf))
        self._latest = law
        return law

    def schedules(self, target_at: Callable[[float], Array]) -> tuple[Schedule, Schedule]:
        """Return M(t) of the physical commands about a reference that may move, and that reference."""
        inputs = len(self.solved.solution.game.to_physical)

        def both(time: float) -> Array:
            matrix = self._matrix(time)[:inputs]
            reference = target_at(time)
            matrix[:, 0] += matrix[:, 1 + len(reference) :] @ (reference - self.reference)
            return np.append(matrix, reference)

        starts, stops, pieces = zip(*self._pieces(both), strict=True)
        edges = np.array([starts[0], *stops])
        matrices, references = np.split(without_last_zeros(np.array(pieces)), [-len(self.reference)], axis=2)
        return Schedule(edges, matrices.reshape(*matrices.shape[:2], inputs, -1)), Schedule(edges, references)

    @cached_property
    def _constant_law(self) -> Law:
        return self._law(self._matrix(0.0)[None], 0.0, math.inf)

    def _law(self, coefficients: Array, start: float, stop: float) -> Law:
        return Law(coefficients, len(self.solved.solution.game.to_physical), self.reference, start, stop)

    def _pieces(self, function: Callable[[float], Array]) -> Iterator[tuple[float, float, Array]]:
        """Yield the start, the stop and the Chebyshev coefficients of a function's smooth pieces."""
        solution = self.solved.solution
        for start, stop in pairwise((0.0, 1.0) if self.is_constant else solution.breakpoints()):
            if self.is_constant or solution.game.discrete:
                yield start, stop, function(start)[None]
            else:
                yield from fit(function, start, stop)

    def _steady_at(self, time: float) -> SteadyState:
        about = self.solved.design.at(time).about
        return steady_state(self.solved.solution.game.at(time), about, self.tracking, self.reference)

    def _matrix(self, time: float) -> Array:
        """Return M(t) of the law."""
        solution = self.solved.solution
        game = solution.game.at(time)
        steady = self._steady_at(time) if solution.game.varying else self.steady
        offset, gain = (
            (0.0, solution.loop_gain) if self.is_constant else solution.strategy(time, self._first_error)
        )
        slopes = steady.inputs.shape[1] - 1 if self.tracking.feedforward or self.tracking.is_adjustable else 0
        feedback, forward = np.zeros((2, game.m, 1 + game.n + (game.n if slopes else 0)))
        feedback[:, 0] = offset
        feedback[:, 1 : 1 + game.n] = -gain
        commands = game.to_physical @ feedback
        for rows, of_steady in ((forward, steady.virtual), (commands, steady.inputs)):
            rows[:, 0] += of_steady[:, -1]
            rows[:, 1 + game.n : 1 + game.n + slopes] = of_steady[:, :slopes]
        return np.concatenate((commands, self.solved.to_virtual @ feedback, self.solved.to_virtual @ forward))


class PlanPolicy(Policy):
    """A nonlinear game's plan with its gains: v[k] = planned v[k] - K[k] (x - planned x[k])."""

    def __init__(self, solved: SolvedDesign, tracking: Tracking, reference: Array) -> None:
        super().__init__(solved, tracking, reference)
        assert isinstance(solved.solution, NonlinearSolution) and solved.design.nonlinear
        self.path = solved.solution.path
        self._gains = solved.solution.gains.coefficients[:, 0]
        self._steady_inputs = solved.design.nonlinear.steady_inputs
        self.dt = solved.solution.game.dt or 1.0

    @property
    def warnings(self) -> list[str]:
        return list(self.solved.solution.warnings)

    def step_at(self, time: float) -> int:
        """Return the step of the plan that is in force. After the plan's end, its last step stays."""
        return min(max(0, round((time - self.path.start) / self.dt)), len(self._gains) - 1)

    def law_at(self, time: float) -> Law:
        """Return a law whose reference is the planned state, so that its two gains add up to one on x."""
        step = self.step_at(time)
        virtual = np.column_stack((self.path.virtual[step], -self._gains[step], -self._gains[step]))
        steady = np.zeros_like(virtual)
        steady[:, 0] = self._steady_inputs
        commands = self.solved.solution.game.to_physical @ virtual
        rows = np.concatenate((commands, virtual - steady, steady))
        return Law(rows[None], len(commands), self.path.states[step], time, time + self.dt)


def policy_of(
    solved: SolvedDesign, tracking: Tracking, reference: Array, error: Array, receding: bool
) -> Policy:
    """Return the policy that plays a solution from this first error."""
    if isinstance(solved.solution, NonlinearSolution):
        return PlanPolicy(solved, tracking, reference)
    return Policy(solved, tracking, reference, error, receding)
