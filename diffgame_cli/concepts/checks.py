"""The checks that certificates are made of. They share no formula with the solvers.

Games come here undiscounted and in balanced units. K is (m, n), and P is (objectives, n, n).
With A_cl = A - B K and W_i = [[Q_i, N_i], [N_i', R_i]], objective i pays x' P_i x under v = -K x if

    continuous   Q_i + K' R_i K - N_i K - K' N_i' + A_cl' P_i + P_i A_cl = -dP_i/dt
    discrete     Q_i + K' R_i K - N_i K - K' N_i' + A_cl' P_i[k+1] A_cl - P_i[k] = 0

A check raises CertificateError. For a stack of games it is given a `verdict`, which notes the refusals.
"""

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from diffgame_cli.concepts.budget import UndecidedError
from diffgame_cli.concepts.problem import Problem
from diffgame_cli.concepts.solution import Certificate, Solution
from diffgame_cli.errors import SolveError
from diffgame_cli.linalg import Array, norms
from diffgame_cli.linalg.lyapunov import Lyapunov
from diffgame_cli.linalg.stacks import (
    ALONE,
    Each,
    Verdict,
    diagonal,
    larger,
    or_nan,
    spread,
    squared_norm,
    where,
)
from diffgame_cli.linalg.tolerances import EPS, REPEATED_POLE, TINY
from diffgame_cli.model import Game

_ON_BOUNDARY = 100 * EPS  # poles this near the boundary, relative to the loop's norm, are on it
_SLOWEST = 1e-7  # costs look no further ahead than this rate allows, or rounding would fill them
_LEAST_GAP = 1e-8  # the gap is second order in the error of K, so this asks for four digits of K
_FORWARD_ERROR = 1e-5  # an error in P is a residual times a condition number, so it is allowed more
_POLE_SUM = 1e-9  # eigenvalues may be ill-conditioned, but their sum is exact to rounding

# Cross weights can cancel a cost to zero, and rounding then fills P. So P counts as no smaller than this
# share of what they contribute. Without cross weights there is no such allowance.
CANCELLED = 1e-8

# How often each term of the value equation appears in it, counting its transpose.
_CONTINUOUS_COUNTS = np.array([1.0, 1.0, 2.0, 2.0])
_DISCRETE_COUNTS = np.array([1.0, 1.0, 2.0, 1.0, 1.0])

_MARGINAL_SLACK = 1e-6  # how far rounding may push a boundary mode out, relative to the loop's norm
_STEADY_COST = 1e-9  # a steady cost below this, relative to the equation's terms, is rounding error


class CertificateError(SolveError):
    """A candidate answer was refused."""


class InaccurateError(CertificateError, UndecidedError):
    """An answer missed a tolerance, which a more accurate one might meet."""


class NotConvexError(CertificateError):
    def __init__(self, objective: str, time: float | None = None) -> None:
        self.objective = objective
        when = "" if time is None else f" at t = {time:.6g}"
        super().__init__(
            f"the best response of {objective} is not convex{when}: it can lower its cost without bound "
            "through its own inputs. Raise its R, or make its other weights less negative"
        )


class Evaluation(NamedTuple):
    """The true values of a constant K, found by a direct Lyapunov solve."""

    residuals: Array  # of the claimed P in the value equation
    true_values: Array  # the true P
    gramian: Array  # the states' second moment, summed over time, from unit initial states
    poles: Array
    on_boundary: Each  # how many poles rounding cannot tell from the stability boundary


def evaluate(
    game: Game, K: Array, P: Array, state_units: Array | None, verdict: Verdict = ALONE
) -> Evaluation:
    """Evaluate K, or refuse it if it does not stabilise. `state_units` puts residuals in the user's units."""
    is_finite = np.isfinite(K.sum(axis=(-2, -1)) + P.sum(axis=(-3, -2, -1)))
    complaint = "the answer is not finite. Scale the plant and weights nearer to 1"
    verdict.require(is_finite, lambda: CertificateError(complaint))
    closed = game.A - game.B @ K
    size = np.sqrt(squared_norm(closed))
    loop = Lyapunov(closed, game.discrete)
    excess = game.excess(loop.poles)
    worst = excess.max(axis=-1)
    verdict.require(worst <= _ON_BOUNDARY * size, lambda: unstable(loop.poles[excess.argmax()]))
    error, scale = value_equation(game, K, P, P, state_units)
    residuals = norms(error, state_units) / (scale + TINY)
    shift = larger(0.0, worst + _SLOWEST * where(size > 0, size, 1.0))
    correction, gramian = loop.solve(error, shift)
    on_boundary = (excess >= -_ON_BOUNDARY * spread(size, excess)).sum(axis=-1)
    return Evaluation(residuals, P + correction, gramian, loop.poles, on_boundary)


def unstable(pole: complex) -> CertificateError:
    return CertificateError(f"the gains found leave the loop unstable, with a pole at {pole:.4g}")


def value_equation(
    game: Game, K: Array, P: Array, later: Array, state_units: Array | None
) -> tuple[Array, Array]:
    """Return the left side of each objective's value equation, and the summed norms of its terms.

    `later` is P one step on; continuous time does not use it.
    """
    n = game.n
    closed = game.for_objectives(game.A - game.B @ K)
    K = game.for_objectives(K)
    counts = _DISCRETE_COUNTS if game.discrete else _CONTINUOUS_COUNTS
    terms = np.empty((len(counts), *P.shape))
    terms[0] = game.W[..., :n, :n]
    terms[1] = K.mT @ game.W[..., n:, n:] @ K
    terms[2] = game.W[..., :n, n:] @ -K
    if game.discrete:
        terms[3] = closed.mT @ later @ closed
        terms[4] = -P
        transposed = terms[2].mT
    else:
        terms[3] = closed.mT @ P
        transposed = (terms[2] + terms[3]).mT
    sizes = norms(terms, state_units)
    return terms.sum(axis=0) + transposed, (spread(counts, sizes) * sizes).sum(axis=0)


def own_derivatives(game: Game, K: Array, P: Array) -> tuple[Array, Array]:
    """Return half of each owner's gradient in its rows of K, (..., m, n), and half its Hessian, (m, m)."""
    n = game.n
    rows = game.own_rows
    each_BP = game.for_objectives(game.B.mT) @ P
    BP = np.ascontiguousarray(each_BP[..., game.owner, np.arange(game.m), :])  # rows of B' P_owner
    curvature = rows[..., n:]
    if game.discrete:
        curvature = curvature + BP @ game.B
        BP = BP @ (game.A - game.B @ K)
    return rows[..., n:] @ K - rows[..., :n] - BP, curvature


def best_response_savings(
    game: Game, slope: Array, curvature: Array, covariance: Array | None = None, time: float | None = None
) -> Array:
    """Return each input's share of x' g' H^-1 g x, by which a cost d' H d + 2 d' g x falls at its best d.

    g is `slope`, (..., m, n), and H is each objective's own diagonal block of `curvature`, (m, m).
    """
    own_blocks = curvature * game.same_owner
    try:
        root = or_nan(np.linalg.cholesky, own_blocks) if game.is_stack else np.linalg.cholesky(own_blocks)
        reply = or_nan(np.linalg.inv, root) @ slope
    except np.linalg.LinAlgError:
        lowest = [np.linalg.eigvalsh(own_blocks[..., own, own]).min() for own in game.owned]
        raise NotConvexError(game.names.objectives[int(np.argmin(lowest))], time) from None
    weighted = reply if covariance is None else reply @ covariance
    return np.asarray((weighted * reply).sum(axis=-1))


def checked_certificate(
    game: Game, residuals: Array, gaps: Array, tolerance: float, verdict: Verdict = ALONE
) -> Certificate:
    """Return the Certificate, or refuse an answer whose residuals or best-response gaps are too large."""
    for name, residual, gap in zip(game.names.objectives, residuals.T, gaps.T, strict=True):
        verdict.require(residual <= tolerance, partial(_large_residual, name, residual, tolerance))
        verdict.require(gap <= max(tolerance, _LEAST_GAP), partial(_large_gap, name, gap))
    return Certificate(residuals, gaps)


def _large_residual(objective: str, residual: float, tolerance: float) -> InaccurateError:
    return InaccurateError(
        f"the best answer is not certified: the Riccati residual of {objective} is {residual:.1e}, above "
        f"the tolerance of {tolerance:.1e}. If the game is ill-conditioned, raise tolerances.residual"
    )


def _large_gap(objective: str, gap: float) -> InaccurateError:
    return InaccurateError(
        f"the best answer is not an equilibrium: {objective} could still save {gap:.1e} of its cost by "
        "deviating alone. If the game is ill-conditioned, raise tolerances.residual"
    )


def require_close(
    errors: Array, sizes: Array, tolerance: float, complaint: str, verdict: Verdict = ALONE
) -> None:
    """Refuse a quantity whose error, relative to its size, is more than the residual's tolerance explains."""
    is_close = errors <= max(_FORWARD_ERROR, tolerance**0.5) * sizes + TINY
    verdict.require_all(is_close, lambda: InaccurateError(complaint))


def require_true_values(
    P: Array, true_values: Array, tolerance: float, floor: Array | float = 0.0, verdict: Verdict = ALONE
) -> None:
    """Refuse a wrong P. This takes balanced units, where a small state cannot hide a wrong block."""
    complaint = "the certificate failed: the value matrices do not match the costs of the gains"
    require_close(norms(true_values - P), norms(true_values) + floor, tolerance, complaint, verdict)


def require_poles(game: Game, K: Array, poles: Array, verdict: Verdict = ALONE) -> None:
    """Refuse poles, found in a certificate's own coordinates, whose sum is not the trace of the loop."""
    closed = game.A - game.B @ K
    size = np.sqrt(squared_norm(closed)) + np.abs(poles).sum(axis=-1)
    mismatch = np.abs(poles.sum(axis=-1) - diagonal(closed).sum(axis=-1))
    verdict.require(
        (poles.shape[-1] == game.n) & (mismatch <= _POLE_SUM * size),
        lambda: CertificateError("the certificate failed: the poles do not match the closed loop"),
    )


@dataclass(frozen=True, eq=False)
class BoundaryModes:
    """The witness of a game that was solved without its k modes on the stability boundary."""

    core: Array  # (n, n - k): an orthonormal basis of the states that were kept
    lasting: Array  # (n, k): the closed loop's motion that never dies; orthonormal outside the core


def check_boundary(problem: Problem, K: Array, P: Array, witness: BoundaryModes) -> tuple[Array, Array]:
    """Return the residuals of an answer with modes on the stability boundary, and which costs are unbounded.

    The witness gives the lasting motion L, (n, k), whose part D outside the core has D' L = I. Then

        A_cl L = L (D' A_cl L)          L is a motion of the closed loop
        L' P_i L = 0                    P_i is the transient cost, which the value equation alone leaves open
        value equation = D S_i D'       S_i = L' C_i L is what objective i pays per unit time along L

    Where S_i is not zero, objective i's cost has no bound. The core is checked like any other game.
    """
    game = problem.balanced
    tolerance = problem.options.tolerance
    lasting = witness.lasting
    outside = lasting - witness.core @ (witness.core.T @ lasting)
    _require_lasting(game, K, lasting, outside, tolerance)

    extent = np.vdot(lasting, lasting)
    complaint = "the certificate failed: the value matrices do not match the transient costs of the gains"
    require_close(norms(lasting.T @ P @ lasting), norms(P) * extent, tolerance, complaint)

    steady = lasting.T @ game.running_costs(K) @ lasting
    _, balanced_size = value_equation(game, K, P, P, None)
    unbounded = norms(steady) > _STEADY_COST * balanced_size * extent
    error, size = value_equation(game, K, P, P, problem.units.states)
    error -= unbounded[:, None, None] * (outside @ steady @ outside.T)
    return norms(error, problem.units.states) / (size + TINY), unbounded


def _require_lasting(game: Game, K: Array, lasting: Array, outside: Array, tolerance: float) -> None:
    closed = game.A - game.B @ K
    size = norms(game.A) + norms(closed)
    own_dynamics = outside.T @ closed @ lasting
    drift = closed @ lasting - lasting @ own_dynamics
    complaint = "the certificate failed: the modes on the stability boundary are not modes of the closed loop"
    require_close(norms(drift), size * norms(lasting), tolerance, complaint)
    poles = np.linalg.eigvals(own_dynamics)
    excess = game.excess(poles)
    if excess.max() > REPEATED_POLE * size:
        raise unstable(poles[excess.argmax()])


def require_stable_alone(game: Game, whole: Solution) -> None:
    """Refuse a worst-case equilibrium, `whole`, whose loop is unstable without the disturbance."""
    if game.horizon is not None:
        return
    plain = game.undiscounted()
    closed = plain.A - plain.B @ whole.K[: game.m]
    slack = _MARGINAL_SLACK * np.linalg.norm(closed) if whole.marginal else 0.0
    if not plain.excess(np.linalg.eigvals(closed)).max() < slack:
        raise CertificateError("the equilibrium leaves the loop unstable when the disturbance is absent")
