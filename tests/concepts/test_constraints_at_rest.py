"""What is said of a constrained plan's tail, and of a target whose steady inputs violate a constraint."""

import numpy as np
import pytest
from scipy.optimize import linprog
from support import write

import diffgame_cli


def shared(limits, B=(1, 1), **constraints):
    """To hold x+ = x / 2 + B u at 2 takes B u = 1. The law shares that in proportion to B."""
    return {
        "system": {"time": "discrete", "A": 0.5, "B": [list(B)], "limits": limits},
        "objectives": [{"Q": 1, "R": 1}],
        "constraints": {"lookahead": 5, **constraints},
        "simulation": {"x0": [0], "target": [2]},
    }


def warning(spec, overrides=None):
    return " ".join(diffgame_cli.solve(spec, overrides)["warnings"])


@pytest.mark.parametrize("second", [2, 0.8])
@pytest.mark.parametrize("rates", [{}, {"u2": 0.5}])
def test_inputs_that_hold_the_target_together_are_given(second, rates):
    said = warning(shared({"u1": 0.2, "u2": second}, rates=rates))
    assert "u1 = 0.2" in said and "u2 = 0.8" in said and "stop short" not in said


def test_scaling_the_inputs_as_advised_reaches_the_target():
    run = diffgame_cli.simulate(shared({"u1": 0.2, "u2": 2}), {"system.mixing": {"diag": [0.1, 1]}})
    assert not run["warnings"] and run["final_state"] == pytest.approx([2])


def test_a_conflict_names_every_limit_in_it():
    said = warning(shared({"u1": 0.2, "u2": 0.7}))
    assert "no steady inputs" in said and "limit of u1" in said and "limit of u2" in said
    assert "no steady inputs" in warning(shared({"u1": 0.2}, B=[1]))


def test_the_verdict_is_that_of_a_linear_program():
    rng = np.random.default_rng(0)
    verdicts = set()
    for _ in range(25):
        B, units = rng.normal(size=(2, 4)), 10.0 ** rng.integers(-2, 3, size=4)
        sizes = rng.uniform(0.1, 1.5, size=4)
        spec = shared({f"u{k + 1}": size for k, size in enumerate((sizes * units).tolist())})
        spec["system"] |= {"B": B / units}
        spec["simulation"] = {"x0": [0, 0], "target": [2, 2]}
        if (said := warning(spec)) and "lookahead" not in said:
            can = linprog(np.zeros(4), A_eq=B, b_eq=[1, 1], bounds=np.outer(sizes, [-1, 1])).success
            assert ("would hold it" in said, "no steady inputs" in said) == (can, not can), said
            verdicts.add(can)
    assert verdicts == {True, False}


def test_a_target_is_not_blamed_for_where_the_law_rests_instead():
    """The one input gives a = b, so the law rests at a = 1, between the targets of 0 and 2."""
    spec = shared({}, rules=["x1 <= 0.5"])
    spec["system"]["B"] = [[1], [1]]
    spec["simulation"] = {"x0": [0, 0], "target": [0, 2]}
    said = warning(spec)
    assert "x1 <= 0.5" in said and "target itself" not in said


@pytest.mark.parametrize("lookahead, expected", [(None, None), (6, None), (9, None), (5, True), (1, False)])
def test_only_a_plan_that_ends_before_the_horizon_has_a_tail(cli, lookahead, expected):
    """From 4, x+ = x + u with |u| <= 1 is at its limit for three steps."""
    spec = {
        "system": {"time": "discrete", "A": 1, "B": 1, "limits": {"u1": 1}},
        "objectives": [{"Q": 1, "Qf": 1, "R": 1}],
        "horizon": 6,
        "constraints": {"lookahead": lookahead} if lookahead else {},
        "simulation": {"x0": [4]},
    }
    for command in (diffgame_cli.solve, diffgame_cli.simulate):
        assert command(spec)["constraints"]["tail_feasible"] is expected
    assert ("u = -K x satisfies" in cli("solve", write("s.yaml", spec)).out) == bool(expected)
