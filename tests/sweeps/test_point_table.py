"""Tables of sweep points: every row becomes a point, or is accounted for."""

from pathlib import Path

import pytest
from support import DOUBLE_INTEGRATOR, fails, slow_except, write

from diffgame_cli import limits
from diffgame_cli.output.figures import sweeps
from diffgame_cli.output.figures.from_tables import from_file
from diffgame_cli.output.presenters.sweep_choice import Choice
from diffgame_cli.sweeps.point_table import read_points

BOTH = {"m": [10, 20], "k": [1, 4]}
READ = {
    "m,k,note\n10,1,light\n20,4,heavy; long rod": BOTH | {"note": ["light", "heavy; long rod"]},
    "m,k,note\n10,1\n20,4,a;2000|x": BOTH | {"note": ["", "a;2000|x"]},
    "rig,m\nstate 1,0\nstate 2,5": {"rig": ["state 1", "state 2"], "m": [0, 5]},
    "rig m\nx 1,5\nv 2,5": {"rig": ["x", "v"], "m": [1.5, 2.5]},
    "rig,m\n# 1,10\nspare,20": {"rig": ["# 1", "spare"], "m": [10, 20]},
    "rig,m\n%a,10\n# heavy rigs, see notes\nb,20": {"rig": ["%a", "b"], "m": [10, 20]},
    "# m,k\n1.0e+01,1.0e+00\n2.0e+01,4.0e+00": BOTH,
    "# Saved by the logger\n# m k\n10 1\n20 4\n# the end": BOTH,
    "# m k\n10,1\n20,4": BOTH,
    "%m\tk\n10\t1\n20\t4": BOTH,
    "# m, k\nm,k\n10,1\n# 15,2\n20,4": BOTH,
    "#,m,k\n1,10,1\n2,20,4": {"#": ["1", "2"]} | BOTH,
    "% load,m\n5,10": {"% load": ["5"], "m": [10]},
    "Sweep of m and k\nm k\n10 1\n20 4": BOTH,
    '"m" "k"\n"1" 10 1\n"2" 20 4': {"column 1": ["1", "2"]} | BOTH,
    "    m  k\n0  10  1\n1  20  4": {"column 1": ["0", "1"]} | BOTH,
    "| m | k |\n|---|---|\n| 10 | 1 |\n| 20 | 4 |": BOTH,
    "rig name     m\nsmall cart  10\nbig         20": {"rig name": ["small cart", "big"], "m": [10, 20]},
    "```csv\nm,k\n10,1\n20,4\n```": BOTH,
    "k\nm\n4": {"k": ["m", 4]},
    "m\n0,5\n1,25": {"m": [0.5, 1.25]},
    "m k\n1.0D+01 1/4": {"m": [10], "k": ["1/4"]},
    "m;simulation.x0\n0,5;[1, 0]": {"m": [0.5], "simulation.x0": ["[1, 0]"]},
    'm,note\n10,"two\nlines"\n20,5" rod': {"m": [10, 20], "note": ["two\nlines", '5" rod']},
}
REFUSED = {
    'm,note\n10,"\n20,"': ["p.csv: line 2", "line 3"],
    "m (kg),k (N/m)\n10,1\n20,4": ["p.csv", "m (kg)", "'m'"],
    "m\n1,5\n2,7": ["p.csv: line 2", "1,5"],
    "m,k\n1,5,3\n2,5,4": ["p.csv: line 2", "3", "2"],
    "run id m note\n1 10 5": ["p.csv: line 1", "4", "3"],
    "10,1\nm,k\n20,4": ["p.csv: line 1", "line 2"],
    "m,k\n2024-01-02,1": ["p.csv: line 2", "2024-01-02", "m"],
    "m,k\n#N/A,1\n2,3": ["p.csv: line 2", "#N/A", "m"],
    "# a,b\n1,2": ["p.csv", "a, b"],
}


def points(text, warnings=None):
    document = {"parameters": {"m": 1, "k": 1}}
    factor = read_points("p.csv", lambda name: text.encode(), document, [] if warnings is None else warnings)
    return {name: list(column) for name, column in zip(factor.names, factor.columns, strict=True)}


@pytest.mark.parametrize("text", READ)
def test_what_is_read(text):
    assert points(text) == READ[text]


@pytest.mark.parametrize("text", REFUSED)
def test_what_is_refused(text):
    with fails("invalid", *REFUSED[text]):
        points(text)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("rig,m\n# 1,10\nspare,20", "p.csv, line 2: the # or % is read as the start of a label"),
        ("m,k\n# 10,1\n20,4\n%30,9", "p.csv, lines 2 and 4: left out as a comment"),
        ("rig,m\n# 1,pi/2\nspare,20", "line 2: left out"),
    ],
)
def test_a_marked_line_that_could_be_a_point_gets_a_warning(text, words):
    warnings = []
    points(text, warnings)
    assert len(warnings) == 1
    assert words in warnings[0]


def test_a_plain_comment_gets_none():
    warnings = []
    assert points("m,k\n# the light ones\n10,1", warnings) == {"m": [10], "k": [1]}
    assert not warnings


def test_one_decimal_mark_holds_through_a_long_table():
    rows = "1.250;1\n" * 30_000
    assert points(f"m;k\n{rows}0,5;1")["m"] == [1250] * 30_000 + [0.5]
    with fails("invalid", "p.csv: line 2", "0.5", "line 30003", "0,5"):
        points(f"m;k\n0.5;1\n{rows}0,5;1")


@pytest.mark.parametrize(
    "odd_line", slow_except(["7,8", "", ",", "# note", '"7",8', "7, 8", "7,8,"], "# note")
)
def test_a_long_table_keeps_its_rows_and_their_lines(odd_line):
    rows = [f"{k},{2 * k}" for k in range(25_000)]
    text = "\n".join(["m,k", *rows, odd_line, "1,2"]) + "\n"
    extra = [8] if "8" in odd_line else []
    assert points(text)["k"] == [*range(0, 50_000, 2), *extra, 2]
    with fails("invalid", "p.csv: line 25004", "k"):
        points(text + "3,\n")
    with fails("invalid", "p.csv: line 25004", "header"):
        points(text + "m,k\n")


def test_the_limit_on_cells(monkeypatch):
    monkeypatch.setattr(limits, "TABLE_CELLS", 5)
    with fails("invalid", "p.csv", "5 cells"):
        points("m,k\n1,2\n3,4")


def test_plot_reads_a_sweep_whose_labels_and_messages_hold_delimiters(cli, monkeypatch):
    write("s.yaml", DOUBLE_INTEGRATOR.replace("R: 1", "R: rho") + "parameters: {rho: 1}\n")
    table = 'rig,rho\n# 1,0.5\n"1,5",2\nlast; 3|4,-1\n'
    assert len(cli("sweep", "s.yaml", "--points", "-", "--format", "csv", stdin=table).rows) == 3
    assert cli("plot", "outputs/plant/sweep.csv").code == 0
    drawn = []
    monkeypatch.setattr(sweeps, "overview", lambda title, axes, columns, failed: drawn.extend([axes, failed]))
    from_file(Path("outputs/plant/sweep.csv").read_bytes(), "", Choice((), ()))
    (rig, rho), failed = drawn
    assert rig.ticks == ["# 1", "1,5", "last; 3|4"]
    assert (rho.values.tolist(), failed.tolist()) == ([0.5, 2, -1], [False, False, True])
