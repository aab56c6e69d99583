"""A sweep's chunks on the workers of a Dask scheduler."""

import logging
import operator
import pickle
import pkgutil
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial, reduce
from typing import Any

from diffgame_cli.errors import DiffgameError, InputError
from diffgame_cli.sweeps.worker import Chunk, ChunkResult, Job, run_sent_chunk
from diffgame_cli.version import __version__

_ENTRY = f"{run_sent_chunk.__module__}:{run_sent_chunk.__name__}"
_CONNECT_SECONDS = 10
_ANSWER_SECONDS = 60  # after which a silent scheduler counts as gone
_CLOSE_SECONDS = 2
_POLL_SECONDS = 5
_WAIT_FOR_WORKERS = 600  # seconds that a cluster may go without any worker


class Cluster:
    def __init__(self, client: Any, address: str, job: Job) -> None:
        self._client = client
        self._address = address
        # A task, not scattered data, so that the scheduler can make it again when its worker dies.
        # It stays bytes until a worker has shown that it has our version.
        self._job = self._submit(bytes, pickle.dumps(job))

    def submit(self, chunk: Chunk) -> Callable[[], ChunkResult]:
        """Start a chunk, and return the way to wait for it.

        The task is resolve_name(_ENTRY)(message), made of the standard library alone. A worker that cannot
        unpickle a task dies without a word; one that cannot find a name reports it.
        """
        message = [__version__, self._job, chunk]
        future = self._submit(reduce, operator.call, [_ENTRY, message], pkgutil.resolve_name)
        return partial(self._wait, future)

    def workers(self) -> int:
        try:
            return len(self._client.nthreads(callback_timeout=_ANSWER_SECONDS))
        except Exception:  # a client that has lost its scheduler fails in many ways
            raise self._gone() from None

    def _submit(self, *call: Any) -> Any:
        try:
            with warnings.catch_warnings(action="ignore"):  # that large data files make a large task
                return self._client.submit(*call, pure=False)
        except Exception as error:
            raise self._failure(error) from None

    def _wait(self, future: Any) -> ChunkResult:
        last_seen = time.monotonic()
        while time.monotonic() - last_seen < _WAIT_FOR_WORKERS:
            try:
                result: ChunkResult = future.result(timeout=_POLL_SECONDS)
            except TimeoutError:
                if self.workers():
                    last_seen = time.monotonic()
            except DiffgameError:
                raise
            except Exception as error:  # Dask passes on whatever a worker or the network raised
                raise self._failure(error) from None
            else:
                return result
        raise DiffgameError(
            f"the cluster had no worker for {_WAIT_FOR_WORKERS} s. Start some with `dask worker`"
        )

    def _failure(self, error: Exception) -> DiffgameError:
        self.workers()  # raises if the scheduler is the cause
        return DiffgameError(
            f"the cluster failed ({_one_line(error)}). "
            "Check that each worker has the same diffgame as this machine, and enough memory"
        )

    def _gone(self) -> DiffgameError:
        return DiffgameError(f"the scheduler at {self._address} has stopped answering. Start it again")


@contextmanager
def open_cluster(job: Job, address: str) -> Iterator[Cluster]:
    if not address.strip():
        raise InputError("--scheduler needs an address, such as tcp://127.0.0.1:8786")
    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            "--scheduler needs Dask distributed. Install diffgame with its extra: pip install '.[cluster]'"
        ) from None
    with _without_logs():
        try:
            client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
        except Exception as error:  # a bad address, no answer, or an answer from something else
            raise DiffgameError(
                f"cannot reach the scheduler at {address} ({_one_line(error)}). "
                "Check the address, or start one with `dask scheduler`"
            ) from None
        try:
            yield Cluster(client, address, job)
        finally:
            with suppress(Exception):  # the rows are in, or the failure has been named
                client.close(timeout=_CLOSE_SECONDS)


@contextmanager
def _without_logs() -> Iterator[None]:
    """Silence logging, since Dask logs a traceback for each failure that it also raises."""
    earlier = logging.root.manager.disable
    logging.disable()
    try:
        yield
    finally:
        logging.disable(earlier)


def _one_line(error: Exception) -> str:
    return " ".join(f"{type(error).__name__}: {error}".split())[:300]
