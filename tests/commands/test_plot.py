"""`plot`, of specs and of result files."""

from collections import Counter
from pathlib import Path

import numpy as np
import pytest
from PIL import Image
from support import DOUBLE_INTEGRATOR, SPECS, assert_failure, write

from diffgame_cli.analysis import runs
from diffgame_cli.commands import loop_figures
from diffgame_cli.controllers import design
from diffgame_cli.output.figures import style

STARTED = DOUBLE_INTEGRATOR + "simulation: {x0: [1, 0]}\n"


@pytest.mark.slow
@pytest.mark.parametrize(("example", "count"), [("docking", 5), ("duopoly", 8)])
def test_plot_draws_a_spec_and_every_table_that_was_written(cli, example, count):
    for command in ("solve", "simulate", "compare-lqr"):
        cli(command, SPECS / f"{example}.yaml")
    tables = sorted(Path("outputs", example).glob("*.csv"))
    done = cli("plot", SPECS / f"{example}.yaml", *tables, "--out", "drawn", "--format", "json")
    assert [len(one["files"]) for one in done.lines] == [count, 1, 1, 1, 1, 1]
    for path in Path("drawn").rglob("*.png"):
        assert np.asarray(Image.open(path).convert("L")).std() > 5


def test_plot_reads_a_pipe_and_a_table_saved_by_a_spreadsheet(cli):
    table = cli("simulate", write("s.yaml", STARTED), "--format", "csv", "--no-files").out
    cli("plot", "-", "--type", "svg", stdin=table)
    clean = Path("outputs/stdin/trajectory.svg").read_text().count("<path")
    cli(
        "plot",
        "-",
        "--type",
        "svg",
        stdin=("My run\n\n" + table.replace(",", ";").replace(".", ",")).encode("utf-16"),
    )
    assert Path("outputs/stdin/trajectory.svg").read_text().count("<path") == clean
    assert_failure(cli("plot", "-", "--columns", "sped", stdin=table), "invalid", "stdin", "sped", "speed")


def test_the_animation_moves(cli):
    cli(
        "plot",
        SPECS / "pendulum_nonlinear.yaml",
        "--animate",
        "--only",
        "poles",
        "--set",
        "simulation.duration=1",
    )
    with Image.open("outputs/pendulum_nonlinear/animation.gif") as film:
        first = np.asarray(film.convert("L"), int)
        film.seek(film.n_frames - 1)
        assert np.count_nonzero(np.abs(np.asarray(film.convert("L")) - first) > 50) > 500


@pytest.fixture
def calls(monkeypatch):
    """How often the slow parts are called: solves, runs, frequency responses and new figures."""
    counts = Counter()

    def count(owner, name, key):
        function = getattr(owner, name)
        monkeypatch.setattr(
            owner, name, lambda *given, **more: counts.update([key]) or function(*given, **more)
        )

    count(design, "solve", "solve")
    count(runs, "simulate", "run")
    count(loop_figures, "whole_loop", "loop")
    count(style, "Figure", "figure")
    return counts


@pytest.mark.parametrize(
    ("only", "expected"),
    [
        ("poles", {"solve": 1, "figure": 1}),
        ("states", {"solve": 1, "run": 1, "figure": 1}),
        ("mine,gains", {"solve": 1, "run": 1, "figure": 2}),
        ("bode", {"solve": 1, "loop": 1, "figure": 1}),
        ("states,pols", {}),
    ],
)
def test_only_computes_just_what_it_draws(cli, calls, only, expected):
    spec = write("s.yaml", STARTED + "figures: {mine: {panels: [speed]}}\n")
    done = cli("plot", spec, "--only", only, "--no-files")
    assert calls == expected
    if expected:
        assert done.code == 0
    else:
        assert_failure(done, "invalid", "", "pols")


def test_a_nonlinear_loop_is_linearised_where_its_run_ends(cli, calls):
    system = {"inputs": ["u"], "dynamics": {"x": "sin(x) + u"}}
    spec = {"system": system, "objectives": [{"Q": 1, "R": 1}], "simulation": {"x0": [1], "duration": 1}}
    assert cli("plot", write("s.yaml", spec), "--only", "bode", "--no-files").code == 0
    assert (calls["run"], calls["figure"]) == (1, 1)


def test_a_figure_of_a_run_asks_for_the_initial_state(cli, calls):
    done = cli("plot", write("s.yaml", DOUBLE_INTEGRATOR), "--only", "states")
    assert_failure(done, "invalid", "simulation", "x0")
    assert calls == {}


def test_a_table_says_that_the_flags_of_specs_do_not_apply(cli):
    done = cli("plot", write("run.csv", "time,x\n0,1\n1,2\n"), "--only", "poles")
    assert (done.code, "do not apply to a table" in done.err) == (0, True)
