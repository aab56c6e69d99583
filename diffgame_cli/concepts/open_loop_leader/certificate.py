"""The certificate of a leader's plan: each objective's conditions, written out on the game's own matrices.

With z = [x; v], and d_i = [mu_i; nu_i in v_i's place] for follower i, let

    g_i = W_i z        g_leader = W_leader z + sum_i W_i d_i

    motions     x' = A x + B v        mu_i' = A mu_i + B_i nu_i, as far as the gradients show it
    costates    l' + A' l + g[x] = 0; for a follower, along the states that it can move
    inputs      g[v] + B' l = 0; for a follower on its own inputs, and for the leader on all
    values      each objective's is what z costs it from then on

In discrete time x' is x[k+1], l' is -l[k], and the other l is l[k+1]. The followers' rows make their
signals best replies. The leader's say that no change of plan which keeps them so lowers its cost, to
first order. `_LeaderCurvature` does the rest. The plan is then put together from the very segments checked.
"""

from typing import NamedTuple

import numpy as np

from diffgame_cli.concepts.checks import (
    CertificateError,
    NotConvexError,
    best_response_savings,
    checked_certificate,
    require_true_values,
    unstable,
)
from diffgame_cli.concepts.open_loop.certificate import is_semidefinite, require_convex
from diffgame_cli.concepts.open_loop_leader.answer import DEGREE, LeaderAnswer, PlanSegment
from diffgame_cli.concepts.open_loop_leader.playing import commitment_of
from diffgame_cli.concepts.problem import Problem
from diffgame_cli.concepts.solution import Certificate, CommittedSolution, Solution
from diffgame_cli.linalg import Array, block_diagonal, norms, symmetric, weighted_sums
from diffgame_cli.linalg.chebyshev import at_start, at_stop, slope_table, value_table
from diffgame_cli.linalg.instants import SAME_INSTANT
from diffgame_cli.linalg.lyapunov import Lyapunov
from diffgame_cli.linalg.subspaces import controllable, row_span
from diffgame_cli.linalg.tolerances import TINY
from diffgame_cli.model import Game
from diffgame_cli.model.variants import alone, projected

# Gauss points on [0, 1], none of which is a node of the solver's polynomials.
_ROOTS, _ROOT_WEIGHTS = np.polynomial.legendre.leggauss(DEGREE + 2)
_VALUES = value_table((_ROOTS + 1) / 2, DEGREE + 1)
_SLOPES = slope_table((_ROOTS + 1) / 2, DEGREE + 1)
_NEGLIGIBLE = 1e-4  # of an objective's weights: a smaller value is judged as if it had this size

_ROUNDING = 1e-9  # of the costates: a curvature this small has no sign
_REMEDY = "Raise its R, make its other weights less negative, or shorten the horizon"


def certify(problem: Problem, answer: LeaderAnswer) -> Solution:
    game = problem.balanced
    leader = problem.options.leader
    assert leader is not None
    require_convex_followers(game, leader)
    check = _LeaderCheck(game, leader, answer.bases, problem.options.tolerance)
    segments = [check.add(segment) for segment in answer.segments][::-1]
    certificate = check.finish()
    n = game.n
    warning = (
        f"the plan is not time-consistent: {game.names.objectives[leader]} must keep to what it promised at "
        "t = 0, though it could gain by planning again. K holds at t = 0 only"
    )
    return CommittedSolution(
        problem.game,
        problem.units.gains(-at_start(segments[0][1])[n:, :n]),
        problem.units.values(check.later_values[:, :n, :n]),
        certificate,
        "open-loop-leader",
        iterations=len(segments),
        warnings=(warning, *answer.warnings),
        commitment=commitment_of(problem, segments, check.first_generator),
    )


class _Samples(NamedTuple):
    """A segment at some times, on a first axis. In discrete time the rates stand for what is said above."""

    weights: Array  # of a quadrature over the segment
    states: Array
    state_rates: Array
    inputs: Array
    costates: Array
    costate_rates: Array


class _LeaderCheck:
    """Each objective's defects and the sizes of their terms, summed from the horizon back to t = 0."""

    def __init__(self, game: Game, leader: int, bases: dict[int, Array], tolerance: float) -> None:
        n, m = game.B.shape
        count = len(game.sizes)
        self.game = game
        self.leader = leader
        self.tolerance = tolerance
        self.curvature = _LeaderCurvature(game, leader, bases)
        size = n + max(basis.shape[1] for basis in bases.values())
        # From s and [v; nu] to each objective's motion: z for the leader, and d_i for a follower.
        self.to_states = np.zeros((count, n, size))
        self.to_inputs = np.zeros((count, m, 2 * m - game.sizes[leader]))
        self.to_states[leader, :, :n] = np.eye(n)
        self.to_inputs[leader, :, :m] = np.eye(m)
        self.controlled = np.tile(np.eye(n), (count, 1, 1))  # projections
        self.observable = _observable_projection(game, leader)
        column = m
        for index, basis in sorted(bases.items()):
            inputs = game.sizes[index]
            self.to_states[index, :, n:] = basis
            self.to_inputs[index, game.owned[index], column : column + inputs] = np.eye(inputs)
            column += inputs
            controlled = _controllable_states(game, index)
            self.controlled[index] = controlled @ controlled.T
        self.chooses = self.to_inputs.sum(axis=2, keepdims=True)  # 1 where it must meet an input's condition
        self.defects = np.zeros((4, count))  # motions, costates, inputs and values
        self.sizes = np.zeros_like(self.defects)
        self.regret = np.zeros(m)
        self.time = game.duration or 0.0
        self.first_generator = np.empty(0)
        x = self.to_states[leader]
        self.later_values = x.T @ game.terminal @ x
        self.later_costates = self._gradients(game.terminal, self.to_states)

    def _gradients(self, weights: Array, motions: Array) -> Array:
        """Return the g_i of the conditions, for `motions` of shape (..., objectives, rows, size)."""
        gradients = weights @ motions[..., [self.leader], :, :]
        gradients[..., self.leader, :, :] = (weights @ motions).sum(axis=-3)
        return np.asarray(gradients)

    @property
    def _costates_of_plan(self) -> Array:
        """The costates of s itself, (size, size), at the time that has been reached."""
        return np.asarray((self.to_states.mT @ self.later_costates).sum(axis=0))

    def _note(self, row: int, defects: Array, sizes: Array) -> None:
        self.defects[row] += defects
        self.sizes[row] += sizes

    def add(self, segment: PlanSegment) -> tuple[float, Array, Array]:
        """Check a segment, and return what the plan needs: its start, the series of z, and its transition."""
        game = self.game.at(segment.start)
        if game.horizon is None:
            self.later_costates, self.later_values = segment.costates[0], segment.values
        else:
            self._require_meeting(segment.start + segment.span)
        points = self._points(segment)
        z = self._add_conditions(game, points, segment.start)
        self._add_values(game, segment, weighted_sums(points.weights, z.mT @ game.W @ z))
        self.curvature.add(game, segment, self._costates_of_plan)
        self.time = segment.start
        self.later_costates, self.later_values = at_start(segment.costates), segment.values
        series = np.concatenate((segment.states[:, : game.n], segment.inputs[:, : game.m]), axis=1)
        return segment.start, series, segment.transition

    def _points(self, segment: PlanSegment) -> _Samples:
        """Return the segment's samples, and add the mismatch between its ends and its neighbours."""
        size = len(segment.transition)
        self._note(0, norms(at_start(segment.states) - np.eye(size)), norms(np.eye(size)))
        last_costates = self.later_costates @ segment.transition
        if self.game.discrete or self.game.horizon is None:
            self.first_generator = segment.transition
            acting, rates = (
                (last_costates[None], -segment.costates)
                if self.game.discrete
                else (segment.costates, last_costates[None])
            )
            return _Samples(
                np.ones(1), segment.states, segment.transition[None], segment.inputs, acting, rates
            )
        self._note(0, norms(at_stop(segment.states) - segment.transition), norms(segment.transition))
        self._note(
            1, norms(self.controlled @ (at_stop(segment.costates) - last_costates)), norms(last_costates)
        )
        slopes = _SLOPES / segment.span
        self.first_generator = (
            weighted_sums(slope_table(np.zeros(1), DEGREE + 1)[0], segment.states) / segment.span
        )
        return _Samples(
            segment.span * _ROOT_WEIGHTS / 2,
            weighted_sums(_VALUES, segment.states),
            weighted_sums(slopes, segment.states),
            weighted_sums(_VALUES, segment.inputs),
            weighted_sums(_VALUES, segment.costates),
            weighted_sums(slopes, segment.costates),
        )

    def _add_conditions(self, game: Game, points: _Samples, time: float) -> Array:
        """Add the conditions' defects, and return z as (points, 1, n + m, size)."""
        n = game.n
        states = self.to_states @ points.states[:, None]
        rates = self.to_states @ points.state_rates[:, None]
        inputs = self.to_inputs @ points.inputs[:, None]
        costates, costate_rates = points.costates, points.costate_rates
        motions = np.concatenate((states, inputs), axis=-2)
        z = motions[:, [self.leader]]
        gradients = self._gradients(game.W, motions)
        # The second term gives a scale to a gradient that cancels.
        gradient_size = norms(gradients) + norms(game.W) * norms(z)

        def note(row: int, defect: Array, size: Array) -> None:
            self._note(row, points.weights @ norms(defect), points.weights @ size)

        drift, push = game.A @ states, game.B @ inputs
        missed = self.observable @ (drift + push - rates).reshape(len(states), len(self.observable), -1)
        size = norms(drift) + norms(push) + norms(rates)
        note(0, missed.reshape(states.shape), size.sum(axis=1, keepdims=True))
        carried = game.A.T @ costates
        defect = self.controlled @ (costate_rates + carried + gradients[..., :n, :])
        note(1, defect, norms(costate_rates) + norms(carried) + gradient_size)
        BL = game.B.T @ costates
        slopes = self.chooses * (gradients[..., n:, :] + BL)
        note(2, slopes, norms(BL) + gradient_size)
        own_slopes = slopes[:, game.owner, np.arange(game.m)]
        self.regret += points.weights @ best_response_savings(
            game, own_slopes, game.own_rows[:, n:], time=time
        )
        return z

    def _add_values(self, game: Game, segment: PlanSegment, running: Array) -> None:
        """Add the values' defect. `running` is the segment's cost, or its rate if it is endless."""
        if game.discrete or game.horizon is not None:
            terms = [running, segment.transition.T @ self.later_values @ segment.transition, -segment.values]
        else:
            terms = [running, segment.transition.T @ segment.values, segment.values @ segment.transition]
        floor = _NEGLIGIBLE * norms(game.W)
        self._note(3, norms(np.sum(terms, axis=0)), norms(np.array(terms)).sum(axis=0) + floor)
        if game.horizon is None:
            loop = Lyapunov(segment.transition, game.discrete)
            excess = game.excess(loop.poles)
            if not excess.max() < 0:
                raise unstable(loop.poles[excess.argmax()])
            require_true_values(segment.values, loop.solve(running, 0.0)[0], self.tolerance, floor)

    def _require_meeting(self, time: float) -> None:
        if not abs(self.time - time) <= SAME_INSTANT * (self.game.duration or 0.0):
            raise CertificateError(f"the plan has a gap at t = {time:.6g}")

    def finish(self) -> Certificate:
        self._require_meeting(0.0)
        game = self.game
        residuals = (self.defects / (self.sizes + TINY)).max(axis=0)
        values = norms(self.later_values) + _NEGLIGIBLE * norms(game.W)
        gaps = game.sum_by_owner(self.regret) / (values + TINY)
        certificate = checked_certificate(game, residuals, gaps, self.tolerance)
        self.curvature.require(self._costates_of_plan)
        return certificate


def _observable_projection(game: Game, leader: int) -> Array:
    """Return the projection of x and the stacked mu_i onto x and all that ever shows in a gradient."""
    n, count = game.n, len(game.sizes)
    if game.varying:
        return np.eye(count * n)
    weights = np.concatenate((game.W[..., :n], game.terminal), axis=1)
    weights[leader] = 0.0
    summed = np.hstack(list(weights))
    A = np.kron(np.eye(count), game.A)
    basis = row_span(A, summed, float(np.linalg.norm(game.A)))
    projection: Array = basis @ basis.T
    x = slice(leader * n, (leader + 1) * n)
    projection[x, x] = np.eye(n)
    return projection


def _controllable_states(game: Game, index: int) -> Array:
    """Return a basis of the states that an objective's own inputs can move."""
    return np.eye(game.n) if game.varying else controllable(game.A, game.B[:, game.owned[index]])


def require_convex_followers(game: Game, leader: int) -> None:
    """Refuse a follower that is not convex on the states that it can move, since it deviates from x = 0."""
    for index in range(len(game.sizes)):
        basis = _controllable_states(game, index)
        if index != leader and basis.size:
            own = alone(game, index)
            require_convex(own if game.varying else projected(own, basis))


class _LeaderCurvature:
    """The test of whether the leader's first-order conditions give a minimum, on segments that meet them.

    Semidefinite weights settle it at once.
    Otherwise the leader's cost must be convex along the motions that meet the followers' conditions. By the
    inertia theorem for constrained quadratic forms, that is so if its Lagrangian has just one negative
    eigenvalue for each constraint. Eliminating the steps one by one keeps that count (Sylvester's law).
    """

    def __init__(self, game: Game, leader: int, bases: dict[int, Array]) -> None:
        self.game = game
        self.leader = leader
        self.bases = bases
        self.is_semidefinite = is_semidefinite(game.terminal[[leader]])
        self.descents = 0  # negative eigenvalues beyond one for each constraint
        self.singular_time: float | None = None

    def add(self, now: Game, segment: PlanSegment, later: Array) -> None:
        """Add a segment. `later` is the map from s to its own costates, at the segment's end."""
        n = now.n
        self.is_semidefinite &= is_semidefinite(now.W[[self.leader]])
        constraints = now.own_rows[now.owner != self.leader, n:]
        zeros = np.zeros((len(constraints), len(constraints)))
        hessian = np.block([[now.W[self.leader, n:, n:], constraints.T], [constraints, zeros]])
        if now.discrete:
            theirs = [basis.T @ now.B[:, now.owned[index]] for index, basis in self.bases.items()]
            push = block_diagonal(now.B, np.hstack(theirs))
            hessian += push.T @ later @ push
        elif now.horizon is not None and np.linalg.eigvals(segment.transition).real.min() <= 0:
            self.singular_time = self.singular_time or segment.start + segment.span  # a conjugate point
        self.descents += int((np.linalg.eigvalsh(hessian) < 0).sum()) - len(constraints)

    def require(self, costates: Array) -> None:
        """Refuse a plan that is no minimum. `costates` is the map from s to its own costates at t = 0."""
        if self.is_semidefinite:
            return
        game = self.game
        name = game.names.objectives[self.leader]
        # From x = 0 and mu = m, the segments give a motion that the followers accept. It costs -m' S m.
        of_multipliers = np.linalg.eigvalsh(symmetric(costates[game.n :, game.n :]))
        has_descent = of_multipliers.max(initial=0.0) > _ROUNDING * np.abs(costates).max()
        if self.descents or has_descent:
            raise LeaderNotConvexError(name)
        if self.singular_time is not None:
            raise CertificateError(
                f"the problem of the leader {name} stops being convex near t = {self.singular_time:.4g}, "
                f"counting back from the horizon, so no plan is shown to be its best. {_REMEDY}"
            )


class LeaderNotConvexError(NotConvexError):
    def __init__(self, objective: str) -> None:
        self.objective = objective
        CertificateError.__init__(
            self,
            f"the leader {objective} has no best plan: given the followers' best response its problem is "
            f"not convex, so it can lower its cost without bound. {_REMEDY}",
        )
