"""A nonlinear game whose external signals are set at run time, beside one with their values written in."""

from dataclasses import replace

import casadi
import numpy as np
import pytest
from nonlinear_specs import gains_of, problem_of, solved

from diffgame_cli.concepts import solve
from diffgame_cli.errors import SolveError
from diffgame_cli.model.nonlinear_game import NonlinearGame
from diffgame_cli.model.plant import Filter

NAMES = ("load", "aim", "unused", "cap")
FIRST = (0.3, 1.0, 7.0, 0.5)
SECOND = (0.35, 1.1, 7.0, 0.45)


def spec(values, time="discrete", concept="feedback"):
    """The signals enter the dynamics, both kinds of cost, the target, a constraint and the guess."""
    rate = "f + 0.5 * g - sin(x) - load * cos(t)"
    return {
        "system": {
            "time": time,
            "dt": 0.2,
            "states": ["x"],
            "inputs": ["f", "g"],
            "dynamics": {"x": f"x + 0.2 * ({rate})" if time == "discrete" else rate},
        },
        "signals": dict(zip(NAMES, map(str, values), strict=True)),
        "objectives": [
            {"name": "a", "cost": "4 * (x - aim)^2 + f^2", "terminal_cost": "(x - aim)^2"},
            {"name": "b", "Q": 2, "R": 1},
        ],
        "constraints": {"rules": ["f + f^3 <= cap + 0.1 * x^2"]},
        "horizon": 8 if time == "discrete" else 1.6,
        "solver": {"concept": concept, "guess": {"f": "0.1 * load"}},
        "simulation": {"x0": [0.0], "target": ["aim / 2"]},
    }


def told(problem, values, names=NAMES, **signals):
    formulas = problem.nonlinear.formulas
    plant = replace(formulas.plant, externals=names, signals={**formulas.plant.signals, **signals})
    return replace(
        problem, nonlinear=NonlinearGame(replace(formulas, plant=plant), np.zeros(1), 0.0, np.array(values))
    )


def moved_to(problem, values, time, concept):
    """The target moves with the signals, and so do the inputs that hold it."""
    steady = problem_of(spec(values, time, concept)).nonlinear.formulas.steady
    return replace(problem, nonlinear=replace(problem.nonlinear, external=np.array(values), steady=steady))


def assert_same(found, expected):
    assert expected.path.multipliers.any()
    assert found.certificate.gaps.max() < 1e-5
    for name in ("states", "virtual", "costs", "multipliers"):
        np.testing.assert_allclose(getattr(found.path, name), getattr(expected.path, name), 1e-6, 1e-6)
    np.testing.assert_allclose(gains_of(found), gains_of(expected), atol=1e-4)


@pytest.mark.parametrize(("time", "concept"), [("discrete", "feedback"), ("sampled", "open-loop")])
def test_new_values_give_their_own_plan_from_the_last_one_with_nothing_compiled(monkeypatch, time, concept):
    problem = moved_to(told(problem_of(spec((9, 9, 9, 9), time, concept)), FIRST), FIRST, time, concept)
    first = solve(problem)
    assert_same(first, solved(spec(FIRST, time, concept)))

    expected = solved(spec(SECOND, time, concept))
    moved = moved_to(problem, SECOND, time, concept)
    assert not moved.nonlinear.starts_like(replace(moved.nonlinear, external=np.array(FIRST)))
    assert moved.nonlinear.starts_like(replace(moved.nonlinear, external=np.array(SECOND)))
    for name in ("__init__", "map", "mapaccum"):
        monkeypatch.setattr(casadi.Function, name, lambda *_: pytest.fail("compiled again"))
    second = solve(moved, first)
    assert_same(second, expected)
    assert second.iterations < expected.iterations


def test_nothing_behind_an_external_signal_is_read():
    written = spec(FIRST)
    written["signals"] |= {"raw": "0.3", "load": "raw + 5 * (x - 0.5)"}  # the same at the target
    problem = problem_of(written)
    raw = Filter("lowpass", problem.nonlinear.formulas.plant.signals["raw"])
    assert problem.nonlinear.formulas.externals_used == []
    assert told(problem, (), (), raw=raw).nonlinear.formulas.filters_used == ["raw"]
    assert told(problem, (1,), ("raw",), raw=raw).nonlinear.formulas.filters_used == []

    problem = told(problem, FIRST, raw=raw)
    formulas = problem.nonlinear.formulas
    assert (formulas.filters_used, formulas.externals_used) == ([], ["load", "aim", "cap"])
    assert_same(solve(problem), solved(spec(FIRST)))


def test_an_expression_that_has_no_value_for_an_external_signal_is_located():
    written = spec(FIRST)
    written["objectives"][0]["cost"] += " + log(aim)"
    with pytest.raises(SolveError, match=r"objectives\[0\]\.cost"):
        solve(told(problem_of(written), (0.3, -1.0, 0.0, 0.5)))
