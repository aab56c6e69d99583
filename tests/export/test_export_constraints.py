"""Constrained headers, compiled and put in the loop that `simulate` runs; and the arrays of their plans."""

import ctypes
import re
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
import yaml
from exported import DT, STEPS, STRICT, Planning, close_loop, constrained, error, quarrelling, simulated
from scipy.io import loadmat
from scipy.optimize import linprog, root
from support import SPECS, assert_failure, write

from diffgame_cli import limits

pytestmark = pytest.mark.skipif(not shutil.which("gcc"), reason="needs gcc")

TOLERANCE = 1e-7
EVERYTHING = "observer integral shared soft rates shares discount"
COMBINATIONS = {0: "state rates", 1: "M error soft shares", 4: EVERYTHING, 7: "integral D shared discount"}
NAN = [np.nan, 0]


@pytest.fixture(autouse=True)
def short_aftermath(monkeypatch):
    """Only the run itself is compared, so `simulate` need not go far past it for a settling time."""
    monkeypatch.setattr("diffgame_cli.simulation.lookahead._LEAST_WORK", 0)


def export(cli, spec):
    done = cli("export", write("s.yaml", spec), "--format", "json")
    assert done.code == 0, done.out
    return done.json


def cart(**constraints):
    """A discrete double integrator, with the step [[1, 0.1], [0, 1]] x + [0, 0.1] u."""
    system = {"time": "discrete", "dt": 0.1, "states": ["x", "v"], "inputs": ["f"], "limits": {"f": 2}}
    system |= {"A": [[1, 0.1], [0, 1]], "B": [[0], [0.1]], "C": [[1, 0]]}
    return {
        "name": "plant",
        "system": system,
        "objectives": [{"name": "go", "Q": {"diag": [10, 1]}, "R": 1}],
        "constraints": {"lookahead": 10, "rules": ["abs(v) <= 1"], "rates": {"f": 5}} | constraints,
        "simulation": {"x0": [-4, 0], "duration": 60, "samples": 61},
    }


@pytest.mark.slow
@pytest.mark.parametrize(("name", "steps"), [("pendulum_limits", 100), ("rooms", 120)])
def test_the_examples_run_as_they_are_simulated(cli, name, steps):
    spec = yaml.safe_load((SPECS / f"{name}.yaml").read_text()) | {"name": "plant"}
    spec["simulation"]["samples"] = steps + 1
    system = spec["system"]
    record = export(cli, spec)["constraints"]
    expected = simulated(spec, system["states"] + system["inputs"])
    n = len(system["states"])
    # The linear plant's step, and a constant for its target, are fitted exactly to the simulated run.
    step = np.linalg.lstsq(np.c_[expected, np.ones(steps)][:-1], expected[1:, :n])[0]
    header, x, rows = Planning(flags=["-O1"]), expected[0, :n], []
    for _ in range(steps):
        rows.append(np.append(x, header(0, x)))
        x = np.append(rows[-1], 1) @ step
    assert error(np.array(rows), expected) < 1e-6
    assert set(header.statuses) == {"free", "equilibrium"}
    assert 0 < max(header.pivots) < record["max_pivots"] / 3


@pytest.mark.parametrize(("seed", "features"), COMBINATIONS.items())
def test_a_header_is_the_simulated_controller(cli, seed, features):
    spec = constrained(seed, *features.split())
    export(cli, spec)
    header = Planning()
    assert error(close_loop(spec, header), simulated(spec)) < TOLERANCE
    assert "equilibrium" in header.statuses

    if features == EVERYTHING:
        header.library.init()
        spec["simulation"]["target"] = ["0.5 if t > 1.01 else 0", "-0.3 if t > 2.01 else 0", 0.2]
        found = close_loop(spec, lambda t, y: header(t, y, [0.5 * (t > 1.01), -0.3 * (t > 2.01), 0.2]))
        assert error(found, simulated(spec)) < TOLERANCE


def test_a_nonlinear_plant_is_planned_about_the_input_that_holds_its_target(cli):
    spec = cart(rules=["abs(v) <= 0.6"])
    system = {key: spec["system"][key] for key in ("time", "dt", "states", "inputs", "limits")}
    spec["system"] = system | {"dynamics": {"x": "x + 0.1 * v", "v": "v + 0.1 * (f - sin(x))"}}
    spec["constraints"]["rules"] = [{"rule": "abs(v) <= 0.6", "soft": 1000}]
    spec["simulation"] |= {"x0": [-1, 0], "target": [1.5, 0]}
    export(cli, spec)
    header, (x, v), rows = Planning(), (-1, 0), []
    for _ in range(60):
        [f] = header(0, [x, v])
        rows.append([x, v, f])
        x, v = x + 0.1 * v, v + 0.1 * (f - np.sin(x))
    assert error(np.array(rows), simulated(spec, "xvf")) < TOLERANCE
    assert "equilibrium" in header.statuses


@pytest.mark.parametrize(
    ("right", "wrong"),
    [("= u[i] - command[i]", "= 0"), ("wanted += plant_dot", "wanted += 0 * plant_dot")],
    ids=["no anti-windup", "only clipped"],
)
def test_a_wrong_header_is_told_apart(cli, right, wrong):
    spec = constrained(3, *EVERYTHING.split())
    export(cli, spec)
    assert error(close_loop(spec, Planning(lambda text: text.replace(right, wrong))), simulated(spec)) > 1e-2


def test_the_check_rejects_a_plan_that_keeps_the_rules_but_is_no_equilibrium(cli):
    spec = constrained(3, "shared")
    export(cli, spec)
    header = Planning(lambda text: text.replace("plant_game_response, ", "plant_least_response, "))
    close_loop(spec, header)
    assert "fallback" in header.statuses
    assert "equilibrium" not in header.statuses


@pytest.mark.parametrize(
    ("right", "wrong"),
    [
        ("if (step <= PLANT_ENDED)", "if (step <= 1e9)"),
        ("k->constant[i] = k->free_slack[k->held[i]]", "k->constant[i] = k->free_slack[k->held[i]] - 1e-4"),
    ],
    ids=["a broken rule", "a price on a slack rule"],
)
def test_the_check_rejects_a_wrong_solver(cli, right, wrong):
    export(cli, cart())
    header = Planning(lambda text: text.replace(right, wrong))
    header(0, [-4, 0])
    assert header.statuses == ["unsolved"]


def test_a_plan_that_still_holds_takes_only_a_pivot_for_each_row_that_binds(cli):
    export(cli, cart(rates={}, rules=[]))
    header = Planning()
    for _ in range(2):
        header(0, [-40, 0])  # so far away that the limit binds at all 10 steps
    assert header.pivots[1] == 10


def test_the_fallback_is_that_of_simulate_and_is_labelled(cli, monkeypatch):
    spec = quarrelling(86)
    export(cli, spec)
    assert "not proven unique" in cli("export", write("again.yaml", spec), "--no-files").err
    no_vertex = "diffgame_cli.concepts.constrained.window.vertex_rows"  # a start that the header does not try
    monkeypatch.setattr(no_vertex, lambda *_: np.zeros(0, int))
    header = Planning()
    assert error(close_loop(spec, header), simulated(spec)) < TOLERANCE
    assert header.statuses[0] == "fallback"


def test_failures_play_the_last_plan_and_then_the_law_within_the_limits(cli):
    export(cli, cart())
    saved = np.load("outputs/plant/controller.npz")
    A, B, K = np.array([[1, 0.1], [0, 1]]), np.array([[0], [0.1]]), saved["K"]
    x, plan = np.array([-4.0, 0]), []
    for correction in solved_by_scipy(saved, np.r_[x, 0, 0, 0, 1]):
        plan.append(correction - K @ x)
        x = A @ x + B @ plan[-1]

    header = Planning()
    too_fast = [0, 3]
    found = [header(0, y) for y in ([-4, 0], *[too_fast, NAN] * 4, [np.inf, 0])]
    assert header.statuses == ["equilibrium", *["infeasible", "bad measurement"] * 4, "bad measurement"]
    assert np.allclose(found, plan, atol=1e-7)

    last = found[-1]
    assert header(0, NAN) == last
    assert header(0, [0, 0], NAN) == last
    assert -K @ too_fast < -2
    for _ in range(8):
        last = np.maximum(last - 0.5, -2)
        assert header(0, too_fast) == pytest.approx(last)
    header(0, [0, 0])
    assert header.statuses[-1] == "equilibrium"


@pytest.mark.parametrize("bound", ["MAX_PIVOTS=3", "MAX_ACTIVE=2"])
def test_a_spent_bound_is_not_called_infeasible(cli, bound):
    export(cli, cart())
    header = Planning(flags=[f"-DPLANT_{bound}"])
    assert [header(0, [-4, 0])[0] for _ in range(5)] == pytest.approx([0.5, 1, 1.5, 2, 2])
    assert set(header.statuses) == {"unsolved"}
    assert "ACTIVE" in bound or set(header.pivots) == {3}


def test_a_bad_measurement_does_not_reach_the_observer(cli):
    spec = constrained(3, *EVERYTHING.split())
    export(cli, spec)
    header = Planning()
    assert (header(0, NAN) == 0).all()
    assert error(close_loop(spec, header), simulated(spec)) < TOLERANCE


def test_rate_limits_count_from_the_last_input_that_is_set(cli):
    export(cli, cart())
    header = Planning()
    for last, expected in ((-1.5, -1), (np.nan, 0.5), (9, 2)):
        header.library.init()
        header.library.set_last_input(ctypes.byref(ctypes.c_double(last)))
        assert header(0, [-4, 0]) == pytest.approx(expected)


@pytest.mark.slow
def test_wild_measurements_stay_in_the_memory_that_is_stated(cli):
    record = export(cli, constrained(3, "state", *EVERYTHING.split()))["constraints"]
    source = """
    #include <stdlib.h>
    #include "outputs/plant/controller.h"
    int main(void) {
        static plant_state s;
        const double sizes[] = {0.1, 1, 3, 100, 1e150, 1e299};
        double y[PLANT_SENSORS], u[PLANT_INPUTS], last = 0;
        plant_init(&s);
        for (int k = 0; k < 300; k++) {
            for (int i = 0; i < PLANT_SENSORS; i++) y[i] = sizes[k / 50] * (rand() % 201 - 100) / 100;
            plant_update(&s, 0, y, u);
            if (!(u[0] >= -0.6 && u[0] <= 0.8 && u[1] >= -1 && u[1] <= 1)) return 1;
            if (u[1] - last < -0.1001 || u[1] - last > 0.1501 || s.pivots > PLANT_MAX_PIVOTS) return 2;
            last = u[1];
        }
        return sizeof s == RAM ? 0 : 3;
    }
    """
    command = ["gcc", *STRICT, f"-DRAM={record['ram_bytes']}", write("main.c", source)]
    subprocess.run(command, check=True)
    symbols = subprocess.check_output(["nm", "-S", "a.out"], text=True)
    rom = sum(int(size, 16) for size in re.findall(r" (\w+) [rd] plant_", symbols))
    assert rom == pytest.approx(record["rom_bytes"], rel=0.01)
    # Without the sanitisers' libraries this fails, and leaves the plain program.
    subprocess.run([*command, "-fsanitize=address,undefined", "-fno-sanitize-recover=all", "-o", "checked"])
    subprocess.run("./checked" if Path("checked").exists() else "./a.out", check=True)


def test_state_feedback_without_a_plan_does_not_compile(cli):
    export(cli, cart())
    for call in ("plant_step(0, x, x)", "plant_track(0, x, x, x)"):
        source = f'#include "outputs/plant/controller.h"\nvoid f(double *x) {{ {call}; }}'
        done = subprocess.run(["gcc", "-c", write("main.c", source)], capture_output=True, text=True)
        assert done.returncode
        assert "constraints_need_plant_update" in done.stderr


def solved_by_scipy(saved, situation):
    """The corrections, from a root of the Fischer-Burmeister function, smoothed less and less."""
    response = -np.linalg.solve(saved["plan_G"], saved["plan_forces"].T)
    M = np.diag(saved["plan_compliance"].ravel()) - saved["plan_C"] @ response
    q = saved["plan_free"] @ situation
    units = 1 / np.sqrt(M.diagonal())
    M, q = units[:, None] * M * units, units * q
    z = np.zeros(len(q))
    for smoothing in 10.0 ** np.arange(0, -25, -2):

        def miss(z, smoothing=smoothing):
            w = q + M @ z
            length = np.sqrt(z**2 + w**2 + smoothing)
            return z + w - length, np.diag(1 - z / length) + (1 - w / length)[:, None] * M

        z = root(miss, z, jac=True, method="lm").x
    assert np.abs(np.minimum(z, q + M @ z)).max() < 1e-9
    return response @ (units * z)


def test_the_arrays_hold_a_problem_that_scipy_solves(cli):
    spec = constrained(0, "shared", "soft", "rates", "shares", "M")
    spec["constraints"]["lookahead"] = 4
    done = cli("export", write("s.yaml", spec), "--type", "mat,npz")
    assert "only while no constraint is active" in done.out
    saved, matlab = np.load("outputs/plant/controller.npz"), loadmat("outputs/plant/controller.mat")
    for name in ("plan_free", "plan_C", "plan_G", "plan_forces", "to_physical"):
        assert (matlab[name] == saved[name]).all()
    assert list(saved["plan_situation"][-3:]) == ["last.f", "last.g", "1"]
    assert len(saved["plan_rules"]) * saved["lookahead"] == len(saved["plan_C"])
    assert np.allclose([saved["du_lower"], saved["du_upper"]], [[-np.inf, -2 * DT], [np.inf, 3 * DT]])
    inputs = [saved["u0"]]

    def controller(time, x):
        away = x - saved["target"]
        first = solved_by_scipy(saved, np.r_[away, 0, 0, 0, inputs[-1], 1])[:2]
        inputs.append(saved["feedforward"] - saved["K"] @ away + saved["to_physical"] @ first)
        return inputs[-1]

    expected = simulated(spec)[: STEPS // 10]
    assert error(close_loop(spec, controller, duration=len(expected) * DT), expected) < TOLERANCE
    assert (
        np.abs(inputs[1] - saved["feedforward"] + saved["K"] @ (expected[0, :3] - saved["target"])).max()
        > 0.1
    )


def test_infeasible_means_what_a_linear_program_says(cli):
    export(cli, cart(rules=["abs(v) <= 1", "x <= 0.5"]))
    saved, header = np.load("outputs/plant/controller.npz"), Planning()
    for x in np.random.default_rng(0).uniform([-0.5, -1.2], [0.6, 1.2], (40, 2)):
        header.library.init()
        header(0, x)
        free = saved["plan_free"] @ np.r_[x, 0, 0, 0, 1]
        is_feasible = linprog(np.zeros(10), saved["plan_C"], free, bounds=(None, None)).success
        assert header.statuses[-1] in (("free", "equilibrium") if is_feasible else ("infeasible",))
    assert {"equilibrium", "infeasible"} <= set(header.statuses)


def test_what_cannot_be_exported_is_refused(cli, monkeypatch):
    finite = cart() | {"horizon": 20, "simulation": {"x0": [-4, 0]}}
    done = cli("export", write("finite.yaml", finite))
    assert_failure(done, "invalid", "horizon", "constraints.lookahead")
    done = cli("export", write("s.yaml", cart()), "--precision", "single")
    assert_failure(done, "invalid", "--precision")
    monkeypatch.setattr(limits, "HEADER_VALUES", 500)
    done = cli("export", "s.yaml")
    assert_failure(done, "invalid", "constraints", "500")
    assert cli("export", "s.yaml", "--type", "npz").code == 0
    assert cli("export", write("short.yaml", cart(lookahead=3))).code == 0


def test_a_section_with_nothing_to_keep_gives_the_plain_header(cli):
    spec = cart(rules=[], rates={})
    del spec["system"]["limits"]
    assert "constraints" not in export(cli, spec)
    assert "PIVOTS" not in Path("outputs/plant/controller.h").read_text()
