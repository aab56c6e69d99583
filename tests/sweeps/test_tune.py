"""Tuning, on plants whose best answer is known."""

from pathlib import Path

import numpy as np
import pytest
from support import assert_failure, write

from diffgame_cli import simulate, solve
from diffgame_cli.sweeps.worker import Job

# The gain is 1 / sqrt(r): it is also the peak input, and the settling time is log(50) over it.
SPEC = """\
parameters:
  r: 1   # what tune may change
system: {A: 0, B: 1}
objectives: [{Q: 1, R: r}]
simulation: {x0: [1]}
"""


@pytest.fixture
def tune(cli):
    write("s.yaml", SPEC)
    return lambda *flags: cli("tune", "s.yaml", "--format", "json", "--budget", 150, *flags)


def test_the_fastest_settling_under_an_input_limit(tune):
    flags = ("--vary", "r=log:1e-4:100", "--require", "peak_input<=5", "--minimize", "settling_time")
    found = tune(*flags).json
    r = found["parameters"]["r"]["after"]
    assert r == pytest.approx(0.04, rel=1e-3)
    assert found["evaluations"] <= 150
    assert Path("outputs/s/tuned.yaml").read_text() == "name: s\n" + SPEC.replace("r: 1 ", f"r: {r:g} ")
    assert [one["before"] for one in found["figures"]] == pytest.approx([1, np.log(50)])
    assert (
        simulate("outputs/s/tuned.yaml")["metrics"]["inputs"]["u1"]["peak"]
        == found["figures"][0]["after"]
        <= 5
    )
    assert tune(*flags).json["parameters"] == found["parameters"]


def test_it_stops_once_the_requirements_hold(tune):
    found = tune(
        "--vary",
        "objectives.0.Qf=lin:0:1",
        "--vary",
        "r=log:1e-3:10",
        "--require",
        "settling_time<1",
        "--require",
        "phase_margin>=60",
    ).json
    assert found["evaluations"] < 30
    assert simulate("outputs/s/tuned.yaml")["metrics"]["states"]["x1"]["settling_time"] < 1
    # Qf is a new key, so the file is written afresh. Its parameters must still act.
    assert solve("outputs/s/tuned.yaml", {"r": 0.25})["K"] == pytest.approx(np.array([[2.0]]))


def test_a_requirement_that_cannot_be_met_is_named_with_the_nearest_value(tune):
    done = tune("--vary", "r=lin:0.25:4", "--require", "settling_time<=1", "--require", "peak_input<=9")
    assert_failure(done, "failed", "", "settling_time <= 1", "1.95601")
    assert "peak_input" not in done.json["message"]
    assert not Path("outputs").exists()


@pytest.mark.parametrize(
    ("flags", "where"),
    [
        (["--vary", "r=log:1:2", "--minimize", "setling_time"], ["", "setling_time"]),
        (["--vary", "r=1,2", "--minimize", "energy"], ["--vary", "r"]),
        (["--vary", "r=log:1:2", "--require", "energy"], ["", "energy"]),
        (["--vary", "r=log:1:2"], ["--require", "--minimize"]),
    ],
)
def test_a_mistake_is_located(tune, flags, where):
    done = tune(*flags)
    assert_failure(done, "invalid", *where)


FASTEST = ("--vary", "r=log:1e-4:100", "--require", "peak_input<=5", "--minimize", "settling_time")
GOOD_ENOUGH = ("--vary", "r=log:1e-4:100", "--require", "peak_input<=5", "--require", "settling_time<=0.8")


@pytest.mark.parametrize("aims", [FASTEST, pytest.param(GOOD_ENOUGH, marks=pytest.mark.slow)])
def test_two_jobs_give_the_answer_of_one(tune, aims):
    alone = tune(*aims)
    assert alone.code == 0
    assert tune(*aims, "--jobs", 2).json == alone.json


@pytest.fixture
def scored(monkeypatch):
    """Every point that runs in this process."""
    points = []
    rows = Job.rows
    monkeypatch.setattr(
        Job, "rows", lambda job, chunk, *rest: points.extend(chunk) or rows(job, chunk, *rest)
    )
    return points


@pytest.mark.parametrize("budget", [1, 2, 7, 31])
def test_the_budget_cuts_a_batch_short(tune, scored, budget):
    assert tune(*FASTEST, "--budget", budget).json["evaluations"] == len(scored) == budget


def test_no_rounded_point_runs_twice(tune, scored):
    assert tune("--vary", "r=lin:1:1.00003", "--require", "peak_input>=2").code == 3
    assert sorted(scored) == [(1.0,), (1.00001,), (1.00002,), (1.00003,)]


def test_a_spec_that_already_meets_the_requirements_takes_one_run(tune, scored):
    assert tune("--vary", "r=log:0.1:100", "--require", "peak_input<=2").code == 0
    assert scored == [(1.0,)]


def test_a_point_that_meets_a_bound_only_by_a_stacks_rounding_is_not_the_answer(tune, monkeypatch):
    """The spec's own r = 1 has a peak of 1, which just misses. The stack is made to round it down."""
    stacked_rows = Job.stacked_rows

    def rounded_down(job, points):
        rows = stacked_rows(job, points)
        for row in rows.values():
            row[-3] *= 1 - 1e-8
        return rows

    monkeypatch.setattr(Job, "stacked_rows", rounded_down)
    done = tune("--vary", "r=log:0.1:100", "--require", "peak_input<=0.999999995")
    assert done.code == 0
    assert done.json["parameters"]["r"]["after"] > 1


def test_when_every_point_fails_the_last_says_why(tune):
    done = tune("--vary", "r=lin:-2:-1", "--minimize", "peak_input", "--budget", 20)
    assert_failure(done, "failed", "s.yaml:4: objectives.objective1.R", "solver.allow_indefinite")


@pytest.mark.parametrize("seed", range(3))
def test_two_parameters_end_on_the_bound_that_holds_the_goal_back(tune, seed):
    """With x' = b u, the gain is 1 / sqrt(r) and the pole is -b / sqrt(r)."""
    vary = ("--vary", "r=log:1e-4:100", "--vary", "system.B=lin:0.1:3")
    aims = ("--require", "peak_input<=5", "--require", "slowest_pole<=-10", "--maximize", "cost.objective1")
    found = tune(*vary, *aims, "--seed", seed, "--budget", 200).json["parameters"]
    # The cost sqrt(r) / b is one over the pole's size, so it is largest all along the pole's bound.
    assert np.sqrt(found["r"]["after"]) / found["system.B"]["after"] == pytest.approx(0.1, rel=1e-3)
    assert found["r"]["after"] >= 0.04
