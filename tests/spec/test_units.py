"""`system.units` labels columns, and changes no number."""

import pytest
from support import DOUBLE_INTEGRATOR, assert_failure, write

import diffgame_cli

SPEC = {
    "system": {
        "states": ["x", "v"],
        "inputs": ["f"],
        "outputs": ["x"],
        "A": [[0, 1], [0, 0]],
        "B": [0, 1],
        "C": [[1, 0]],
        "units": {"x": "m", "f": "N"},
    },
    "objectives": [{"Q": 1, "R": 1}],
    "simulation": {"x0": [1, 0]},
}


def test_an_output_and_an_estimate_share_the_unit_of_their_state():
    run = diffgame_cli.simulate(SPEC | {"observer": {"poles": [-4, -5]}})
    assert run["units"] == {"x": "m", "f": "N", "y_x": "m", "estimate.x": "m"}
    assert set(run["units"]) <= set(run["trajectory"])


def test_units_change_no_number():
    plain = diffgame_cli.solve(SPEC, {"system.units": "null"})
    assert "units" not in plain
    assert (diffgame_cli.solve(SPEC)["K"] == plain["K"]).all()


def test_a_unit_for_an_unknown_name_is_a_located_mistake(cli):
    write("plant.yaml", DOUBLE_INTEGRATOR.replace("  A:", "  units: {positon: m}\n  A:"))
    done = cli("solve", "plant.yaml")
    assert_failure(done, "invalid", "plant.yaml:4: system.units.positon", "position")


@pytest.mark.parametrize("unit", ["1", "rad/s²", "%"])
def test_a_written_spec_keeps_its_units(unit):
    spec = SPEC | {"system": SPEC["system"] | {"units": {"v": unit}}}
    assert diffgame_cli.fit(spec, gain=[2, 3])["spec"]["system"]["units"] == {"v": unit}
