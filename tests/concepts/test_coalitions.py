"""Coalitions, beside the same games with their members merged by hand, and beside runs."""

from dataclasses import replace

import numpy as np
import pytest
import scipy.linalg as sl
from support import SPECS, assert_close, lqr, parts, random_game, write

import diffgame_cli
from diffgame_cli.concepts import coalitions, dispatch
from diffgame_cli.concepts.checks import CertificateError
from diffgame_cli.spec import Spec, build_study

KINDS = {
    "stationary": {},
    "discounted": {"discount": 0.3},
    "finite": {"horizon": 3},
    "open-loop": {"solver": {"concept": "open-loop"}},
    "finite open-loop": {"horizon": 3, "solver": {"concept": "open-loop"}},
}


def three(seed, time, discount=None, solver=(), **keys):
    """The first and the last cooperate, so that a coalition's inputs are not neighbours."""
    spec = random_game(seed, time, sizes=(1, 2, 1), simulation={"x0": [1, -2, 0.5]}, **keys)
    spec["system"] |= {"dt": 0.5} if time == "sampled" else {}
    spec["system"]["A"] = 0.6 * spec["system"]["A"] - (time != "discrete") * np.eye(3)
    if discount:
        spec |= {"discount_factor": 1 - discount} if time == "discrete" else {"discount_rate": discount}
    spec["objectives"][2]["share"] = 2.5
    spec["solver"] = {"coalitions": [["p2", "p0"]], **dict(solver)}
    return spec


def merged_by_hand(spec):
    first, middle, last = spec["objectives"]
    together = {
        "B": np.hstack((first["B"], last["B"])),
        "Q": first["Q"] + 2.5 * last["Q"],
        "R": sl.block_diag(first["R"], 2.5 * last["R"]),
    }
    solver = {key: value for key, value in spec["solver"].items() if key != "coalitions"}
    return spec | {"objectives": [together, middle], "solver": solver}


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("time", ["continuous", "discrete", "sampled"])
def test_the_gains_are_the_merged_games_and_each_member_has_the_cost_of_a_run(time, kind):
    spec = three(len(kind), time, **KINDS[kind])
    found = diffgame_cli.solve(spec)
    assert_close(found["K"], diffgame_cli.solve(merged_by_hand(spec))["K"][[0, 2, 3, 1]], 1e-7)
    paid = diffgame_cli.simulate(spec)["costs"]
    assert list(paid) == ["p0", "p1", "p2"]
    np.testing.assert_allclose([one["cost"] for one in found["objectives"]], list(paid.values()), rtol=1e-6)


def test_one_coalition_of_all_is_the_team():
    spec = random_game(4, simulation={"x0": [1, 0, 1]}, solver={"coalitions": [["p0", "p1"]]})
    A, Bs, Qs, Rs = parts(spec)
    assert_close(diffgame_cli.solve(spec)["K"], lqr(A, np.hstack(Bs), sum(Qs), sl.block_diag(*Rs))[0])
    assert diffgame_cli.compare_lqr(spec)["price_of_anarchy"] == pytest.approx(1)


def test_members_of_a_marginal_coalition_keep_their_costs():
    """Nobody weighs the second state, an integrator. The first has P = 1/2 + 1/2 under k = 1 from each."""
    spec = {
        "system": {"A": np.zeros((2, 2)), "B": [[1, 1], [0, 0]]},
        "objectives": [{"name": name, "Q": {"diag": [1, 0]}, "R": 2} for name in "ab"],
        "solver": {"coalitions": [["a", "b"]]},
        "simulation": {"x0": [1, 1]},
    }
    found = diffgame_cli.solve(spec)
    assert found["status"] == "marginal"
    assert [one["cost"] for one in found["objectives"]] == pytest.approx(
        [3 * 2**0.5 / 4 * 2 / 3] * 2, rel=1e-5
    )


def test_a_coalition_keeps_its_branch_under_updates_and_takes_integrals_and_an_observer():
    spec = three(1, "continuous", update={"period": 0.5})
    spec["objectives"][0] |= {"R": "1 + (t > 1)", "integral": {"x1": 2}}
    spec["observer"] = {"measures": ["x1", "x2"], "process_noise": 1, "sensor_noise": 0.1}
    spec["system"]["disturbances"] = {"x1": 0.5}
    spec["simulation"]["duration"] = 40
    assert diffgame_cli.simulate(spec)["final_state"][0] == pytest.approx(0, abs=1e-4)


def test_members_whose_values_do_not_add_up_are_refused():
    problem = build_study(Spec.from_python(three(0, "continuous"))).scenario.blocks[0].design.problem
    answer = next(coalitions.solve(problem, None, dispatch.solve))
    coalitions.certify(problem, answer)
    with pytest.raises(CertificateError, match="members"):
        coalitions.certify(problem, replace(answer, P=answer.P * np.array([1.001, 1, 1])[:, None, None]))


def test_the_example_exports_and_sweeps_its_shares(cli):
    assert cli("export", SPECS / "coalition.yaml").code == 0
    rows = cli(
        "sweep", SPECS / "coalition.yaml", "--vary", "objectives.east.share=0.5,1,4", "--format", "csv"
    ).rows
    costs = [float(row["cost.east"]) for row in rows]
    assert costs == sorted(costs, reverse=True)
    refused = cli("equilibria", SPECS / "coalition.yaml")
    assert (refused.code, "coalitions" in refused.err) == (2, True)


@pytest.mark.parametrize(
    ("changes", "place", "term"),
    [
        ({"solver.coalitions": "[p0, p2]"}, "solver.coalitions[0]", "[[a, b]]"),
        ({"solver.coalitions": "[[p0, p2], [p1, p2]]"}, "solver.coalitions[1][1]", "'p2'"),
        ({"solver.coalitions": "[[p0, p2, p9]]"}, "solver.coalitions[0][2]", "'p9'"),
        ({"objectives.p1.share": "2"}, "objectives.p1.share", "coalition"),
        ({"solver.leader": "q"}, "solver.leader", "'q'"),
        ({"solver.coalitions": "[[p0, p1, p2]]", "solver.leader": "p0"}, "solver.leader", "followers"),
        ({"worst_case.B": "[1, 0, 0]"}, "solver.coalitions", ": worst_case"),
        ({"constraints": "{}"}, "solver.coalitions", ": constraints ("),
        ({"objectives.p0.cost": "x1^4", "horizon": "3"}, "solver.coalitions", ": objectives.p0.cost"),
    ],
)
def test_a_mistake_is_located(cli, changes, place, term):
    settings = [part for name, value in changes.items() for part in ("--set", f"{name}={value}")]
    done = cli("check", write("three.yaml", three(0, "discrete")), *settings)
    assert done.code == 2
    assert f": {place}" in done.err.splitlines()[0]
    assert term in done.err
