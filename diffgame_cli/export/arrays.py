"""The controller as named arrays, for MATLAB and NumPy."""

from collections.abc import Sequence
from typing import Any, BinaryIO

import numpy as np

from diffgame_cli.export.deployable import Deployable
from diffgame_cli.export.mat_text import cell_of_texts
from diffgame_cli.export.plan import PlanProblem
from diffgame_cli.export.state_space import estimator, whole_controller


def _numbers(controller: Deployable) -> dict[str, Any]:
    arrays = {
        **{name: getattr(controller, name).at(0.0) for name in ("K", "target", "feedforward", "F")},
        "lower": controller.lower,
        "upper": controller.upper,
        "dt": controller.dt or 0.0,
    }
    dynamics = controller.dynamics
    arrays["xc0"] = dynamics.start
    if dynamics.L is not None:
        arrays["L"] = dynamics.L
    if dynamics.size:
        arrays |= estimator(dynamics)
    if controller.plan:
        arrays |= _plan_numbers(controller.plan)
    if controller.horizon is None:
        arrays |= whole_controller(controller)
    else:
        times = controller.times
        arrays["times"] = times
        for name, schedule in controller.schedules.items():
            one_time = np.dtype((float, arrays[name].shape))
            arrays[f"{name}_schedule"] = np.fromiter(map(schedule.at, times), one_time, len(times))
    return arrays


def _plan_numbers(plan: PlanProblem) -> dict[str, Any]:
    game = plan.window.game
    fall, rise = plan.largest_changes
    return {
        "lookahead": float(plan.lookahead),
        "plan_free": plan.free,
        **{f"plan_{name}": getattr(game, name) for name in ("C", "G", "forces", "compliance")},
        "to_physical": plan.to_physical,
        "u0": plan.constraints.first_input,
        "du_lower": fall,
        "du_upper": rise,
    }


def _plan_texts(controller: Deployable, plan: PlanProblem) -> dict[str, Sequence[str]]:
    constraints = plan.constraints
    situation = [f"error.{name}" for name in controller.states]
    situation += [f"integral.{name}" for name in controller.integrals]
    situation += [f"target_change.{name}" for name in controller.states]
    if constraints.uses_last_input:
        situation += [f"last.{name}" for name in controller.names.inputs]
    return {
        "plan_situation": [*situation, "1"],
        "plan_rules": [constraints.rules[owner].name for owner in constraints.owner],
    }


def _texts(controller: Deployable) -> dict[str, Sequence[str]]:
    references = [f"reference.{name}" for name in controller.states]
    return {
        "states": controller.names.states,
        "inputs": controller.names.inputs,
        "sensors": controller.sensors,
        "controller_states": controller.dynamics.names,
        "controller_inputs": [*controller.sensors, *references, "1"],
        **(_plan_texts(controller, controller.plan) if controller.plan else {}),
    }


def write_npz(controller: Deployable, file: BinaryIO) -> None:
    texts: dict[str, Any] = {name: np.array(names, str) for name, names in _texts(controller).items()}
    np.savez(file, **(_numbers(controller) | texts))


def write_mat(controller: Deployable, file: Any) -> None:
    """`file` is binary; SciPy's stubs take only a path."""
    from scipy.io import savemat

    arrays = _numbers(controller)
    for name in [name for name in arrays if name.endswith("_schedule")]:  # MATLAB keeps time on the last axis
        arrays[name] = np.moveaxis(arrays[name], 0, -1)
    arrays["xc0"] = arrays["xc0"][:, None]  # a column even when it is empty
    savemat(file, arrays, oned_as="column")
    for name, names in _texts(controller).items():
        file.write(cell_of_texts(name, names))
