"""One entry in the table of metrics is all that a new metric needs."""

from pathlib import Path

import pytest
from support import write

from diffgame_cli.analysis.metrics.scopes import INPUTS, LOOPS, SIGNAL_SCOPES, Scope
from diffgame_cli.analysis.metrics.table import METRICS, Metric, ShownIn, largest, tightest

# The gain is 1 / sqrt(r), so the input starts at minus that, and the phase margin is 90 degrees.
SPEC = """\
parameters: {r: 0.25}
system: {A: 0, B: 1, inputs: [push], C: 3, outputs: [gauge]}
objectives: [{Q: 1, R: r}]
simulation: {x0: [1]}
"""
SWEEP = ("sweep", "s.yaml", "--vary", "r=1,0.0625", "--format", "csv", "--no-files", "--run")


@pytest.fixture
def add(cli):
    write("s.yaml", SPEC)
    metrics = METRICS.copy()
    scopes = SIGNAL_SCOPES.copy()
    yield METRICS.append
    METRICS[:] = metrics
    SIGNAL_SCOPES[:] = scopes


def first_sizes(group):
    def measure(run):
        signals = run.trajectory.groups[group]
        return dict(zip(signals.names, abs(signals.values[0]).tolist(), strict=True))

    return measure


def column(rows, name):
    return [float(row[name]) for row in rows]


@pytest.mark.slow
def test_a_metric_of_the_inputs_appears_everywhere(cli, add):
    add(Metric("kick", "first kick", first_sizes("inputs"), INPUTS, largest, bar="kick (N)"))
    assert "first kick" in cli("simulate", "s.yaml", "--no-files").out
    simulated = cli("simulate", "s.yaml", "--no-files", "--format", "json").json
    assert simulated["metrics"]["inputs"]["push"]["kick"] == pytest.approx(2)

    assert "first kick" in cli("compare-lqr", "s.yaml", "--no-files").out
    compared = cli("compare-lqr", "s.yaml", "--no-files", "--format", "json").json
    assert compared["controllers"]["team"]["kick"] == pytest.approx(2)
    assert column(cli("compare-lqr", "s.yaml", "--format", "csv").rows, "kick") == pytest.approx([2, 2, 2])
    cli("plot", "outputs/s/comparison.csv", "--type", "svg")
    assert "kick (N)" in Path("outputs/comparison/comparison.svg").read_text()

    rows = cli(*SWEEP, "compare-lqr").rows
    for name in ("kick", "kick.push", "lqr.kick"):
        assert column(rows, name) == pytest.approx([1, 4])
    tuned = cli("tune", "s.yaml", "--vary", "r=log:0.01:100", "--require", "kick<=0.5", "--format", "json")
    assert tuned.json["parameters"]["r"]["after"] >= 4


def test_a_margin_is_one_entry(cli, add):
    def halves(run):
        return {name: loop.phase / 2 for name, loop in run.margins.items()}

    add(Metric("half_phase", "half the phase", halves, LOOPS, tightest(min)))
    nash = cli("compare-lqr", "s.yaml", "--no-files", "--format", "json").json["controllers"]["nash"]
    assert nash["margins"]["push"]["half_phase"] == pytest.approx(45)
    assert column(cli(*SWEEP, "simulate").rows, "half_phase") == pytest.approx([45, 45])


def test_a_new_kind_of_signal_is_one_scope(cli, add):
    outputs = Scope("outputs", "output", lambda scenario: scenario.plant.outputs, 24)
    SIGNAL_SCOPES.append(outputs)
    add(Metric("start", "start", first_sizes("outputs"), outputs, largest))
    assert "\nOutputs\n" in cli("simulate", "s.yaml", "--no-files").out
    simulated = cli("simulate", "s.yaml", "--no-files", "--format", "json").json
    assert simulated["metrics"]["outputs"] == {"gauge": {"start": 3}}
    assert column(cli(*SWEEP, "simulate").rows, "start.gauge") == [3, 3]


def test_a_metric_that_needs_something_is_absent_without_it(cli, add):
    add(Metric("never", "never", lambda run: 1 / 0, needs=lambda scenario: False))
    assert "never" not in cli("compare-lqr", "s.yaml", "--no-files").out
    assert "never" not in cli("compare-lqr", "s.yaml", "--no-files", "--format", "json").out
    assert "never" not in cli(*SWEEP, "compare-lqr").rows[0]


def test_no_two_entries_share_a_column():
    columns = [metric.column for metric in METRICS if ShownIn.COLUMNS in metric.places]
    assert len(set(columns)) == len(columns)
