"""The baselines, and the list of compared controllers."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import scipy.linalg as sl
from support import SPECS, assert_close, game, lqr, parts, random_game, write

from diffgame_cli import compare_lqr
from diffgame_cli.analysis.baselines import BASELINES, Baseline, plain_lqr
from diffgame_cli.output.figures.style import COLOURS

START = {"x0": [1.0, -2.0, 0.5]}


@pytest.mark.parametrize("time", ["continuous", "discrete"])
def test_the_baselines_are_scipy_lqrs(time):
    spec = random_game(2, time, simulation=START)
    A, Bs, Qs, Rs = parts(spec)
    B, R, M = np.hstack(Bs), sl.block_diag(*Rs), np.triu(np.ones((3, 3)))
    spec["system"] |= {"B": B, "M": M}
    for objective in spec["objectives"]:
        del objective["B"]
    found = compare_lqr(spec)
    controllers, discrete = found["controllers"], time == "discrete"
    assert_close(controllers["lqr"]["K"], lqr(A, B, sum(Qs) / 2, R, discrete)[0])
    K, P = lqr(A, B, sum(Qs), M.T @ R @ M, discrete)
    assert_close(controllers["team"]["K"], K)
    assert controllers["team"]["team_cost"] == pytest.approx(START["x0"] @ P @ START["x0"])
    assert found["price_of_anarchy"] == controllers["nash"]["team_cost"] / controllers["team"]["team_cost"]
    own = compare_lqr(spec | {"lqr": {"Q": 2, "R": 3}})["controllers"]["lqr"]
    assert_close(own["K"], lqr(A, B, 2 * np.eye(3), 3 * np.eye(3), discrete)[0])


@pytest.mark.parametrize("horizon", ["infinite", 2])
@pytest.mark.parametrize("time", ["continuous", "discrete", "sampled"])
def test_nothing_beats_the_team(time, horizon):
    spec = random_game(5, time, horizon=horizon, simulation=START)
    spec["system"] |= {"dt": 0.1} if time == "sampled" else {}
    controllers = compare_lqr(spec)["controllers"]
    assert controllers["team"]["team_cost"] < min(controllers[name]["team_cost"] for name in ("nash", "lqr"))
    assert len({one["duration"] for one in controllers.values()}) == 1
    assert (controllers["nash"]["margins"] is None) == (horizon != "infinite")


def test_a_shared_actuator_gets_the_team_weight():
    objectives = [{"Q": 1, "R": 2}, {"Q": 3, "R": 6}]
    found = compare_lqr(
        {"system": {"A": 0, "B": 1, "mixing": [1, 1]}, "objectives": objectives, "simulation": {"x0": [1]}}
    )
    assert_close(found["controllers"]["lqr"]["K"], [[np.sqrt(2 / 1.5)]])


def test_the_price_of_anarchy_of_two_like_objectives():
    found = compare_lqr(game(0, [1, 1], [1, 1], [1, 1], simulation={"x0": [1]}))
    assert found["price_of_anarchy"] == pytest.approx(2 / np.sqrt(3))


def test_a_zero_sum_game_has_no_team():
    found = compare_lqr(SPECS / "pursuit.yaml")
    assert (found["status"], found["price_of_anarchy"]) == ("ok", None)
    assert found["controllers"]["team"]["status"] == "failed"
    assert "no single minimum" in found["warnings"][0]


@pytest.fixture
def fourth_controller():
    """The LQR with Q = 9 and R = 1, for specs whose one state is called x."""

    def design_bold(_nash, design, last):
        return plain_lqr(replace(design, lqr_Q=9 * np.eye(1), lqr_R=np.eye(1)), last)

    BASELINES.append(Baseline("bold", design_bold, "pushes harder", lambda scenario: "x" in scenario.states))
    yield
    BASELINES.pop()


@pytest.mark.slow
def test_a_fourth_controller_appears_everywhere_for_the_specs_that_have_it(cli, fourth_controller):
    spec = {"system": {"A": 0, "B": 1}, "objectives": [{"Q": 1, "R": 1}], "simulation": {"x0": [1]}}
    sweep = ("sweep", "s.yaml", "--vary", "simulation.x0=[1],[2]", "--run", "compare-lqr")
    write("s.yaml", spec)
    assert "bold" not in cli("compare-lqr", "s.yaml", "--no-files").out
    assert "bold" not in cli(*sweep, "--format", "csv", "--no-files").out

    spec["system"]["states"] = ["x"]
    write("s.yaml", spec)
    assert_close(compare_lqr(spec)["controllers"]["bold"]["K"], [[3]])
    assert ";\nbold pushes harder." in cli("compare-lqr", "s.yaml").out
    assert "bold.convergence_time" in cli(*sweep).out
    rows = cli(*sweep, "--format", "csv", "--no-files").rows
    assert [float(row["bold.peak_input"]) for row in rows] == pytest.approx([3, 6])
    cli("plot", "outputs/s/comparison.csv", "outputs/s/sweep.csv", "--type", "svg")
    for name, place in (("comparison", 3), ("sweep", len(BASELINES))):
        drawing = Path(f"outputs/{name}/{name}.svg").read_text()
        assert ">bold<" in drawing
        assert COLOURS[place].lower() in drawing
