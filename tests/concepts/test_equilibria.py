"""Lists of equilibria."""

import numpy as np
import pytest
from support import SPECS, assert_best_responses, assert_close, game, write


def listed(cli, spec, *flags):
    return cli("equilibria", write("s.yaml", spec), "--format", "json", *flags).json


def like(a, count, time="continuous"):
    return game([[a]], [[[1]]] * count, [[[1]]] * count, [[[1]]] * count, time)


def test_three_equilibria_in_closed_form(cli):
    found = listed(cli, like(3, 2))
    shared, root = (3 + np.sqrt(12)) / 3, np.sqrt(8)
    assert found["complete"]
    assert_close(
        [np.ravel(one["K"]) for one in found["equilibria"]],
        [[shared] * 2, [3 - root, 3 + root], [3 + root, 3 - root]],
    )
    assert [one["picked"] for one in found["equilibria"]] == [True, False, False]


@pytest.mark.parametrize(
    ("a", "count", "time", "expected"),
    [
        (-1, 3, "continuous", 1),
        (1, 2, "continuous", 1),
        (9, 4, "continuous", 15),
        (0, 2, "discrete", 1),
        (0.5, 3, "discrete", 1),
        (-5, 3, "discrete", 7),
        (6, 5, "discrete", 31),
    ],
)
def test_like_objectives_have_one_equilibrium_or_one_for_each_subset(cli, a, count, time, expected):
    found = listed(cli, like(a, count, time))
    assert (len(found["equilibria"]), found["complete"]) == (expected, True)
    for one in found["equilibria"]:
        assert_best_responses(like(a, count, time), one, 1e-6)


@pytest.mark.parametrize("seed", range(12))
def test_the_count_matches_a_scan_of_best_responses(cli, seed):
    rng = np.random.default_rng(seed)
    a, q = rng.uniform(-1, 5), 10 ** rng.uniform(-1, 1, 2)

    def reply(other, weight):
        return a - other + np.sqrt((a - other) ** 2 + weight)

    first = np.linspace(0, 30, 300_001)
    crossings = np.count_nonzero(np.diff(np.sign(reply(reply(first, q[1]), q[0]) - first)))
    assert len(listed(cli, game(a, [1, 1], q, [1, 1]))["equilibria"]) == crossings


def test_the_search_reaches_equilibria_that_repel_the_flow(cli):
    spec = game(
        np.diag([3.0, -1.0]),
        [[[1], [0]], np.eye(2)],
        [np.diag([1, 0]), np.diag([1.5, 1])],
        [[[1]], np.eye(2)],
    )
    found, scalar = listed(cli, spec, "--starts", 40), listed(cli, game(3, [1, 1], [1, 1.5], [1, 1]))
    assert not found["complete"]
    assert "incomplete" in found["warnings"][0]
    assert_close(*(sorted(one["K"][0][0] for one in each["equilibria"]) for each in (found, scalar)))
    assert listed(cli, spec, "--starts", 40)["equilibria"][2]["K"] == found["equilibria"][2]["K"]


def test_a_continuum_is_reported_as_such(cli):
    found = listed(cli, game(3 * np.eye(2), [np.eye(2)] * 2, [1, 1], [1, 1]), "--starts", 30)
    assert any(one["continuum"] for one in found["equilibria"])
    assert not found["equilibria"][0]["continuum"]
    assert len(found["equilibria"]) < 10


def test_an_equilibrium_that_is_worse_for_all_is_marked(cli):
    # On two separate levels, sharing both beats doing one each.
    spec = game(np.diag([3, 3.5]), [np.eye(2)] * 2, [1, 1], [1, 1], simulation={"x0": [1, 1]})
    found = listed(cli, spec, "--starts", 60)["equilibria"]
    costs = np.array([[objective["cost"] for objective in one["objectives"]] for one in found])
    for one, own in zip(found, costs, strict=True):
        assert one["dominated_by"] == [k + 1 for k, other in enumerate(costs) if (other < own - 1e-6).all()]
    assert any(1 in one["dominated_by"] for one in found)


def test_proven_absence_is_said(cli):
    found = listed(cli, game(0, [1, 1], [-1, -1], [1, 1], solver={"allow_indefinite": True}))
    assert (found["status"], found["complete"], found["equilibria"]) == ("failed", True, [])


def test_other_commands_can_use_another_equilibrium(cli):
    spec, flags = SPECS / "shared_load.yaml", ("--equilibrium", 2, "--format", "json", "--no-files")
    second = cli("equilibria", spec, "--format", "json").json["equilibria"][1]
    assert cli("solve", spec, *flags).json["K"] == second["K"]
    assert cli("simulate", spec, *flags).json["costs"]["first"] == pytest.approx(
        second["objectives"][0]["cost"]
    )
    assert cli("compare-lqr", spec, *flags).json["controllers"]["nash"]["K"] == second["K"]
    assert cli("solve", spec, "--equilibrium", 4).code == 2


def test_the_list_says_what_it_ignores_and_why_a_game_with_a_cost_has_none(cli):
    done = cli("equilibria", SPECS / "rooms.yaml", "--starts", 1, "--no-files")
    assert "constraints" in done.err
    refused = cli("equilibria", SPECS / "fish_war.yaml")
    assert (refused.code, "solver.guess" in refused.err) == (2, True)
