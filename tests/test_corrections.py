"""Why the released results that test_promises.py lists as corrected were wrong."""

from pathlib import Path

import numpy as np
import pytest
import scipy.linalg as sl
from scipy.integrate import solve_ivp

from diffgame_cli import simulate, solve

RELEASED = Path(__file__).parent / "released/1"


def test_the_linear_run_had_not_converged():
    spec = RELEASED / "linear.yaml"
    closed = [[0, 1], [-2, -0.1]] - [[0, 0], [1, -0.5]] @ solve(spec)["K"]
    assert np.linalg.norm(sl.expm(8.6 * closed) @ [0.5, 0]) > 1e-3
    assert simulate(spec, {"simulation.duration": 20})["convergence_time"] > 8.6


@pytest.mark.slow
def test_the_cascade_pays_for_the_applied_torque_and_goes_on_to_overshoot():
    spec = RELEASED / "cascade.yaml"
    gains = [solve(spec, {"signals.near": near})["games"][0]["K"][0, 0] for near in (0, 1)]

    def rates(time, state, wanted):
        angle, rate, smooth, _ = state
        torque = np.clip(10 * (wanted - rate), -5, 6)
        return [
            rate,
            torque + time / 10 - np.sin(angle),
            30 * (angle - smooth),
            100 * (wanted - rate) ** 2 + torque**2,
        ]

    states = [np.zeros(4)]
    for start in np.arange(5) / 4:
        angle, _, smooth, _ = states[-1]
        wanted = gains[int(abs(angle - 1) < 0.9)] * (1 - smooth)
        piece = solve_ivp(rates, (start, start + 0.25), states[-1], args=(wanted,), rtol=1e-11, atol=1e-12)
        states.append(piece.y[:, -1])
    assert simulate(spec)["costs"]["follow"] == pytest.approx(states[4][3], rel=1e-7)
    assert states[4][3] == pytest.approx(33.10247)
    assert states[5][2] > 1.02
