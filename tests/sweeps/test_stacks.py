"""Points that are worked out together must get the rows that they get alone, whoever their neighbours are."""

import contextlib

import numpy as np
import pytest
import scipy.linalg as sl
from stacked_specs import differences, drawn_sweep, in_chunks, planned
from support import DOUBLE_INTEGRATOR, PENDULUM, SPECS, assert_failure, slow_except

from diffgame_cli.spec import Spec
from diffgame_cli.sweeps import stacks, worker
from diffgame_cli.sweeps.columns import RUN_KINDS

SCALAR = """\
parameters: {a: 1, q: 1, r: 1, start: 2}
system: {A: a, B: 1}
objectives: [{name: only, Q: q, R: r}]
simulation: {x0: [start], duration: 3}
"""


@pytest.fixture(autouse=True)
def no_hidden_faults(monkeypatch):
    """A fault in a stack would only make its points go alone, and no row would show it."""
    monkeypatch.setattr(stacks, "suppress", lambda *_: contextlib.nullcontext())


def named(plan, row):
    return dict(zip(plan.header, row, strict=True))


@pytest.mark.parametrize("seed", slow_except(range(18), *range(6)))
def test_a_stacked_row_is_the_lone_row_and_does_not_depend_on_its_neighbours(seed):
    plan, points = drawn_sweep(seed, list(RUN_KINDS)[seed % 3], count=5)
    rows = plan.job.stacked_rows(points)
    assert len(rows) >= 2
    assert differences(plan, points, rows) == []
    for places in ([4, 2, 0], [1], [3]):
        apart = plan.job.stacked_rows([points[place] for place in places])
        assert repr([apart.get(k) for k in range(len(places))]) == repr([rows.get(k) for k in places])


def test_that_comparison_notices_a_wrong_cell():
    plan, points = drawn_sweep(0, "solve", count=2)
    rows = plan.job.stacked_rows(points)
    rows[1][plan.header.index("slowest_pole")] *= 1 + 1e-6
    assert [found[:2] for found in differences(plan, points, rows)] == [(1, "slowest_pole")]


def test_first_order_loops_have_their_closed_forms():
    plan, points = planned(SCALAR, ["a=-1,0,2", "q=4,30", "r=0.1,1"], run="simulate", gains=True)
    rows = plan.job.stacked_rows(points)
    assert len(rows) == 12
    for (a, q, r), row in zip(points, rows.values(), strict=True):
        rate = np.sqrt(a**2 + q / r)
        gain = a + rate
        expected = {
            "K.u1.x1": gain,
            "slowest_pole": -rate,
            "cost.only": 4 * r * gain,
            "settling_time": np.log(50) / rate,
            "rise_time": np.log(9) / rate,
            "peak_input": 2 * gain,
            "energy": 4 * gain**2 * (1 - np.exp(-6 * rate)) / (2 * rate),
            "phase_margin": np.degrees(np.arccos(a / gain)) if gain > abs(a) else np.inf,
        }
        assert {name: named(plan, row)[name] for name in expected} == pytest.approx(expected, rel=1e-9)


def test_each_stacked_gain_is_a_best_response():
    vary = ["m_c=lin:1:200:4", "objectives.pole.R=log:1e-3:1e3:4", "objectives.cart.Q.diag.1=0,5e3"]
    plan, points = planned(Spec.read(PENDULUM), vary, gains=True)
    rows = plan.job.stacked_rows(points)
    assert len(rows) == len(points)
    for (cart, effort, on_theta), row in zip(points, rows.values(), strict=True):
        D = cart / 4 + (cart + 1) / 12
        M = np.array([[1 / 3, 0.5], [0.5, cart + 1]]) / D
        A = np.eye(4, k=2)
        A[2:, 1] = 9.81 * np.array([0.25, 0.5 * (cart + 1)]) / D
        K = M @ np.reshape([value for name, value in named(plan, row).items() if name[:2] == "K."], (2, 4))
        weights = [([1e4, on_theta, 100, 1], 1e-3), ([1, 1e4, 1, 100], effort)]
        for own, (Q, R) in enumerate(weights):
            left = A - np.outer(np.eye(4)[3 - own], K[1 - own])
            P = sl.solve_continuous_are(left, np.eye(4)[:, [2 + own]], np.diag(Q), R)
            assert K[own] == pytest.approx(P[2 + own] / R, rel=1e-6, abs=1e-6 * np.abs(K[own]).max())


@pytest.mark.parametrize(
    ("changes", "vary", "alone", "said"),
    [
        ({}, "r=1,-1,2", "invalid", ["objectives.only.R", "-1"]),
        ({"A: a": "A: 1 / a"}, "a=1,0,2", "invalid", ["system.A", "1 / a"]),
        ({"start: 2": "start: 2, unused: sqrt(a)"}, "a=1,-1,2", "invalid", ["parameters.unused", "sqrt(a)"]),
        ({"B: 1": "B: q"}, "q=1,0,2", "failed", ["", "x1", "B"]),
        ({"B: 1": "B: 1, M: q"}, "q=1,0,2", "invalid", ["system.M"]),
        ({"B: 1": "B: 1, E: q"}, "q=1,0,2", "invalid", ["system.E"]),
        ({"a: 1": "a: 0"}, "q=1,0,2", "marginal", "stability boundary"),
        ({}, "q=1,0,2", "ok", "no objective weighs an unstable mode"),
        ({}, "a=1,1e200,2", "invalid", ["system", "1e+100"]),
        ({"B: 1": "B: 1, C: 1, D: q - 1"}, "q=1,2,1", "ok", ""),
    ],
)
def test_a_point_that_needs_more_goes_alone_and_its_neighbours_stay(changes, vary, alone, said):
    text = SCALAR
    for old, new in changes.items():
        text = text.replace(old, new)
    plan, points = planned(text, [vary])
    stacked = plan.job.stacked_rows(points)
    assert sorted(stacked) == [0, 2]
    assert differences(plan, points, stacked) == []
    rows = in_chunks(plan.job, points, 3)
    assert rows == in_chunks(plan.job, points, 1)
    middle = named(plan, rows[1])
    if alone in ("invalid", "failed"):
        assert_failure(middle, alone, *said)
    else:
        assert middle["status"] == alone
        assert said in middle["message"] + middle["warnings"]


def test_a_branch_that_is_not_taken_may_have_no_value():
    plan, points = planned(SCALAR.replace("Q: q", "Q: sqrt(q) if q > 0 else 1"), ["q=4,-1"], gains=True)
    rows = plan.job.stacked_rows(points)
    assert [named(plan, rows[k])["K.u1.x1"] for k in (0, 1)] == pytest.approx([1 + 3**0.5, 1 + 2**0.5])


def test_a_figure_that_is_not_established_has_its_reason_in_a_stack():
    plan, points = planned(SCALAR, ["q=0.01,100", "start=0,2"], run="simulate")
    rows = plan.job.stacked_rows(points)
    assert differences(plan, points, rows) == []
    assert "no state makes a step" in named(plan, rows[0])["reasons"]
    assert named(plan, rows[1])["settling_time"] is None
    assert f"it settles at t = {np.log(50) / 1.01**0.5:.5g}, after" in named(plan, rows[1])["reasons"]


def test_a_target_that_cannot_be_held_or_a_loop_that_rings_for_long_goes_alone():
    text = DOUBLE_INTEGRATOR + "parameters: {wanted: 0}\nsimulation: {x0: [1, 0], target: [3, wanted]}"
    plan, points = planned(text, ["wanted=0,1"])
    assert list(plan.job.stacked_rows(points)) == [0]
    assert "no constant input" not in named(plan, in_chunks(plan.job, points, 2)[0])["warnings"]
    plan, points = planned(
        text.replace("[0, 0]]", "[-1, 0]]").replace("[3, wanted]", "0"), ["objectives.hold.R=1,1e5"]
    )
    assert list(plan.job.stacked_rows(points)) == [0]


@pytest.mark.parametrize(
    "vary", ["simulation.duration=3,4", "tolerances.state=1e-3,1e-4", "discount_rate=0.1,0.2", "name=1,2"]
)
def test_only_matrices_and_vectors_may_differ_within_a_stack(vary):
    plan, points = planned(SCALAR, [vary])
    assert plan.job.stacked_rows(points) == {}
    assert [named(plan, row)["status"] for row in in_chunks(plan.job, points, 2)] == ["ok", "ok"]


@pytest.mark.parametrize(
    "extra",
    [
        "horizon: 3",
        "solver: {concept: open-loop}",
        "solver: {method: dre}",
        "update: {period: 1}",
        "worst_case: {B: 1, gamma: 50}",
        "observer: {measures: [x1], poles: [-9]}",
    ],
)
def test_other_kinds_of_game_are_not_stacked(extra):
    plan, points = planned(SCALAR + extra, ["q=1,2"])
    assert plan.job.stacked_rows(points) == {}
    assert [named(plan, row)["status"] for row in in_chunks(plan.job, points, 2)] == ["ok", "ok"]


def test_a_moving_target_and_a_sampled_plant_are_not_stacked():
    plan, points = planned(SCALAR.replace("duration", "target: [sin(t)], duration"), ["q=1,2"])
    assert plan.job.stacked_rows(points) == {}
    plan, points = planned(Spec.read(SPECS / "sampled_motor.yaml"), ["objectives.0.R=1,2"])
    assert plan.job.stacked_rows(points) == {}


@pytest.mark.parametrize(
    ("example", "vary", "run"),
    [
        ("sampled_motor", "objectives.0.R=0.1,1,-1,10", "compare-lqr"),
        ("pendulum_nonlinear", "m_c=10,11", "solve"),
    ],
)
def test_other_points_have_their_first_games_solved_together(example, vary, run, monkeypatch):
    plan, points = planned(Spec.read(SPECS / f"{example}.yaml"), [vary], run=run, gains=True)
    solved = []
    original = worker.first_designs
    monkeypatch.setattr(
        worker, "first_designs", lambda studies: solved.append(original(studies)) or solved[-1]
    )
    rows = in_chunks(plan.job, points, len(points))
    assert len(solved[0]) == sum(point[0] > 0 for point in points)
    assert differences(plan, points, dict(enumerate(rows))) == []
    assert repr(rows[:1]) == repr(in_chunks(plan.job, points[:1], 1))


def test_points_with_the_same_texts_share_a_stack():
    plan, points = planned(SCALAR, ["system.time=continuous,discrete", "q=1,2", "r=1,1/4"], gains=True)
    rows = plan.job.stacked_rows(points)
    assert len(rows) == 8
    assert differences(plan, points, rows) == []
