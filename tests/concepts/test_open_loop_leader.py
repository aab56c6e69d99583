"""A leader that commits, beside dense stacked problems, limits, published values and runs."""

from dataclasses import replace

import numpy as np
import pytest
import scipy.linalg as sl
from problems import build
from support import SPECS, assert_close, random_game, write

import diffgame_cli
from diffgame_cli.concepts import NotConvexError, Options, Problem, dispatch, guarded, open_loop_leader, solve
from diffgame_cli.concepts.checks import CertificateError
from diffgame_cli.concepts.open_loop_leader.certificate import LeaderNotConvexError
from diffgame_cli.errors import SolveError
from diffgame_cli.model.sampling import sample

LEADS = {"concept": "open-loop", "leader": "p1"}
DUOPOLY = [SPECS / "duopoly.yaml", "--no-files", "--set", "solver.concept=open-loop"]
DUOPOLY += ["--set", "solver.leader=firm1", "--set", "adjust=120", "--set", "simulation.x0=[1,1,1]"]
ONE = np.eye(1)


def led(game, leader=0):
    return Problem(game, Options(concept="open-loop", leader=leader))


def drawn(seed, time, horizon=None, sizes=(1, 2, 1), decay=0.0, n=3):
    """A stable plant, and every cross weight."""
    rng = np.random.default_rng(seed)
    A = rng.normal(size=(n, n))
    A *= 0.7 / np.abs(np.linalg.eigvals(A)).max()
    A -= (time == "continuous") * 1.2 * np.eye(n)
    Bs = [rng.normal(size=(n, size)) for size in sizes]
    game = build(
        A, Bs, [np.eye(n)] * len(sizes), [np.eye(size) for size in sizes], time, horizon, decay=decay
    )
    roots = 0.3 * rng.normal(size=game.W.shape)
    return replace(game, W=game.W + roots @ roots.mT)


def stacked(game, leader):
    """Each cost as a dense form in [x0; all inputs]: the values, the plan and the least curvature."""
    n, m, steps = game.n, game.m, int(game.horizon)
    picks = np.eye(n + m * steps)
    x, H = picks[:n], 0.0
    for k in range(steps):
        now, v = game.at(k * game.dt), picks[n + m * k : n + m * (k + 1)]
        H = H + np.exp(-game.decay * k) * np.vstack((x, v)).T @ now.W @ np.vstack((x, v))
        x = now.A @ x + now.B @ v
    H = H + np.exp(-game.decay * steps) * x.T @ game.terminal @ x
    owner = np.r_[[leader] * n, np.tile(game.owner, steps)]
    given, theirs = np.flatnonzero(owner == leader), np.flatnonzero(owner != leader)
    slopes = H[owner[theirs], theirs]
    reply = picks[:, given] - picks[:, theirs] @ np.linalg.solve(slopes[:, theirs], slopes[:, given])
    own = reply.T @ H[leader] @ reply
    plan = reply[:, :n] - reply[:, n:] @ np.linalg.solve(own[n:, n:], own[n:, :n])
    return plan.T @ H @ plan, plan[n:].reshape(steps, m, n), np.linalg.eigvalsh(own[n:, n:])[0]


@pytest.mark.parametrize("seed", range(6))
def test_a_short_horizon_is_the_stacked_problem(seed):
    constant = drawn(seed, "discrete", 5, decay=0.1 * (seed % 2))
    game = constant
    if seed > 3:
        game = replace(game, varying=lambda t: replace(constant, A=constant.A * (1 + t / 3)))
    solution = solve(led(game, seed % 3))
    P, plan, _ = stacked(game, seed % 3)
    assert_close(solution.P, P)
    assert_close(solution.K, -plan[0])
    assert_close([solution.commitment.at(k)[1] for k in range(5)], plan)


def test_an_indefinite_leader_is_refused_just_when_the_stacked_problem_is_not_convex():
    verdicts = set()
    for seed in range(24):
        game = drawn(seed, "discrete", 40, sizes=(1, 1), n=2)
        game.W[0, :2, :2] -= (0.8 + 0.1 * seed) * np.eye(2)
        game = replace(game, terminal=0 * game.terminal)
        P, _, curvature = stacked(game, 0)
        verdicts.add(bool(curvature > 0))
        if curvature > 0:
            assert_close(solve(led(game)).P, P)
            continue
        with pytest.raises(LeaderNotConvexError, match="p0"):
            solve(led(game))
        with pytest.raises(SolveError, match=r"leader .*best"):
            solve(led(replace(game, horizon=None)))
    assert verdicts == {True, False}


def test_a_continuous_leader_is_refused_past_its_conjugate_point():
    """The follower weighs nothing, so the leader pays u^2 - x^2, with P = -tan(horizon) up to pi / 2."""

    def game(horizon):
        return build(0 * ONE, [ONE, ONE], [-ONE, 0 * ONE], [ONE, ONE], "continuous", horizon, terminal=0.0)

    assert solve(led(game(1.5))).P[0, 0, 0] == pytest.approx(-np.tan(1.5))
    for horizon in (1.6, 3.5):
        with pytest.raises(CertificateError, match=r"convex.*t = "):
            solve(led(game(horizon)))


def test_a_follower_without_a_best_reply_is_named():
    with pytest.raises(NotConvexError, match="p1"):
        solve(led(build(ONE, [ONE, ONE], [ONE, -5 * ONE], [ONE, ONE], "discrete", 6)))


@pytest.mark.parametrize("time", ["continuous", "discrete"])
def test_a_long_horizon_nears_the_infinite_one_and_leading_beats_nash(time):
    game = drawn(1, time, decay=0.1)
    endless, long = solve(led(game, 1)), solve(led(replace(game, horizon=30), 1))
    assert_close(long.P, endless.P)
    assert_close(np.vstack(long.commitment.at(2.0)), np.vstack(endless.commitment.at(2.0)))
    assert_close(long.poles.real, endless.poles.real, 1e-6)
    nash = solve(Problem(game, Options(concept="open-loop")))
    gained = np.linalg.eigvalsh(nash.P[1] - endless.P[1])
    assert gained[0] > -1e-12
    assert gained[-1] > 1e-4


@pytest.mark.parametrize("horizon", [None, 1.0])
def test_fine_sampling_nears_continuous_time(horizon):
    game = drawn(2, "continuous", horizon, decay=0.2)
    assert_close(solve(led(sample(game, 0.01, exact=True))).P, solve(led(game)).P, 2e-4)


def test_planning_again_gives_another_plan():
    solution = solve(led(drawn(3, "discrete")))
    states, promised = solution.commitment.at(1.0)
    assert np.abs(promised + solution.K @ states).max() > 1e-3
    assert "time-consistent" in solution.warnings[0]


@pytest.mark.parametrize(("pole", "has_several"), [(1.0, True), (-1.0, False)])
def test_several_replies_are_announced(pole, has_several):
    """On an unstable plant, two followers can share the work of stabilising it in any way."""
    solution = solve(led(build(pole * ONE, [ONE] * 3, [ONE] * 3, [ONE] * 3, "continuous")))
    assert any("unique" in warning for warning in solution.warnings) == has_several


def test_a_follower_need_not_reach_or_weigh_an_unstable_mode():
    Bs = [np.array([[1.0], [1.0], [1.0]]), np.array([[0.0], [1.0], [1.0]])]
    game = build(np.diag([1.2, 1.0, 0.5]), Bs, [np.eye(3), np.diag([1.0, 0, 1])], [ONE] * 2, "discrete")
    assert_close(solve(led(game)).P, solve(led(replace(game, horizon=600))).P)


@pytest.mark.parametrize("time", ["continuous", "sampled"])
@pytest.mark.parametrize("shared", ["actuator", "weights"])
def test_followers_of_a_double_integrator_may_be_alike(shared, time):
    force, other = np.array([[0.0], [1.0]]), np.array([[1.0], [0.5]])
    Bs = [force, force, 2 * force if shared == "actuator" else other]
    Qs = [np.eye(2), np.diag([2.0, 1.0]), np.diag([2.0, 1.0] if shared == "weights" else [1.0, 3.0])]
    endless, long = (solve(led(build(np.eye(2, k=1), Bs, Qs, [ONE] * 3, time, T, 0.0))) for T in (None, 60))
    assert_close(endless.K, long.K, 1e-6)
    assert_close(endless.P, long.P, 1e-6)


@pytest.mark.parametrize("horizon", [None, 3])
@pytest.mark.parametrize("time", ["continuous", "discrete"])
def test_wrong_answers_are_rejected(time, horizon):
    game = drawn(4, time, horizon)
    problem = led(game)

    def answer_to(other):
        with guarded():
            answer = next(open_loop_leader.solve(other, None))
        return replace(answer, segments=list(answer.segments))

    right = answer_to(problem)
    dispatch.certify(problem, right)
    *later, first = right.segments
    wrong = [
        replace(right, segments=[*later, replace(first, **{field: 1.00001 * getattr(first, field)})])
        for field in ("states", "inputs", "costates", "transition", "values")
    ]
    for index in range(3):  # the equilibrium of a game in which one objective's weights differ a little
        W = game.W.copy()
        W[index, 0, 0] *= 1.001
        wrong.append(answer_to(led(replace(game, W=W))))
    if horizon:
        wrong.append(replace(right, segments=later))
    for answer in wrong:
        with pytest.raises(CertificateError):
            dispatch.certify(problem, answer)


def test_the_duopoly_has_the_published_values(cli):
    for command in ("solve", "simulate"):
        answer = cli(command, *DUOPOLY, "--format", "json").json
        costs = (
            answer["costs"].values() if "costs" in answer else [one["cost"] for one in answer["objectives"]]
        )
        assert list(costs) == pytest.approx([-150.0324, -112.6559], abs=5e-5)


def unstable_spec(time, **keys):
    spec = random_game(5, time, n=2, simulation={"x0": [1, -2]}, solver=LEADS) | keys
    spec["system"]["A"] = np.array([[1.3, 1.0], [0.0, 0.4]])
    spec["system"] |= {"dt": 0.25} if time == "sampled" else {}
    return spec


@pytest.mark.parametrize(
    ("time", "keys"),
    [
        ("continuous", {"discount_rate": 0.02}),
        ("continuous", {"horizon": 2, "discount_rate": 0.2}),
        ("sampled", {"simulation": {"x0": [1, -2], "target": [2, 1]}}),
        ("discrete", {"simulation": {"x0": [1, -2], "duration": 300}}),
        ("discrete", {"horizon": 300}),
    ],
)
def test_a_run_on_an_unstable_plant_pays_the_values(time, keys):
    spec = unstable_spec(time, **keys)
    costs = [one["cost"] for one in diffgame_cli.solve(spec)["objectives"]]
    assert list(diffgame_cli.simulate(spec)["costs"].values()) == pytest.approx(costs, rel=1e-6)


@pytest.mark.parametrize("horizon", [{}, {"horizon": 6}])
def test_a_coalition_leads_and_its_members_pay_their_values(horizon):
    spec = random_game(6, "discrete", sizes=(1, 2, 1), simulation={"x0": [1, -2, 0.5]}, **horizon)
    first, middle, last = spec["objectives"]
    together = {"B": np.hstack((first["B"], last["B"])), "Q": first["Q"] + last["Q"], "name": "p2"}
    together["R"] = sl.block_diag(first["R"], last["R"])
    solver = LEADS | {"leader": "p2"}
    merged = diffgame_cli.solve(spec | {"objectives": [together, middle], "solver": solver})
    spec["solver"] = solver | {"coalitions": [["p2", "p0"]]}
    costs = [one["cost"] for one in diffgame_cli.solve(spec)["objectives"]]
    assert [costs[0] + costs[2], costs[1]] == pytest.approx([one["cost"] for one in merged["objectives"]])
    assert list(diffgame_cli.simulate(spec)["costs"].values()) == pytest.approx(costs, rel=1e-6)


def test_what_needs_a_feedback_form_is_refused_with_the_reason(cli):
    assert "feedback form" in cli("export", *DUOPOLY[:1], *DUOPOLY[2:]).err
    assert "plan again" in cli("simulate", *DUOPOLY, "--set", "update.period=1").err
    assert "t = 0" in cli("solve", *DUOPOLY, "--set", "solver.keep_values=true").err
    path = write("spec.json", unstable_spec("discrete"))
    assert "no loop" in cli("compare-lqr", path, "--no-files", "--format", "json").out
