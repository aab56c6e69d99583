"""Constrained games as users meet them: with the other features, and in every command."""

import itertools
import json
from pathlib import Path

import numpy as np
import pytest
from support import SPECS, assert_close, assert_failure, random_game, write

import diffgame_cli
from diffgame_cli.analysis.runs import run_scenario
from diffgame_cli.output.figures import drawing, runs
from diffgame_cli.spec import Spec, build_study

CART = {
    "parameters": {"mass": 1, "top": 0.8},
    "system": {
        "time": "sampled",
        "dt": 0.2,
        "states": ["p", "w"],
        "inputs": ["left", "right"],
        "A": [[0, 1], [0, -0.1]],
        "B": [[0, 0], ["1 / mass", "0.5 / mass"]],
        "limits": {"left": 1, "right": [-0.5, 2]},
    },
    "objectives": [{"name": "a", "Q": {"diag": [4, 1]}, "R": 1}, {"name": "b", "Q": 1, "R": 0.5}],
    "constraints": {"rules": ["abs(w) <= top", "left + right <= 1.5"], "rates": {"left": 2}},
    "simulation": {"x0": [0, 0], "target": [4, 0], "duration": 16, "samples": 81},
}
FEATURES = {
    "M": {"system.M": [[1, 0.3], [-0.2, 1]]},
    "mixing": {"system.mixing": [[1, 0.5], [0.2, 1]]},
    "cross weights": {"objectives.a.R_others": {"b": 0.3}, "objectives.b.N": [[0, 0.1], [0, 0.2]]},
    "discount": {"discount_rate": 0.2},
    "shares": {"objectives.b.share": 3},
    "observer": {"observer": {"measures": "p", "poles": [-3, -4]}},
    "integral": {"objectives.a.integral": {"p": 1}, "simulation.duration": 32, "simulation.samples": 161},
    "error tracking": {"simulation.tracking": "error"},
    "target step": {"simulation.target": ["4 if t > 1 else 0", 0]},
    "update": {"update": {"period": 1}, "objectives.a.R": "2 if abs(p - 4) > 1 else 1"},
    "finite horizon": {"horizon": 32, "constraints.lookahead": 15},
}


def assert_rules_kept(columns, slack=1e-6):
    left, right = columns["left"], columns["right"]
    assert np.abs(columns["w"]).max() <= 0.8 + slack
    assert (left + right).max() <= 1.5 + 1e-6
    assert np.abs(np.diff(left, prepend=0)).max() <= 2 * 0.2 + 1e-6


PAIRS = [pair for pair in itertools.combinations(FEATURES, 2) if pair != ("M", "mixing")]


@pytest.mark.parametrize("names", [(), *PAIRS[::3]], ids=" and ".join)
def test_the_rules_hold_and_the_target_is_reached_beside_other_features(names):
    changes = {key: value for name in names for key, value in FEATURES[name].items()}
    if {"error tracking", "target step"} <= set(names):
        changes["simulation.tracking"] = "feedforward"
    run = diffgame_cli.simulate(CART, changes)
    assert_rules_kept(run["trajectory"])
    assert run["trajectory"]["w"].max() == pytest.approx(0.8, abs=1e-6)
    assert run["final_state"] == pytest.approx([4, 0], abs=0.01)
    assert (run["worst_violation"], run["fallback_steps"]) == (0, 0)


@pytest.mark.parametrize("time", ["discrete", "sampled"])
@pytest.mark.parametrize("keys", [{}, {"horizon": 6}, {"horizon": 6, "solver": {"concept": "open-loop"}}])
def test_an_idle_rule_changes_nothing(time, keys):
    spec = random_game(3, time, simulation={"x0": [1, -1, 2], "target": [0.3, 0, 0], "duration": 6}, **keys)
    spec["system"]["dt"] = 0.5
    plain = diffgame_cli.simulate(spec)
    ruled = diffgame_cli.simulate(spec | {"constraints": {"rules": ["abs(x1) <= 1e4"]}})
    assert ruled["constraints"]["corrected_steps"] == 0
    for name, values in plain["trajectory"].items():
        assert_close(ruled["trajectory"][name], values, 1e-9)


def test_a_scalar_plan_has_the_closed_form_costs_and_price():
    """x moves by -1 a step from 3.5, and the last step is free. P = (1 + sqrt(5)) / 2, and K = 1 / P."""
    spec = {
        "system": {"time": "discrete", "A": 1, "B": 1, "limits": {"u1": 1}},
        "objectives": [{"Q": 1, "R": 1}],
        "constraints": None,
        "simulation": {"x0": [3.5]},
    }
    P = (1 + 5**0.5) / 2
    cost = 3.5**2 + 1 + 2.5**2 + 1 + P * 1.5**2
    run = diffgame_cli.simulate(spec)
    assert run["costs"]["objective1"] == pytest.approx(cost)
    rule = run["metrics"]["rules"]["limit of u1"]
    assert rule == pytest.approx({"active_time": 2, "worst_violation": 0, "price": 2 * 2.5 + 4 * P * 1.5 - 4})
    plan = diffgame_cli.solve(spec)["constraints"]
    assert plan["costs"]["objective1"] == pytest.approx(cost)
    assert (plan["unique"], plan["tail_feasible"], plan["first_input"].tolist()) == (True, True, [-1])
    short = diffgame_cli.solve(spec, {"constraints.lookahead": 1})
    assert short["constraints"]["tail_feasible"] is False
    assert "Lengthen constraints.lookahead" in short["warnings"][0]


def test_a_soft_rule_is_paid_for_by_every_objective():
    """With no input at all, x = 8 / 2^k. It passes 1 by 3 and by 1, one and two steps on."""
    spec = {
        "system": {"time": "discrete", "A": 0.5, "B": [[1, 1]], "limits": {"u1": [0, 1], "u2": [0, 1]}},
        "objectives": [{"Q": 1, "R": 1}, {"Q": 2, "R": 1}],
        "discount_factor": 0.9,
        "constraints": {"rules": [{"rule": "x1 <= 1", "soft": 10, "name": "cap"}]},
        "simulation": {"x0": [8]},
    }
    run = diffgame_cli.simulate(spec)
    penalty = 10 * (0.9 * 3**2 + 0.9**2 * 1**2)
    assert list(run["costs"].values()) == pytest.approx([Q * 64 / (1 - 0.9 / 4) + penalty for Q in (1, 2)])
    assert run["metrics"]["rules"]["cap"]["worst_violation"] == pytest.approx(3)


def test_a_rule_on_an_output_takes_its_feedthrough():
    changes = {"system.C": [[0, 1]], "system.D": [[0.5, 0]], "constraints.rules": ["y1 <= 0.7"]}
    columns = diffgame_cli.simulate(CART, changes)["trajectory"]
    assert (columns["w"] + 0.5 * columns["left"]).max() == pytest.approx(0.7, abs=1e-7)


def test_a_wrong_model_breaks_a_soft_rule_by_what_the_table_says():
    changes = {
        "simulation.parameters.mass": 0.6,
        "constraints.rules.0": {"rule": "abs(w) <= top", "soft": 1e4},
    }
    run = diffgame_cli.simulate(CART, changes)
    assert_rules_kept(run["trajectory"], slack=0.2)
    assert run["worst_violation"] == pytest.approx(run["trajectory"]["w"].max() - 0.8)
    assert run["worst_violation"] > 0.01


def test_the_nonlinear_pendulum_keeps_a_rate_limit():
    changes = {"system.time": "sampled", "system.dt": 0.05, "constraints": {"rates": {"torque": 100}}}
    run = diffgame_cli.simulate(SPECS / "pendulum_nonlinear.yaml", changes | {"simulation.samples": 121})
    assert np.abs(np.diff(run["trajectory"]["torque"])).max() == pytest.approx(5)
    assert run["final_state"] == pytest.approx([0, np.pi, 0, 0], abs=0.02)


def test_an_integral_does_not_wind_up_behind_a_rule():
    spec = {
        "system": {"time": "sampled", "dt": 0.2, "states": ["p"], "A": 0, "B": 1},
        "objectives": [{"Q": 4, "R": 1, "integral": {"p": 4}}],
        "constraints": {"rules": ["u1 <= 0.5"], "lookahead": 10},
        "simulation": {"x0": [0], "target": [6], "duration": 30},
    }
    assert diffgame_cli.simulate(spec)["trajectory"]["p"].max() < 6.3
    assert diffgame_cli.simulate(spec, {"anti_windup": "none"})["trajectory"]["p"].max() > 9


def test_a_target_beyond_a_rule_is_warned_of_and_the_plant_stops_at_the_rule(monkeypatch):
    monkeypatch.setattr("diffgame_cli.simulation.lookahead._LEAST_WORK", 0)  # it never quite rests
    run = diffgame_cli.simulate(CART, {"constraints.rules": ["p <= 3"], "constraints.lookahead": 12})
    assert "the target itself violates 'p <= 3'" in run["warnings"][0]
    assert run["final_state"][0] == pytest.approx(3, abs=1e-3)


def test_an_infeasible_step_names_its_time_and_rules_and_keeps_the_run(cli, quick_figures):
    spec = {
        "system": {
            "time": "discrete",
            "A": 1,
            "B": 1,
            "limits": {"u1": 1},
            "disturbances": {"x1": "9 * (t == 4)"},
        },
        "objectives": [{"Q": 1, "R": 1}],
        "constraints": {"rules": ["x1 <= 5", "x1 >= -7"]},
        "simulation": {"x0": [0], "duration": 20},
    }
    done = cli("simulate", write("gust.yaml", spec))
    assert_failure(done, "failed", "t = 5", "limit of u1", "x1 <= 5")
    assert "x1 >= -7" not in done.err
    assert len(Path("outputs/gust/trajectory.csv").read_text().splitlines()) == 1 + 5
    assert cli("solve", "gust.yaml", "--set", "simulation.x0=[9]").code == 3


def test_planning_saves_the_pendulum_that_clipping_loses():
    found = diffgame_cli.compare_lqr(SPECS / "pendulum_limits.yaml")["controllers"]
    for name in ("nash", "lqr", "team"):
        assert found[name]["metrics"]["states"]["x"]["settling_time"] == pytest.approx(2.43, abs=0.01)
        assert found[name]["worst_violation"] == 0
    assert found["team"]["team_cost"] <= found["nash"]["team_cost"]
    assert found["clipped"]["team_cost"] > 1e6 * found["nash"]["team_cost"]
    assert_close(found["clipped"]["K"], found["nash"]["K"])


def test_the_rooms_share_their_supply_and_a_share_buys_heat():
    def run(share):
        changes = {
            "objectives.nursery.share": share,
            "simulation.duration": 1200,
            "constraints.lookahead": 30,
        }
        return diffgame_cli.simulate(SPECS / "rooms.yaml", changes)

    equal, favoured = run(1), run(3)
    assert sum(favoured["trajectory"][f"heater{k}"] for k in (1, 2, 3)) == pytest.approx(4)
    assert favoured["final_state"][2] > equal["final_state"][2] + 0.5


def test_figures_draw_the_bounds_and_shade_where_they_bind():
    study = build_study(Spec.from_python(CART))
    run = run_scenario(study.scenario)
    with drawing():
        panels = {axes.get_ylabel(): axes for axes in runs.overview(study, run).axes}
    assert list(panels) == ["p", "w", "left", "right", "rate of left", "left + right <= 1.5"]
    assert sorted(line.get_ydata()[0] for line in panels["w"].lines[2:]) == [-0.8, 0.8]
    (shaded,) = panels["w"].patches
    at_bound = run.trajectory.time[run.trajectory.columns["w"] > 0.8 - 1e-6]
    assert shaded.get_x() + shaded.get_width() == pytest.approx(at_bound.max(), abs=0.01)
    assert not panels["p"].patches
    assert np.abs(panels["rate of left"].lines[0].get_ydata()).max() == pytest.approx(2)


@pytest.mark.slow
def test_the_result_files_and_the_resolved_spec(cli):
    write("cart.yaml", CART)
    first = cli("simulate", "cart.yaml", "--format", "json").json
    assert Path("outputs/cart/rules.csv").read_text().startswith("rule,active_time,worst_violation,price\n")
    resolved = json.loads(Path("outputs/cart/simulate.json").read_text())["spec"]
    assert diffgame_cli.simulate(resolved)["costs"] == pytest.approx(first["costs"])
    assert cli("solve", "cart.yaml").code == 0
    plan = np.genfromtxt("outputs/cart/plan.csv", delimiter=",", names=True)
    run = np.genfromtxt("outputs/cart/trajectory.csv", delimiter=",", names=True)
    assert_close(plan["p"][:20], run["p"][:20], 1e-3)
    for command in ("check", "report", "equilibria"):
        assert cli(command, "cart.yaml", *(["--starts", "3"] if command == "equilibria" else [])).code == 0
    assert cli("plot", "cart.yaml", "--only", "rules").code == 0
    assert cli("plot", "outputs/cart/plan.csv").code == 0


def test_sweeps_and_tuning_see_the_constrained_run(cli, quick_figures):
    write("cart.yaml", CART)
    rows = cli("sweep", "cart.yaml", "--vary", "top=0.5,1", "--run", "compare-lqr", "--format", "csv").rows
    assert float(rows[0]["settling_time"]) > float(rows[1]["settling_time"])
    assert [float(row["worst_violation"]) for row in rows] == [0, 0]
    assert all(float(row["clipped.worst_violation"]) > 0.1 for row in rows)
    solved = cli("sweep", "cart.yaml", "--vary", "top=0.5,1", "--format", "csv").rows
    assert [row["cost.a"] for row in solved] == [row["cost.a"] for row in rows]
    aims = ("--require", "settling_time<=8", "--minimize", "energy", "--budget", "8")
    assert cli("tune", "cart.yaml", "--vary", "top=lin:0.3:1.2", *aims).code == 0
    assert diffgame_cli.simulate("outputs/cart/tuned.yaml")["worst_violation"] == 0


@pytest.mark.parametrize(
    ("changes", "where"),
    [
        ({"system.time": "continuous"}, ["constraints", "system.time"]),
        ({"constraints.rules": "[speed <= 1]"}, ["constraints.rules[0]", "'speed'"]),
        ({"constraints.rules": "[w <= t]"}, ["constraints.rules[0]", "t"]),
        ({"constraints.rules": "[w * p <= 1]"}, ["constraints.rules[0]"]),
        ({"constraints.rules": "[top <= 1]"}, ["constraints.rules[0]"]),
        ({"constraints.rules": "[w <= 1, w <= 1]"}, ["constraints.rules", "w <= 1"]),
        ({"constraints.rules": "[{rule: w <= 1, soft: 0}]"}, ["constraints.rules[0].soft", "0"]),
        ({"constraints.rules": "[{rule: w <= 1, sof: 3}]"}, ["constraints.rules[0].sof"]),
        ({"constraints.rules": "[{soft: 3}]"}, ["constraints.rules[0]", "rule"]),
        ({"constraints.rules": "[[1, 2]]"}, ["constraints.rules[0]"]),
        ({"constraints.rates.p": "1"}, ["constraints.rates.p"]),
        ({"constraints.rates.left": "[1, 2]"}, ["constraints.rates.left"]),
        ({"constraints.lookahead": "0"}, ["constraints.lookahead", "0"]),
        ({"constraints.lookahead": "5000"}, ["constraints.lookahead", "5,000"]),
        ({"objectives.a.share": "0"}, ["objectives.a.share", "0"]),
        ({"worst_case.B": "[0, 1]"}, ["constraints", "worst_case"]),
        ({"update": "{period: 1, hold_input: true}"}, ["constraints", "update.hold_input"]),
        ({"solver.concept": "open-loop"}, ["constraints", "solver.concept"]),
        (
            {"solver.concept": "open-loop", "horizon": "16", "constraints.lookahead": "5"},
            ["constraints.lookahead", "horizon"],
        ),
        ({"horizon": "16", "objectives.a.R": "1 + t"}, ["constraints", "horizon", "update"]),
    ],
)
def test_a_mistake_is_located(cli, changes, where):
    settings = [part for name, value in changes.items() for part in ("--set", f"{name}={value}")]
    done = cli("check", write("cart.yaml", CART), *settings)
    assert_failure(done, "invalid", *where)
