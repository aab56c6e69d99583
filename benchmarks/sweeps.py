"""Sweeps and tuning."""

import csv
import json
import tempfile
import time
from pathlib import Path

import numpy as np
import scipy.linalg as sl

from benchmarks import peers
from benchmarks.commands import DIFFGAME, SPECS, run
from benchmarks.problems import pendulum
from benchmarks.release import line_beside, side_by_side
from benchmarks.timing import beside, shown
from diffgame_cli.spec import Spec
from diffgame_cli.sweeps import worker
from diffgame_cli.sweeps.columns import RUN_KINDS
from diffgame_cli.sweeps.plan import SweepRequest, plan_sweep

_PENDULUM = SPECS / "pendulum.yaml"
_TUNING = (
    *(f"--vary=objectives.{name}.R=log:1e-3:1e4" for name in ("cart", "pole")),
    *("--require", "peak_input<=5000", "--minimize", "settling_time"),
)


def _grid(points):
    return [f"m_c=lin:10:200:{points // 100}", "length=log:0.5:4:100"]


def _whole_command(points, jobs):
    with tempfile.TemporaryDirectory() as out:
        grid = [f"--vary={axis}" for axis in _grid(points)]
        measured = run(*DIFFGAME, "sweep", _PENDULUM, *grid, "--jobs", jobs, "--out", out)
        with open(Path(out, "pendulum/sweep.csv")) as file:
            assert sum(float(row["residual"]) <= 1e-10 for row in csv.DictReader(file)) == points
    return measured


def _beside_scipy(vary):
    """A point's CPU time, from its numbers to its row, and that of one Riccati equation of its size."""
    plan = plan_sweep(Spec.read(_PENDULUM), {}, SweepRequest(vary))
    points = [plan.points[number] for number in range(len(plan.points))]
    problem = pendulum()
    equation = (problem.A, np.hstack(problem.Bs), sum(problem.Qs), sl.block_diag(*problem.Rs))
    turns = []
    for _ in range(20):
        began = time.process_time()
        rows = worker.run_chunk(plan.job, points).rows
        between = time.process_time()
        for _ in range(200):
            sl.solve_continuous_are(*equation)
        turns.append(((between - began) / len(points), (time.process_time() - between) / 200))
    assert all(plan.job.read(row)[1]["residual"] <= 1e-10 for row in rows)
    ours, theirs = np.min(turns, axis=0)
    return f"{shown(ours)}, {ours / theirs:.2g}x the time of solve_continuous_are"


def sweep():
    yield f"a point with its settling time and peak, plant varied: {_beside_scipy(_grid(500))}"
    weights = ["objectives.cart.R=log:1e-3:1e3:20", "objectives.pole.R=log:1e-3:1e3:25"]
    yield f"the same, weights varied over six decades: {_beside_scipy(weights)}"
    rounds = [[_whole_command(100_000, jobs) for jobs in (1, 2)] for _ in range(2)]
    (one, _), (two, large) = np.min(rounds, axis=0)

    def loop():
        return np.mean([peers.pydiffgame(pendulum(cart), budget=0.2) for cart in np.linspace(10, 200, 10)])

    yield f"the command on 100,000 points, one job, per point: {beside(one / 1e5, 'PyDiffGame', loop)}"
    yield f"the command on 100,000 points, two jobs, per point: {beside(two / 1e5, 'PyDiffGame', loop)}"
    yield f"two jobs are {one / two:.2f}x as fast as one"
    yield f"peak memory: {_whole_command(10_000, 2)[1]:.0f} MB at 10,000 points, {large:.0f} MB at 100,000"
    cases = [(_PENDULUM, _grid(1000)), (SPECS / "sampled_motor.yaml", ["objectives.0.R=log:0.01:1:200"])]
    for spec, vary in cases:
        for kind in RUN_KINDS:
            flags = [*(f"--vary={axis}" for axis in vary), "--run", kind, "--jobs", 1]
            (ours, our_rows), (theirs, their_rows) = side_by_side("sweep", spec, *flags, rounds=3)
            poles = [[row["slowest_pole"] for row in rows] for rows in (our_rows, their_rows)]
            assert np.allclose(*poles, rtol=1e-8)
            each = shown(ours / len(our_rows))
            yield f"{spec.stem}, --run {kind}: {each} a point, {line_beside(ours, theirs)}"


def _check_tuned(record):
    peak, settling = (figure["after"] for figure in record["figures"])
    assert peak <= 5000
    assert settling < 1.22
    return record["evaluations"]


def _tuning_process(jobs):
    with tempfile.TemporaryDirectory() as out:
        seconds, _ = run(*DIFFGAME, "tune", _PENDULUM, *_TUNING, "--jobs", jobs, "--out", out)
        _check_tuned(json.loads(Path(out, "pendulum/tune.json").read_text()))
    return seconds


def tune():
    one, two = np.min([[_tuning_process(jobs) for jobs in (1, 2)] for _ in range(3)], axis=0)
    yield f"the process, for the pendulum's two weights: {shown(one)} with one job, {shown(two)} with two"
    (ours, [our_record]), (theirs, [their_record]) = side_by_side("tune", _PENDULUM, *_TUNING, rounds=7)
    our_runs, their_runs = map(_check_tuned, (our_record, their_record))
    yield f"without start-up: {shown(ours)}, {line_beside(ours, theirs)}"
    each = line_beside(ours / our_runs, theirs / their_runs)
    yield f"for each of our {our_runs} runs and its {their_runs}, {each}"
