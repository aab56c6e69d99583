"""What the commands show at a terminal: the certificate's line, units and negligible numbers."""

import re
from dataclasses import replace

import numpy as np
import pytest
from support import DOUBLE_INTEGRATOR, PENDULUM, SPECS, game, write

from diffgame_cli.commands.solve import solve
from diffgame_cli.concepts.constrained.window import Window
from diffgame_cli.output.presenters.certificates import design_certification
from diffgame_cli.spec import Spec, build_study

CASCADE = SPECS.parent / "tests" / "released" / "1" / "cascade.yaml"
NONLINEAR = """\
system: {time: discrete, states: [x], inputs: [u], dynamics: {x: x + u}}
objectives: [{name: hold, cost: x^4 + u^2}]
horizon: 3
simulation: {x0: [1]}
"""


@pytest.fixture
def shown(cli):
    return lambda *arguments: cli(*arguments, "--no-files").out


@pytest.mark.parametrize(
    ("spec", "subject"),
    [
        (PENDULUM, "feedback Nash equilibrium"),
        (SPECS / "docking.yaml", "feedback Nash equilibrium"),
        (SPECS / "open_loop.yaml", "open-loop Nash equilibrium"),
        (SPECS / "leader.yaml", "feedback Stackelberg equilibrium led by city"),
        (SPECS / "coalition.yaml", "feedback Nash equilibrium with coalitions"),
        (SPECS / "worst_case.yaml", "worst-case optimal controller"),
        (SPECS / "rooms.yaml", "feedback Nash equilibrium and first constrained plan"),
        (CASCADE, "in each of 2 games"),
        (NONLINEAR, "local optimum"),
    ],
    ids=lambda value: getattr(value, "stem", None) or value.split()[0],
)
def test_one_line_certifies_each_kind_of_game(shown, spec, subject):
    text = shown("solve", write("s.yaml", spec) if isinstance(spec, str) else spec)
    found = re.fullmatch(r"Certified: (.*) \(worst residual (.*), tolerance (.*)\)\.", text.splitlines()[1])
    assert found[1].endswith(subject)
    assert float(found[2]) <= float(found[3])
    assert text.count("residual") == 1


def test_the_line_has_the_residual_of_the_json_and_the_tolerance_of_the_spec(cli, shown):
    arguments = ("solve", PENDULUM, "--set", "tolerances.residual=1e-7")
    residual = cli(*arguments, "--format", "json").json["residual"]
    assert f"(worst residual {residual:.1e}, tolerance 1e-07)" in shown(*arguments)


def test_a_marginal_answer_says_why(shown):
    spec = game([[0, 0], [0, -1]], [[[0], [1]]], [[[0, 0], [0, 1]]], [1])
    line = shown("solve", write("s.yaml", spec)).splitlines()[1]
    assert line.startswith("Certified, but marginal")
    assert "stability boundary" in line


@pytest.mark.parametrize("command", ["solve", "simulate"])
def test_a_plan_that_falls_back_is_not_certified(shown, monkeypatch, command):
    monkeypatch.setattr(Window, "_equilibrium", lambda *_: None)
    spec = game(0.5, [1], [1], [1], "discrete", simulation={"x0": [10], "duration": 5}, constraints={})
    spec["system"]["limits"] = {"u1": 0.1}
    text = shown(command, write("limited.yaml", spec))
    assert text.splitlines()[1].startswith("Not certified")
    assert "Certified" not in text


def test_a_run_with_a_failed_update_is_not_certified(shown):
    spec = game(1, ["max(0, 1 - t)"], [1], [1], simulation={"x0": [1], "duration": 2})
    held = write("held.yaml", spec | {"update": {"period": 0.5, "on_failure": "hold"}})
    assert "Not certified: " in shown("simulate", held)
    stopped = shown("simulate", write("stopped.yaml", spec | {"update": {"period": 0.5}}))
    assert stopped.startswith("stopped: failed")
    assert "Certified" not in stopped


def test_an_unknown_best_response_gap_is_not_certified(tmp_path):
    study = build_study(Spec.read(str(write(tmp_path / "s.yaml", NONLINEAR))), {})
    solution = solve(study).solved_designs[0].solution
    unchecked = replace(solution, certificate=replace(solution.certificate, gaps=np.array([np.nan])))
    assert design_certification(study.scenario.blocks, [unchecked]).line.startswith("Not fully certified")


def test_negligible_numbers_are_marked_and_json_keeps_them(cli, shown):
    assert re.search(r"\nv_pole +~0 +3178\.109 +~0 ", shown("solve", PENDULUM))
    gain = cli("solve", PENDULUM, "--format", "json").json["objectives"][1]["K"]
    assert gain[0][0] == pytest.approx(-2.67e-7, rel=0.01)
    assert re.search(r"\nx \(m\) .* ~0 +~0\n", shown("simulate", PENDULUM))
    assert "~0" not in shown("simulate", PENDULUM, "--set", "simulation.duration=1")


@pytest.mark.parametrize(
    ("arguments", "expected"),
    [
        (["check"], ["speed (m/s)", "eigenvalue (1/s)"]),
        (["solve"], ["force (N)", "position (per m)", "Poles (1/s)"]),
        (["simulate"], ["position (m)", "force (N)", "rise time (s)", "overshoot (%)"]),
        (["compare-lqr"], ["peak input (N)", "input energy (N² s)", "phase margin (deg)"]),
        (["sweep", "--vary", "objectives.hold.R=1,2"], ["settling_time (s)", "peak_input (N)"]),
        (
            ["tune", "--vary", "objectives.hold.R=log:1:9", "--require", "peak.force<=0.9", "--budget", 9],
            ["peak.force (N)"],
        ),
    ],
)
def test_units_reach_the_tables(shown, arguments, expected):
    units = "  inputs: [force]\n  units: {position: m, speed: m/s, force: N}\n  A:"
    spec = DOUBLE_INTEGRATOR.replace("  A:", units) + "simulation: {x0: [1, 0]}\n"
    text = shown(arguments[0], write("s.yaml", spec), *arguments[1:])
    assert [one for one in expected if one not in text] == []


@pytest.mark.parametrize(("example", "name"), [("leader", "stackelberg"), ("coalition", "coalition")])
def test_only_a_nash_equilibrium_is_called_nash(cli, shown, example, name):
    text = shown("compare-lqr", SPECS / f"{example}.yaml")
    assert re.search(rf"{name} +lqr +team\n", text)
    assert "nash" not in text
    assert "nash" in cli("compare-lqr", SPECS / f"{example}.yaml", "--format", "json", "--no-files").out
