"""A script's matrices have the values that MATLAB would give them, or none."""

import numpy as np
import pytest
from support import fails

from diffgame_cli.formats.matrices import matrix_from, open_file


def value(script, key="A"):
    return matrix_from(open_file(script.encode(), "plant.m"), key).values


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
    ],
)
def test_values(script, expected):
    assert value(script) == pytest.approx(np.array(expected), abs=1e-15)


@pytest.mark.parametrize(
    ("script", "where"),
    [
        ("A = [1 2];\nA = c2d(A, 0.1);", ["line 2", "c2d"]),
        ("A = [1 2];\nA(:, 1) = 3;", ["line 2", "':'"]),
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
