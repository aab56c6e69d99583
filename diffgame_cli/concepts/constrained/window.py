"""The correction game over some steps: its matrices, and the search for its plan.

Its pseudo-gradient is half of each objective's gradient in its own corrections.
It is G c, with no term in the state, since c = 0 is the equilibrium without constraints. G is block upper
triangular in time. With the values P_i after a step, F = A - B K and the discount b, objective i has

    S_i = W_i[v, v] + b B' P_i B                   N_i = W_i[x, v] + b A' P_i B
    own rows of (G c)[k] = own rows of (S_i c[k] + b B' q_i[k+1])

    feedback      q_i[k] = (N_i - K' S_i) c[k] + b F' q_i[k+1]
    open loop     q_i[k] = N_i c[k] + b A' q_i[k+1] - K' (G c)[k]

where q_i is the part of its costate that the corrections cause. In the open loop a correction also moves the
later inputs of all objectives, through K, which gives the last term. Each step's rows are current values.
"""

from dataclasses import replace
from functools import cached_property

import numpy as np

from diffgame_cli.concepts.constrained.conditions import TOLERANCE, Conditions, Plan
from diffgame_cli.concepts.constrained.conflicts import conflict
from diffgame_cli.concepts.constrained.stages import Stages
from diffgame_cli.errors import SolveError
from diffgame_cli.linalg import Array
from diffgame_cli.linalg.lemke import LemkeResult
from diffgame_cli.linalg.polyhedra import nearest_point, vertex_rows

NO_ROWS = np.zeros(0, int)
KEPT = TOLERANCE / 100  # a constraint that the law alone breaks by no more than this is kept
_LOOSENED = (0.0, TOLERANCE / 2)  # rounding error may empty a feasible set that has no interior
_NEARLY_RIGID = 1e-6  # a path that starts from a plan which keeps the constraints should go on keeping them
_VERTEX_SOFTNESSES = (_NEARLY_RIGID, 1e-5, 1e-4, 1e-3)  # rounding can lose a path that is too rigid

_DEFINITE = 1e-10  # the least eigenvalue that counts as positive, relative to a unit diagonal


class Window:
    """The game over some steps. It reuses the matrices of `earlier`, which starts one step sooner."""

    def __init__(self, stages: Stages, steps: range, earlier: "Window | None" = None) -> None:
        self.stages = stages
        self.steps = steps
        self.inequalities = len(stages.usage)
        self.uncorrected = Plan(
            np.zeros(len(steps) * stages.game.m), np.zeros(0), NO_ROWS, np.zeros(0), "free"
        )
        blocks = []
        self.to_end = np.eye(stages.size)  # the augmented state after the last step, with no corrections
        for step in steps:
            stage = stages.at(step)
            blocks.append(stage.slack @ self.to_end)
            self.to_end = stage.transition @ self.to_end
        self.free = np.vstack(blocks)  # the slack with no corrections, from the first augmented state
        if earlier is not None and "game" in vars(earlier):
            self.game = earlier.game.later(self.inequalities, stages.game.m)
            self.is_unique = earlier.is_unique

    def is_feasible(self, augmented_state: Array) -> bool:
        """Return whether the law satisfies the constraints with no corrections."""
        return bool((self.free @ augmented_state).min(initial=0.0) >= -TOLERANCE)

    def plan(self, augmented_state: Array, guess: Array = NO_ROWS) -> Plan:
        """Return the plan, trying the rows of `guess` first. Raises InfeasibleError or SolveError."""
        free = self.free @ augmented_state
        if not self.inequalities or free.min() >= -KEPT:
            return self.uncorrected
        plan = self._equilibrium(free, guess) if len(guess) else None
        if plan is None and len(guess):  # its rows of the last step are the likeliest to be too many
            earlier = guess[guess < len(free) - self.inequalities]
            plan = self._equilibrium(free, earlier) if 0 < len(earlier) < len(guess) else None
        if plan is None and self.is_unique:  # else a guess could change which equilibrium is found
            plan = self._equilibrium(free, self.game.guess(free))
            plan = plan and replace(plan, method="pivoted")
        return plan or self._equilibrium(free, NO_ROWS) or self._from_least_corrections(free)

    def _equilibrium(self, free: Array, basis: Array, softness: float | Array = 1.0) -> Plan | None:
        result = self.game.pivot(free, basis, softness)
        if result is None:
            return None
        return self.game.certified(free, result, "pivoted" if result.pivots else "warm")

    def _from_least_corrections(self, free: Array) -> Plan:
        """Return a plan by way of the least corrections, a convex problem that tells if any is feasible.

        That also gives Lemke's method two more starts. The second is a vertex of the hard constraints. From
        there Lemke's path keeps them, so if they bound every correction it cannot leave for infinity, and
        ends in an equilibrium even if the game is not monotone.

        Source: Cao and Ferris, A pivotal method for affine variational inequalities, 1996.
        """
        fallback = self._fallback(free)
        if fallback is None:
            raise conflict(self.stages.constraints, self.game.C * self._units, free) or SolveError(
                "no plan that satisfies the constraints was found, nor a proof that there is none. Plans "
                "may grow too large to compute, as when the limited inputs cannot stabilise the plant. "
                "Start nearer the target, relax a constraint or make it soft, or shorten "
                "constraints.lookahead"
            )
        plan = self._equilibrium(free, fallback.active, _NEARLY_RIGID)
        plan = plan or self._equilibrium(free, fallback.active)
        is_hard = self.game.compliance == 0
        if plan is None and is_hard.any():
            hard = np.flatnonzero(is_hard)
            vertex = hard[vertex_rows(self.game.C[hard] * self._units, fallback.slack[hard].clip(0.0))]
            for softness in _VERTEX_SOFTNESSES:
                plan = plan or self._equilibrium(free, vertex, np.where(is_hard, softness, 1.0))
        return replace(plan, method="pivoted") if plan else fallback

    def _fallback(self, free: Array) -> Plan | None:
        """Return the least corrections and violations, a nearest point in units of their discounted cost."""
        least = self.least_corrections
        discounts = self.stages.discount ** np.arange(len(self.steps))
        of_rows, of_corrections = discounts.repeat(self.inequalities), discounts.repeat(self.stages.game.m)
        moves = np.linalg.solve(np.linalg.cholesky(least.G), least.C.T).T / np.sqrt(of_corrections)
        soft = np.flatnonzero(least.compliance)
        violations = np.zeros((len(free), len(soft)))
        violations[soft, np.arange(len(soft))] = np.sqrt(least.compliance[soft] / of_rows[soft])
        for loosened in _LOOSENED:
            found = nearest_point(np.hstack((moves, violations)), free + loosened)
            if found is None or not found[1] > 0:
                continue
            weights, divisor = found
            active = np.flatnonzero(weights)
            result = LemkeResult(active, weights[active] / divisor / of_rows[active], 0)
            if plan := least.certified(free, result, "fallback"):
                return plan
        return None

    @property
    def _units(self) -> Array:
        """The units of the corrections in which each has the same cost."""
        return np.asarray(1 / np.sqrt(self.least_corrections.G.diagonal()))

    @cached_property
    def game(self) -> Conditions:
        stages = self.stages
        C, forces, compliance = self._constraint_matrices()
        G = pseudo_gradient(stages, self.steps, stages.shares)
        is_soft = compliance > 0
        if is_soft.any() and (stages.shares != 1).any():  # a penalty is part of a cost, and takes its share
            unshared = pseudo_gradient(stages, self.steps, np.ones(len(stages.shares)))
            forces[is_soft] = (G @ np.linalg.solve(unshared, forces[is_soft].T)).T
        return Conditions(C, G, forces, compliance)

    @cached_property
    def least_corrections(self) -> Conditions:
        """The fallback, which minimises the sum of c_i' S_i c_i, each objective's cost of its correction."""
        game = self.stages.game
        own = np.kron(np.eye(len(self.steps)), game.same_owner) * self.game.G
        own = (own + own.T) / 2
        if not is_monotone(own, game.m, 1.0):  # as may happen in the open loop
            own = np.diag(np.abs(own.diagonal()))
        return Conditions(self.game.C, own, self._discounted(self.game.C), self.game.compliance)

    @cached_property
    def is_unique(self) -> bool:
        """Whether it is proven that no augmented state has two equilibria."""
        stages = self.stages
        is_soft = stages.compliance > 0
        if is_soft.any() and not is_soft.all() and np.ptp(stages.shares) > 0:
            return False  # the penalties then weigh on the objectives unequally
        G = self.game.G
        if is_soft.all() and np.ptp(stages.shares) > 0:
            G = pseudo_gradient(stages, self.steps, np.ones(len(stages.shares)))
        return is_monotone(G, stages.game.m, stages.discount)

    @cached_property
    def first_moved(self) -> Array:
        """For each inequality, its first row that corrections move; the first of all if there is none."""
        moves = self.game.C.any(axis=1).reshape(len(self.steps), self.inequalities)
        return np.asarray(moves.argmax(axis=0) * self.inequalities + np.arange(self.inequalities))

    def _constraint_matrices(self) -> tuple[Array, Array, Array]:
        """Return C, the forces and the compliance of `Conditions`."""
        stages = self.stages
        m = stages.game.m
        C = np.zeros((len(self.steps), self.inequalities, len(self.steps) * m))
        moved = np.zeros((stages.size, 0))  # the augmented state, from the corrections so far
        for index, step in enumerate(self.steps):
            stage = stages.at(step)
            C[index, :, : index * m] = -stage.slack @ moved
            C[index, :, index * m : (index + 1) * m] = stages.usage
            moved = np.hstack((stage.transition @ moved, stages.to_next))
        flat = C.reshape(-1, len(self.steps) * m)
        return flat, self._discounted(flat), np.tile(stages.compliance, len(self.steps))

    def _discounted(self, C: Array) -> Array:
        """Return the forces. A multiplier is a current value, and acts on earlier steps' corrections."""
        row_steps = np.arange(len(self.steps)).repeat(self.inequalities)
        column_steps = np.arange(len(self.steps)).repeat(self.stages.game.m)
        return np.asarray(C * self.stages.discount ** (row_steps[:, None] - column_steps).clip(0))


def pseudo_gradient(stages: Stages, steps: range, shares: Array) -> Array:
    """Return G, (steps * m, steps * m), with each objective's cost multiplied by its share."""
    game = stages.game
    n, m = game.n, game.m
    discount = stages.discount
    W = shares[:, None, None] * game.W
    size = len(steps) * m
    G = np.zeros((size, size))
    costates = np.zeros((len(shares), n, size))
    for first, step in zip(range(size - m, -1, -m), reversed(steps), strict=True):
        K = stages.at(step).K
        ahead = discount * shares[:, None, None] * stages.values_after(step) @ game.B
        S = W[:, n:, n:] + game.B.T @ ahead
        N = W[:, :n, n:] + game.A.T @ ahead
        now, later = slice(first, first + m), slice(first + m, None)
        G[now, now] = S[game.owner, np.arange(m)]
        for objective, own in enumerate(game.owned):
            G[now][own, later] = discount * game.B[:, own].T @ costates[objective, :, later]
        if stages.is_open_loop:
            costates[:, :, later] = discount * game.A.T @ costates[:, :, later]
            costates[:, :, now] = N
            costates[:, :, first:] -= K.T @ G[now, first:]
        else:
            costates[:, :, later] = discount * (game.A - game.B @ K).T @ costates[:, :, later]
            costates[:, :, now] = N - K.T @ S
    return G


def is_monotone(G: Array, inputs: int, discount: float) -> bool:
    """Return whether G + G' is positive definite in present values, so that the equilibrium is unique.

    Source: Facchinei and Kanzow, Generalized Nash equilibrium problems, 2007.
    """
    step = np.arange(len(G)) // inputs
    common = G * discount ** (-0.5 * (step - step[:, None]).clip(0))
    diagonal = common.diagonal()
    if not (diagonal.min() > 0 and np.isfinite(common).all()):
        return False
    unit = common / np.sqrt(diagonal * diagonal[:, None])
    try:
        np.linalg.cholesky((unit + unit.T) / 2 - _DEFINITE * np.abs(unit).max() * np.eye(len(G)))
    except np.linalg.LinAlgError:
        return False
    return True
