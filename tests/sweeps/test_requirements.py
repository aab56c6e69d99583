"""x' = a x + u under the gain 1 of a = 0: the true pole is a - 1, and the cost is 1 / (1 - a)."""

import json
from pathlib import Path

import pytest
from scipy.stats import binomtest
from support import assert_failure, write

from diffgame_cli.commands import sweep
from diffgame_cli.output.presenters.pass_rate import clopper_pearson

LAG = """\
parameters: {a: 0, r: 1}
system: {states: [x], inputs: [u], A: a, B: 1}
objectives: [{name: hold, Q: 1, R: r}]
simulation: {x0: [1], duration: 8}
"""
LOADS = ("--vary", "simulation.parameters.a=-1,0.6,0.8,0")


@pytest.fixture
def lag(cli, monkeypatch):
    monkeypatch.setattr(sweep, "_draw", lambda *_: {})
    write("lag.yaml", LAG)
    return lambda *flags: cli("sweep", "lag.yaml", *flags)


def record():
    return json.loads(Path("outputs/lag/sweep.json").read_text())


@pytest.mark.parametrize(("passed", "count"), [(0, 9), (3, 9), (9, 9), (487, 500)])
def test_the_interval_is_scipy_s(passed, count):
    assert clopper_pearson(passed, count) == pytest.approx(tuple(binomtest(passed, count).proportion_ci()))


def test_the_rate_and_the_worst_point(lag):
    done = lag(*LOADS, "--require", "cost.hold<=2", "--format", "json")
    assert (done.code, [row["pass"] for row in done.lines]) == (0, [True, False, False, True])
    assert "2 of 4 points (50%) meet cost.hold <= 2" in done.err
    assert record()["pass_interval"] == pytest.approx(tuple(binomtest(2, 4).proportion_ci()))
    assert record()["worst"]["values"] == {"simulation.parameters.a": 0.8}
    assert record()["worst"]["figures"] == {"cost.hold": pytest.approx(5)}
    assert "The worst is point 3" in lag(*LOADS, "--require", "cost.hold<=9").out


def test_unstable_failed_and_empty_do_not_pass(lag):
    done = lag("--vary", "simulation.parameters.a=0,1.01,1/0", "--require", "residual<1", "--format", "csv")
    assert (done.code, [row["pass"] for row in done.rows]) == (4, ["true", "false", "false"])
    assert record()["worst"]["fault"] == "the loop is unstable"
    done = lag("--vary", "simulation.parameters.a=0.9", "--require", "settling_time>0", "--format", "json")
    assert (done.json["settling_time"], done.json["pass"]) == (None, False)


def test_stability_is_asked_of_each_point_that_has_no_horizon(lag):
    for horizons in ("8,infinite", "infinite,8"):
        flags = ("--vary", f"horizon={horizons}", "--vary", "simulation.parameters.a=1.1")
        rows = lag(*flags, "--require", "residual<1", "--format", "csv").rows
        assert {row["horizon"]: row["pass"] for row in rows} == {"8.0": "true", "infinite": "false"}


def test_the_block_chooses_the_run_and_mistakes_come_first(lag):
    write("lag.yaml", LAG + "sweep: {require: [phase_margin>=89]}")
    assert lag(*LOADS, "--format", "json").lines[3]["pass"] is True
    assert_failure(lag(*LOADS, "--run", "solve"), "invalid", "--run simulate", "phase_margin")
    assert_failure(lag(*LOADS, "--require", "K.u.x<2"), "invalid", "--gains", "K.u.x")
    write("lag.yaml", LAG + "sweep: {require: [phase_margn>=89]}")
    assert_failure(lag(*LOADS), "invalid", "lag.yaml:5: sweep.require[0]", "phase_margn")


def test_a_resumed_sweep_counts_its_earlier_rows(lag, monkeypatch):
    flags = (*LOADS, "--require", "cost.hold<=2")
    lag(*flags)
    whole = record()
    with monkeypatch.context() as patch:
        patch.setattr(sweep.RowPrinter, "print", interrupt_at_first_rows)
        assert lag(*flags).code == 130
    assert_failure(lag(*LOADS, "--resume"), "invalid", "--require", "outputs/lag")
    for _ in range(2):
        assert "2 of 4 points" in lag(*flags, "--resume").out
        assert record() == whole


def interrupt_at_first_rows(printer, lines):
    if list(lines):
        raise KeyboardInterrupt
