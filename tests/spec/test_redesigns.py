"""The designs of a run's updates, which share what has not changed, against ones written with numbers."""

import numpy as np
import pytest
from support import fails

from diffgame_cli.spec import Spec, build_study

KINDS = {
    "continuous": ({}, {}),
    "mass matrix": ({"E": [[2, 1], [0, 3]]}, {}),
    "discrete": ({"time": "discrete", "dt": 1}, {}),
    "sampled": ({"time": "sampled", "dt": 0.5}, {}),
    "integral": ({}, {"integral": {"x": 1}}),
}


def block_of(kind, slope, gain, weight, **keys):
    of_system, of_objective = KINDS[kind]
    system = {"states": ["x", "y"], "A": [[0, 1], [slope, -1]], "B": [[0], [gain]], **of_system}
    objective = {"Q": {"diag": [weight, 1]}, "R": 1, **of_objective}
    spec = {"system": system, "objectives": [objective], "simulation": {"x0": [1, 1]}, **keys}
    return build_study(Spec.from_python(spec), None).scenario.blocks[0]


def designs_of(kind):
    """A function of the three signals on which A, B and Q depend."""
    signals = {"a": "x", "b": "y", "q": "x * y"}
    block = block_of(kind, "1 / a", "b", "q", signals=signals, update={"period": 1})
    return lambda **values: block.updating.design([values[name] for name in block.ports.scheduling])


@pytest.mark.parametrize("kind", KINDS)
def test_whatever_changes_the_design_is_the_one_written_with_those_numbers(kind):
    design_at = designs_of(kind)
    rng = np.random.default_rng(0)
    values = {"a": 1.0, "b": 1.0, "q": 1.0}
    for changed in ["", "a", "a", "", "q", "a", "b", "ab", "a", "abq", ""]:
        values |= {name: rng.uniform(0.5, 2) for name in changed}
        expected = block_of(kind, 1 / values["a"], values["b"], values["q"]).design
        found = design_at(**values)
        for name in ("A", "B", "W"):
            assert getattr(found.game, name) == pytest.approx(getattr(expected.game, name), rel=1e-14)


def test_what_has_not_changed_is_not_made_again():
    design_at = designs_of("continuous")
    first = design_at(a=1.0, b=1.0, q=1.0)
    assert design_at(a=1.0, b=1.0, q=1.0) is first
    assert design_at(a=2.0, b=1.0, q=1.0).game.W is first.game.W
    assert first.game.A[1, 0] == 1


@pytest.mark.parametrize(
    ("change", "where"),
    [
        ({"a": 0.0}, ["system.A[1][0]", "1 / a", "a = 0"]),
        ({"a": 1e-120}, ["system", "1e+100"]),
        ({"q": -1.0}, ["objectives.objective1.Q", "-1"]),
    ],
)
def test_a_later_design_is_still_checked(change, where):
    design_at = designs_of("continuous")
    sound = {"a": 1.0, "b": 1.0, "q": 1.0}
    design_at(**sound)
    for _ in range(2):
        with fails("failed", *where):
            design_at(**sound | change)
