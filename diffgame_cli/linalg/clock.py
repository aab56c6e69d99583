"""A clock for timing solves. It stands still during imports, which happen only when first needed."""

import threading
from time import perf_counter


class _Imports(threading.local):
    """`with importing:` goes around each import that a solve may reach."""

    seconds = 0.0
    began = 0.0

    def __enter__(self) -> None:
        self.began = perf_counter()

    def __exit__(self, *error: object) -> None:
        self.seconds += perf_counter() - self.began


importing = _Imports()


def working_time() -> float:
    """Return the seconds since an arbitrary moment, less those that this thread spent importing."""
    return perf_counter() - importing.seconds
