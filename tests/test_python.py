"""The functions for notebooks: against closed forms, and against what the commands print."""

import copy
import multiprocessing
import time
from pathlib import Path

import control
import numpy as np
import pandas as pd
import pytest
from support import PENDULUM, SPECS, assert_close, assert_failure, fails, write

import diffgame_cli

# A double integrator with Q = diag(q, 0) and R = 1 has the gain [sqrt(q), sqrt(2 sqrt(q))].
SPEC = {
    "parameters": {"q": 1},
    "system": {"states": ["x", "v"], "inputs": ["f"], "A": np.eye(2, k=1), "B": [0, 1]},
    "objectives": [{"name": "hold", "Q": {"diag": ["q", 0]}, "R": 1}],
    "simulation": {"x0": [1, 0]},
}


def gain(q):
    return np.array([q**0.5, (2 * q**0.5) ** 0.5])


def gains_of(swept):
    return np.array([swept["table"]["K.f.x"], swept["table"]["K.f.v"]])


@pytest.fixture(autouse=True)
def no_files_are_written(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    yield
    assert not Path("outputs").exists()


@pytest.mark.parametrize(
    "keys",
    [
        {"vary": {"q": [1, 4, 16]}},
        {"vary": {"q": np.array([1.0, 4.0, 16.0])}},
        {"vary": {"q": (4**k for k in range(3))}},
        {"vary": {"q": "log:1:16:3"}},
        {"vary": {"objectives.hold.Q": [np.diag([q, 0]) for q in (1, 4, 16)]}},
        {"vary": {"objectives.hold.Q": [{"diag": [q, 0]} for q in (1, 4, 16)]}},
        {"points": {"q": [1.0, 4.0, 16.0]}},
        {"points": pd.DataFrame({"case": ["a", "b", "c"], "q": [1, 4, 16]})},
        {"vary": {"q": [1, 4, 16]}, "jobs": 2},
    ],
)
def test_a_sweep_takes_its_points_in_every_form(keys):
    swept = diffgame_cli.sweep(SPEC, gains=True, **keys)
    assert (swept["points"], swept["failed"]) == (3, 0)
    assert_close(gains_of(swept), gain(np.array([1, 4, 16])))


def test_points_keep_every_digit():
    values = np.append(np.random.default_rng(0).uniform(1, 999, 20).round(3), np.pi)
    for keys in ({"points": {"q": values}}, {"points": {"q": values[:-1]}}, {"vary": {"q": values}}):
        found = diffgame_cli.sweep(SPEC, **keys)["table"]["q"]
        assert found.tolist() == values[: len(found)].tolist()


def test_a_sweep_is_the_commands_table(cli, quick_figures):
    keys = {"vary": {"m_c": [20, -20, 50]}, "run": "simulate", "require": "peak_input<=1e9"}
    swept = diffgame_cli.sweep(PENDULUM, **keys)
    flags = ["--vary", "m_c=20,-20,50", "--run", "simulate", "--require", "peak_input<=1e9"]
    assert cli("sweep", PENDULUM, *flags, "--out", "shell").code in (0, 4)
    written = pd.read_csv("shell/pendulum/sweep.csv")
    table = pd.DataFrame(swept["table"])
    assert list(table) == list(written)
    numbers = [name for name in table if table[name].dtype == float]
    np.testing.assert_allclose(table[numbers], written[numbers].astype(float), rtol=1e-9, atol=1e-12)
    assert swept["passed"] == written["pass"].sum()


def test_a_failed_point_is_a_row_and_not_an_error():
    swept = diffgame_cli.sweep(SPEC, vary={"q": [4, -1]}, gains=True)
    assert swept["failed"] == 1
    assert swept["table"]["status"][0] == "ok"
    second = {key: swept["table"][key][1] for key in ("status", "message")}
    assert_failure(second, "invalid", "objectives.hold.Q", "-1")
    assert np.isnan(gains_of(swept)[:, 1]).all()


def test_a_sweep_takes_a_python_control_model():
    spec = {
        **SPEC,
        "system": control.ss(np.eye(2, k=1), [[0], [1]], np.eye(2), 0, states=["x", "v"], inputs="f"),
    }
    assert_close(gains_of(diffgame_cli.sweep(spec, vary={"q": 9}, gains=True))[:, 0], gain(9))


def test_workers_end_and_the_callers_own_processes_live():
    own = multiprocessing.get_context("spawn").Process(target=time.sleep, args=(60,))
    own.start()
    try:
        diffgame_cli.sweep(SPEC, vary={"q": [1, 2]}, jobs=2)
        assert multiprocessing.active_children() == [own]
    finally:
        own.kill()
        own.join()


@pytest.mark.parametrize("bounds", [(0.1, 100), "log:0.1:100"])
def test_tune_finds_the_largest_weight_within_a_force(bounds):
    """From x0 = [1, 0] the peak force is the first, sqrt(q)."""
    before = copy.deepcopy(SPEC["parameters"])
    tuned = diffgame_cli.tune(SPEC, vary={"q": bounds}, require="peak_input<=3", maximize="K.f.x")
    assert tuned["parameters"]["q"]["after"] == pytest.approx(9, rel=1e-3)
    assert tuned["spec"]["parameters"]["q"] == pytest.approx(9, rel=1e-3)
    assert_close(diffgame_cli.solve(tuned["spec"])["K"][0], gain(9), 1e-3)
    assert SPEC["parameters"] == before


def test_a_requirement_that_cannot_be_met_is_an_error():
    with fails("failed", "", "peak_input <= 1"):
        diffgame_cli.tune(SPEC, vary={"q": (4, 9)}, require=["peak_input<=1"], budget=30)


@pytest.mark.parametrize("form", ["array", "file", "run", "frame"])
def test_fit_recovers_a_weight(form):
    run = diffgame_cli.simulate(SPEC, {"q": 25})["trajectory"]
    np.savetxt("K.csv", gain(25)[None], delimiter=",")
    keys = {
        "array": {"gain": gain(25)},
        "file": {"gain": Path("K.csv")},
        "run": {"trajectory": run},
        "frame": {"trajectory": pd.DataFrame(run)},
    }
    fitted = diffgame_cli.fit(SPEC, **keys[form])
    assert [one["fitted"] for one in fitted["weights"]] == pytest.approx([25, 0], abs=1e-5)
    assert_close(diffgame_cli.solve(fitted["spec"])["K"][0], gain(25), 1e-6)


def test_pareto_and_equilibria_of_two_like_players():
    """With dx/dt = u1 + u2 and unit weights, each pays 1/sqrt(3) alone and 1/2 in the bargain."""
    players = [{"name": name, "B": 1, "Q": 1, "R": 1} for name in ("1.50", "b")]
    spec = {"system": {"A": 0}, "objectives": players, "simulation": {"x0": 1}}
    found = diffgame_cli.pareto(spec, points=5)
    assert found["nash"]["costs"] == pytest.approx({"1.50": 3**-0.5, "b": 3**-0.5})
    assert found["bargain"]["costs"] == pytest.approx({"1.50": 0.5, "b": 0.5})
    assert_close(diffgame_cli.solve(found["spec"])["K"], [[1], [1]] / np.float64(1), 1e-6)
    listed = diffgame_cli.equilibria(spec, starts=10)
    assert listed["complete"]
    assert_close([one["K"] for one in listed["equilibria"]], np.full((1, 2, 1), 3**-0.5))


def test_pareto_gives_the_keys_that_the_command_prints(cli):
    path = write("game.yaml", (SPECS / "coalition.yaml").read_text())
    printed = cli("pareto", path, "--points", 5, "--format", "json", "--no-files").json
    assert set(diffgame_cli.pareto(path, points=5)) - {"spec"} == set(printed) - {"files"}


@pytest.mark.parametrize(
    ("function", "keys", "names"),
    [
        ("sweep", {"vary": ["q=1,2"]}, ["vary", "dict"]),
        ("sweep", {"vary": {"q": []}}, ["q"]),
        ("sweep", {"vary": {"qq": [1]}}, ["qq"]),
        ("sweep", {"vary": {"q": [1]}, "run": "plot"}, ["run", "plot"]),
        ("sweep", {"vary": {"q": [1]}, "jobs": 0}, ["jobs", "0"]),
        ("sweep", {"points": [1, 2]}, ["points", "dict"]),
        ("sweep", {"points": {"q": [1, 2], "case": ["a"]}}, ["points", "length"]),
        ("sweep", {}, ["--vary", "--points"]),
        ("tune", {"vary": {"q": [1, 2, 3]}, "minimize": "peak_input"}, ["q", "(low, high)"]),
        ("tune", {"vary": {"q": (1, 2)}, "minimize": "peak_input", "budget": 1.5}, ["budget", "1.5"]),
        ("fit", {}, ["gain", "trajectory"]),
        ("fit", {"gain": [[1, 2, 3]]}, ["gain", "1 x 3"]),
        ("fit", {"gain": [[1, 2], [3]]}, ["gain", "matrix"]),
        ("fit", {"gain": [1, 2], "tolerance": 0}, ["--tolerance", "0"]),
        ("pareto", {"points": 2}, ["points", "2", "2,001"]),
        ("equilibria", {"seed": -1}, ["seed", "-1"]),
        ("solve", {"overrides": ["q=2"]}, ["overrides", "dict"]),
    ],
)
def test_a_wrong_argument_is_named(function, keys, names):
    with fails("invalid", "", *names):
        getattr(diffgame_cli, function)(SPEC, **keys)
