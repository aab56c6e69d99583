"""An output keeps its target, and so its metrics, unless something that decides that target changes."""

import pytest
from support import fails

import diffgame_cli

SWITCHING = "4 if t > 1 else 1"


def output_run(Q=1, A=-1, integrated="y1", **simulation):
    return diffgame_cli.simulate(
        {
            "parameters": {"sensor": 1},
            "system": {"A": [[A]], "B": [[1]], "C": [["sensor"]], "D": [[0.5]]},
            "objectives": [{"name": "a", "size": 1, "Q": [[Q]], "R": [[1]], "integral": {integrated: 1}}],
            "update": {"period": 0.5},
            "simulation": {"x0": [0], "target": [2], "duration": 3, **simulation},
        }
    )


@pytest.mark.parametrize("sensor", [1, 1.2])
def test_weights_that_change_leave_an_output_its_target(sensor):
    record = output_run(Q=SWITCHING, parameters={"sensor": sensor})
    target = 2 + 0.5 * 2  # C r + D u, where u = 2 holds x = 2
    error = abs(record["trajectory"]["y1"][-1] - target)
    assert error > 1e-3
    assert record["metrics"]["outputs"]["y1"]["final_error"] == pytest.approx(error)


def test_a_model_that_changes_moves_the_target_of_an_output_that_D_feeds():
    record = output_run(A=f"-({SWITCHING})", integrated="x1")
    error = record["metrics"]["outputs"]["y1"]["final_error"]
    assert error is None
    assert "its target varies" in record["reasons"]["outputs.y1.final_error"]


def test_such_an_output_is_not_integrated_towards_its_first_target():
    with fails("invalid", "objectives.a.integral.y1", "system.D"):
        output_run(A=f"-({SWITCHING})")


def test_without_a_feedforward_its_target_stays_and_is_reached():
    record = output_run(A="-2 if t > 1 else -1", tracking="error", duration=40)
    assert record["final_state"] == pytest.approx([2], abs=1e-6)
    assert record["metrics"]["outputs"]["y1"]["final_error"] < 1e-6
