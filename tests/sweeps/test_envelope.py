"""x' = a x + u under the gain 1 of a = 0, so x = exp((a - 1) t)."""

from pathlib import Path

import numpy as np
import pytest
from support import write

from diffgame_cli.commands import sweep
from diffgame_cli.controllers import design
from diffgame_cli.output.figures import envelopes

LAG = """\
parameters: {a: 0}
system: {states: [x], inputs: [u], A: a, B: 1}
objectives: [{Q: 1, R: 1}]
simulation: {x0: [1], duration: 4}
"""
SWEEP = ("sweep", "lag.yaml", "--vary", "simulation.parameters.a=0.5,2,-1,0.2")


@pytest.fixture
def drawn(cli, monkeypatch):
    write("lag.yaml", LAG)
    calls = []
    draw = envelopes.envelope
    monkeypatch.setattr(envelopes, "envelope", lambda *given: calls.append(given) or draw(*given))
    return calls


def assert_closed_form(title, probe, nominal, band, shown, left_out, units=None):
    assert (probe.names, shown, left_out) == (("x", "u"), 3, 1)
    assert nominal[:, 0] == pytest.approx(np.exp(-probe.time), abs=1e-4)
    assert band[:, :, 0] == pytest.approx(np.exp(np.outer([-2, -0.5], probe.time)), abs=1e-4)
    assert band[::-1, :, 1] == pytest.approx(-band[:, :, 0])


def interrupt(cli, monkeypatch):
    def stop(printer, lines):
        if list(lines):
            raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(sweep.RowPrinter, "print", stop)
        assert cli(*SWEEP).code == 130


def test_the_band_is_the_range_of_the_stable_points_from_one_solve(cli, drawn, monkeypatch):
    solves = []
    solve = design.solve
    monkeypatch.setattr(design, "solve", lambda *given: solves.append(given) or solve(*given))
    assert "envelope.png" in cli(*SWEEP).out
    assert_closed_form(*drawn[0])
    assert len(solves) == 1


@pytest.mark.slow
def test_it_is_whole_after_a_resume_in_other_processes(cli, quick_figures, drawn, monkeypatch):
    interrupt(cli, monkeypatch)
    cli(*SWEEP, "--resume", "--jobs", 2)
    assert_closed_form(*drawn[0])
    assert not Path("outputs/lag/sweep.partial.npy").exists()


def test_a_part_of_it_is_never_drawn_for_the_whole(cli, quick_figures, drawn, monkeypatch):
    interrupt(cli, monkeypatch)
    Path("outputs/lag/sweep.partial.npy").write_bytes(b"damaged")
    assert "no envelope is drawn" in cli(*SWEEP, "--resume").err
    assert not drawn
