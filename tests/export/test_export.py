"""Exported controllers, loaded as their users would load them."""

import io
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
import scipy.io
from support import SPECS, assert_close, assert_failure, game, write

from diffgame_cli import simulate, solve

# Runge-Kutta on the plant, with the input held over each step if the controller is sampled.
LOOP = """
#include <math.h>
#include <stdio.h>
#include "outputs/plant/controller.h"
static double u[1];
static void rates(double t, const double *x, double *dx) {
    if (PLANT_DT == 0) plant_step(t, x, u);
    dx[0] = x[1];
    dx[1] = -RESTORING(x[0]) - 0.5 * x[1] + u[0];
}
int main(void) {
    double x[2] = {1, 0}, h = 1e-4, k[4][2], y[2];
    for (int step = 0; step <= 30000; step++) {
        double t = step * h;
        if (step % 1000 == 0) {
            printf("%.17g %.17g\\n", x[0], x[1]);
            plant_step(t, x, u);
        }
        for (int s = 0; s < 4; s++) {
            double part = s == 0 ? 0 : s == 3 ? h : h / 2;
            for (int i = 0; i < 2; i++) y[i] = x[i] + (s ? part * k[s - 1][i] : 0);
            rates(t + part, y, k[s]);
        }
        for (int i = 0; i < 2; i++) x[i] += h / 6 * (k[0][i] + 2 * k[1][i] + 2 * k[2][i] + k[3][i]);
    }
    return 0;
}
"""


@pytest.mark.skipif(not shutil.which("gcc"), reason="needs gcc")
@pytest.mark.parametrize("horizon", ["infinite", 3])
@pytest.mark.parametrize("kind", ["linear", "sampled", "limited", "nonlinear"])
def test_the_c_header_closes_the_loop_as_simulate_does(cli, kind, horizon):
    system = {"states": ["x */ ??/", "v"], "inputs": ["u"], "A": [[0, 1], [-1, -0.5]], "B": [0, 1]}
    if kind == "nonlinear":
        point = {"state": [1, 0], "input": ["sin(1)"]}
        system = {
            "inputs": ["u"],
            "dynamics": {"x": "v", "v": "-sin(x) - 0.5 * v + u"},
            "operating_point": point,
        }
    system |= {"sampled": {"time": "sampled", "dt": 0.1}, "limited": {"limits": {"u": [-0.5, 2.5]}}}.get(
        kind, {}
    )
    simulation = {"x0": [1, 0], "target": [2, 0], "duration": 3, "samples": 31}
    spec = {
        "name": "plant",
        "system": system,
        "objectives": [{"Q": 10, "R": 1, "Qf": 3}],
        "horizon": horizon,
        "simulation": simulation,
    }
    assert cli("export", write("s.yaml", spec), "--type", "c").code == 0
    assert Path("outputs/plant/controller.h").read_text().count("#include") == 1  # float.h
    flags = [
        "-std=c99",
        "-Wall",
        "-Wextra",
        "-Werror",
        "-pedantic",
        f"-DRESTORING={'sin' if kind == 'nonlinear' else ''}",
    ]
    subprocess.run(["gcc", *flags, write("loop.c", LOOP), "-o", "loop", "-lm"], check=True)
    states = np.loadtxt(io.BytesIO(subprocess.run(["./loop"], capture_output=True, check=True).stdout))
    assert_close(states.T, list(simulate(spec)["trajectory"].values())[1:3], 1e-6)


def test_the_arrays(cli):
    spec = game(-1, [2], [3], [1], horizon=2, simulation={"target": [4], "samples": 5})
    cli("export", write("s.yaml", spec))
    arrays, matlab = np.load("outputs/s/controller.npz"), scipy.io.loadmat("outputs/s/controller.mat")
    assert_close(arrays["K"], solve(spec)["K"])
    assert_close(arrays["K_schedule"][2], solve(spec | {"horizon": 1})["K"], 1e-7)
    assert_close([arrays["feedforward"][0], arrays["F"][0, 0]], [2, 0.5])
    assert matlab["K_schedule"][0, 0].tolist() == arrays["K_schedule"].ravel().tolist()
    assert matlab["states"][0, 0] == arrays["states"] == ["x1"]


def test_a_game_that_changes_cannot_be_exported(cli):
    assert_failure(cli("export", SPECS / "quadrotor.yaml"), "invalid", "games")


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("gcc"), reason="needs gcc")
@pytest.mark.parametrize("time", ["continuous", "sampled"])
@pytest.mark.parametrize(
    "path", [("1", "0", "t"), ("1 + t^2 / 9", "2 * t / 9", "2 / 9")], ids=["input", "state"]
)
def test_an_operating_point_that_follows_the_time_is_exported_so(cli, path, time):
    x, v, push = path
    system = {
        "inputs": ["u"],
        "dynamics": {"x": "v", "v": "-sin(x) - 0.5 * v + u"},
        "operating_point": {"state": [x, v], "input": [f"sin({x}) + 0.5 * {v} + {push}"]},
    } | ({"time": time, "dt": 0.1} if time == "sampled" else {})
    simulation = {"x0": [1, 0], "samples": 31} | ({"tracking": "error"} if push == "t" else {})
    spec = {
        "name": "plant",
        "system": system,
        "objectives": [{"Q": 1, "R": 1}],
        "horizon": 3,
        "simulation": simulation,
    }
    assert "follow schedules too: feedforward" in cli("export", write("s.yaml", spec)).out
    flags = ["-std=c99", "-Wall", "-Wextra", "-Werror", "-pedantic", "-DRESTORING=sin"]
    subprocess.run(["gcc", *flags, write("loop.c", LOOP), "-o", "loop", "-lm"], check=True)
    states = np.loadtxt(io.BytesIO(subprocess.run(["./loop"], capture_output=True, check=True).stdout))
    assert_close(states.T, list(simulate(spec)["trajectory"].values())[1:3], 1e-6)
    arrays = np.load("outputs/plant/controller.npz")
    names = {"t": arrays["times"], "sin": np.sin}
    assert_close(
        arrays["feedforward_schedule"][:, 0],
        eval(system["operating_point"]["input"][0].replace("^", "**"), names),
    )
