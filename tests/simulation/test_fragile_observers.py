"""Observers whose gain makes the loop ill-conditioned, beside runs in 256-bit arithmetic."""

import numpy as np
import pytest
from differential.hard_runs import errors_of
from support import assert_failure, fails, write

import diffgame_cli
from diffgame_cli.simulation import fragility

TIMES = [{}, {"time": "sampled", "dt": 2**-9}]


def motor(lag=800, poles=(-8, -9, -11), **system):
    """Return a motor whose fast current loop the observer is told to make slow."""
    A = np.array([[0, 1, 0], [0, -2, 1], [0, -1, -lag]], float)
    return {
        "system": {"A": A, "B": np.array([[0.0], [0], [lag]]), "C": np.eye(1, 3), **system},
        "objectives": [{"Q": np.eye(3), "R": 1}],
        "observer": {"poles": list(poles), "process_noise": np.eye(3), "sensor_noise": 1},
        "simulation": {"x0": [1, 0, 0], "duration": 8, "samples": 17},
    }


@pytest.mark.parametrize("time", TIMES)
def test_a_slow_observer_on_a_fast_plant_keeps_its_digits(time):
    spec = motor(**time)
    errors = errors_of(spec, spec["system"]["A"])
    assert len(errors) == 6
    assert max(errors.values()) < 1e-7


@pytest.mark.parametrize("time", TIMES)
def test_a_true_plant_and_a_target_drive_the_estimation_error(time):
    spec = motor(lag=60, **time)
    spec["simulation"]["target"] = [1, 2, 3]
    true_A = spec["system"]["A"] - np.diag([0, 0, 0.01])
    assert max(errors_of(spec, true_A).values()) < 1e-7


@pytest.mark.parametrize("time", TIMES)
@pytest.mark.parametrize("limits", [{}, {"limits": {"u1": 1e30}}])
def test_only_a_fragile_observer_is_warned_of(time, limits):
    for lag, count in ((200, 1), (10, 0)):
        warnings = diffgame_cli.simulate(motor(lag, **time, **limits), {"simulation.duration": 0.25})[
            "warnings"
        ]
        assert sum("observer" in warning for warning in warnings) == count


@pytest.mark.parametrize("time", TIMES)
def test_a_stepped_run_that_rounding_would_spoil_is_refused(time):
    with fails("failed", "", "observer.poles"):
        diffgame_cli.simulate(motor(2000, limits={"u1": 1e30}, **time))


def test_a_header_that_cannot_follow_a_fragile_observer_blames_it(cli):
    write("motor.yaml", motor())
    assert_failure(cli("export", "motor.yaml"), "invalid", "system.time", "observer.poles")


def test_results_that_a_few_roundings_move_are_not_given(monkeypatch):
    monkeypatch.setattr(fragility, "_JITTER", 1e8)
    assert diffgame_cli.solve(motor())["objectives"][0]["noise_cost"] is None
    with fails("failed", "", "observer.poles"):
        diffgame_cli.simulate(motor())


def test_a_part_of_the_plant_that_stays_at_rest_costs_nothing_and_is_no_reason_to_refuse():
    spec = motor(200)
    spec["system"] = {name: np.kron(matrix, np.eye(2)) for name, matrix in spec["system"].items()}
    spec["objectives"] = [{"M": [row], "Q": np.diag(np.tile(row, 3)), "R": 1} for row in np.eye(2)]
    spec["observer"] = {"process_noise": np.eye(6), "sensor_noise": 1e-14}
    spec["simulation"]["x0"] = np.eye(6)[0]
    moving, resting = diffgame_cli.simulate(spec)["costs"].values()
    assert 0 <= resting < 1e-9 * moving


def test_the_design_and_its_controller_warn_too():
    for warnings in (diffgame_cli.solve(motor())["warnings"], diffgame_cli.controller(motor()).warnings):
        assert any("observer" in warning for warning in warnings)
