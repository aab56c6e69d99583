"""Nonlinear games against closed forms, the linear-quadratic solvers, and SciPy's best responses."""

import copy
import gc
import weakref
from dataclasses import replace

import numpy as np
import pytest
from nonlinear_specs import arm, arm_costs, gains_of, head_on, one_state, problem_of, solved
from scipy.integrate import solve_ivp
from scipy.optimize import minimize
from support import assert_close, random_game

import diffgame_cli
from diffgame_cli.concepts import Problem, solve

CONCEPTS = ["feedback", "open-loop"]


@pytest.mark.parametrize("concept", CONCEPTS)
def test_the_fish_war_has_its_closed_form(concept):
    """Each value is -weight log(stock) and a constant, and each country takes a share of the stock."""
    solution = solved("fish_war", {"solver.concept": concept})
    ab, weight, shares = 0.5 * 0.95, 1.0, []
    for _ in range(20):
        shares.insert(0, 1 / (2 + ab * weight))
        weight = 1 + ab * weight if concept == "feedback" else 2 + ab * weight
    path = solution.path
    assert_close(path.virtual / path.states[:-1], np.transpose([shares, shares]), 1e-7)
    assert_close(-gains_of(solution)[..., 0], np.transpose([shares, shares]), 1e-6)


def written_as_nonlinear(spec):
    spec = copy.deepcopy(spec)
    spec["objectives"][0]["cost"] = "0"
    return spec


def linear_quadratic(seed, time, concept):
    """With a discount, terminal weights and, for odd seeds, M and weights on the other's inputs."""
    rng = np.random.default_rng(seed)
    spec = random_game(
        seed, time, solver={"concept": concept}, simulation={"x0": rng.normal(size=3).tolist()}
    )
    spec |= (
        {"horizon": 8, "discount_factor": 0.9}
        if time == "discrete"
        else {"horizon": 1.6, "discount_rate": 0.3}
    )
    if time == "sampled":
        spec["system"]["dt"] = 0.2
    for one in spec["objectives"]:
        one["Qf"] = 2 * one["Q"]
    if seed % 2:
        spec["system"]["B"] = np.hstack([one.pop("B") for one in spec["objectives"]])
        M = np.eye(3) + 0.3 * rng.normal(size=(3, 3))
        spec["objectives"][0] |= {
            "M": M[:1],
            "R_others": {"p1": 0.4 * np.eye(2)},
            "N": 0.1 * rng.normal(size=(3, 3)),
        }
        spec["objectives"][1] |= {"M": M[1:]}
    return spec


@pytest.mark.parametrize("concept", CONCEPTS)
@pytest.mark.parametrize("time", ["discrete", "sampled"])
@pytest.mark.parametrize("seed", range(2))
def test_a_linear_quadratic_game_gives_the_released_answer(seed, time, concept):
    spec = linear_quadratic(seed, time, concept)
    released, found = solved(spec), solved(written_as_nonlinear(spec))
    assert_close(found.K, released.K, 1e-6)
    assert_close(found.P, released.P, 1e-6)
    assert_close(gains_of(found), gains_of(released), 1e-6)
    assert_close(found.path.costs, released.costs(np.array(spec["simulation"]["x0"])), 1e-6)


@pytest.mark.parametrize("soft", [None, 30])
@pytest.mark.parametrize("concept", CONCEPTS)
def test_linear_rules_give_the_constrained_linear_quadratic_plan(concept, soft):
    rules = [{"rule": "x2 >= -0.3"} | ({"soft": soft} if soft else {})]
    if concept == "open-loop":  # the feedback gains differ where an input is at a limit
        rules.append("u1 >= -1")
    spec = {
        "system": {"time": "discrete", "A": [[1, 0.2], [0, 1]], "B": [[0, 0.05], [0.2, 0.1]]},
        "objectives": [
            {"name": "a", "Q": [[8, 0], [0, 0]], "R": 1, "share": 2},
            {"name": "b", "Q": [[1, 0], [0, 2]], "R": 0.5},
        ],
        "constraints": {"rules": rules},
        "horizon": 12,
        "discount_factor": 0.95,
        "solver": {"concept": concept},
        "simulation": {"x0": [1.5, 0]},
    }
    path = solved(written_as_nonlinear(spec)).path
    released = diffgame_cli.simulate(spec)["trajectory"]
    assert path.multipliers.any(axis=0).all()
    assert_close(path.virtual[0], [released["u1"][0], released["u2"][0]], 1e-6)


@pytest.mark.parametrize("has_rules", [False, True])
@pytest.mark.parametrize("concept", CONCEPTS)
def test_scipy_finds_no_better_response(concept, has_rules):
    rules = {"constraints": {"rules": ["f >= -1.2", "w * cos(p) <= 0.35"]}} if has_rules else {}
    solution = solved(arm(concept, **rules))
    path, gains = solution.path, gains_of(solution) * (concept == "feedback")
    assert path.multipliers.any(axis=0).all()
    for index in range(2):

        def play(own, index=index):
            def policy(k, x):
                inputs = path.virtual[k] - gains[k] @ (x - path.states[k])
                inputs[index] = own[k]
                return inputs

            return arm_costs(policy)

        def margins(own):
            states = play(own)[1]
            return 0.35 - states[:, 1] * np.cos(states[:, 0])

        limits = {
            "bounds": [(-1.2 if index == 0 else None, None)] * 10,
            "constraints": {"type": "ineq", "fun": margins},
        }
        best = minimize(
            lambda own, index=index: play(own)[0][index],
            np.zeros(10),
            method="SLSQP",
            tol=1e-13,
            **(limits if has_rules else {}),
        )
        assert best.fun == pytest.approx(path.costs[index], rel=1e-6)
        assert_close(best.x, path.virtual[:, index], 1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("soft", [None, 100])
@pytest.mark.parametrize("concept", CONCEPTS)
def test_a_head_on_meeting_is_left_sideways(concept, soft):
    path = solved(head_on(concept, soft)).path
    distances = np.hypot(*(path.states[:, :2] - path.states[:, 2:]).T)
    assert distances.min() == pytest.approx(1, abs=0.02 if soft else 1e-7)
    assert_close(path.states[-1], [2, 0, -2, 0], 0.06)
    assert path.restarts > 0


def test_a_cost_of_nearness_with_a_kink_has_an_equilibrium():
    spec = head_on()
    del spec["constraints"]
    spec["simulation"]["x0"] = [-2, 0.1, 2, 0]
    for one, weight in zip(spec["objectives"], (100, 30), strict=True):
        one["cost"] += f" + {weight} * max(0, 1 - hypot(x1 - x2, y1 - y2))^2"
    solution = solved(spec)
    assert solution.certificate.gaps.max() < 1e-8
    assert (
        np.abs(solution.path.states[:, 1]).max() > np.abs(solution.path.states[:, 3]).max()
    )  # the warier yields


def test_gains_that_cycle_at_a_limit_are_frozen_with_a_warning():
    A = np.eye(3) + 0.1 * np.array([[0.25, -0.371, 0.403], [-0.337, 0.379, 0.263], [0.205, -0.388, 1.201]])
    B = 0.1 * np.array([[-1.45, 0.593], [-0.767, 0.528], [0.802, -1.182]])
    costs = [
        "1.94 * (x1 - 0.156)^2 + 0.14 * (x2 - 0.608)^2 + 2.28 * (x3 + 0.431)^2 + 1.6 * u1^2",
        "1.62 * (x1 + 0.777)^2 + 2.86 * (x2 + 0.905)^2 + 1.94 * (x3 - 0.306)^2 + 0.4 * u2^2",
    ]
    solution = solved(
        {
            "system": {"time": "discrete", "A": A, "B": B, "limits": {"u1": 1.32, "u2": 1.32}},
            "objectives": [{"cost": cost} for cost in costs],
            "constraints": {"rules": [{"rule": "x1 >= 0.193", "soft": 100}]},
            "horizon": 25,
            "simulation": {"x0": [0.322, -1.183, -0.164]},
        }
    )
    assert "frozen" in solution.warnings[0]
    assert solution.certificate.gaps.max() < 1e-8
    is_saturated = np.abs(solution.path.virtual) > 1.32 - 1e-7
    assert is_saturated.any()
    assert not gains_of(solution)[is_saturated].any()


def test_the_hanging_pendulum_is_swung_up_within_its_limit():
    solution = solved("swing_up")
    path = solution.path
    torques = path.virtual[:, 0]
    assert np.abs(torques).max() == pytest.approx(3, abs=1e-7)
    assert np.abs(gains_of(solution)[path.multipliers.any(axis=1)]).max() < 1e-3
    assert np.cos(path.states[-1, 0]) < -0.999
    for k in range(0, len(torques), 10):
        motion = solve_ivp(
            lambda _, x, k=k: [x[1], torques[k] - 0.05 * x[1] - 9.81 * np.sin(x[0])],
            (0, 0.05),
            path.states[k],
            rtol=1e-12,
            atol=1e-12,
        )
        assert_close(motion.y[:, -1], path.states[k + 1], 1e-7)


def test_a_step_that_leaves_a_logarithm_s_domain_is_shortened():
    """Newton's step from 10 for u - log(u) ends at -80."""
    path = solved(one_state("u - log(u)", solver={"guess": {"u": "10"}})).path
    assert_close(path.virtual, np.ones((5, 1)))


def test_a_cost_that_switches_at_a_sample_is_integrated_exactly():
    path = solved(one_state("(u - (t >= 2))^2 + (t >= 3)", "u", time="sampled")).path
    assert_close(path.virtual[:, 0], [0, 0, 1, 1, 1])
    assert_close(path.costs, [2])


def test_a_zero_sum_game_has_its_saddle_point():
    """One step of x + u + d, with the cost u^2 - 4 d^2 + x^2: u = -x[1], d = x[1] / 4, so x[1] = 4 / 7."""
    spec = {
        "system": {"time": "discrete", "states": ["x"], "inputs": ["u", "d"], "dynamics": {"x": "x + u + d"}},
        "objectives": [
            {"name": "us", "cost": "u^2 - 4 * d^2", "terminal_cost": "x^2"},
            {"name": "them", "cost": "4 * d^2 - u^2", "terminal_cost": "-x^2"},
        ],
        "constraints": {"rules": ["x <= 5"]},
        "horizon": 1,
        "simulation": {"x0": [1]},
    }
    assert_close(solved(spec).path.virtual, [[-4 / 7, 1 / 7]])


def test_a_receding_solve_is_quicker_than_a_cold_one_and_agrees_with_it():
    problem = problem_of(arm(constraints={"rules": ["f >= -1.2", "w <= 0.5"]}))
    first = solve(problem)
    later = replace(problem, nonlinear=replace(problem.nonlinear, x0=first.path.states[1], start=1.0))
    warm, cold = solve(later, first), solve(later)
    assert_close(warm.path.virtual, cold.path.virtual, 1e-5)
    assert warm.iterations < cold.iterations
    assert np.isnan(warm.certificate.gaps).all()


def test_the_team_starts_from_the_nash_plan_and_pays_less():
    problem = problem_of(arm())
    nash = solve(problem)
    team = replace(problem.nonlinear, formulas=problem.nonlinear.formulas.as_team)
    found = solve(Problem(team.formulas.game, problem.options, nonlinear=team), nash)
    best = minimize(lambda v: arm_costs(lambda k, _: v[2 * k : 2 * k + 2])[0].sum(), np.zeros(20))
    assert found.path.costs[0] == pytest.approx(best.fun, rel=1e-8)
    assert best.fun < nash.path.costs.sum()


def test_compiled_functions_do_not_keep_their_game_alive():
    problem = problem_of(one_state("x^2 + u^2"))
    solve(problem)
    formulas = weakref.ref(problem.nonlinear.formulas)
    del problem
    gc.collect()
    assert formulas() is None
