"""The comparisons notice an observer or an integrator that is slightly wrong."""

import pytest
from differential.comparisons import Tally, compare_figures, compare_run
from differential.reference.loop import Loop
from differential.reference.margins import expected_margins
from differential.reference.motion import Motion

import diffgame_cli

SPEC = {
    "parameters": {"sensor": 1},
    "system": {
        "time": "discrete",
        "dt": 0.5,
        "states": ["x1"],
        "inputs": ["u1"],
        "A": [[0.8]],
        "B": [[0.5]],
        "C": [["sensor"]],
        "D": [[0.2]],
        "limits": {"u1": 0.6},
    },
    "objectives": [{"name": "a", "size": 1, "Q": [[1]], "R": [[1]], "integral": {"y1": 2}}],
    "observer": {"process_noise": [[1]], "sensor_noise": [[1]], "x0": [0.5]},
    "anti_windup": 1,
    "simulation": {"x0": [0], "target": [1], "duration": 30, "parameters": {"sensor": 1.1}},
    "tolerances": {"state": 1e-3},
}


@pytest.fixture(scope="module")
def motion():
    return Motion(Loop(SPEC), 15)


def run(changes):
    margins = diffgame_cli.compare_lqr(SPEC, changes)["controllers"]["nash"]["margins"]
    return diffgame_cli.simulate(SPEC, changes) | {"margins": margins}


def complaints(motion, record):
    tally = Tally()
    compare_run(tally, motion, record)
    compare_figures(tally, expected_margins(motion.loop), record)
    return {line.split(":")[0] for line in tally.disagreements}


@pytest.mark.parametrize("column", ["estimate.x1", "integral.y1", "y1"])
def test_a_wrong_column_is_caught(motion, column):
    record = run({})
    assert complaints(motion, record) == set()
    record["trajectory"][column] = 1.001 * record["trajectory"][column]
    assert complaints(motion, record) == {"trajectory"}


@pytest.mark.parametrize(
    ("changes", "kinds"),
    [
        ({"anti_windup": 1.02}, {"trajectory", "cost"}),
        ({"observer.x0": [0.51]}, {"trajectory", "cost"}),
        ({"observer.sensor_noise": [[1.1]]}, {"trajectory", "cost", "phase_margin", "gain_margin_upper"}),
        ({"simulation.parameters.sensor": 1.11}, {"trajectory", "final_error", "gain_margin_upper"}),
    ],
)
def test_the_run_of_a_slightly_different_spec_is_caught(motion, changes, kinds):
    assert complaints(motion, run(changes)) >= kinds


def test_a_gain_that_is_no_equilibrium_with_the_integrals_is_caught():
    (game,) = Loop(SPEC).games
    with pytest.raises(AssertionError, match="no equilibrium"):
        game.require_equilibrium(1.001 * game.stationary_gain({}), {})
