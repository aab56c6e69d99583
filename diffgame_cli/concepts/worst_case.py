"""Worst-case (H-infinity) design: a disturbance w joins the game as one more player.

It maximises the sum of all costs less gamma^2 w'w, and each objective is credited an equal share of
that term, so the whole is zero-sum. At an equilibrium whose loop is stable without w, the gain from w
to the total cost is below gamma, by the bounded real lemma.

Source: Basar and Bernhard, H-infinity Optimal Control and Related Minimax Design Problems.
"""

import math
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from diffgame_cli.concepts.answers import Candidates, Solve
from diffgame_cli.concepts.checks import CertificateError, require_stable_alone
from diffgame_cli.concepts.problem import Disturbance, Problem
from diffgame_cli.concepts.solution import Adversary, Certificate, Solution
from diffgame_cli.errors import SolveError
from diffgame_cli.linalg.clock import importing

_SAME_GAMMA = 1e-12  # gamma is only squared, shared out and summed again


@dataclass(frozen=True, eq=False)
class WorstCaseAnswer:
    whole: Solution  # of the game in which the disturbance plays, certified like any other
    gamma: float
    critical_gamma: float | None  # the smallest that was found feasible
    refuted_gamma: float | None = None  # set only if trials between this and that stayed undecided


def solve(problem: Problem, warm: Solution | None, solve_whole: Solve) -> Candidates[WorstCaseAnswer]:
    disturbance = _disturbance(problem)
    gamma = disturbance.gamma
    critical = None
    refuted = None
    if gamma is None:
        with importing:
            from diffgame_cli.concepts.critical_gamma import critical_gamma

        bracket = critical_gamma(problem, solve_whole)
        critical = bracket.feasible
        refuted = None if bracket.is_tight else bracket.refuted
        gamma = critical * (1 + disturbance.margin)
    whole = problem.against_disturbance(gamma)
    if warm is not None and problem.game.horizon is None:
        # The game is zero-sum, so the disturbance's value is minus the sum of the others.
        values = np.concatenate((warm.P, -warm.P.sum(axis=0, keepdims=True)))
        with suppress(SolveError):  # the branch may have ended
            yield WorstCaseAnswer(solve_whole(whole, replace(warm, P=values)), gamma, critical, refuted)
    try:
        yield WorstCaseAnswer(solve_whole(whole, None), gamma, critical, refuted)
    except SolveError as error:
        advice = "Raise worst_case.margin" if critical else "Raise worst_case.gamma, or set it to smallest"
        raise SolveError(
            f"no controller was found for gamma = {gamma:.6g}. {advice}. The cause: {error}"
        ) from None


def certify(problem: Problem, answer: WorstCaseAnswer) -> Solution:
    """Return the objectives' part of the equilibrium. P is what each pays under the worst disturbance."""
    whole = answer.whole
    m = problem.game.m
    _require_gamma(problem, answer)
    require_stable_alone(problem.game, whole)
    warnings = whole.warnings
    critical = answer.critical_gamma
    if answer.refuted_gamma is not None:
        warnings += (
            f"the critical gamma is not established: {critical:.6g} is feasible, but between "
            f"{answer.refuted_gamma:.6g} and that the solver ran out of steps or precision. The margin is "
            "taken from the feasible one. Raise solver.max_iterations, or try a smaller worst_case.gamma",
        )
        critical = None
    if problem.game.unsampled is not None:
        warnings += (_held_warning(problem, answer),)
    # The disturbance's own check is part of every objective's claim.
    residuals = np.maximum(whole.certificate.residuals[:-1], whole.certificate.residuals[-1])
    gaps = np.maximum(whole.certificate.gaps[:-1], whole.certificate.gaps[-1])
    return replace(
        whole.restricted(np.arange(m), slice(-1)),
        game=problem.game,
        certificate=Certificate(residuals, gaps),
        adversary=Adversary(answer.gamma, critical, whole.K[m:]),
        warnings=warnings,
    )


def _require_gamma(problem: Problem, answer: WorstCaseAnswer) -> None:
    """Refuse an answer unless the gamma reported, the one asked for and the one that w paid all agree."""
    disturbance = _disturbance(problem)
    asked = disturbance.gamma
    if asked is None:
        asked = (answer.critical_gamma or math.nan) * (1 + disturbance.margin)
    played = answer.whole.game.unsampled or answer.whole.game
    paid = math.sqrt(played.W[-1, -1, -1])
    if not all(math.isclose(answer.gamma, other, rel_tol=_SAME_GAMMA) for other in (asked, paid)):
        raise CertificateError(f"the design was not made for gamma = {answer.gamma:.6g}")


def _held_warning(problem: Problem, answer: WorstCaseAnswer) -> str:
    with importing:
        from diffgame_cli.linalg.sampled_gain import sampled_data_gain

    game = problem.game
    warning = f"gamma = {answer.gamma:.6g} holds only for a disturbance that is constant between samples"
    if game.horizon is not None or game.unsampled is None or game.dt is None:
        return warning
    plant = game.unsampled
    K = answer.whole.K[: game.m]
    weight = plant.W.sum(axis=0)
    B_w = _disturbance(problem).B
    with suppress(SolveError):  # the warning holds without the figure
        gain = sampled_data_gain(
            plant.A, plant.B, B_w, weight, K, game.dt, plant.decay, answer.whole.marginal
        )
        if gain is not None:
            warning += f"; over all disturbances, this controller's worst-case gain is {gain:.5g}"
    return warning


def _disturbance(problem: Problem) -> Disturbance:
    assert problem.disturbance is not None  # the dispatcher sends no other problem here
    return problem.disturbance
