"""An algebraic loop is reported where the spec closes it."""

import pytest
from support import fails

import diffgame_cli

SPEC = {
    "system": {"states": ["x"], "inputs": ["u"], "A": -1, "B": 1},
    "objectives": [{"Q": 1, "R": 1}],
    "simulation": {"x0": [1]},
}
LAG = {"lowpass": "u", "cutoff": 5}


@pytest.mark.parametrize(
    "changes, place",
    [
        ({"signals.applied": LAG, "system.disturbances.u": "applied - u"}, "system.disturbances.u"),
        ({"signals.applied": "u / 2", "system.disturbances.u": "applied"}, "system.disturbances.u"),
        ({"simulation.target": ["u"]}, "simulation.target[0]"),
        ({"simulation.target": ["aim"], "signals.aim": "u"}, "signals.aim"),
        ({"signals.aim": {"derivative": "aim", "cutoff": 1}}, "signals.aim"),
        ({"objectives.0.Q": "1 + u^2", "update.period": 1}, "objectives.objective1.Q"),
    ],
)
def test_the_place_exists_in_the_spec(changes, place):
    with fails("invalid", place):
        diffgame_cli.simulate(SPEC, changes)
