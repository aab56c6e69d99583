"""The game that the stationary solvers work on, and the way back from it to the user's."""

import numpy as np

from diffgame_cli.concepts.answers import StationaryAnswer
from diffgame_cli.concepts.budget import Budget
from diffgame_cli.concepts.checks import BoundaryModes
from diffgame_cli.concepts.feedback.equations import Equations
from diffgame_cli.concepts.feedback.order_of_play import NASH, OrderOfPlay
from diffgame_cli.concepts.problem import Problem
from diffgame_cli.concepts.reduction import Reduction
from diffgame_cli.linalg import Array, norms, symmetric
from diffgame_cli.linalg.clock import importing
from diffgame_cli.model.variants import projected

_ZERO_VALUE = 1e-13  # in balanced units, a smaller P is what an iteration has left of zero

_GMRES_TOLERANCE = 1e-14  # as far as rounding allows; the certificate judges what is reached
_GMRES_RESTART = 200  # the vectors kept, which bounds the memory
_GMRES_CYCLES = 3


class Core:
    """A problem's game, undiscounted, balanced and without its boundary modes."""

    def __init__(self, problem: Problem, order: OrderOfPlay = NASH) -> None:
        self.order = order
        self.options = problem.options
        self.units = problem.units
        self.budget = Budget(problem.options)
        self.reduction = Reduction(problem.balanced, problem.game.decay)
        self.game = self.reduction.core
        self.equations = order.equations(self.game)

    def values_from_user(self, P: Array) -> Array:
        basis = self.reduction.basis
        return basis.T @ self.units.scale_values(P) @ basis

    def answer(self, P: Array, method: str, *warnings: str) -> StationaryAnswer:
        """Return the claim, in the user's terms, that these values of the core are an equilibrium's."""
        P = self._with_exact_zeros(P)
        K = self.equations.gains(P)
        boundary = None
        if not self.reduction.is_whole:
            K, P, boundary = self._restore(K, P)
        notes = (*self.reduction.warnings, *warnings)
        return StationaryAnswer(
            self.units.gains(K), self.units.values(P), method, self.budget.spent, notes, boundary
        )

    def _with_exact_zeros(self, P: Array) -> Array:
        """Return P with its zeros made exact, as the certificate judges each P relative to its own size."""
        game = self.game
        for index in self.equations.indifferent:
            pays_for_others = game.W[index, game.n :][game.owner != index].any()
            if game.n and not pays_for_others and norms(P[index]) < _ZERO_VALUE * max(1.0, norms(P).max()):
                P = P.copy()
                P[index] = 0.0
        return P

    def _restore(self, K: Array, P: Array) -> tuple[Array, Array, BoundaryModes]:
        """Put the boundary modes back. K and P are zero on those that no objective sees."""
        reduction = self.reduction
        basis = reduction.basis
        lasting = reduction.unobservable
        if reduction.uncontrollable.size:
            basis = np.hstack((basis, reduction.uncontrollable))
            K, P, motion = extend(self.equations.of(projected(reduction.game, basis)), K, P)
            lasting = np.hstack((lasting, basis @ motion))
        return K @ basis.T, symmetric(basis @ P @ basis.T), BoundaryModes(reduction.basis, lasting)


def extend(equations: Equations, K1: Array, P11: Array) -> tuple[Array, Array, Array]:
    """Extend the core's equilibrium over the uncontrollable boundary modes, and return K, P and [X; I].

    In the coordinates [core; uncontrollable], with c and e states, K = [K1, K2] and

        A_cl = [[F, G], [0, E]]        F = A11 - B1 K1,   G = A12 - B1 K2,   E = A22

    K1 and P11 are the core's answer. F is stable and E is on the boundary, so they share no pole. What is
    left is linear in K2, which is (m, e):

    1. The 12 block of dP_i = 0 is a Sylvester equation for P12_i, whose right side is affine in K2:

           continuous   F' P12 + P12 E = -D(K2)          discrete   F' P12 E - P12 = -D(K2)

       where D is that block of dP_i at P12 = 0. Its Kronecker form is factored once, for all objectives.
    2. The stage game gives a K2 back from P12. That map is affine, and GMRES finds its fixed point without
       forming its matrix.
    3. The motion that lasts is x = [X; I] z, where X E - F X = G. The equations leave P22 open, as a cost
       along that motion may have no bound. It is chosen so that P is zero there: P is the transient cost.
    """
    with importing:
        from scipy.linalg import lu_factor, lu_solve
        from scipy.sparse.linalg import LinearOperator, gmres

    game = equations.game
    c = K1.shape[1]
    e = game.n - c
    F = game.A[:c, :c] - game.B[:c] @ K1
    E = game.A[c:, c:]
    # On a (c, e) matrix flattened by rows, these multiply by F' from the left and by E from the right.
    left = np.kron(F.T, np.eye(e))
    right = np.kron(np.eye(c), E.T)
    sylvester = lu_factor(left @ right - np.eye(c * e) if game.discrete else left + right)

    def evaluate_policy(K2: Array) -> tuple[Array, Array]:
        K = np.hstack((K1, K2.reshape(-1, e)))
        P = np.zeros_like(game.terminal)
        P[:, :c, :c] = P11
        rate, _ = equations.rate(P, K)
        D = rate[:, :c, c:]
        P12 = lu_solve(sylvester, -D.reshape(len(D), -1).T).T.reshape(D.shape)
        P[:, :c, c:] = P12
        P[:, c:, :c] = P12.mT
        return K, P

    def improve(K2: Array) -> Array:
        _, P = evaluate_policy(K2)
        return equations.gains(P)[:, c:].ravel()

    # improve(K2) = offset + M K2, so its fixed point solves (I - M) K2 = offset.
    size = game.m * e
    offset = improve(np.zeros(size))
    operator = LinearOperator((size, size), lambda K2: K2 + offset - improve(K2), dtype=float)
    restart = min(size, _GMRES_RESTART)
    K2, _ = gmres(operator, offset, rtol=_GMRES_TOLERANCE, restart=restart, maxiter=_GMRES_CYCLES)
    K, P = evaluate_policy(K2)

    G = game.A[:c, c:] - game.B[:c] @ K[:, c:]
    X = np.linalg.solve(right - left.T, G.ravel()).reshape(c, e)
    lasting = np.vstack((X, np.eye(e)))
    P[:, c:, c:] = -lasting.T @ P @ lasting
    return K, P, lasting
