"""Sheets of workbooks, as matrices, as sweep points and as results to plot."""

import csv
import datetime
import io
from pathlib import Path

import numpy as np
import pytest
from model_files import archive, edited, workbook
from support import DOUBLE_INTEGRATOR, assert_failure, fails, write

from diffgame_cli import limits
from diffgame_cli.formats.numbers import finite_number
from diffgame_cli.formats.table_matrix import matrix_in
from diffgame_cli.formats.workbooks import is_workbook, sheet_names, sheet_rows

SQUARE = [[1, 2], [3, 4]]
SPEC = DOUBLE_INTEGRATOR.replace("R: 1", "R: rho") + "parameters: {rho: 1}\nsimulation: {x0: [1, 0]}\n"


def values(data, sheet=None):
    return matrix_in(sheet_rows(data, sheet)).values.tolist()


def with_result(value):
    return edited(workbook(A=[[1, "=A1*7"]]), "</f><v />", f"</f><v>{value}</v>")


def test_a_workbook_is_told_by_its_content():
    arrays = io.BytesIO()
    np.savez(arrays, A=np.eye(2))
    assert is_workbook(workbook(A=SQUARE))
    assert not any(map(is_workbook, [arrays.getvalue(), b"1,2", b"PK\x03\x04", b""]))


def test_the_choice_of_a_sheet():
    data = workbook(A=SQUARE, Gains=[[5]], Blank=[])
    assert sheet_names(data) == ["A", "Gains", "Blank"]
    assert values(data, "gains") == [[5]]
    assert values(workbook(Blank=[], A=SQUARE)) == SQUARE
    for sheet, names in [(None, ["'A'", "Gains"]), ("Gain", ["Gain", "Gains"]), ("Blank", ["Blank"])]:
        with fails("invalid", "", *names):
            values(data, sheet)


def test_numbers_are_exact_whatever_the_text_beside_them():
    data = edited(workbook(A=[[1.234, "0,5"], [77, 1e-300]]), ">77<", ">0.30000000000000004<")
    assert values(data) == [[1.234, 0.5], [0.1 + 0.2, 1e-300]]


def test_a_table_away_from_the_corner_under_a_merged_title():
    rows = [["Plant"], [], [None, None, None, "b", "a"], [None, None, "a", 2, 1], [None, None, "b", 4, 3]]
    data = workbook(lambda sheet: sheet.merge_cells("A1:E1"), A=[*rows, ["Date", datetime.date(2024, 5, 1)]])
    assert values(data) == SQUARE


@pytest.mark.parametrize("claimed", ["A1", "A1:XFD1048576"])
def test_the_size_that_a_sheet_claims_is_ignored(claimed):
    assert values(edited(workbook(A=SQUARE), '"A1:B2"', f'"{claimed}"')) == SQUARE


def test_a_formula_gives_its_saved_value():
    assert values(with_result(7)) == [[1, 7]]
    assert values(edited(with_result(0), 'fullCalcOnLoad="1"', "", "xl/workbook.xml")) == [[1, 0]]


def hide(kind, key):
    return lambda sheet: setattr(getattr(sheet, f"{kind}_dimensions")[key], "hidden", True)


REFUSED = [
    (lambda: workbook(A=[[1, "=A1*7"]]), ["cell B1", "formula"]),
    (lambda: workbook(A=[[1, 2], ["=A1", "=B1"]]), ["cell A2", "formula"]),
    (lambda: with_result(0), ["cell B1", "formula"]),
    (lambda: workbook(A=[[1, "#DIV/0!"]]), ["cell B1", "#DIV/0!"]),
    (lambda: workbook(A=[[1, 2], [datetime.date(2024, 5, 1), 4]]), ["cell A2", "2024-05-01"]),
    (lambda: workbook(hide("row", 2), A=SQUARE), ["cell A2", "hidden row"]),
    (lambda: workbook(hide("column", "B"), A=SQUARE), ["cell B1", "hidden column"]),
    (lambda: workbook(lambda sheet: sheet.merge_cells("A1:A2"), A=SQUARE), ["", "A1:A2"]),
    (lambda: b"\xd0\xcf\x11\xe0" + bytes(600), ["", ".xls"]),
    (lambda: archive({"content.xml": ""}), ["", ".ods"]),
    (lambda: edited(workbook(A=SQUARE), 'row r="2"', 'row r="999999999"'), ["row 999999999"]),
]


@pytest.mark.parametrize(("make", "where"), REFUSED, ids=range(len(REFUSED)))
def test_what_is_refused(make, where):
    data = make()
    assert is_workbook(data)
    with fails("invalid", *where):
        values(data)


@pytest.mark.parametrize(
    ("limit", "size"),
    [("WORKBOOK_BYTES", "0 MiB"), ("WORKBOOK_TAGS", "100 XML tags"), ("SHEET_CELLS", "100 cells")],
)
def test_limits(monkeypatch, limit, size):
    monkeypatch.setattr(limits, limit, 100)
    with fails("invalid", "", size):
        values(workbook(A=[[None] * 200 + [1]]))


def test_sweep_points(cli):
    rows = [["rig", "day", "rho"], ["# 1", datetime.date(2024, 5, 1), 1.234], [7, None, "1/4"]]
    Path("p.xlsx").write_bytes(workbook(Runs=rows, Dated=[["rho"], [datetime.date(2024, 5, 1)]]))
    write("s.yaml", SPEC + "sweep: {points: 'p.xlsx:Runs'}\n")

    def sweep(*flags, **options):
        return cli("sweep", "s.yaml", "--format", "csv", "--no-files", *flags, **options)

    for done in (sweep(), sweep("--points", "p.xlsx:runs"), sweep("--points", "-", stdin=workbook(A=rows))):
        assert [(row["rig"], row["day"], row["rho"], row["status"]) for row in done.rows] == [
            ("# 1", "2024-05-01", "1.234", "ok"),
            ("7", "", "1/4", "ok"),
        ]
    assert_failure(sweep("--points", "p.xlsx"), "invalid", "p.xlsx", "Runs", "Dated")
    assert_failure(sweep("--points", "p.xlsx:Dated"), "invalid", "p.xlsx:Dated: cell A2", "2024-05-01")


@pytest.mark.slow
def test_plot_draws_the_same_from_a_workbook(cli):
    table = cli("simulate", write("s.yaml", SPEC), "--format", "csv", "--no-files").out
    header, *rows = csv.reader(io.StringIO(table))
    Path("run.xlsx").write_bytes(
        workbook(Notes=[["hello"]], Run=[header, *([*map(finite_number, r)] for r in rows)])
    )
    assert cli("plot", "run.xlsx:Run", "--type", "svg").code == 0
    cli("plot", "-", "--type", "svg", stdin=table)
    one, other = (Path("outputs", name, "trajectory.svg").read_text() for name in ("run", "stdin"))
    assert one.count("\nL ") == other.count("\nL ") > 100
