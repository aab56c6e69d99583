"""The wording of the concepts' failures: each says how far the solver got, or what to try."""

import numpy as np
import pytest
from nonlinear_specs import arm, one_state, out_of_reach
from support import game

from diffgame_cli import solve
from diffgame_cli.errors import SolveError

INDEFINITE = {"allow_indefinite": True}

MESSAGES = {
    "uncontrollable": (
        game(np.eye(2), [[0, 1]], [1], [1]),
        "no input reaches an unstable mode.*add an input",
    ),
    "escape": (
        game(0, [1], [-1], [1], horizon=3, solver=INDEFINITE),
        r"finite escape time at t = 1\.4292.*Shorten the horizon",
    ),
    "endless escape": (game(0, [1], [-1], [1], solver=INDEFINITE), r"once 1\.5708 s remain.*does not prove"),
    "singular": (game(0, [1], [1], [0], solver=INDEFINITE), "stage game is singular.*positive definite R"),
    "not convex": (
        game(-1, [1], [1], [-2], solver=INDEFINITE),
        "best response of p0 is not convex.*Raise its R",
    ),
    "overflow": (game(50, [0], [1], [1], horizon=100), "value matrices overflow.*Shorten the horizon"),
    "budget": (
        arm(solver={"max_iterations": 2}),
        r"not converge in 2 steps \(raise solver.max_iterations.*change by \d",
    ),
    "no value": (
        one_state("-log(u)"),
        r"zero for every input, objectives\[0\].cost has no value.*t = 0.*solver.guess",
    ),
    "no derivative": (one_state("u^2 + sqrt(x)", "x", x0=0), "no finite derivative"),
    "flat cost": (one_state("x^2"), "not a strict minimum for 'only'.*Give every input a cost"),
    "infeasible": (
        out_of_reach(),
        "no plan was found that satisfies the constraints.*violates 'far'.*may still exist",
    ),
}


@pytest.mark.parametrize("cause", MESSAGES)
def test_a_failure_says_how_far_it_got_and_what_to_try(cause):
    spec, wording = MESSAGES[cause]
    with pytest.raises(SolveError, match=wording):
        solve(spec)
