"""Where the chunks of `sweep` and `tune` run. Rows always come back in point order."""

import math
import multiprocessing
import os
import signal
import sys
import threading
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor, Future, ProcessPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass

from diffgame_cli.errors import DiffgameError
from diffgame_cli.sweeps.cluster import open_cluster
from diffgame_cli.sweeps.points import PointGrid
from diffgame_cli.sweeps.worker import Chunk, ChunkResult, Job, run_chunk

_CHUNK_SECONDS = 0.25  # long enough to hide the cost of sending, short enough to lose little
_LONG_CHUNK_SECONDS = 2.0  # allowed where that is needed for a stack that is worth its overhead
_WORTHWHILE_STACK = 16
_LARGEST_CHUNK = 500
_CHUNK_GROWTH = 8  # at most, since a few quick points say little of the next ones
_FINEST_SHARE = 8  # the last points are not shared out in smaller parts of a chunk, which would stack badly
_CLOCK_TICK = 1e-6  # seconds; a coarse clock may time a chunk at zero
_CHUNKS_PER_WORKER = 3  # under way at once, so that none waits for its next
_MOST_WINDOWS_JOBS = 61  # a process pool there cannot wait on more


@dataclass
class Executor:
    submit: Callable[[Chunk], Callable[[], ChunkResult]]  # starts a chunk, and gives the way to wait for it
    width: Callable[[], int]  # how many chunks to keep under way
    size: int = 1  # of a chunk, from how long the last one took


def rows(points: PointGrid | Chunk, start: int, executor: Executor) -> Iterator[ChunkResult]:
    """Yield the rows from point `start` on, a chunk at a time. Only a few chunks exist at once."""
    waiting: deque[Callable[[], ChunkResult]] = deque()
    count = len(points)
    while start < count or waiting:
        width = executor.width()
        while start < count and len(waiting) < width:
            fair_share = math.ceil((count - start) / width)  # so that no worker idles at the end
            worth_sending = executor.size // _FINEST_SHARE
            stop = min(count, start + min(executor.size, max(fair_share, worth_sending)))
            waiting.append(executor.submit([points[number] for number in range(start, stop)]))
            start = stop
        done = waiting.popleft()()
        rate = len(done.rows) / (done.seconds + _CLOCK_TICK)
        affordable = int(max(_CHUNK_SECONDS * rate, min(_WORTHWHILE_STACK, _LONG_CHUNK_SECONDS * rate)))
        executor.size = max(1, min(_LARGEST_CHUNK, _CHUNK_GROWTH * executor.size, affordable))
        yield done


@contextmanager
def open_executor(job: Job, jobs: int, scheduler: str | None) -> Iterator[Executor]:
    if scheduler is not None:
        with open_cluster(job, scheduler) as cluster:
            yield Executor(cluster.submit, lambda: _CHUNKS_PER_WORKER * max(1, cluster.workers()))
    elif jobs > 1:
        yield from _processes(job, min(jobs, _MOST_WINDOWS_JOBS) if sys.platform == "win32" else jobs)
    else:
        yield Executor(lambda chunk: lambda: run_chunk(job, chunk), lambda: 1)


def _processes(job: Job, jobs: int) -> Iterator[Executor]:
    others = set(multiprocessing.active_children())  # of a program that calls this as a library
    # Spawned workers inherit neither the folder's lock nor the parent's threads.
    pool = ProcessPoolExecutor(jobs, multiprocessing.get_context("spawn"), _start_worker, (job,))

    def submit(chunk: Chunk) -> Callable[[], ChunkResult]:
        with _deaf_to_interrupts():
            future: Future[ChunkResult] = pool.submit(_run_in_worker, chunk)
        return future.result

    try:
        yield Executor(submit, lambda: _CHUNKS_PER_WORKER * jobs)
    except BrokenExecutor:
        raise DiffgameError("a worker process died, perhaps for lack of memory") from None
    finally:
        for worker in set(multiprocessing.active_children()) - others:
            worker.kill()
        pool.shutdown(cancel_futures=True)


@contextmanager
def _deaf_to_interrupts() -> Iterator[None]:
    """Block Ctrl-C, which is for the parent alone to answer. Workers start within this, and inherit it."""
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_UNBLOCK, {signal.SIGINT})


_worker_job: list[Job] = []


def _start_worker(job: Job) -> None:
    def leave_with_parent() -> None:
        if (parent := multiprocessing.parent_process()) is not None:
            parent.join()
            os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=leave_with_parent, daemon=True).start()
    _worker_job.append(job)


def _run_in_worker(chunk: Chunk) -> ChunkResult:
    return run_chunk(_worker_job[0], chunk)
