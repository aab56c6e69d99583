"""Timing, under a cap where the code is not ours."""

import multiprocessing
import time
import warnings


def best(work, budget=1.5):
    """The shortest of as many runs as fit the budget of seconds (at least one), and the result."""
    times = []
    while sum(times) < budget:
        began = time.perf_counter()
        result = work()
        times.append(time.perf_counter() - began)
    return min(times), result


def capped(work, seconds):
    """Run work in a child process. Raises PeerError with the reason if it gives no result in time."""
    context = multiprocessing.get_context("fork")
    receiver, sender = context.Pipe(duplex=False)

    def run():
        try:
            with warnings.catch_warnings(action="ignore"):
                sender.send((work(), None))
        except Exception as error:
            sender.send((None, f"fails with {type(error).__name__}"))

    child = context.Process(target=run)
    child.start()
    sender.close()
    try:
        result, reason = (
            receiver.recv() if receiver.poll(seconds) else (None, f"has not finished after {seconds} s")
        )
    except EOFError:
        result, reason = None, "crashes"
    child.kill()
    child.join()
    if reason:
        raise PeerError(reason)
    return result


class PeerError(Exception):
    pass


def shown(seconds):
    return f"{seconds:.3g} s" if seconds >= 1 else f"{1e3 * seconds:.3g} ms"


def beside(ours, name, peer):
    """One line's comparison. `peer` gives its verified time, or raises PeerError."""
    try:
        theirs = peer()
    except PeerError as reason:
        return f"{shown(ours)}; {name} {reason}"
    return f"{shown(ours)}; {name} {shown(theirs)}; {float(f'{theirs / ours:.3g}'):g}x faster"
