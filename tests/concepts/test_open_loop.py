"""Open-loop Nash against a direct solve of the stacked optimality conditions."""

import numpy as np
import pytest
import scipy.linalg as sl
from support import SPECS, assert_close, game, parts, random_game

from diffgame_cli import DiffgameError, simulate, solve

OPEN = {"concept": "open-loop"}
X0 = np.array([1.0, -2.0, 0.5])


def stacked(A, Bs, Qs, Rs, terminal, steps, x0):
    """Each cost as a quadratic in all inputs at once; its gradient in the owner's inputs is zero."""
    B, sizes = np.hstack(Bs), [one.shape[1] for one in Bs]
    m, owner = B.shape[1], np.tile(np.repeat(range(len(Bs)), sizes), steps)
    states = [np.column_stack((np.zeros((len(A), m * steps)), x0))]
    for step in range(steps):
        states.append(A @ states[-1])
        states[-1][:, step * m : (step + 1) * m] += B
    costs = [sum(X.T @ Q @ X for X in states[:-1]) + terminal * states[-1].T @ states[-1] for Q in Qs]
    for k, (cost, R) in enumerate(zip(costs, Rs, strict=True)):
        own = np.flatnonzero(owner == k)
        cost[np.ix_(own, own)] += np.kron(np.eye(steps), R)
    rows = np.array([costs[k][row] for row, k in enumerate(owner)])
    inputs = np.append(np.linalg.solve(rows[:, :-1], -rows[:, -1]), 1)
    return inputs[:-1].reshape(steps, m), [inputs @ cost @ inputs for cost in costs]


def inputs_of(run):
    return np.column_stack([values for name, values in run["trajectory"].items() if name.startswith("u")])


@pytest.mark.parametrize("horizon", [5, "infinite"])
@pytest.mark.parametrize("seed", range(4))
def test_discrete(seed, horizon):
    spec = random_game(seed, "discrete", horizon=horizon, solver=OPEN, simulation={"x0": X0, "duration": 5})
    spec["system"]["A"] *= 0.8 / np.abs(np.linalg.eigvals(spec["system"]["A"])).max()
    for objective in spec["objectives"]:
        objective["Qf"] = 2
    inputs, costs = stacked(*parts(spec), 2, 5 if horizon == 5 else 90, X0)
    assert_close(inputs_of(simulate(spec))[:5], inputs[:5])
    assert_close([one["cost"] for one in solve(spec)["objectives"]], costs)


def two_point(spec, terminal, horizon, x0):
    """The continuous boundary value problem by one matrix exponential. Gives v(t)."""
    A, Bs, Qs, Rs = parts(spec)
    n, count = len(A), len(Bs)
    to_inputs = sl.block_diag(*(-np.linalg.solve(R, B.T) for B, R in zip(Bs, Rs, strict=True)))
    M = np.block([[A, np.hstack(Bs) @ to_inputs], [-np.vstack(Qs), -np.kron(np.eye(count), A.T)]])
    end = np.hstack((-np.vstack(terminal), np.eye(count * n))) @ sl.expm(M * horizon)
    start = np.r_[x0, np.linalg.solve(end[:, n:], -end[:, :n] @ x0)]
    return lambda time: to_inputs @ (sl.expm(M * time) @ start)[n:]


@pytest.mark.parametrize("seed", range(4))
def test_continuous(seed):
    spec = random_game(seed, horizon=1.5, solver=OPEN, simulation={"x0": X0, "samples": 16})
    spec["objectives"][0]["Qf"] = 2
    run, inputs = simulate(spec), two_point(spec, [2 * np.eye(3), np.zeros((3, 3))], 1.5, X0)
    assert_close(inputs_of(run), [inputs(time) for time in run["trajectory"]["time"]], 1e-6)
    assert_close(list(run["costs"].values()), [one["cost"] for one in solve(spec)["objectives"]], 1e-6)


@pytest.mark.parametrize("seed", range(4))
def test_an_infinite_horizon_is_the_limit_of_finite_ones(seed):
    spec = random_game(seed, solver=OPEN, discount_rate=0.1)
    spec["system"]["A"] -= 2 * np.eye(3)
    endless, long = solve(spec), solve(spec | {"horizon": 15})
    assert not endless["warnings"]
    assert_close(endless["K"], long["K"])
    assert_close(endless["objectives"][1]["P"], long["objectives"][1]["P"])


def test_it_differs_from_the_feedback_equilibrium():
    assert_close(solve(SPECS / "open_loop.yaml")["K"], [[-(0.5**0.5)]] * 2)
    assert_close(solve(SPECS / "open_loop.yaml", {"solver.concept": "feedback"})["K"], [[-(3**-0.5)]] * 2)


def test_an_unstable_plant_has_many_and_says_so():
    answer = solve(game(np.diag([10, -0.1]), [1, 1], [0.01, 0.01], [1, 1], solver=OPEN))
    assert "unique" in answer["warnings"][0]
    assert np.array(answer["poles"])[:, 0] == pytest.approx([-np.sqrt(0.03), -np.sqrt(100.02)])


def rivals(horizon):
    """Each problem alone is convex up to a horizon of pi / 2, but together they are singular at pi / 4."""
    solver = OPEN | {"allow_indefinite": True}
    return game(
        [[0]],
        [[[1]]] * 4,
        [[[-1]]] * 4,
        [[[1]]] * 4,
        horizon=horizon,
        solver=solver,
        simulation={"x0": [1], "samples": 9},
    )


def test_without_a_feedback_form_it_is_played_as_a_signal():
    run = simulate(rivals(1.2))
    assert "feedback form" in run["warnings"][0]
    assert_close(run["trajectory"]["x1"], np.cos(2 * (1.2 - run["trajectory"]["time"])) / np.cos(2.4), 1e-6)


@pytest.mark.parametrize(
    ("horizon", "cause"),
    [("pi / 4", "singular"), (2, "p0 .*convex"), ("infinite", "convex")],
)
def test_absence_is_explained(horizon, cause):
    with pytest.raises(DiffgameError, match=cause):
        solve(rivals(horizon))
