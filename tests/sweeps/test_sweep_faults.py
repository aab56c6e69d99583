"""Real processes, stopped in every way; --resume must then give the table of an undisturbed run."""

import os
import signal
import socket
import subprocess
import sys
import time
from pathlib import Path

import pytest
from support import COMMAND, DOUBLE_INTEGRATOR, assert_failure, process, slow_except, write

resource = pytest.importorskip("resource")
psutil = pytest.importorskip("psutil")

GRID = ("--vary", "objectives.hold.R=log:0.01:100:1500", "--format", "csv")
PARTIAL = Path("outputs/plant/sweep.partial.csv")


def write_inputs(folder):
    write(folder / "A.csv", "0,1\n0,0\n")
    return write(folder / "s.yaml", DOUBLE_INTEGRATOR.replace("[[0, 1], [0, 0]]", "{file: A.csv}"))


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    return process("sweep", write_inputs(tmp_path_factory.mktemp("whole")), *GRID, "--no-files").stdout


@pytest.fixture
def start(tmp_path, monkeypatch):
    """Starts processes in a folder with the inputs, and ends whatever is left of them."""
    monkeypatch.chdir(tmp_path)
    write_inputs(tmp_path)
    children = []

    def run(*command, **options):
        options = {"stdout": subprocess.DEVNULL, "stderr": subprocess.PIPE, "text": True, **options}
        children.append(subprocess.Popen(list(map(str, command)), start_new_session=True, **options))
        return children[-1]

    yield run
    for child in children:
        child.kill()
        child.communicate(timeout=30)


def until(condition):
    deadline = time.monotonic() + 90
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def under_way(start, *flags):
    child = start(*COMMAND, "sweep", "s.yaml", *GRID, *flags)
    until(lambda: PARTIAL.exists() and PARTIAL.read_bytes().count(b"\n") > 50)
    return child


def workers(child):
    return [one for one in psutil.Process(child.pid).children() if "spawn_main" in " ".join(one.cmdline())]


def assert_ends_with_one_line(child, kind, *where):
    err = child.communicate(timeout=60)[1]
    assert len(err.splitlines()) == 1
    assert_failure(subprocess.CompletedProcess(child.args, child.returncode, "", err), kind, *where)


def assert_resumes(whole):
    assert 1 < PARTIAL.read_bytes().count(b"\n") < 1501
    done = process("sweep", "s.yaml", *GRID, "--resume")
    assert done.returncode == 0
    assert done.stdout == whole == Path("outputs/plant/sweep.csv").read_text()
    assert not PARTIAL.exists()


@pytest.mark.parametrize("jobs", slow_except([1, 2], 1))
def test_ctrl_c(start, whole, jobs):
    child = under_way(start, "--jobs", jobs)
    os.killpg(child.pid, signal.SIGINT)  # a terminal signals the whole group
    assert_ends_with_one_line(child, "interrupted", "--resume")
    assert_resumes(whole)


@pytest.mark.slow
def test_kill_leaves_no_worker_and_a_torn_row_is_redone(start, whole):
    child = under_way(start, "--jobs", 2)
    left = workers(child)
    child.kill()
    child.wait()
    assert len(left) == 2
    until(lambda: not any(one.is_running() and one.status() != "zombie" for one in left))
    os.truncate(PARTIAL, PARTIAL.stat().st_size - 3)
    assert_resumes(whole)


@pytest.mark.slow
def test_a_dead_worker(start, whole):
    child = under_way(start, "--jobs", 2)
    workers(child)[0].kill()
    assert_ends_with_one_line(child, "error", "--resume", "worker")
    assert_resumes(whole)


def fill_the_disk():
    return process(
        "sweep", "s.yaml", *GRID, preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (9000, 9000))
    )


@pytest.mark.slow
def test_a_full_disk_leaves_the_earlier_sweep_whole(start, whole):
    earlier = process("sweep", "s.yaml", "--vary", "horizon=1,2", "--format", "csv").stdout
    done = fill_the_disk()
    assert (done.returncode, done.stderr.count("\n")) == (1, 1)
    assert Path("outputs/plant/sweep.csv").read_text() == earlier
    assert_resumes(whole)
    assert process("sweep", "s.yaml", *GRID, "--resume").stdout == whole


def test_resume_refuses_what_has_changed(start, cli):
    fill_the_disk()
    before = PARTIAL.read_bytes()

    def assert_refused(culprit, *flags):
        assert_failure(cli("sweep", "s.yaml", *flags), "invalid", "", "outputs/plant", culprit)
        assert PARTIAL.read_bytes() == before

    assert_refused("--resume", *GRID)
    assert_refused("grid", "--vary", "objectives.hold.R=log:0.01:101:1500", "--resume")
    assert_refused("spec", *GRID, "--resume", "--set", "objectives.hold.Q=2")
    write("A.csv", "0,2\n0,0\n")
    assert_refused("data file", *GRID, "--resume")
    assert cli("sweep", "s.yaml", "--vary", "horizon=1", "--restart").code == 0


@pytest.mark.slow
def test_two_sweeps_cannot_share_a_folder(start, whole):
    first = under_way(start)
    first.send_signal(signal.SIGSTOP)
    second = process("sweep", "s.yaml", *GRID, "--resume")
    first.send_signal(signal.SIGCONT)
    assert_failure(second, "error", "--out", "outputs/plant")
    assert first.wait(120) == 0
    assert Path("outputs/plant/sweep.csv").read_text() == whole


@pytest.mark.slow
def test_a_cluster_with_one_of_two_workers_killed_midway(start, whole, tmp_path_factory):
    distributed = pytest.importorskip("distributed")
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    address, dask = f"tcp://127.0.0.1:{port}", (sys.executable, "-m", "dask")
    # Another folder, with no data file in it, stands for another machine.
    elsewhere = {"cwd": tmp_path_factory.mktemp("elsewhere"), "stderr": subprocess.DEVNULL}
    local = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")
    start(*dask, "scheduler", "--port", port, *local, **elsewhere)
    crew = [
        start(*dask, "worker", address, "--nthreads", 1, "--no-nanny", *local, **elsewhere) for _ in range(2)
    ]
    with distributed.Client(address, timeout=90) as client:
        client.wait_for_workers(2, timeout=90)
    child = under_way(start, "--scheduler", address)
    crew[0].kill()
    assert PARTIAL.exists()
    assert child.wait(150) == 0
    assert Path("outputs/plant/sweep.csv").read_text() == whole


@pytest.mark.slow
@pytest.mark.parametrize(
    ("stop", "kind", "names"),
    [
        (lambda child: os.killpg(child.pid, signal.SIGINT), "interrupted", []),
        (lambda child: workers(child)[0].kill(), "error", ["worker"]),
    ],
)
def test_tuning_stops_as_a_sweep_does(start, stop, kind, names):
    aims = ("--vary", "objectives.hold.R=log:0.01:100", "--require", "slowest_pole<=-100")
    child = start(*COMMAND, "tune", "s.yaml", *aims, "--budget", 100_000, "--jobs", 2)
    until(lambda: len(workers(child)) == 2 and all(sum(one.cpu_times()[:2]) > 0.2 for one in workers(child)))
    left = workers(child)
    stop(child)
    assert_ends_with_one_line(child, kind, "", *names)
    assert not any(one.is_running() and one.status() != "zombie" for one in left)
    assert not Path("outputs").exists()
