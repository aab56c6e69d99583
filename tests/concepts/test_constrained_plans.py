"""Plans of seeded games beside an independent oracle."""

import re
from dataclasses import replace

import numpy as np
import pytest
from constrained_games import Bound, Case, Oracle, drawn
from support import write

from diffgame_cli.concepts.constrained import InfeasibleError
from diffgame_cli.concepts.constrained.best_responses import costs_and_gaps
from diffgame_cli.controllers import nash
from diffgame_cli.errors import SolveError
from diffgame_cli.spec import Spec, build_study


def closed_loop(case, steps):
    planner = case.planner()
    x, last, plan = case.x0, np.zeros(case.B.shape[1]), None
    for step in range(min(steps, case.horizon or steps)):
        augmented_state = case.augmented_state(planner, x, last)
        plan = planner.plan(step, augmented_state, plan)
        yield planner, augmented_state, plan, (case, x, last, step)
        last = case.input(step, x, plan.corrections[: sum(case.sizes)])
        x = case.A @ x + case.B @ last


def first(case):
    planner, augmented_state, plan, where = next(closed_loop(case, 1))
    return planner, augmented_state, plan, Oracle(*where)


def scalar(pole, x0, lookahead):
    one, limit = np.eye(1), Bound("limit of u1", np.eye(3)[1], -1, 1)
    return Case(
        pole * one, one, one, [1], np.eye(2)[None], x0 * one[0], 0 * one[0], one[0], lookahead, [limit]
    )


@pytest.mark.parametrize("seed", range(16, 46))
def test_a_first_plan_is_an_equilibrium_and_what_is_said_of_it_is_true(seed):
    case = drawn(seed)
    planner, augmented_state, plan, oracle = first(case)
    assert oracle.fault(plan.corrections) is None
    costs, gaps = costs_and_gaps(planner.stages, planner.window.steps, augmented_state, plan)
    np.testing.assert_allclose(costs / case.units[2], oracle.costs_of(plan.corrections), rtol=1e-6)
    assert gaps.max() < 1e-6
    if planner.window.is_unique:
        shares = case.shares if oracle.is_hard.any() else np.ones(len(case.shares))
        slopes = np.zeros_like(oracle.costs[0, 1:, 1:])
        for cost, own, share in zip(oracle.costs, oracle.owned, shares, strict=True):
            slopes[own] = share * cost[own, :-1]
        assert np.linalg.eigvalsh(slopes + slopes.T)[0] > 0


@pytest.mark.parametrize("seed", [16, 48, 105])
def test_a_start_from_a_vertex_finds_what_other_starts_miss(seed):
    planner, _, plan, oracle = first(drawn(seed))
    assert (plan.method, planner.window.is_unique) == ("pivoted", False)
    assert oracle.fault(plan.corrections) is None


def test_rounding_does_not_decide_whether_the_path_from_a_vertex_arrives():
    case = drawn(16)
    for nudge in range(8):
        planner = case.planner()
        augmented_state = case.augmented_state(
            planner, case.x0 * (1 + nudge * 1e-13), np.zeros(case.B.shape[1])
        )
        assert planner.plan(0, augmented_state).method == "pivoted"


@pytest.mark.parametrize("seed", [0, 8, 9, 14, 18, 20])
def test_every_step_of_a_loop_is_an_equilibrium(seed):
    for _, _, plan, where in closed_loop(drawn(seed), 8):
        assert Oracle(*where).fault(plan.corrections) is None


def test_a_step_that_starts_from_the_last_plan_finds_the_same_one_without_pivots():
    methods = []
    for planner, augmented_state, plan, (*_, step) in closed_loop(scalar(1.2, 4.0, 12), 5):
        cold = planner.plan(step, augmented_state)
        np.testing.assert_allclose(plan.corrections, cold.corrections, atol=1e-9)
        methods.append((plan.method, cold.method))
    assert methods == [("pivoted", "pivoted"), *[("warm", "pivoted")] * 4]


@pytest.mark.slow
def test_the_tail_is_what_the_law_then_does():
    verdicts = []
    for seed in range(30):
        case = drawn(seed)
        if case.is_open_loop:
            continue
        planner, augmented_state, plan, _ = first(case)
        corrections = list(plan.corrections.reshape(case.lookahead, -1))
        x, last, excess = case.x0, np.zeros(case.B.shape[1]), 0.0
        for step in range(case.horizon or 200):
            u = case.input(step, x, corrections.pop(0) if corrections else 0.0)
            after = case.A @ x + case.B @ u
            for bound in case.bounds if step >= case.lookahead else []:
                value = bound.row @ np.concatenate((x if bound.row[len(x) :].any() else after, u, last))
                excess = max(excess, value - bound.high, bound.low - value)
            x, last = after, u
        verdicts.append(planner.is_tail_feasible(augmented_state, plan))
        assert verdicts[-1] == (None if case.horizon == case.lookahead else excess < 1e-7), seed
    assert set(verdicts) == {True, False, None}


def test_nothing_binds_only_where_the_law_keeps_the_rules():
    case = scalar(1.2, 0, 5)
    planner, edge = case.planner(), 1 / case.gain(0).item()
    for share in (-1.0001, 0.5, 0.9999, -0.9999, 1.0001):
        plan = planner.plan(0, case.augmented_state(planner, np.array([share * edge]), np.zeros(1)))
        assert (plan.method == "free") == (abs(share) < 1)


@pytest.mark.parametrize("seed", [7, 12, 13, 16, 26, 64, 109, 153, 165])
def test_a_conflict_names_just_the_rules_in_it(seed):
    case = drawn(seed, tightness=0.6)
    with pytest.raises(InfeasibleError) as failure:
        first(case)
    named = {bound.name for bound in case.bounds if f"'{bound.name}'" in str(failure.value)}
    oracle = Oracle(case, case.x0, np.zeros(case.B.shape[1]))
    ahead = re.search(r"next (\d+) steps", str(failure.value))
    steps = int(ahead[1]) if ahead else 1
    assert oracle.margin(list(named), steps) < 0
    assert all(oracle.margin(list(named - {name}), steps) > -1e-9 for name in named)


def test_a_conflict_counts_the_step_of_its_last_input():
    """From x = 3, x + u <= 5 holds with u = -1 at x = 3 and 5, and not at 9."""
    case = scalar(2, 3, 6)
    case = replace(case, bounds=[*case.bounds, Bound("sum", np.array([1.0, 1, 0]), -5, 5)])
    with pytest.raises(InfeasibleError, match=r"'limit of u1'.*'sum'.* [34] steps"):
        first(case)
    with pytest.raises(InfeasibleError, match=" 3 steps"):
        first(replace(case, lookahead=3))


@pytest.mark.parametrize(("pole", "lookahead"), [(1.5, 80), (3, 20), (3, 80)])
def test_a_plant_that_runs_away_within_its_limits_is_not_called_infeasible(pole, lookahead):
    with pytest.raises(SolveError, match="stabilise") as failure:
        first(scalar(pole, 1.5 / (pole - 1), lookahead))
    assert not isinstance(failure.value, InfeasibleError)


def test_a_long_saturation_at_the_edge_of_what_can_be_caught():
    _, _, plan, oracle = first(scalar(1.1, 9.99, 100))
    assert len(plan.active) > 60
    assert oracle.fault(plan.corrections) is None


@pytest.mark.slow
def test_the_price_of_a_rule_is_the_slope_of_a_lone_objectives_cost():
    kinds = set()
    for case in [case for case in map(drawn, range(60)) if len(case.sizes) == 1]:
        case = replace(case, units=(1.0, 1.0, 1.0))
        steps = build_study(Spec.from_python(case.spec())).scenario.first_log(nash).plans.steps
        for rule, price in zip(case.block.constraints.members, steps[0].prices, strict=True) if steps else []:
            if price > 1e-3:
                assert price >= _fall(case, rule.name, 1e-5) * (1 - 1e-3)
                assert price <= _fall(case, rule.name, -1e-5) * (1 + 1e-3)
                kinds.add((rule.name.split()[0], bool(rule.soft)))
    assert {("limit", False), ("rate", False), ("state", True)} <= kinds


def _fall(case, name, by):
    """Of the cost, for each unit by which a rule is loosened. The cost is convex, and may have a kink."""

    def cost(case):
        _, _, plan, oracle = first(case)
        return oracle.costs_of(plan.corrections).item()

    bounds = [replace(b, low=b.low - by, high=b.high + by) if b.name == name else b for b in case.bounds]
    try:
        return (cost(case) - cost(replace(case, bounds=bounds))) / by
    except InfeasibleError:
        return np.inf


def test_a_game_with_no_equilibrium_keeps_its_rule_and_says_so(cli):
    """The first answers u2 with u1 = y - 4 u2, and u2 = y at the price y: no y >= 0 makes their sum 1."""
    spec = {
        "system": {"time": "discrete", "A": [[0.5]], "B": [[1e-3, 1e-3]]},
        "objectives": [{"Q": 1, "R_joint": [[1, 4], [4, 17]]}, {"Q": 1, "R": 1}],
        "constraints": {"lookahead": 1, "rules": ["u1 + u2 >= 1"]},
        "simulation": {"x0": [0], "duration": 3},
    }
    done = cli("simulate", write("game.json", spec), "--format", "json", "--no-files")
    assert (done.code, done.json["fallback_steps"], done.json["constraints"]["unique"]) == (0, 3, False)
    assert re.search(r"3 steps.*t = 0\b.*no equilibrium", done.err)
    peaks = [one["peak"] for one in done.json["metrics"]["inputs"].values()]
    assert peaks == pytest.approx([0.5, 0.5], abs=1e-4)  # the least u1^2 + u2^2
