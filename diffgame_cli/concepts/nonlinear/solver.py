"""The attempts at one game: from a neighbour's answer, the first guess, and seeded changes of it."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from diffgame_cli.concepts.answers import Candidates
from diffgame_cli.concepts.budget import Budget, UndecidedError
from diffgame_cli.concepts.nonlinear import failures
from diffgame_cli.concepts.nonlinear.iteration import Iteration
from diffgame_cli.concepts.nonlinear.trajectory_problem import (
    NonlinearAnswer,
    Rollout,
    TrajectoryProblem,
    defects,
)
from diffgame_cli.concepts.problem import Problem
from diffgame_cli.concepts.solution import LocalPlan, NonlinearSolution, Solution
from diffgame_cli.errors import SolveError
from diffgame_cli.linalg import Array

_DEFECT = 1e-8  # aimed for in each step, so that a run of a hundred stays within 1e-6 of its plan
_COST_DEFECT = 1e-7
_ROUGH_DEFECT = 1e-3  # is enough to search with
_ROUGH = 1e-3  # the tolerance of a solve that only gives a start
_MOST_SUBSTEPS = 128
_MOST_FOR_COSTS = 8  # a kink in a cost would ask for many more, to little purpose
_ORDER = 4  # of the Runge-Kutta method
_KICK = 0.1  # the first restart's change of the inputs, relative to their scales; the second's is twice that
_KNOTS = 6  # between which that change is linear in time
_SHRINKINGS = 8  # of a change that leaves an expression with no value


def solve(problem: Problem, warm: Solution | None) -> Candidates[NonlinearAnswer]:
    assert problem.nonlinear is not None
    options = problem.options
    budget = Budget(options)
    is_receding = isinstance(warm, NonlinearSolution) and warm.path.start != problem.nonlinear.start
    errors: list[SolveError] = []
    for restart, begin in _attempts(problem, warm, budget):
        try:
            if iteration := begin():
                answer = _converged(iteration, budget, f"restart {restart}" if restart else "planning")
                yield replace(answer, is_receding=is_receding, iterations=budget.spent, restarts=restart)
        except SolveError as error:
            errors.append(error)
    # A bad start is what restarts are for, so any other failure tells more.
    telling = min(errors, key=lambda error: isinstance(error, failures.BadStartError))
    restarts = f". Restarts did no better (solver.restarts is {options.restarts})" if options.restarts else ""
    raise UndecidedError(f"{telling}{restarts}")


def _attempts(
    problem: Problem, warm: Solution | None, budget: Budget
) -> Iterator[tuple[int, Callable[[], Iteration | None]]]:
    """Yield each attempt's restart number, and a function that begins it."""
    if isinstance(warm, NonlinearSolution):
        yield 0, partial(_from_neighbour, problem, warm.path)
    random = np.random.default_rng(problem.options.seed)
    for restart in range(problem.options.restarts + 1):
        ocp, path = _first_path(problem, restart * _KICK, random)
        begin = partial(Iteration, ocp, path)
        ways: list[Callable[[], Iteration | None]] = [begin]
        if len(ocp.game.sizes) > 1:
            if ocp.is_hard.any():
                ways.append(partial(begin, is_gentle=True))
            place = 0 if ocp.compiled.on_states.any() else len(ways)
            ways.insert(place, partial(_from_team_optimum, ocp, path, budget))
        yield from ((restart, way) for way in ways)


def _from_team_optimum(ocp: TrajectoryProblem, path: Rollout, budget: Budget) -> Iteration | None:
    """Begin from the team's optimum: one cost falls steadily, and settles such things as who goes first.

    It returns None if that has no minimum, as in a zero-sum game. Raises SolveError if even a team breaks the
    constraints.
    """
    rough = replace(ocp.problem.options, tolerance=_ROUGH, concept="feedback")
    team_ocp = TrajectoryProblem(replace(ocp.problem, options=rough), ocp.compiled.substeps, is_team=True)
    iteration = Iteration(team_ocp, team_ocp.at(path.points)[0])
    outcome = iteration.run(budget, "planning as a team")
    if outcome == "infeasible":
        raise failures.of_attempt(iteration, outcome, budget)
    if outcome != "converged":
        return None
    return Iteration(ocp, ocp.at(iteration.path.points)[0], iteration.answer())


def _first_path(
    problem: Problem, kick: float, random: np.random.Generator
) -> tuple[TrajectoryProblem, Rollout]:
    ocp = TrajectoryProblem(problem, 1)
    offsets = np.zeros((ocp.steps, ocp.game.m))
    path = ocp.follow_guess(offsets)
    while ocp.game.unsampled and ocp.compiled.substeps < _MOST_SUBSTEPS:
        if path.is_finite and defects(ocp, path.points).states <= _ROUGH_DEFECT:
            break
        ocp = TrajectoryProblem(problem, 2 * ocp.compiled.substeps)
        path = ocp.follow_guess(offsets)
    if not path.is_finite:
        raise SolveError(failures.no_value(ocp, path))
    if kick:
        knots = random.standard_normal((ocp.game.m, _KNOTS))
        places = np.linspace(0, _KNOTS - 1, ocp.steps)
        offsets = (
            kick
            * ocp.input_scales(path)
            * np.array([np.interp(places, range(_KNOTS), row) for row in knots]).T
        )
        kicked = (ocp.follow_guess(offsets / 4**count) for count in range(_SHRINKINGS))
        path = next((one for one in kicked if one.is_finite), path)
    return ocp, path


def _from_neighbour(problem: Problem, plan: LocalPlan) -> Iteration | None:
    """Begin from a neighbouring plan, or return None if its policies lead nowhere from here."""
    assert isinstance(plan.answer, NonlinearAnswer)
    last = plan.answer
    ocp = TrajectoryProblem(problem, last.substeps)
    game = ocp.game
    shift = max(round((ocp.start - plan.start) / ocp.compiled.period), 0)
    steps = np.minimum(np.arange(ocp.steps) + shift, len(last.gains) - 1)
    points = np.minimum(np.arange(ocp.steps + 1) + shift, len(last.gains))
    # Beyond the old horizon, its last input is held.
    is_known = np.arange(ocp.steps) + shift < len(last.gains)
    gains = last.gains[steps] * is_known[:, None, None]
    path = ocp.follow(last.points[np.append(steps, -1)], gains)
    if not path.is_finite:
        return None
    if last.costates.shape[1] != len(game.sizes):  # a team, which starts from the Nash plan
        return Iteration(ocp, path)
    multipliers = last.multipliers[points] * ocp.applies
    start = replace(last, costates=last.costates[points], multipliers=multipliers, gains=gains)
    return Iteration(ocp, path, start)


def _converged(iteration: Iteration, budget: Budget, note: str) -> NonlinearAnswer:
    """Return the answer, iterating with more sub-steps while the path needs them. Raises SolveError."""
    while True:  # the sub-steps rise each time, up to their limit
        outcome = iteration.run(budget, note)
        if outcome != "converged":
            raise failures.of_attempt(iteration, outcome, budget)
        answer = iteration.answer()
        substeps = _substeps(iteration.ocp, answer.points)
        if substeps == answer.substeps:
            return answer
        ocp = TrajectoryProblem(iteration.ocp.problem, substeps)
        path = ocp.follow(answer.points, answer.gains)
        if not path.is_finite:
            return answer
        iteration = Iteration(ocp, path, answer, is_close=True)


def _substeps(ocp: TrajectoryProblem, points: Array) -> int:
    now = ocp.compiled.substeps
    if ocp.game.unsampled is None:
        return now
    wanted = [now]
    found = defects(ocp, points)
    for defect, aim, most in (
        (found.states, _DEFECT, _MOST_SUBSTEPS),
        (found.costs, max(_COST_DEFECT, ocp.problem.options.tolerance), _MOST_FOR_COSTS),
    ):
        if defect > aim:
            wanted.append(math.ceil(min(now * (2 * defect / aim) ** (1 / _ORDER), most)))
    return max(wanted)
