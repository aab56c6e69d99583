"""An infinite horizon: the stable deflating subspace of the pencil of `conditions.py`.

Any n stable modes whose states are independent have a basis [I; L_1; ...; L_N; -K], and are an equilibrium.
Source for the method: Van Dooren, A generalized eigenvalue approach for solving Riccati equations, 1981.
"""

from typing import Any

import numpy as np

from diffgame_cli.concepts.answers import StationaryAnswer
from diffgame_cli.concepts.checks import BoundaryModes
from diffgame_cli.concepts.open_loop.conditions import pencil
from diffgame_cli.concepts.problem import Problem
from diffgame_cli.concepts.reduction import Reduction
from diffgame_cli.errors import SolveError
from diffgame_cli.linalg import Array, symmetric
from diffgame_cli.linalg.clock import importing
from diffgame_cli.linalg.doubling import cayley_step, cayley_transform, infinite_sum
from diffgame_cli.linalg.tolerances import DOUBLE_POLE, EPS
from diffgame_cli.model import Game

_CHOICES = 2000  # of invariant subspaces to try
_INFINITE = 1e13  # eigenvalues beyond this are the pencil's infinite ones, which the inputs' rows give
_DEPENDENT = 1e12  # states with this condition number leave too few digits of K
_FAINT = 1e-4  # in balanced units, the subspace leaves a smaller costate too few digits
_INDEPENDENT = 1e-10  # the least singular value at which one more mode adds a state


def solve_stationary(problem: Problem, refine: bool = False) -> StationaryAnswer:
    reduction = Reduction(problem.balanced, problem.game.decay)
    game = reduction.core
    n = game.n
    if reduction.uncontrollable.size or not n:
        raise SolveError(
            f"{reduction.warnings[-1]}. For an open-loop game, remove that mode or discount the cost"
        )
    subspace, warnings = _stable_subspace(game)
    if not subspace.size or np.linalg.cond(subspace[:n]) > _DEPENDENT:
        raise SolveError(
            "no open-loop equilibrium with a feedback form was found: the stable modes of the optimality "
            "conditions miss some initial states. Use a finite horizon, or solver.concept: feedback"
        )
    graph = np.linalg.solve(subspace[:n].T, subspace.T).T.real
    costates = graph[n : -game.m].reshape(-1, n, n)
    K = -graph[-game.m :]
    if refine:
        _refine_faint(game, K, costates)
    P = policy_costs(game, K)
    basis = reduction.basis
    return StationaryAnswer(
        problem.units.gains(K @ basis.T),
        problem.units.values(basis @ P @ basis.T),
        "open-loop",
        iterations=1,
        warnings=(*reduction.warnings, *warnings),
        boundary=None if reduction.is_whole else BoundaryModes(basis, reduction.unobservable),
        costates=basis @ costates @ basis.T,
    )


def _refine_faint(game: Game, K: Array, costates: Array) -> None:
    """Solve again, in place, for each objective whose costate L is zero or tiny relative to the others'.

    Its own equation is linear in its own weights, so that keeps its digits at any size:
    A' L + L A_cl + Q - N K = 0, or A' L A_cl - L + Q - N K = 0.
    Its first-order condition then gives its gain.
    """
    with importing:
        from scipy.linalg import schur

    n = game.n
    closed = game.A - game.B @ K
    form = schur(closed, output="complex")
    faint = _FAINT * max(1.0, np.abs(costates).max())
    for index, own in enumerate(game.owned):
        if np.abs(costates[index]).max() > faint:
            continue
        W = game.W[index]
        source = W[:n, :n] - W[:n, n:] @ K
        costates[index] = solve_costates(form, game.A, source, game.discrete) if source.any() else 0.0
        acting = costates[index] @ closed if game.discrete else costates[index]
        rows = game.own_rows[own]
        K[own] = 0.0
        K[own] = np.linalg.solve(
            rows[:, n:][:, own], rows[:, :n] + game.B[:, own].T @ acting - rows[:, n:] @ K
        )


def solve_costates(form: tuple[Array, Array], A: Array, source: Array, discrete: bool) -> Array:
    """Solve L G + A' L + source = 0, or A' L G - L + source = 0, for L, column by column.

    `form` is the complex Schur form T, U of the loop G. In its basis each column follows from those before.
    """
    T, U = form
    right = -source @ U
    identity = np.eye(len(A))
    L = np.zeros_like(right)
    for k in range(len(T)):
        known = L[:, :k] @ T[:k, k]
        if discrete:
            L[:, k] = np.linalg.solve(T[k, k] * A.T - identity, right[:, k] - A.T @ known)
        else:
            L[:, k] = np.linalg.solve(A.T + T[k, k] * identity, right[:, k] - known)
    return np.asarray((L @ U.conj().T).real)


def stable_first(game: Game, E: Array, F: Array, size: float) -> tuple[Array, Array, Array, int]:
    """Return S, T and Z of the QZ decomposition of E y' = F y, decaying modes first, and their number.

    `size` is the scale of continuous poles, by which those on the boundary are told. Raises ValueError.
    """
    with importing:
        from scipy.linalg import ordqz

    margin = DOUBLE_POLE * (1.0 if game.discrete else size)

    def stable(alpha: Any, beta: Any) -> Any:
        finite = np.abs(alpha) < _INFINITE * np.abs(beta)
        return finite & (game.excess(alpha / beta) < -margin)

    S, T, alpha, beta, _, Z = ordqz(F, E, sort=stable)
    return S, T, Z, int(stable(alpha, beta).sum())


def _stable_subspace(game: Game) -> tuple[Array, list[str]]:
    """Return a basis of n stable modes, by ordered QZ, and a warning if there was a choice."""
    n, m = game.B.shape
    E, F = pencil(game)
    try:
        S, T, Z, count = stable_first(game, E, F, float(np.linalg.norm(F[:-m, :-m], 1)))
    except ValueError:
        raise SolveError(
            "the open-loop conditions are too ill-conditioned to solve. Rescale the weights"
        ) from None
    if count < n:
        raise SolveError(
            f"no open-loop equilibrium brings every initial state to rest: that needs {n} stable modes "
            f"of the optimality conditions, and they have {count}. "
            "Use a finite horizon, or solver.concept: feedback"
        )
    if count == n:
        return Z[:, :n], []
    warning = (
        f"the open-loop equilibrium is not unique: the optimality conditions have {count} stable modes for "
        f"{n} states. This is the fastest one that has a feedback form"
    )
    dynamics = np.linalg.solve(T[:count, :count], S[:count, :count])
    return _fastest_graph(Z[:, :count], dynamics, game), [warning]


def _fastest_graph(subspace: Array, dynamics: Array, game: Game) -> Array:
    """Return the fastest n modes that span the states, by depth-first search; empty if none are found."""
    n = game.n
    poles, vectors = np.linalg.eig(dynamics)
    modes = subspace @ vectors
    groups = []  # the real basis of each real mode or complex pair, fastest first
    for k in np.argsort(game.excess(poles)):
        if poles[k].imag > 0:
            groups.append(np.column_stack((modes[:, k].real, modes[:, k].imag)))
        elif poles[k].imag == 0:
            groups.append(modes[:, [k]].real)
    nothing = np.zeros((len(subspace), 0))
    waiting: list[tuple[Array, int]] = [(nothing, 0)]  # the modes chosen, and the next group to decide on
    for _ in range(_CHOICES + len(groups)):
        if not waiting:
            break
        chosen, index = waiting.pop()
        if chosen.shape[1] == n:
            return chosen
        if index < len(groups):
            waiting.append((chosen, index + 1))
            more = np.hstack((chosen, groups[index]))
            if more.shape[1] <= n and np.linalg.svd(more[:n], compute_uv=False)[-1] > _INDEPENDENT:
                waiting.append((more, index + 1))
    return nothing


def policy_costs(game: Game, K: Array) -> Array:
    """Return the values of K by Lyapunov doubling. A second pass, on the residual, removes rounding."""
    closed = game.A - game.B @ K
    running = game.running_costs(K)
    step = cayley_step(closed)
    P = np.zeros_like(running)
    for _ in range(2):
        if game.discrete:
            loop = closed
            residual = running + closed.T @ P @ closed - P
        else:
            rate = running + closed.T @ P + P @ closed
            loop, residual = cayley_transform(closed, rate, step, np.eye(game.n))
        correction = infinite_sum(loop, residual, EPS)
        if correction is None:
            raise SolveError("rounding errors left the open-loop answer unstable. Rescale the weights")
        P = P + symmetric(correction)
    return P
