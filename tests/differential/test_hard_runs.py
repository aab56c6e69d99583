"""A share of the hard loops' runs. `PYTHONPATH=tests python -m differential.hard_runs 0 1500` runs more."""

import pytest
from differential.hard_runs import judged
from support import slow_except


# The quick ones have an offset under noise, an observer whose gain amplifies rounding, or bad units.
@pytest.mark.parametrize(
    "seed", slow_except([*range(60), 249, 250, 334, 370, 416, 455, 1434], 4, 6, 249, 370, 1434)
)
def test_no_result_of_a_hard_loop_is_wrong(seed):
    outcomes, errors = judged(seed)
    assert "wrong" not in outcomes.values(), errors
    assert seed < 60 or outcomes["trajectory"] == "right"
