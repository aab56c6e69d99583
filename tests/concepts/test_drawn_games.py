"""Seeded games of every kind against SciPy's best responses, and games at the edge of what can be solved."""

import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import scipy.linalg as sl
from problems import build
from scipy.integrate import solve_ivp

from diffgame_cli.concepts import Options, Problem, dispatch, feedback, solve
from diffgame_cli.concepts.checks import CertificateError
from diffgame_cli.errors import SolveError
from diffgame_cli.model.sampling import sample
from diffgame_cli.model.scaling import Scaling

KINDS = ("plain", "cross", "low rank", "no wishes", "cancelled", "light", "tiny")


def drawn(seed):
    """A game in units near 1, and units far from 1 in which to pose it."""
    generator = np.random.default_rng(seed)
    kind = KINDS[seed % len(KINDS)]
    time = generator.choice(["continuous", "discrete", "sampled"])
    n = 2 * generator.integers(1, 3)
    count = generator.integers(1, 4)
    A = generator.normal(size=(n, n)) * 0.8 / n**0.5
    if kind == "light":
        A = sl.block_diag(*([[0, w], [-w, -2e-3 * w]] for w in 10 ** generator.uniform(0, 1.5, n // 2)))
        A = sl.expm(0.05 * A) if time == "discrete" else A
    roots = generator.normal(size=(count, 1 if kind == "low rank" else n, n))
    Qs = roots.mT @ roots * (1e-4 if kind == "light" else 1)
    Qs[0] *= {"no wishes": 0, "tiny": 1e-18}.get(kind, 1)
    horizon = generator.choice([None, None, 4])
    plain = "continuous" if time == "sampled" else time
    Bs = generator.normal(size=(count, n, 1))
    game = build(A, Bs, Qs, [np.eye(1)] * count, plain, horizon, 0.0, generator.choice([0, 0.2]))
    if kind in ("cross", "cancelled"):
        row = np.r_[0.3 * generator.normal(size=n), np.eye(count)[0]]
        game.W[0] = np.outer(row, row) + (game.W[0] if kind == "cross" else 0)
    game = sample(game, 0.1, exact=True) if time == "sampled" else game
    decades = generator.choice([0, 3])
    return game, Scaling(*(10 ** generator.uniform(-decades, decades, size) for size in (n, count, count)))


def best_response(game, gains, own):
    """Objective `own`'s best gain at t = 0, if the others play gains(t)."""
    n = game.n
    B = game.B[:, [own]]

    def alone(time):
        others = gains(time) * (np.arange(game.m) != own)[:, None]
        spread = np.block([[np.eye(n), np.zeros((n, 1))], [-others, np.eye(game.m)[:, [own]]]])
        W = spread.T @ game.W[own] @ spread
        return game.A - game.B @ others, (W[:n, :n] + W[:n, :n].T) / 2, W[n:, n:], W[:n, n:]

    def step(time, P):
        A, Q, R, N = alone(time)
        if game.discrete:
            K = np.linalg.solve(R + B.T @ P @ B, B.T @ P @ A + N.T)
            return K, A.T @ P @ A + Q - (A.T @ P @ B + N) @ K
        K = np.linalg.solve(R, B.T @ P + N.T)
        return K, A.T @ P + P @ A + Q - K.T @ R @ K

    P = game.terminal[own]
    if game.horizon is None:
        A, Q, R, N = alone(0)
        P = (sl.solve_discrete_are if game.discrete else sl.solve_continuous_are)(A, B, Q, R, s=N)
    elif game.discrete:
        for k in range(game.horizon - 1, 0, -1):
            P = step(k * game.dt, P)[1]
    else:
        run = solve_ivp(
            lambda t, p: -step(t, p.reshape(n, n))[1].ravel(),
            (game.horizon, 0),
            P.ravel(),
            "DOP853",
            rtol=1e-8,
            atol=1e-11,
        )
        P = run.y[:, -1].reshape(n, n)
    return step(0, P)[0][0]


def check(seed):
    game, units = drawn(seed)
    solution = solve(Problem(units.scale(game)))
    K = units.gains(solution.K)

    def gains(time):
        return units.gains(solution.gains.at(time)) if game.horizon else K

    for own in range(game.m):
        reply = best_response(game.undiscounted(), gains, own)
        assert K[own] == pytest.approx(reply, abs=1e-5 * np.abs(K).max() + 1e-9)
    return solution


@pytest.mark.parametrize("seed", range(70))
def test_each_gain_is_a_best_response(seed):
    check(seed)


@pytest.mark.parametrize("seed", [6, 24, 48, 73, 101])
def test_an_open_loop_rival_with_next_to_no_wishes_does_next_to_nothing(seed):
    game, units = drawn(seed)
    K = units.gains(solve(Problem(units.scale(game), Options(concept="open-loop"))).K)
    assert np.abs(K[0]).max() < 1e-12 * np.abs(K).max()


def test_an_objective_without_wishes_does_exactly_nothing():
    one = np.eye(1)
    problem = Problem(build(1.2 * one, [1.55 * one, 0.35 * one], [0 * one, one], [one, one], "discrete"))
    assert solve(problem).K.ravel().tolist() == [0, pytest.approx(1.447025300932251)]
    answer = next(feedback.solve(problem, None))
    with pytest.raises(CertificateError):
        dispatch.certify(problem, replace(answer, P=answer.P + np.array([1e-20, 0])[:, None, None]))


def test_ill_conditioning_is_named():
    game = build(np.diag([1, 1.01, 1.02, 1.03]), [np.ones((4, 1))], [np.eye(4)], [np.eye(1)], "continuous")
    with pytest.raises(SolveError, match="ill-conditioned") as failure:
        solve(Problem(game, Options(max_iterations=10**6)))
    assert "steps" not in str(failure.value)


def test_imports_are_not_timed():
    """In a new process, with a clock that ticks once for each module that is loaded."""
    script = """
import sys
import numpy as np
from diffgame_cli.concepts import Disturbance, Problem, solve
from diffgame_cli.linalg import clock
from diffgame_cli.model import Game, Names
clock.perf_counter = lambda: len(sys.modules)
for n, horizon, worst in ((1, None, False), (1, 1.0, False), (9, None, False), (1, None, True)):
    eye = np.eye(n)
    names = Names((), (), ("a",))
    game = Game(-eye, eye, (n,), np.eye(2 * n)[None], 0 * eye[None], eye, names, horizon=horizon)
    solution = solve(Problem(game, disturbance=Disturbance(eye, None) if worst else None))
    print(solution.seconds, "scipy" in sys.modules)
"""
    root = Path(__file__).parents[2]
    printed = subprocess.run(
        [sys.executable, "-c", script], cwd=root, capture_output=True, text=True, check=True
    )
    assert printed.stdout.split() == ["0.0", "False", "0.0", "False", "0.0", "True", "0.0", "True"]
