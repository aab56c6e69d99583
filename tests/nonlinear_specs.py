"""Small nonlinear games, and a way to solve them without a command."""

from pathlib import Path

import numpy as np

from diffgame_cli.concepts import solve
from diffgame_cli.spec import Spec, build_study

SPECS = Path(__file__).parents[1] / "specs"


def problem_of(spec, overrides=None):
    read = Spec.from_python(spec) if isinstance(spec, dict) else Spec.read(str(SPECS / f"{spec}.yaml"))
    return build_study(read, overrides).scenario.blocks[0].design.problem


def solved(spec, overrides=None):
    return solve(problem_of(spec, overrides))


def gains_of(solution):
    return solution.gains.coefficients[:, 0]


def arm(concept="feedback", **keys):
    """Two motors on one joint. `arm_costs` is the same game in plain Python."""
    return {
        "system": {
            "time": "discrete",
            "states": ["p", "w"],
            "inputs": ["f", "g"],
            "dynamics": {"p": "p + 0.1 * w", "w": "w + 0.1 * (2 * sin(p) + f + cos(p) * g)"},
        },
        "objectives": [
            {"name": "a", "cost": "4 * (1 - cos(p)) + 0.5 * f^2", "terminal_cost": "5 * p^2"},
            {"name": "b", "cost": "w^2 + 0.1 * w^4 + g^2 + 0.2 * f * g", "terminal_cost": "w^2"},
        ],
        "horizon": 10,
        "discount_factor": 0.97,
        "solver": {"concept": concept},
        "simulation": {"x0": [0.7, 0.0]},
        **keys,
    }


def arm_costs(policy):
    """Both costs, the states after each step, and the inputs."""
    p, w, costs, states, inputs = 0.7, 0.0, np.zeros(2), [], []
    for k in range(10):
        f, g = policy(k, np.array([p, w]))
        costs += 0.97**k * np.array(
            [4 * (1 - np.cos(p)) + 0.5 * f**2, w**2 + 0.1 * w**4 + g**2 + 0.2 * f * g]
        )
        p, w = p + 0.1 * w, w + 0.1 * (2 * np.sin(p) + f + np.cos(p) * g)
        states.append([p, w])
        inputs.append([f, g])
    return costs + 0.97**10 * np.array([5 * p**2, w**2]), np.array(states), np.array(inputs)


def head_on(concept="feedback", soft=None, **solver):
    """Two walkers on one line, each bound for the other's place. They are to keep 1 apart."""
    rule = {"rule": "(x1 - x2)^2 + (y1 - y2)^2 >= 1", "name": "distance"} | ({"soft": soft} if soft else {})
    states = ["x1", "y1", "x2", "y2"]
    return {
        "system": {
            "time": "discrete",
            "states": states,
            "inputs": [f"v{name}" for name in states],
            "dynamics": {name: f"{name} + 0.2 * v{name}" for name in states},
        },
        "objectives": [
            {
                "name": f"w{k}",
                "size": 2,
                "cost": f"vx{k}^2 + vy{k}^2",
                "terminal_cost": f"50 * ((x{k} - {goal})^2 + y{k}^2)",
            }
            for k, goal in ((1, 2), (2, -2))
        ],
        "constraints": {"rules": [rule]},
        "horizon": 20,
        "solver": {"concept": concept, **solver},
        "simulation": {"x0": [-2, 0, 2, 0]},
    }


def one_state(cost, dynamics="x + u", x0=1.0, time="discrete", **keys):
    return {
        "system": {"time": time, "dt": 1, "states": ["x"], "inputs": ["u"], "dynamics": {"x": dynamics}},
        "objectives": [{"name": "only", "cost": cost}],
        "horizon": 5,
        "simulation": {"x0": [x0]},
        **keys,
    }


def out_of_reach():
    return one_state("u^2", constraints={"rules": ["abs(u) <= 0.1", {"rule": "x^2 >= 9", "name": "far"}]})
