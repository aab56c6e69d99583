"""The law's one formula, and the controller's explicit memory."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.polynomial import Chebyshev
from support import game, lqr

from diffgame_cli.controllers import Law, nash
from diffgame_cli.controllers.controller import Controller
from diffgame_cli.model.augmentation import AddedStates
from diffgame_cli.model.readout import Readout
from diffgame_cli.simulation.run import simulate
from diffgame_cli.spec import Spec, build_study


def scenario_of(spec):
    return build_study(Spec.from_python(spec)).scenario


def test_the_output_is_a_chebyshev_series_in_time():
    coefficients = np.random.default_rng(0).normal(size=(4, 3, 3))
    law = Law(coefficients, 1, np.array([5.0]), start=1.0, stop=3.0)
    times = np.array([1.0, 1.7, 3.0])
    expected = Chebyshev(coefficients[:, 0] @ [1, 2, 7 - 5], [1, 3])(times)
    found = law.output(times, np.full((3, 1), 2.0), np.full((3, 1), 7.0)).commands[:, 0]
    assert found == pytest.approx(expected)


@pytest.mark.parametrize("time", ["continuous", "sampled"])
def test_a_memory_can_be_stepped_again_and_gives_the_same(time):
    spec = game([[0, 1], [0, -1]], [[0, 1]], [1], [1], time, simulation={"x0": [0, 0], "target": [3, 0]})
    spec["objectives"][0]["integral"] = {"x1": 1}
    spec["observer"] = {"measures": ["x1"], "poles": [-5, -6]}
    if time == "sampled":
        spec["system"]["dt"] = 0.1
        spec["constraints"] = {"lookahead": 15, "rules": ["abs(x2) <= 0.5"], "rates": {"u1": 9}}
    scenario = scenario_of(spec)
    controller = Controller(scenario.diagram, scenario.blocks, nash)
    readings = 0.01 * np.arange(12.0)[:, None] ** 1.5

    def continued(memory, first):
        steps = []
        for k in range(first, len(readings)):
            steps.append(controller.step(memory, 0.1 * k, readings[k], {}))
            memory = steps[-1].memory
        return steps

    whole = continued(controller.init(), 0)
    controller.step(whole[4].memory, 0.5, np.array([-0.4]), {})  # a branch, which must leave no trace
    again = continued(whole[4].memory, 5)
    assert [one.inputs.tolist() for one in again] == [one.inputs.tolist() for one in whole[5:]]
    assert np.ptp([one.inputs for one in whole]) > 0.1


def test_another_group_of_added_states_needs_no_code_of_its_own():
    """The state z' = -3 z + u weighs the input's slow part. The run's cost is that of SciPy's LQR."""
    scenario = scenario_of(game(1, [1], [1], [1], simulation={"x0": [2], "duration": 1}))
    of_input = Readout(("u1",), np.zeros((1, 1)), np.ones((1, 1)), (None,))
    design = scenario.lone.design.augmented(
        AddedStates("lag", of_input, np.array([[-3.0]]), np.array([[7.0]]))
    )
    run = simulate(replace(scenario, blocks=(replace(scenario.lone, design=design),)))
    K, P = lqr(np.diag([1.0, -3.0]), np.ones((2, 1)), np.diag([1.0, 7.0]), np.eye(1))
    assert pytest.approx(K) == run.solved_designs[0].solution.K
    assert run.costs["p0"] == pytest.approx(4 * P[0, 0])
