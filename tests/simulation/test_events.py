"""Switches in time and in the state, and designs that follow the time."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from support import assert_close, fails, game

from diffgame_cli import simulate, solve


def integrator(weight=1, system=None, **simulation):
    """x' = u, with the gain sqrt(weight)."""
    spec = game(0, [1], [weight], [1], simulation={"x0": [0], **simulation})
    spec["system"] |= system or {}
    return spec


@pytest.mark.parametrize("seed", range(12))
def test_a_step_of_any_size_in_a_target_never_stalls(seed):
    size, weight, when = 10 ** np.random.default_rng(seed).uniform([-3, -1, -1], [6, 8, 2])
    run = simulate(integrator(weight, target=[f"{size} if t > {when} else 0"]))
    K = np.sqrt(weight)
    assert run["metrics"]["inputs"]["u1"]["peak"] == pytest.approx(K * size, rel=1e-9)
    assert run["metrics"]["states"]["x1"]["settling_time"] == pytest.approx(np.log(50) / K, rel=1e-5)
    assert run["costs"]["p0"] == pytest.approx(K * size**2, rel=1e-6)
    assert run["convergence_time"] == pytest.approx(when + np.log(size / 1e-7) / K, rel=1e-3)


@pytest.mark.parametrize(
    ("pulse", "area"),
    [
        ("1e6 if 1 < t < 1 + 1e-8 else 0", 1e-2),
        ("1e5 * max(0, 1 - abs(t - 1) / 1e-7)", 1e-2),
        ("1e4 * ((t - 1)^2 < 1e-12)", 2e-2),
        ("1e4 * exp(-(1e6 * (t - 1))^2)", 1e-2 * np.sqrt(np.pi)),
        ("1e4 * (tanh(1e8 * (t - 1)) - tanh(1e8 * (t - 1 - 1e-6)))", 2e-2),
    ],
)
def test_no_pulse_is_too_short(pulse, area):
    run = simulate(integrator(system={"disturbances": {"u1": pulse}}, duration=3))
    assert run["final_state"][0] == pytest.approx(area * np.exp(-2), rel=1e-5)


def test_a_train_of_short_pulses():
    run = simulate(integrator(system={"disturbances": {"x1": "1e4 * (mod(t, 0.1) < 1e-6)"}}, duration=2.05))
    assert run["final_state"][0] == pytest.approx(1e-2 * np.exp(-0.05 - 0.1 * np.arange(21)).sum(), rel=1e-5)
    assert run["convergence_time"] is None


def test_a_narrow_window_of_the_state_is_not_crossed_unseen():
    signals = {"inside": {"integrate": "(x1 - 0.5)^2 < 1e-12"}}
    run = simulate(integrator(x0=[1], duration=2) | {"signals": signals})
    assert run["trajectory"]["inside"][-1] == pytest.approx(2e-6 / 0.5, rel=1e-3)


def test_a_condition_that_bounds_cannot_decide_still_runs():
    run = simulate(integrator(system={"disturbances": {"u1": "t - t > 0 or t > 1"}}, duration=2))
    assert run["final_state"][0] == pytest.approx(1 - np.exp(-1), rel=1e-7)


@pytest.mark.parametrize("time", ["continuous", "sampled", "discrete"])
def test_the_default_duration_covers_the_events(time):
    spec = game(0.5, [1], [1], [1], time, simulation={"x0": [1], "target": ["2 if t >= 500 else 0"]})
    spec["system"] |= {"dt": 0.5} if time == "sampled" else {}
    run = simulate(spec)
    assert run["duration"] > run["convergence_time"] > 500
    assert run["final_state"][0] == pytest.approx(2)
    plain = simulate(spec, {"simulation": {"x0": [0], "target": [2]}})
    for figure in ("rise_time", "settling_time"):  # they count from the step
        assert run["metrics"]["states"]["x1"][figure] == pytest.approx(
            plain["metrics"]["states"]["x1"][figure], rel=1e-5
        )


ROCKET = {
    "signals": {"mass": "10 - 1.5 * t"},
    "system": {
        "inputs": ["thrust"],
        "dynamics": {"h": "v", "v": "thrust / mass - 9.81"},
        "operating_point": {"input": ["9.81 * mass"]},
    },
    "objectives": [{"Q": 1, "R": 1, "Qf": 10}],
    "horizon": 4,
    "simulation": {"x0": [0, 0]},
}


def test_an_operating_point_follows_the_time():
    run = simulate(ROCKET)["trajectory"]
    assert np.abs(run["h"]).max() < 1e-8
    assert_close(run["thrust"], 9.81 * (10 - 1.5 * run["time"]))


@pytest.mark.parametrize(("time", "rate"), [("continuous", "cos(t)"), ("discrete", "sin(t + 1)")])
def test_an_operating_point_may_be_a_path(time, rate):
    point = {"state": ["sin(t)"], "input": [f"{rate} + sin(t)^3"]}
    system = {"time": time, "inputs": ["u"], "dynamics": {"x": "u - x^3"}, "operating_point": point}
    run = simulate(
        {"system": system, "objectives": [{"Q": 1, "R": 1}], "horizon": 5, "simulation": {"x0": [0]}}
    )
    assert_close(run["trajectory"]["x"], np.sin(run["trajectory"]["time"]), 1e-7)
    assert not run["warnings"]


def test_time_that_the_design_freezes_is_told_of_and_simulated():
    system = {"inputs": ["u"], "dynamics": {"x": "sin(t) * x + u"}}
    spec = {"system": system, "objectives": [{"Q": 1, "R": 1}], "simulation": {"x0": [1], "duration": 2}}
    assert "depend on t, which the design holds at its value for t = 0" in solve(spec)["warnings"][0]
    expected = solve_ivp(lambda t, x: (np.sin(t) - 1) * x, (0, 2), [1], rtol=1e-11, atol=1e-13).y[:, -1]
    assert_close(simulate(spec)["final_state"], expected, 1e-7)
    assert not solve(spec | {"horizon": 2})["warnings"]
    assert not solve(spec | {"update": {"period": 0.1}})["warnings"]


@pytest.mark.parametrize("limit", ["[0, inf]", "[0, .inf]", "{low: 0, high: Infinity}"])
def test_a_limit_may_be_one_sided(limit):
    spec = integrator(duration=2)
    assert simulate(spec, {"system.limits.u1": limit, "simulation.x0": [3]})["final_state"][0] == 3
    assert simulate(spec, {"system.limits.u1": limit, "simulation.x0": [-3]})["final_state"][
        0
    ] == pytest.approx(-3 * np.exp(-2))


@pytest.mark.parametrize("limit", ["[inf, inf]", "[1, -inf]", "-inf", "[0, nan]"])
def test_a_limit_that_leaves_no_room_is_refused(limit):
    with fails("invalid", "system.limits.u1[1]" if "nan" in limit else "system.limits.u1"):
        solve(integrator(), {"system.limits.u1": limit})
