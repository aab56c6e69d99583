"""Figures do not depend on Matplotlib's settings, and leave them as they were."""

import logging
import os
import subprocess
import sys
from pathlib import Path

import matplotlib as mpl
import pytest
from support import DOUBLE_INTEGRATOR, process, write

SPEC = DOUBLE_INTEGRATOR.replace("speed", "速度") + "simulation: {x0: [1, 0], duration: 1}\n"
HOSTILE = {"text.usetex": True, "font.family": "No Such Font", "savefig.bbox": "tight", "lines.marker": "s"}
POLES = Path("outputs/plant/poles.png")


@pytest.mark.slow
def test_a_broken_environment_changes_no_byte_and_prints_nothing(cli):
    arguments = ("plot", write("s.yaml", SPEC), "--only", "poles")
    cli(*arguments)
    usual = POLES.read_bytes()
    POLES.unlink()
    Path("matplotlibrc").write_bytes(b"text.usetex: True\nno such key: 1\n# \xff\xfe is no UTF-8\n")
    broken = {"MPLBACKEND": "module://matplotlib_inline.backend_inline", "MPLCONFIGDIR": "s.yaml/config"}
    done = process(*arguments, env=os.environ | broken)
    assert (done.returncode, done.stderr) == (0, "")
    assert POLES.read_bytes() == usual


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "arguments",
    [
        "simulate s.yaml",
        "compare-lqr s.yaml",
        "report s.yaml",
        "plot s.yaml --only gains",
        "plot t.csv",
        "sweep s.yaml --vary objectives.hold.R=1,2",
    ],
)
def test_a_host_keeps_its_settings_and_no_figure_is_made_under_them(cli, caplog, monkeypatch, arguments):
    write("s.yaml", SPEC)
    write("t.csv", "time,x\n0,1\n1,2\n")
    seen = []

    def note_settings(*_, **__):
        seen.append({key: mpl.rcParams[key] for key in HOSTILE})

    monkeypatch.setattr("matplotlib.figure.Figure.suptitle", note_settings)
    monkeypatch.setattr("matplotlib.figure.Figure.savefig", note_settings)
    with mpl.rc_context(HOSTILE):
        before = repr(mpl.rcParams.copy().find_all("^(?!backend$)"))
        assert cli(*arguments.split()).code == 0
        assert repr(mpl.rcParams.copy().find_all("^(?!backend$)")) == before
    assert seen
    assert all(settings == {key: mpl.rcParamsDefault[key] for key in HOSTILE} for settings in seen)
    assert (caplog.text, logging.getLogger("matplotlib").level) == ("", logging.NOTSET)


@pytest.mark.slow
def test_a_host_that_imports_matplotlib_after_us_gets_its_own_settings(tmp_path):
    write(tmp_path / "matplotlibrc", "lines.linewidth: 7\n")
    script = (
        "import diffgame_cli.output.figures, matplotlib as m, os; "
        "print(m.rcParams['lines.linewidth'], m.get_backend(), os.environ['MPLBACKEND'], os.getcwd())"
    )
    environment = os.environ | {"MPLBACKEND": "svg"}
    printed = subprocess.check_output(
        [sys.executable, "-c", script], cwd=tmp_path, env=environment, text=True
    )
    assert printed == f"7.0 svg svg {tmp_path}\n"
