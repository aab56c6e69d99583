"""The solver with its certificate, from a built game to its answer."""

import resource
from collections import Counter
from dataclasses import replace
from functools import partial

import numpy as np
import scipy.linalg as sl

from benchmarks import peers
from benchmarks.problems import chain, light_game, pendulum, random_game
from benchmarks.timing import PeerError, beside, best, capped, shown
from diffgame_cli.concepts import Problem, solve
from diffgame_cli.errors import SolveError


def ours(problem, budget=1.5):
    """Seconds and the verified solution."""
    game = problem.game()
    seconds, solution = best(lambda: solve(Problem(replace(game))), budget)  # a copy has nothing cached
    if problem.horizon:
        expected = problem.first_gains()
        assert np.abs(solution.K - expected).max() < 1e-7 * np.abs(expected).max()
    else:
        assert problem.residual(solution.P) < 1e-9
    return seconds, solution


def ours_with_memory(problem):
    """Seconds, and the peak of a process of its own that also builds the game and checks the answer."""
    return capped(
        lambda: (ours(problem)[0], resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20), 1200
    )


def small():
    for name, problem in (("pendulum", pendulum()), ("chain, 20 states, 4 objectives", chain(20, 4))):
        yield f"{name}: {beside(ours(problem)[0], 'PyDiffGame', partial(peers.pydiffgame, problem))}"


def random_games(count=50):
    times, ratios, outcomes = [], [], Counter()
    for problem in map(random_game, range(count)):
        try:
            times.append(ours(problem, budget=0.02)[0])
            ratios.append(peers.pydiffgame(problem, cap=3, budget=1e-9) / times[-1])
            outcomes["is right"] += 1
        except PeerError as reason:
            outcomes[str(reason)] += 1
        except SolveError:
            outcomes["was not tried, as diffgame failed"] += 1
    yield f"{len(times)} of {count} solved, median {shown(np.median(times))}"
    yield f"PyDiffGame: {'; '.join(f'{reason}: {number}' for reason, number in outcomes.most_common())}"
    if ratios:
        yield f"where it is right, median {np.median(ratios):.3g}x faster"


def selection():
    """Not a timing: how often the long steps end on the same equilibrium as tight integration."""
    return _selection(random_game, 1000)


def light_selection():
    return _selection(light_game, 200)


def _selection(draw, count):
    outcomes = Counter()
    for problem in map(draw, range(count)):
        expected = problem.limit_gains()
        try:
            K = ours(problem, budget=1e-9)[1].K
        except SolveError:
            outcomes["failed"] += 1
            continue
        if expected is None:
            outcomes["solved, though the flow has no limit"] += 1
        else:
            same = np.abs(K - expected).max() < 1e-4 * np.abs(expected).max()
            outcomes["the flow's limit" if same else "another equilibrium"] += 1
    yield from (f"{outcome}: {number} of {count}" for outcome, number in outcomes.most_common())


def against_scipy():
    for states, objectives in ((100, 5), (100, 1), (200, 1), (400, 1)):
        problem, alone = chain(states, objectives), chain(states, 1)
        seconds, solution = ours(problem)
        theirs, P = best(partial(sl.solve_continuous_are, alone.A, *alone.Bs, *alone.Qs, *alone.Rs))
        yield (
            f"{states} states, {objectives} objectives: "
            f"{shown(seconds)}, {seconds / theirs:.2g}x the time of "
            f"solve_continuous_are; residuals {problem.residual(solution.P):.0e} and "
            f"{alone.residual([P]):.0e}"
        )


def discrete():
    for dt, sizes in ((0.1, (4, 20, 100, 200)), (0.001, (4, 20, 100))):
        for states in sizes:
            problem = chain(states, 2).sampled(dt)
            line = beside(ours(problem)[0], "nnash", partial(peers.nnash, problem))
            yield f"{states} states, dt {dt}: {line}"


def finite():
    for states in (20, 40, 100):
        for effort in (1, 1e-4):
            problem = chain(states, 5, effort, horizon=5.0)
            seconds, peak = ours_with_memory(problem)
            line = beside(seconds, "PyDiffGame", partial(peers.pydiffgame, problem))
            yield f"{states} states, R = {effort:g}: {line}; our peak {peak:.2f} GB"


def large():
    for states, objectives in ((250, 5), (500, 5), (1000, 5), (250, 10), (250, 20)):
        seconds, peak = ours_with_memory(chain(states, objectives))
        yield f"{states} states, {objectives} objectives: {shown(seconds)}, peak {peak:.2f} GB"
