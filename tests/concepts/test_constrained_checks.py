"""Wrong answers that each check of a constrained plan must reject."""

from dataclasses import replace

import numpy as np
import pytest
from constrained_games import Oracle, drawn

from diffgame_cli.concepts.checks import CertificateError
from diffgame_cli.concepts.constrained.best_responses import costs_and_gaps
from diffgame_cli.concepts.constrained.conditions import Conditions
from diffgame_cli.concepts.constrained.conflicts import is_proof
from diffgame_cli.linalg.lemke import LemkeResult

# The rules c1 <= -1 and c2 <= 1, with G = I. The answer is c = (-1, 0), with a multiplier of 1 on the first.
FREE = np.array([-1.0, 1.0])


def conditions(compliance=0.0, response=None):
    return Conditions(np.eye(2), np.eye(2), np.eye(2), np.array([compliance, 0.0]), response)


def residual(corrections, multipliers, free=FREE, compliance=0.0):
    corrections, active = np.array(corrections, float), np.flatnonzero(multipliers)
    values = np.array(multipliers, float)[active]
    return conditions(compliance).residual(free, corrections, free - corrections, active, values)


def test_the_right_answers_pass():
    assert residual([-1, 0], [1, 0]) == 0
    assert residual([-0.5, 0], [0.5, 0], compliance=1.0) == 0


@pytest.mark.parametrize(
    "wrong",
    [
        pytest.param(([-1, 1e-6], [1, 0]), id="not stationary"),
        pytest.param(([-1, 0], [1, 0], np.array([-1, -1e-6])), id="breaks a rule"),
        pytest.param(([-1 - 1e-6, 0], [1 + 1e-6, 0]), id="prices a rule that has slack"),
        pytest.param(([-1, 1], [1, -1]), id="a negative multiplier"),
        pytest.param(([-1, 0], [1, 0], FREE, 1.0), id="keeps a soft rule as if it were hard"),
        pytest.param(([-1, np.nan], [1, 0]), id="not a number"),
    ],
)
def test_each_part_of_the_certificate_rejects_its_own_fault(wrong):
    assert not residual(*wrong) < 1e-7


def test_the_certificate_does_not_trust_the_inverse_of_G():
    ending = LemkeResult(np.array([0]), np.array([1.0]), 0)
    assert conditions().certified(FREE, ending, "warm")
    assert conditions(response=-np.array([[1, 0.1], [0, 1]])).certified(FREE, ending, "warm") is None


@pytest.mark.parametrize(
    ("free", "weights", "is_right"),
    [
        ([1, -2, 5], [1, 1, 0], True),
        ([1, -1, 5], [1, 1, 0], False),  # an equality can be kept
        ([1, -2, 5], [1, 1.001, 0], False),
        ([1, 2, 5], [-1, -1, 0], False),
        ([1, -2, 5], [1, 1, 1e-10], False),  # a large enough second correction makes up for that
    ],
)
def test_a_proof_of_a_conflict_is_checked(free, weights, is_right):
    C = np.array([[1.0, 0], [-1, 0], [0, 1]])
    assert is_proof(C, np.array(free, float), np.array(weights, float)) == is_right


@pytest.mark.parametrize("seed", [0, 8, 9, 14, 18, 20, 24, 29])
def test_the_bound_on_best_responses_rejects_wrong_plans_and_is_a_bound(seed):
    case = drawn(seed)
    planner, last = case.planner(), np.zeros(case.B.shape[1])
    augmented_state = case.augmented_state(planner, case.x0, last)
    oracle = Oracle(case, case.x0, last)

    def gaps(plan):
        return costs_and_gaps(planner.stages, planner.window.steps, augmented_state, plan)[1]

    plan = planner.plan(0, augmented_state)
    assert gaps(plan).max() < 1e-6
    # Its gradients balance its multipliers, so only the slack that they price can give it away.
    overdone = replace(plan, corrections=1.05 * plan.corrections, multipliers=1.05 * plan.multipliers)
    # Its slack is right, so only what an objective gains at those prices can.
    mispriced = replace(plan, multipliers=0.5 * plan.multipliers)
    for wrong in (overdone, mispriced):
        with pytest.raises(CertificateError, match="deviating"):
            gaps(wrong)
    least = planner.window._fallback(planner.window.free @ augmented_state)
    assert oracle.fault(least.corrections, is_nash=False) is None
    true_gaps = oracle.gains(least.corrections) / oracle.costs_of(least.corrections)
    assert (true_gaps <= gaps(least) + 1e-7).all()
    assert (oracle.fault(least.corrections) is None) == (gaps(least).max() < 1e-6)
