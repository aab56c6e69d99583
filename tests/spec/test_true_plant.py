"""A fixed design on another plant, against closed forms, SciPy and python-control."""

import copy
import json
from pathlib import Path

import control
import numpy as np
import pytest
import scipy.linalg as sl
from scipy.integrate import solve_ivp
from support import assert_close, assert_failure, lqr, write

JSON = ("--format", "json", "--no-files")
K = np.array([[1, np.sqrt(3)]])  # of the double integrator with a mass of 1
A = np.array([[0.0, 1], [0, 0]])


def cart(mass=2, system=None, **simulation):
    return {
        "parameters": {"m": 1, "push": "1 / m", "r": 1},
        "system": system or {"A": A, "B": [0, "push"]},
        "objectives": [{"name": "hold", "Q": 1, "R": "r"}],
        "simulation": {"x0": [1, 0], "duration": 2, "parameters": {"m": mass}, **simulation},
    }


def lag(**keys):
    """x' = a x + u, designed for a = 0: its gain is 1."""
    return {
        "parameters": {"a": 0},
        "system": {"states": ["x"], "inputs": ["u"], "A": "a", "B": 1},
        "objectives": [{"Q": 1, "R": 1}],
        "simulation": {"x0": [1], "duration": 1, "parameters": {"a": 0.5}},
    } | keys


def simulated(cli, spec, *flags):
    return cli("simulate", write("spec.json", spec), *JSON, *flags).json


@pytest.mark.parametrize(
    "system",
    [
        {"A": A, "B": [0, "push"]},
        {"A": A, "B": [0, 1], "E": {"diag": [1, "m"]}},
        {"A": A, "B": "[0; 1/m]", "limits": {"u1": "100 * m"}},
        {"dynamics": {"x1": "x2", "x2": "u1 * push"}},
    ],
)
def test_the_run_and_its_cost_are_those_of_the_true_loop_and_the_saved_spec_repeats_them(cli, system):
    closed = A - np.array([[0], [0.5]]) @ K
    cost = sl.solve_continuous_lyapunov(closed.T, -np.eye(2) - K.T @ K)[0, 0]
    spec = write("spec.json", cart("2 * m", system))
    solved = cli("solve", spec, "--format", "json").json
    assert_close(solved["K"], K)
    assert "the true plant's parameters" in solved["cost_ignores"]
    saved = json.loads(Path("outputs/spec/solve.json").read_text())["spec"]
    for one in (cart(2, system), saved):
        run = simulated(cli, one)
        assert_close(run["final_state"], sl.expm(2 * closed)[:, 0], 1e-6)
        assert run["costs"]["hold"] == pytest.approx(cost, rel=1e-6)
        assert run["slowest_pole"] == pytest.approx(np.linalg.eigvals(closed).real.max())


def test_a_transfer_function_stays_one_in_the_saved_spec(cli):
    spec = cart(3, {"transfer": {"num": [1], "den": [1, "m"]}}, x0=[1])
    cli("solve", write("spec.json", spec))
    saved = json.loads(Path("outputs/spec/solve.json").read_text())["spec"]
    for one in (spec, saved):
        assert simulated(cli, one)["final_state"] == pytest.approx([np.exp(-2 * (2 + np.sqrt(2)))])


def test_own_input_matrices_and_outputs(cli):
    spec = cart(2, {"A": A, "C": [["m", 0]], "D": [["m"]]})
    spec["objectives"][0]["B"] = [0, "push"]
    last = cli("simulate", write("spec.json", spec), "--format", "csv", "--no-files").rows[-1]
    x = sl.expm(2 * (A - np.array([[0], [0.5]]) @ K))[:, 0]
    assert float(last["y1"]) == pytest.approx(2 * x[0] - 2 * (K @ x)[0])


def test_limits_and_disturbances(cli):
    spec = lag()
    spec["system"] |= {"A": 0, "limits": {"u": "1 - 1.6 * a"}, "disturbances": {"x": "a"}}
    assert simulated(cli, spec)["final_state"] == pytest.approx([1 - 0.2 + 0.5])


def test_margins_and_sampled_poles(cli):
    spec = write("spec.json", cart(3))
    flags = ("--vary", "simulation.parameters.m=3", "--run", "simulate", "--gains", *JSON)
    B = np.array([[0], [1 / 3]])
    phase = control.margin(control.ss(A, B, K, 0))[1]
    assert cli("sweep", spec, *flags).json["phase_margin"] == pytest.approx(phase)
    row = cli("sweep", spec, *flags, "--set", "system.time=sampled", "--set", "system.dt=0.5").json
    held = control.c2d(control.ss(A, B, np.eye(2), 0), 0.5)
    gain = np.array([[row["K.u1.x1"], row["K.u1.x2"]]])
    assert row["slowest_pole"] == pytest.approx(np.abs(np.linalg.eigvals(held.A - held.B @ gain)).max())


@pytest.mark.parametrize("system", [{}, {"A": None, "B": None, "dynamics": {"x": "a * x + u"}}])
def test_a_slow_true_loop_gets_its_time_and_an_unstable_one_is_named(cli, system):
    spec = lag(simulation={"x0": [1], "parameters": {"a": 0.999}})
    spec["system"] |= system
    run = simulated(cli, spec)
    assert run["convergence_time"] == pytest.approx(1000 * np.log(1e7), rel=1e-3)
    assert run["stable"] is True
    run = simulated(cli, spec, "--set", "simulation.parameters.a=1.01")
    assert run["stable"] is False
    assert run["convergence_time"] is None
    assert any("true loop is unstable" in text for text in run["warnings"])


def test_the_feedforward_misses_the_target(cli):
    spec = lag(simulation={"x0": [0], "target": [1], "duration": 80, "parameters": {"a": 0.5}})
    run = simulated(cli, spec)
    assert run["final_state"] == pytest.approx([2])
    assert (run["convergence_time"], run["costs_cover"]) == (None, "run")


def test_updates_and_trim_keep_the_design_s_values(cli):
    spec = lag(parameters={"a": 1}, update={"period": 0.25})
    point = {"state": [1], "input": ["a * sin(1)"]}
    spec["system"] = {"inputs": ["u"], "dynamics": {"x": "u - a * sin(x)"}, "operating_point": point}
    spec["objectives"][0]["Q"] = "a + 0 * x"
    gain = lqr(np.array([[-np.cos(1)]]), np.eye(1), np.eye(1), np.eye(1))[0][0, 0]
    exact = solve_ivp(
        lambda t, x: np.sin(1) - gain * (x - 1) - 0.5 * np.sin(x), (0, 1), [1], rtol=1e-10, atol=0
    )
    assert simulated(cli, spec)["final_state"] == pytest.approx(exact.y[:, -1], rel=1e-6)


def test_signals_belong_to_the_plant_or_to_the_controller(cli):
    game = {"name": "g", "system": {"states": ["x"], "inputs": ["v"], "A": 0, "B": 1}}
    spec = {
        "parameters": {"g": 1},
        "system": {"inputs": ["u"], "dynamics": {"x": "u - weight"}},
        "signals": {"weight": "g", "guess": "g", "u": "v + guess"},
        "games": [game | {"objectives": [{"Q": 1, "R": 1}]}],
        "simulation": {"x0": [0], "duration": 1, "parameters": {"g": 3}},
    }
    run = simulated(cli, spec)
    assert run["final_state"] == pytest.approx([-2 * (1 - np.exp(-1))])
    assert run["slowest_pole"] == pytest.approx(-1)
    shared = copy.deepcopy(spec)
    shared["signals"]["u"] = "v + weight"
    assert_failure(simulated(cli, shared), "invalid", "signals.weight", "g")


@pytest.mark.parametrize(
    ("setting", "where"),
    [
        ("mm=1", ["simulation.parameters.mm"]),
        ("r=2", ["simulation.parameters.r"]),
        ("push=2", ["simulation.parameters.m"]),
        ("m=0", ["parameters.push", "1 / m"]),
    ],
)
def test_mistakes(cli, setting, where):
    done = cli("solve", write("spec.json", cart()), "--set", f"simulation.parameters.{setting}", *JSON)
    assert_failure(done, "invalid", *where)


def test_sweep_costs_follow_the_run(cli):
    write("points.csv", "simulation.parameters.a\n0.5\n2\n")
    stable, unstable = cli("sweep", write("spec.json", lag()), "--points", "points.csv", *JSON).lines
    assert (stable["cost.objective1"], stable["stable"]) == (pytest.approx(2), True)
    assert (unstable["slowest_pole"], unstable["stable"]) == (pytest.approx(1), False)


def test_tune_does_not_take_an_unstable_loop(cli):
    flags = ("--vary", "simulation.parameters.a=lin:0:3", "--maximize", "slowest_pole", "--budget", 40)
    found = cli("tune", write("spec.json", lag()), *flags, *JSON).json["parameters"]
    assert 0.8 < found["simulation.parameters.a"]["after"] <= 1


def test_export_has_the_design_s_gains(cli):
    cli("export", write("spec.json", cart(5)), "--type", "npz")
    assert_close(np.load("outputs/spec/controller.npz")["K"], K)


def test_export_has_the_design_s_limits(cli):
    spec = write("spec.json", cart(5, {"A": A, "B": [0, "push"], "limits": {"u1": "m"}}))
    cli("export", spec, "--type", "c", "--out", "true")
    cli("export", spec, "--type", "c", "--out", "own", "--set", "simulation.parameters=null")
    assert Path("true/spec/controller.h").read_text() == Path("own/spec/controller.h").read_text()


def test_the_design_s_worst_case_gain_is_not_given_for_another_plant(cli):
    spec = write("spec.json", cart() | {"worst_case": {"B": [0, 1], "gamma": 5}})
    row = cli("sweep", spec, "--vary", "simulation.parameters.m=2", "--run", "simulate", *JSON).json
    assert (row["status"], row["worst_case_gain"]) == ("ok", None)


def test_a_comparison_warns_of_an_unstable_true_loop_too(cli):
    done = cli("compare-lqr", write("spec.json", cart(-20)), "--no-files")
    assert done.err.count("true loop is unstable") == 1
    assert "No margins for nash, lqr and team: the loop is unstable." in done.out
