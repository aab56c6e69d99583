"""A folder that cannot take results is found before the work, and looking leaves nothing behind."""

from pathlib import Path

import pytest
from support import DOUBLE_INTEGRATOR, assert_failure, write

STARTED = DOUBLE_INTEGRATOR + "simulation: {x0: [1, 0]}\n"
TUNE = "tune --vary objectives.hold.R=log:0.1:10 --minimize settling_time"
COMMANDS = ["solve", "simulate", "compare-lqr", "plot", "equilibria", "pareto", "export", "report", TUNE]


@pytest.fixture
def no_work(monkeypatch):
    """Work that has begun ends in an internal error, which the `cli` fixture does not let pass."""
    for name in (
        "task.Task.designer",
        "tune.tune",
        "equilibria.catalogue_of",
        "fit.family_of",
        "sweep._run_points",
    ):
        monkeypatch.setattr(f"diffgame_cli.commands.{name}", None)


@pytest.mark.parametrize("command", [*COMMANDS, "fit --gain K.csv", "sweep --vary objectives.hold.R=1,2"])
def test_every_command_looks_first(cli, no_work, command):
    write("taken", "mine")
    assert_failure(cli(*command.split(), write("s.yaml", STARTED), "--out", "taken/below"), "error")
    assert Path("taken").read_text() == "mine"


@pytest.mark.parametrize("obstacle", ["file", "dangling link", "manifest"])
def test_the_specs_own_folder_is_looked_at(cli, no_work, obstacle):
    Path("outputs").mkdir()
    if obstacle == "dangling link":
        Path("outputs/plant").symlink_to("nowhere")
    elif obstacle == "manifest":
        Path("outputs/plant/.diffgame-files").mkdir(parents=True)
    else:
        write("outputs/plant", "")
    assert_failure(cli(*TUNE.split(), write("s.yaml", STARTED)), "error")


def test_looking_leaves_nothing_and_takes_no_name(cli):
    hopeless = {"name": "plant", "system": {"A": 1, "B": 0}, "objectives": [{"Q": 1, "R": 1}]}
    assert_failure(cli("solve", write("bad.yaml", hopeless)), "failed")
    assert [path.name for path in Path().iterdir()] == ["bad.yaml"]
    cli("solve", write("s.yaml", STARTED), "bad.yaml", "s.yaml", "s.yaml")
    assert sorted(path.name for path in Path("outputs").iterdir()) == ["plant", "plant-2", "plant-3"]


@pytest.mark.parametrize("command", ["check", "solve --no-files", "solve --set name=other"])
def test_a_folder_that_is_not_written_to_does_not_matter(cli, command):
    Path("outputs").mkdir()
    write("outputs/plant", "")
    assert cli(*command.split(), write("s.yaml", STARTED)).code == 0
