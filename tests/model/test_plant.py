"""A plant built, linearised, solved and simulated from model objects alone."""

import subprocess
import sys

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from support import PENDULUM, assert_close, lqr

from diffgame_cli.concepts import Options
from diffgame_cli.controllers import Block, Design
from diffgame_cli.errors import Mistake
from diffgame_cli.expressions import ArrayExpression, parse
from diffgame_cli.model import Game, Names
from diffgame_cli.model.diagram import Ports
from diffgame_cli.model.linearisation import Lineariser
from diffgame_cli.model.plant import LinearDynamics, Plant
from diffgame_cli.simulation import Scenario
from diffgame_cli.simulation.run import simulate

UPRIGHT = np.array([np.pi, 0])


def rod(mass):
    dynamics = {"angle": parse("rate"), "rate": parse("torque / mass - 9.81 * sin(angle)")}
    return Plant(
        ("angle", "rate"), ("torque",), dynamics, parameters={"mass": mass}, limits={"torque": (-9, 9)}
    )


def test_a_design_runs_on_another_plant_with_no_spec():
    about = Lineariser(rod(1.0)).at(UPRIGHT, np.zeros(1), {})
    names = Names(("angle", "rate"), ("torque",), ("balance",))
    game = Game(about.A, about.B, (1,), np.eye(3)[None], np.zeros((1, 2, 2)), np.eye(1), names)
    ports = Ports(names.states, names.inputs, ArrayExpression(UPRIGHT))
    block = Block("game", Design(game, Options(), about.B, about=about), ports)
    run = simulate(Scenario(rod(1.2), (block,), np.array([2.6, 0]), duration=2))

    K = lqr(np.array([[0, 1], [9.81, 0]]), np.array([[0.0], [1]]), np.eye(2), np.eye(1))[0][0]

    def rates(_, x):
        return [x[1], np.clip(-K @ (x - UPRIGHT), -9, 9) / 1.2 - 9.81 * np.sin(x[0])]

    expected = solve_ivp(rates, (0, 2), [2.6, 0], rtol=1e-12, atol=1e-12).y[:, -1]
    assert_close(run.groups["states"].values[-1], expected, 1e-8)


def test_a_plant_says_whether_it_is_linear():
    one = ArrayExpression(np.eye(1))
    changing = ArrayExpression(np.zeros((1, 1)), (((0, 0), parse("t")),))
    assert not Plant(("x",), ("u",), LinearDynamics(one, one)).linear().limited
    assert Plant(("x",), ("u",), LinearDynamics(one, one), limits={"u": (0, 1)}).linear().limited
    assert Plant(("x",), ("u",), LinearDynamics(changing, one)).linear() is None
    assert Plant(("x",), ("u",), LinearDynamics(one, one), disturbances={"x": parse("t")}).linear() is None
    assert rod(1.0).linear() is None


def slope(text, at):
    plant = Plant(("x",), ("u",), {"x": parse(text).written_at(("here",))})
    return Lineariser(plant).at(np.array([at], float), np.zeros(1), {}).A[0, 0]


@pytest.mark.parametrize(
    ("text", "at", "expected"),
    [
        ("x * abs(x) + abs(x)", 0, 0),
        ("max(x, 0) + min(0, 3 * x)", 0, 1),
        ("x * hypot(x, u)", 0, 0),
        ("sqrt(max(0, x)) + 2 * x", -1, 2),
        ("log(x) if x > 0 else 3 * x", -1, 3),
        ("x^2 + x^3", -1, 1),
    ],
)
def test_only_the_branch_that_holds_is_differentiated(text, at, expected):
    assert slope(text, at) == expected


def test_a_point_with_no_slope_names_its_expression():
    with pytest.raises(Mistake) as raised:
        slope("sqrt(x)", 0)
    assert raised.value.path == ("here",)


def test_a_linear_spec_does_not_load_casadi():
    script = (
        f"import sys, diffgame_cli as d; d.compare_lqr({str(PENDULUM)!r}); sys.exit('casadi' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", script]).returncode == 0
