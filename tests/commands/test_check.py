"""What `check` says of a game's modes."""

import numpy as np
from support import SPECS, game, write


def test_check_tells_who_moves_and_sees_each_mode(cli):
    spec = game(np.diag([2, 0, -1]), [[0, 1, 0], [0, 1, 1]], [np.diag([1, 0, 0]), np.diag([0, 0, 1])], [1, 1])
    found = cli("check", write("s.yaml", spec), "--format", "json").json
    table = [(mode["kind"], *mode["moved_by"].values(), *mode["seen_by"].values()) for mode in found["modes"]]
    assert table == [
        ("unstable", "none", "none", "all", "none"),
        ("boundary", "all", "all", "none", "none"),
        ("stable", "none", "all", "none", "all"),
    ]
    assert (found["stabilisable"], found["detectable"]) == (False, False)
    assert "solve will fail" in found["warnings"][0]


def test_a_terminal_weight_sees_a_mode_only_at_a_finite_horizon(cli):
    check = ("check", SPECS / "pursuit.yaml", "--format", "json")
    assert cli(*check).json["detectable"]
    assert not cli(*check, "--set", "horizon=infinite").json["detectable"]


def test_check_says_who_leads_and_who_cooperates(cli):
    said = cli("check", SPECS / "coalition.yaml", "--set", "solver.leader=north").out
    assert "These act as one player: east, west." in said
    assert "The leader is north, which moves first at every step." in said
    said = cli("check", SPECS / "leader.yaml", "--set", "solver.concept=open-loop").out
    assert "The leader is city, which commits to a plan." in said
