import csv
import io
import json
import os
import signal
from dataclasses import dataclass
from functools import cache

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # the tests run side by side

import pytest
from typer.main import get_command
from typer.testing import CliRunner

from diffgame_cli.cli.commands import app

# A shell starts its background jobs with Ctrl-C ignored, and the processes of the tests would inherit that.
signal.signal(signal.SIGINT, signal.default_int_handler)

built_once = cache(get_command)  # Typer's runner would build every command's parser again at each call


def pytest_collection_modifyitems(items):
    """The manual's pages are the longest tests. If they came last, one worker would finish alone."""
    items.sort(key=lambda item: not item.name.startswith("test_a_page_does"))


@dataclass
class Done:
    code: int
    out: str
    err: str

    @property
    def lines(self):
        return [json.loads(line) for line in self.out.splitlines()]

    @property
    def json(self):
        (record,) = self.lines
        return record

    @property
    def rows(self):
        return list(csv.DictReader(io.StringIO(self.out)))


@pytest.fixture
def cli(tmp_path, monkeypatch):
    """Run a command in this process, in an empty folder."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("typer.testing._get_command", built_once, raising=False)

    def run(*arguments, stdin=None):
        result = CliRunner().invoke(
            app, [str(argument) for argument in arguments], input=stdin, catch_exceptions=False
        )
        assert "internal error" not in result.stderr + result.stdout
        return Done(result.exit_code, result.stdout, result.stderr)

    return run


@pytest.fixture
def quick_figures(monkeypatch):
    """Figures are built but not rendered, which takes most of their time. Each file gets other bytes."""
    monkeypatch.setattr("diffgame_cli.output.figures.style.encode", lambda figure, suffix: os.urandom(8))
