"""Ctrl-C and requests to terminate: how they unwind a command, and code that they must not cut short.

CasADi is such code: it takes an interrupt for a failure of its own, or drops it.
"""

import math
import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

_TERMINATIONS = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]
_SIGNALS = (signal.SIGINT, *_TERMINATIONS)
_TIDYING_SECONDS = 2.0  # `timeout` and a closing terminal signal twice; the repeat must not stop the tidying

# The folders whose results this command has replaced so far, for the message if it is interrupted.
replaced_folders: list[str] = []


class Terminated(KeyboardInterrupt):
    """SIGTERM or SIGHUP, which unwinds the command just as Ctrl-C does."""

    def __init__(self, number: int) -> None:
        super().__init__(number)
        self.number = number


@contextmanager
def unwinding_on_termination() -> Iterator[None]:
    """Raise Terminated within the block on a request to terminate, unless ignored, as under nohup."""
    last = -math.inf

    def terminate(number: int, frame: object) -> None:
        nonlocal last
        if time.monotonic() - last > _TIDYING_SECONDS:
            last = time.monotonic()
            raise Terminated(number)

    numbers = [number for number in _TERMINATIONS if signal.getsignal(number) == signal.SIG_DFL]
    numbers = numbers if _handles_signals() else []
    for number in numbers:
        signal.signal(number, terminate)
    try:
        yield
    finally:
        for number in numbers:
            signal.signal(number, signal.SIG_DFL)


def _handles_signals() -> bool:
    return threading.current_thread() is threading.main_thread()


@contextmanager
def deferred() -> Iterator[None]:
    """Defer any signal that arrives within the block until its end."""
    if not _handles_signals():
        yield
        return
    arrived: list[int] = []
    handlers = {number: signal.getsignal(number) for number in _SIGNALS}
    handlers = {number: handler for number, handler in handlers.items() if callable(handler)}
    for number in handlers:
        signal.signal(number, lambda caught, _: arrived.append(caught))
    try:
        yield
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)
        if arrived:
            signal.raise_signal(arrived[0])
