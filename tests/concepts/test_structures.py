"""Flexible structures, whose light damping and widely spread modes make the backward flow long."""

import numpy as np
import pytest
import scipy.linalg as sl
from problems import build
from support import assert_close, lqr

from diffgame_cli import concepts
from diffgame_cli.concepts import Options, Problem
from diffgame_cli.concepts.feedback import stationary
from diffgame_cli.linalg.riccati import by_doubling


def structure(seed, damping, decades, strength):
    """A, and three forces and weights on velocities."""
    rng = np.random.default_rng(seed)
    frequencies = np.logspace(0, decades, 8)
    A = sl.block_diag(*([[0, w], [-w, -2 * damping * w]] for w in frequencies))
    shapes = np.zeros((2, 3, 16))
    shapes[..., 1::2] = rng.normal(size=(2, 3, 8)) * np.sqrt(2 * damping * frequencies)
    forces, sensors = shapes
    return A, list(forces[..., None]), [strength * np.outer(sensor, sensor) for sensor in sensors]


@pytest.mark.parametrize("strength", [1e-6, 1e-2, 10])
@pytest.mark.parametrize(("damping", "decades"), [(1e-4, 1), (5e-3, 2), (2e-2, 5)])
def test_each_gain_is_a_best_response_within_a_short_budget(damping, decades, strength):
    A, Bs, Qs = structure(0, damping, decades, strength)
    game = build(A, Bs, Qs, [np.eye(1)] * 3, "continuous")
    K = concepts.solve(Problem(game, Options(max_iterations=80, search=False))).K
    closed = A - np.hstack(Bs) @ K
    assert np.linalg.eigvals(closed).real.max() < 0
    for own, B, Q in zip(K[:, None], Bs, Qs, strict=True):
        paid = sl.solve_continuous_lyapunov(closed.T, -Q - own.T @ own)
        assert_close(own, B.T @ paid)


@pytest.mark.parametrize("discrete", [False, True])
@pytest.mark.parametrize("seed", range(8))
def test_doubling_gives_the_value_of_lqr_with_cross_weights(seed, discrete):
    rng = np.random.default_rng(seed)
    n, m = rng.integers(1, 7), rng.integers(1, 4)
    A, B, root = rng.normal(size=(n, n)), rng.normal(size=(n, m)), rng.normal(size=(n + m + 1, n + m))
    W = root.T @ root
    _, expected = lqr(A, B, W[:n, :n], W[n:, n:], discrete, W[:n, n:])
    assert_close(by_doubling(A, B, W, discrete), expected, 1e-7)


@pytest.mark.parametrize("discrete", [False, True])
@pytest.mark.parametrize(("B", "R"), [(0.0, 1.0), (1.0, 0.0)], ids=["out of reach", "singular R"])
def test_doubling_gives_nothing_where_it_has_no_limit(B, R, discrete):
    with np.errstate(all="ignore"):
        assert by_doubling(np.array([[2.0]]), np.array([[B]]), np.diag([1.0, R]), discrete) is None


@pytest.mark.parametrize("wrong", [-1.0, 0.0, 50.0])
def test_a_wrong_value_from_doubling_is_never_the_answer(monkeypatch, wrong):
    monkeypatch.setattr(stationary, "by_doubling", lambda *_: np.array([[wrong]]))
    one = np.eye(1)
    found = concepts.solve(Problem(build(one, [one], [3 * one], [one], "continuous")))
    assert_close(found.K, [[3.0]])  # 2 P - P^2 + 3 = 0 has the roots 3 and -1
