"""Costs are those of what happened, over the whole horizon, and the same in every command."""

import subprocess
import sys

import numpy as np
import pytest
from scipy.integrate import quad, solve_ivp
from support import game, random_game, write

from diffgame_cli import compare_lqr, simulate, solve


def limited(duration=20):
    """x falls at the limit of 1 from 10 to 0.1, and then with the gain 10."""
    system = {"inputs": ["u"], "A": 0, "B": 1, "limits": {"u": 1}}
    return {
        "system": system,
        "objectives": [{"name": "a", "Q": 1, "R": 0.01}],
        "simulation": {"x0": [10], "duration": duration},
    }


PAID = (10**3 - 0.1**3) / 3 + 0.01 * 9.9 + 0.1 * 0.1**2


@pytest.mark.parametrize("duration", [1, 20, 500])
def test_the_applied_input_is_charged_however_long_the_run(duration):
    run = simulate(limited(duration))
    assert (run["costs"]["a"], run["costs_cover"]) == (pytest.approx(PAID, rel=1e-8), "horizon")


def test_a_limit_is_charged_through_a_signal():
    inner = {"states": ["x1"], "inputs": ["half"], "A": 0, "B": 2}
    spec = limited() | {
        "objectives": None,
        "signals": {"u": "2 * half"},
        "games": [{"name": "g", "system": inner, "objectives": [{"name": "a", "Q": 1, "R": 0.04}]}],
    }
    assert simulate(spec)["costs"]["a"] == pytest.approx(PAID, rel=1e-8)


def test_objectives_that_share_a_limited_actuator_share_the_cut():
    spec = limited()
    spec["system"]["mixing"] = [1, 1]
    spec["objectives"] = [{"name": name, "Q": 1, "R": 1} for name in "ab"]
    edge = np.sqrt(3) / 2  # where the two gains of 1 / sqrt(3) leave the limit
    paid = (10**3 - edge**3) / 3 + 0.25 * (10 - edge) + edge**2 / np.sqrt(3)
    assert simulate(spec)["costs"] == pytest.approx({"a": paid, "b": paid}, rel=1e-8)


@pytest.mark.parametrize("rate", ["u - x^3", "u + 0 * x"])
def test_a_sampled_cost_follows_the_true_plant_between_samples(rate):
    system = {"time": "sampled", "dt": 0.5, "inputs": ["u"], "dynamics": {"x": rate}, "limits": {"u": 1}}
    spec = {
        "system": system,
        "objectives": [{"name": "a", "Q": 1, "R": 1}],
        "simulation": {"x0": [3], "duration": 1.2},
    }
    K, state = solve(spec)["K"][0, 0], [3.0, 0.0]
    for _ in range(60):
        u = np.clip(-K * state[0], -1, 1)
        state = solve_ivp(
            lambda _, s, u=u: [u - ("^" in rate) * s[0] ** 3, s[0] ** 2 + u**2],
            (0, 0.5),
            state,
            rtol=1e-11,
            atol=1e-14,
        ).y[:, -1]
    assert simulate(spec)["costs"]["a"] == pytest.approx(state[1], rel=1e-7)
    if "^" not in rate:  # the same plant as matrices, which needs no integrator
        spec["system"] |= {"dynamics": None, "A": 0, "B": 1}
        assert simulate(spec)["costs"]["a"] == pytest.approx(state[1], rel=1e-9)


def test_a_cost_with_no_bound_covers_the_run_and_says_so(cli):
    spec = game(0, [1], [1], [1], simulation={"x0": [0], "duration": 5})
    spec["system"]["disturbances"] = {"u1": 1}
    run = simulate(spec)
    assert run["costs_cover"] == "run"
    assert run["costs"]["p0"] == pytest.approx(quad(lambda t: 2 * (1 - np.exp(-t)) ** 2, 0, 5)[0], rel=1e-7)
    assert "cover only the run" in cli("simulate", write("s.yaml", spec), "--no-files").out
    discounted = simulate(spec | {"discount_rate": 0.1})
    K = solve(spec | {"discount_rate": 0.1})["K"][0, 0]
    whole = quad(lambda t: np.exp(-t / 10) * (1 + K**2) * ((1 - np.exp(-K * t)) / K) ** 2, 0, np.inf)[0]
    assert (discounted["costs"]["p0"], discounted["costs_cover"]) == (
        pytest.approx(whole, rel=1e-7),
        "horizon",
    )


OFFSET = game(
    [[0, 1], [0, 0]], [[0, 1]], [1], [1], simulation={"x0": [0, 0], "target": [1, 2], "duration": 9}
)
WORST = game(0, [1], [1], [1], worst_case={"B": 1, "gamma": 2}, simulation={"x0": [1]})


@pytest.mark.parametrize("spec", [limited(), OFFSET, WORST, limited() | {"update": {"period": 1}}])
def test_a_cost_column_means_one_thing_under_every_run(cli, spec):
    sweep = [
        "sweep",
        write("s.yaml", spec),
        "--vary",
        "objectives.0.R=0.01",
        "--no-files",
        "--format",
        "json",
    ]
    rows = [cli(*sweep, "--run", run).json for run in ("solve", "simulate", "compare-lqr")]
    run = simulate(spec, {"objectives.0.R": 0.01})
    ((name, cost),) = run["costs"].items()
    assert [row[f"cost.{name}"] for row in rows] == pytest.approx([cost] * 3)
    assert {row["costs_cover"] for row in rows} == {run["costs_cover"]}


def test_solve_says_what_its_cost_ignores():
    assert "ignore the input limits" in solve(limited())["warnings"][0]
    assert "ignore the offset" in solve(OFFSET)["warnings"][0]
    assert solve(WORST)["cost_ignores"] == solve(WORST)["warnings"] == []


@pytest.mark.parametrize("given", [{}, {"lqr": {"R": 0.01}}])
@pytest.mark.parametrize("time", ["continuous", "sampled", "discrete"])
def test_lqr_gets_no_free_inputs_from_a_wide_m(time, given):
    system = {"time": time, "A": [[0.5, 1], [0, 1]], "B": 1, "M": [[0.2, 1]]} | (
        {"dt": 0.1} if time == "sampled" else {}
    )
    spec = {"system": system, "objectives": [{"Q": 1, "R": 1}], "simulation": {"x0": [3, 1]}, **given}
    found = compare_lqr(spec)["controllers"]
    assert found["lqr"]["team_cost"] >= found["team"]["team_cost"] * (1 - 1e-9)
    assert [1, -0.2] @ found["lqr"]["K"] == pytest.approx([0, 0], abs=1e-9)


@pytest.mark.slow
def test_a_sampled_linear_plant_with_limits_needs_no_integrator(tmp_path):
    spec = random_game(0, "sampled", simulation={"x0": [1, 2, 3]})
    spec["system"] |= {"dt": 0.1, "limits": {"u1": 0.5}}
    script = (
        f"import sys, diffgame_cli; diffgame_cli.compare_lqr({str(write(tmp_path / 's.yaml', spec))!r}); "
        "sys.exit('casadi' in sys.modules or 'scipy.integrate' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", script]).returncode == 0
