"""Worst-case designs of lightly damped structures, and gains between samples."""

import re

import numpy as np
import pytest
import scipy.linalg as sl
from problems import build

from diffgame_cli.analysis.stability.frequency import StateSpace, h_infinity_norm
from diffgame_cli.concepts import Disturbance, Problem, critical_gamma, solve
from diffgame_cli.concepts.budget import UndecidedError
from diffgame_cli.errors import SolveError
from diffgame_cli.linalg import state_space
from diffgame_cli.linalg.sampled_gain import sampled_data_gain


def structure(seed):
    """Modes with force and speed at one point. The plant is positive real, with the peak gain returned."""
    generator = np.random.default_rng(seed)
    count = 1 + seed % 3
    frequencies = 10 ** generator.uniform(0, 2, count)
    damping = 10 ** generator.uniform(-3.5, -2)
    A = sl.block_diag(*([[0, 1], [-(w**2), -2 * damping * w]] for w in frequencies))
    B = np.tile([[0.0], [1.0]], (count, 1))
    grid = np.outer(frequencies, 1 + damping * np.linspace(-1, 1, 4001)).ravel()
    response = B.T @ np.linalg.solve(1j * grid[:, None, None] * np.eye(len(A)) - A, B[None])
    return A, B, np.abs(response).max()


@pytest.mark.parametrize("seed", range(6))
def test_the_critical_gamma_of_a_matched_disturbance(seed):
    """The Riccati equation is solvable while q |G|^2 (gamma^-2 - 1) < 1 at every frequency."""
    A, B, peak = structure(seed)
    game = build(A, [B], [1e-4 * B @ B.T], [np.eye(1)], "continuous")
    solution = solve(Problem(game, disturbance=Disturbance(B, None)))
    assert solution.adversary.critical_gamma == pytest.approx((1 + 1e4 / peak**2) ** -0.5, rel=1e-5)
    assert not solution.warnings


@pytest.mark.parametrize("seed", range(4))
def test_the_flow_of_several_objectives_settles(seed):
    A, B, _ = structure(seed)
    Qs = [1e-4 * B @ B.T, 3e-4 * B @ B.T]
    solution = solve(Problem(build(A, [B, B], Qs, [np.eye(1)] * 2, "continuous")))
    assert (solution.method, solution.warnings) == ("flow", ())
    for own in (0, 1):
        P = sl.solve_continuous_are(A - B @ solution.K[[1 - own]], B, Qs[own], np.eye(1))
        assert solution.K[own] == pytest.approx((B.T @ P)[0], abs=1e-6 * np.abs(solution.K).max())


def test_a_spent_budget_is_not_taken_for_infeasible(monkeypatch):
    one = np.eye(1)
    problem = Problem(
        build(-one, [one, one], [one, one], [one, one], "continuous"), disturbance=Disturbance(one, None)
    )
    critical = solve(problem).adversary.critical_gamma
    play = critical_gamma._Trials._play

    def undecided_below_two(trials, gamma):
        if gamma < 2:
            raise UndecidedError("spent")
        return play(trials, gamma)

    monkeypatch.setattr(critical_gamma._Trials, "_play", undecided_below_two)
    solution = solve(problem)
    assert critical < 1
    assert solution.adversary.critical_gamma is None
    assert re.search(r"critical gamma\D*2 ", solution.warnings[0])


@pytest.mark.slow
def test_the_critical_gamma_of_a_finite_horizon():
    """With no input, dP/ds = 1 + P^2 / gamma^2 escapes at s = gamma pi / 2."""
    one = np.eye(1)
    game = build(0 * one, [0 * one], [one], [one], "continuous", horizon=3.0, terminal=0.0)
    solution = solve(Problem(game, disturbance=Disturbance(one, None)))
    assert solution.adversary.critical_gamma == pytest.approx(6 / np.pi, rel=1e-5)


def subdivided_gain(A, B, B_w, W, K, dt, decay, parts=200):
    """Hold w on each part of a period, read the cost in its middle, and take that system's norm."""
    n, m = B.shape
    h = dt / parts
    F = np.block([[A, B, B_w], [np.zeros((m + 1, n + m + 1))]])
    F[: n + m, : n + m] -= decay / 2 * np.eye(n + m)
    half = sl.expm(F * h / 2)
    motion = np.vstack((np.eye(n), -K, np.zeros((1, n)))) @ np.eye(n, n + parts)
    outputs = []
    for part in range(parts):
        motion[-1] = np.eye(n + parts)[n + part] / h**0.5
        outputs.append(h**0.5 * sl.cholesky(W) @ (half @ motion)[:-1])
        motion = half @ half @ motion
    out = np.vstack(outputs)
    lifted = StateSpace(motion[:n, :n], motion[:n, n:], out[:, :n], out[:, n:], discrete=True)
    return h_infinity_norm(lifted)


@pytest.mark.parametrize("decay", [0.0, 0.3])
def test_a_mode_at_the_sampling_frequency_is_driven_between_samples(decay):
    A = np.array([[0, 1], [-((4 * np.pi) ** 2), -0.5]])
    B = np.array([[0.0], [1.0]])
    game = build(A, [B], [np.eye(2)], [np.eye(1)], "sampled", decay=decay)
    solution = solve(Problem(game, disturbance=Disturbance(B, None)))
    gain = sampled_data_gain(A, B, B, np.eye(3), solution.K, game.dt, decay)
    assert gain == pytest.approx(subdivided_gain(A, B, B, np.eye(3), solution.K, game.dt, decay), rel=1e-3)
    assert gain > 5 * solution.adversary.gamma
    assert f" {gain:.5g}" in solution.warnings[-1]


def test_a_norm_that_has_not_converged_is_not_returned(monkeypatch):
    monkeypatch.setattr(state_space, "_MOST_LEVELS", 1)
    monkeypatch.setattr(state_space, "_MOST_CLIMBS", 0)
    system = StateSpace(np.array([[0, 1], [-1, -0.6]]), np.eye(2)[:, 1:], np.eye(2)[:1], np.zeros((1, 1)))
    with pytest.raises(SolveError, match="converged"):
        h_infinity_norm(system)
