"""The `diffgame` command. Nothing heavy is imported until a command runs, so that --help is quick."""

import contextlib
import io
import os
import sys

from diffgame_cli.errors import DiffgameError, describe

INTERRUPTED = 130
CLOSED_PIPE = 141  # what a shell reports for any program whose reader has gone


def main() -> None:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            # A pipe gets the same bytes as a file, whatever the locale.
            stream.reconfigure(encoding=None if stream.isatty() else "utf-8", errors="backslashreplace")
    sys.exit(_run())


def _run() -> int:
    try:
        from diffgame_cli.cli.commands import app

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
    """Say in one line why the whole command stopped, and give its exit status."""
    if os.environ.get("DIFFGAME_DEBUG"):
        raise error
    if isinstance(error, OSError):  # nothing else is left for the interpreter to flush, and complain of
        with contextlib.suppress(OSError, ValueError):
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    if isinstance(error, BrokenPipeError):
        return CLOSED_PIPE
    notes = "".join(f". {note}" for note in getattr(error, "__notes__", ()))
    if isinstance(error, KeyboardInterrupt):
        print(f"interrupted; earlier results are untouched{notes}", file=sys.stderr)
        return INTERRUPTED
    text = f"cannot write the output: {error.strerror}" if isinstance(error, OSError) else describe(error)
    print(f"error: {text}{notes}", file=sys.stderr)
    return error.exit_code if isinstance(error, DiffgameError) else 1
