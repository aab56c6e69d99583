"""The Bode, Nyquist and sensitivity figures of `plot` and `report`."""

from pathlib import Path

import numpy as np
import pytest
from matplotlib.axes import Axes
from support import DOUBLE_INTEGRATOR, SPECS, assert_failure, game, write

from diffgame_cli.commands import loop_figures


def drawn(cli, spec, kind):
    done = cli("plot", write("s.yaml", spec), "--only", kind, "--type", "svg")
    assert done.code == 0, done.err
    return next(Path("outputs").rglob(f"{kind}.svg")).read_text("utf-8")


def test_the_margins_are_marked_without_an_initial_state(cli):
    """L = (sqrt(3) s + 1) / s^2 has unit gain where w^4 = 3 w^2 + 1."""
    w = np.sqrt((3 + 13**0.5) / 2)
    lag = np.arctan(3**0.5 * w)
    for kind in ("bode", "nyquist"):
        picture = drawn(cli, DOUBLE_INTEGRATOR, kind)
        assert f"phase margin {np.degrees(lag):.1f}° at {w:.3g} rad/s" in picture
        assert f"delay margin {lag / w:.3g} s" in picture


def test_a_nonlinear_plant_is_drawn_at_its_operating_point(cli):
    system = {"inputs": ["u"], "dynamics": {"x": "3 * sin(x) + u"}}
    spec = {"system": system, "objectives": [{"Q": 16, "R": 1}]}  # L = 8 / (s - 3)
    assert "gain margin, down to 0.375 at 0 rad/s" in drawn(cli, spec, "bode")


def test_an_unstable_loop_is_drawn_without_margins(cli):
    spec = game(0, [1], [1], [1], update={"period": 2.1, "hold_input": True})
    picture = drawn(cli, spec, "nyquist")
    assert "The closed loop is unstable" in picture
    assert "margin" not in picture


def test_a_finite_horizon_has_none(cli):
    done = cli("plot", SPECS / "docking.yaml", "--only", "bode")
    assert_failure(done, "invalid", "docking", "bode", "horizon")


@pytest.mark.slow
def test_a_specs_own_figure_keeps_its_name(cli):
    spec = DOUBLE_INTEGRATOR + "simulation: {x0: [1, 0]}\nfigures: {bode: {panels: [[speed]]}}\n"
    assert "phase margin" not in drawn(cli, spec, "bode")
    assert "phase margin" in drawn(cli, spec, "bode-2")


@pytest.mark.slow
def test_a_large_loop_is_drawn_only_on_request(cli, monkeypatch):
    monkeypatch.setattr(loop_figures, "_MOST_STATES", 1)
    cli("report", write("s.yaml", DOUBLE_INTEGRATOR))
    assert "No figures: with over 1 states" in Path("outputs/plant/report.html").read_text()
    assert "sensitivity S" in drawn(cli, DOUBLE_INTEGRATOR, "sensitivity")


@pytest.mark.parametrize("Q", [1, 0])
def test_a_response_that_is_mere_rounding_is_not_drawn(cli, monkeypatch, Q):
    """The loop falls to -300 dB on the grid, or without a weight it is zero everywhere."""
    curves = []
    plot = Axes.plot
    monkeypatch.setattr(
        Axes, "plot", lambda axes, *xy, **keys: curves.append(xy[1]) or plot(axes, *xy, **keys)
    )
    system = {"A": [[-1, 1, 0], [0, -1, 1], [0, 0, -1e4]], "B": [0, 0, 1e4], "C": [[1, 0, 0]]}
    observer = {"process_noise": 1, "sensor_noise": 1}
    drawn(cli, {"system": system, "objectives": [{"Q": Q, "R": 1}], "observer": observer}, "bode")
    gains = curves[0]
    assert np.isnan(gains[-1]) and (gains[~np.isnan(gains)] > -200).all()
