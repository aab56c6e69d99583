"""The integrator on loops that are stiff, large, or not smooth."""

import numpy as np
import pytest
import scipy.linalg as sl
from scipy.integrate import solve_ivp
from support import assert_close, fails, parts, random_game, slow_except

from diffgame_cli import simulate, solve


def scalar(rate, x0, duration, weight=1, **keys):
    return {
        "system": {"inputs": ["u"], "dynamics": {"x": rate}, "operating_point": {"state": [-1]}},
        "objectives": [{"Q": weight, "R": 1}],
        "simulation": {"x0": [x0], "target": [0], "duration": duration, "tracking": "error"},
        **keys,
    }


@pytest.mark.parametrize("weight", [1, 1e8], ids=["mild", "stiff"])
@pytest.mark.parametrize(
    "root", slow_except(["sqrt(max(0, x))", "(sqrt(x) if x > 0 else 0)"], "sqrt(max(0, x))")
)
def test_a_branch_may_have_no_value_past_its_switch(root, weight):
    """With u = -K x, sqrt(x) reaches 0 in a finite time; the ramp then carries x below it."""
    K = np.sqrt(weight)
    run = simulate(scalar(f"u - {root} - t", 1, 3, weight))
    expected = solve_ivp(
        lambda t, x: -K * x - np.sqrt(np.maximum(0, x)) - t, (0, 3), [1], "Radau", rtol=1e-11, atol=1e-14
    )
    assert_close(run["final_state"], expected.y[:, -1], 1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("stiffness", [1, 1e8], ids=["mild", "stiff"])
def test_a_large_plant_keeps_its_matrices_whole(stiffness):
    spec = random_game(0, n=32, sizes=(16, 16), simulation={"x0": np.ones(32), "duration": 1})
    spec["objectives"][0]["Q"] *= stiffness
    spec["system"] |= {"limits": {"u1": 1e9}, "disturbances": {"x1": "1 if t > 0.5 else 0"}}
    A, Bs, *_ = parts(spec)
    closed = A - np.hstack(Bs) @ solve(spec)["K"]
    pushed = np.linalg.solve(closed, sl.expm(closed / 2) - np.eye(32))[:, 0]
    assert_close(simulate(spec)["final_state"], sl.expm(closed) @ np.ones(32) + pushed, 1e-7)


def test_a_switch_that_chatters_stops_the_run_at_its_time():
    with fails("failed", "t = 0.693147", "sign"):
        simulate(scalar("u - sign(x)", 1, 3))


@pytest.mark.slow
def test_a_rate_that_leaves_its_domain_is_named():
    with fails("failed", "t = 1", "system.dynamics.x"):
        simulate(scalar("u + sqrt(1 - t)", 1, 3, horizon=3, update={"period": 5}))
