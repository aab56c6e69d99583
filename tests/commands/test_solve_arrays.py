"""The schedules and plans that Python callers get, against closed forms, recursions and the CSV files."""

import csv
import json
from pathlib import Path

import numpy as np
import pytest
from support import PENDULUM, assert_close, game, write

import diffgame_cli
from diffgame_cli import arguments, limits
from diffgame_cli.commands import solve as command

SPECS = Path(PENDULUM).parent
LEADER = {"concept": "open-loop", "leader": "p0"}


def solved(spec, overrides=None):
    outcome = command.solve(arguments.task_for(spec, overrides).study())
    return command.arrays(outcome, command.present(outcome).full_record())


def columns(path, names, keep=lambda row: True):
    with open(path) as file:
        return np.array([[float(row[name]) for name in names] for row in csv.DictReader(file) if keep(row)])


def test_a_discrete_schedule_is_the_backward_recursion():
    A, B = np.array([[1, 0.1], [0.2, 1]]), np.array([[0.0], [0.5]])
    spec = game(A.tolist(), [B.tolist()], [1], [2], time="discrete", horizon=6)
    spec["objectives"][0]["Qf"] = 3
    K, P = [], [3 * np.eye(2)]
    for _ in range(6):
        K.insert(0, np.linalg.solve(2 + B.T @ P[0] @ B, B.T @ P[0] @ A))
        P.insert(0, np.eye(2) + A.T @ P[0] @ (A - B @ K[0]))
    schedule = solved(spec)["schedule"]
    assert (schedule["time"].tolist(), schedule["P_time"].tolist()) == ([*range(6)], [*range(7)])
    assert_close(schedule["K"], K, 1e-12)
    assert_close(schedule["P"], np.array(P)[:, None], 1e-12)


@pytest.mark.parametrize(("M", "at"), [(2, lambda t: 2), ("1 + t", lambda t: 1 + t)])
def test_a_continuous_schedule_is_physical_and_is_that_of_the_files(cli, M, at):
    """With x' = M u = v and the cost x^2 + v^2, P = tanh(T - t) and u = -P x / M."""
    system = {"A": 0, "B": M, "M": M}
    spec = {"system": system, "objectives": [{"Q": 1, "R": 1}], "horizon": 2, "simulation": {"samples": 41}}
    record = solved(spec)
    schedule, time = record["schedule"], np.linspace(0, 2, 41)
    assert_close(schedule["time"], time, 1e-15)
    assert_close(schedule["P"], np.tanh(2 - time).reshape(41, 1, 1, 1), 1e-7)
    assert_close(schedule["K"], (np.tanh(2 - time) / at(time)).reshape(41, 1, 1), 1e-7)
    assert (schedule["K"][0] == record["K"]).all()
    assert "schedule" not in json.loads(cli("solve", write("s.yaml", spec), "--format", "json").out)
    gains = columns("outputs/s/gains.csv", ["time", "x1"], lambda row: not row["objective"])
    assert (gains == np.column_stack((schedule["time"], schedule["K"].ravel()))).all()
    assert (columns("outputs/s/riccati.csv", ["x1"]).ravel() == schedule["P"].ravel()).all()


def test_a_constant_gain_has_neither():
    assert not {"schedule", "plan"} & set(solved(PENDULUM))


def test_each_game_of_a_cascade_has_its_own_schedule():
    def play(name, state, drive, **keys):
        objectives = [{"name": name, "Q": 1, "R": 1}]
        system = {"states": [state], "inputs": [drive], "A": 0, "B": 1}
        return {"name": name, "system": system, "objectives": objectives, **keys}

    plant = {"states": ["p", "q"], "inputs": ["u", "w"], "A": 0, "B": 1}
    games = [play("first", "p", "u", horizon=1), play("second", "q", "w")]
    first, second = solved({"system": plant, "games": games, "simulation": {"x0": [1, 1]}})["games"]
    assert_close(first["schedule"]["K"].ravel(), np.tanh(np.linspace(1, 0, 1001)), 1e-7)
    assert "schedule" not in second


@pytest.mark.parametrize(("most", "left_out"), [(150, "schedule"), (300, "schedule.P")])
def test_what_is_too_long_is_left_out_with_a_warning(monkeypatch, most, left_out):
    spec = game({"diag": [0, 0]}, [[[1], [1]]], [1], [1], horizon=1, simulation={"samples": 100})
    monkeypatch.setattr(limits, "STORED_VALUES", most)
    record = solved(spec)
    assert record["warnings"][-1].startswith(f"{left_out} is left out")
    assert set(record.get("schedule", ())) == (set() if left_out == "schedule" else {"time", "K"})


@pytest.mark.parametrize("name", ["fish_war", "pendulum_limits"])
def test_a_plan_is_that_of_its_file(cli, name):
    record = solved(SPECS / f"{name}.yaml")
    plan, path = record["plan"], f"outputs/{name}/plan.csv"
    cli("solve", SPECS / f"{name}.yaml")
    assert (columns(path, ["time"]).ravel() == plan["time"]).all()
    assert (columns(path, record["states"]) == plan["states"]).all()
    assert (columns(path, record["inputs"])[:-1] == plan["inputs"]).all()
    assert ("defect" in plan) == (name == "fish_war")


def test_a_plan_with_no_feedback_form_is_the_closed_form():
    """Four rivals with x' = sum u_i and the costs u_i^2 - x^2 give x'' = -4 x, with x'(T) = 0."""
    solver = {"concept": "open-loop", "allow_indefinite": True}
    spec = game(0, [1] * 4, [-1] * 4, [1] * 4, horizon=1.2, solver=solver, simulation={"x0": [3]})
    plan = solved(spec)["plan"]
    angle = 2 * (1.2 - plan["time"][:, None])
    assert_close(plan["states"], 3 * np.cos(angle) / np.cos(2.4), 1e-7)
    assert_close(plan["inputs"], np.tile(1.5 * np.sin(angle[:-1]) / np.cos(2.4), 4), 1e-7)


@pytest.mark.parametrize(
    ("time", "horizon", "A"),
    [("continuous", 2, -0.5), ("discrete", 5, -0.5), ("discrete", 5, "0.2 * t - 0.5")],
)
def test_a_leaders_plan_is_what_a_run_does(time, horizon, A):
    run = {"x0": [1], "target": [3]} | ({"samples": 11} if time == "continuous" else {})
    spec = game(A, [1, 2], [1, 2], [1, 3], time, horizon=horizon, solver=LEADER, simulation=run)
    record, trajectory = solved(spec), diffgame_cli.simulate(spec)["trajectory"]
    plan = record["plan"]
    assert_close(plan["time"], trajectory["time"])
    assert_close(plan["states"][:, 0], trajectory["x1"], 1e-6)
    assert_close(plan["inputs"], np.array([trajectory[name][:-1] for name in record["inputs"]]).T, 1e-6)


@pytest.mark.parametrize("keys", [{"horizon": 2}, {"simulation": {"x0": [1]}}])
def test_a_leaders_plan_needs_an_initial_state_and_an_end(keys):
    assert "plan" not in solved(game(-0.5, [1, 2], [1, 2], [1, 3], solver=LEADER, **keys))
