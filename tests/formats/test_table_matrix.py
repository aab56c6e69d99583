"""The matrix in delimited text: the right values, or a refusal that names the cause."""

import re

import pytest
from support import ROOT, fails

from diffgame_cli import limits
from diffgame_cli.formats.table_matrix import matrix_in_text

A = [[0.5, 1], [-2, -3]]
READ = {
    "labels that end in a number": ("state 1,0\nstate 2,0\nstate 3,1\n", [[0], [0], [1]]),
    "the same under a title": ("Input matrix 2024\nstate 1,0\nstate 2,1\n", [[0], [1]]),
    "a header that shows the delimiter": ("state,B\nx 1,5\nv 2,5", [[5], [5]]),
    "quoted labels": ('"x 1",5\n"v 2",5', [[5], [5]]),
    "a stated delimiter": ("sep= \nx 1,5\nv 2,5", [[1.5], [2.5]]),
    "labels and decimal commas": ("x 0,5 1\nv -2 -3", A),
    "labels and one column of decimal commas": ("x;0,5\nv;1,5", [[0.5], [1.5]]),
    "labels with numbers, and tabs": ("mass 1\t0.5\t1\nspring 2\t-2\t-3", A),
    "labels with years": ("rig 2023,0.5,1\nrig 2024,-2,-3", A),
    "labels that look numeric": (",a,b\n1st,0.5,1\n2024,-2,-3", A),
    "years as column names": (",2023,2024\nx,0.5,1\nv,-2,-3", A),
    "entries that look like years": ("k,2000,1950\nc,1999,2024", [[2000, 1950], [1999, 2024]]),
    "a semicolon in the last line": ("0.5,1\n-2,-3\nmeasured; not checked", A),
    "a semicolon in a remark": ("a,b,note\n0.5,1,light\n-2,-3,heavy; long", A),
    "dated title and note": ("Plant matrix 2024\n0.5 1\n-2 -3\nmeasured in May 2024", A),
    "a date above": ("2024-05-01\n0.5,1\n-2,-3", A),
    "a setting above the header": ("dt,0.1\n,a,b\na,0.5,1\nb,-2,-3", A),
    "a title beside the table's columns": ("Plant,,,\n,,a,b\n,a,0.5,1\n,b,-2,-3", A),
    "a row commented out": ("0.5,1\n# 7,8\n%9,9\n-2,-3", A),
    "a labelled row's earlier version": ("x,0.5,1\n# v,7,8\nv,-2,-3", A),
    "a quote in a comment": ('# a, "5 inch rod\n0.5,1\n-2,-3', A),
    "labels that start with a hash": ("#1,0.5,1\n#2,-2,-3", A),
    "one such label": ("#1,0.5,1\nspare,-2,-3", A),
    "a quoted hash": ('"# 1",0.5,1\nspare,-2,-3', A),
    "a label that the header knows": (",% load,v\n% load,0.5,1\nv,-2,-3", A),
    "a column of row numbers": ("#,a,b\n1,0.5,1\n2,-2,-3", A),
    "two columns of whole numbers": ("0,1\n0,0", [[0, 1], [0, 0]]),
    "the same under a title ": ("B\n0,1\n1,0\n0,0", [[0, 1], [1, 0], [0, 0]]),
    "a column of decimal commas": ("0\n0,5\n-1,25", [[0], [0.5], [-1.25]]),
    "a fraction and an exponent": ("1,25e-3", [[0.00125]]),
    "a fraction that starts with zero": ("1,5\n0,05", [[1.5], [0.05]]),
    "MATLAB's -ascii -tabs": (
        "   5.0000000e-01\t   1.0000000e+00\t\n  -2.0000000e+00\t  -3.0000000e+00\t\n",
        A,
    ),
    "Fortran": ("  0.5000D+00  0.1000D+01\n -0.2000d+01 -3.D0", A),
    "R's write.table": ('"a" "b"\n"1" 0.5 1\n"2" -2 -3', A),
    "R without quotes": ("V1,V2\n1,0.5,1\n2,-2,-3", A),
    "R's print": ("     [,1] [,2]\n[1,]  0.5    1\n[2,] -2.0   -3", A),
    "pandas's print": ("     0  1\n0  0.5  1\n1 -2.0 -3", A),
    "Markdown": ("Plant\n\n|   | a | b |\n|---|--:|:-:|\n| a | 0.5 | 1 |\n| b | -2 | -3 |", A),
    "fixed width": ("cart position   0.5   1\n-----------------------\nspeed          -2.0  -3", A),
    "fixed width, with numbered labels": ("state 1   0.5   1\nstate 2  -2.0  -3", A),
    "a line break in a label": ('"cart\nposition",0.5,1\nspeed,-2,-3', A),
}
REFUSED = {
    "x 1,5\nv 2,5": ["line 1", "'x 1'", "'1,5'"],
    "mass 1   0.5\nspring 2   0.3": ["line 1", "'mass'", "'mass 1'"],
    "state 1 0.5\nstate 2 0.3": ["", "'state 1'"],
    "0,4375\n1,2875": ["line 1", "'4375'", "'0,4375'"],
    "force\n0,5\n1,25\n2,5": ["line 2", "'5'", "'0,5'"],
    "1,2;\n3,4;": ["", "'1,2;'"],
    "0,1\n1,0\n0": ["line 3", "1", "line 1", "2"],
    "1,0,05\n2,1,5": ["line 1", "0,05"],
    'a,b,note\n1,2,"\n3,4,"': ["line 2", "line 3"],
    "x,1,2\n# v,3,4": ["line 2", "'# v'"],
    "% 1,2\n% 3,4": ["line 1", "'% 1'"],
    "1,2\nNA,NA": ["line 2", "'NA'"],
    "-,-\n1,2": ["line 1", "'-'"],
    "0,1\n-k/m,c/m": ["line 2", "'-k/m'"],
    "a,b\n1,NA\n2,NA": ["line 2", "'NA'"],
    ",x,v\nx,1,2\nv,,": ["line 3", "'v'"],
    ",x,v\nx,,\nv,1,2": ["line 2", "'x'"],
    "x,1\nv,2,3\nw,4,5": ["line 1", "'x'"],
    "1,2\nsecond half\n3,4": ["line 2", "line 1"],
    "#DIV/0!,1\n2,3": ["line 1", "'#DIV/0!'"],
    "1st,1,2\n2nd,3,4": ["line 1", "'1st'"],
    "1.0e+03 *\n1 2\n3 4": ["line 1", "'*'"],
}


@pytest.mark.parametrize("case", READ)
def test_what_is_read(case):
    text, values = READ[case]
    assert matrix_in_text(text.encode()).values.tolist() == values


@pytest.mark.parametrize("text", REFUSED)
def test_what_is_refused(text):
    with fails("invalid", *REFUSED[text]):
        matrix_in_text(text.encode())


@pytest.mark.parametrize(
    "text",
    [
        "# m,k\n1,2.5",
        "# m k\n1 2.5",
        "# m k\n1,2.5",
        "# written by the rig's own logger\n# m, k\n1 2.5",
        "# old names\nm,k\n1,2.5",
        "m,k\nkg,N/m\n1,2.5",
    ],
)
def test_the_columns_are_labelled(text):
    assert list(matrix_in_text(text.encode()).column_labels) == ["m", "k"]


@pytest.mark.slow
def test_the_end_of_a_large_file_does_not_choose_its_delimiter():
    text = "0.25,1\n" * 30_000 + "checked; twice\n" * 30
    assert matrix_in_text(text.encode()).values.shape == (30_000, 2)


@pytest.mark.parametrize(
    ("limit", "text", "sizes"),
    [
        ("MATRIX_LINES", "1\n" * 11, ["11 lines", "10"]),
        ("MATRIX_CELLS", "1,2,3,4\n" * 3, ["10 cells"]),
        ("MATRIX_CELLS", "1 2 3 4\n" * 3, ["10 cells"]),
        ("LINE_LENGTH", "1,2,3,4,5,6", ["10 characters"]),
    ],
)
def test_limits(monkeypatch, limit, text, sizes):
    monkeypatch.setattr(limits, limit, 10)
    with fails("invalid", "", *sizes):
        matrix_in_text(text.encode())


def test_the_stated_limits_are_the_real_ones():
    table = (
        (ROOT / "docs/reference/data-files.md")
        .read_text("utf-8")
        .partition("| What | Limit |")[2]
        .partition("\n\n")[0]
    )
    assert [int(number.replace(",", "")) for number in re.findall(r"\| ([\d,]+)", table)] == [
        *(limits.LINE_LENGTH, limits.MATRIX_LINES, limits.MATRIX_CELLS, limits.TABLE_CELLS),
        *(limits.WORKBOOK_BYTES // 2**20, limits.WORKBOOK_TAGS, limits.SHEET_CELLS),
    ]
