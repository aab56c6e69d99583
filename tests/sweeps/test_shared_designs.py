import pickle
from dataclasses import replace

import pytest

from diffgame_cli.controllers import design
from diffgame_cli.spec import Spec
from diffgame_cli.sweeps.envelope import Envelope
from diffgame_cli.sweeps.plan import SweepRequest, plan_sweep
from diffgame_cli.sweeps.worker import run_chunk, run_sent_chunk
from diffgame_cli.version import __version__

CART = """\
parameters: {m: 1, r: 1, b: 1}
system: {A: [[0, 1], [0, 0]], B: [0, b / m]}
objectives: [{Q: 1, R: r}]
simulation: {x0: [1, 0], duration: 2}
"""
LOADS = "simulation.parameters.m=1,2,3"


@pytest.fixture
def solves(monkeypatch):
    made = []
    solve = design.solve
    monkeypatch.setattr(design, "solve", lambda *given: made.append(given) or solve(*given))
    return made


def planned(vary, run="simulate", **overrides):
    plan = plan_sweep(Spec(CART), overrides, SweepRequest(vary, run=run, gains=True))
    return plan.job, [plan.points[number] for number in range(len(plan.points))]


@pytest.mark.parametrize(
    ("vary", "run", "overrides", "count"),
    [
        ([LOADS], "solve", {}, 1),
        ([LOADS], "compare-lqr", {}, 1),
        ([LOADS], "simulate", {"horizon": "2"}, 1),
        ([LOADS], "simulate", {"update.period": "1"}, 1),
        ([LOADS], "solve", {"b": "0"}, 1),  # the design fails
        (["r=1,2", LOADS], "solve", {}, 2),
        (["solver.method=auto,dre", LOADS], "solve", {}, 2),
    ],
)
def test_each_design_is_solved_once_and_the_rows_stay(solves, vary, run, overrides, count):
    job, points = planned(vary, run, **overrides)
    shared = [run_chunk(job, [point])[0][0] for point in points]
    assert len(solves) == count
    unshared = replace(job, true_names=frozenset())
    afresh = [unshared.row(point, Envelope()) for point in points]
    assert len(solves) >= count + len(points)
    assert repr(shared) == repr(afresh)


def test_a_cluster_s_worker_keeps_the_design_from_chunk_to_chunk(solves):
    job, points = planned([LOADS])
    sent = pickle.dumps(job)
    for point in points:
        run_sent_chunk([__version__, sent, [point]])
    assert len(solves) == 1
