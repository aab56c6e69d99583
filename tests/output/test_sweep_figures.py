"""Heat maps with even cells, and the marks of points that have no value."""

import numpy as np
import pytest

from diffgame_cli.output.figures import drawing, encode, gaps
from diffgame_cli.output.figures.from_tables import of_sweep
from diffgame_cli.output.figures.units import AxisUnits
from diffgame_cli.output.presenters.sweep_choice import Choice

HEADER = ["k", "r", "status", "peak.force"]
SPECIAL = {(1, 10): ("failed", ""), (4, 0.1): ("ok", ""), (8, 10): ("ok", "inf")}
GRID = [(k, r) for k in (8, 1, 2, 4) for r in (0.1, 10)]


def drawn(points, special=SPECIAL):
    rows = [[str(k), str(r), *special.get((k, r), ("ok", str(k + r)))] for k, r in points]
    with drawing():
        figures = of_sweep("", HEADER, rows, HEADER[:2], Choice(HEADER[3:]), AxisUnits({"force": "N"}))
    return figures["sweep"]


def marks(axes):
    return {line.get_label(): line.get_xydata().tolist() for line in axes.lines}


def ticks(axis):
    return [text.get_text() for text in axis.get_ticklabels()]


def test_cells_are_even_under_their_true_values():
    axes = drawn(GRID, {}).axes[0]
    mesh = axes.collections[0]
    assert np.diff(mesh.get_coordinates()[0, :, 0]).tolist() == [1, 1, 1, 1]
    assert (ticks(axes.xaxis), ticks(axes.yaxis)) == (["1", "2", "4", "8"], ["0.1", "10"])
    assert mesh.get_array().tolist() == [[1.1, 2.1, 4.1, 8.1], [11, 12, 14, 18]]
    assert axes.get_title() == "peak.force (N)"
    assert not axes.figure.legends


def test_close_levels_get_enough_digits():
    axes = drawn([(k, r) for k in (1.00001, 1.00002) for r in (1000, 20000)]).axes[0]
    assert (ticks(axes.xaxis), ticks(axes.yaxis)) == (["1.00001", "1.00002"], ["1000", "20000"])


def test_each_blank_cell_is_marked_with_its_cause():
    figure = drawn(GRID)
    expected = {
        gaps.FAILED.caption: [[0, 1]],
        gaps.NOT_ESTABLISHED.caption: [[2, 0]],
        gaps.UNLIMITED.caption: [[3, 1]],
    }
    assert marks(figure.axes[0]) == expected
    assert [text.get_text() for text in figure.legends[0].get_texts()] == list(expected)


def test_a_line_marks_its_gaps_too():
    found = marks(drawn([(k, 0.1) for k in (1, 2, 4, 8)]).axes[0])
    assert [x for x, _ in found[gaps.NOT_ESTABLISHED.caption]] == [4]


@pytest.mark.parametrize("cell", [("ok", ""), ("failed", "")])
def test_a_map_with_no_value_has_no_colour_scale(cell):
    figure = drawn(GRID, dict.fromkeys(GRID, cell))
    assert len(figure.axes) == 1
    assert encode(figure, "svg")


def test_a_verdict_is_a_value_and_no_gap():
    axes = drawn(GRID, {(k, r): ("ok", "true" if k > 2 else "false") for k, r in GRID}).axes[0]
    assert axes.collections[0].get_array().tolist() == [[0, 0, 1, 1]] * 2
