"""The smallest gamma for which a worst-case design exists, by bisection.

A trial has three outcomes. It is feasible if it has a certified equilibrium whose loop is stable without
the disturbance. It is refuted if it fails for a reason in the game. It is undecided if a budget or the
precision ran out, and then the critical gamma may be known only to lie in a range.
"""

import math
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from diffgame_cli.concepts import feedback
from diffgame_cli.concepts.answers import Solve, certified
from diffgame_cli.concepts.budget import UndecidedError
from diffgame_cli.concepts.checks import CertificateError, require_stable_alone
from diffgame_cli.concepts.feedback.core import Core
from diffgame_cli.concepts.feedback.search import converge, direct_values
from diffgame_cli.concepts.problem import Problem
from diffgame_cli.concepts.solution import Solution
from diffgame_cli.errors import SolveError
from diffgame_cli.linalg.bisection import least_passing
from diffgame_cli.linalg.riccati import has_boundary_roots

_DECADES = 12  # how far from 1 the search goes, each way
_BRACKET = 1e-6  # the relative width to which it then bisects
_ESTABLISHED = 1e-3  # undecided trials within this share of the result do not put it in doubt
_TRIAL_TOLERANCE = 1e-7  # gains grow without bound near the critical gamma, so trials cannot ask for more


class Bracket(NamedTuple):
    refuted: float  # the largest gamma below `feasible` that was refuted, or 0
    feasible: float

    @property
    def is_tight(self) -> bool:
        return self.refuted >= (1 - _ESTABLISHED) * self.feasible


def critical_gamma(problem: Problem, solve: Solve) -> Bracket:
    # A game that fails without any disturbance says why in its own terms.
    solve(replace(problem, disturbance=None), None)
    trials = _Trials(problem, solve)
    high = least_passing(trials.feasible, _DECADES, _BRACKET)
    if high == math.inf and trials.refuted < 10.0**_DECADES:
        raise SolveError(
            "it could not be decided whether any gamma is feasible. Give worst_case.gamma a value. The "
            f"cause: {trials.doubt}"
        )
    if not 0 < high < math.inf:
        found = "no gamma up to 1e12 gave an equilibrium" if high else "every gamma down to 1e-12 is feasible"
        raise SolveError(f"{found}. Check worst_case.B, or give worst_case.gamma a value")
    if not Bracket(trials.refuted, high).is_tight:
        lower = (1 - _ESTABLISHED) * high
        if trials.feasible(lower):
            high = lower
    return Bracket(trials.refuted, high)


class _Trials:
    def __init__(self, problem: Problem, solve: Solve) -> None:
        self.solve = solve
        tolerance = max(problem.options.tolerance, _TRIAL_TOLERANCE)
        options = replace(problem.options, method="auto", search=False, tolerance=tolerance)
        self.problem = replace(problem, options=options)
        self.refuted = 0.0
        self.doubt: UndecidedError | None = None  # why the latest undecided trial was so

    def feasible(self, gamma: float) -> bool:
        try:
            require_stable_alone(self.problem.game, self._play(gamma))
        except UndecidedError as error:
            self.doubt = error
            return False
        except SolveError:
            self.refuted = max(self.refuted, gamma)
            return False
        return True

    def _play(self, gamma: float) -> Solution:
        whole = self.problem.against_disturbance(gamma)
        if whole.game.horizon is not None:
            return self.solve(whole, None)
        if whole.game.has_one_cost:
            return self._play_directly(whole)
        try:
            return self.solve(whole, None)
        except UndecidedError:
            self._require_team_can(whole)
            raise

    def _play_directly(self, whole: Problem) -> Solution:
        """Solve by the exact test: the one Riccati equation has a stabilising solution, a saddle point."""
        core = Core(whole)
        game = core.game
        if not game.n:
            return self.solve(whole, None)
        try:
            if has_boundary_roots(game.A, game.B, game.W[0], game.discrete):
                raise CertificateError("the Riccati equation has no stabilising solution")
            P = direct_values(game)
            if P is None:
                raise UndecidedError("the Riccati equation is too ill-conditioned to solve")
            answer = core.answer(P, "schur")
            with suppress(UndecidedError):
                return certified(whole, answer, feedback.certify)
            refined = converge(core.equations, P, core.budget, whole.options.tolerance)
            answer = answer if refined is None else core.answer(refined, "schur")
            return certified(whole, answer, feedback.certify)
        except np.linalg.LinAlgError as error:
            raise UndecidedError(f"the Riccati equation is too ill-conditioned to solve ({error})") from None

    def _require_team_can(self, whole: Problem) -> None:
        """Refute gamma if the team cannot keep the total cost's gain below it, as an equilibrium does."""
        game = whole.game
        team = replace(
            game,
            sizes=(game.m - game.sizes[-1], game.sizes[-1]),
            W=np.stack((-game.W[-1], game.W[-1])),
            terminal=np.stack((-game.terminal[-1], game.terminal[-1])),
            names=replace(game.names, objectives=("the team", game.names.objectives[-1])),
        )
        with suppress(UndecidedError):
            require_stable_alone(self.problem.game, self._play_directly(replace(whole, game=team)))
