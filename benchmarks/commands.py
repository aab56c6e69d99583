"""Whole commands, as a shell runs them."""

import compileall
import csv
import json
import subprocess
import sys
import tempfile
from pathlib import Path
from unittest import mock

import numpy as np

import diffgame_cli
from benchmarks import peers
from benchmarks.problems import chain, pendulum
from benchmarks.timing import beside, best, shown
from diffgame_cli.spec import Spec, build_study
from diffgame_cli.sweep import columns, worker
from diffgame_cli.sweep.plan import Request, plan_sweep

SPECS = Path(__file__).parent.parent / "specs"
DIFFGAME = [sys.executable, "-m", "diffgame_cli"]
# A child's peak memory starts at its parent's size, so the parent has to be a small one.
LAUNCHER = """
import resource, subprocess, sys, time
began = time.perf_counter()
subprocess.run(sys.argv[1:], stdout=subprocess.DEVNULL, check=True)
print(time.perf_counter() - began, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 1024)
"""


def run(*command):
    """Seconds, and the peak memory in MB of its largest process."""
    printed = subprocess.check_output([sys.executable, "-c", LAUNCHER, *map(str, command)])
    return tuple(map(float, printed.split()))


def start_up():
    compileall.compile_dir(Path(diffgame_cli.__file__).parent, quiet=1)  # as pip does when it installs
    with tempfile.TemporaryDirectory() as out:
        commands = [
            [sys.executable, "-c", "import scipy.linalg"],
            [*DIFFGAME, "solve", SPECS / "pendulum.yaml", "--out", out],
            [*DIFFGAME, "--help"],
        ]
        scipy, *own = np.median([[run(*command)[0] for command in commands] for _ in range(21)], axis=0)
    for name, seconds in zip(("solve specs/pendulum.yaml", "--help"), own, strict=True):
        yield f"{name}: {shown(seconds)}, {seconds / scipy:.2f}x the time of importing scipy.linalg"


def quadrotor():
    seconds, flight = best(lambda: diffgame_cli.simulate(SPECS / "quadrotor.yaml")["trajectory"])
    assert np.abs(flight["y"]).max() < 0.55
    assert abs(flight["x_dot"][-1] - 3) < 0.2
    line = beside(seconds / 40, "PyDiffGame", peers.quadrotor_second)
    yield f"40 s of flight in {shown(seconds)}; each second {line}"


def _sweep(points, jobs):
    with tempfile.TemporaryDirectory() as out:
        grid = ["--vary", f"m_c=lin:10:200:{points // 100}", "--vary", "length=log:0.5:4:100"]
        measured = run(*DIFFGAME, "sweep", SPECS / "pendulum.yaml", *grid, "--jobs", jobs, "--out", out)
        with open(Path(out, "pendulum/sweep.csv")) as file:
            assert sum(float(row["residual"]) <= 1e-10 for row in csv.DictReader(file)) == points
    return measured


def _solver_seconds(overrides):
    """The mean over points of the time in the solver and its certificate, as they report it."""
    spec = Spec.read(SPECS / "pendulum.yaml")
    plan = plan_sweep(spec, overrides, Request(["m_c=lin:10:200:20", "length=log:0.5:4:100"]))
    design_scenario = columns.design_scenario
    spent = []

    def watched(scenario, designer):
        design = design_scenario(scenario, designer)
        spent.append(design.controllers[0].solution.seconds)
        return design

    with mock.patch.object(columns, "design_scenario", watched):
        worker.run_chunk(plan.job, [plan.points[0]])
        whole = worker.run_chunk(plan.job, [plan.points[k] for k in range(len(plan.points))])[1]
    return sum(spent[1:]) / whole


def _point_seconds(kind):
    """For each point, within one process."""
    request = Request(["m_c=lin:10:200:5", "length=log:0.5:4:10"], run=kind)
    plan = plan_sweep(Spec.read(SPECS / "pendulum.yaml"), {}, request)
    points = [plan.points[k] for k in range(len(plan.points))]
    seconds, result = best(lambda: worker.run_chunk(plan.job, points), budget=3)
    assert all(plan.job.read(row)[1]["residual"] <= 1e-10 for row in result.rows)
    return seconds / len(points)


def sweep():
    rounds = [[_sweep(10_000, jobs) for jobs in (1, 2)] for _ in range(3)]
    (one, _), (two, small) = np.min(rounds, axis=0)

    def loop():
        return np.mean([peers.pydiffgame(pendulum(cart), budget=0.2) for cart in np.linspace(10, 200, 10)])

    yield f"10,000 points, one job, per point: {beside(one / 1e4, 'PyDiffGame', loop)}"
    yield f"10,000 points, two jobs, per point: {beside(two / 1e4, 'PyDiffGame', loop)}"
    yield f"two jobs are {one / two:.2f}x as fast as one"
    each = {kind: _point_seconds(kind) for kind in columns.RUN_KINDS}
    for kind, seconds in each.items():
        yield f"--run {kind}, per point: {shown(seconds)}, {seconds / each['solve']:.1f}x that of solve"
    for name, overrides in (("with its response", {}), ("with no x0", {"simulation": "{}"})):
        yield f"share of a point's time outside the solver, {name}: {1 - _solver_seconds(overrides):.0%}"
    yield f"peak memory: {small:.0f} MB at 10,000 points, {_sweep(100_000, 2)[1]:.0f} MB at 100,000"


def _tune(jobs):
    """Seconds, and the runs that it took."""
    weights = [f"--vary=objectives.{name}.R=log:1e-3:1e4" for name in ("cart", "pole")]
    aims = ["--require", "peak_input<=5000", "--minimize", "settling_time"]
    with tempfile.TemporaryDirectory() as out:
        command = [*DIFFGAME, "tune", SPECS / "pendulum.yaml", *weights, *aims]
        seconds, _ = run(*command, "--jobs", jobs, "--out", out)
        record = json.loads(Path(out, "pendulum/tune.json").read_text())
    peak, settling = (figure["after"] for figure in record["figures"])
    assert peak <= 5000
    assert settling < 1.22
    return seconds, record["evaluations"]


def tune():
    rounds = [[_tune(jobs) for jobs in (1, 2)] for _ in range(3)]
    (one, runs), (two, _) = np.min(rounds, axis=0)
    yield f"the pendulum's two weights, in {runs:.0f} runs: {shown(one)} with one job, {shown(two)} with two"
    yield f"two jobs are {one / two:.2f}x as fast as one"


def reading():
    for states in (100, 1000):
        text = json.dumps(chain(states, 2).spec(), default=np.ndarray.tolist)
        seconds, study = best(lambda text=text: build_study(Spec(text)))
        assert study.scenario.blocks[0].design.game.n == states
        size = len(text) / 1e6
        yield f"{states} states, {size:.2g} MB: {shown(seconds)}, {seconds / size:.2f} s per MB"
