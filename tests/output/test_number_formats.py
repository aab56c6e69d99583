"""Numbers in tables: shared formats, alignment, negligible entries and narrow terminals."""

import math
from decimal import Decimal

import numpy as np
import pytest

from diffgame_cli.output.content import Grid, matrix_grid
from diffgame_cli.output.layout import blocks_of
from diffgame_cli.output.number_formats import shared_texts
from diffgame_cli.output.presenters.solutions import pole_list


def drawn_numbers(rng):
    exponents = rng.uniform(-12, 12) + rng.uniform(0, rng.choice([0.5, 3, 6, 30]), rng.integers(1, 8))
    numbers = rng.choice([-1, 0, 1], len(exponents), p=[0.4, 0.1, 0.5]) * 10**exponents
    return [float(f"{number:.{rng.choice([0, 2, 16])}e}") for number in numbers]


def lines_of(grid, width):
    return [line for block in blocks_of(grid, width) for line in (*block.heading, block.rule, *block.rows)]


def test_shown_numbers_parse_back_within_the_shown_precision():
    rng = np.random.default_rng(0)
    for _ in range(3000):
        numbers = drawn_numbers(rng)
        texts = shared_texts(numbers)
        for number, text in zip(numbers, texts, strict=True):
            last_place = Decimal(10) ** Decimal(text).as_tuple().exponent
            assert abs(Decimal(text) - Decimal(number)) <= last_place / 2
            assert float(text) == pytest.approx(number, rel=5.001e-3, abs=0)  # three digits at the least
        forms = {("e" in text, len(text.partition(".")[2])) for text in texts if text != "0"}
        assert len(forms) <= 1


@pytest.mark.parametrize(
    ("cells", "texts"),
    [
        ([699013.2, 44724.1], ["699013", "44724"]),
        ([0.82989, 0.00032666, -0.0], ["0.829890", "0.000327", "0"]),
        ([7.51e8, 3.5168e7], ["7.510e+08", "3.517e+07"]),
        ([1.0, 2e-9], ["1.000e+00", "2.000e-09"]),
        ([1, 2.5, 4], ["1.0", "2.5", "4.0"]),
        ([3, 1_000_000_000], ["3", "1000000000"]),
        ([None, math.inf, True, "name", 0.5], ["-", "inf", "yes", "name", "0.5"]),
    ],
)
def test_like_numbers_share_a_format(cells, texts):
    assert shared_texts(cells) == texts


def test_a_table_of_metrics_shares_formats_by_row_and_lines_up_on_the_point():
    grid = Grid("", ["", "a", "b"], [["peak", 699013.2, 44724.1], ["delay", 0.0047, 0.25]], by_row=True)
    assert blocks_of(grid, 80)[0].rows == ["peak    699013        44724", "delay        0.0047       0.2500"]


def test_an_entry_is_negligible_only_beside_both_its_row_and_its_column():
    K = np.array([[3162.0, 0.7, 2e-6, 1e-17], [-2.7e-7, 3178.0, 3e-6, 0.0]])
    grid = matrix_grid("K", "input", ["u", "v"], ["a", "b", "in_pascals", "unused"], K)
    assert grid.texts() == [["u", "3162", "0.7", "0.000002", "~0"], ["v", "~0", "3178.0", "0.000003", "0"]]
    assert grid.note.startswith("~0 is negligible")
    assert matrix_grid("K", "input", ["u"], ["a", "b"], np.array([[1.0, 1e-10]])).note == ""


@pytest.mark.parametrize("width", [100, 80, 40])
def test_a_wide_table_fits_and_loses_no_number(width):
    header = ["name", *(f"a long heading {k} (N m)" for k in range(9))]
    grid = Grid("", header, [["many words " * 6, *np.linspace(1.1, 9e9, 9).tolist()]])
    lines = lines_of(grid, width)
    assert max(map(len, lines)) <= width
    assert set(grid.texts()[0][1:]) <= set(" ".join(lines).split())
    assert " ".join(lines).count("(N m)") == 9


def test_rounding_does_not_make_a_repeated_pole_oscillate():
    assert pole_list(np.array([-1 + 2e-8j, -1 - 2e-8j, 1e-17 + 2j, 1e-17 - 2j])) == "-1, -1, 0 ± 2j"


def test_a_slow_discrete_pole_is_not_shown_as_one():
    poles = np.array([0.999987 + 2e-5j, 0.999987 - 2e-5j, 1e-9])
    assert pole_list(poles, discrete=True) == "0.999987 ± 2e-05j, 0"
