"""Margins are those of the loop as it is simulated."""

import control
import numpy as np
import pytest
import scipy.linalg as sl
from support import game, slow_except, write

from diffgame_cli import compare_lqr, solve


def margins(spec, overrides=None):
    return compare_lqr(spec, overrides)["controllers"]["nash"]["margins"]


def held(period):
    return game(
        0, [1], [1], [1], update={"period": period, "hold_input": True}, simulation={"x0": [1], "duration": 9}
    )


def test_a_hold_counts():
    found = margins(held(1.9))["u1"]  # L = 1.9 / (z - 1)
    assert found["gain_margin_upper"] == pytest.approx(2 / 1.9)
    assert found["phase_margin"] == pytest.approx(np.degrees(np.arccos(0.95)))


def test_an_unstable_held_loop_has_none_and_tune_refuses_it(cli):
    nash = compare_lqr(held(2.1))["controllers"]["nash"]
    assert (nash["margins"], nash["reasons"]["margins"]) == (None, "the loop is unstable")
    wish = ["--vary", "update.period=lin:2.05:2.2", "--require", "phase_margin>=30", "--budget", 6]
    assert cli("tune", write("s.yaml", held(2.1)), *wish).code == 3


def test_an_integrator_counts_and_a_filter_that_only_watches_does_not():
    signals = {"trim": {"integrate": "1 - x1"}, "total": {"integrate": "x1"}}
    simulation = {"x0": [0, 0], "target": ["1 + trim", 0], "duration": 5}
    found = margins(game([[0, 1], [0, 0]], [[0, 1]], [1], [1], signals=signals, simulation=simulation))["u1"]
    loop = control.tf([3**0.5, 1, 1], [1, 0, 0, 0])
    gain, phase, _, _, crossover, _ = control.stability_margins(loop)
    assert found == {
        "delay_margin": pytest.approx(np.radians(phase) / crossover),
        "disk_margin": pytest.approx(control.disk_margins(loop, np.geomspace(0.1, 10, 2000))[0], rel=1e-4),
        "gain_margin_lower": pytest.approx(gain),
        "gain_margin_upper": None,
        "phase_margin": pytest.approx(phase),
    }


def test_a_nonlinear_plant_is_linearised_at_its_last_target():
    system = {"inputs": ["u"], "dynamics": {"x": "x^3 + u"}, "limits": {"u": 50}}
    simulation = {"x0": [0], "target": ["0.5 if t > 1 else 0"], "duration": 2}
    spec = {"system": system, "objectives": [{"Q": 9, "R": 1}], "simulation": simulation}
    # The linear feedforward of a moving target leaves x^3 - 3 (x - 0.5) = 0.
    rest = min(root.real for root in np.roots([1, 0, -3, 1.5]) if root.real > 0)
    assert margins(spec)["u"]["gain_margin_lower"] == pytest.approx(rest**2)
    assert margins(spec, {"simulation.target": [0.5]})["u"]["gain_margin_lower"] == pytest.approx(0.75 / 3)


def test_a_scheduled_game_has_the_gains_of_its_target():
    spec = game(
        1,
        [1],
        ["3 if abs(x1) < 0.5 else 15"],
        [1],
        update={"period": 0.1},
        simulation={"x0": [2], "duration": 0.1},
    )
    assert solve(spec)["K"][0, 0] == pytest.approx(5)
    assert margins(spec)["u1"]["gain_margin_lower"] == pytest.approx(1 / 3)


@pytest.mark.slow
def test_an_operating_point_that_follows_the_state_is_feedback_too():
    point = {"state": ["x"], "input": ["-3 * x"]}
    system = {"inputs": ["u"], "dynamics": {"x": "3 * x + u"}, "operating_point": point}
    simulation = {"x0": [1], "target": [0], "tracking": "error", "duration": 1}
    spec = {
        "system": system,
        "objectives": [{"Q": 16, "R": 1}],
        "update": {"period": 1e-2},
        "simulation": simulation,
    }
    assert margins(spec)["u"]["gain_margin_lower"] == pytest.approx(3 / (8 + 3), rel=1e-4)


@pytest.mark.parametrize(
    ("outer", "inner"), slow_except([(None, None), (0.2, None), (None, 0.1), (0.2, 0.2), (0.3, 0.2)], None)
)
def test_each_input_of_a_cascade_is_broken_with_the_rest_closed(outer, inner):
    def loop(name, state, command, weight, target, period):
        system = {"states": [state], "inputs": [command], "A": 0, "B": 1}
        update = period and {"period": period, "hold_input": True}
        objectives = [{"name": name, "Q": weight, "R": 1}]
        return {
            "name": name,
            "system": system,
            "objectives": objectives,
            "target": [target],
            "update": update,
        }

    spec = {
        "system": {"states": ["x", "v"], "inputs": ["force"], "A": [[0, 1], [0.5, 0]], "B": [0, 1]},
        "games": [
            loop("inner", "v", "force", 25, "wanted", inner),
            loop("outer", "x", "wanted", 4, 0, outer),
        ],
        "simulation": {"x0": [1, 0], "duration": 1},
    }

    def is_stable(force=1.0, wanted=1.0):
        """Over 0.6 s, in which each hold acts when it is due; no hold is one of a microsecond."""
        step = sl.expm(1e-6 * np.array([[0, 1, 0, 0], [0.5, 0, 0, 1], [0] * 4, [0] * 4])).astype(complex)
        sample_outer, sample_inner = np.eye(4, dtype=complex), np.eye(4, dtype=complex)
        sample_outer[2], sample_inner[3] = [-2 * wanted, 0, 0, 0], [0, -5 * force, 5 * force, 0]
        step = step @ (np.eye(4) if inner else sample_inner) @ (np.eye(4) if outer else sample_outer)
        whole = np.eye(4)
        for tick in range(6):
            for period, sample in ((outer, sample_outer), (inner, sample_inner)):
                whole = sample @ whole if tick % round(10 * (period or 0.1)) == 0 else whole
            whole = np.linalg.matrix_power(step, 100_000) @ whole
        return np.abs(np.linalg.eigvals(whole)).max() < 1

    for name, found in margins(spec).items():
        lower, upper, phase = (
            found["gain_margin_lower"],
            found["gain_margin_upper"],
            np.radians(found["phase_margin"]),
        )
        assert all(
            is_stable(**{name: factor}) for factor in np.geomspace(1.001 * lower, (upper or 1e3) / 1.001, 20)
        )
        assert not is_stable(**{name: lower / 1.001})
        assert upper is None or not is_stable(**{name: upper * 1.001})
        assert is_stable(**{name: np.exp(-0.999j * phase)})
        assert not is_stable(**{name: np.exp(-1.001j * phase)})
