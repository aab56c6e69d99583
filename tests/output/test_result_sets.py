"""A command's files are replaced together, whatever runs beside it or stops it."""

import json
import os
import shutil
import signal
import subprocess
import sys
import threading
from pathlib import Path

import pytest
from support import DOUBLE_INTEGRATOR, ROOT, assert_failure, fails, slow_except, write

from diffgame_cli.commands import sweep
from diffgame_cli.output.content import FileSet
from diffgame_cli.output.storage import manifest
from diffgame_cli.output.storage.result_sets import replace_results

FOLDER = Path("outputs/plant")
STARTED = DOUBLE_INTEGRATOR + "simulation: {x0: [1, 0], duration: 1}\n"
HEAVIER = ("--set", "objectives.hold.R=4")
posix = pytest.mark.skipif(os.name != "posix", reason="needs signals")


def contents(folder=FOLDER):
    files = [path for path in folder.rglob("*") if path.is_file() and path.name != manifest.NAME]
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in files}


def save(folder, text, names="ab"):
    return replace_results(folder, dict.fromkeys(names, text), FileSet("test"), text.decode())


def test_a_run_cannot_slip_between_the_renames_of_another(tmp_path, monkeypatch):
    rename = Path.replace
    second = threading.Thread(target=save, args=(tmp_path, b"second"))

    def rename_and_give_way(draft, target):
        rename(draft, target)
        if second.ident is None:
            second.start()
            second.join(0.3)

    monkeypatch.setattr(Path, "replace", rename_and_give_way)
    save(tmp_path, b"first")
    second.join()
    assert contents(tmp_path) == {"a": b"second", "b": b"second"}


def test_the_wait_for_another_run_ends(tmp_path, monkeypatch):
    monkeypatch.setattr(manifest, "_MOST_POLLS", 2)
    with manifest.locked_manifest(tmp_path), fails("error", "--out", str(tmp_path)):
        save(tmp_path, b"new")


def test_a_rename_that_fails_undoes_the_others(tmp_path, monkeypatch):
    save(tmp_path, b"old", "abs")
    rename = Path.replace

    def refuse_b(draft, target):
        if target.name == "b":
            raise PermissionError(13, "in use")
        rename(draft, target)

    monkeypatch.setattr(Path, "replace", refuse_b)
    with fails("error", "--out", str(tmp_path), "in use"):
        save(tmp_path, b"new", "anb")
    assert contents(tmp_path) == dict.fromkeys("abs", b"old")


@pytest.mark.parametrize("damage", ["outside", "{", "[1]", '{"a": 1}'])
def test_a_bad_manifest_deletes_nothing(tmp_path, damage):
    mine = write(tmp_path / "mine.txt", "mine")
    entry = ["test", "old", manifest.content_digest(mine)]
    save(tmp_path / "out", b"old")
    outside = json.dumps({"../mine.txt": entry, str(mine): entry})
    write(tmp_path / "out" / manifest.NAME, outside if damage == "outside" else damage)
    save(tmp_path / "out", b"new", "a")
    assert contents(tmp_path) == {"mine.txt": b"mine", "out/a": b"new", "out/b": b"old"}


def test_ctrl_c_among_the_renames_finishes_the_set_and_says_so(cli, monkeypatch):
    cli("solve", write("s.yaml", STARTED))
    before = contents()
    rename = Path.replace
    monkeypatch.setattr(Path, "replace", lambda *paths: (rename(*paths), signal.raise_signal(signal.SIGINT)))
    done = cli("solve", "s.yaml", *HEAVIER)
    assert_failure(done, "interrupted", "", str(FOLDER))
    assert [name for name, data in contents().items() if data == before[name]] == []


def test_ctrl_c_while_a_sweep_draws_keeps_the_earlier_set(cli, monkeypatch, quick_figures):
    spec = write("s.yaml", STARTED)
    cli("sweep", spec, "--vary", "objectives.hold.R=1,2", "--tradeoff", "settling_time,peak_input")
    before = contents()
    other = ("sweep", spec, "--vary", "objectives.hold.R=3,4,5")
    with monkeypatch.context() as patch:
        patch.setattr(sweep, "_draw", lambda *_: signal.raise_signal(signal.SIGINT))
        done = cli(*other)
    assert_failure(done, "interrupted", "--resume", "3 of 3")
    assert str(FOLDER) not in done.err  # a folder is named only if its results were replaced
    assert before.items() <= contents().items()
    assert "removed tradeoff.png" in cli(*other, "--resume").err
    assert set(contents()) - {".sweep.lock"} == {"sweep.csv", "sweep.json", "sweep.png"}
    assert contents()["sweep.csv"].count(b"\n") == 4
    assert contents()["sweep.png"] != before["sweep.png"]


def test_a_sweep_that_cannot_draw_still_gives_its_table(cli, monkeypatch, quick_figures):
    cli("sweep", write("s.yaml", STARTED), "--vary", "objectives.hold.R=1,2")
    monkeypatch.setattr(sweep, "_draw", lambda *_: bytes(2**62))
    done = cli("sweep", "s.yaml", "--vary", "objectives.hold.R=3,4,5")
    assert_failure(done, "error", "", str(FOLDER / "sweep.csv"))
    assert contents()["sweep.csv"].count(b"\n") == 4
    assert "sweep.png" not in contents()


def test_stale_files_go_unless_they_were_edited_or_are_not_ours(cli, quick_figures):
    extras = "update: {period: 0.5}\nfigures: {one: {panels: [speed]}, two: {panels: [speed]}}\n"
    cli("simulate", write("s.yaml", STARTED + extras))
    cli("equilibria", write("s.yaml", STARTED))
    write(FOLDER / "two.png", "retouched")
    write(FOLDER / "notes.png", "mine")
    assert cli("compare-lqr", "s.yaml", *HEAVIER).err == ""
    done = cli("simulate", "s.yaml", "--format", "json")
    assert "removed updates.csv and one.png" in done.err
    assert "still holds two.png from" in done.json["warnings"][0]
    assert {"two.png", "notes.png", "equilibria.csv", "comparison.csv"} <= set(contents())
    assert not {"updates.csv", "one.png"} & set(contents())


def test_the_folders_of_a_former_cascade_go(cli):
    cli("solve", ROOT / "tests/released/1/cascade.yaml", "--set", "name=plant")
    assert (FOLDER / "inner").is_dir()
    assert "removed" in cli("solve", write("s.yaml", STARTED)).err
    assert [path for path in FOLDER.iterdir() if path.is_dir()] == []


@pytest.mark.parametrize(
    ("command", "flag", "first", "second", "kept"),
    [("export", "--type", "npz", "c", "controller.npz"), ("plot", "--only", "poles", "gains", "poles.png")],
)
def test_files_that_are_written_in_parts_are_named_once_they_differ(
    cli, quick_figures, command, flag, first, second, kept
):
    cli(command, write("s.yaml", DOUBLE_INTEGRATOR), flag, first)
    assert cli(command, "s.yaml", flag, second).err == ""
    assert f"still holds {kept}" in cli(command, "s.yaml", flag, second, *HEAVIER).err
    assert kept in contents()
    assert cli(command, "s.yaml", *HEAVIER).err == ""


def test_files_of_the_release_are_named_and_never_deleted(cli, quick_figures):
    shutil.copytree(ROOT / "tests/released/1/results/cascade", FOLDER)
    (figure,) = json.loads((FOLDER / "simulate.json").read_text())["spec"]["figures"]
    write(FOLDER / f"{figure}.png", "old")
    before = set(contents())
    for _ in range(2):
        assert "inner/gains.csv" in cli("solve", write("s.yaml", STARTED)).err
        assert f"outer/updates.csv and {figure}.png" in cli("simulate", "s.yaml").err
    assert before <= set(contents())


# Signals itself once the first file has been drafted, and again while it tidies up.
SIGNALLED = """
import os, shutil, sys
from diffgame_cli.cli import main
from diffgame_cli.output.storage import result_sets

def stop(path):
    remove = shutil.rmtree
    shutil.rmtree = lambda *given, **options: (os.kill(os.getpid(), number), remove(*given, **options))
    os.kill(os.getpid(), number)

number = int(sys.argv.pop())
result_sets.content_digest = stop
main()
"""


@posix
@pytest.mark.parametrize("name", slow_except(["SIGTERM", "SIGHUP", "SIGKILL"], "SIGTERM"))
def test_no_draft_outlives_a_signal_or_the_run_after_a_kill(cli, name):
    number = getattr(signal, name)
    cli("solve", write("s.yaml", STARTED))
    before = contents()
    done = subprocess.run(
        [sys.executable, "-c", SIGNALLED, "solve", "s.yaml", *HEAVIER, str(int(number))],
        capture_output=True,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGHUP, signal.SIG_DFL),
    )
    if name == "SIGKILL":
        assert before.items() < contents().items()
        cli("export", "s.yaml", "--type", "c")
        (FOLDER / "controller.h").unlink()
    else:
        assert (done.returncode, done.stderr.count("\n")) == (128 + number, 1)
        assert str(FOLDER) not in done.stderr
    assert contents() == before
