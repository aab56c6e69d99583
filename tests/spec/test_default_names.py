"""No spec is refused for a name that we gave to its objectives."""

import pytest
from support import fails, write

import diffgame_cli


def cascade(first, second):
    """Two integrators, each with a game of its own."""
    games = [
        {
            "name": f"own_{state}",
            "system": {"states": [state], "inputs": [u], "A": 0, "B": 1, "mixing": [[1] * len(objectives)]},
            "objectives": [{"Q": 1, "R": 1} | one for one in objectives],
        }
        for state, u, objectives in (("a", "u", first), ("b", "w", second))
    ]
    system = {"states": ["a", "b"], "inputs": ["u", "w"], "dynamics": {"a": "u", "b": "w"}}
    return {"system": system, "games": games, "simulation": {"x0": [1, 2]}}


@pytest.mark.parametrize(
    "first, second, names",
    [
        ([{}], [{}], ["own_a_objective1", "own_b_objective1"]),
        ([{}], [{"name": "objective1"}], ["own_a_objective1", "objective1"]),
        ([{}], [{"name": "mine"}, {}], ["objective1", "mine", "objective2"]),
        (
            [{}],
            [{}, {"name": "own_a_objective1"}],
            ["own_a_objective1_", "own_b_objective1", "own_a_objective1"],
        ),
    ],
)
def test_default_names_change_only_if_they_clash(first, second, names):
    assert list(diffgame_cli.simulate(cascade(first, second))["costs"]) == names


def test_each_keeps_its_own_cost_and_its_own_path(cli):
    """The cost of x' = u is sqrt(Q R) x0^2."""
    path = write("s.yaml", cascade([{}], [{}]))
    done = cli("simulate", path, "--set", "games.own_b.objectives.objective1.R=9", "--format", "json")
    assert done.json["costs"] == pytest.approx({"own_a_objective1": 1, "own_b_objective1": 12}, rel=1e-6)


def test_a_game_still_knows_its_objectives_by_their_short_names():
    solved = diffgame_cli.solve(cascade([{}], [{"R_others": {"objective2": 1}}, {}]))
    assert [one["name"] for one in solved["games"][1]["objectives"]] == [
        "own_b_objective1",
        "own_b_objective2",
    ]


def test_a_name_that_the_user_gave_twice_is_refused():
    with fails("invalid", "games.own_b.objectives.same"):
        diffgame_cli.solve(cascade([{"name": "same"}], [{"name": "same"}]))


def test_a_default_name_gives_way_within_one_game():
    objectives = [{"name": "objective2", "B": 1, "Q": 1, "R": 1}, {"B": 1, "Q": 1, "R": 1}]
    spec = {"system": {"A": -1}, "objectives": objectives}
    solved = diffgame_cli.solve(spec, {"objectives.objective2_.Q": 0})
    gains = {one["name"]: one["K"].item() for one in solved["objectives"]}
    assert gains == pytest.approx({"objective2": 2**0.5 - 1, "objective2_": 0})
