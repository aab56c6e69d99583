"""A rule's linear sides hold just where the rule itself, evaluated in numbers, does.

The rules that are refused differ only in their messages, so they are in `test_messages.py`.
"""

import numpy as np
import pytest

from diffgame_cli.expressions import parse
from diffgame_cli.expressions.inequalities import linear_inequalities

VARIABLES = ["a", "b"]
CONSTANTS = {"k": 2.0}


@pytest.mark.parametrize(
    ("text", "count"),
    [
        ("a <= 1", 1),
        ("1 > a - b / k", 1),
        ("abs(a) <= 1.3", 2),
        ("-1 <= 2 * (a + b) - b <= k^2 / 3", 2),
        ("abs(a) + k * abs(b - 0.2) <= 1", 4),
        ("max(a, b, abs(a - b)) <= min(1, 1.5 - a)", 8),
        ("-abs(a) >= b - 1", 2),
        ("a >= -1 and degrees(b) <= 40 * sqrt(k)", 2),
        ("(1 if k > 1 else 3) * a + 0 * abs(b) <= 1", 1),
        ("max(a, a) <= 1", 1),
    ],
)
def test_the_sides_describe_the_same_set(text, count):
    rule = parse(text)
    sides = linear_inequalities(rule, VARIABLES, CONSTANTS)
    assert len(sides) == count
    points = np.random.default_rng(0).uniform(-2, 2, (300, 2))
    kept = [bool(rule.evaluate(CONSTANTS | dict(zip(VARIABLES, point, strict=True)))) for point in points]
    assert 0 < sum(kept) < len(kept)
    assert ((points @ sides[:, :2].T + sides[:, 2]).max(axis=1) <= 0).tolist() == kept


def test_an_equality_is_two_sides():
    assert linear_inequalities(parse("a == b + 1"), VARIABLES, {}).tolist() == [[1, -1, -1], [-1, 1, 1]]
