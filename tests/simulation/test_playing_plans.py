"""Nonlinear games as users meet them: their runs, their other commands, and their mistakes."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from exported import Header
from scipy.integrate import solve_ivp
from support import SPECS, assert_close, assert_failure, write

import diffgame_cli
from diffgame_cli.expressions import parse
from diffgame_cli.expressions.functions import ARRAYS
from diffgame_cli.expressions.inequalities import nonlinear_inequalities

ARM = {
    "name": "plant",
    "parameters": {"weight": 2},
    "signals": {"height": "1 - cos(p)"},
    "system": {
        "time": "sampled",
        "dt": 0.1,
        "states": ["p", "w"],
        "inputs": ["f", "g"],
        "dynamics": {"p": "w", "w": "weight * sin(p) + f + cos(p) * g"},
    },
    "objectives": [
        {"name": "a", "cost": "4 * height + 0.5 * f^2", "terminal_cost": "5 * p^2"},
        {"name": "b", "cost": "w^2 + 0.1 * w^4 + v_b^2", "terminal_cost": "w^2"},
    ],
    "horizon": 2,
    "discount_rate": 0.3,
    "simulation": {"x0": [0.7, 0], "samples": 21},
}


def planned_costs(spec, changes=None):
    return [one["cost"] for one in diffgame_cli.solve(spec, changes)["objectives"]]


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"system.sampled_cost": "scaled"},
        {"system.mixing": [[1, 0.3], [0, 2]]},
        {"system.limits.f": 1.5, "constraints.rules": [{"rule": "w^2 <= 0.1", "soft": 3}]},
        {"objectives.a.Q": 1, "objectives.a.R": 2, "simulation.target": [0.2, 0], "objectives.b.Qf": 3},
        {"system.C": [[1, 1]], "system.D": [[0.2, 0]], "objectives.b.cost": "y1^2 + g^2 * (1 + t)"},
    ],
    ids=["plain", "scaled", "mixing", "rules", "weights", "outputs"],
)
def test_an_undisturbed_run_pays_what_the_plan_says(changes):
    run = diffgame_cli.simulate(ARM, changes)
    assert_close(list(run["costs"].values()), planned_costs(ARM, changes), 1e-5)


def test_a_disturbed_run_on_a_true_plant_is_the_plan_and_its_gains_integrated_by_scipy(cli):
    changes = {"simulation.parameters.weight": 2.6, "system.disturbances.w": "0.5 * sin(3 * t)"}
    assert cli("export", write("plant.yaml", ARM), "--type", "npz").code == 0
    saved = np.load("outputs/plant/controller.npz")
    z = np.array([0.7, 0, 0])
    for k, time in enumerate(saved["times"]):
        f, g = saved["feedforward_schedule"][k] - saved["K_schedule"][k] @ (
            z[:2] - saved["target_schedule"][k]
        )

        def rates(t, z, f=f, g=g):
            push = 2.6 * np.sin(z[0]) + f + np.cos(z[0]) * g + 0.5 * np.sin(3 * t)
            return [z[1], push, np.exp(-0.3 * t) * (4 * (1 - np.cos(z[0])) + 0.5 * f**2)]

        z = solve_ivp(rates, (time, time + 0.1), z, rtol=1e-10, atol=1e-12).y[:, -1]
    run = diffgame_cli.simulate(ARM, changes)
    assert_close(run["final_state"], z[:2], 1e-6)
    assert run["costs"]["a"] == pytest.approx(z[2] + np.exp(-0.6) * 5 * z[0] ** 2, rel=1e-6)
    assert diffgame_cli.solve(ARM, changes)["cost_ignores"] == [
        "the disturbances",
        "the true plant's parameters",
    ]


@pytest.mark.skipif(not shutil.which("gcc"), reason="needs gcc")
@pytest.mark.parametrize(("precision", "rtol"), [("double", 1e-9), ("single", 1e-4)])
def test_the_header_gives_the_inputs_of_a_disturbed_run(cli, precision, rtol):
    spec = ARM | {"system": ARM["system"] | {"limits": {"f": 1.5}, "disturbances": {"w": 0.4}}}
    assert cli("export", write("plant.yaml", spec), "--precision", precision).code == 0
    header = Header()
    run = diffgame_cli.simulate(spec)["trajectory"]
    inputs = [header(time, [p, w]) for time, p, w in zip(run["time"], run["p"], run["w"], strict=True)]
    assert_close(inputs[:-1], np.column_stack((run["f"], run["g"]))[:-1], rtol)


@pytest.mark.parametrize("period", [1, 3])
def test_a_receding_horizon_plays_the_start_of_each_new_plan(period):
    spec = {
        "system": {"time": "discrete", "states": ["x"], "dynamics": {"x": "x + 0.3 * sin(x) + u1 + u2"}},
        "objectives": [{"cost": "(x - 0.1 * t)^2 + u1^2"}, {"cost": "x^4 + 2 * u2^2"}],
        "horizon": 5,
        "update": {"period": period},
        "simulation": {"x0": [1], "duration": 7},
    }
    run = diffgame_cli.simulate(spec)
    assert run["costs_cover"] == "run"
    columns = run["trajectory"]
    later = {"simulation.x0": [columns["x"][3]], "objectives.0.cost": "(x - 0.1 * (t + 3))^2 + u1^2"}
    afresh = diffgame_cli.simulate(spec, later | {"update": None, "simulation.duration": None})["trajectory"]
    assert_close(columns["u1"][3 : 3 + period], afresh["u1"][:period], 1e-6)


@pytest.mark.slow
def test_planning_again_keeps_a_rule_that_the_first_plan_loses_to_a_wrong_model():
    changes = {
        "constraints.rules": [{"rule": "abs(sin(p) * w) <= 0.1", "soft": 1e3}],
        "simulation.parameters.weight": 1,
        "simulation.samples": 201,
    }
    once = diffgame_cli.simulate(ARM, changes)
    product = np.sin(once["trajectory"]["p"]) * once["trajectory"]["w"]
    assert once["worst_violation"] == pytest.approx(np.abs(product[::10]).max() - 0.1, rel=1e-6)
    again = diffgame_cli.simulate(ARM, changes | {"update.period": 0.1})
    assert again["worst_violation"] < once["worst_violation"]


def test_the_fish_wars_price_of_anarchy_is_that_of_the_closed_forms():
    """With values -a log x, each of n rivals takes 1 / (n + b a') of the stock, for b = 0.95 / 2."""

    def cost(rivals):
        a, taken = 1.0, []
        for _ in range(20):
            taken.insert(0, 1 / (rivals + 0.475 * a))
            a = 1 + 0.475 * a
        stock, paid = 0.8, 0.0
        for year, share in enumerate(taken):
            paid -= 0.95**year * np.log(stock * share * rivals / 2)
            stock = (stock * (1 - rivals * share)) ** 0.5
        return 2 * (paid - 0.95**20 * np.log(stock / 2))

    found = diffgame_cli.compare_lqr(SPECS / "fish_war.yaml")
    assert list(found["controllers"]) == ["nash", "team"]
    assert found["price_of_anarchy"] == pytest.approx(cost(2) / cost(1), rel=1e-7)


def test_a_continuous_game_states_its_grid_and_nears_the_released_answer():
    released = {
        "system": {"A": [[0, 1], [-1, 0]], "B": [[0, 0.5], [1, 0]]},
        "objectives": [{"Q": 1, "R": 1}, {"Q": {"diag": [3, 0]}, "R": 2}],
        "horizon": 2,
        "simulation": {"x0": [1, 0]},
    }
    written = released | {"objectives": [{"cost": "x1^2 + x2^2 + u1^2"}, {"cost": "3 * x1^2 + 2 * u2^2"}]}
    assert "a grid of 200 steps" in diffgame_cli.solve(written)["warnings"][0]
    assert_close(planned_costs(written), planned_costs(released), 5e-3)
    assert diffgame_cli.solve(written, {"system.dt": 0.1})["plan"]["steps"] == 20


def test_a_cost_that_loses_its_value_stops_the_run_at_its_place(cli):
    spec = {
        "system": {"time": "discrete", "A": 1, "B": 1, "disturbances": {"x1": "-5 * (t == 3)"}},
        "objectives": [{"name": "grow", "cost": "x1 - log(x1) + u1^2"}],
        "horizon": 8,
        "simulation": {"x0": [2]},
    }
    done = cli("simulate", write("log.yaml", spec))
    assert_failure(done, "failed", "t = 4", "log.yaml:1: objectives.grow.cost")


@pytest.mark.slow
def test_every_command_takes_a_nonlinear_game(cli):
    spec = ARM | {
        "figures": {"phase": {"paths": [["p", "w"], ["p", "f"]]}},
        "animation": [{"circle": ["p", "w", 1]}],
    }
    write("plant.yaml", spec | {"constraints": {"rules": ["hypot(p, w) <= 0.71"]}})
    assert cli("check", "plant.yaml", "--format", "json").json["nonlinear"]
    solved = cli("solve", "plant.yaml", "--format", "json").json
    plan = np.genfromtxt("outputs/plant/plan.csv", delimiter=",", names=True)
    assert np.hypot(plan["p"], plan["w"]).max() == pytest.approx(0.71, abs=1e-6)
    resolved = json.loads(Path("outputs/plant/solve.json").read_text())["spec"]
    assert planned_costs(resolved) == pytest.approx([one["cost"] for one in solved["objectives"]])
    assert cli("plot", "plant.yaml", "--only", "phase,rules").code == 0
    assert cli("report", "plant.yaml").code == 0
    assert_failure(cli("equilibria", "plant.yaml"), "invalid", "objectives", "equilibria")
    for name, run in (("weight", "solve"), ("simulation.parameters.weight", "compare-lqr")):
        rows = cli(
            "sweep", "plant.yaml", "--vary", f"{name}=2,2.2", "--run", run, "--format", "csv", "--no-files"
        ).rows
        assert float(rows[0]["cost.a"]) == pytest.approx(solved["objectives"][0]["cost"], rel=1e-5)
        assert float(rows[1]["cost.a"]) > float(rows[0]["cost.a"])


@pytest.mark.parametrize(
    "text", ["abs(a * b) <= 1", "0.5 <= hypot(a, b) <= k", "a^2 >= b and a < 1", "-k < a * b"]
)
def test_nonlinear_inequalities_describe_the_set_of_their_rule(text):
    rule = parse(text)
    sides = nonlinear_inequalities(rule, {"k": 1.5})
    a, b = np.random.default_rng(0).uniform(-2, 2, (2, 200))
    values = {"a": a, "b": b, "k": 1.5}
    kept = [
        curve.compute(values, ARRAYS) <= bound
        for curve, bound in zip(sides.curves, sides.bounds, strict=True)
    ]
    expected = [bool(rule.evaluate({"a": x, "b": y, "k": 1.5})) for x, y in zip(a, b, strict=True)]
    assert np.all(kept, axis=0).tolist() == expected


@pytest.mark.parametrize(
    ("changes", "where"),
    [
        ({"horizon": "infinite"}, ["objectives.a.cost", "horizon"]),
        ({"horizon": "5000"}, ["horizon", "50,000", "20,000"]),
        ({"simulation.x0": "null"}, ["objectives.a.cost", "simulation"]),
        ({"objectives.a.cost": "hieght"}, ["objectives.a.cost", "hieght"]),
        ({"objectives.a.terminal_cost": "f^2"}, ["objectives.a.terminal_cost"]),
        ({"objectives.b": "{name: b}"}, ["objectives.b", "Q"]),
        ({"solver.guess": "{h: 1}"}, ["solver.guess.h"]),
        ({"solver.guess": "{f: g}"}, ["solver.guess.f"]),
        ({"solver.restarts": "-1"}, ["solver.restarts", "-1"]),
        ({"solver.method": "dre"}, ["objectives.a.cost", "solver.method"]),
        ({"objectives.a.Q": "1 + t"}, ["objectives.a.Q"]),
        ({"objectives.a.integral.p": "1"}, ["objectives.a.cost", "objectives.a.integral"]),
        ({"observer": "{measures: p, poles: -2}"}, ["objectives.a.cost", "observer"]),
        ({"worst_case.B": "[0, 1]"}, ["objectives.a.cost", "worst_case"]),
        ({"system.operating_point.state": "[0, 0]"}, ["objectives.a.cost", "system.operating_point"]),
        ({"lqr.Q": "1"}, ["objectives.a.cost", "lqr"]),
        ({"signals.height": "{lowpass: p, cutoff: 1}"}, ["signals.height"]),
        ({"update.period": "3"}, ["update.period", "horizon"]),
        ({"constraints.rates.f": "1"}, ["constraints", "constraints.rates"]),
        ({"constraints.lookahead": "5"}, ["constraints", "constraints.lookahead"]),
        ({"constraints.rules": "[q^2 <= 1]"}, ["constraints.rules[0]", "q"]),
        ({"constraints.rules": "[weight^2 <= 1]"}, ["constraints.rules[0]"]),
        ({"figures.one.paths": "[[p]]"}, ["figures.one.paths"]),
        ({"figures.one.paths": "[[p, q]]"}, ["figures.one.paths[0]", "q"]),
    ],
)
def test_a_mistake_is_located(cli, changes, where):
    settings = [part for name, value in changes.items() for part in ("--set", f"{name}={value}")]
    done = cli("check", write("plant.yaml", ARM), *settings)
    assert_failure(done, "invalid", *where)


def test_a_guess_is_refused_where_it_would_be_ignored(cli):
    done = cli("check", SPECS / "docking.yaml", "--set", "solver.guess.tug=1")
    assert_failure(done, "invalid", "solver.guess", "cost")


def test_the_last_input_is_not_applied_again_at_the_horizon():
    """The last catch leaves a stock that is smaller than that catch."""
    changes = {"horizon": 1, "growth": 1, "simulation.x0": [0.5]}
    run = diffgame_cli.simulate(SPECS / "fish_war.yaml", changes)
    assert run["final_state"] == pytest.approx([0.5 * 0.95 / 2.95])
    assert diffgame_cli.simulate(SPECS / "fish_war.yaml", changes | {"growth": 0.9})["status"] == "ok"
