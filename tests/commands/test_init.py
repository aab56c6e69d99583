"""The examples that `init` writes."""

from pathlib import Path

import pytest
from support import QUICK_EXAMPLES, SPECS, assert_failure, slow_except, write

EXAMPLES = sorted(path.stem for path in SPECS.glob("*.yaml"))


@pytest.mark.parametrize(
    "example",
    slow_except([name for name in EXAMPLES if name != "quadrotor"], *(path.stem for path in QUICK_EXAMPLES)),
)
def test_every_example_can_be_written_checked_and_compared(cli, example):
    assert cli("init", example).code == 0
    assert Path(f"{example}.yaml").read_bytes() == (SPECS / f"{example}.yaml").read_bytes()
    for command in ("check", "solve", "simulate", "compare-lqr"):
        done = cli(command, f"{example}.yaml", "--no-files")
        assert done.code == 0
        assert done.out.startswith(f"{example}: ok")


def test_init_never_overwrites(cli):
    write("pendulum.yaml", "mine")
    assert (cli("init").code, Path("pendulum.yaml").read_text()) == (2, "mine")
    assert_failure(cli("init", "spring"), "invalid", "", "spring")
    assert [line.split()[0] for line in cli("init", "--list").out.splitlines()] == EXAMPLES
