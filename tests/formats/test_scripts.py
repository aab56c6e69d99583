"""A script's matrices have the values that MATLAB would give them, or none."""

import numpy as np
import pytest
from support import fails

from diffgame_cli.formats.matrices import matrix_from, open_file

M = "M = [1 2 3; 4 5 6; 7 8 9];\n"
NEIGHBOURS = {
    "numbers.m": "m = 2;\nk = 4 * m;",
    "outer.m": "clc; numbers, k = k + 1; return\nk = 0;",
    "fresh.m": "clear all; k = 3;",
    "helper.m": "function helper\nk = 7;\nend",
    "guarded.m": "if done, return, end\nk = 7;",
    "asks.m": "\n\nm = input('mass');",
    "broken.m": "x = [1 2",
    "circle.m": "circle",
    **{f"deep{k}.m": f"deep{k + 1}" for k in range(20)},
    **{f"wide{k}.m": f"wide{k + 1};" * 50 for k in range(6)},
}


def value(script, key="A"):
    files = {name: text.encode() for name, text in NEIGHBOURS.items()}
    return matrix_from(open_file(script.encode(), "plant.m", files.get), key).values


@pytest.mark.parametrize(
    ("script", "expected"),
    [
        ("A = [1 -2; 3 - 4, +5]", [[1, -2], [-1, 5]]),
        ("A = [1 2 -3\n 4 5-6 7]", [[1, 2, -3], [4, -1, 7]]),
        ("A = [1, 2; ... the rest\n 3, 4;\n];  % it's [done", [[1, 2], [3, 4]]),
        ("A = [1 2 ...\n 3]", [[1, 2, 3]]),
        ("A = [1 2 % first\n 3 4 # second\n]", [[1, 2], [3, 4]]),
        ("m = 2; k = 8;\nA = [0 1; -k/m -(k + m)/m^2]", [[0, 1], [-4, -2.5]]),
        ("a = 3; A = [a (2) a' -a a - 1]", [[3, 2, 3, -3, 2]]),
        ("A = [2^3^2, -2^2, 2^-1, 1./4, 1d1, .5e1, 3.]", [[64, -4, 0.5, 0.25, 10, 5, 3]]),
        ("A = [1 2; 3 4]'", [[1, 3], [2, 4]]),
        ("A = [[1, 2], [3, 4]]", [[1, 2, 3, 4]]),
        ("A = [1 2; 3 4] * [1; 1] .* [2; 3]", [[6], [21]]),
        ("M = diag([2 4]); A = [zeros(1, 2); M \\ [2 0; 4 4]]", [[0, 0], [1, 0], [1, 1]]),
        ("B = [1; 2]; A = [eye(size(B, 1)), B] / 2", [[0.5, 0, 0.5], [0, 0.5, 1]]),
        ("A = [1 2] / [1 1; 0 1] * inv(2) + sqrt(4) * cos(pi)", [[-1.5, -1.5]]),
        ("A = zeros(2); A(1, 2) = 5; A(2) = A(1, 2) + 1;", [[0, 5], [6, 0]]),
        ("A = 1; B = A; A = 2 * B, disp('A = 7; ['), title(\"A = 8\")", [[2]]),
        ("A = 1;\n%{\nA = 2;\n%}\nif A == 1, x = 3; end\nreturn\nA = 4", [[1]]),
        ("function A = plant(m)\nA = [1 2];\nend\nfunction other\nA = 3;\nend", [[1, 2]]),
        ("p.m = 2; q = p; q.m = 5; A = [p.m q.m]", [[2, 5]]),
        ("A = 3; for k = 1:3\n x(end + 1) = A(1);\nend\nA = A + 1; hold on; plot(t, A, LineWidth=2)", [[4]]),
        ("A = sign([-3 0 0.1 sind(180) cosd(-90)])", [[-1, 0, 1, 0, 0]]),
        (M + "A = [M(:,1) M(end, :)' M(end:-1:1, end - 1)]", [[1, 7, 8], [4, 8, 5], [7, 9, 2]]),
        (M + "A = M([3 1], [1:2 end])", [[7, 8, 9], [1, 2, 3]]),
        (M + "v = [1 2]; A = M(v(end), v(1):end)", [[4, 5, 6]]),
        (M + "N = M(1:2, 1:2); A = [N(:)' N(end) N(2:3)]", [[1, 4, 2, 5, 5, 4, 2]]),
        (M + "A = M([1 2; 4 9])", [[1, 4], [2, 9]]),
        ("v = [5; 6; 7]; w = v'; A = [v(1:2) w([3; 1])' w(:, 2:3)']", [[5, 7, 6], [6, 5, 7]]),
        (M + "A = [M(1, 3:2) M(1, 1:2:4)]", [[1, 3]]),
        ("A = zeros(2, 3); A(:, 1) = 3; A(end, 2:end) = [1; 2];", [[3, 0, 0], [3, 1, 2]]),
        ("A = zeros(2); B = A; A([2 1], :) = [1 2; 3 4]; A = A + B;", [[3, 4], [1, 2]]),
        ("m = 1; numbers; A = [m k]", [[2, 8]]),
        ("run('outer.m'); A = k; run numbers.m\nA = [A k]; run fresh; A = k;", [[3]]),
        ('run("./outer"); A = k; numbers(); A = [A k];', [[9, 8]]),
        ("k = 1; helper; figure; numbers = 5; numbers\nA = k", [[1]]),
        ("guarded; circle; A = 1", [[1]]),
    ],
)
def test_values(script, expected):
    assert value(script) == pytest.approx(np.array(expected), abs=1e-15)


@pytest.mark.parametrize(
    ("script", "where"),
    [
        ("A = [1 2];\nA = c2d(A, 0.1);", ["line 2", "c2d"]),
        ("A = [1 2];\nA(:, 1) = [];", ["line 2"]),
        ("A = eye(2);\nA(:, :) = [1 2];", ["line 2"]),
        ("A = [1 2];\nA(2, :) = [3 4];", ["line 2"]),
        *[
            (f"{M}A = M({index})", ["line 2"])
            for index in ("0, :", ":, 4", "1.5", "1:0.5:2", "M > 1", ":, :, 2")
        ],
        (M + "A = M(1:1e12)", ["", "1000000000000"]),
        (
            "m = input('mass');\nk = 2 * m;\np.c = sqrt(k);\nA = [p.c 1];\nA(1) = 2;",
            ["line 5", "line 1", "input"],
        ),
        ("load rig\nk = 2 * m;\nA = [k 1];", ["line 3", "line 1", "load"]),
        ("asks\nA = [m 1];", ["line 2", "line 3 of asks.m", "input"]),
        ("k = 1; if fast, numbers, end\nA = k;", ["line 2 of numbers.m"]),
        ("k = 1; if (fast) numbers; end\nA = k;", ["line 2 of numbers.m"]),
        ("k = 1; if fast, x = 1; else run('numbers'); end\nA = k;", ["line 2 of numbers.m"]),
        ("if a, x = 1; else if b, x = 2; end\nA = 2; end", ["line 2"]),
        ("k = 1; guarded; A = k;", ["line 2 of guarded.m"]),
        ("A = 1; cd other; numbers", ["line 1", "numbers.m"]),
        ("A = 1; run('../numbers.m')", ["line 1", "run"]),
        ("A = 1; numbers = 'other'; run(numbers)", ["line 1", "run"]),
        *[(f"A = 1; {name}", ["line 1", f"{name}.m"]) for name in ("broken", "circle")],
        ("A = 1; deep0", ["line 1", "deep8.m"]),
        pytest.param("wide0; A = 1;", ["", "300,000"], marks=pytest.mark.slow),
        ("k = 1; A = --k;", ["line 1", "'--'"]),
        ("A = 1;\nA += 1;", ["line 2", "'+='"]),
        ("A = 1; [A, B] = linmod('plant');", ["line 1", "linmod"]),
        ("A = 1; load('other.mat')", ["line 1", "load"]),
        ("A = 1; clear A; B = 2;", ["", "A", "B"]),
        ("m = input('mass'); A = [0 1/m]", ["line 1", "m"]),
        ("function A = plant(m)\nA = [0 1/m];", ["line 2", "m"]),
        ("A = [1 2i]", ["line 1", "2i"]),
        ("A = 1:3", ["line 1", "':'"]),
        ("A = zeros(1e6)", ["", "1000000 x 1000000"]),
        ("A = " + "(" * 100 + "1" + ")" * 100, ["line 1", "32"]),
    ],
)
def test_a_value_that_is_not_written_out_is_refused(script, where):
    with fails("invalid", *where):
        value(script)


def test_random_arithmetic_agrees_with_python():
    rng = np.random.default_rng(1)

    def term(depth):
        if depth == 0:
            return str(rng.integers(1, 9))
        left, right = term(depth - 1), term(rng.integers(depth))
        return rng.choice([f"{left}{mark}{right}" for mark in ("+", " - ", "*", "-")] + [f"(-{left})^2"])

    for _ in range(200):
        entries = [term(3) for _ in range(3)]
        expected = [[eval(entry.replace("^", "**")) for entry in entries]]
        assert value(f"A = [{' '.join(entries)}]").tolist() == expected
