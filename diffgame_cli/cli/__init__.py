"""The `diffgame` command. Nothing heavy is imported until a command runs, so that --help is quick."""

import contextlib
import gc
import io
import os
import sys

from diffgame_cli import collector, interrupts
from diffgame_cli.errors import DiffgameError, describe

SIGNALLED = 128  # plus the number of the signal, as a shell reports it
INTERRUPTED = 130
CLOSED_PIPE = 141  # what a shell reports for any program whose reader has gone


def main() -> None:
    collector.pause()
    _reopen_closed_streams()
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            # A pipe gets the same bytes as a file, whatever the locale.
            stream.reconfigure(encoding=None if stream.isatty() else "utf-8", errors="backslashreplace")
    with interrupts.unwinding_on_termination():
        status = _run()
    gc.freeze()  # every file is closed by now, so Python need not search all its objects for garbage at exit
    sys.exit(status)


def _reopen_closed_streams() -> None:
    """Open the null device for each closed stream, whose number the next opened file would take."""
    for name, mode in (("stdin", "r"), ("stdout", "w"), ("stderr", "w")):
        if getattr(sys, name) is None:
            stream = open(os.devnull, mode, encoding="utf-8")  # noqa: SIM115 (it lasts as long as the process)
            os.set_inheritable(stream.fileno(), True)  # for a sweep's workers
            setattr(sys, name, stream)


def _run() -> int:
    try:
        from diffgame_cli.cli.commands import app

        # Building a command's parser takes a millisecond or two, so only the one that is called is built.
        called = [one for one in app.registered_commands if [one.name] == sys.argv[1:2]]
        app.registered_commands = called or app.registered_commands
        try:
            app(prog_name="diffgame")
        finally:
            sys.stdout.flush()
    except SystemExit as done:
        return done.code if isinstance(done.code, int) else 0
    except (KeyboardInterrupt, Exception) as error:
        return failure_code(error)
    return 0


def failure_code(error: BaseException) -> int:
    """Say in one line why the whole command stopped, and return its exit status."""
    if os.environ.get("DIFFGAME_DEBUG"):
        raise error
    if isinstance(error, OSError):  # nothing else is left for the interpreter to flush, and complain of
        with contextlib.suppress(OSError, ValueError):
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    if isinstance(error, BrokenPipeError):
        return CLOSED_PIPE
    notes = "".join(f". {note}" for note in getattr(error, "__notes__", ()))
    if isinstance(error, KeyboardInterrupt):
        _say(f"interrupted; {_state_of_results()}{notes}")
        return SIGNALLED + error.number if isinstance(error, interrupts.Terminated) else INTERRUPTED
    text = f"cannot write the output: {error.strerror}" if isinstance(error, OSError) else describe(error)
    _say(f"error: {text}{notes}")
    return error.exit_code if isinstance(error, DiffgameError) else 1


def _state_of_results() -> str:
    if not interrupts.replaced_folders:
        return "earlier results are untouched"
    from diffgame_cli.wording import listed

    return f"the results in {listed(interrupts.replaced_folders)} are new and complete, and no others changed"


def _say(line: str) -> None:
    with contextlib.suppress(OSError):  # the terminal may be what has gone
        print(line, file=sys.stderr)
