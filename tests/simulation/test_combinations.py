"""Pairs of features that are each simple alone."""

import numpy as np
import pytest
from support import slow_except

from diffgame_cli import compare_lqr, simulate, solve


@pytest.mark.parametrize(
    ("system", "period"),
    [
        ({"time": "discrete", "A": 0.9, "B": 1}, 2),
        ({"time": "sampled", "dt": 0.5, "A": -0.2, "B": 1}, 1),
        ({"time": "sampled", "dt": 0.5, "sampled_cost": "scaled", "A": -0.2, "B": 1}, 1),
    ],
)
def test_a_held_input_outlasts_the_samples_between_updates(system, period):
    spec = {"system": system, "objectives": [{"name": "a", "Q": 1, "R": 1}], "simulation": {"x0": [1]}}
    gain = solve(spec)["K"][0][0]
    spec["update"] = {"period": period, "hold_input": True}
    spec["simulation"] |= {"duration": 2 * period, "samples": 5}
    run = simulate(spec)["trajectory"]
    assert run["u1"][:4] == pytest.approx(-gain * run["x1"][[0, 0, 2, 2]])


def test_a_nonlinear_plant_is_trimmed_with_the_inputs_that_the_game_can_use():
    """M = [1, 1] moves both inputs alike, so holding x = 1 takes u1 = u2 = 1."""
    system = {"states": ["x"], "inputs": ["u1", "u2"], "M": [[1, 1]], "dynamics": {"x": "u1 - x"}}
    simulation = {"x0": [0], "target": [1], "duration": 30}
    run = simulate({"system": system, "objectives": [{"Q": 1, "R": 1}], "simulation": simulation})
    assert not any("offset" in text for text in run["warnings"])
    assert [run["trajectory"][name][-1] for name in ("x", "u1", "u2")] == pytest.approx(np.ones(3))


def test_a_weight_that_switches_on_between_two_samples_is_paid():
    """With x = 1 - K t, the cost is 10 times the integral of x^2 from 0.1 to 0.5, plus 0.5 K^2."""
    system = {"time": "sampled", "dt": 0.5, "A": 0, "B": 1}
    objectives = [{"name": "a", "Q": "10 if t > 0.1 else 0", "R": 1}]
    spec = {"system": system, "objectives": objectives, "horizon": 0.5, "simulation": {"x0": [1]}}
    gain = 1.2 / (1.24 / 3 + 0.5)
    assert solve(spec)["K"][0][0] == pytest.approx(gain)
    assert solve(spec)["objectives"][0]["cost"] == pytest.approx(4 - 1.2 * gain)
    for controller in compare_lqr(spec)["controllers"].values():
        assert controller["costs"]["a"] == pytest.approx(4 - 1.2 * gain)


@pytest.mark.parametrize("more", slow_except([{}, {"discount_rate": 0.7}], {"discount_rate": 0.7}))
def test_a_sampled_design_foresees_what_its_run_pays(more):
    system = {
        "time": "sampled",
        "dt": 0.4,
        "A": [[0, "1 + t"], ["-3 * cos(4 * t)", 0]],
        "B": [0, "2 - t / 2"],
    }
    objectives = [{"name": "a", "Q": {"diag": ["1 + t^2", "5 * (abs(t - 0.9) < 0.05)"]}, "R": 1}]
    spec = {"system": system, "objectives": objectives, "horizon": 2, "simulation": {"x0": [1, 0]}} | more
    assert solve(spec)["objectives"][0]["cost"] == pytest.approx(simulate(spec)["costs"]["a"], rel=1e-7)
    worst_case = {"worst_case": {"B": [1, 0], "gamma": 1e5}}
    assert solve(spec | worst_case)["K"] == pytest.approx(solve(spec)["K"], rel=1e-6)


def test_a_scaled_cost_is_paid_at_every_sample_of_a_longer_hold():
    system = {"time": "sampled", "dt": 0.5, "sampled_cost": "scaled", "A": -0.2, "B": 1}
    spec = {"system": system, "objectives": [{"name": "a", "Q": 1, "R": 1}]}
    spec |= {
        "update": {"period": 1, "hold_input": True},
        "simulation": {"x0": [1], "duration": 50, "samples": 101},
    }
    run = simulate(spec)
    rows = run["trajectory"]
    assert run["costs"]["a"] == pytest.approx(0.5 * np.sum(rows["x1"] ** 2 + rows["u1"] ** 2))


def test_a_cost_that_grows_with_the_run_is_the_same_in_a_comparison():
    spec = {
        "system": {"A": 0, "B": 1, "M": [[0.2]], "disturbances": {"u1": 0.5}},
        "objectives": [{"name": "a", "Q": 1, "R": 1}],
        "simulation": {"x0": [1]},
    }
    alone = simulate(spec)
    assert alone["costs_cover"] == "run"
    assert compare_lqr(spec)["controllers"]["nash"]["costs"] == pytest.approx(alone["costs"])


def test_a_step_of_the_target_after_the_horizon_changes_no_figure():
    def metrics(target):
        spec = {"system": {"A": 0, "B": 1}, "objectives": [{"Q": 100, "R": 1}], "horizon": 2}
        return simulate(spec | {"simulation": {"x0": [0], "target": [target]}})["metrics"]["states"]["x1"]

    assert metrics("3 if t > 5 else 1")["settling_time"] == pytest.approx(np.log(50) / 10, rel=1e-5)
    assert metrics(1)["settling_time"] == pytest.approx(np.log(50) / 10, rel=1e-5)
