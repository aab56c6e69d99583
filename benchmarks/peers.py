"""The peers, called through their public interfaces. Each gives the time of a verified answer."""

import contextlib
import importlib
import time

import numpy as np

from benchmarks.timing import PeerError, best, capped


def _load(name):
    try:
        return importlib.import_module(name)
    except ImportError:
        raise PeerError("is not installed; add the extra `peers`") from None


class WrongAnswerError(PeerError):
    def __init__(self):
        super().__init__("gives a wrong answer")


def pydiffgame(problem, cap=60, budget=1.5):
    """With its default tolerances, which are looser than ours."""
    peer = _load("PyDiffGame")

    def solve():
        objectives = [peer.Objective(Q, R) for Q, R in zip(problem.Qs, problem.Rs, strict=True)]
        finite = {"T_f": problem.horizon, "P_f": [0 * Q for Q in problem.Qs]} if problem.horizon else {}
        game = peer.ContinuousPyDiffGame(problem.A, objectives, Bs=problem.Bs, **finite).solve()
        return np.array(game.P[0] if problem.horizon else game.P)

    seconds, Ps = capped(lambda: best(solve, budget), cap)
    if problem.horizon:
        expected = problem.first_gains()
        right = np.abs(np.vstack(problem.gains(Ps)) - expected).max() < 1e-4 * np.abs(expected).max()
    else:
        right = problem.residual(Ps) < 1e-6
    if not right:
        raise WrongAnswerError
    return seconds


def nnash(problem, cap=120):
    """At the loosest of its tolerances that reaches our residual of 1e-10."""
    peer = _load("quantecon")
    n, (one, two) = len(problem.A), map(len, problem.Rs)
    zeros = [
        np.zeros(shape) for shape in ((two, two), (one, one), (n, one), (n, two), (two, one), (one, two))
    ]

    def search():
        for tolerance in 10.0 ** -np.arange(6, 16):

            def solve(tolerance=tolerance):
                return peer.nnash(
                    problem.A, *problem.Bs, *problem.Qs, *problem.Rs, *zeros, tol=tolerance, max_iter=10**6
                )

            if problem.residual(np.array(solve()[2:])) <= 1e-10:
                return best(solve)[0]
        return None

    seconds = capped(search, cap)
    if seconds is None:
        raise WrongAnswerError
    return seconds


def quadrotor_second(cap=120):
    """What PyDiffGame's own example takes for each second of flight, over its first three."""
    example = _load("PyDiffGame.examples.QuadRotorControl")

    def fly():
        seconds, (states, *_) = best(lambda: example.run_simulation(n_steps=30))
        return seconds / 3, all(np.isfinite(np.asarray(run, float)).all() for run in states.values())

    seconds, finite = capped(fly, cap)
    if not finite:
        raise WrongAnswerError
    return seconds


def nashopt(oracle, solver):
    """Poses the oracle's game, and gives a function for the seconds of `solve` alone and its corrections."""
    order = np.concatenate(oracle.owned)  # it wants each objective's choices together
    with contextlib.redirect_stdout(None):
        game = _load("nashopt").GNEP_LQ(
            [len(own) for own in oracle.owned],
            [cost[np.ix_(order, order)] for cost in oracle.costs],
            [cost[order, -1] for cost in oracle.costs],
            A=-oracle.slack[:, order],
            b=oracle.slack[:, -1].copy(),
            variational=True,
            solver=solver,
        )

    def solve():
        with contextlib.redirect_stdout(None):
            began = time.perf_counter()
            answer = game.solve()
            seconds = time.perf_counter() - began
        return seconds, np.ravel(answer.x)[order.argsort()]

    return solve
