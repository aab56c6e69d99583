"""Users' names are text in every medium, never markup or formulas."""

from pathlib import Path

import pytest
import yaml
from support import DOUBLE_INTEGRATOR, write

STARTED = DOUBLE_INTEGRATOR + "simulation: {x0: [1, 0]}\n"


@pytest.mark.slow
def test_names_stay_text(cli):
    names = ["=SUM(A1)", "[/b]$\\x{$:smile:"]
    spec = yaml.safe_load(STARTED)
    spec["system"]["states"], spec["name"], spec["objectives"][0]["name"] = names, "<script>$^$", "@_who"
    write("s.yaml", spec)
    for command in ("solve", "simulate", "check"):
        assert all(name in cli(command, "s.yaml").out for name in names)
    assert cli("simulate", "s.yaml", "--format", "csv").out.startswith("time,'=SUM(A1),")
    assert cli("solve", "s.yaml", "--format", "csv").rows[1]["objective"] == "'@_who"
    assert cli("plot", "s.yaml", "--type", "svg", "--only", "states").code == 0
    assert names[1] in next(Path("outputs").glob("*/states.svg")).read_text()
    cli("report", "s.yaml")
    page = next(Path("outputs").glob("*/report.html")).read_text()
    assert "<script" not in page
    assert "&lt;script&gt;" in page
