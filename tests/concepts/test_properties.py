"""What must not change the answer, over seeded random games."""

import copy

import numpy as np
import pytest
import scipy.linalg as sl
from support import assert_close, parts, random_game

from diffgame_cli import solve

pytestmark = pytest.mark.parametrize("seed", range(8))
KINDS = [("continuous", "infinite"), ("discrete", "infinite"), ("continuous", 2), ("discrete", 6)]


def in_coordinates(spec, T):
    """The same game for z = T x."""
    spec, inverse = copy.deepcopy(spec), np.linalg.inv(T)
    spec["system"]["A"] = T @ spec["system"]["A"] @ inverse
    for objective in spec["objectives"]:
        Q = inverse.T @ objective["Q"] @ inverse
        objective["B"], objective["Q"] = T @ objective["B"], (Q + Q.T) / 2
    return spec


@pytest.mark.parametrize(("time", "horizon"), KINDS)
def test_state_coordinates(seed, time, horizon):
    spec = random_game(seed, time, 4, horizon=horizon)
    T = np.random.default_rng(seed).normal(size=(4, 4)) + 3 * np.eye(4)
    assert_close(solve(in_coordinates(spec, T))["K"] @ T, solve(spec)["K"], 1e-7)


@pytest.mark.parametrize(("time", "horizon"), KINDS)
def test_units_from_a_millionth_to_a_million(seed, time, horizon):
    spec, rng = random_game(seed, time, 4, horizon=horizon), np.random.default_rng(seed)
    T = np.diag(rng.permutation([1e-6, 1e6, *10 ** rng.uniform(-6, 6, 2)]))
    scaled, factors = in_coordinates(spec, T), 10 ** rng.uniform(-6, 6, 2)
    for objective, factor in zip(scaled["objectives"], factors, strict=True):
        objective["B"], objective["R"] = objective["B"] * factor, objective["R"] * factor**2
    assert_close(factors[[0, 1, 1], None] * solve(scaled)["K"] @ T, solve(spec)["K"], 1e-7)


@pytest.mark.parametrize("factor", [1e-6, 1e6])
def test_the_unit_of_time(seed, factor):
    spec = random_game(seed)
    expected = solve(spec)["K"]
    spec["system"]["A"] *= factor
    for objective in spec["objectives"]:
        objective["B"] *= factor
    assert_close(solve(spec)["K"], expected, 1e-7)


@pytest.mark.slow
@pytest.mark.parametrize(("time", "horizon"), KINDS)
def test_the_order_of_objectives_and_the_scale_of_one_cost(seed, time, horizon):
    spec = random_game(seed, time, 3, (1, 2, 1), horizon=horizon)
    expected = solve(spec)["objectives"]
    spec["objectives"].reverse()
    for key in "QR":
        spec["objectives"][0][key] *= 10.0 ** (2 * seed - 7)
    for found, original in zip(solve(spec)["objectives"], expected[::-1], strict=True):
        assert_close(found["K"], original["K"], 1e-7)


def test_no_one_sided_deviation_gains(seed):
    spec, rng = random_game(seed), np.random.default_rng(seed)
    A, Bs, Qs, Rs = parts(spec)
    answer = solve(spec)["objectives"]
    for k, own in enumerate(answer):
        for size in (1e-3, 1e-2, 0.1):
            K = own["K"] + size * rng.normal(size=own["K"].shape)
            closed = A - Bs[k] @ K - Bs[1 - k] @ answer[1 - k]["K"]
            assert np.linalg.eigvals(closed).real.max() < 0
            paid = sl.solve_continuous_lyapunov(closed.T, -(Qs[k] + K.T @ Rs[k] @ K))
            assert np.linalg.eigvalsh(paid - own["P"])[0] > -1e-10


@pytest.mark.parametrize("cost", ["exact", "scaled"])
def test_sampled_approaches_continuous(seed, cost):
    spec = random_game(seed)
    limit = solve(spec)["K"]
    changes = {"system.time": "sampled", "system.sampled_cost": cost}
    errors = [
        np.abs(solve(spec, changes | {"system.dt": dt})["K"] - limit).max() for dt in (1e-2, 1e-3, 1e-4)
    ]
    assert np.divide(errors[:-1], errors[1:]) == pytest.approx([10, 10], rel=0.15)
