"""Every mistake in a spec is refused at its line and field."""

import pytest
from support import DOUBLE_INTEGRATOR, assert_failure, write

A, B, Q, R = "A: [[0, 1], [0, 0]]", "B: [[0], [1]]", "Q: [[1, 0], [0, 1]]", "R: 1"

# What to replace, with what, and the place of the mistake with the names and numbers that it concerns.
MISTAKES = [
    (R, "R: 1\n    R: 2", ["s.yaml:10", "R", "s.yaml:9"]),
    (R, "R: 1\nhorizen: 3", ["s.yaml:10: horizen"]),
    (R, "R: 1\n    x0: [1, 0]", ["s.yaml:10: objectives.hold.x0", "simulation"]),
    (R, "R: 1\nversion: 2\nnew_key: 1", ["s.yaml:10: version", "2"]),
    (R, "R: 1\nsolver: {method: atuo}", ["s.yaml:10: solver.method", "atuo"]),
    (R, "R: 1\ndiscount_factor: 0.9", ["s.yaml:10: discount_factor", "discount_rate"]),
    (R, "R: 1\nparameters: {a: b, b: a}", ["s.yaml:10: parameters.a", "a -> b"]),
    (
        R,
        "R: 1\nhorizon: 2\nsimulation: {duration: 3}",
        ["s.yaml:11: simulation.duration", "s.yaml:10: horizon"],
    ),
    (R, "R: 1\nsimulation: {x0: {sped: 1}}", ["s.yaml:10: simulation.x0.sped"]),
    (R, "R: 1\nsimulation: {x0: [1,5, 0]}", ["s.yaml:10: simulation.x0", "2", "3"]),
    (R, "R: 1\n    N: [2, 0]", ["s.yaml:10: objectives.hold.N", "solver.allow_indefinite"]),
    (R, "R: 1\n    R_others: {other: 1}", ["s.yaml:10: objectives.hold.R_others.other"]),
    (R, "R: 1\n---\nname: second", ["s.yaml:11"]),
    (R, "R: rho", ["s.yaml:9: objectives.hold.R", "rho"]),
    (R, "R: 0,5", ["s.yaml:9: objectives.hold.R", "0,5"]),
    (R, "R: 2 kg", ["s.yaml:9: objectives.hold.R", "2 kg"]),
    (R, "R: 1 / 0", ["s.yaml:9: objectives.hold.R", "1 / 0"]),
    (R, "R: (-8)^(1/3)", ["s.yaml:9: objectives.hold.R", "(-8)^(1/3)"]),
    (R, "R: 9^9^9^9", ["s.yaml:9: objectives.hold.R", "9^9^9^9"]),
    (R, "R: 1e200", ["s.yaml:2: system", "1e+100"]),
    (R, "R: .nan", ["s.yaml:9: objectives.hold.R", ".nan"]),
    (R, "R: 0", ["s.yaml:9: objectives.hold.R", "0", "solver.allow_indefinite"]),
    (R, "R: sine(1)", ["s.yaml:9: objectives.hold.R", "sine"]),
    (R, "R: __import__('os').getcwd()", ["s.yaml:9: objectives.hold.R", "__import__"]),
    (
        R,
        "R: !!python/object/apply:os.getcwd []",
        ["s.yaml:9", "tag:yaml.org,2002:python/object/apply:os.getcwd"],
    ),
    (R, "R:", ["s.yaml:7: objectives.hold", "R"]),
    (R, "R: *none", ["s.yaml:9", "*none"]),
    ("    R: 1", "\tR: 1", ["s.yaml:9"]),
    (Q, "Q: [[1, 1], [0, 1]]", ["s.yaml:8: objectives.hold.Q", "(1, 2)", "(2, 1)"]),
    (Q, "Q: [1, 1]", ["s.yaml:8: objectives.hold.Q", "2 x 2", "{diag: [...]}"]),
    (Q, "Q: {daig: [1, 1]}", ["s.yaml:8: objectives.hold.Q.daig"]),
    (Q, "Q: {diag: [1, 1, 1]}", ["s.yaml:8: objectives.hold.Q", "2 x 2", "3", "system.states"]),
    (Q, "Q: {file: none.csv}", ["s.yaml:8: objectives.hold.Q.file", "none.csv"]),
    (A, "A: [[0, 1], [0]]", ["s.yaml:4: system.A[1]", "row 2"]),
    (A, "A: [[0. 1.]\n      [0. 0.]]", ["s.yaml:5", "s.yaml:4"]),
    (A, 'A: "[0,5 1; 0 0]"', ["s.yaml:4: system.A"]),
    (A, 'A: "[[0. ... 1.] [0. ... 0.]]"', ["s.yaml:4: system.A", "'...'"]),
    (B, "B: [[0], [pi -1]]", ["s.yaml:5: system.B[1]", "pi -1"]),
    (B, "B: [[0], [1], [2]]", ["s.yaml:5: system.B", "2 x 1", "3 x 1", "s.yaml:3"]),
    (B, "B: [[0, 1], [1, 0]]\n  M: [[1, 2], [2, 4]]", ["s.yaml:6: system.M"]),
    (B, B + "\n  M: 1\n  mixing: 1", ["s.yaml:7: system.mixing", "s.yaml:6: system.M"]),
    (B, B + "\n  time: sampled", ["s.yaml:6: system.time", "system.dt"]),
    ("speed", "position", ["s.yaml:3: system.states[1]", "position"]),
    ("speed", '"a\\e[2Jb"', ["s.yaml:3: system.states[1]", "100"]),
]


@pytest.mark.parametrize(("old", "new", "where"), MISTAKES, ids=[new for _, new, _ in MISTAKES])
def test_a_mistake_is_located(cli, old, new, where):
    done = cli("solve", write("s.yaml", DOUBLE_INTEGRATOR.replace(old, new)), "--format", "json")
    assert_failure(done, "invalid", *where)
    assert_failure(done.json, "invalid", *where)
    assert "\x1b" not in done.err


def test_all_mistakes_come_at_once(cli):
    text = DOUBLE_INTEGRATOR.replace(B, "B: [[0], [gain]]").replace(Q, "Q: [[1, 0, 0], [0, 1, 0], [0, 0, 1]]")
    done = cli("solve", write("s.yaml", text.replace(R, "r: -1") + "horizon: soon\nparameters: {gains: 1}\n"))
    assert done.out == ""
    assert done.err.count("error: ") == 5
    assert_failure(done, "invalid", "s.yaml:5: system.B[1][0]", "gain")
    assert_failure(done, "invalid", "s.yaml:7: objectives.hold.R", "-1")
    assert_failure(done, "invalid", "s.yaml:8: objectives.hold.Q", "3 x 3", "s.yaml:3: system.states")
    assert_failure(done, "invalid", "s.yaml:9: objectives.hold.r")
    assert_failure(done, "invalid", "s.yaml:10: horizon", "soon")


@pytest.mark.parametrize(
    ("setting", "where"),
    [
        ("objectives.hlod.R=1", ["override", "hlod"]),
        ("mass=1", ["override", "mass"]),
        ("simulation.durration=1", ["simulation.durration"]),
        ("objectives.hold.R=-1", ["objectives.hold.R", "-1"]),
        ("horizon", ["--set", "horizon"]),
        ("horizon=[1", ["override", "horizon"]),
    ],
)
def test_a_bad_override_is_located(cli, setting, where):
    done = cli("solve", write("s.yaml", DOUBLE_INTEGRATOR), "--set", setting)
    assert_failure(done, "invalid", *where)
