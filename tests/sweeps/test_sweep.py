"""Sweeps: their points, their table and their figures."""

from pathlib import Path

import numpy as np
import pytest
from support import DOUBLE_INTEGRATOR, PENDULUM, ROOT, SPECS, assert_failure, process, slow_except, write

from diffgame_cli import solve

SPEC = (
    DOUBLE_INTEGRATOR.replace("R: 1", "R: rho").replace("[[0], [1]]", "[0, gain]")
    + "parameters: {rho: 1, gain: 1}\nsimulation: {x0: [1, 0]}\n"
)


@pytest.fixture
def sweep(cli):
    write("s.yaml", SPEC)
    return lambda *flags, **options: cli("sweep", "s.yaml", "--format", "csv", *flags, **options)


def test_a_grid_is_a_product_with_the_last_axis_fastest(sweep):
    done = sweep("--vary", "gain=lin:1:2:3", "--vary", "rho=log:1e-2:1e2:3", "--gains")
    assert [(row["gain"], row["rho"]) for row in done.rows] == [
        (gain, rho) for gain in ("1.0", "1.5", "2.0") for rho in ("0.01", "1.0", "100.0")
    ]
    assert [float(row["K.u1.position"]) for row in done.rows] == pytest.approx([10, 1, 0.1] * 3)
    assert done.out == Path("outputs/plant/sweep.csv").read_text()
    assert {path.name for path in Path("outputs/plant").glob("sweep*")} == {
        "sweep.csv",
        "sweep.json",
        "sweep.png",
    }


def test_each_point_is_what_solve_gives(cli):
    for row in cli(
        "sweep",
        PENDULUM,
        "--vary",
        "m_c=10,80",
        "--vary",
        "objectives.cart.R=0.1,2",
        "--gains",
        "--format",
        "json",
        "--no-files",
    ).lines:
        answer = solve(PENDULUM, {name: row[name] for name in ("m_c", "objectives.cart.R")})
        assert (row["K.force.x"], row["slowest_pole"]) == (answer["K"][0, 0], answer["poles"][0][0])
        assert row["settling_time"] > 0
        assert row["peak_input"] == pytest.approx(np.abs(answer["K"] @ [20, -2 * np.pi / 3, 0, 0]).max())


def test_a_failed_point_keeps_its_row(sweep):
    done = sweep("--vary", "rho=-1,1", "--vary", "system.A=[[0,1],[0,0]],1")
    assert done.code == 4
    assert [row["status"] for row in done.rows] == ["invalid", "invalid", "ok", "failed"]
    assert_failure(done.rows[3], "failed", "", "position", "B")
    assert "3 of 4" in done.err


@pytest.mark.parametrize(
    "text",
    [
        'case,rho,gain\n"a, b",0.25,2\n=c,4,2\n',
        "My points\n\ncase;rho;gain;\na, b;0,25;2;\n;;\n=c;4;2;\n",
        "case\trho\tgain\r\na, b\t1/4\t2\r\n=c\t4\t2",
    ],
)
def test_a_table_of_points_carries_its_labels(sweep, text):
    rows = sweep("--points", "-", "--gains", "--no-files", stdin=text).rows
    assert [(row["case"], float(row["K.u1.position"])) for row in rows] == [
        ("a, b", pytest.approx(2)),
        ("'=c", pytest.approx(0.5)),
    ]


def test_a_guessed_code_page_is_said(sweep):
    done = sweep("--points", "-", "--no-files", stdin="case,Rho\nléger,1".encode("cp1252"))
    assert (done.rows[0]["case"], done.rows[0]["rho"]) == ("léger", "1.0")
    assert "Windows-1252" in done.err


def test_a_latin_hypercube_is_seeded_and_fills_every_slice(sweep):
    def sample(seed):
        return [
            float(row["rho"])
            for row in sweep(
                "--vary",
                "rho=log:1:1e10",
                "--vary",
                "gain=lin:1:2",
                "--sample",
                10,
                "--seed",
                seed,
                "--no-files",
            ).rows
        ]

    assert sample(1) == sample(1) != sample(2)
    assert sorted(np.log10(sample(1)).astype(int)) == list(range(10))


def test_the_sweep_block_and_a_dry_run(cli):
    assert cli("sweep", SPECS / "springs.yaml", "--dry-run").out == "28 points\n"
    assert not Path("outputs").exists()
    assert (
        cli("sweep", SPECS / "springs.yaml", "--format", "csv", "--no-files").rows[-1]["objectives.left.R"]
        == "10.0"
    )


@pytest.mark.parametrize(
    ("flags", "stdin", "where"),
    [
        (["--vary", "rhoo=1,2"], None, ["", "rhoo"]),
        (["--vary", "simulation.durration=1,2"], None, ["simulation.durration"]),
        (["--vary", "objectives.hld.Q=1"], None, ["", "objectives.hld.Q"]),
        (["--vary", "rho=log:0:1:3"], None, ["", "rho", "log:0:1:3"]),
        (["--vary", "rho=1:2:3"], None, ["", "rho", "1:2:3"]),
        (["--vary", "rho=lin:1:2"], None, ["--sample", "rho"]),
        (["--vary", "rho=1", "--vary", "parameters.rho=2"], None, ["", "rho"]),
        (["--vary", "rho=1", "--tradeoff", "peak_inptu,residual"], None, ["", "peak_inptu"]),
        (["--points", "-"], "rho,gian\n1,2", ["stdin", "gian"]),
        (["--points", "-"], "rho\n0,5", ["stdin: line 2", "2", "1"]),
        (["--points", "-"], "rho,gain\n,2", ["stdin: line 2", "rho"]),
        (["--points", "-"], "case,RHO\na,1\nb,2\nTotal,3", ["stdin: line 4"]),
        ([], None, ["--vary", "--points"]),
    ],
)
def test_a_mistake_fails_before_any_work(sweep, flags, stdin, where):
    done = sweep(*flags, stdin=stdin)
    assert_failure(done, "invalid", *where)
    assert done.out == ""
    assert not Path("outputs").exists()


@pytest.mark.parametrize("run", ["solve", "simulate", "compare-lqr"])
@pytest.mark.parametrize(
    ("example", "axis"),
    [
        ("docking", "horizon=2,3"),
        ("sampled_motor", "system.dt=0.02,0.1"),
        ("open_loop", "solver.concept=feedback,open-loop"),
        ("worst_case", "worst_case.gamma=1.5,2"),
        ("pendulum_nonlinear", "m_c=5,10"),
        pytest.param(ROOT / "tests/released/1/cascade", "simulation.x0.0=0,0.1", marks=pytest.mark.slow),
    ],
)
def test_every_kind_of_spec_can_be_swept(cli, example, axis, run):
    done = cli(
        "sweep",
        SPECS / f"{example}.yaml",
        "--vary",
        axis,
        "--run",
        run,
        "--set",
        "simulation.duration=0.3",
        "--format",
        "json",
        "--no-files",
    )
    assert (done.code, len(done.lines)) == (0, 2)
    assert all(row["residual"] <= 1e-10 for row in done.lines)
    assert run == "solve" or done.lines[0]["team_cost"] != done.lines[1]["team_cost"]


@pytest.mark.slow
def test_the_table_is_identical_for_any_jobs(tmp_path):
    flags = (
        "--vary",
        "m_c=lin:-5:200:15",
        "--vary",
        "objectives.pole.R=lin:0:1:8",
        "--format",
        "csv",
        "--no-files",
    )
    one, three = (process("sweep", PENDULUM, *flags, "--jobs", jobs) for jobs in (1, 3))
    assert (one.returncode, one.stdout.count("\n")) == (4, 121)
    assert one.stdout == three.stdout


@pytest.mark.parametrize(
    "axes",
    slow_except(
        [
            ["rho=log:0.1:10:5"],
            ["rho=-1,1,2", "gain=1,2"],
            ["rho=1,2", "gain=1,2", "solver.method=auto,dre"],
            ["rho=-1"],
        ],
        ["rho=log:0.1:10:5"],
    ),
)
def test_figures_can_be_drawn_again_from_the_table(cli, sweep, axes):
    sweep(*(part for axis in axes for part in ("--vary", axis)), "--tradeoff", "settling_time,peak_input")
    assert Path("outputs/plant/tradeoff.png").exists()
    done = cli(
        "plot",
        "outputs/plant/sweep.csv",
        "--tradeoff",
        "max:slowest_pole,peak_input",
        "--type",
        "svg",
        "--format",
        "json",
    )
    assert len(done.json["files"]) == 2
    assert ("failed" in Path("outputs/sweep/sweep.svg").read_text()) == ("-1" in axes[0])
