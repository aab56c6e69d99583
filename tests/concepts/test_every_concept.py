"""Every concept on one list of problems, against optimal control by SciPy.

In a feedback equilibrium each objective's gain is the LQR answer to the others' gains. In an open-loop one
its inputs are the optimal answer to the others' signals, which an exosystem that copies the closed loop
generates. Either way the oracle solves one plain LQR problem for each objective.
"""

from dataclasses import replace

import numpy as np
import pytest
import scipy.linalg as sl
from problems import build, rivals
from scipy.integrate import solve_ivp
from support import assert_close, lqr, parts, random_game

from diffgame_cli import concepts
from diffgame_cli.concepts import Disturbance, Options, Problem, feedback, why_not_listable, why_unsupported
from diffgame_cli.concepts.feedback.equilibria import find_equilibria
from diffgame_cli.errors import InputError

PROBLEMS = {
    "one objective": {"sizes": (2,)},
    "two objectives": {"sizes": (1, 2)},
    "three objectives": {"sizes": (1, 1, 1)},
    "discounted": {"decay": 0.3},
    "coupled weights": {"coupling": 0.1},
    "a heavy terminal weight": {"terminal": 300.0},
}


def game_of(time, horizon, sizes=(1, 2), coupling=0.0, **keys):
    A, Bs, Qs, Rs = parts(random_game(2, sizes=sizes))
    game = build(0.4 * A - 0.8 * (time != "discrete") * np.eye(3), Bs, Qs, Rs, time, horizon, **keys)
    return replace(game, W=game.W + coupling)


def own_problem(game, index, K, concept):
    """A, B and the joint weight of one objective's LQR problem, and the map from x to its state."""
    n = game.n
    own = game.owned[index]
    others = K.copy()
    others[own] = 0
    mine = np.eye(game.m)[:, own]
    if concept == "feedback":
        A = game.A - game.B @ others
        states = np.eye(n)
        inputs = -others
    else:
        A = np.block([[game.A, -game.B @ others], [np.zeros((n, n)), game.A - game.B @ K]])
        states = np.eye(n, 2 * n)
        inputs = np.hstack((0 * others, -others))
    B = states.T @ game.B @ mine
    to_joint = np.block([[states, np.zeros((n, mine.shape[1]))], [inputs, mine]])
    W = to_joint.T @ game.W[index] @ to_joint
    root = np.exp(-game.decay / 2)
    A, B = (root * A, root * B) if game.discrete else (A - game.decay / 2 * np.eye(len(A)), B)
    return A, B, (W + W.T) / 2, np.vstack([np.eye(n)] * (len(A) // n))


def riccati_step(A, B, W, P, discrete):
    """The textbook K, and the earlier P or its backward rate."""
    n = len(A)
    if discrete:
        H = W + np.hstack((A, B)).T @ P @ np.hstack((A, B))
    else:
        H = W + np.block([[A.T @ P + P @ A, P @ B], [B.T @ P, np.zeros((B.shape[1],) * 2)]])
    K = np.linalg.solve(H[n:, n:], H[n:, :n])
    earlier = H[:n, :n] - H[:n, n:] @ K
    return K, (earlier + earlier.T) / 2


def best_responses(solution, index, concept):
    """The time, and the objective's best gain and cost from then on."""
    game = solution.game
    A, B, W, lift = own_problem(game, index, solution.K, concept)
    n = len(A)
    if game.horizon is None:
        K, P = lqr(A, B, W[:n, :n], W[n:, n:], game.discrete, W[:n, n:])
        yield 0.0, K @ lift, lift.T @ P @ lift
        return

    def step(time, P):
        return riccati_step(*own_problem(game, index, solution.gains.at(time), concept)[:3], P, game.discrete)

    P = sl.block_diag(game.terminal[index], np.zeros((n - game.n,) * 2))
    if game.discrete:
        for time in game.dt * np.arange(game.horizon)[::-1]:
            K, P = step(time, P)
            yield time, K @ lift, lift.T @ P @ lift
        return
    times = game.horizon * np.array([0.999, 0.9, 0.37, 0])
    run = solve_ivp(
        lambda time, flat: -step(time, flat.reshape(n, n))[1].ravel(),
        (game.horizon, 0),
        P.ravel(),
        "DOP853",
        times,
        rtol=1e-8,
        atol=1e-10,
    )
    for time, P in zip(times, run.y.T.reshape(-1, n, n), strict=True):
        yield time, step(time, P)[0] @ lift, lift.T @ P @ lift


@pytest.mark.parametrize("name", PROBLEMS)
@pytest.mark.parametrize("horizon", [None, 2])
@pytest.mark.parametrize("time", ["continuous", "discrete", "sampled"])
@pytest.mark.parametrize("concept", ["feedback", "open-loop"])
def test_each_objective_plays_its_best_response(concept, time, horizon, name):
    game = game_of(time, horizon, **PROBLEMS[name])
    solution = concepts.solve(Problem(game, Options(concept=concept)))
    for index, own in enumerate(game.owned):
        for moment, K, P in best_responses(solution, index, concept):
            if horizon:
                assert_close(solution.gains.at(moment)[own], K, 1e-5)
                assert_close(solution.values.at(moment)[index], P, 1e-5)
        assert_close(solution.K[own], K, 1e-5)
        assert_close(solution.P[index], P, 1e-5)
    if horizon:
        assert_close(solution.values.at(game.duration), game.terminal)
    assert_close(np.poly(solution.poles).real, np.poly(game.A - game.B @ solution.K))


def leaders_problem(game, leader, later):
    """A, B and the joint weight of the leader's LQR problem, with the followers' reaction put in."""
    n = game.n
    root = np.exp(-game.decay / 2)
    A, B = (root * game.A, root * game.B) if game.discrete else (game.A - game.decay / 2 * np.eye(n), game.B)
    plant = np.hstack((A, B))
    future = later @ plant if game.discrete else later @ np.eye(n, n + game.m)
    replying = np.flatnonzero(game.owner != leader)
    rows = np.array([game.W[game.owner[k], n + k] + B[:, k] @ future[game.owner[k]] for k in replying])
    to_joint = np.delete(np.eye(n + game.m), n + replying, axis=1)  # from [x; the leader's inputs]
    to_joint[n + replying] = -np.linalg.solve(rows[:, n + replying], rows @ to_joint)
    W = to_joint.T @ game.W[leader] @ to_joint
    return *np.hsplit(plant @ to_joint, [n]), (W + W.T) / 2


@pytest.mark.parametrize("name", list(PROBLEMS)[1:])
@pytest.mark.parametrize(
    ("time", "horizon"), [("continuous", None), ("discrete", None), ("sampled", None), ("sampled", 3)]
)
def test_a_leader_plays_lqr_against_the_reaction_and_the_others_follow(time, horizon, name):
    game = game_of(time, horizon, **{"coupling": 0.2} | PROBLEMS[name])
    solution = concepts.solve(Problem(game, Options(leader=1)))
    for index, own in enumerate(game.owned):
        if index != 1:
            *_, (_, K, P) = best_responses(solution, index, "feedback")
        elif horizon:
            later = solution.values.at(game.dt)
            K, P = riccati_step(*leaders_problem(game, 1, later), later[1], True)
        else:
            A, B, W = leaders_problem(game, 1, solution.P)
            K, P = lqr(A, B, W[:3, :3], W[3:, 3:], game.discrete, W[:3, 3:])
        assert_close(solution.K[own], K, 1e-7)
        assert_close(solution.P[index], P, 1e-7)


@pytest.mark.slow
@pytest.mark.parametrize("concept", ["feedback", "open-loop"])
def test_the_schedules_resolve_a_huge_terminal_weight(concept):
    # With no running state cost, K = P = 1 / (1 / Qf + the time that remains).
    game = build(
        np.zeros((1, 1)), [np.eye(1)], [np.zeros((1, 1))], [np.eye(1)], "continuous", 3, terminal=1e8
    )
    solution = concepts.solve(Problem(game, Options(concept=concept)))
    for left in (3, 0.1, 1e-3, 1e-6):
        assert_close(solution.gains.at(3 - left), [[1 / (1e-8 + left)]], 1e-5)
        assert_close(solution.values.at(3 - left), [[[1 / (1e-8 + left)]]], 1e-5)


def test_a_plan_and_its_pole_match_the_closed_form():
    solution = concepts.solve(Problem(rivals(1.2), Options(concept="open-loop")))
    assert f"t = {1.2 - np.pi / 4:.4g}" in solution.warnings[0]
    for time in np.linspace(0, 1.2, 13):
        assert_close(
            solution.plan.at(time), np.full((4, 1), np.sin(2 * (1.2 - time)) / np.cos(2.4) / 2), 1e-7
        )


@pytest.mark.slow
@pytest.mark.parametrize("gamma", [50.0, None])
def test_a_worst_case_design_stays_on_its_branch(gamma):
    def problem(weight):
        one = [np.eye(1)] * 2
        game = build(3 * np.eye(1), one, [weight * np.eye(1), np.eye(1)], one, "continuous")
        return Problem(game, disturbance=Disturbance(np.eye(1), gamma, margin=20))

    solution = concepts.solve(problem(1.5))
    for weight in (1.2, 0.9, 0.5):
        solution = concepts.solve(problem(weight), solution)
    assert solution.method == "warm start"
    assert concepts.solve(problem(0.5)).K[0, 0] < 1  # from afresh, the other one does the work
    left = 3 - solution.K[1, 0] - solution.adversary.K[0, 0]
    credit = (solution.adversary.gamma * solution.adversary.K[0, 0]) ** 2 / 2
    assert solution.K[0, 0] == pytest.approx(left + np.sqrt(left**2 + 0.5 - credit))
    assert solution.K[0, 0] > 5


def test_what_a_concept_lacks_is_refused_with_its_reason():
    game = game_of("continuous", 2)
    options = Options(concept="open-loop")
    for feature, problem, reason in (
        ("dre", Problem(game, replace(options, method="dre")), "solver.method"),
        ("worst_case", Problem(game, options, Disturbance(np.eye(3), 9.0)), "worst_case"),
        ("continuous_varying", Problem(replace(game, varying=lambda _: game), options), "system.time"),
    ):
        assert why_unsupported("feedback", [feature]) is None
        assert why_unsupported("open-loop", [feature]).feature == feature
        with pytest.raises(InputError, match=reason):
            concepts.solve(problem)


def test_only_plain_stationary_feedback_games_are_listed():
    plain = Problem(game_of("continuous", None))
    assert why_not_listable(plain) is None
    assert why_not_listable(Problem(game_of("continuous", 2))).feature == "finite_horizon"
    assert why_not_listable(replace(plain, disturbance=Disturbance(np.eye(3), 9.0))).feature == "worst_case"
    with pytest.raises(InputError, match=r"solver\.concept"):
        find_equilibria(plain.game, Options(concept="open-loop"))


@pytest.mark.parametrize("disturbance", [None, Disturbance(np.eye(3), 9.0)])
@pytest.mark.parametrize("horizon", [None, 2])
def test_an_answer_is_certified_once(monkeypatch, horizon, disturbance):
    real = feedback.certify
    seen = []

    def certify(problem, answer):
        seen.append(answer)
        return real(problem, answer)

    monkeypatch.setattr(feedback, "certify", certify)
    concepts.solve(Problem(game_of("continuous", horizon), disturbance=disturbance))
    assert len(seen) == 1
