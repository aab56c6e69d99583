"""The ways to write a spec, and what each means."""

import json
from pathlib import Path

import numpy as np
import pytest
from support import DOUBLE_INTEGRATOR, QUICK_EXAMPLES, SPECS, assert_close, slow_except, write

from diffgame_cli import DiffgameError, solve
from diffgame_cli.expressions.parser import parse
from diffgame_cli.spec import Spec, build_study
from diffgame_cli.spec.values.evaluator import CONSTANTS

GAIN = [[1, 3**0.5]]


def game_in(text):
    return build_study(Spec(text)).scenario.blocks[0].design.game


def with_a(text):
    return DOUBLE_INTEGRATOR.replace("[[0, 1], [0, 0]]", text) + "parameters: {a: 2, b: 3, lambda: 4, θ: 1}\n"


@pytest.mark.parametrize(
    "text",
    [
        "[[0, 1], [-2, -3]]",
        '"[0 1; -2 -3]"',
        '"A = [0, 1; -2, -3];"',
        "[0 1; -2 -3]",
        "[0, 1; -2, -3]",
        "[[0 1], [-2 -3]]",
        '"[0 θ; -a 1 - lambda]"',
        '"[0 -2; 1 -3]\'"',
        '"[0 min(1, 2); -2 -3]"',
        "|1\n    0   1\n   -2  -3",
        "|\n    1.0e+03 *\n\n    0  0.001\n    -0.002  -0.003",
        "|\n    [0 1 % first row\n     -2 ...\n     -3]",
        '"[[ 0.  1.]\n     [-2. -3.]]"',
        "array([[ 0.,  1.],\n       [-2., -3.]])",
        "\n    - [0, 1]\n    - [-2, -3]",
        "\n    - 0 1\n    - -2 -3",
        "[[0, min(a, θ)], [-max(1, min(a, b)), \u2212b]]",
        "[[0, 01], [-.2e1, -0x3]]",
        "[[0, 1e0], [-a²/2, \u22123]]",
    ],
)
def test_ways_to_write_a_matrix(text):
    assert game_in(with_a(text)).A.tolist() == [[0, 1], [-2, -3]]


@pytest.mark.parametrize(
    ("text", "diagonal"),
    [
        ("a", [2, 2]),
        ("{diag: [a, b]}", [2, 3]),
        ("{diag: {speed: b}}", [0, 3]),
        ("{diag: [2 3]}", [2, 3]),
        ("diag([a b])", [2, 3]),
        ("{diag: {position: max(a, 1), speed: min(b, 1)}}", [2, 1]),
    ],
)
def test_ways_to_write_a_diagonal(text, diagonal):
    assert game_in(with_a(text)).A.tolist() == np.diag(diagonal).tolist()


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("-2^2", -4),
        ("2^3^2", 512),
        ("2 ** -1", 0.5),
        ("1 - 2 - 3", -4),
        ("010", 10),
        ("1_000", 1000),
        ("2 \u00d7 π", 2 * np.pi),
        ("1 < 2 < 3", 1),
        ("2 and 3", 1),
        ("-(1 > 2) + (not 0)", 1),
        ("5 if 1 > 2 else 6 if 1 else 7", 6),
        ("clip(5, 0, 2) + ln(exp(1))", 3),
    ],
)
def test_expressions(text, value):
    assert parse(text).evaluate(CONSTANTS) == pytest.approx(value)


def test_all_divisions_of_the_inputs_agree():
    A, B, M = [[0, 1], [2, 0]], np.array([[1.0, 0], [1, 2]]), np.array([[2.0, 1], [0, 1]])
    shares = B @ np.linalg.inv(M)

    def answer(system, own=({}, {})):
        return solve(
            {"system": {"A": A, **system}, "objectives": [{"Q": k + 1, "R": 1, **own[k]} for k in (0, 1)]}
        )

    direct = answer({"B": shares})["K"]
    assert_close(answer({}, [{"B": column} for column in shares.T])["K"], direct)
    for found in (
        answer({"B": B, "M": M}),
        answer({"B": B}, [{"M": row} for row in M]),
        answer({"B": B, "mixing": np.linalg.inv(M)}),
    ):
        assert_close(M @ found["K"], direct)
        assert_close([one["K"][0] for one in found["objectives"]], direct)


def test_a_division_that_is_not_square_says_so():
    answer = solve({"system": {"A": 0, "B": [1, 1], "M": [1, 1]}, "objectives": [{"Q": 1, "R": 1}]})
    assert "pseudo-inverse" in answer["warnings"][0]
    assert_close(answer["K"], [[0.5], [0.5]])


@pytest.mark.parametrize(
    "data",
    [
        ("\ufeff" + DOUBLE_INTEGRATOR).encode(),
        DOUBLE_INTEGRATOR.encode("utf-16"),
        DOUBLE_INTEGRATOR.encode("utf-16-be"),
        DOUBLE_INTEGRATOR.encode("utf-32"),
        DOUBLE_INTEGRATOR.replace("speed", "vitesse_é").encode("cp1252"),
        DOUBLE_INTEGRATOR.replace("\n", "\r\n").encode(),
        DOUBLE_INTEGRATOR.replace("\n", "\r").encode(),
        DOUBLE_INTEGRATOR.replace("  ", "\u00a0\u00a0").encode(),
        DOUBLE_INTEGRATOR.replace("position, speed", "on, no").encode(),
        DOUBLE_INTEGRATOR.replace("position, speed", "null, y").encode(),
        DOUBLE_INTEGRATOR.replace("R: 1", "<<: {R: 1, Q: 5}").encode(),
        f"%YAML 1.2\n---\n{DOUBLE_INTEGRATOR}horizon: .inf\nsolver: {{method: AUTO}}\n...\n".encode(),
        f"{DOUBLE_INTEGRATOR}horizon: Infinite\nsimulation:\nversion: 1\n".encode(),
        json.dumps(
            {"system": {"A": [[0, 1], [0, 0]], "B": [0, 1]}, "objectives": [{"Q": 1, "R": 1.0}]}, indent="\t"
        ).encode(),
    ],
    ids=range(14),
)
def test_an_ordinary_file_gives_the_same_result(tmp_path, data):
    (tmp_path / "s.yaml").write_bytes(data)
    assert_close(solve(tmp_path / "s.yaml")["K"], GAIN)


def test_parameters_come_in_any_order_and_can_be_overridden(cli):
    write("s.yaml", DOUBLE_INTEGRATOR.replace("R: 1", "R: r") + "parameters: {r: half * 2, half: 1 / 2}")

    def gain(*settings):
        return cli(
            "solve", "s.yaml", "--format", "json", *(part for one in settings for part in ("--set", one))
        ).json["K"][0][0]

    assert gain() == pytest.approx(1)
    for settings in (
        ["half=2"],
        ["parameters.r=2^2"],
        ["objectives.hold.R=8*half"],
        ["objectives.0.R=4"],
        ["objectives[0].Q={diag: [1, 0]}", "r=4"],
        ["objectives.hold.Q.0.0=0.25"],
    ):
        assert gain(*settings) == pytest.approx(0.5)


def test_an_override_does_not_reach_through_an_alias():
    spec = Spec("system: {A: 0, B: [1, 1]}\nobjectives: [&one {Q: 1, R: 1}, *one]")
    assert build_study(spec, {"objectives.objective2.Q": 3}).scenario.blocks[0].design.game.W[
        :, 0, 0
    ].tolist() == [1, 3]
    assert build_study(spec).scenario.blocks[0].design.game.W[:, 0, 0].tolist() == [1, 1]


@pytest.mark.parametrize(
    "path", slow_except(sorted(SPECS.glob("*.yaml")), *QUICK_EXAMPLES), ids=lambda path: path.stem
)
def test_the_recorded_spec_runs_again_to_the_same_answer(cli, path):
    cli("solve", path)
    record = json.loads(Path("outputs", path.stem, "solve.json").read_text())
    again = cli("solve", write("again.json", record["spec"]), "--format", "json").json
    assert [one["K"] for one in again.get("games", [again])] == [
        one["K"] for one in record.get("games", [record])
    ]


def test_weights_are_judged_in_their_own_units():
    def accepted(Q):
        try:
            return bool(
                solve({"system": {"A": -1, "B": 1, "states": ["a", "b"]}, "objectives": [{"Q": Q, "R": 1}]})
            )
        except DiffgameError:
            return False

    assert accepted([[1e12, 1e6 + 1e-4], [1e6, 1]])
    assert accepted([[1, 0], [0, -1e-18]])
    assert not accepted([[1e-12, 1e-13], [0, 1e-12]])
    assert not accepted([[1e6, 0], [0, -1e-6]])
    assert not accepted([[1e6, 1.001], [1.001, 1e-6]])
