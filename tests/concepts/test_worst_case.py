"""Worst-case design against published figures, SciPy and a frequency grid."""

import numpy as np
import pytest
import scipy.linalg as sl
from support import SPECS, assert_close, lqr, parts, random_game

from diffgame_cli import DiffgameError, compare_lqr, simulate, solve

CART = SPECS / "worst_case.yaml"


def test_the_double_integrator():
    assert solve(CART)["worst_case"]["critical_gamma"] == pytest.approx(1, rel=1e-5)
    assert_close(solve(CART, {"worst_case.gamma": 1.30000428})["K"], [[1.5650086, 2.7687905]], 1e-7)


def test_a_gamma_that_is_too_small_says_so():
    with pytest.raises(DiffgameError, match=r"gamma = 0\.9\b.*worst_case\.gamma"):
        solve(CART, {"worst_case.gamma": 0.9})


def test_the_disturbance_is_absent_from_the_run():
    K, run = solve(CART)["K"], simulate(CART)
    assert list(run["trajectory"]) == ["time", "position", "speed", "force", "v_hold"]
    assert_close(run["final_state"], sl.expm(15 * (np.eye(2, k=1) - np.array([[0], [1]]) @ K))[:, 0])


def gain_on_a_grid(spec, K):
    A, Bs, Qs, Rs = parts(spec)
    closed, weight = A - np.hstack(Bs) @ K, sum(Qs) + K.T @ sl.block_diag(*Rs) @ K
    grid = np.r_[0, np.geomspace(1e-3, np.pi, 4000)]
    points = np.exp(1j * grid) if spec["system"]["time"] == "discrete" else 30j * grid
    response = np.linalg.solve(points[:, None, None] * np.eye(3) - closed, spec["worst_case"]["B"][None])
    return np.sqrt(np.linalg.eigvalsh(response.conj().mT @ weight @ response).max())


@pytest.mark.parametrize("sizes", [(2,), (1, 2)])
@pytest.mark.parametrize("time", ["continuous", "discrete"])
@pytest.mark.parametrize("seed", range(2))
def test_the_worst_case_gain_is_below_gamma(seed, time, sizes):
    disturbance = np.random.default_rng(seed).normal(size=(3, 2))
    spec = random_game(
        seed, time, sizes=sizes, worst_case={"B": disturbance, "margin": 0.02}, simulation={"x0": [1, 0, 0]}
    )
    gamma = solve(spec)["worst_case"]["gamma"]
    controllers = compare_lqr(spec, {"worst_case.gamma": gamma})["controllers"]
    for one in controllers.values():
        assert one["worst_case_gain"] == pytest.approx(gain_on_a_grid(spec, one["K"]), rel=1e-4)
    assert controllers["nash"]["worst_case_gain"] < gamma
    if len(sizes) == 1:  # alone, the objective does as well as any controller can
        assert controllers["nash"]["worst_case_gain"] > gamma / 1.02
        A, (B,), (Q,), (R,) = parts(spec)
        K = lqr(
            A, np.hstack((B, disturbance)), Q, sl.block_diag(R, -(gamma**2) * np.eye(2)), time == "discrete"
        )[0]
        assert_close(controllers["nash"]["K"], K[:2], 1e-6)


def test_sampled_and_finite_designs_approach_the_continuous_one():
    fixed = {"worst_case.gamma": 1.5}
    limit = compare_lqr(CART, fixed)["controllers"]["nash"]
    sampled = compare_lqr(CART, fixed | {"system.time": "sampled", "system.dt": 1e-3})["controllers"]["nash"]
    assert sampled["worst_case_gain"] == pytest.approx(limit["worst_case_gain"], rel=1e-2)
    assert_close(solve(CART, fixed | {"horizon": 40})["K"], limit["K"], 1e-7)
