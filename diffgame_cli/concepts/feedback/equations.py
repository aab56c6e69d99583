"""The coupled Riccati equations of the feedback Nash equilibrium, for a game with no discount.

With v = -K x, A_cl = A - B K and C_i = [I; -K]' W_i [I; -K], going backward in time:

    continuous  dP_i = A_cl' P_i + P_i A_cl + C_i   W_i[v_i, v] K = B_i' P_i + W_i[v_i, x]
    discrete    dP_i = A_cl' P_i A_cl - P_i + C_i   (W_i[v_i, v] + B_i' P_i B) K = B_i' P_i A + W_i[v_i, x]

The infinite horizon is dP_i = 0. The equations on the right are the stage game: the static game that
the objectives play at one instant, given their values. K is (m, n), and P is (objectives, n, n).

Source: Basar and Olsder, Dynamic Noncooperative Game Theory, chapter 6.
"""

import copy
from functools import cached_property

import numpy as np

from diffgame_cli.errors import SolveError
from diffgame_cli.linalg import Array, symmetric
from diffgame_cli.linalg.doubling import cayley_step, cayley_transform, finite_sum, infinite_sum
from diffgame_cli.linalg.stacks import Each, Flags, all_of, or_nan, spread
from diffgame_cli.model import Game

_EVALUATION_ACCURACY = 1e-9  # of each of two passes; the second corrects the first, which reaches rounding
# From here on, it pays to take the objectives one by one, and leave out the inputs that are not theirs.
_MANY_STATES = 48


class SingularStageError(SolveError):
    def __init__(self, time: float | None = None) -> None:
        when = "" if time is None else f" at t = {time:.6g}"
        super().__init__(
            f"the stage game is singular{when}: the objectives' first-order conditions do not fix the "
            "inputs. Give every objective a positive definite R, or weaken the weights that couple inputs"
        )


class EscapeError(SolveError):
    def __init__(self, remaining: float, time: float | None) -> None:
        self.remaining = remaining
        when = "" if time is None else f" at t = {time:.6g}"
        super().__init__(
            f"the Riccati equations have a finite escape time{when}: the value matrices grow without bound "
            f"once {remaining:.6g} s remain. Shorten the horizon below that, or weaken the negative weights "
            "and the cross weights"
        )


class Equations:
    """The equations of one game. `value_term`, `gains` and `rate` take a lone game's P with any leading axes.

    For a stack of games, P and K have one for each. What gives None for a lone game gives NaN in a stack, or
    None if that holds for all its games.

    A game with another order of play overrides `conditions`, `stage_game`, `stage_change` and `of`.
    """

    def __init__(self, game: Game) -> None:
        n = game.n
        self.game = game
        self.identity = np.eye(n)
        self.half_Q = 0.5 * game.W[..., :n, :n]
        self.half_R = 0.5 * game.W[..., n:, n:]
        self.N = game.W[..., :n, n:]
        self.places = np.arange(len(game.A)) if game.is_stack else None  # in the stack as it was at first
        self._skips_zeros = n >= _MANY_STATES and not game.is_stack
        self.gain_starts = np.array([own.start * n for own in game.owned])  # of each objective, in a flat K
        self.effort, self.own_B, self.cross = self.conditions()
        if not game.discrete:  # the stage game's matrix is constant, so divide by it once
            solved = self._solve(self.effort, np.concatenate((self.own_B, self.cross), axis=-1))
            self.own_B = solved[..., :-n].copy()
            self.cross = solved[..., -n:].copy()

    def part(self, kept: Flags) -> "Equations":
        """Return the equations of the flagged games of a stack."""
        if all_of(kept):
            return self
        other = copy.copy(self)
        other.game = self.game.part(kept)
        for name in ("half_Q", "half_R", "N", "places", "effort", "own_B", "cross"):
            setattr(other, name, getattr(self, name)[kept])
        return other

    def of(self, game: Game) -> "Equations":
        """Return the equations of another game, with the same order of play."""
        return Equations(game)

    def conditions(self) -> tuple[Array, Array, Array]:
        """Return the stage game's constants W_i[v_i, v], B_i' and W_i[v_i, x], each stacked to m rows."""
        game = self.game
        return game.own_rows[..., game.n :], own_input_matrix(game), game.own_rows[..., : game.n]

    @cached_property
    def indifferent(self) -> list[int]:
        """The objectives that weigh no state. Doing nothing, with P exactly zero, may be their best reply."""
        if self.game.is_stack:  # games that have one are solved alone
            return []
        return [int(index) for index in np.flatnonzero(~weighs_states(self.game))]

    def value_term(self, P: Array) -> Array:
        """Return B_i' P_i, stacked to (m, n). In continuous time it is divided by the input weights."""
        if not self._skips_zeros:
            return self.own_B @ P.reshape(*P.shape[:-3], self.own_B.shape[-1], P.shape[-1])
        term = np.zeros((*P.shape[:-3], *self.cross.shape))
        for index, (rows, block) in enumerate(self._value_blocks):
            term[..., rows, :] += block @ P[..., index, :, :]
        return term

    @cached_property
    def _value_blocks(self) -> list[tuple[slice, Array]]:
        """For each objective, the rows of `value_term` that its P enters, and the factor on P."""
        blocks = np.split(self.own_B, len(self.game.sizes), axis=1)
        spans = [_span(block.any(axis=1)) for block in blocks]
        return [(rows, block[rows].copy()) for rows, block in zip(spans, blocks, strict=True)]

    @cached_property
    def _weighed_inputs(self) -> list[slice]:
        """For each objective, a range of the virtual inputs outside which it weighs none."""
        return [_span(weighs.any(axis=1)) for weighs in self.game.W[:, self.game.n :]]

    def gains(self, P: Array) -> Array:
        """Return the K that solves the stage game, which is policy improvement."""
        if self.game.dt is None:
            return self.value_term(P) + self.cross
        matrix, right = self.stage_game(P)
        K = self._solve(matrix, right)
        for index in self.indifferent:  # pivoting leaks the others' rounding errors into a gain of zero
            own = self.game.owned[index]
            coupling = matrix[..., own, :] * (self.game.owner != index)
            if not (right[..., own, :].any() or coupling.any()):
                K[..., own, :] = 0.0
        return K

    def gains_at(self, now: Game, P: Array, time: float) -> Array:
        """Return the K of one discrete step, whose matrices are those of `now`, from the next step's P."""
        try:
            return (self if now is self.game else self.of(now)).gains(P)
        except SingularStageError:
            raise SingularStageError(time) from None

    def stage_game(self, P: Array) -> tuple[Array, Array]:
        """Return both sides of a discrete stage game, matrix K = right."""
        term = self.value_term(P)
        return self.effort + term @ self.game.B, term @ self.game.A + self.cross

    def stage_change(self, P: Array, K: Array, moves: Array) -> Array:
        """Return the derivative of `right - matrix K` at a fixed K, along each of a stack of changes of P."""
        return np.asarray(self.value_term(moves) @ (self.game.A - self.game.B @ K))

    def gain_change(self, P: Array, moves: Array) -> Array:
        """Return the derivative of `gains` along each of a stack of changes of P."""
        if self.game.dt is None:
            return self.value_term(moves)
        matrix, _ = self.stage_game(P)
        return solve_stage_game(matrix, self.stage_change(P, self.gains(P), moves))

    def rate(self, P: Array, K: Array) -> tuple[Array, Array]:
        """Return dP under K, and A_cl. dP is exactly symmetric: a skew part can grow into a false root."""
        game = self.game
        closed = game.A - game.B @ K
        if K.ndim > 2:  # make room for the axis of objectives
            K = K[..., None, :, :]
            closed = closed[..., None, :, :]
        half = P @ closed
        if game.dt is not None:
            half = closed.mT @ half
            half -= P
            half *= 0.5
        half += self.half_Q
        if self._skips_zeros and K.ndim == 2:
            for index, inputs in enumerate(self._weighed_inputs):
                weighted = K[inputs].T @ self.half_R[index, inputs, inputs] - self.N[index, :, inputs]
                half[..., index, :, :] += weighted @ K[inputs]
        else:
            half += (K.mT @ self.half_R - self.N) @ K
        return half + half.mT, closed

    def change_over(self, closed: Array, rate: Array, step: Each, doublings: Each) -> Array | None:
        """Return how far P moves in 2^doublings steps with K frozen, from where dP is `rate`.

        `step` is a step's length in continuous time. It returns None if the trapezoidal rule is singular
        there.
        """
        stepped = self._one_step(closed, rate, step)
        return None if stepped is None else finite_sum(*stepped, doublings)

    def change_to_limit(self, closed: Array, rate: Array, step: Each, accuracy: Each) -> Array | None:
        """Return how far P moves over an infinite horizon with K frozen, or None if the loop is unstable."""
        stepped = self._one_step(closed, rate, step)
        return None if stepped is None else infinite_sum(*stepped, accuracy)

    def damped_change(self, closed: Array, rate: Array, span: Each, accuracy: float) -> Array | None:
        """Return a backward Euler step with K frozen: the X with X / span = rate + (the change of dP with X).

        It damps oscillations that are faster than the span. It returns None if the loop grows faster than 1 /
        span.
        """
        span = spread(span, closed)
        if self.game.dt is not None:
            share = span / (1 + span)
            return infinite_sum(share**0.5 * closed, share * rate, accuracy)
        shifted = closed - self.identity / (2 * span)
        return self.change_to_limit(shifted, rate, cayley_step(shifted), accuracy)

    def evaluate_policy(self, K: Array, step: float) -> Array | None:
        """Return the P at which dP = 0 under K, which is policy evaluation, or None unless K stabilises."""
        P = np.zeros_like(self.game.terminal)
        for _ in range(2):
            rate, closed = self.rate(P, K)
            change = self.change_to_limit(closed, rate, step, _EVALUATION_ACCURACY)
            if change is None:
                return None
            P = P + symmetric(change)
        return P

    def _solve(self, matrix: Array, right: Array) -> Array:
        return (
            or_nan(np.linalg.solve, matrix, right) if self.game.is_stack else solve_stage_game(matrix, right)
        )

    def _one_step(self, closed: Array, rate: Array, step: Each) -> tuple[Array, Array] | None:
        if self.game.dt is not None:
            return closed, rate
        try:
            return cayley_transform(closed, rate, step, self.identity)
        except np.linalg.LinAlgError:
            return None


def _span(flags: Flags) -> slice:
    """Return the slice from the first flag that is set to the last."""
    places = np.flatnonzero(flags)
    return slice(places[0], places[-1] + 1) if len(places) else slice(0)


def own_input_matrix(game: Game) -> Array:
    """Return diag(B_1', ..., B_N'), which is (m, objectives * n)."""
    stack = game.A.shape[:-2]
    blocks = np.zeros((*stack, game.m, len(game.sizes), game.n))
    blocks[..., np.arange(game.m), game.owner, :] = game.B.mT
    return blocks.reshape(*stack, game.m, -1)


def weighs_states(game: Game) -> Array:
    """Return, for each objective, whether any state enters its cost."""
    return np.asarray(game.W[..., : game.n, :].any(axis=(-2, -1)))


def solve_stage_game(matrix: Array, right: Array) -> Array:
    try:
        return np.linalg.solve(matrix, right)
    except np.linalg.LinAlgError:
        raise SingularStageError from None
