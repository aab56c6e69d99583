"""A sweep's columns: their order, and that only the wanted ones are computed."""

import numpy as np
import pytest
from support import DOUBLE_INTEGRATOR, write

from diffgame_cli.analysis import runs
from diffgame_cli.spec import Spec, build_study
from diffgame_cli.sweeps import columns
from diffgame_cli.sweeps.columns import columns_of, score

SOLVED = "residual best_response_gap method iterations slowest_pole"
SUMMARIES = (
    "convergence_time rise_time settling_time overshoot steady_state_error peak_input energy team_cost "
    "phase_margin gain_margin_lower gain_margin_upper"
)
MEMBERS = "cost.p0 rise_time.x1 settling_time.x1 overshoot.x1 steady_state_error.x1 peak.u1 energy.u1"


@pytest.fixture
def study():
    """Its closed loop is x' = -2 x."""
    spec = {
        "system": {"A": 0, "B": 1},
        "objectives": [{"name": "p0", "Q": 4, "R": 1}],
        "simulation": {"x0": [1]},
    }
    return build_study(Spec.from_python(spec))


def forbidden(*arguments):
    raise AssertionError("no wanted column needs this")


def test_the_columns_keep_their_order(study):
    simulated = f"{SOLVED} {SUMMARIES} {MEMBERS}".split()
    baselines = [f"{name}.{column}" for name in ("lqr", "team") for column in SUMMARIES.split()]
    last = ["costs_cover", "reasons"]
    assert (
        list(columns_of(study, "solve", False)) == f"{SOLVED} cost.p0 settling_time peak_input".split() + last
    )
    appended = ["delay_margin", "disk_margin"]
    assert list(columns_of(study, "simulate", False)) == simulated + appended + last
    assert list(columns_of(study, "compare-lqr", False)) == [
        *simulated,
        "price_of_anarchy",
        *baselines,
        *(prefix + name for prefix in ("", "lqr.", "team.") for name in appended),
        *last,
    ]


def test_margins_are_computed_only_for_a_column_of_margins(study, monkeypatch):
    monkeypatch.setattr(runs, "margins_of", forbidden)
    _, scores = score(study, "compare-lqr", ["lqr.settling_time", "unknown"], gains=False)
    assert scores == {
        "lqr.settling_time": pytest.approx(np.log(50) / 2),
        "unknown": None,
        "verdict": "stable",
    }
    with pytest.raises(AssertionError, match="no wanted column"):
        score(study, "compare-lqr", ["phase_margin"], gains=False)


def test_a_solved_point_is_run_only_for_a_metric_of_the_run(study, monkeypatch):
    monkeypatch.setattr(columns, "run_scenario", forbidden)
    _, scores = score(study, "solve", ["slowest_pole", "cost.p0"], gains=False)
    assert scores == pytest.approx({"slowest_pole": -2, "cost.p0": 2, "verdict": "stable"})
    with pytest.raises(AssertionError, match="no wanted column"):
        score(study, "solve", ["peak_input"], gains=False)


def test_no_label_overwrites_a_key_of_the_record(cli):
    points = write("p.csv", "name,point.name,status,point.status,objectives.hold.R\na,b,c,d,1\n")
    arguments = ("sweep", write("s.yaml", DOUBLE_INTEGRATOR), "--points", points, "--no-files", "--format")
    record = cli(*arguments, "json").json
    keys = ["name", "status", "point.point.name", "point.name", "point.point.status", "point.status"]
    assert [record[key] for key in keys] == ["plant", "ok", "a", "b", "c", "d"]
    assert cli(*arguments, "csv").rows[0]["name"] == "a"
