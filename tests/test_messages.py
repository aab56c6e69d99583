"""The wording of errors: a message names its true cause and what to try.

No other file asserts an error's wording; they assert its kind and place, with `support.assert_failure`.
Here are the main families of failure, the spelling suggestions, and the causes that only words tell apart.
"""

import errno
import gzip
import io
import signal
from concurrent.futures import BrokenExecutor, ProcessPoolExecutor
from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.io
from model_files import by_mat_io, edited, mat, saved, workbook
from nonlinear_specs import arm, one_state, out_of_reach
from support import DOUBLE_INTEGRATOR, SPECS, assert_failure, fails, game, random_game, write

import diffgame_cli
from diffgame_cli import limits
from diffgame_cli.errors import Mistake, SolveError
from diffgame_cli.expressions import parse
from diffgame_cli.expressions.inequalities import linear_inequalities
from diffgame_cli.formats.matrices import matrix_from, open_file
from diffgame_cli.formats.table_matrix import matrix_in_text
from diffgame_cli.formats.workbooks import sheet_rows
from diffgame_cli.sweeps.point_table import read_points

STARTED = DOUBLE_INTEGRATOR.replace("R: 1", "R: rho") + "parameters: {rho: 1}\nsimulation: {x0: [1, 0]}\n"


def assert_says(message, words):
    """`words` is a phrase, or several with " ... " between them."""
    for phrase in words.split(" ... "):
        assert phrase in message


def table(rows):
    """Run the test on each row, with the row's words as its name."""
    return pytest.mark.parametrize("row", rows, ids=[row[-1] for row in rows])


A, B, Q, R = "A: [[0, 1], [0, 0]]", "B: [[0], [1]]", "Q: [[1, 0], [0, 1]]", "R: 1"

# What to replace in the spec, with what, and the words.
SPEC_TEXTS = [
    (R, "R: 1\n    R: 2", "'R' is given twice ... Keep one"),
    (R, "R: 1\nhorizen: 3", "unknown key 'horizen' ... Did you mean 'horizon'"),
    (R, "R: 1\n    x0: [1, 0]", "belongs under simulation"),
    (R, "R: 1\nversion: 2\nnew_key: 1", "version '2' is newer ... upgrade"),
    (R, "R: 1\nsolver: {method: atuo}", "Did you mean 'auto'"),
    (R, "R: 1\nparameters: {a: b, b: a}", "in a cycle: a -> b"),
    (R, "R: 1\nsimulation: {x0: {sped: 1}}", "Did you mean 'speed'"),
    (R, "R: 1\nsimulation: {x0: [1,5, 0]}", "expected 2 entries, found 3 ... decimals with a point"),
    (R, "R: 1\n---\nname: second", "second document"),
    (R, "R: 0,5", "decimals with a point"),
    (R, "R: 2 kg", "leave units out"),
    (R, "R: 1 / 0", "divides by zero"),
    (R, "R: (-8)^(1/3)", "no real value"),
    (R, "R: 9^9^9^9", "too large"),
    (R, "R: 0", "not positive definite ... allow_indefinite"),
    (R, "R: sine(1)", "not a known function ... Did you mean 'sin'"),
    ("    R: 1", "\tR: 1", "tabs ... use spaces"),
    (Q, "Q: [[1, 1], [0, 1]]", "not symmetric"),
    (Q, "Q: {daig: [1, 1]}", "Did you mean 'diag'"),
    (Q, "Q: {file: none.csv}", "none.csv does not exist ... relative to the spec"),
    (A, "A: [[0. 1.]\n      [0. 0.]]", "commas between the rows"),
    (A, 'A: "[0,5 1; 0 0]"', "mixes commas and spaces ... decimals with a point"),
    (B, "B: [[0, 1], [1, 0]]\n  M: [[1, 2], [2, 4]]", "M is singular"),
    (B, B + "\n  units: {positon: m}", "Did you mean 'position'"),
]


@table(SPEC_TEXTS)
def test_a_mistake_in_a_spec(cli, row):
    old, new, words = row
    done = cli("solve", write("s.yaml", DOUBLE_INTEGRATOR.replace(old, new)), "--format", "json")
    assert_failure(done, "invalid")
    assert_says(done.json["message"], words)
    assert_says(done.err, words)


def test_a_terminal_shows_the_line_the_column_and_the_other_place_of_a_conflict(cli):
    text = DOUBLE_INTEGRATOR.replace(B, "B: [[0], [gain]]").replace(Q, "Q: {diag: [1, 1, 1]}")
    done = cli("solve", write("s.yaml", text + "parameters: {gains: 1}\n"))
    assert (
        "error: s.yaml:5: system.B[1][0]: unknown name 'gain'\n    5 |   B: "
        "[[0], [gain]]\n      |             ^\n  Did you mean 'gains'?" in done.err
    )
    assert "this conflicts with s.yaml:3: system.states\n    3 |   states: [position, speed]" in done.err


SAMPLED = {"system.time": "sampled", "system.dt": 0.1}
NONLINEAR = {"objectives.hold.cost": "position^4", "horizon": 1}
SENSED = {"observer.measures": "position"}
NOISY = SENSED | {"observer.process_noise": 1, "observer.sensor_noise": 1}
INTEGRAL = "objectives.hold.integral"

# Overrides of the spec, the kind of failure when it is simulated, and the words.
FEATURES = [
    ({INTEGRAL: {"position": 1, "speed": 1}}, "invalid", "more integrals than the inputs can hold"),
    ({INTEGRAL: "{position: }"}, "invalid", "the weight is missing"),
    ({INTEGRAL: {"position": [1, 2]}}, "invalid", "expected one number"),
    (SENSED | {"observer.poles": [-1, 0.5]}, "invalid", "would not converge ... negative real parts"),
    (SENSED | {"observer.poles": {"a": 1}}, "invalid", "expected one number"),
    (SENSED, "invalid", "process_noise is missing ... or poles alone"),
    (SENSED | {"observer.process_noise": 1}, "invalid", "sensor_noise is missing"),
    (NOISY | {"observer.sensor_noise": 0}, "invalid", "every sensor needs some noise"),
    ({"constraints.rules": ["speed <= 1"]}, "invalid", "Give system.time: sampled and a system.dt"),
    (SAMPLED | {"constraints.rules": ["speed * position <= 1"]}, "invalid", "not linear"),
    (SAMPLED | {"constraints.rules": ["rho <= 1"]}, "invalid", "no state, output or input in it"),
    (SAMPLED | {"constraints.rules": [[1, 2]]}, "invalid", "expected keys with values"),
    (SAMPLED | {"constraints.rules": [{"rule": "speed <= 1", "sof": 3}]}, "invalid", "Did you mean 'soft'"),
    (NONLINEAR | {"horizon": "infinite"}, "invalid", "needs a finite horizon"),
    (NONLINEAR | {"constraints.rules": ["rho^2 <= 1"]}, "invalid", "involves only constants"),
    (NONLINEAR | {"objectives.hold.cost": "postion"}, "invalid", "Did you mean 'position'"),
    ({"system.limits.u11": 1}, "invalid", "Did you mean 'u1'"),
    ({"figures.mine.panels": ["sped"]}, "invalid", "Did you mean 'speed'"),
    ({"simulation.parameters.rho": 2}, "invalid", "the plant does not use 'rho'"),
    ({"simulation.parameters.mass": 2}, "invalid", "'mass' is not a parameter"),
    ({"system.E": {"diag": [1, 0]}}, "invalid", "E is singular ... algebraic constraints"),
    ({"simulation.samples": 1e9}, "invalid", "past the limit"),
    ({"system.A": 1}, "failed", "no input reaches an unstable mode ... add an input"),
    (
        NOISY | {"observer.measures": "speed"},
        "failed",
        "the sensors cannot observe a boundary mode ... Add a sensor",
    ),
    (NOISY | {"observer.process_noise": {"diag": [1, 0]}}, "failed", "noise does not reach a boundary mode"),
    (
        SAMPLED | {"constraints.rules": ["position <= 0"], "system.limits.u1": 1},
        "failed",
        "no inputs can satisfy ... make it soft",
    ),
]


@table(FEATURES)
def test_a_feature_that_cannot_work(cli, row):
    overrides, kind, words = row
    settings = [part for name, value in overrides.items() for part in ("--set", f"{name}={value}")]
    done = cli("simulate", write("s.yaml", STARTED), *settings, "--no-files")
    assert_failure(done, kind)
    assert_says(done.err, words)


def scalar(rate, **keys):
    system = {"inputs": ["u"], "dynamics": {"x": rate}, "operating_point": {"state": [-1]}}
    simulation = {"x0": [1], "target": [0], "duration": 3, "tracking": "error"}
    return {"system": system, "objectives": [{"Q": 1, "R": 1}], "simulation": simulation, **keys}


def transfer(num, den):
    return {"system": {"transfer": {"num": num, "den": den}}, "objectives": [{"Qy": 1, "R": 1}]}


# A function of the package, its spec, the kind of failure, and the words.
STUDIES = [
    ("simulate", scalar("u - sign(x)"), "failed", "stalled ... a switch chatters ... smooth the switch"),
    (
        "simulate",
        scalar("u", signals={"root": "sqrt(1 - t)"}),
        "failed",
        "has no real value ... within its range",
    ),
    (
        "simulate",
        game(1, [0], [1], [1], discount_rate=3, simulation={"x0": [1], "duration": 100}),
        "failed",
        "diverged ... Start nearer the target",
    ),
    ("solve", scalar("u + sqrt(x + 1)"), "invalid", "cannot be differentiated"),
    ("solve", game("x1", [1], [1], [1]), "invalid", "depends on 'x1', which changes ... Add update"),
    ("solve", transfer([1, 0, 0], [1, 1]), "invalid", "improper"),
    ("solve", transfer(1, [0, 2]), "invalid", "no poles"),
    ("pareto", game(-1, [1], [1], [1]), "invalid", "competes with nobody"),
    (
        "pareto",
        game([[0, 0], [0, -1]], [[0, 1], [0, 1]], [1, 1], [1, 1]),
        "failed",
        "has no bound ... Discount",
    ),
    ("equilibria", SPECS / "fish_war.yaml", "invalid", "only for linear-quadratic games"),
]


@table(STUDIES)
def test_a_study_that_fails(row):
    function, spec, kind, words = row
    with fails(kind) as raised:
        getattr(diffgame_cli, function)(spec)
    assert_says(str(raised.value), words)


def test_a_wrong_argument_in_python():
    with fails("invalid") as raised:
        diffgame_cli.sweep(game(-1, [1], [1], [1], parameters={"q": 1}), vary={"q": []})
    assert_says(str(raised.value), "no values for q. Give at least one")


LOG = "position,speed,u1\n"

# A command line, its standard input, the kind of failure, and the words.
COMMANDS = [
    ("solve s.yml", None, "invalid", "does not exist. Did you mean 's.yaml'"),
    ("solve s.yaml --set objectives.hlod.R=1", None, "invalid", "Did you mean 'hold'"),
    ("solve s.yaml --set simulation.durration=1", None, "invalid", "Did you mean 'duration'"),
    ("solve s.yaml --set mass=1", None, "invalid", "neither a parameter nor a path"),
    ("solve s.yaml --set objectives.hold.R=-1", None, "invalid", "objectives.hold.R (as overridden)"),
    ("solve s.yaml --set horizon", None, "invalid", "NAME=VALUE"),
    ("solve s.yaml --out s.yaml", None, "error", "cannot write ... Choose another folder"),
    ("init --from A.csv", None, "invalid", "one matrix, not a whole model"),
    ("init spring", None, "invalid", "Did you mean 'springs'"),
    ("init --output s.yaml", None, "invalid", "exists already ... name another file"),
    ("plot s.yaml --only nyqist", None, "invalid", "Did you mean 'nyquist'"),
    ("plot s.yaml --only states,pols", None, "invalid", "Did you mean 'poles'"),
    ("plot - --columns sped", "time,speed\n0,1\n1,2\n", "invalid", "Did you mean 'speed'"),
    ("sweep s.yaml", None, "invalid", "nothing to sweep. Give --vary"),
    ("sweep s.yaml --vary rhoo=1,2", None, "invalid", "Did you mean 'rho'"),
    ("sweep s.yaml --vary objectives.hld.Q=1", None, "invalid", "no item 'hld'. Did you mean 'hold'"),
    ("sweep s.yaml --vary rho=log:0:1:3", None, "invalid", "cannot reach or cross zero ... Use lin"),
    ("sweep s.yaml --vary rho=1:2:3", None, "invalid", "lin:LOW:HIGH:COUNT"),
    ("sweep s.yaml --vary rho=1 --vary parameters.rho=2", None, "invalid", "varied twice"),
    (
        "sweep s.yaml --vary rho=1 --tradeoff peak_inptu,residual",
        None,
        "invalid",
        "Did you mean 'peak_input'",
    ),
    ("sweep s.yaml --points -", "rho\n0,5", "invalid", "decimal commas"),
    ("sweep s.yaml --points -", "case,RHO\na,1\nb,2\nTotal,3", "invalid", "row of totals"),
    (
        "tune s.yaml --vary rho=log:1:2 --minimize setling_time",
        None,
        "invalid",
        "Did you mean 'settling_time'",
    ),
    ("tune s.yaml --vary rho=log:1:2", None, "invalid", "tune needs a goal"),
    (
        "tune s.yaml --vary rho=lin:1:2 --require settling_time<=0.1 --budget 8",
        None,
        "failed",
        "could not meet settling_time <= 0.1 (nearest: ... Widen the bounds",
    ),
    (
        "tune s.yaml --vary rho=lin:-2:-1 --minimize peak_input --budget 8",
        None,
        "failed",
        "every point that was tried failed ... not positive definite",
    ),
    ("fit s.yaml --gain -", "2\n3", "invalid", "looks transposed"),
    ("fit s.yaml --gain -", "1,2,3", "invalid", "needs to be 1 x 2"),
    ("fit s.yaml --gain -", "-2,-3", "failed", "u = +K x: change its sign"),
    ("fit s.yaml --gain - --set system.A=-2", "0,-1", "failed", "Weights would be found ... u = +K x"),
    ("fit s.yaml --gain -", "-2,3", "failed", "leaves the loop unstable ... Check the order"),
    ("fit s.yaml --gain - --budget 1", "4,1", "failed", "ran out ... Raise --budget"),
    ("fit s.yaml --trajectory -", LOG, "invalid", "no rows"),
    ("fit s.yaml --trajectory -", LOG + "0,0,0\n" * 9, "invalid", "never leave the target"),
]


@table(COMMANDS)
def test_a_command_that_fails(cli, row):
    line, stdin, kind, words = row
    write("s.yaml", STARTED)
    write("A.csv", "1,2\n3,4")
    done = cli(*line.split(), stdin=stdin)
    assert_failure(done, kind)
    assert_says(done.err, words)


def raising(error):
    def fail(*_, **__):
        raise error

    return fail


def interrupted_rename(*paths, rename=Path.replace):
    rename(*paths)
    signal.raise_signal(signal.SIGINT)


SWEEP = "sweep s.yaml --vary rho=1,2"
DRAW = "diffgame_cli.commands.sweep._draw"

# A command line, what to replace for the fault to happen, with what, the kind of failure, and the words.
FAULTS = [
    (
        SWEEP,
        (DRAW,),
        raising(KeyboardInterrupt()),
        "interrupted",
        "earlier results are untouched. 2 of 2 points are saved",
    ),
    ("solve s.yaml", (Path, "replace"), interrupted_rename, "interrupted", "are new and complete"),
    ("solve s.yaml", (Path, "replace"), raising(OSError(errno.ENOSPC, "full")), "error", "Free some space"),
    (SWEEP, (DRAW,), raising(MemoryError()), "error", "out of memory ... its figures were not drawn"),
    (
        SWEEP + " --jobs 2",
        (ProcessPoolExecutor, "submit"),
        raising(BrokenExecutor()),
        "error",
        "worker process died ... --resume",
    ),
    (
        "pareto pair.json --points 5",
        ("diffgame_cli.analysis.cooperation.bargaining._STEPS",),
        1,
        "failed",
        "does not prove that there is none",
    ),
]


@table(FAULTS)
def test_a_fault_on_the_way(cli, monkeypatch, row):
    line, target, replacement, kind, words = row
    write("s.yaml", STARTED)
    write("pair.json", random_game(2))
    monkeypatch.setattr(*target, replacement)
    done = cli(*line.split())
    assert_failure(done, kind)
    assert_says(done.err, words)


MARKET = "%%MatrixMarket matrix coordinate real general\n"
SQUARE = np.array([[1.0, 2], [3, 4]])


def with_a_link():
    file = io.BytesIO(by_mat_io({"B": SQUARE}, "v7.3"))
    with h5py.File(file, "r+") as contents:
        contents["A"] = h5py.ExternalLink("other.h5", "A")
    return file.getvalue()


# A data file's name, its contents, and the words. The matrix that is asked for is its only one, or A.
DATA_FILES = [
    ("A.csv", "", "no data"),
    ("A.npy", saved(np.save, np.array([{}], object)), "pickled"),
    ("A.npy", saved(np.save, 1j * np.eye(2)), "complex"),
    ("A.npy", saved(np.save, np.full((2, 2), np.inf)), "not finite"),
    ("A.npy", b"junk", "holds no numbers"),
    ("A.mat", b"MATLAB 7.3 MAT-file".ljust(600), "damaged"),
    ("A.csv", MARKET + "2 2 1\n1 1 1\n2 2 1\n", "but it has more"),
    ("A.csv", MARKET.replace("general", "symmetric") + "2 2 2\n1 2 1\n2 1 1", "both triangles"),
    ("A.csv", saved(scipy.io.mmwrite, 1j * SQUARE), "complex"),
    ("A.csv", str(np.arange(60.0)), "one long vector"),
    ("A.csv", str(np.zeros((2, 2, 2))), "more than two dimensions"),
    ("A.csv", b"Octave-1-L\0\1\0\0\0", "-v7 or -text"),
    ("A.csv", mat({"A": SQUARE})[:-20], "damaged"),
    ("A.csv", gzip.compress(b"1,2\n3,4")[:-9], "cut short"),
    ("A.csv", "1;1,234\n2;3", "could be a decimal mark or a thousands separator"),
    ("A.csv", "1;0,5\n0.5;3", "one decimal mark"),
    ("A.mat", with_a_link(), "other files"),
    ("A.xlsx", b"PK\x03\x04\x00\x00", "the file is damaged"),
    ("A.xlsx", workbook(A=[[1, "=A1*7"]]), "a formula with no saved value ... save it"),
    ("A.xlsx", edited(workbook(A=[[1]]), "</sheetData>", ""), "not a readable workbook"),
]


@table(DATA_FILES)
def test_a_data_file_that_is_refused(cli, row):
    name, data, words = row
    Path(name).write_bytes(data if isinstance(data, bytes) else data.encode())
    matrix = f"A: {{file: {name}, key: {'A' if name == 'A.mat' else 'null'}}}"
    done = cli("check", write("s.yaml", DOUBLE_INTEGRATOR.replace(A, matrix)))
    assert_failure(done, "invalid", f"system.A.file: {name}")
    assert_says(done.err, words)


def script(text):
    matrix_from(open_file(text.encode(), "plant.m"), "A")


def matrix(text):
    matrix_in_text(text.encode())


def sheet(data):
    list(sheet_rows(data, None))


def points(text):
    read_points("p.csv", lambda _: text.encode(), {"parameters": {"m": 1, "k": 1}}, [])


# A reader, what it reads, and the words.
TEXTS = [
    (script, "A = [1 2];\nA(1, 3) = 3;", "past the size"),
    (script, "A = 1;\nA++;", "counts it up"),
    (script, "A = 1; if fast\n A = 2;\nend", "inside a loop or a condition"),
    (script, "A = 1; if (fast) A = 2; end", "inside a loop or a condition"),
    (script, "A = 1; if a, b = 1; else A = 2; end", "inside a loop or a condition"),
    (script, "A = 1; for A = 1:3, end", "inside a loop or a condition"),
    (script, "A = sqrt(-1)", "not finite"),
    (script, "A = [1 2; 3]", "sizes do not agree"),
    (script, "A = [1 1; 0 1]^2", "power of a matrix"),
    (script, "A = [1 2; 3 4\nB = 1", "line 1 is never closed"),
    (script, "A = system('touch ran')", "Scripts are never run"),
    (matrix, "1\t\t2\n3\t4\t5", "a cell is empty"),
    (matrix, "1\t\t2\n\t3\t4", "a cell is empty"),
    (matrix, 'x,1,2\n"v,3,4\nw,5,6', "line 2 opens a quote that is not closed"),
    (matrix, ",5,7\nx,1,2\nv,3,4", "a header of numbers, or a row with no label"),
    (matrix, "0,1,2\n0.5,1.0,2.0", "the numbers of its columns"),
    (matrix, "a,b\n1,0.5,1\n2,-2,-3", "a title, or a header above numbered rows"),
    (matrix, "x,1,2\nv,3,4\nTotal,4,6", "line 3 looks like a row of totals"),
    (points, 'm,note\n10,a\n20,"open\n30,c', "line 3 opens a quote that is not closed"),
    (points, 'm,note\n10,"open\n20,b\n30,"c"', "line 2 opens a quote that is not closed"),
    (points, "m,k\n10,1\nm,k\n20,4", "line 3 repeats the header"),
    (points, "m,k\nkg,N/m\n10,1", "line 2 looks like a row of units"),
    (points, "1,2\n3,4", "Add a header row"),
    (points, "# only a comment", "no points"),
    (points, "", "no data"),
    (matrix, "x,1\nv,2,3\nw,4,5", "the row 'x' with numbers missing"),
    (sheet, workbook(A=[]), "the workbook is empty"),
    (points, "m (kg),k (N/m)\n10,1\n20,4", "Did you mean 'm'"),
]


@table(TEXTS)
def test_what_cannot_be_read_for_certain(row):
    read, text, words = row
    with fails("invalid") as raised:
        read(text)
    assert_says(str(raised.value), words)


CONSTRAINTS = [
    ("a + b", "a constraint must be an inequality"),
    ("a != 1", "a constraint must be an inequality"),
    ("a <= 1 or b <= 1", "cannot offer a choice"),
    ("abs(a) >= 1", "convex"),
    ("abs(a) == 1", "convex"),
    ("abs(a) - abs(b) <= 1", "not convex"),
    ("abs(abs(a) - 1) <= 0.5", "not convex"),
    ("a * b <= 1", "multiplies two signals"),
    ("1 / a <= 1", "divides by a signal"),
    ("sin(a) <= 0.5", "sin of a signal"),
    ("a^2 <= 1", "pow of a signal"),
    ("a / (k - 2) <= 1", "divides by zero"),
    ("a * 1e300 * 1e300 <= 1", "the constraint has no real value"),
    ("(a if b > 0 else 0) <= 1", "only parameters"),
    (" + ".join(f"abs(a + {k} * b)" for k in range(7)) + " <= 1", "more than 64"),
]


@table(CONSTRAINTS)
def test_a_constraint_that_is_not_convex_and_linear(row):
    text, words = row
    with pytest.raises(Mistake) as raised:
        linear_inequalities(parse(text), ["a", "b"], {"k": 2.0})
    assert_says(raised.value.problem, words)


INDEFINITE = {"allow_indefinite": True}

SOLVES = {
    "uncontrollable": (
        game(np.eye(2), [[0, 1]], [1], [1]),
        "no input reaches an unstable mode.*add an input",
    ),
    "escape": (
        game(0, [1], [-1], [1], horizon=3, solver=INDEFINITE),
        r"finite escape time at t = 1\.4292.*Shorten the horizon",
    ),
    "endless escape": (game(0, [1], [-1], [1], solver=INDEFINITE), r"once 1\.5708 s remain.*does not prove"),
    "singular": (game(0, [1], [1], [0], solver=INDEFINITE), "stage game is singular.*positive definite R"),
    "not convex": (
        game(-1, [1], [1], [-2], solver=INDEFINITE),
        "best response of p0 is not convex.*Raise its R",
    ),
    "overflow": (game(50, [0], [1], [1], horizon=100), "value matrices overflow.*Shorten the horizon"),
    "budget": (
        arm(solver={"max_iterations": 2}),
        r"not converge in 2 steps \(raise solver.max_iterations.*change by \d",
    ),
    "no value": (
        one_state("-log(u)"),
        r"zero for every input, objectives\[0\].cost has no value.*t = 0.*solver.guess",
    ),
    "no derivative": (one_state("u^2 + sqrt(x)", "x", x0=0), "no finite derivative"),
    "flat cost": (one_state("x^2"), "not a strict minimum for 'only'.*Give every input a cost"),
    "infeasible": (
        out_of_reach(),
        "no plan was found that satisfies the constraints.*violates 'far'.*may still exist",
    ),
}


@pytest.mark.parametrize("cause", SOLVES)
def test_a_failure_says_how_far_it_got_and_what_to_try(cause):
    spec, wording = SOLVES[cause]
    with pytest.raises(SolveError, match=wording):
        diffgame_cli.solve(spec)


PLAIN = game(-1, [1], [1], [1])
CONSTRAINED = {
    "system": {"time": "discrete", "A": 0.5, "B": 1, "limits": {"u1": 1}},
    "objectives": [{"Q": 1, "R": 1}],
    "constraints": {"lookahead": 10},
}
SINGLE = ["--precision", "single"]

# The spec, the flags, the most numbers that a header may hold if that is lowered, and the words.
EXPORTS = [
    (PLAIN | {"update": {"period": 1}}, [], None, "fixed in advance"),
    (PLAIN | {"simulation": {"target": [1e39]}}, SINGLE, None, "does not fit single precision"),
    (PLAIN, [*SINGLE, "--type", "mat"], None, "for the C header"),
    (PLAIN, [], 0, "Reduce the model"),
    (CONSTRAINED | {"horizon": 20}, [], None, "give its steps as constraints.lookahead"),
    (CONSTRAINED, SINGLE, None, "Use --precision double"),
    (CONSTRAINED, [], 50, "shorter constraints.lookahead"),
]


@pytest.mark.parametrize("row", EXPORTS, ids=[row[-1] for row in EXPORTS])
def test_what_cannot_be_exported(cli, monkeypatch, row):
    spec, flags, most_numbers, words = row
    if most_numbers is not None:
        monkeypatch.setattr(limits, "HEADER_VALUES", most_numbers)
    done = cli("export", write("s.yaml", spec), *flags)
    assert done.code == 2
    assert words in done.err
