"""The law's one formula, and the policies that are made of it."""

import numpy as np
import pytest
from numpy.polynomial import Chebyshev
from support import game

from diffgame_cli.controllers import Law, Log, nash, start_policy
from diffgame_cli.model.diagram import Reading
from diffgame_cli.spec import Spec, build_study


def started(spec, error=1.0):
    (block,) = build_study(Spec.from_python(spec)).scenario.blocks
    return start_policy(block, nash, Reading([error], [0.0]), Log())


def command(policy, time, error):
    if policy.due <= time:
        policy.update(time, Reading([error], [0.0]))
    return policy.law.output(time, np.array([error]), np.zeros(1)).commands[0]


def test_the_output_is_a_chebyshev_series_in_time():
    coefficients = np.random.default_rng(0).normal(size=(4, 3, 3))
    law = Law(coefficients, 1, np.array([5.0]), start=1.0, stop=3.0)
    times = np.array([1.0, 1.7, 3.0])
    expected = Chebyshev(coefficients[:, 0] @ [1, 2, 7 - 5], [1, 3])(times)
    assert law.output(times, np.full((3, 1), 2.0), np.full((3, 1), 7.0)).commands[:, 0] == pytest.approx(
        expected
    )


def test_a_schedule_is_followed_piece_by_piece():
    policy = started(game(0, [1], [1], [1], horizon=3))
    for time in np.linspace(0, 3, 13):
        assert command(policy, time, 2.0) == pytest.approx(-2 * np.tanh(3 - time), abs=1e-7)
    assert policy.linear() is None


def test_a_hold_wraps_any_policy():
    policy = started(game(0, [1], [4], [1], update={"period": 0.5, "hold_input": True}))
    assert [command(policy, *at) for at in ((0.2, 9.0), (0.5, 3.0), (0.9, 9.0))] == pytest.approx(
        [-2, -6, -6]
    )


def test_constant_gains_say_that_they_are_linear():
    spec = game(0, [1], [4], [1], "sampled")
    spec["system"]["dt"] = 0.1
    assert started(spec).linear().hold == 0.1
    assert started(game(0, [1], [4], [1])).linear().law.coefficients[0, 0] == pytest.approx([0, -2])
