"""Any text gives a game or a spec error, and nothing else."""

import math

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from support import SPECS

from diffgame_cli.errors import InputError, Mistake
from diffgame_cli.expressions.parser import parse
from diffgame_cli.formats.matrices import matrix_from, open_file
from diffgame_cli.spec import Spec, build_study

seeded = settings(
    derandomize=True, database=None, deadline=None, max_examples=500, suppress_health_check=list(HealthCheck)
)

TEXTS = [path.read_text("utf-8") for path in sorted(SPECS.glob("*.yaml"))]
WORDS = [
    *"[]{}(),:;-+*/^<>=&!|#'\"\n\t. 019",
    "1e308",
    "1e-320",
    "x",
    "t",
    "pi",
    "if",
    "else",
    "not",
    "and",
    "min",
    "sqrt",
    "diag",
    "file",
    "null",
    "<<",
    ".inf",
    "θ",
    "²",
]
SOUP = st.lists(st.sampled_from(WORDS), max_size=12).map("".join)
VALUES = st.recursive(
    st.sampled_from([0, 1, -1, 2.5, 1e300, 1e-300, "t", "x", "theta", "", None, "sampled", "discrete"]),
    lambda inner: (
        st.lists(inner, max_size=4)
        | st.dictionaries(
            st.sampled_from(["diag", "file", "x", "name", "B", "period", "value"]), inner, max_size=2
        )
    ),
    max_leaves=6,
)


def assert_game_or_error(make):
    try:
        study = build_study(make())
    except InputError as error:
        assert str(error)
    else:
        assert study.scenario.blocks


@pytest.mark.slow
@seeded
@given(st.text() | SOUP)
def test_any_text(text):
    assert_game_or_error(lambda: Spec(text))


@pytest.mark.slow
@seeded
@given(st.sampled_from(TEXTS), st.floats(0, 1), st.integers(0, 12), SOUP)
def test_a_spec_with_a_slip_of_the_hand(text, where, length, typed):
    start = int(where * len(text))
    assert_game_or_error(lambda: Spec(text[:start] + typed + text[start + length :]))


@seeded
@given(st.sampled_from(TEXTS), st.randoms(use_true_random=False), VALUES)
def test_a_spec_with_any_value_anywhere(text, random, value):
    def changed(node):
        if not isinstance(node, list | dict) or not node or random.random() < 0.15:
            return value
        copy = dict(node) if isinstance(node, dict) else list(node)
        key = random.choice(list(node) if isinstance(node, dict) else range(len(node)))
        copy[key] = changed(node[key])
        return copy

    assert_game_or_error(lambda: Spec.from_python(changed(Spec(text).document)))


@pytest.mark.slow
@seeded
@given(st.text() | SOUP)
def test_any_expression(text):
    try:
        expression = parse(text)
        assert math.isfinite(expression.evaluate(dict.fromkeys(expression.names, 0.5)))
    except Mistake as mistake:
        assert mistake.problem


ARITHMETIC = st.recursive(
    st.sampled_from(["1.5", "2.0", "0.25", "7.0"]),
    lambda inner: (
        st.tuples(inner, st.sampled_from(["+", "-", "*", "/", "*-"]), inner).map("".join)
        | inner.map("({})".format)
        | inner.map("-({})**2".format)
    ),
    max_leaves=8,
)


@seeded
@given(ARITHMETIC)
def test_arithmetic_agrees_with_python(text):
    try:
        expected = eval(text)
    except ZeroDivisionError:
        return
    assert math.isclose(parse(text).evaluate({}), expected, rel_tol=1e-12)


@pytest.mark.slow
@seeded
@given(st.binary() | SOUP.map(str.encode), st.sampled_from(["A.csv", "A.npy", "A.npz", "A.mat"]))
def test_any_data_file(data, name):
    try:
        assert matrix_from(open_file(data, name), None).values.size
    except InputError as error:
        assert str(error)
