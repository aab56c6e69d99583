"""Delay and disk margins and frequency responses, against python-control and against their definitions."""

import control
import numpy as np
import pytest
from support import game, random_game, slow_except, write

from diffgame_cli import compare_lqr
from diffgame_cli.analysis.initial_design import design_scenario
from diffgame_cli.analysis.stability import margin_stack
from diffgame_cli.analysis.stability.frequency_response import frequency_response
from diffgame_cli.analysis.stability.margins import whole_loop
from diffgame_cli.controllers import nash
from diffgame_cli.spec import Spec, build_study
from diffgame_cli.sweeps.columns import score

DT = 0.05
INTEGRATOR = game(0, [1], ["q"], [1], parameters={"q": 4}, simulation={"x0": [1]})  # L = sqrt(q) / s

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning:control")


def drawn(seed, time):
    """A random game's scenario, its whole loop, and that loop as python-control builds it."""
    spec = random_game(seed, "discrete" if time == "discrete" else "continuous")
    A = spec["system"]["A"]
    B = np.hstack([one["B"] for one in spec["objectives"]])
    if time == "discrete":
        spec["system"]["dt"] = DT
    if time == "held":
        spec["update"] = {"period": DT, "hold_input": True}
    scenario = build_study(Spec.from_python(spec)).scenario
    controllers = design_scenario(scenario).solved_designs
    L = control.ss(A, B, controllers[0].solution.physical_gain, 0, DT if time == "discrete" else 0)
    return scenario, whole_loop(scenario, nash, controllers), L.sample(DT) if time == "held" else L


def broken_at(L, index):
    others = np.diag(np.arange(L.ninputs) != index).astype(float)
    return control.feedback(L, others)[index, index]


def is_stable(loop):
    poles = control.feedback(loop, 1).poles()
    return np.abs(poles).max() < 1 if loop.dt else poles.real.max() < 0


@pytest.mark.parametrize("time", ["continuous", "discrete", "held"])
@pytest.mark.parametrize("seed", slow_except(range(3), 0))
def test_the_margins_of_random_games_are_python_controls(seed, time):
    _, loop, L = drawn(seed, time)
    grid = np.geomspace(1e-3, np.pi / DT if L.dt else 1e4, 3000)
    for index, found in enumerate(loop.margins(3)):
        own = broken_at(L, index)
        assert found.disk == pytest.approx(control.disk_margins(own, grid)[0], rel=1e-3)
        if L.dt and abs(own(-1)) >= 1:
            assert found.delay == 0
            continue
        source = control.frd(own, grid[:-1:5]) if L.dt else own
        _, phases, _, _, crossovers, _ = control.stability_margins(source, returnall=True)
        delay = min(np.radians(phases % 360) / crossovers, default=None)
        assert found.delay == (delay and pytest.approx(delay, rel=1e-3))


@pytest.mark.parametrize("time", ["continuous", "held"])
def test_a_delay_just_over_the_margin_destabilises_and_one_just_under_does_not(time):
    tried = 0
    for seed in range(4):
        _, loop, L = drawn(seed, time)
        for index, found in enumerate(loop.margins(3)):
            if found.delay is None:
                continue
            if L.dt:
                samples = int(found.delay / DT)
                under, over = (control.tf(1, [1] + [0] * k, DT) for k in (samples, samples + 1))
            else:
                under, over = (control.tf(*control.pade(share * found.delay, 8)) for share in (0.99, 1.01))
            assert is_stable(broken_at(L, index) * under)
            assert not is_stable(broken_at(L, index) * over)
            tried += 1
    assert tried >= 4


@pytest.mark.parametrize("time", ["continuous", "discrete", "held"])
def test_the_drawn_responses_are_python_controls(time):
    scenario, loop, L = drawn(1, time)
    found = frequency_response(loop.invariant(3), scenario.diagram.driven, most_inputs=2)
    points = np.exp(1j * found.frequencies * DT) if L.dt else 1j * found.frequencies
    disks = [one.disk for one in loop.margins(3)]
    weakest = sorted(np.argsort(disks)[:2].tolist())
    assert [one.name for one in found.inputs] == [scenario.inputs[index] for index in weakest]
    for index, one in zip(weakest, found.inputs, strict=True):
        np.testing.assert_allclose(one.L, broken_at(L, index)(points), rtol=1e-7)
    T = np.moveaxis(control.feedback(L, np.eye(3))(points), 2, 0)
    np.testing.assert_allclose(found.complementary, np.linalg.svd(T, compute_uv=False), atol=1e-9)
    np.testing.assert_allclose(found.sensitivity, np.linalg.svd(np.eye(3) - T, compute_uv=False), atol=1e-9)


def test_a_loop_with_two_rates_says_why_it_has_neither():
    def part(state, command, period):
        system = {"states": [state], "inputs": [command], "A": 0, "B": 1}
        update = {"period": period, "hold_input": True}
        objectives = [{"name": state, "Q": 1, "R": 1}]
        return {"name": state, "system": system, "objectives": objectives, "update": update}

    spec = {
        "system": {"states": ["x", "y"], "inputs": ["u", "v"], "A": np.zeros((2, 2)), "B": np.eye(2)},
        "games": [part("x", "u", 0.2), part("y", "v", 0.4)],
        "simulation": {"x0": [1, 1], "duration": 1},
    }
    record = compare_lqr(spec)["controllers"]["nash"]
    assert record["margins"]["u"]["gain_margin_upper"] == pytest.approx(10)
    for key in ("delay_margin", "disk_margin"):
        assert record["margins"]["u"][key] is None
        assert "more than one rate" in record["reasons"][f"margins.u.{key}"]


def test_they_are_the_last_columns_of_a_comparison_and_can_be_tuned(cli):
    row = cli("compare-lqr", write("s.yaml", INTEGRATOR), "--format", "csv", "--no-files").rows[0]
    assert list(row)[-3:] == ["delay_margin", "disk_margin", "verdict"]
    assert (float(row["delay_margin"]), float(row["disk_margin"])) == pytest.approx((np.pi / 4, 2))
    wish = ("--vary", "q=log:0.1:10", "--require", "delay_margin>=1.5", "--format", "json", "--no-files")
    assert cli("tune", "s.yaml", *wish).json["parameters"]["q"]["after"] <= (np.pi / 3) ** 2


def test_the_norm_is_computed_only_for_the_disk_margin(monkeypatch):
    calls = []

    def unconverged(*arguments):
        calls.append(arguments)
        return np.ones(1), np.zeros(1, bool)

    monkeypatch.setattr(margin_stack, "peak_gains", unconverged)
    study = build_study(Spec.from_python(INTEGRATOR))
    score(study, "simulate", ["phase_margin", "delay_margin"], gains=False)
    assert not calls
    _, scores = score(study, "simulate", ["disk_margin", "reasons"], gains=False)
    assert len(calls) == 1
    assert scores["disk_margin"] is None
    assert "disk_margin: " in scores["reasons"]
