"""Whether an answer is a local equilibrium. docs/method/nonlinear-games.md defines each part."""

from dataclasses import replace

import numpy as np

from diffgame_cli.concepts.checks import CertificateError, InaccurateError
from diffgame_cli.concepts.horizon import keeps_values
from diffgame_cli.concepts.nonlinear.backward import Quadratic, least_curvatures, values
from diffgame_cli.concepts.nonlinear.course import Answer, Course, Path, Slopes
from diffgame_cli.concepts.nonlinear.defect import defects
from diffgame_cli.concepts.nonlinear.deviation import gains_by_deviating
from diffgame_cli.concepts.nonlinear.failures import broken_rule, not_a_minimum
from diffgame_cli.concepts.problem import Problem
from diffgame_cli.concepts.solution import Certificate, LocalPlan, NonlinearSolution, Solution
from diffgame_cli.linalg import Array
from diffgame_cli.linalg.schedule import Schedule
from diffgame_cli.wording import quoted

_LARGEST_DEFECT = 1e-6
_LARGEST_GAIN = 1e-5  # by deviating alone
_ROUGH_COST = 1e-4  # a quadrature error that deserves a warning
_FLAT = 1e-13  # a scaled curvature that rounding could account for


def certify(problem: Problem, answer: Answer) -> Solution:
    course = Course(problem, answer.substeps)
    game, options = course.game, problem.options
    names = [quoted(name) for name in game.names.objectives]
    path = course.at(answer.points)[0]
    defect = defects(course, answer.points)
    if not defect.states <= _LARGEST_DEFECT:
        raise InaccurateError(
            f"the plan violates the dynamics by {defect.states:.1e} in a step. They may be stiff, or jump "
            "within a period: shorten system.dt, or smooth the jump, as with tanh for sign"
        )
    violation = float(course.violations(path).max(initial=0))
    if not violation <= options.tolerance:
        raise CertificateError(broken_rule(course, path))
    # A price counts only where its side is reached, and a soft side's follows from its violation.
    is_reached = path.sides >= -options.tolerance * course.scales
    charged = 2 * np.where(course.is_hard, 0.0, course.penalties)
    prices = np.where(
        course.is_hard, np.maximum(answer.prices, 0) * is_reached, charged * np.maximum(path.sides, 0)
    )
    slopes = course.slopes(path.points)
    hessians = course.hessians(path.points, answer.costates, prices)
    course.add_springs(hessians, slopes, charged * (prices > 0))
    model = Quadratic(slopes.dynamics, course.gradients(slopes, prices), hessians, course.discount)
    played = np.zeros_like(answer.gains) if options.concept == "open-loop" else answer.gains
    residuals = _stationarity(course, path, model, answer.costates, played)
    if not residuals.max() <= options.tolerance:
        raise InaccurateError(
            f"the plan is stationary for {names[residuals.argmax()]} only to {residuals.max():.1e}, not to "
            f"{options.tolerance:g}. Raise tolerances.residual, or scale the states and costs nearer to 1"
        )
    curvatures = _curvatures(course, model, slopes, answer, prices, played)
    if not curvatures.min() > _FLAT:
        raise CertificateError(not_a_minimum(names[curvatures.argmin()]))
    warnings = []
    gaps = np.full(len(names), np.nan)
    if not answer.is_receding:
        gaps = gains_by_deviating(course, path, prices, played, options.progress)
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
        course.start,
        path.points[:, : game.n],
        path.points[:-1, game.n :],
        course.paid(path),
        course.by_step(course.discounts[:, None] * prices),
        defect.states,
        violation,
        curvatures,
        answer.restarts,
        answer,
    )
    P = values(model, answer.gains)
    edges = course.stages.period * np.arange(course.steps + 1)
    A, B = np.hsplit(slopes.dynamics[0], [game.n])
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


def _stationarity(course: Course, path: Path, model: Quadratic, costates: Array, gains: Array) -> Array:
    """For each objective, the largest error in Pontryagin's conditions, beside the terms that make it up.

    With h the gradient of its Hamiltonian, they are: h_v = 0 in its own inputs, and costate = h_x - K' h_v.
    """
    game = course.game
    n = game.n
    is_own = game.owner == np.arange(len(game.sizes))[:, None]
    slopes = model.gradients.copy()
    slopes[:-1] += course.discount * costates[1:] @ model.dynamics
    terms = np.abs(model.gradients) + np.abs(model.hessians) @ path.sizes
    terms[:-1] += course.discount * np.abs(costates[1:]) @ np.abs(model.dynamics)
    slopes[..., :n] -= costates
    slopes[:-1, :, :n] -= (slopes[:-1, :, n:] * ~is_own) @ gains
    terms[:-1, :, :n] += (terms[:-1, :, n:] * ~is_own) @ np.abs(gains)
    slopes[..., n:] *= is_own
    # In money, so that a state that an objective hardly cares for is not judged by its own rounding.
    errors = np.abs(slopes).max(axis=0) * path.sizes
    stakes = (terms.max(axis=0) * path.sizes).max(axis=1)
    return np.asarray(np.nan_to_num(errors.max(axis=1) / np.where(stakes > 0, stakes, 1.0), nan=np.inf))


def _curvatures(
    course: Course, model: Quadratic, slopes: Slopes, answer: Answer, prices: Array, gains: Array
) -> Array:
    """Springs hold the binding sides. Convexity with any stiffness proves it along them (Finsler's lemma)."""
    is_held = (prices > 0) & course.is_hard
    hessians = model.hessians.copy()
    course.add_springs(hessians, slopes, is_held * answer.stiffness)
    return least_curvatures(course.game, model._replace(hessians=hessians), gains)
