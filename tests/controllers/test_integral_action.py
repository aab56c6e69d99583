"""Integral action, beside games and LQRs whose integrators are written out by hand."""

import numpy as np
import pytest
import scipy.linalg as sl
from support import (
    SPECS,
    assert_best_responses,
    assert_close,
    assert_failure,
    lqr,
    random_game,
    slow_except,
    write,
)

import diffgame_cli

SPRING = {
    "parameters": {"stiffness": 1.25, "scale": 2},
    "system": {
        "states": ["p", "w"],
        "A": [[0, 1], ["-stiffness", -0.2]],
        "B": [0, 1],
        "C": [["scale", 0]],
    },
    "objectives": [{"Q": {"diag": [10, 1]}, "R": 0.5, "integral": {"p": 20}}],
    "simulation": {"x0": [0, 0], "target": [1, 0], "duration": 40},
}


@pytest.mark.parametrize("time", ["continuous", "discrete"])
@pytest.mark.parametrize("seed", range(3))
def test_each_objective_gives_its_best_response_in_the_augmented_game(seed, time):
    rng = np.random.default_rng(seed)
    spec = random_game(seed, time)
    C, D = rng.normal(size=(1, 3)), rng.normal(size=(1, 3))
    step = 0.5 if time == "discrete" else 1.0
    spec["system"] |= {"C": C, "D": D} | ({"dt": step} if time == "discrete" else {})
    spec["objectives"][0]["integral"] = {"x2": 2}
    spec["objectives"][1]["integral"] = {"y1": 3, "x2": 0.5}
    answer = diffgame_cli.solve(spec)
    assert list(answer["states"]) == ["x1", "x2", "x3", "integral.x2", "integral.y1"]
    A = sl.block_diag(spec["system"]["A"], (time == "discrete") * np.eye(2))
    A[3:, :3] = step * np.vstack(([0, 1, 0], C))
    feeds = np.split(step * np.vstack((0 * D, D)), [1], axis=1)
    for objective, feed, weights in zip(spec["objectives"], feeds, ([2, 0], [0.5, 3]), strict=True):
        objective["B"] = np.vstack((objective["B"], feed))
        objective["Q"] = sl.block_diag(objective["Q"], np.diag(weights))
    spec["system"]["A"] = A
    assert_best_responses(spec, answer)


def test_a_sampled_game_sums_its_samples():
    """For x' = u over a period h, the cost is that of x + u t, and of an integral that stands still."""
    h = 0.4
    spec = {
        "system": {"time": "sampled", "dt": h, "A": 0, "B": 1},
        "objectives": [{"Q": 2, "R": 1, "integral": {"x1": 5}}],
    }
    A, B = np.array([[1, 0], [h, 1]]), np.array([[h], [0]])
    K, _ = lqr(A, B, np.diag([2 * h, 5 * h]), np.array([[h + 2 * h**3 / 3]]), True, np.array([[h**2], [0]]))
    assert_close(diffgame_cli.solve(spec)["K"], K)


@pytest.mark.parametrize("time", ["continuous", "sampled", "discrete"])
def test_the_cost_of_solve_is_what_a_run_pays(time):
    spec = random_game(1, time, simulation={"x0": [1, -1, 2]})
    spec["system"] |= {"dt": 0.1} if time == "sampled" else {}
    spec["objectives"][1]["integral"] = {"x1": 2}
    designed = [one["cost"] for one in diffgame_cli.solve(spec)["objectives"]]
    assert_close(list(diffgame_cli.simulate(spec)["costs"].values()), designed)


@pytest.mark.parametrize("observer", [None, {"poles": -5}, {"process_noise": 1, "sensor_noise": 0.01}])
@pytest.mark.parametrize("time", slow_except([{}, {"system.time": "sampled", "system.dt": 0.1}], {}))
def test_no_offset_is_left_by_a_steady_load_on_a_wrong_model(time, observer):
    changes = time | {"system.disturbances.u1": "-2 if t > 3 else 0", "simulation.parameters.stiffness": 2}
    spec = SPRING | {"observer": observer}
    assert diffgame_cli.simulate(spec, changes)["final_state"] == pytest.approx([1, 0], abs=1e-7)
    without = diffgame_cli.simulate(spec, changes | {"objectives.0.integral": None})
    assert without["final_state"][0] < 0.8


def test_an_integrated_output_reaches_the_designs_value_on_a_plant_with_another_gain():
    changes = {"objectives.0.integral": {"y1": 5}, "simulation.parameters.scale": 2.5}
    run = diffgame_cli.simulate(SPRING, changes)
    assert run["trajectory"]["y1"][-1] == pytest.approx(2, abs=1e-7)
    assert run["metrics"]["outputs"]["y1"]["final_error"] < 1e-7
    assert run["metrics"]["outputs"]["y1"]["settling_time"] < 10


def test_an_integral_of_an_estimate_is_warned_of():
    spec = SPRING | {"observer": {"measures": "w", "poles": -5}}
    assert "'p' is not measured" in diffgame_cli.solve(spec)["warnings"][0]


@pytest.mark.parametrize("time", [{}, {"system.time": "sampled", "system.dt": 0.05}])
def test_anti_windup_keeps_a_long_saturation_from_overshooting(time):
    spec = {
        "system": {"states": ["p"], "A": 0, "B": 1, "limits": {"u1": 0.5}},
        "objectives": [{"Q": 4, "R": 1, "integral": {"p": 9}}],
        "simulation": {"x0": [0], "target": [6], "duration": 30},
    }
    assert diffgame_cli.simulate(spec, time)["trajectory"]["p"].max() < 6.06
    assert diffgame_cli.simulate(spec, time | {"anti_windup": "none"})["trajectory"]["p"].max() > 10


def test_the_tracking_time_is_that_of_back_calculation():
    """While u = 1, the cut c = command - 1 obeys c' = -k_p + k_z (20 - t) - c / T."""
    T = 0.3
    spec = {
        "system": {"A": 0, "B": 1, "limits": {"u1": 1}},
        "objectives": [{"Q": 4, "R": 1, "integral": {"x1": 9}}],
        "anti_windup": T,
        "simulation": {"x0": [0], "target": [20], "duration": 10},
    }
    k_p, k_z = diffgame_cli.solve(spec)["K"][0]
    columns = diffgame_cli.simulate(spec)["trajectory"]
    assert columns["v_objective1"][-1] - 1 == pytest.approx(T * (10 * k_z - k_p) + T**2 * k_z, rel=1e-7)


def test_the_lqr_baseline_keeps_the_integrals_beside_a_given_weight():
    found = diffgame_cli.compare_lqr(SPRING | {"lqr": {"Q": 3, "R": 2}})["controllers"]["lqr"]["K"]
    A = np.array([[0, 1, 0], [-1.25, -0.2, 0], [1, 0, 0]])
    assert_close(found, lqr(A, np.eye(3)[:, 1:2], np.diag([3.0, 3, 20]), 2 * np.eye(1))[0])


def test_a_worst_case_design_with_an_integral_keeps_its_gamma():
    answer = diffgame_cli.compare_lqr(SPRING | {"worst_case": {"B": [0, 1], "gamma": 1}})["controllers"]
    assert answer["nash"]["worst_case_gain"] < min(1, answer["lqr"]["worst_case_gain"])


@pytest.mark.parametrize(
    ("changes", "where"),
    [
        ({"objectives.0.integral": "{p: 1, w: 1}"}, ["objectives.objective1.integral.w", "1", "2", "p", "w"]),
        ({"objectives.0.integral": "{w: 1}"}, ["objectives.objective1.integral.w", "0", "1", "w"]),
        ({"objectives.0.integral": "{p: 1, y1: 1}"}, ["objectives.objective1.integral.y1", "p", "y1"]),
        ({"objectives.0.integral": "{q: 1}"}, ["objectives.objective1.integral.q", "q"]),
        ({"objectives.0.integral.p": "-1"}, ["objectives.objective1.integral.p", "-1"]),
        ({"objectives.0.integral": "{p: }"}, ["objectives.objective1.integral.p"]),
        ({"objectives.0.integral.p": "[1, 2]"}, ["objectives.objective1.integral.p"]),
        ({"anti_windup": "0"}, ["anti_windup", "0"]),
        ({"anti_windup": "1", "objectives.0.integral": "null"}, ["anti_windup", "integral"]),
        (
            {"update": "{period: 1, hold_input: true}"},
            ["objectives.objective1.integral.p", "update.hold_input"],
        ),
    ],
)
def test_a_mistake_is_located(cli, changes, where):
    settings = [part for name, value in changes.items() for part in ("--set", f"{name}={value}")]
    done = cli("solve", write("spring.yaml", SPRING), *settings)
    assert_failure(done, "invalid", *where)


def test_a_finite_horizon_may_have_too_many_integrals_with_a_warning():
    answer = diffgame_cli.solve(SPRING | {"horizon": 40}, {"objectives.0.integral": {"p": 1, "w": 1}})
    assert "more integrals than the inputs can hold" in answer["warnings"][0]


def test_units_do_not_decide_what_can_be_held():
    changes = {"system.A": [[0, 1e-7], [-1e6, -0.2]], "system.B": [0, 1e8]}
    assert diffgame_cli.solve(SPRING, changes)["status"] == "ok"


@pytest.mark.slow
def test_the_crane_holds_an_unknown_load_against_slope_and_wind():
    changes = {"simulation.noise": False, "simulation.duration": 40, "tolerances.state": 1e-3}
    run = diffgame_cli.simulate(SPECS / "crane.yaml", changes)
    assert run["stable"]
    assert run["final_state"] == pytest.approx([3, 0, 0, 0], abs=1e-4)
    assert run["trajectory"]["fan"][-1] == pytest.approx(-8, rel=1e-3)
    assert run["trajectory"]["motor"][-1] == pytest.approx(0.01 * 80 * 9.81, rel=1e-3)
