"""A leader at every step, beside nested minimisation, closed forms, limits and runs."""

from dataclasses import replace

import numpy as np
import pytest
from problems import build
from scipy.optimize import minimize_scalar
from support import SPECS, assert_close, parts, random_game

import diffgame_cli
from diffgame_cli import concepts
from diffgame_cli.concepts import Disturbance, Options, Problem
from diffgame_cli.concepts.feedback.newton import jacobian, mismatch
from diffgame_cli.concepts.feedback_leader.equations import LeaderEquations
from diffgame_cli.errors import InputError, SolveError
from diffgame_cli.model.sampling import sample

TIMES = ["continuous", "discrete"]
ONE = np.eye(1)


def coupled(seed, time, horizon=None, sizes=(1, 2, 1), coupling=0.3):
    """Every objective's weight couples all the states and inputs."""
    A, Bs, Qs, Rs = parts(random_game(seed, sizes=sizes))
    game = build(0.7 * A, Bs, Qs, Rs, time, horizon)
    roots = np.random.default_rng(seed).normal(size=(*game.W.shape[:2], 1))
    return replace(game, W=game.W + coupling * roots @ roots.mT)


def scalar(time, weights, horizon=None, A=-1.0):
    """One state, and objectives with these weights on the inputs."""
    ones = [ONE] * len(weights)
    game = build(A * ONE, ones, ones, ones, time, horizon, terminal=0.0)
    game.W[:, 1:, 1:] = weights
    return game


def led(game, leader=0, warm=None, **options):
    return concepts.solve(Problem(game, Options(leader=leader, **options)), warm)


@pytest.mark.parametrize("leader", [0, 1])
def test_one_stage_is_a_nested_minimisation(leader):
    game = coupled(3, "discrete", 1, sizes=(1, 1))
    x = np.array([1.0, -2.0, 0.5])

    def inputs(first, second):
        return np.roll([first, second], leader)

    def cost(index, v):
        after = game.A @ x + game.B @ v
        return np.r_[x, v] @ game.W[index] @ np.r_[x, v] + after @ game.terminal[index] @ after

    def with_reply(first):
        return inputs(first, minimize_scalar(lambda second: cost(1 - leader, inputs(first, second))).x)

    best = with_reply(minimize_scalar(lambda first: cost(leader, with_reply(first))).x)
    solution = led(game, leader)
    assert_close(-solution.K @ x, best, 1e-3)
    assert_close(solution.costs(x), [cost(0, best), cost(1, best)], 1e-3)


def test_the_textbook_duopoly():
    # The price is x - v0 - v1. The leader makes half of the competitive output, and the follower a quarter.
    game = scalar("discrete", [[[1, 0.5], [0.5, 0]], [[0, 0.5], [0.5, 1]]], horizon=1)
    game.W[:, 0, 0] = 0
    game.W[:, 0, 1:] = game.W[:, 1:, 0] = -np.eye(2) / 2
    solution = led(game)
    assert_close(-solution.K.ravel(), [1 / 2, 1 / 4])
    assert_close(-solution.P.ravel(), [1 / 8, 1 / 16])


@pytest.mark.parametrize("seed", range(6))
def test_in_one_stage_leading_beats_nash_from_every_state(seed):
    game = coupled(seed, "discrete", 1)
    leader = seed % 3
    saved = np.linalg.eigvalsh(led(game, None).P[leader] - led(game, leader).P[leader])
    assert saved[0] > -1e-10
    assert saved[-1] > 1e-4


@pytest.mark.parametrize("time", TIMES)
@pytest.mark.parametrize("seed", range(3))
def test_the_infinite_horizon_is_the_limit_of_finite_ones(time, seed):
    game = coupled(seed, time)
    solution = led(game, seed)
    assert (solution.method, solution.warnings) == ("flow", ())
    assert_close(solution.K, led(replace(game, horizon=40), seed).K, 1e-5)


@pytest.mark.parametrize("time", TIMES)
@pytest.mark.parametrize("options", [{"method": "dre"}, {"start": "uncoupled"}])
def test_the_solvers_options_play_the_same_game(time, options):
    game = coupled(1, time)
    solution = led(game, 1, **options)
    assert solution.method == options.get("method", "flow")
    assert_close(solution.K, led(game, 1).K, 1e-7)


def test_short_sampling_tends_to_continuous_time():
    game = coupled(4, "continuous")
    exact = led(game, 1).K
    coarse, fine = (np.abs(led(sample(game, dt, exact=True), 1).K - exact).max() for dt in (1e-3, 1e-4))
    assert coarse / fine == pytest.approx(10, rel=0.05)
    assert fine < np.abs(led(game, None).K - exact).max() / 100


@pytest.mark.parametrize("horizon", [None, 1])
def test_without_cross_weights_continuous_time_is_nash_and_says_so(horizon):
    game = coupled(2, "continuous", horizon, coupling=0.0)
    game.W[1, 3:, 3:] += 0.2  # the leader's own cross weights make nobody react
    solution = led(game, 1)
    assert_close(solution.K, led(game, None).K, 1e-7)
    (warning,) = solution.warnings
    assert "p1" in warning and "Nash" in warning
    assert led(game, 0).warnings == ()


@pytest.mark.parametrize("time", TIMES)
def test_a_varying_game_is_its_two_halves_in_turn(time):
    early = coupled(5, time, 2, coupling=0.0)
    late = coupled(5, time, 2)
    game = replace(early, horizon=4, varying=lambda t: early if t < 2 else late, switches=(2.0,))
    solution = led(game, 2)
    assert_close(solution.P, led(replace(early, terminal=led(late, 2).P), 2).P, 1e-7)
    assert solution.warnings == ()


@pytest.mark.parametrize("time", TIMES)
def test_newtons_jacobian_matches_differences(time):
    game = coupled(6, time)
    equations = LeaderEquations(game, 1)
    K = 1.05 * led(game, 1).K
    step = 1e-6 * np.random.default_rng(0).normal(size=K.shape)
    change = (mismatch(equations, K + step)[0] - mismatch(equations, K - step)[0]) / 2
    assert_close(jacobian(equations, K, mismatch(equations, K)[1]) @ step.ravel(), change.ravel(), 1e-6)


def test_a_warm_start_stays_on_its_branch():
    def game(weight):
        game = scalar("continuous", [[[1, 0], [0, 0]], [[0.01, 0.02], [0.02, 1]]], A=3.0)
        game.W[0, 0, 0] = weight
        return game

    solution = led(game(2.0))
    for weight in (1.5, 1.2, 0.9, 0.5):
        solution = led(game(weight), warm=solution)
    assert solution.method == "warm start"
    assert led(game(0.5)).K[0, 0] < 1 < 5 < solution.K[0, 0]


@pytest.mark.parametrize("horizon", [None, 1])
@pytest.mark.parametrize("time", TIMES)
def test_convexity_is_that_of_the_leaders_reduced_problem(time, horizon):
    follower = [[1, 1], [1, 1]]  # it cancels the leader's input
    rewarded = scalar(time, [[[1, 0], [0, -2]], follower], horizon, A=-0.5)
    with pytest.raises(SolveError, match=r"p0 .*convex"):
        led(rewarded, max_iterations=20)
    charged = scalar(time, [[[-1, 0], [0, 5]], follower], horizon, A=-0.5)
    assert max(led(charged).certificate.gaps) < 1e-12


@pytest.mark.parametrize("time", TIMES)
def test_followers_without_a_single_reply_are_a_failure(time):
    game = scalar(time, [np.eye(3), np.ones((3, 3)), np.ones((3, 3))], horizon=1)
    with pytest.raises(SolveError, match="singular"):
        led(game)


def test_an_escape_is_timed_however_long_the_horizon():
    # With Q = -1 each, and K = P, dP/ds = -1 - 3 P^2.
    game = scalar("continuous", [np.diag([1, 0]), np.diag([0, 1])], horizon=1e18, A=0.0)
    game.W[:, 0, 0] = -1
    with pytest.raises(SolveError, match=f" {np.pi / 2 / 3**0.5:.4f}"):
        led(game)


def test_a_disturbance_is_not_ignored():
    with pytest.raises(InputError, match="worst_case"):
        concepts.solve(Problem(coupled(0, "discrete"), Options(leader=0), Disturbance(np.eye(3), 9.0)))


@pytest.mark.parametrize("horizon", ["infinite", 3])
@pytest.mark.parametrize("leader", ["p1", "p2"])
def test_with_a_coalition_each_objective_has_the_cost_of_a_run(horizon, leader):
    spec = random_game(7, "discrete", sizes=(1, 2, 1), horizon=horizon, simulation={"x0": [1, -2, 0.5]})
    spec["solver"] = {"coalitions": [["p0", "p2"]], "leader": leader}
    found = diffgame_cli.solve(spec)
    paid = diffgame_cli.simulate(spec)["costs"]
    assert_close([one["cost"] for one in found["objectives"]], list(paid.values()), 1e-6)

    A, Bs, Qs, Rs = parts(spec)
    together = np.diag([Rs[0].item(), Rs[2].item()])
    merged = build(A, [np.hstack(Bs[::2]), Bs[1]], [Qs[0] + Qs[2], Qs[1]], [together, Rs[1]], "discrete")
    merged = replace(merged, horizon=None if horizon == "infinite" else horizon)
    assert_close(found["K"], led(merged, int(leader == "p1")).K[[0, 2, 3, 1]], 1e-7)


def test_the_example_in_the_commands(cli):
    example = SPECS / "leader.yaml"
    flags = ("--no-files", "--format", "json")
    solved = cli("solve", example, *flags).json
    city, farm = (one["cost"] for one in solved["objectives"])
    nash = cli("solve", example, "--set", "solver.leader=null", *flags).json["objectives"][0]["cost"]
    assert city < nash < farm
    assert cli("simulate", example, *flags).json["costs"] == pytest.approx({"city": city, "farm": farm})
    assert cli("compare-lqr", example, *flags).code == 0
