"""List the stabilising feedback equilibria of an infinite-horizon game."""

from contextlib import suppress
from dataclasses import dataclass, replace
from time import perf_counter

import numpy as np

from diffgame_cli.concepts import dispatch
from diffgame_cli.concepts.answers import guarded
from diffgame_cli.concepts.checks import NotConvexError
from diffgame_cli.concepts.feedback import scalar
from diffgame_cli.concepts.feedback.core import Core
from diffgame_cli.concepts.feedback.newton import affordable, jacobian, newton
from diffgame_cli.concepts.feedback.search import converge, random_gains
from diffgame_cli.concepts.problem import Options, Problem
from diffgame_cli.concepts.solution import Solution
from diffgame_cli.concepts.table import why_not_listable
from diffgame_cli.errors import InputError, SolveError
from diffgame_cli.limits import STARTS
from diffgame_cli.linalg import Array
from diffgame_cli.model import Game

_NEWTON_RUNS = 3  # from one start, for as long as each gives something new
_ISOLATED = 1e-6  # the relative distance within which two gains are one equilibrium
_DEGENERATE = 1e-3  # the same at a singular Jacobian, where K is found to far fewer digits
_ZERO_GAIN = 1e-12  # the same, as an absolute distance, for a K of zero
_SINGULAR = 1e-5  # a singular value of the Jacobian, which is -I where nothing is coupled
_PROBE = 0.05  # the share of K by which to look along a singular direction for more equilibria
_SAME_POLES = 1e-4  # members of a continuum are degenerate, so their poles agree only this far


@dataclass(frozen=True)
class Equilibrium:
    solution: Solution
    picked: bool  # whether it is the one that `solve` gives
    continuum: bool  # whether it stands for a whole family


@dataclass(frozen=True)
class Catalogue:
    equilibria: list[Equilibrium]  # the picked one first, then the cheapest in total
    complete: bool


def find_equilibria(game: Game, options: Options, starts: int = STARTS, seed: int = 0) -> Catalogue:
    """Return the equilibria found, if any. Raises SolveError if no controller can stabilise the plant."""
    problem = Problem(game, options)
    if refusal := why_not_listable(problem):
        raise InputError(f"{refusal.reason}. {refusal.remedy}")
    with guarded():
        collector = _Collector(problem)
        core = collector.core
        with suppress(SolveError):  # the search below may still find one
            picked = dispatch.solve(problem)
            collector.keep(picked, core.values_from_user(picked.P), picked=True)
        if collector.found and (len(game.sizes) == 1 or not core.game.n):
            complete = True  # one objective has one stabilising answer
        elif core.reduction.is_whole and scalar.applies(core.game):
            candidates, proven = scalar.all_values(core.game)
            verdicts = [collector.offer(P, "scalar") for P in candidates]
            complete = proven and None not in verdicts
        else:
            _search(collector, starts, seed)
            complete = False
    order = sorted(collector.found, key=lambda one: (not one.picked, *_rank(one.solution)))
    return Catalogue(order, complete)


def _rank(solution: Solution) -> list[float]:
    """Return a sorting key, rounded so that mirror images are ordered the same on every machine."""
    costs = np.trace(solution.P, axis1=1, axis2=2)
    return [float(f"{value:.7g}") for value in (costs.sum(), *costs, *solution.K.ravel())]


def _search(collector: "_Collector", starts: int, seed: int) -> None:
    """Offer the collector whatever is reached from random stabilising gains."""
    core = collector.core
    for count, K in enumerate(random_gains(core.game, starts, seed)):
        core.options.progress(f"searching, {len(collector.found)} found", count / starts)
        if not affordable(core.game):
            P = core.equations.evaluate_policy(K, step=1.0)
            if P is not None:
                P = converge(core.equations, P, core.budget, core.options.tolerance)
            if P is not None:
                collector.offer(P, "newton")
            continue
        # Deflation distorts the basins, so every other start has a first run without it.
        for run in range(count % 2, _NEWTON_RUNS):
            P = newton(core.equations, K, core.budget, known=collector.gains if run else ())
            if P is None or not collector.offer(P, "newton"):
                break


class _Collector:
    """The distinct certified equilibria found so far. Candidates are values P of the core."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.core = Core(problem)
        self.began = perf_counter()
        self.found: list[Equilibrium] = []
        self.gains: list[Array] = []  # of the core
        self.radii: list[float] = []  # within which another gain is the same equilibrium

    def offer(self, P: Array, method: str) -> bool | None:
        """Return whether the candidate was new, or None if it was neither certified nor ruled out."""
        try:
            if self._is_known(self.core.equations.gains(P)):
                return False
            solution = dispatch.certify(self.problem, self.core.answer(P, method))
        except NotConvexError:
            return False
        except SolveError:
            return None
        return self.keep(replace(solution, seconds=perf_counter() - self.began), P)

    def keep(self, solution: Solution, P: Array, picked: bool = False) -> bool:
        """Add a certified equilibrium, unless its continuum is listed already."""
        K = self.core.equations.gains(P)
        direction = self._singular_direction(K, P)
        continuum = direction is not None and self._continues_along(K, direction)
        if continuum and any(one.continuum and _alike(one.solution, solution) for one in self.found):
            return False
        share = _ISOLATED if direction is None else _DEGENERATE
        self.found.append(Equilibrium(solution, picked, continuum))
        self.gains.append(K)
        self.radii.append(share * float(np.linalg.norm(K)) + _ZERO_GAIN)
        return True

    def _is_known(self, K: Array) -> bool:
        pairs = zip(self.gains, self.radii, strict=True)
        return any(np.linalg.norm(K - known) <= radius for known, radius in pairs)

    def _singular_direction(self, K: Array, P: Array) -> Array | None:
        """Return a unit change of K that the equations do not notice to first order, if there is one."""
        if not K.size or not affordable(self.core.game):
            return None
        matrix = jacobian(self.core.equations, K, P)
        if matrix is None:
            return None
        _, values, directions = np.linalg.svd(matrix)
        return None if values[-1] > _SINGULAR else directions[-1].reshape(K.shape)

    def _continues_along(self, K: Array, direction: Array) -> bool:
        """Return whether Newton's method, started along the direction, stays there and is certified."""
        core = self.core
        step = _PROBE * (np.linalg.norm(K) or 1.0) * direction
        for probe in (step, -step):
            P = newton(core.equations, K + probe, core.budget)
            if P is None:
                continue
            travelled = np.vdot(core.equations.gains(P) - K, probe) / np.vdot(probe, probe)
            if 0.5 < travelled < 2:
                with suppress(SolveError):
                    dispatch.certify(self.problem, core.answer(P, "newton"))
                    return True
        return False


def _alike(one: Solution, other: Solution) -> bool:
    """Return whether two solutions share their poles, as members of a continuum made by a symmetry do."""
    mine = np.sort(np.abs(one.poles))
    theirs = np.sort(np.abs(other.poles))
    return bool(np.allclose(mine, theirs, rtol=_SAME_POLES, atol=0))
