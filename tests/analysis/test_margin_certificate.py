"""Margins of stiff and ill-conditioned loops: they are exact, or else unknown, and never falsely infinite."""

import numpy as np
import pytest
from differential.hard_loops import hard_spec
from differential.hard_margins import agree, judged
from support import slow_except

import diffgame_cli as dg
from diffgame_cli.analysis.stability import crossovers, margin_stack
from diffgame_cli.analysis.stability.margin_stack import stack_margins

# L = 4 / (s + 1)^3 is real at sqrt(3) rad/s, where it is -1/2.
LAGS = (np.diag([1.0, 1], 1) - np.eye(3))[None], np.eye(3)[None, :, 2:], 4 * np.eye(3)[None, :1]


def motor(pole, R=1, **keys):
    system = {"A": [[0, 1, 0], [0, -1, 1], [0, -1, -pole]], "B": [[0], [0], [pole]], "C": [[1, 0, 0]]}
    simulation = {"x0": [1, 0, 0], "duration": 1}
    return {"system": system, "objectives": [{"Q": 1, "R": R}], "simulation": simulation} | keys


def masses(sensor_noise):
    stiffness = 2 * np.eye(3) - np.eye(3, k=1) - np.eye(3, k=-1)
    A = np.block([[np.zeros((3, 3)), np.eye(3)], [-stiffness, -0.01 * np.eye(3)]])
    system = {"A": A, "B": np.eye(6)[:, 3:4], "C": np.eye(6)[2:3]}
    observer = {"process_noise": 1, "sensor_noise": sensor_noise}
    return {"system": system, "objectives": [{"Q": 1, "R": 1}], "observer": observer}


@pytest.mark.parametrize(
    "spec",
    [
        motor(1e4, observer={"process_noise": 1, "sensor_noise": 1}),
        motor(1e8, observer={"process_noise": 1, "sensor_noise": 1e-4}),
        motor(1e6, R=1e4),
        motor(1e2, observer={"poles": [-10, -12, -14]}),
        masses(1e-10),
        masses(1e-14),
    ],
)
def test_the_margins_of_a_stiff_loop_or_a_fine_sensor_are_the_exact_ones(spec):
    outcome, found, expected = judged(spec)
    assert outcome == "right", (found, expected)


@pytest.mark.parametrize("first", slow_except(range(0, 84, 12), 0))
def test_no_drawn_loop_has_a_wrong_margin(first):
    outcomes = [judged(hard_spec(seed)[0])[0] for seed in range(first, first + 12)]
    assert "wrong" not in outcomes
    assert outcomes[:8] == ["right"] * 8  # only placed poles may be too ill-conditioned


def test_the_comparison_notices_a_missed_crossover_and_a_fifth_digit():
    exact = np.array([[0.5, 8.0, 71.0, 3.7, 1.1]])
    assert agree(exact, exact)
    for wrong in ([0, 1, 1, 1, 1], [1, np.inf, 1, 1, 1], [1, 1, np.inf, 1, 1], [1, 1, 1, 1, 1.0002]):
        assert not agree(exact * wrong, exact)


@pytest.mark.parametrize("factor", [np.nan, 1.3, 1e-3])
def test_wrong_proposals_change_no_margin(monkeypatch, factor):
    proposals = crossovers._proposals
    monkeypatch.setattr(crossovers, "_proposals", lambda T: factor * proposals(T))
    table = stack_margins(*LAGS, None)
    crossover = np.sqrt(4 ** (2 / 3) - 1)
    assert table.upper_gain == pytest.approx(2, rel=1e-10)
    assert table.phase == pytest.approx(180 - 3 * np.degrees(np.arctan(crossover)), rel=1e-10)


@pytest.mark.parametrize("kind", ["phase", "gain"])
def test_the_poles_expose_a_missed_crossover(monkeypatch, kind):
    def forgetful(*arguments):
        found = crossovers.survey(*arguments)
        return found._replace(**{kind: getattr(found, kind).take(np.zeros(0, int))})

    monkeypatch.setattr(margin_stack, "survey", forgetful)
    assert np.isnan(stack_margins(*LAGS, None)).all()


def test_margins_that_are_not_verified_are_unknown_and_fail_a_requirement(monkeypatch):
    monkeypatch.setattr(crossovers, "_ACCURATE", 0.0)
    nash = dg.compare_lqr(motor(10))["controllers"]["nash"]
    assert nash["margins"] is None
    assert "margins" in nash["reasons"]
    rows = dg.sweep(
        motor(10), vary={"objectives.0.R": [1, 2, 3]}, run="simulate", require=["phase_margin>=1"]
    )
    assert not any(rows["table"]["pass"])
