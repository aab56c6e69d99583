"""Linear runs, their costs and their metrics, against closed forms."""

import numpy as np
import pytest
import scipy.linalg as sl
from scipy.integrate import solve_ivp
from support import assert_close, fails, game, parts, random_game

from diffgame_cli import simulate, solve

X0 = [1.0, -2.0, 0.5]


@pytest.mark.parametrize("short", [False, True])
@pytest.mark.parametrize("discounted", [False, True])
@pytest.mark.parametrize("horizon", ["infinite", 4])
@pytest.mark.parametrize("time", ["continuous", "discrete", "sampled"])
def test_simulated_costs_are_the_values(time, horizon, discounted, short):
    spec = random_game(3, time, horizon=horizon, simulation={"x0": X0, **({"duration": 2} if short else {})})
    spec["system"] |= {} if time == "continuous" else {"dt": 0.25}
    spec["objectives"][0] |= {"Qf": 2, "R_others": {"p1": 0.5}, "N": [[0.1, 0, 0]] * 3}
    if discounted:
        spec |= {"discount_factor": 0.9} if time == "discrete" else {"discount_rate": 0.2}
    expected = {one["name"]: X0 @ one["P"] @ X0 for one in solve(spec)["objectives"]}
    assert simulate(spec)["costs"] == pytest.approx(expected, rel=1e-6)


def test_a_first_order_loop_has_its_textbook_metrics():
    run = simulate(game(0, [1], [4], [1], simulation={"x0": [3], "duration": 12, "samples": 5}))
    assert_close(run["trajectory"]["x1"], 3 * np.exp(-2 * np.linspace(0, 12, 5)), 1e-13)
    assert run["convergence_time"] == pytest.approx(np.log(3e7) / 2, rel=1e-9)
    expected = {
        "rise_time": np.log(9) / 2,
        "settling_time": np.log(50) / 2,
        "overshoot": 0,
        "steady_state_error": 100 * np.exp(-24),
        "final_error": 3 * np.exp(-24),
    }
    assert run["metrics"]["states"]["x1"] == pytest.approx(expected, rel=1e-4)
    assert run["metrics"]["inputs"]["u1"] == pytest.approx({"peak": 6, "energy": 9})


@pytest.mark.parametrize("target", [0, 5])
def test_overshoot_is_that_of_the_damping_ratio(target):
    simulation = {"x0": [2, 0], "target": [target, 0]}
    metrics = simulate(game([[0, 1], [0, 0]], [[0, 1]], [np.diag([1, 0])], [1], simulation=simulation))[
        "metrics"
    ]
    assert metrics["states"]["x1"]["overshoot"] == pytest.approx(100 * np.exp(-np.pi), rel=1e-3)
    assert metrics["states"]["x2"]["overshoot"] is None


def test_a_quick_peak_between_samples_is_found():
    spec = game(
        [[-1000, 0], [1000, -1000]],
        [[0, 1]],
        [np.diag([0, 1])],
        [1],
        simulation={"x0": [1, 0], "duration": 100},
    )
    K = solve(spec)["K"]
    closed = np.array(spec["system"]["A"]) - np.array([[0], [1]]) @ K
    peak = max(abs(K @ sl.expm(closed * time)[:, 0])[0] for time in np.linspace(0, 0.005, 2001))
    assert simulate(spec)["metrics"]["inputs"]["u1"]["peak"] == pytest.approx(peak, rel=2e-3)


def test_convergence_is_null_if_never_reached_and_reached_by_default():
    spec = random_game(0, simulation={"x0": X0})
    assert simulate(spec, {"simulation.duration": 1})["convergence_time"] is None
    run = simulate(spec)
    assert 0.4 * run["duration"] < run["convergence_time"] < run["duration"]


@pytest.mark.parametrize("horizon", ["infinite", 40])
@pytest.mark.parametrize("time", ["continuous", "sampled", "discrete"])
def test_feedforward_holds_the_target(time, horizon):
    spec = game(
        -0.5, [2], [1], [1], time, horizon=horizon, simulation={"x0": [0], "target": [3], "duration": 40}
    )
    spec["system"] |= {"dt": 0.1} if time == "sampled" else {}
    run = simulate(spec)
    assert run["final_state"] == pytest.approx([3])
    assert run["trajectory"]["u1"][-1] == pytest.approx(2.25 if time == "discrete" else 0.75)
    assert simulate(spec, {"simulation.tracking": "error"})["trajectory"]["u1"][-1] == pytest.approx(
        0, abs=1e-7
    )


@pytest.mark.parametrize("changes", [{}, {"system.time": "sampled", "system.dt": 0.1}])
def test_a_target_that_cannot_be_held_warns_with_the_real_offset(changes):
    spec = game(
        [[0, 1], [0, 0]], [[0, 1]], [1], [1], simulation={"x0": [0, 0], "target": [1, 2], "duration": 60}
    )
    run = simulate(spec, changes)
    offset = run["final_state"] - [1, 2]
    assert f"x1 {offset[0]:+.6g}, x2 -2" in run["warnings"][0]


def test_a_sampled_controller_is_shown_between_its_samples():
    spec = random_game(1, "sampled", simulation={"x0": X0, "duration": 1.03, "samples": 24})
    spec["system"]["dt"] = 0.3
    A, Bs, *_ = parts(spec)
    K, run = solve(spec)["K"], simulate(spec)["trajectory"]
    state, expected = np.array(X0), []
    for start in np.arange(4) * 0.3:
        push = np.hstack(Bs) @ -K @ state
        piece = solve_ivp(
            lambda _, x, push=push: A @ x + push,
            (start, start + 0.3),
            state,
            rtol=1e-12,
            atol=1e-14,
            dense_output=True,
        )
        expected += [piece.sol(time) for time in run["time"] if start <= time < start + 0.3]
        state = piece.y[:, -1]
    assert_close(np.column_stack([run["x1"], run["x2"], run["x3"]]), expected, 1e-9)
    assert len(set(run["u1"])) == 4


def test_a_finite_horizon_follows_its_closed_form():
    run = simulate(game(0, [1], [1], [1], horizon=2, simulation={"x0": [1]}))["trajectory"]
    assert_close(run["x1"], np.cosh(2 - run["time"]) / np.cosh(2), 1e-7)


def test_discrete_dt_only_scales_the_time_axis():
    spec = random_game(0, "discrete", simulation={"x0": X0, "duration": 7})
    plain, scaled = simulate(spec)["trajectory"], simulate(spec, {"system.dt": 0.5})["trajectory"]
    assert scaled["time"].tolist() == [k / 2 for k in range(8)]
    assert_close(scaled["x1"], plain["x1"])


def test_virtual_inputs_and_outputs_are_columns():
    M = np.array([[1.0, 2.0], [0.0, 3.0]])
    system = {"A": [[0, 1], [0, 0]], "B": 1, "M": M, "C": [[2, 1], [1, 0]], "outputs": ["mix", "x1"]}
    objectives = [{"name": name, "Q": 1, "R": 1} for name in "ab"]
    run = simulate({"system": system, "objectives": objectives, "simulation": {"x0": [1, 1]}})["trajectory"]
    assert list(run) == ["time", "x1", "x2", "u1", "u2", "v_a", "v_b", "mix", "y_x1"]
    assert_close([run["v_a"], run["v_b"]], M @ [run["u1"], run["u2"]])
    assert_close(run["mix"], 2 * run["x1"] + run["x2"])


def test_a_discounted_loop_that_runs_away_is_reported():
    with fails("failed", "t = 27.7", "x1"):
        simulate(game(1, [0], [1], [1], discount_rate=3, simulation={"x0": [1], "duration": 100}))
