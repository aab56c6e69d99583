"""A fault of ours inside a stack is reported, and costs no other point its row."""

import numpy as np
import pytest
from stacked_specs import differences, in_chunks, planned

from diffgame_cli.analysis import stacks as solved_stacks
from diffgame_cli.errors import SolveError
from diffgame_cli.spec import Spec
from diffgame_cli.sweeps import stacks
from diffgame_cli.sweeps.tune import TuneRequest, tune

SCALAR = """\
parameters: {a: 1}
system: {A: a, B: 1}
objectives: [{name: only, Q: 1, R: 1}]
simulation: {x0: [2], duration: 9}
"""
VARY = ["a=1,2,3,4,5"]
# The second spec is not stacked whole, so only its first games are.
PATHS = [(solved_stacks, SCALAR), (stacks, SCALAR + "observer: {measures: [x1], poles: [-9]}")]


def plant(monkeypatch, module, error, strikes=lambda A: (A == 3).any()):
    solve = module.solve_stack

    def faulty(problem):
        if strikes(problem.game.A):
            raise error
        return solve(problem)

    monkeypatch.setattr(module, "solve_stack", faulty)


@pytest.mark.parametrize("error", [TypeError("planted"), AssertionError("planted"), ValueError("planted")])
@pytest.mark.parametrize(("module", "spec"), PATHS)
def test_a_fault_fails_its_own_point_and_no_other(module, spec, error, monkeypatch):
    plan, points = planned(spec, VARY)
    sound = in_chunks(plan.job, points, 5)
    plant(monkeypatch, module, error)
    rows = in_chunks(plan.job, points, 5)
    assert rows == in_chunks(plan.job, points, 1)
    _, status, message, *_ = rows.pop(2)
    assert status == "failed"
    assert message.startswith(f"internal error: {error!r}")
    assert rows == sound[:2] + sound[3:]


def test_a_fault_that_needs_several_points_is_reported_too(monkeypatch):
    plan, points = planned(SCALAR, VARY)
    plant(monkeypatch, solved_stacks, TypeError("planted"), lambda A: len(A) == 5)
    assert [row[1] for row in in_chunks(plan.job, points, 5)] == ["failed", "ok", "ok", "ok", "ok"]


@pytest.mark.parametrize("error", [np.linalg.LinAlgError(), OverflowError(), SolveError("planted")])
@pytest.mark.parametrize(("module", "spec"), PATHS)
def test_after_a_numerical_failure_the_points_go_alone(module, spec, error, monkeypatch):
    plan, points = planned(spec, VARY)
    plant(monkeypatch, module, error)
    rows = in_chunks(plan.job, points, 5)
    assert [row[1] for row in rows] == ["ok"] * 5
    assert differences(plan, points, dict(enumerate(rows))) == []


def test_tune_warns_of_a_fault(monkeypatch):
    plant(monkeypatch, solved_stacks, TypeError("planted"), lambda A: (A > 3).any())
    request = TuneRequest(["a=lin:1:5"], [], "peak_input", None, budget=20, seed=0, jobs=1, scheduler=None)
    tuned = tune(Spec(SCALAR, "spec"), {}, request)
    assert tuned.status == "ok"
    assert any("internal error: TypeError('planted')" in warning for warning in tuned.warnings)
