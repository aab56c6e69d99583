"""A share of the random draws. `PYTHONPATH=tests python -m differential 0 1000` runs many more."""

import pytest
from differential.comparisons import Tally
from differential.generator import draw
from differential.real_plant import RealPlantBuilder
from differential.trial import invariants_for, run_trial
from support import slow_except


@pytest.mark.parametrize("seed", slow_except([*range(34), 2216, 2847], 4, 9, 11, 18, 21, 23, 32))
def test_a_random_spec_agrees_with_the_reference(seed):
    tally = Tally()
    run_trial(tally, draw(seed).spec, invariants_for(seed))
    assert tally.disagreements == []
    assert tally.counts or tally.notes


# Draws that together have each kind of time, observer and anti-windup, D, true plants and cascades.
@pytest.mark.parametrize(
    "seed", slow_except([52, 162, 168, 169, 171, 175, 178, 181, 182, 192, 194, 203], 52, 171, 181)
)
def test_a_random_spec_with_an_observer_or_integrals_agrees_with_the_reference(seed):
    drawn = draw(seed, RealPlantBuilder)
    assert {drawn.features.get("observer"), drawn.features["integral"]} - {None, "none", "no"}
    tally = Tally()
    run_trial(tally, drawn.spec, invariants_for(seed))
    assert tally.disagreements == []
    assert tally.counts["trajectory"]
