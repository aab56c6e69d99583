"""The pendulum and the quadrotor of the thesis."""

import numpy as np
import pytest
from support import PENDULUM, SPECS, assert_close

from diffgame_cli import simulate, solve


def column(rows, name):
    return [float(row[name]) for row in rows]


def pendulum_table(cli, points):
    return cli("sweep", PENDULUM, "--points", SPECS / points, "--run", "compare-lqr", "--format", "csv").rows


def test_the_first_pendulum_table(cli):
    rows = pendulum_table(cli, "pendulum_table1.csv")
    assert column(rows, "lqr.convergence_time") == pytest.approx([1.88, 2.81, 4.59, 6.24, 8.36], abs=0.01)
    assert column(rows, "convergence_time") == pytest.approx([2.14] * 5, abs=0.01)
    assert column(rows, "team.convergence_time") == pytest.approx([2.15] * 5, abs=0.01)
    assert column(rows, "thesis_lqr") == [3, 4, 5, 7, 8]


def test_the_second_pendulum_table(cli):
    rows = pendulum_table(cli, "pendulum_table2.csv")
    assert column(rows, "lqr.convergence_time") == pytest.approx([1.89, 2.82, 4.60, 6.23, 8.33], abs=0.01)
    assert column(rows, "convergence_time") == pytest.approx([2.16] * 5, abs=0.01)


@pytest.mark.parametrize("masses", [[], ["--set", "m_c=50", "--set", "m_p=8", "--set", "length=3"]])
def test_the_nonlinear_pendulum_linearises_to_the_linear_one(cli, masses):
    linear, nonlinear = cli(
        "check", PENDULUM, SPECS / "pendulum_nonlinear.yaml", *masses, "--format", "json"
    ).lines
    assert_close(nonlinear["A"], linear["A"], 1e-14)
    for found, expected in zip(nonlinear["objectives"], linear["objectives"], strict=True):
        assert_close(found["B"], expected["B"], 1e-14)


def test_the_corridor_game_in_cruise():
    corridor, rates = solve(SPECS / "quadrotor.yaml", {"simulation.x0.y": 0})["games"]
    centre, speed = corridor["objectives"]
    assert (corridor["status"], rates["status"]) == ("marginal", "ok")
    assert speed["K"][0, [1, 7]] == pytest.approx([4.36037, 10], abs=1e-5)
    assert centre["K"][1, 1] == pytest.approx(0.1132, abs=1e-4)
    assert np.diag(rates["K"]) == pytest.approx([100] * 3)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("state", "feature", "slope"),
    [
        ("phi", "roll", 4),
        ("theta", "pitch", 1),
        ("psi", "yaw", 1),
        ("y", "side", 2.681),
        ("z", "height", 1.180),
    ],
)
def test_the_camera_features_have_their_slopes(state, feature, slope):
    x0 = {"z": -1.25}
    x0[state] = x0.get(state, 0) + 1e-5
    run = simulate(
        SPECS / "quadrotor.yaml", {"simulation.x0": x0, "simulation.duration": 1e-3, "simulation.samples": 2}
    )
    assert run["trajectory"][feature][0] / 1e-5 == pytest.approx(slope, abs=1e-3)


@pytest.mark.slow
def test_the_quadrotor_flies_down_the_corridor(cli, tmp_path):
    rows = cli("simulate", SPECS / "quadrotor.yaml", "--format", "csv").rows
    y, switches = np.array(column(rows, "y")), np.flatnonzero(np.diff(column(rows, "cruising"))) / 100
    assert np.abs(y).max() < 0.32
    assert switches == pytest.approx([1.05, 1.95, 11], abs=1)
    assert [float(rows[-1][name]) for name in ("x_dot", "y", "z")] == pytest.approx(
        [2.96, -0.006, -1.25], abs=0.03
    )
    folder = tmp_path / "outputs/quadrotor"
    assert {"rates", "attitude", "position", "speed"} <= {path.stem for path in folder.glob("*.png")}
    assert len((folder / "corridor/updates.csv").read_text().splitlines()) == 402
