"""Dask clusters that are mixed, threaded or dying, and other places where a sweep runs."""

import socket
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
from support import DOUBLE_INTEGRATOR, SPECS, assert_failure, write
from threadpoolctl import threadpool_info, threadpool_limits

from diffgame_cli.commands.sweep import RowPrinter
from diffgame_cli.spec import Spec
from diffgame_cli.sweeps import cluster, executors, worker
from diffgame_cli.sweeps.plan import SweepRequest, plan_sweep

distributed = pytest.importorskip("distributed")

SWEEP = ("sweep", "s.yaml", "--vary", "objectives.hold.R=lin:1:2:60", "--format", "csv")
TABLE = Path("outputs/plant/sweep.csv")
# A scheduler and a worker with four threads, in one process. It prints its address.
CLUSTER = """
import sys, distributed
cluster = distributed.LocalCluster(
    n_workers=1, threads_per_worker=4, processes=False, protocol="tcp", host="127.0.0.1",
    dashboard_address="127.0.0.1:0", scheduler_kwargs={"dashboard": False},
)
print(cluster.scheduler_address, flush=True)
sys.stdin.read()
"""


@pytest.fixture
def running(cli, monkeypatch):
    write("s.yaml", DOUBLE_INTEGRATOR)
    monkeypatch.setattr(cluster, "_CONNECT_SECONDS", 3)
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
    with subprocess.Popen([sys.executable, "-c", CLUSTER], text=True, **pipes) as child:
        yield child, child.stdout.readline().strip()
        child.kill()


def after_the_first_rows(monkeypatch, action):
    show = RowPrinter.print
    waiting = [action]

    def show_and_act(printer, lines):
        show(printer, lines)
        if printer.counts and waiting:
            waiting.pop()()

    monkeypatch.setattr(RowPrinter, "print", show_and_act)


def assert_stops_and_resumes(cli, caplog, address, *names):
    done = cli(*SWEEP, "--scheduler", address)
    assert_failure(done, "error", "--resume", *names)
    assert (len(done.err.splitlines()), caplog.text) == (1, "")
    assert cli(*SWEEP, "--resume").out == cli(*SWEEP, "--no-files").out == TABLE.read_text()


@pytest.fixture
def no_figures(monkeypatch):
    monkeypatch.setattr("diffgame_cli.commands.sweep._draw", lambda *_: {})


@pytest.mark.slow
@pytest.mark.parametrize(
    ("change", "name"),
    [("w.__version__ = '0.0.1'", "0.0.1"), ("del w.run_sent_chunk", "run_sent_chunk")],
)
def test_a_worker_of_another_version_that_comes_late(
    cli, caplog, monkeypatch, running, no_figures, change, name
):
    def change_version():
        with distributed.Client(running[1], timeout=60, set_as_default=False) as client:
            client.run(exec, f"import diffgame_cli.sweeps.worker as w; {change}", {})

    after_the_first_rows(monkeypatch, change_version)
    assert_stops_and_resumes(cli, caplog, running[1], name)


def test_a_scheduler_that_dies_midway(cli, caplog, monkeypatch, running, no_figures):
    after_the_first_rows(monkeypatch, running[0].kill)
    assert_stops_and_resumes(cli, caplog, running[1], running[1])


@pytest.mark.slow
def test_true_plants_give_the_same_table_record_and_envelope(cli, running):
    loads = ("--vary", "simulation.parameters.m_c=normal:10:2", "--sample", 6, "--require", "peak_input<7e5")
    for out, flags in (("here", ()), ("there", ("--scheduler", running[1]))):
        assert cli("sweep", SPECS / "pendulum.yaml", *loads, "--out", out, *flags).code == 0
    for name in ("sweep.csv", "sweep.json", "envelope.png"):
        assert Path("here/pendulum", name).read_bytes() == Path("there/pendulum", name).read_bytes()


def test_a_scheduler_that_is_not_there(cli, caplog, monkeypatch, no_figures):
    write("s.yaml", DOUBLE_INTEGRATOR)
    monkeypatch.setattr(cluster, "_CONNECT_SECONDS", 0.3)
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    address = f"tcp://127.0.0.1:{port}"
    assert_stops_and_resumes(cli, caplog, address, address, "dask scheduler")


def test_threads_take_turns_and_give_the_rows_of_one_job(monkeypatch):
    spec = Spec.read(SPECS / "pendulum_nonlinear.yaml")
    request = SweepRequest(["simulation.duration=0.1,0.2,0.3,0.4"], run="simulate")
    plan = plan_sweep(spec, {}, request)
    chunks = [[plan.points[number]] for number in range(4)]
    alone = [worker.run_chunk(plan.job, chunk)[0] for chunk in chunks]
    row = worker.Job.row
    inside = []

    def watched_row(job, point, *others):
        inside.append(point)
        time.sleep(0.02)
        assert inside == [point]
        return row(job, inside.pop(), *others)

    monkeypatch.setattr(worker.Job, "row", watched_row)
    with ThreadPoolExecutor(4) as pool:
        together = [done.rows for done in pool.map(lambda chunk: worker.run_chunk(plan.job, chunk), chunks)]
    assert repr(together) == repr(alone)
    assert {rows[0][1] for rows in alone} == {"ok"}


def test_a_chunk_has_one_blas_thread_and_gives_the_others_back(monkeypatch):
    def threads(*_):
        return {pool["num_threads"] for pool in threadpool_info() if "scipy_openblas" in pool["prefix"]}

    job = plan_sweep(Spec.read(SPECS / "pendulum.yaml"), {}, SweepRequest(["m_c=1"])).job
    monkeypatch.setattr(worker.Job, "rows", lambda *_: [threads()])
    with threadpool_limits(2):
        before = threads()
        assert worker.run_chunk(job, [[1.0]])[0][0] <= {1}
        assert threads() == before


@pytest.mark.parametrize(("platform", "jobs"), [("win32", 61), ("linux", 100)])
def test_windows_gets_no_more_jobs_than_it_can_wait_on(monkeypatch, platform, jobs):
    monkeypatch.setattr(executors, "_processes", lambda job, jobs: iter([jobs]))
    with monkeypatch.context() as patch:
        patch.setattr(sys, "platform", platform)
        with executors.open_executor(None, 100, None) as started:
            pass
    assert started == jobs


@pytest.mark.slow
def test_tuning_on_a_cluster_gives_the_local_answer(cli, running):
    aims = ("--vary", "objectives.hold.R=log:0.01:100", "--minimize", "slowest_pole", "--budget", 30)
    local = cli("tune", "s.yaml", *aims, "--format", "json")
    assert local.json["evaluations"] > 10
    assert cli("tune", "s.yaml", *aims, "--format", "json", "--scheduler", running[1]).json == local.json
