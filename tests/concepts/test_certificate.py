"""The certificate refuses wrong answers, each for its own reason."""

import numpy as np
import pytest
import scipy.linalg as sl
from problems import build
from support import game, parts, random_game

from diffgame_cli import solve
from diffgame_cli.concepts import NotConvexError, Problem
from diffgame_cli.concepts.answers import StationaryAnswer
from diffgame_cli.concepts.checks import CertificateError, InaccurateError
from diffgame_cli.concepts.dispatch import certify


def check(spec, K, P):
    A, Bs, Qs, Rs = parts(spec)
    Bs = [B.reshape(len(np.atleast_2d(A)), -1) for B in Bs]
    Qs = [np.atleast_2d(Q) for Q in Qs]
    Rs = [np.atleast_2d(R) for R in Rs]
    built = build(np.atleast_2d(A), Bs, Qs, Rs, spec["system"]["time"])
    return certify(Problem(built), StationaryAnswer(np.array(K, float), np.array(P, float), "given", 0))


def true_values(spec, K):
    A, Bs, Qs, Rs = parts(spec)
    closed = A - np.hstack(Bs) @ K
    running = [Q + own.T @ R @ own for Q, R, own in zip(Qs, Rs, (K[:1], K[1:]), strict=True)]
    if spec["system"]["time"] == "discrete":
        return np.array([sl.solve_discrete_lyapunov(closed.T, cost) for cost in running])
    return np.array([sl.solve_continuous_lyapunov(closed.T, -cost) for cost in running])


@pytest.fixture(params=[(time, n) for time in ("continuous", "discrete") for n in (3, 11)], ids=str)
def solved(request):
    time, n = request.param
    spec = random_game(0, time, n, (1, 4))
    return spec, solve(spec)["K"]


def test_the_equilibrium_passes(solved):
    spec, K = solved
    assert check(spec, K, true_values(spec, K)).certificate.gaps.max() < 1e-20


def test_wrong_gains_with_their_true_costs_fail_the_gap(solved):
    spec, K = solved
    with pytest.raises(InaccurateError, match="equilibrium"):
        check(spec, 1.01 * K, true_values(spec, 1.01 * K))


def test_wrong_values_fail_the_residual(solved):
    spec, K = solved
    with pytest.raises(InaccurateError, match="Riccati residual"):
        check(spec, K, (1 + 1e-6) * true_values(spec, K))


def test_the_gap_is_what_the_best_response_gains():
    spec, K = game(-1, [1], [1], [1]), np.sqrt(2) - 1 + 1e-5
    paid = (1 + K * K) / (2 + 2 * K)
    assert check(spec, [[K]], [[[paid]]]).certificate.gaps[0] == pytest.approx(
        1 - (np.sqrt(2) - 1) / paid, rel=1e-3
    )


def test_the_unstable_root_is_refused():
    with pytest.raises(CertificateError, match="unstable"):
        check(game(0, [1], [1], [1]), [[-1]], [[[-1]]])


def test_zero_gains_on_a_double_integrator_are_refused():
    spec = game([[1, 0.1], [0, 1]], [[0, 0.1]] * 2, [np.diag([1, 0])] * 2, [1, 1], "discrete")
    with pytest.raises(CertificateError, match="residual"):
        check(spec, np.zeros((2, 2)), [np.diag([1, 0])] * 2)


def test_a_maximum_is_refused():
    with pytest.raises(NotConvexError, match="p0"):
        check(game(0, [1], [-1], [-1], solver={"allow_indefinite": True}), [[1]], [[[-1]]])


def test_an_error_cannot_hide_behind_small_units():
    spec = game(np.zeros((2, 2)), [np.diag([1, 1e8])], [np.diag([1, 1e-16])], [np.eye(2)])
    K = np.diag([1, 1e-8])
    assert check(spec, K, [np.diag([1, 1e-16])]).status == "ok"
    with pytest.raises(InaccurateError, match="value matrices"):
        check(spec, K, [np.diag([1, 1.5e-16])])
