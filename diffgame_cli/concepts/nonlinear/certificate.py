"""Whether an answer is a local equilibrium. docs/method/nonlinear-games.md defines each part."""

from dataclasses import replace

import numpy as np

from diffgame_cli.concepts.checks import CertificateError, InaccurateError
from diffgame_cli.concepts.horizon import keeps_values
from diffgame_cli.concepts.nonlinear.backward import LQApproximation, least_curvatures, values
from diffgame_cli.concepts.nonlinear.deviation import savings_by_deviating
from diffgame_cli.concepts.nonlinear.failures import not_a_minimum, violated_constraint
from diffgame_cli.concepts.nonlinear.trajectory_problem import (
    Jacobians,
    NonlinearAnswer,
    Rollout,
    TrajectoryProblem,
    defects,
)
from diffgame_cli.concepts.problem import Problem
from diffgame_cli.concepts.solution import Certificate, LocalPlan, NonlinearSolution, Solution
from diffgame_cli.linalg import Array
from diffgame_cli.linalg.schedule import Schedule
from diffgame_cli.wording import quoted

_LARGEST_DEFECT = 1e-6
_LARGEST_GAIN = 1e-5  # by deviating alone
_ROUGH_COST = 1e-4  # a quadrature error that deserves a warning
_FLAT = 1e-13  # a scaled curvature that rounding could account for


def certify(problem: Problem, answer: NonlinearAnswer) -> Solution:
    ocp = TrajectoryProblem(problem, answer.substeps)
    game, options = ocp.game, problem.options
    names = [quoted(name) for name in game.names.objectives]
    path = ocp.at(answer.points)[0]
    defect = defects(ocp, answer.points)
    if not defect.states <= _LARGEST_DEFECT:
        raise InaccurateError(
            f"the plan violates the dynamics by {defect.states:.1e} in a step. They may be stiff, or jump "
            "within a period: shorten system.dt, or smooth the jump, as with tanh for sign"
        )
    violation = float(ocp.violations(path).max(initial=0))
    if not violation <= options.tolerance:
        raise CertificateError(violated_constraint(ocp, path))
    # A multiplier counts only where its inequality is active, and a soft one's follows from its violation.
    is_reached = path.constraints >= -options.tolerance * ocp.scales
    charged = 2 * np.where(ocp.is_hard, 0.0, ocp.penalties)
    multipliers = np.where(
        ocp.is_hard, np.maximum(answer.multipliers, 0) * is_reached, charged * np.maximum(path.constraints, 0)
    )
    jacobians = ocp.jacobians(path.points)
    hessians = ocp.hessians(path.points, answer.costates, multipliers)
    ocp.add_penalties(hessians, jacobians, charged * (multipliers > 0))
    model = LQApproximation(jacobians.dynamics, ocp.gradients(jacobians, multipliers), hessians, ocp.discount)
    played = np.zeros_like(answer.gains) if options.concept == "open-loop" else answer.gains
    residuals = _stationarity(ocp, path, model, answer.costates, played)
    if not residuals.max() <= options.tolerance:
        raise InaccurateError(
            f"the plan is stationary for {names[residuals.argmax()]} only to {residuals.max():.1e}, not to "
            f"{options.tolerance:g}. Raise tolerances.residual, or scale the states and costs nearer to 1"
        )
    is_active = (multipliers > 0) & ocp.is_hard
    curvatures = _curvatures(ocp, model, jacobians, is_active * answer.stiffness, played)
    if not curvatures.min() > _FLAT:
        raise CertificateError(not_a_minimum(names[curvatures.argmin()]))
    warnings = []
    gaps = np.full(len(names), np.nan)
    if not answer.is_receding:
        gaps = savings_by_deviating(ocp, path, multipliers, played, options.progress)
        if (gaps > max(_LARGEST_GAIN, options.tolerance)).any():
            raise CertificateError(
                f"{names[np.nanargmax(gaps)]} saves {np.nanmax(gaps):.1e} of its cost by deviating alone "
                "from the plan. Try another solver.guess or solver.seed"
            )
        warnings += [
            f"the independent check did not finish for {name}, so its best-response gap is unknown"
            for name, gap in zip(names, gaps, strict=True)
            if np.isnan(gap)
        ]
    if answer.is_frozen:
        warnings.append(
            "the feedback gains did not settle, and were frozen. No objective gains by deviating from these "
            "policies, but they are not those of the game that is linearised about the plan"
        )
    if defect.costs > _ROUGH_COST:
        warnings.append(
            "a cost changes too sharply within a period to be integrated closely. Shorten system.dt"
        )
    plan = LocalPlan(
        ocp.start,
        path.points[:, : game.n],
        path.points[:-1, game.n :],
        ocp.total_costs(path),
        ocp.by_step(ocp.discounts[:, None] * multipliers),
        defect.states,
        violation,
        curvatures,
        answer.restarts,
        answer,
    )
    P = values(model, answer.gains)
    edges = ocp.compiled.period * np.arange(ocp.steps + 1)
    A, B = np.hsplit(jacobians.dynamics[0], [game.n])
    return NonlinearSolution(
        replace(problem.game, A=A, B=B),
        answer.gains[0],
        P[0],
        Certificate(residuals, gaps),
        "iterative LQ, frozen gains" if answer.is_frozen else "iterative LQ",
        answer.iterations,
        warnings=tuple(warnings),
        gains=Schedule(edges, answer.gains[:, None]),
        values=Schedule(edges, P[:-1, None]) if keeps_values(problem) else None,
        path=plan,
    )


def _stationarity(
    ocp: TrajectoryProblem, path: Rollout, model: LQApproximation, costates: Array, gains: Array
) -> Array:
    """Return each objective's largest error in Pontryagin's conditions, relative to their terms.

    With h the gradient of its Hamiltonian, they are: h_v = 0 in its own inputs, and costate = h_x - K' h_v.
    """
    game = ocp.game
    n = game.n
    is_own = game.owner == np.arange(len(game.sizes))[:, None]
    gradients = model.gradients.copy()
    gradients[:-1] += ocp.discount * costates[1:] @ model.dynamics
    terms = np.abs(model.gradients) + np.abs(model.hessians) @ path.sizes
    terms[:-1] += ocp.discount * np.abs(costates[1:]) @ np.abs(model.dynamics)
    gradients[..., :n] -= costates
    gradients[:-1, :, :n] -= (gradients[:-1, :, n:] * ~is_own) @ gains
    terms[:-1, :, :n] += (terms[:-1, :, n:] * ~is_own) @ np.abs(gains)
    gradients[..., n:] *= is_own
    # In units of cost, so that a state that an objective hardly cares for is not judged by its own rounding.
    errors = np.abs(gradients).max(axis=0) * path.sizes
    scales = (terms.max(axis=0) * path.sizes).max(axis=1)
    return np.asarray(np.nan_to_num(errors.max(axis=1) / np.where(scales > 0, scales, 1.0), nan=np.inf))


def _curvatures(
    ocp: TrajectoryProblem, model: LQApproximation, jacobians: Jacobians, stiffness: Array, gains: Array
) -> Array:
    """Return the least curvatures with penalties on the active inequalities.

    Convexity with any stiffness proves convexity along those inequalities (Finsler's lemma).
    """
    hessians = model.hessians.copy()
    ocp.add_penalties(hessians, jacobians, stiffness)
    return least_curvatures(ocp.game, model._replace(hessians=hessians), gains)
