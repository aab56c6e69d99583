"""The summary of a report, on loops whose answers are known in closed form."""

import html
import re
from pathlib import Path

import pytest
from support import game, write

from diffgame_cli.commands import report


@pytest.fixture
def summary(cli, monkeypatch):
    """The summary's text, with no figures drawn."""
    monkeypatch.setattr(report, "_figures", lambda *given: {})
    monkeypatch.setattr(report, "_frequency_domain", lambda *given: [])

    def text(spec):
        cli("report", write("s.yaml", spec))
        page = Path("outputs/s/report.html").read_text("utf-8")
        assert "<b>" not in page
        part = page.partition('id="summary"')[2].partition("<h2")[0]
        return " ".join(html.unescape(re.sub("<[^>]+>", " ", part)).split())

    return text


def lag(system=(), simulation=(), **keys):
    """x' = a x + u, whose gain is 1 for a = 0."""
    plant = {"states": ["x"], "inputs": ["u"], "A": "a", "B": 1, "units": {"x": "m", "u": "N"}}
    return {
        "parameters": {"a": 0},
        "system": plant | dict(system),
        "objectives": [{"Q": 1, "R": 1}],
        "simulation": {"x0": [1], "duration": 8} | dict(simulation),
    } | keys


def test_a_sound_design_passes_with_its_metrics(summary):
    text = summary(lag())
    assert "Passed: certificate, stability, margins and response." in text
    assert "settling time (s) 3.91 3.91 3.91" in text  # ln(50)
    assert "peak u (N) 1 1 1" in text
    assert "true plant" not in text


def test_an_unstable_true_plant_fails_though_the_design_is_certified(summary):
    text = summary(lag(simulation={"parameters": {"a": 1.5}}))
    assert "Failed: stability." in text
    assert "Passed: certificate." in text
    assert "a is 1.5 instead of 0" in text
    assert "true loop is unstable: it has a pole of real part 0.5 1/s" in text


def test_without_a_run_nothing_is_claimed_of_one(summary):
    text = summary(lag(simulation={"x0": None}))
    assert "Passed: certificate, stability and margins. Not checked: response." in text
    assert "least phase margin is 90°" in text
    assert "Key metrics" not in text


def test_a_finite_horizon_is_not_called_stable(summary):
    assert "Not checked: stability and margins." in summary(lag(horizon=8))


def test_saturation_is_timed(summary):
    text = summary(lag({"limits": {"u": 0.25}}, {"duration": 12}))
    assert "u for about 3 s" in text  # from x = 1 to 0.25, at 0.25 a second
    assert "No input reaches its limit" in summary(lag({"limits": {"u": 2}}))


def test_a_thin_margin_is_named(summary):
    """x[k+1] = (1.5 - g K) x with the deadbeat K = 1.5 is stable up to g = 5 / 3."""
    spec = lag({"time": "discrete", "A": 1.5}, objectives=[{"Q": 1e8, "R": 1}])
    text = summary(spec)
    assert "Needs a look: margins." in text
    assert "the gain may rise only to 1.67 times its value" in text


def test_a_steady_error_suggests_integral_action_and_a_short_run_more_time(summary):
    text = summary(lag({"disturbances": {"u": 0.5}}))
    assert "It ends 0.5 m from its target" in text
    assert "give an objective an integral weight" in text
    text = summary(lag(simulation={"duration": 1}))
    assert "lengthen simulation.duration" in text
    assert "integral" not in text


def test_a_constraint_that_the_true_plant_breaks_fails(summary):
    system = {"time": "discrete", "A": 1, "disturbances": {"x": -0.2}}
    rules = [{"rule": "x >= 0", "name": "<b>floor"}]
    text = summary(lag(system, constraints={"rules": rules}))
    assert "Failed: constraints." in text
    assert "<b>floor by 0.2 m" in text


def test_leaders_coalitions_and_observers_are_described(summary):
    three = game(0, [1, 1, 1], [1, 1, 1], [1, 1, 1], solver={"coalitions": [["p0", "p2"]]})
    assert "p0 and p2 act as a coalition" in summary(three)
    text = summary(game(1, [1, 1], [1, 1], [1, 1], "discrete", solver={"leader": "p1"}))
    assert "Stackelberg equilibrium" in text
    assert "The leader, p1, moves first" in text
    text = summary(lag(observer={"measures": ["x"], "poles": [-5]}))
    assert "placed poles estimates the state from x" in text


def test_a_run_that_diverges_at_a_limit_does_not_pass_as_stable(summary):
    text = summary(lag({"A": 5, "limits": {"u": 1}}))
    assert "Failed: stability and response." in text
    assert "The run stopped early" in text


@pytest.mark.parametrize(
    ("true", "verdict"), [({}, "Passed: certificate and plan."), ({"a": 2}, "Needs a look: plan.")]
)
def test_a_nonlinear_plan_is_held_against_its_run(summary, true, verdict):
    spec = {
        "parameters": {"a": 1},
        "system": {"time": "discrete", "inputs": ["u"], "dynamics": {"x": "a * x + u"}},
        "objectives": [{"cost": "x^4 + u^2"}],
        "horizon": 3,
        "simulation": {"x0": [1], "parameters": true},
    }
    text = summary(spec)
    assert verdict in text
    assert "Certified: local optimum" in text
