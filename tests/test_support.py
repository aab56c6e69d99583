"""The check of a failure's kind and place passes the right ones, and fails on a wrong one."""

import pytest
from support import DOUBLE_INTEGRATOR, assert_failure, fails, write

from diffgame_cli import DiffgameError, solve

TWO_MISTAKES = DOUBLE_INTEGRATOR.replace("R: 1", "R: 11 * rho") + "horizon: -1.5\n"
R = "objectives.hold.R"


@pytest.fixture(params=["command", "record", "exception"])
def failure(request, cli):
    done = cli("solve", write("s.yaml", TWO_MISTAKES), "--format", "json")
    with pytest.raises(DiffgameError) as raised:
        solve("s.yaml")
    return {"command": done, "record": done.json, "exception": raised.value}[request.param]


def test_the_right_kind_and_place_pass(failure):
    assert_failure(failure, "invalid", R, "rho")
    assert_failure(failure, "invalid", f"s.yaml:9: {R}")
    assert_failure(failure, "invalid", "s.yaml:10: horizon", "-1.5")


@pytest.mark.parametrize(
    "wrong",
    [
        ("failed", R),
        ("error", R),
        ("invalid", "objectives.hold.Q"),
        ("invalid", "objectives.hold"),  # only the start of the field
        ("invalid", "hold.R"),  # only its end
        ("invalid", f"s.yaml:8: {R}"),
        ("invalid", "rho"),  # a name, and no place
        ("invalid", "--set"),
        ("invalid", R, "rh"),
        ("invalid", R, "11"),  # it is only in the excerpt of the spec
        ("invalid", R, "-1.5"),  # it belongs to the other mistake
        ("invalid", "horizon", "-1"),
        ("invalid", "horizon", "1.5"),
    ],
    ids=" ".join,
)
def test_a_wrong_kind_place_or_name_fails(failure, wrong):
    with pytest.raises(AssertionError):
        assert_failure(failure, *wrong)


def test_a_success_fails(cli):
    with pytest.raises(AssertionError):
        assert_failure(cli("solve", write("s.yaml", DOUBLE_INTEGRATOR)), "invalid")
    with pytest.raises(pytest.fail.Exception), fails("invalid"):
        solve("s.yaml")


@pytest.mark.parametrize("wrong", [("failed", R), ("invalid", "system.A")], ids=" ".join)
def test_a_block_that_raises_the_wrong_failure_fails(tmp_path, wrong):
    with pytest.raises(AssertionError), fails(*wrong):
        solve(write(tmp_path / "s.yaml", TWO_MISTAKES))
