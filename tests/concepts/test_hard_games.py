"""Boundary modes, the search beyond the flow, and failures that name their cause."""

import numpy as np
import pytest
from support import assert_best_responses, assert_close, game, lqr, random_game

from diffgame_cli import DiffgameError, simulate, solve

INDEFINITE = {"allow_indefinite": True}


def named(spec, *states):
    spec["system"]["states"] = list(states)
    return spec


def test_an_unweighted_integrator_is_marginal_and_named():
    answer = solve(named(game([[0, 1], [0, 0]], [[0, 1]], [np.diag([0, 4])], [1]), "position", "speed"))
    assert answer["status"] == "marginal"
    assert "states: position)" in answer["warnings"][0]
    assert_close(answer["K"], [[0, 2]])


@pytest.mark.parametrize("time", ["continuous", "discrete"])
@pytest.mark.parametrize("seed", range(6))
def test_hidden_boundary_modes_are_found_in_any_coordinates(seed, time):
    core, rng = random_game(seed, time), np.random.default_rng(seed)
    hidden = [[0, 1], [0, 0]] if seed % 2 else [[0, 0.6], [-0.6, 0]]
    hidden = hidden + np.eye(2) * (time == "discrete") * (1 if seed % 2 else 0.8)
    A = np.block([[core["system"]["A"], np.zeros((3, 2))], [rng.normal(size=(2, 3)), hidden]])
    T = np.linalg.qr(rng.normal(size=(5, 5)))[0]
    Bs = [T @ np.vstack((one["B"], np.ones((2, len(one["R"]))))) for one in core["objectives"]]
    Qs = [T @ np.pad(one["Q"], (0, 2)) @ T.T for one in core["objectives"]]
    answer = solve(game(T @ A @ T.T, Bs, Qs, [one["R"] for one in core["objectives"]], time))
    assert answer["status"] == "marginal"
    assert_close(answer["K"] @ T, np.pad(solve(core)["K"], ((0, 0), (0, 2))))


@pytest.mark.parametrize(
    ("time", "discount"),
    [("continuous", {"discount_rate": 1e-7}), ("discrete", {"discount_factor": 1 - 1e-7})],
)
def test_a_seen_mode_that_no_input_moves_is_the_limit_of_small_discounts(time, discount):
    A = np.array([[-0.5, 1.0], [0.0, float(time == "discrete")]])
    spec = named(
        game(A, [[1, 0], [2, 0]], [np.diag([1, 0]), [[2, 1], [1, 1]]], [1, 3], time), "level", "inflow"
    )
    answer = solve(spec | {"simulation": {"x0": [1, 1]}})
    assert answer["status"] == "marginal"
    assert "inflow" in answer["warnings"][0]
    assert [one["cost"] for one in answer["objectives"]] == [None, None]
    assert_close(answer["K"], solve(spec | discount)["K"], 1e-5)


def test_a_reference_that_can_be_tracked_for_free_has_a_finite_cost():
    A = [[0, 1, 0], [0, 0, 0], [0, 0, 0]]
    spec = game(A, [[0, 1, 0]], [[[1, 0, -1], [0, 1, 0], [-1, 0, 1]]], [1], simulation={"x0": [0, 0, 2]})
    answer = solve(spec)
    assert_close(answer["K"], [[1, 3**0.5, -1]])
    assert answer["objectives"][0]["cost"] == pytest.approx(4 * 3**0.5)
    assert simulate(spec)["costs"]["p0"] == pytest.approx(4 * 3**0.5)


@pytest.mark.parametrize("A", [np.zeros((2, 2)), np.eye(2, k=1)])
def test_a_game_that_nobody_cares_about(A):
    answer = solve(game(A, [[0, 1]], [0], [1]))
    assert (answer["status"], answer["K"].tolist()) == ("marginal", [[0.0, 0.0]])


def test_an_objective_with_nothing_at_stake_does_nothing():
    assert_close(solve(game(1, [1, 1], [3, 0], [1, 1]))["K"], [[3], [0]])


@pytest.mark.parametrize("time", ["continuous", "discrete"])
def test_an_unweighted_unstable_mode_is_stabilised_with_a_warning(time):
    A, B, Q = np.diag([2.0, -0.5]), np.ones((2, 1)), np.diag([0.0, 1.0])
    answer = solve(named(game(A, [B], [Q], [1], time), "ignored", "watched"))
    assert answer["status"] == "ok"
    assert answer["method"] != "flow"
    assert "ignored" in answer["warnings"][0]
    assert_close(answer["K"], lqr(A, B, Q, np.eye(1), time == "discrete")[0])


def test_the_search_takes_over_when_the_flow_runs_out():
    spec = random_game(1, solver={"max_iterations": 8})
    answer = solve(spec)
    assert answer["method"] != "flow"
    assert "search" in answer["warnings"][0]
    assert_best_responses(spec, answer)


FAILURES = {
    "unreachable": (
        named(game(np.eye(2), [[0, 1]], [1], [1]), "runaway", "held"),
        r"eigenvalue 1; states: runaway\)",
    ),
    "escape": (game(0, [1], [-1], [1], horizon=3, solver=INDEFINITE), r"escape.*t = 1\.4292"),
    "endless escape": (game(0, [1], [-1], [1], solver=INDEFINITE), r"escape.* 1\.5708 s.*search"),
    "singular": (game(0, [1], [1], [0], solver=INDEFINITE), "singular"),
    "singular step": (game(1, [1], [1], [0], "discrete", horizon=3, solver=INDEFINITE), "singular.*t = 2"),
    "not convex": (game(-1, [1], [1], [-2], solver=INDEFINITE), "p0 .*convex"),
    "not convex step": (
        game(1, [1], [-2], [1], "discrete", horizon=3, solver=INDEFINITE),
        "convex.*t = 1",
    ),
    "budget": (random_game(1, solver={"max_iterations": 1}), "solver.max_iterations"),
    "dre budget": (random_game(1, solver={"max_iterations": 2, "method": "dre"}), "solver.max_iterations"),
    "tolerance": (random_game(1, tolerances={"residual": 1e-30}), "tolerances.residual"),
    "overflow": (game(50, [0], [1], [1], horizon=100), "overflow"),
}


@pytest.mark.parametrize("kind", FAILURES)
def test_a_failure_names_its_cause(kind):
    spec, cause = FAILURES[kind]
    with pytest.raises(DiffgameError, match=cause) as raised:
        solve(spec)
    assert raised.value.status == "failed"
