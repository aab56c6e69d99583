"""Nonlinear plants, signals, games that change, and cascades."""

import csv
import re

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from support import assert_close, assert_failure, fails, game, lqr, random_game, slow_except, write

from diffgame_cli import compare_lqr, simulate, solve
from diffgame_cli.expressions.functions import ARITY

ONE = [{"name": "p", "Q": 1, "R": 1}]


def scalar(rate, simulation=None, system=None, **keys):
    system = {"inputs": ["u"], "dynamics": {"x": rate}, **(system or {})}
    return {
        "system": system,
        "objectives": ONE,
        "simulation": {"x0": [1], "duration": 3, **(simulation or {})},
        **keys,
    }


def rod(**simulation):
    dynamics = {"angle": "rate", "rate": "-9.81 * sin(angle) - 0.1 * rate + torque"}
    system = {"inputs": ["torque"], "dynamics": dynamics, "operating_point": {"state": ["pi", 0]}}
    return {"system": system, "objectives": ONE, "simulation": {"x0": ["pi - 1", 0], **simulation}}


def test_the_design_is_linear_and_the_run_is_true():
    K = lqr(np.array([[0, 1], [9.81, -0.1]]), np.array([[0.0], [1]]), np.eye(2), np.eye(1))[0]
    spec = rod(duration=1)
    spec["system"]["limits"] = {"torque": [-3, 12]}
    assert_close(solve(spec)["K"], K, 1e-12)

    def rates(_, x):
        torque = np.clip(-K[0] @ (x[:2] - [np.pi, 0]), -3, 12)
        return [x[1], -9.81 * np.sin(x[0]) - 0.1 * x[1] + torque, torque**2]

    *state, energy = solve_ivp(rates, (0, 1), [np.pi - 1, 0, 0], rtol=1e-12, atol=1e-12).y[:, -1]
    run = simulate(spec)
    assert_close(run["final_state"], state, 1e-6)
    assert run["metrics"]["inputs"]["torque"] == pytest.approx({"peak": 12, "energy": energy}, rel=1e-6)


@pytest.mark.parametrize("function", [*ARITY, "quotient"])
def test_every_function_is_differentiated_exactly(cli, function):
    arguments = ["x", "0.2 + x^2", "2"][: ARITY.get(function, (0,))[0]]
    text = (
        f"{function}({', '.join(arguments)})"
        if arguments
        else "(1 - x) / (2 + x) + 3 / x - 2^x + (x if x >= 0 else 0)"
    )
    spec = scalar(f"{text} + u", system={"operating_point": {"state": [0.4]}})
    slope = cli("check", write("s.yaml", spec), "--format", "json").json["A"][0][0]
    shifts = [re.sub(r"\bx\b", f"(0.4 + {step})", f"({text})") for step in (1e-6, -1e-6)]
    difference = cli(
        "check",
        write("d.yaml", game(f"({shifts[0]} - {shifts[1]}) / 2e-6", [1], [1], [1])),
        "--format",
        "json",
    )
    assert slope == pytest.approx(difference.json["A"][0][0], abs=1e-7)


def test_a_point_that_is_no_equilibrium_warns():
    spec = rod()
    assert not solve(spec)["warnings"]
    assert (
        "not an equilibrium: rate changes by -9.81"
        in solve(spec, {"system.operating_point.state": "[pi/2, 0]"})["warnings"][0]
    )


def test_feedforward_holds_a_target_on_the_true_plant():
    run = simulate(rod(target=[2.5, 0], duration=30))
    assert_close(run["final_state"], [2.5, 0], 1e-7)
    assert run["trajectory"]["torque"][-1] == pytest.approx(9.81 * np.sin(2.5))


def test_a_stiff_loop_and_its_comparison():
    found = compare_lqr(scalar("x + u", objectives=[{"Q": 1e12, "R": 1}], simulation={"duration": 50}))
    assert found["controllers"]["nash"]["team_cost"] == pytest.approx(1 + np.sqrt(1 + 1e12), rel=1e-6)
    assert found["price_of_anarchy"] == pytest.approx(1)


@pytest.mark.parametrize("time", ["continuous", "discrete", "sampled"])
def test_the_integrated_run_agrees_with_the_exact_one(time):
    spec = random_game(2, time, simulation={"x0": [1, 2, 3], "target": [1, 0, 0], "duration": 30})
    spec["system"] |= {} if time == "continuous" else {"dt": 0.25}
    exact, integrated = simulate(spec), simulate(spec | {"signals": {"unused": "t"}})
    for name, values in exact["trajectory"].items():
        assert_close(integrated["trajectory"][name], values, 1e-6)
    assert integrated["costs"] == pytest.approx(exact["costs"], rel=1e-6)
    assert integrated["metrics"]["inputs"]["u1"] == pytest.approx(exact["metrics"]["inputs"]["u1"], rel=1e-4)


@pytest.mark.parametrize("where", ["u", "x"])
def test_a_short_disturbance_is_not_missed(where):
    spec = scalar("u", {"x0": [0], "duration": 10}, {"disturbances": {where: "50 if 7 < t < 7.02 else 0"}})
    assert simulate(spec)["final_state"][0] == pytest.approx(
        50 * (1 - np.exp(-0.02)) * np.exp(-2.98), rel=1e-5
    )


def test_a_run_that_diverges_says_when_and_keeps_its_trajectory(cli, tmp_path):
    done = cli("simulate", write("s.yaml", scalar("x^2 + u", {"x0": [2]})), "--format", "json")
    assert (done.code, done.json["status"], done.json["convergence_time"]) == (3, "failed", None)
    assert_failure(done.json, "failed", "t = 0.693147", "x")  # x' = x^2 - x escapes from 2 at log 2
    last = (tmp_path / "outputs/s/trajectory.csv").read_text().splitlines()[-1]
    assert float(last.split(",")[0]) == pytest.approx(np.log(2), abs=1e-3)


def test_an_expression_that_leaves_its_domain_is_named():
    with fails("failed", "t = 1", "signals.root"):
        simulate(scalar("u", signals={"root": "sqrt(1 - t)"}))


def test_controller_states_follow_their_closed_forms():
    signals = {
        "sum": {"integrate": "cos(t)", "initial": 2},
        "smooth": {"lowpass": 1, "cutoff": 3, "initial": 0},
        "at_rest": {"lowpass": "5 + 0 * smooth", "cutoff": 3},
        "slope": {"derivative": "4 + 2 * t", "cutoff": 5},
        "late": "t > 1 and not t >= 2",
    }
    run = simulate(scalar("u", signals=signals))["trajectory"]
    time = run["time"]
    expected = [
        2 + np.sin(time),
        1 - np.exp(-3 * time),
        5 + 0 * time,
        2 - 2 * np.exp(-5 * time),
        (time > 1) & (time < 2),
    ]
    assert_close([run[name] for name in signals], expected, 1e-6)


def test_a_discrete_nonlinear_plant():
    spec = scalar(
        "x + sin(x) + u", {"duration": 4}, {"time": "discrete"}, signals={"sum": {"integrate": "x"}}
    )
    K, states = lqr(*np.array([2.0, 1, 1, 1]).reshape(4, 1, 1), discrete=True)[0][0, 0], [1.0]
    for _ in range(4):
        states.append(states[-1] + np.sin(states[-1]) - K * states[-1])
    run = simulate(spec)["trajectory"]
    assert_close(run["x"], states)
    assert_close(run["sum"], np.cumsum([0, *states[:-1]]))


def test_a_target_may_move():
    run = simulate(
        game(-1, [1], [3], [1], simulation={"x0": [0], "target": ["2 if t > 10 else 1"], "duration": 20})
    )
    assert run["trajectory"]["x1"][[499, -1]] == pytest.approx([1, 2])


def updates(path):
    with open(path) as file:
        return list(csv.DictReader(file))


def test_a_game_is_solved_again_only_when_it_has_changed(cli, quick_figures):
    spec = scalar(
        "u", {"duration": 2}, update={"period": 0.5}, objectives=[{"Q": "9 if t > 0.7 else 1", "R": 1}]
    )
    assert cli("simulate", write("s.yaml", spec), "--format", "json").json["final_state"] == pytest.approx(
        [np.exp(-4)], rel=1e-6
    )
    rows = updates("outputs/s/updates.csv")
    assert [row["status"] for row in rows] == ["ok", "unchanged", "ok", "unchanged", "unchanged"]
    assert [float(row["K.u.x"]) for row in rows] == pytest.approx([1, 1, 3, 3, 3])


def test_updates_stay_on_their_branch(cli, quick_figures):
    spec = game(
        3, [1, 1], ["1.5 - t", 1], [1, 1], update={"period": 0.1}, simulation={"x0": [1], "duration": 1}
    )
    cli("simulate", write("s.yaml", spec))
    assert all(float(row["K.u1.x1"]) > 5 for row in updates("outputs/s/updates.csv"))
    assert solve(game(3, [1, 1], [0.5, 1], [1, 1]))["K"][0, 0] < 1  # from afresh, the other one does the work


def test_a_failed_update_stops_the_run_or_holds_the_gains(cli, quick_figures):
    spec = game(
        1, ["1 if t < 1 else 0"], [3], [1], update={"period": 0.5}, simulation={"x0": [1], "duration": 2}
    )
    stopped = cli("simulate", write("s.yaml", spec), "--format", "json")
    assert_failure(stopped, "failed", "t = 1", "update", "x1", "B")
    held = cli("simulate", "s.yaml", "--set", "update.on_failure=hold", "--format", "json")
    assert held.json["final_state"] == pytest.approx([np.exp(-2 + 1)], rel=1e-5)
    assert [row["status"] for row in updates("outputs/s/updates.csv")][1:] == [
        "unchanged",
        "held",
        "held",
        "held",
    ]


def test_a_changing_game_needs_a_period():
    with fails("invalid", "system.A", "x1", "update"):
        solve(game("x1", [1], [1], [1]))


def test_an_operating_point_may_follow_the_state():
    spec = scalar(
        "x^3 + u", {"x0": [2], "target": [0]}, {"operating_point": {"state": ["x"]}}, update={"period": 0.1}
    )
    assert solve(spec)["K"][0, 0] == pytest.approx(12 + np.sqrt(145))
    assert abs(simulate(spec)["final_state"][0]) < 0.2


@pytest.mark.parametrize("weight", slow_except(["1 + sin(t)^2", "ramp", "5 if t > 0.7 else 1"], "ramp"))
def test_known_functions_of_time_go_into_the_backward_equations(weight):
    spec = game(
        "cos(t)", ["1 + t"], [weight], [2], horizon=2, signals={"ramp": "3 * t"}, simulation={"x0": [1]}
    )
    spec["objectives"][0]["Qf"] = "t"
    q = {"1": lambda t: 1 + np.sin(t) ** 2, "r": lambda t: 3 * t, "5": lambda t: 5 if t > 0.7 else 1}[
        weight[0]
    ]
    value = solve_ivp(
        lambda t, p: -2 * np.cos(t) * p - q(t) + (1 + t) ** 2 * p**2 / 2, (2, 0), [2], rtol=1e-12, atol=1e-13
    ).y[0, -1]
    assert solve(spec)["objectives"][0]["cost"] == pytest.approx(value, rel=1e-7)
    assert simulate(spec)["costs"]["p0"] == pytest.approx(value, rel=1e-6)
    assert compare_lqr(spec)["controllers"]["lqr"]["team_cost"] == pytest.approx(value, rel=1e-6)


def test_a_discrete_game_that_varies_in_time():
    spec, value = game("1 + t / 4", [1], [1], [1], "discrete", horizon=3, simulation={"x0": [1]}), 0.0
    for step in (2, 1, 0):
        value = 1 + (1 + step / 4) ** 2 * value / (1 + value)
    assert solve(spec)["objectives"][0]["cost"] == pytest.approx(value)
    assert simulate(spec)["costs"]["p0"] == pytest.approx(value)


def test_a_receding_horizon_uses_its_first_gain():
    run = simulate(
        game(0, [1], [1], [1], horizon=1, update={"period": 1}, simulation={"x0": [1], "duration": 3})
    )
    assert run["final_state"][0] == pytest.approx(np.exp(-3 * np.tanh(1)), rel=1e-6)


def cascade():
    def loop(name, state, command, weight, **keys):
        system = {"states": [state], "inputs": [command], "A": 0, "B": 1}
        return {"name": name, "system": system, "objectives": [{"name": name, "Q": weight, "R": 1}], **keys}

    return {
        "system": {"states": ["x", "v"], "inputs": ["force"], "A": [[0, 1], [0, 0]], "B": [0, 1]},
        "games": [
            loop("inner", "v", "force", 25, target=["wanted"]),
            loop("outer", "x", "wanted", 4, target=[1]),
        ],
        "simulation": {"x0": [0, 0], "duration": 2},
    }


def test_one_game_sets_the_target_of_another():
    spec = cascade()
    assert [(one["name"], one["K"][0, 0]) for one in solve(spec)["games"]] == [
        ("inner", pytest.approx(5)),
        ("outer", pytest.approx(2)),
    ]
    expected = solve_ivp(
        lambda _, s: [s[1], 5 * (2 * (1 - s[0]) - s[1])], (0, 2), [0, 0], rtol=1e-11, atol=1e-12
    )
    assert_close(simulate(spec)["final_state"], expected.y[:, -1], 1e-6)
    assert compare_lqr(spec)["price_of_anarchy"] == pytest.approx(1)


def test_each_game_has_its_own_period():
    run = simulate(cascade(), {"games.outer.update": "{period: 0.5, hold_input: true}"})["trajectory"]
    assert len(set(run["wanted"])) == 5
    assert len(set(run["force"])) == 1001


@pytest.mark.parametrize(
    ("change", "where"),
    [
        ({"games.outer.target": "[force]"}, ["games.inner.target[0]", "wanted", "force"]),
        ({"games.inner.system.inputs": "[push]"}, ["system.inputs", "force"]),
        ({"games.outer.system.states": "[xx]"}, ["games.outer.system.states", "xx"]),
        ({"signals.x": "1"}, ["signals.x", "system.states"]),
        ({"horizon": 3}, ["horizon", "games"]),
        ({"system.limits.forse": 1}, ["system.limits.forse"]),
        ({"signals.f": "{lowpass: x}"}, ["signals.f", "cutoff"]),
        ({"figures.mine.panels": "[wnated]"}, ["figures.mine.panels[0]", "wnated"]),
    ],
)
def test_wiring_mistakes_are_located(change, where):
    with fails("invalid", *where):
        simulate(cascade(), change)
