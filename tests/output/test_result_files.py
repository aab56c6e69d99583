"""Result files: where they go, and what a failing disk does to them."""

import errno
import os
from pathlib import Path

import pytest
import yaml
from support import DOUBLE_INTEGRATOR, PENDULUM, assert_failure, process, write

STARTED = DOUBLE_INTEGRATOR + "simulation: {x0: [1, 0]}\n"
posix = pytest.mark.skipif(os.name != "posix", reason="needs signals and resource limits")


def contents(folder):
    return {path: path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}


def test_two_specs_of_one_name_keep_their_own_files(cli):
    cli(
        "solve",
        write("a.yaml", DOUBLE_INTEGRATOR),
        write("b.yaml", DOUBLE_INTEGRATOR.replace("plant", "Plant")),
    )
    assert sorted(path.name for path in Path("outputs").iterdir()) == ["Plant-2", "plant"]


@pytest.mark.parametrize("name", ["../../escape", "..", "ABSOLUTE", "a/b\\c", "NUL", "é" * 100])
def test_no_name_writes_outside_the_folder(cli, quick_figures, tmp_path, name):
    name = str(tmp_path / "x")[-100:] if name == "ABSOLUTE" else name
    spec = yaml.safe_load(STARTED) | {"name": name, "figures": {name: {"panels": ["speed"]}}}
    assert cli("simulate", write("s.yaml", spec), "--out", "deep/er/out").code == 0
    written = set(contents(tmp_path)) - {tmp_path / "s.yaml"}
    assert len(written) == 5  # with the manifest
    assert {path.parent.parent for path in written} == {tmp_path / "deep/er/out"}


@posix
def test_a_full_disk_gives_one_line_and_leaves_earlier_results_whole(cli):
    import resource

    cli("solve", PENDULUM)
    before = contents("outputs")
    done = process(
        "solve",
        PENDULUM,
        "--set",
        "m_c=20",
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (2000, 2000)),
    )
    assert (done.returncode, done.stderr.count("\n")) == (1, 1)
    assert_failure(done, "error", "", "outputs/pendulum", os.strerror(errno.EFBIG))
    assert contents("outputs") == before


def test_a_folder_that_cannot_be_written_gives_one_line(cli):
    done = cli("solve", PENDULUM, "--out", write("taken", ""))
    assert (done.code, done.err.count("\n")) == (1, 1)
    assert_failure(done, "error", "--out", "taken")
