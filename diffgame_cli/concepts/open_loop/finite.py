"""A finite horizon: the optimality conditions of `conditions.py`, swept backward from l_i = Qf_i x."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from diffgame_cli.concepts.budget import Budget
from diffgame_cli.concepts.feedback.equations import Equations, SingularStageError, solve_stage_game
from diffgame_cli.concepts.horizon import OpenLoopWitness, SchedulePiece
from diffgame_cli.concepts.open_loop.conditions import pencil
from diffgame_cli.concepts.problem import Problem
from diffgame_cli.concepts.recursion import backward_recursion, earlier_costates, require_bounded
from diffgame_cli.errors import SolveError
from diffgame_cli.linalg import Array, norms, symmetric, weighted_sums
from diffgame_cli.linalg.chebyshev import integral_table, value_table
from diffgame_cli.linalg.exponentials import exponential
from diffgame_cli.linalg.radau import NODES, TERMS, TO_CHEBYSHEV
from diffgame_cli.linalg.schedule import Schedule
from diffgame_cli.model import Game

_STEPS_PER_ITERATION = 50  # a horizon may take this many steps for each of solver.max_iterations
_SINGULAR_STAGE = 1e13  # a stage game with this condition number leaves too few digits of K
_SINGULAR_STATE = 1e-9  # the map between a step's end states is near I, unless it is truly singular
_STEPS_PER_NORM = 1.25  # then the motion is a polynomial to rounding, and no growing mode swamps the others
_LEAST_STEPS = 15  # an odd count keeps the ends of steps off a pole in the middle of the horizon
_TAIL = 1e-7  # a step is halved until K's and P's last Chebyshev coefficients are this small
_MOST_HALVINGS = 40  # a shorter step would hardly change the time
_POLE_SPAN = 0.01  # of the horizon: the longest step that may hold a pole, where no polynomial fits
_MIDDLE = 0.05  # a pole this near the middle of its step could land on the end of a half

_INTEGRALS = integral_table(NODES, TERMS) @ TO_CHEBYSHEV
_TO_STOP = _INTEGRALS[-1] - _INTEGRALS  # from values at the nodes to integrals from each node to 1

_NOT_UNIQUE = (
    "the open-loop equilibrium does not exist, or is not unique, for this horizon: its boundary value "
    "problem is singular. Change the horizon a little, or use solver.concept: feedback"
)


def discrete_pieces(problem: Problem, budget: Budget) -> Iterator[SchedulePiece]:
    """Yield each step. K[k] solves the stage game with the costates L[k+1] in place of the values P[k+1]."""
    game, units = problem.balanced, problem.units
    constant = Equations(game)
    L = game.terminal

    def stage_gain(now: Game, _: Array, time: float) -> Array:
        equations = Equations(now) if game.varying else constant
        if np.linalg.cond(equations.effort + equations.value_term(L) @ now.B) > _SINGULAR_STAGE:
            raise SingularStageError(time) if time else SolveError(_NOT_UNIQUE)
        return equations.gains(L)

    for time, now, K, closed, P in backward_recursion(game, stage_gain, L, int(game.horizon or 0), budget):
        L = earlier_costates(now, K, closed, L)
        yield SchedulePiece(time, game.dt or 1.0, units.gains(K[None]), units.values(P[None]), costates=L)


def continuous_pieces(problem: Problem, budget: Budget) -> Iterator[SchedulePiece]:
    """Yield exact steps of the state-costate system, halved where K(t) or P(t) is too sharp to store."""
    sweep = _Sweep(problem)
    horizon = problem.game.horizon or 0.0
    steps = max(_LEAST_STEPS, math.ceil(_STEPS_PER_NORM * horizon * np.linalg.norm(sweep.system, 2)))
    if steps % 2 == 0:
        steps += 1
    allowed = _STEPS_PER_ITERATION * budget.limit
    if steps > allowed:
        raise SolveError(
            f"this horizon needs {steps:,} open-loop steps. Raise solver.max_iterations, or shorten it"
        )
    longest = horizon / steps
    edges = np.linspace(0.0, horizon, steps + 1).tolist()
    waiting = [(start, 0) for start in edges[:-1]]  # each step's start, and how often it was halved
    for _ in range(2 * allowed):
        start, halvings = waiting.pop()
        budget.spend("stepping backward", 1 - start / horizon)
        span = longest / 2**halvings
        piece = sweep.step(start, span, may_refuse=halvings < _MOST_HALVINGS)
        if piece is None:
            waiting += [(start, halvings + 1), (start + span / 2, halvings + 1)]
        elif waiting:
            yield piece
        else:
            yield replace(piece, plan=sweep.plan())
            return
    raise SolveError(
        f"the backward pass of the open-loop solver got only to t = {start:.6g}. Raise solver.max_iterations"
    )


class _Sweep:
    """With v eliminated, z = [x; costates] obeys z' = system z, and z = graph x at each time.

    A step takes the graph back by exp(-system span), and scales its first block to I again.
    """

    def __init__(self, problem: Problem) -> None:
        game = problem.balanced
        m = game.m
        _, F = pencil(game)
        self.problem = problem
        self.to_inputs = -solve_stage_game(F[-m:, -m:], F[-m:, :-m])
        self.system = F[:-m, :-m] + F[:-m, -m:] @ self.to_inputs
        self.graph = np.vstack((np.eye(game.n), *game.terminal))
        self.P = game.terminal
        self.has_pole = False
        self.taken: list[tuple[float, Array, Array]] = []  # each step's stop, inputs and transition
        self.span = math.nan  # for which `back` was computed
        self.back = np.empty(0)

    def step(self, start: float, span: float, may_refuse: bool) -> SchedulePiece | None:
        """Return one step back. If it is too long and `may_refuse`, return None and change nothing."""
        game = self.problem.balanced
        n = game.n
        if span != self.span:
            self.span = span
            self.back = exponential(self.system * (span * (NODES - 1))[:, None, None])
        from_stop = self.back @ self.graph  # z at the nodes, as maps from x(stop)
        pole = _pole_within(from_stop[0, :n])
        transition = np.linalg.inv(from_stop[0, :n])
        z = from_stop @ transition  # and now from x(start)
        inputs = self.to_inputs @ z

        both = np.concatenate((z[:, :n], inputs), axis=1)[:, None]
        running = weighted_sums(span * _TO_STOP, both.mT @ game.W @ both)
        to_go = symmetric(transition.T @ self.P @ transition + running)
        require_bounded(to_go[0], start)
        to_start = np.linalg.inv(z[:, :n])
        gains = weighted_sums(TO_CHEBYSHEV, -inputs @ to_start)
        values = symmetric(weighted_sums(TO_CHEBYSHEV, to_start.mT[:, None] @ to_go @ to_start[:, None]))
        if pole is None:
            too_long = not (_is_resolved(gains) and _is_resolved(values))
        else:
            too_long = span > _POLE_SPAN * (game.horizon or 0.0) and abs(pole - 0.5) > _MIDDLE
        if too_long and may_refuse:
            return None

        path = weighted_sums(TO_CHEBYSHEV, z)
        motion = OpenLoopWitness(
            states=path[:, :n],
            inputs=weighted_sums(TO_CHEBYSHEV, inputs),
            costates=path[:, n:].reshape(TERMS, -1, n, n),
            transition=transition,
            pole=None if pole is None else start + pole * span,
        )
        self.graph = z[0]
        self.P = to_go[0]
        self.has_pole |= pole is not None
        self.taken.append((start + span, motion.inputs, transition))
        units = self.problem.units
        return SchedulePiece(start, span, units.gains(gains), units.values(values), motion=motion)

    def plan(self) -> Schedule | None:
        """Return the undiscounted inputs as maps from x(0), or None if there is a feedback form."""
        if not self.has_pole:
            return None
        at_nodes = value_table(NODES, TERMS)
        state = np.eye(self.problem.game.n)
        edges = [0.0]
        coefficients = []
        for stop, inputs, transition in reversed(self.taken):
            times = edges[-1] + (stop - edges[-1]) * NODES
            growth = np.exp(self.problem.game.decay * times / 2)
            coefficients.append(weighted_sums(TO_CHEBYSHEV * growth @ at_nodes, inputs @ state))
            state = transition @ state
            edges.append(stop)
        return Schedule(np.array(edges), self.problem.units.gains(np.array(coefficients)))


def _pole_within(backward: Array) -> float | None:
    """Return about where in a step, from 0 to 1, the map from x(stop) is singular; `backward` is at 0.

    It is I at the stop, so an eigenvalue that has become negative has passed through zero.
    """
    if np.linalg.svd(backward, compute_uv=False)[-1] < _SINGULAR_STATE:
        raise SolveError(_NOT_UNIQUE)
    lowest = float(np.linalg.eigvals(backward).real.min())
    return lowest / (lowest - 1) if lowest < 0 else None


def _is_resolved(coefficients: Array) -> bool:
    sizes = norms(coefficients)
    return bool((sizes[-1] <= _TAIL * sizes.max(axis=0)).all())
