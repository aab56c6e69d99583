"""The feedback equilibrium of an infinite horizon: candidates in turn, until one is certified.

Control comes back from a `yield` only as the certificate's refusal; see `first_certified`.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

import numpy as np

from diffgame_cli.concepts.answers import Candidates, StationaryAnswer
from diffgame_cli.concepts.budget import Budget
from diffgame_cli.concepts.checks import CertificateError, NotConvexError
from diffgame_cli.concepts.feedback.core import Core
from diffgame_cli.concepts.feedback.equations import Equations, EscapeError, SingularStageError
from diffgame_cli.concepts.feedback.flow import NoLimitError, UnsettledError, backward_limit
from diffgame_cli.concepts.feedback.order_of_play import NASH, OrderOfPlay
from diffgame_cli.concepts.feedback.policy_iteration import policy_iteration
from diffgame_cli.concepts.problem import ROUGH, Problem
from diffgame_cli.concepts.solution import Solution
from diffgame_cli.errors import SolveError
from diffgame_cli.linalg import Array
from diffgame_cli.linalg.clock import importing
from diffgame_cli.linalg.riccati import by_doubling, lqr_value
from diffgame_cli.linalg.tolerances import RANK
from diffgame_cli.model.variants import alone

_WARM_RADIUS = 0.5  # a warm start that moves K by more than this share may have left its branch
_REFINEMENTS = 3
_REFINEMENT_RADIUS = 0.01  # a near miss is only refined, never traded for another equilibrium
_SINGULAR = 1e14  # input weights with this condition number leave hardly a digit of K
_ILL_CONDITIONED = 1e10  # a P with this condition number keeps too few digits for the certificate
_DIAGNOSIS_STEPS = 1000  # the longest discrete horizon that is solved only to explain a failure
_DIAGNOSIS_STRETCH = 3  # long steps misjudge the time of an escape, so look this many times further

# Solves and certifies an auxiliary game: an objective's own LQR, or a finite horizon that explains a failure.
Auxiliary = Callable[[Problem, OrderOfPlay], Solution]


def solve_stationary(
    problem: Problem, warm: Solution | None, order: OrderOfPlay, auxiliary: Auxiliary
) -> Candidates[StationaryAnswer]:
    core = Core(problem, order)
    options = problem.options
    notes: list[str] = []
    if not core.game.n:
        yield core.answer(core.game.terminal, "flow")
    if warm is None:
        start, notes = _start(core, auxiliary)
    else:
        start = core.values_from_user(warm.P)
        with suppress(SolveError):  # the flow from the same values may yet get there
            nearby = policy_iteration(core.equations, start, core.budget, options.tolerance, _WARM_RADIUS)
            if nearby is not None:
                yield core.answer(nearby, "warm start")
    if len(core.game.sizes) == 1 and options.method != "dre" and not core.reduction.unweighted.size:
        with suppress(SolveError):  # the flow in steps may yet get there, or else it tells why not
            doubled = only_answer(core.equations, core.budget, options.tolerance)
            if doubled is not None:
                yield core.answer(doubled, "flow", *notes)
    try:
        P, method = _limit(core, start)
        yield from _with_refinements(core, P, method, notes)
    except SolveError as error:
        if not options.search:
            raise
        cause = _diagnose(core, start, error, auxiliary)
        if options.method == "dre":
            raise cause from None
        last = error.last if isinstance(error, NoLimitError) else None
        unsettled = isinstance(error, UnsettledError)
        unexplained = cause is error
    yield from _search(core, last, unsettled, notes)
    if unexplained:
        _require_well_conditioned(core)
    raise SolveError(
        f"{cause}. A search from other starts found no stabilising equilibrium either, "
        "which does not prove that there is none"
    )


def _start(core: Core, auxiliary: Auxiliary) -> tuple[Array, list[str]]:
    """Return the terminal weights that pick the equilibrium, and any warnings about them."""
    game = core.game
    if core.options.start == "terminal":
        return game.terminal, []
    start = game.terminal.copy()
    notes = []
    for index, name in enumerate(game.names.objectives):
        try:
            start[index] = auxiliary(Problem(alone(game, index), ROUGH), NASH).P[0]
        except SolveError:
            notes.append(
                f"{name} has no LQR solution of its own, so its backward Riccati flow starts from its Qf"
            )
    return start, notes


def only_answer(equations: Equations, budget: Budget, tolerance: float) -> Array | None:
    """Return the P of a single objective by doubling. It is unique, so the flow need not be followed."""
    game = equations.game
    P = by_doubling(game.A, game.B, game.W[..., 0, :, :], game.discrete)
    if P is None:
        return None
    return policy_iteration(equations, P[..., None, :, :], budget, tolerance)


def _limit(core: Core, start: Array) -> tuple[Array, str]:
    """Return the limit of the backward flow, and the name of the method that found it."""
    method = "flow"
    if _ignores_an_unstable_mode(core, start):
        start = start + np.eye(core.game.n)
        method = "restart"
    if core.options.method == "dre":
        with importing:
            from diffgame_cli.concepts.feedback.dre import repeat_backward

        return repeat_backward(core.equations, start, core.budget, core.options), "dre"
    return backward_limit(core.equations, start, core.budget, core.options.tolerance), method


def _ignores_an_unstable_mode(core: Core, start: Array) -> bool:
    """Return whether the flow from `start` leaves an unweighted unstable mode alone, but for rounding."""
    count = core.reduction.unweighted.shape[1]
    if not count:
        return False
    unweighted = core.reduction.basis.T @ core.reduction.unweighted
    return bool(np.linalg.matrix_rank((start @ unweighted).reshape(-1, count), RANK) < count)


def _with_refinements(core: Core, P: Array, method: str, notes: list[str]) -> Candidates[StationaryAnswer]:
    """Offer P. If it is refused, as an ill-conditioned game's may be, iterate as far as rounding allows."""
    for _ in range(_REFINEMENTS):
        try:
            yield core.answer(P, method, *notes)
        except CertificateError:
            better = policy_iteration(
                core.equations, P, core.budget, tolerance=0.0, radius=_REFINEMENT_RADIUS
            )
            if better is None:
                raise
            P = better
    yield core.answer(P, method, *notes)


def _search(
    core: Core, last: Array | None, unsettled: bool, notes: list[str]
) -> Candidates[StationaryAnswer]:
    with importing:
        from diffgame_cli.concepts.feedback.search import candidates

    outcome = "did not settle within its budget" if unsettled else "reached no stabilising limit"
    others = "`diffgame equilibria` may find others" if core.options.leader is None else "there may be others"
    for method, P in candidates(core.equations, last, core.budget, core.options.tolerance):
        if P is None:
            continue
        warnings = list(notes)
        if not core.game.has_one_cost:  # which has one stabilising answer, however it is found
            warnings.append(
                f"the backward Riccati flow {outcome}; this equilibrium was found by a search ({method}), "
                f"and {others}"
            )
        with suppress(SolveError):
            yield from _with_refinements(core, P, method, warnings)


def _require_well_conditioned(core: Core) -> None:
    """Raise if even LQR's P for unit weights is ill-conditioned, since a mode is barely controllable."""
    game = core.game
    P = lqr_value(game.A, game.B, np.eye(game.n + game.m), game.discrete)
    if P is None or not np.isfinite(P).all() or np.linalg.cond(P) > _ILL_CONDITIONED:
        raise SolveError(
            "the plant is too ill-conditioned for any answer to be certified: the inputs barely reach a mode "
            "that must be stabilised, or barely tell such modes apart, so even LQR with unit weights has "
            f"a P with a condition number above {_ILL_CONDITIONED:.0e}. Add or move an input, merge modes "
            "that are nearly equal, or discount the cost"
        )


def _diagnose(core: Core, start: Array, error: SolveError, auxiliary: Auxiliary) -> SolveError:
    """Return a sharper error from the exact finite horizon, since the flow's long steps blur the cause."""
    game = core.game
    try:
        if not game.discrete:
            core.order.require_convex(game, None)
            if np.linalg.cond(core.equations.effort) > _SINGULAR:
                return SingularStageError()
        if isinstance(error, NoLimitError) and (game.discrete or error.escaped):
            horizon = _DIAGNOSIS_STRETCH * error.elapsed
            if game.discrete:
                horizon = min(_DIAGNOSIS_STEPS, int(error.elapsed) + 1)
            auxiliary(Problem(replace(game, terminal=start, horizon=horizon), ROUGH), core.order)
    except EscapeError as escape:
        return EscapeError(escape.remaining, None)
    except NotConvexError as not_convex:
        return NotConvexError(not_convex.objective)
    except SingularStageError:
        return SingularStageError()
    except SolveError:
        pass  # nothing sharper than what the flow said
    return error
