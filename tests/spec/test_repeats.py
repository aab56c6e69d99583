"""`repeat`, beside the same specs written out in full."""

import json

import pytest
import yaml
from support import assert_failure, write

import diffgame_cli
from diffgame_cli.spec import Spec

ROOMS = """\
repeat: 3
parameters: {wall: 0.5, leak_$i: 0.1 * $i}
system:
  time: discrete
  states: [room_$i]
  inputs: [heat_$i]
  dynamics:
    room_$i: (1 - leak_$i) * room_$i + heat_$i
objectives:
  - {name: own_$i, Q: {diag: {room_$i: 1}}, R: $i}
simulation:
  x0: {room_$i: $i}
"""


def expanded(text):
    return json.loads(json.dumps(Spec(text).document))


def test_neighbours_repeat_as_a_group_and_pairs_come_once():
    found = expanded("repeat: 3\nlist: [first, a$i, b$i, $i-$j, last, $i$j$k]\nmap: {x$i: {y: [$i, z$j]}}")
    assert found["list"] == ["first", "a1", "b1", "a2", "b2", "a3", "b3", "1-2", "1-3", "2-3", "last", "123"]
    assert found["map"]["x2"] == {"y": ["2", "z1", "z2", "z3"]}


def test_a_spec_without_repeat_keeps_its_dollars():
    assert expanded("name: price in $i") == {"name": "price in $i"}


def test_it_solves_as_the_spec_written_out(cli):
    numbers = (1, 2, 3)
    written = {
        "system": {"time": "discrete", "A": {"diag": [1 - 0.1 * k for k in numbers]}, "B": 1},
        "objectives": [{"Q": {"diag": [int(k == j) for j in numbers]}, "R": k} for k in numbers],
    }
    found = diffgame_cli.solve(write("rooms.yaml", ROOMS))
    assert found["K"] == pytest.approx(diffgame_cli.solve(written)["K"])
    assert list(found["inputs"]) == ["heat_1", "heat_2", "heat_3"]


def test_overrides_set_the_count_and_name_the_copies(cli):
    write("rooms.yaml", ROOMS)
    changes = ("--set", "objectives.own_4.R=1", "--set", "leak_4=0", "--set", "repeat=4")
    found = cli("solve", "rooms.yaml", *changes, "--format", "json").json
    assert found["K"][3][3] == pytest.approx((5**0.5 - 1) / 2)
    rows = cli("sweep", "rooms.yaml", "--vary", "repeat=1,2", "--format", "csv").rows
    assert [row["status"] for row in rows] == ["ok", "ok"]


def test_a_tuned_copy_changes_no_other(cli):
    write("rooms.yaml", ROOMS)
    aims = ("--vary", "objectives.own_2.R=lin:5:9", "--minimize", "cost.own_2", "--budget", "6")
    assert cli("tune", "rooms.yaml", *aims).code == 0
    with open("outputs/rooms/tuned.yaml") as file:
        weights = [one["R"] for one in yaml.safe_load(file)["objectives"]]
    assert (weights[0], weights[2]) == (1, 3)
    assert 5 <= weights[1] <= 9


@pytest.mark.parametrize(
    ("old", "new", "where"),
    [
        ("repeat: 3", "repeat: 0", ["rooms.yaml:1: repeat", "1", "200"]),
        ("repeat: 3", "repeat: [3]", ["rooms.yaml:1: repeat", "1", "200"]),
        ("+ heat_$i", "+ heet_$i", ["rooms.yaml:8: system.dynamics.room_2", "heet_2"]),
        ("wall: 0.5", "leak_2: 0.5", ["rooms.yaml:1: repeat", "leak_2"]),
        ("repeat: 3", "repeat: 200\nfigures: {a: {panels: [$i$j$k]}}", ["rooms.yaml:1: repeat", "200,000"]),
        ("wall: 0.5", "wall: $j", ["rooms.yaml:2: parameters.wall", "$j"]),
    ],
)
def test_a_mistake_is_located_in_the_original(cli, old, new, where):
    done = cli("check", write("rooms.yaml", ROOMS.replace(old, new)))
    assert_failure(done, "invalid", *where)
