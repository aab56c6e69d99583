"""`pareto`, against SciPy's LQRs, a direct search and closed forms."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import scipy.linalg as sl
from scipy.optimize import minimize
from support import DOUBLE_INTEGRATOR, SPECS, assert_failure, game, random_game, write

from diffgame_cli.analysis.cooperation import bargaining
from diffgame_cli.analysis.cooperation.deals import Cooperation
from diffgame_cli.concepts import solve
from diffgame_cli.spec import Spec, build_study

QUIET = ("--format", "json", "--no-files", "--points", 5)
X0 = np.array([1.0, -2.0, 0.5])


def pareto(cli, spec, *flags):
    return cli("pareto", spec if isinstance(spec, Path) else write("s.yaml", spec), *QUIET, *flags)


def values(by_name):
    return np.array(list(by_name.values()))


def lqr_deal(spec, shares):
    """The gain and each objective's cost, for objectives with one input each."""
    A, objectives = spec["system"]["A"], spec["objectives"]
    B = np.hstack([one["B"] for one in objectives])
    Q = sum(share * one["Q"] for share, one in zip(shares, objectives, strict=True))
    R = np.diag(shares * [one["R"].item() for one in objectives])
    running = lambda K: [one["Q"] + one["R"] * np.outer(k, k) for one, k in zip(objectives, K, strict=True)]  # noqa: E731
    if spec["system"]["time"] == "discrete":
        P = sl.solve_discrete_are(A, B, Q, R)
        K = np.linalg.solve(R + B.T @ P @ B, B.T @ P @ A)
        paid = [sl.solve_discrete_lyapunov((A - B @ K).T, C) for C in running(K)]
    else:
        K = np.linalg.solve(R, B.T @ sl.solve_continuous_are(A, B, Q, R))
        paid = [sl.solve_continuous_lyapunov((A - B @ K).T, -C) for C in running(K)]
    return K, np.array(paid) @ X0 @ X0


@pytest.mark.parametrize(("time", "count"), [("continuous", 2), ("discrete", 3)])
def test_the_front_is_of_lqrs_and_a_direct_search_finds_the_same_bargain(cli, time, count):
    spec = random_game(4, time, sizes=(1,) * count, simulation={"x0": X0})
    found = pareto(cli, spec).json
    nash = values(found["nash"]["costs"])
    solved = cli("solve", "s.yaml", "--format", "json", "--no-files").json
    assert nash == pytest.approx([one["cost"] for one in solved["objectives"]])
    assert len(found["front"]) == 5 * count * (count - 1) // 2
    for point in found["front"]:
        costs = lqr_deal(spec, values(point["shares"]))[1]
        assert values(point["costs"]) == pytest.approx(costs, rel=1e-7)
        assert point["better_for_all"] == (costs < nash).all()

    def loss(logs):
        savings = 1 - lqr_deal(spec, np.exp([0, *logs]))[1] / nash
        return -savings.prod() if (savings > 0).all() else -savings.min()

    logs = minimize(loss, np.zeros(count - 1) + 0.1, method="Nelder-Mead", tol=1e-6).x
    shares = np.exp([0, *logs]) / np.exp([0, *logs]).sum()
    assert values(found["bargain"]["shares"]) == pytest.approx(shares, rel=1e-4)
    assert found["bargain"]["K"] == pytest.approx(lqr_deal(spec, shares)[0], rel=1e-3)


def test_the_bargain_and_the_front_do_not_depend_on_the_units_of_the_costs(cli):
    spec = random_game(1, sizes=(1, 1, 1))
    plain = pareto(cli, spec).json
    factors = np.array([1e-8, 1.0, 1e9])
    for one, factor in zip(spec["objectives"], factors, strict=True):
        one.update(Q=factor * one["Q"], R=factor * one["R"])
    scaled = pareto(cli, spec).json
    assert scaled["costs_from"] == "trace"
    assert scaled["bargain"]["K"] == pytest.approx(np.array(plain["bargain"]["K"]), rel=1e-7)
    for one, other in zip(plain["front"], scaled["front"], strict=True):
        assert values(other["costs"]) / factors == pytest.approx(values(one["costs"]), rel=1e-6)


def test_like_objectives_share_alike_from_either_concept(cli):
    # dx/dt = -u1 - u2 from 5: the gains are 1 together, 1/sqrt(2) in open loop, and 1/sqrt(3) with feedback.
    for concept, gain in (("open-loop", 2**-0.5), ("feedback", 3**-0.5)):
        found = pareto(cli, SPECS / "open_loop.yaml", "--set", f"solver.concept={concept}").json
        assert values(found["nash"]["costs"]) == pytest.approx(25 * (1 + gain**2) / (4 * gain))
        assert values(found["bargain"]["shares"]) == pytest.approx(0.5)
        assert values(found["bargain"]["costs"]) == pytest.approx(12.5)


def test_mirrored_equilibria_give_mirrored_bargains(cli):
    found = [pareto(cli, SPECS / "shared_load.yaml", "--equilibrium", k).json for k in (1, 2, 3)]
    low, middle, high = sorted(one["bargain"]["shares"]["first"] for one in found)
    assert low < 0.4
    assert (middle, high) == pytest.approx((0.5, 1 - low))


def test_a_tiny_region_of_gains_still_gets_most_points(cli):
    found = pareto(cli, SPECS / "pendulum.yaml", "--points", 21).json
    savings = np.array([values(found["nash"]["costs"]) - values(one["costs"]) for one in found["front"]])
    inside = savings[(savings > 0).all(axis=1)]
    assert inside[:, 0].max() < 1e-5 * found["nash"]["costs"]["cart"]
    assert len(inside) >= 12
    assert (inside.min(axis=0) < 0.02 * inside.max(axis=0)).all()


def test_the_certificate_rejects_wrong_bargains():
    problem = build_study(Spec.read(SPECS / "coalition.yaml")).scenario.blocks[0].design.problem
    cooperation = Cooperation(problem, solve(problem), None)
    right = bargaining.find_bargain(cooperation).bargain
    assert bargaining.is_bargain(cooperation, right)
    nearby = cooperation.deal(right.shares * [1.0001, 1, 1])
    assert cooperation.is_better_for_all(nearby)
    assert not bargaining.is_bargain(cooperation, nearby)
    assert not bargaining.is_bargain(cooperation, replace(right, savings=-right.savings))


def test_a_spent_budget_fails_and_writes_nothing(cli, monkeypatch):
    monkeypatch.setattr(bargaining, "_STEPS", 1)
    done = cli("pareto", write("s.yaml", random_game(2)), "--points", 5)
    assert_failure(done, "failed", "s", "1")  # the number of steps
    assert not Path("outputs").exists()


APART = [np.diag([1.0, 0]), np.diag([0, 2.0])]


@pytest.mark.parametrize(
    ("spec", "words"),
    [
        (game(-np.eye(2), [[1, 0], [0, 1]], APART, [1, 1]), ["already Pareto efficient"]),
        (
            game(-np.eye(2), [[1, 0], [1, 0], [0, 1]], [2 * APART[0], *APART], [1, 1, 1]),
            ["p2 cannot save", "Only p0 and p1"],
        ),
        (SPECS / "pursuit.yaml", ["zero-sum"]),
    ],
)
def test_nothing_to_gain_is_an_answer(cli, spec, words):
    found = pareto(cli, spec).json
    assert (found["status"], found["bargain"]) == ("ok", None)
    assert all(word in found["message"] for word in words)


def test_shares_with_no_minimum_are_left_out_and_counted(cli):
    found = pareto(cli, SPECS / "duopoly.yaml").json
    assert found["left_out"] == 5 - len(found["front"]) > 0
    assert "left out" in found["warnings"][0]
    assert found["bargain"]["imbalance"] < 1e-8


@pytest.mark.parametrize(
    ("spec", "kind", "where"),
    [
        (SPECS / "quadrotor.yaml", "invalid", ["games"]),
        (SPECS / "worst_case.yaml", "invalid", ["worst_case"]),
        (SPECS / "rooms.yaml", "invalid", ["constraints"]),
        (SPECS / "fish_war.yaml", "invalid", ["objectives.north.cost"]),
        (DOUBLE_INTEGRATOR, "invalid", ["objectives"]),
        (game(-1, [1, 1], [1, 1], [1, 1], update={"period": 1}), "invalid", ["update"]),
        (game(-1, [1, 1], [1, 1], [1, 1], simulation={"x0": [0]}), "invalid", ["simulation.x0"]),
        (game([[0, 0], [0, -1]], [[0, 1], [0, 1]], [1, 1], [1, 1]), "failed", ["", "p0", "p1"]),
    ],
)
def test_what_has_no_front_is_refused(cli, spec, kind, where):
    assert_failure(pareto(cli, spec), kind, *where)


READY = """\
name: pair
parameters: {fuel: 2}
system: {time: sampled, dt: 0.1, A: {file: A.csv}, B: [[1, 0.3], [0.2, 1]], states: [a, b]}
objectives:
  - {name: "null", Q: {diag: [1, 0.2]}, R: fuel, integral: {a: 1}}
  - {Q: {diag: [0.5, 3]}, R: 1}
discount_rate: 0.1
observer: {measures: [a, b], process_noise: 1, sensor_noise: 1, x0: [1, 2]}
simulation: {x0: [1, 2], duration: 200}
"""


def test_the_ready_spec_runs_in_other_commands_and_the_table_is_drawn_again(cli):
    write("A.csv", "-1,0.5\n0.3,-0.4\n")
    found = cli("pareto", write("s.yaml", READY), "--set", "fuel=3", "--points", 5, "--format", "json").json
    bargain, ready = found["bargain"], "outputs/pair/bargain.yaml"
    solved = cli("solve", ready, "--format", "json").json
    assert solved["K"] == pytest.approx(np.array(bargain["K"]))
    assert [one["cost"] for one in solved["objectives"]] == pytest.approx(values(bargain["costs"]))
    for command in ("simulate", "compare-lqr", "export"):
        assert cli(command, ready, "--no-files").code == 0
    rows = cli("sweep", ready, "--vary", "fuel=3,9", "--format", "csv", "--no-files").rows
    assert float(rows[0]["cost.null"]) == pytest.approx(bargain["costs"]["null"])
    assert float(rows[1]["cost.null"]) > 1.01 * bargain["costs"]["null"]
    assert "already Pareto efficient" in pareto(cli, Path(ready)).json["message"]

    table = Path("outputs/pair/pareto.csv").read_text()
    assert (
        cli(
            "plot",
            "-",
            "--type",
            "svg",
            stdin=table.replace(",", ";").replace(".", ",").replace("cost,", "cost."),
        ).code
        == 0
    )
    assert Path("outputs/stdin/pareto.svg").exists()
    assert_failure(cli("plot", "-", stdin=table.replace("nash,", "front,")), "invalid", "stdin", "nash")

    cli("pareto", SPECS / "pursuit.yaml", "--set", "name=pair")
    assert not Path(ready).exists()  # it would not belong to the new results
