"""The controller as named arrays, for MATLAB and NumPy."""

from collections.abc import Sequence
from typing import Any, BinaryIO

import numpy as np

from diffgame_cli.concepts.constrained.window import Window
from diffgame_cli.export.deployable import Deployable
from diffgame_cli.export.mat_text import cell_of_texts
from diffgame_cli.linalg import Array


def _numbers(controller: Deployable) -> dict[str, Any]:
    compensator = controller.compensator
    law = {name: getattr(controller, name).at(0.0) for name in ("K", "target", "feedforward", "F")}
    arrays = {
        **law,
        "lower": controller.lower,
        "upper": controller.upper,
        "dt": controller.dt or 0.0,
        "xc0": compensator.start,
        **({} if compensator.L is None else {"L": compensator.L}),
        **_state_space(controller, **law),
        **(_plan_numbers(controller.plan) if controller.plan else {}),
    }
    if controller.horizon is not None:
        arrays["times"] = times = controller.times
        for name, schedule in controller.schedules.items():
            one_time = np.dtype((float, arrays[name].shape))
            arrays[f"{name}_schedule"] = np.fromiter(map(schedule.at, times), one_time, len(times))
    return arrays


def _state_space(
    controller: Deployable, K: Array, target: Array, feedforward: Array, F: Array
) -> dict[str, Array]:
    """Return the state-space matrices, for w = [y; reference; 1]. With a `dt`, xc' is the next xc.

    Any memory has       [estimate; integrals] = Co xc + Do w       xc' = Ao xc + Bo [w; u; u - command]
    Constant gains have  command = Cc xc + Dc w                     xc' = Ac xc + Bc w + Baw (u - command)
    """
    compensator = controller.compensator
    Co, Do = np.split(np.pad(compensator.output, ((0, 0), (0, len(target) + 1))), [compensator.size], axis=1)
    Ao, Bo = np.split(compensator.update, [compensator.size], axis=1)
    matrices = {"Ao": Ao, "Bo": Bo, "Co": Co, "Do": Do} if compensator.size else {}
    if controller.horizon is None:
        Cc, Dc = -K @ Co, -K @ Do
        Dc[:, len(controller.sensors) :] += np.column_stack(
            (F + K[:, : len(target)], feedforward - F @ target)
        )
        from_w, from_input, from_cut = np.split(Bo, [-2 * len(K), -len(K)], axis=1)
        matrices |= {"Ac": Ao + from_input @ Cc, "Bc": from_w + from_input @ Dc, "Cc": Cc, "Dc": Dc}
        matrices["Baw"] = from_input + from_cut  # since u is the command plus (u - command)
    return matrices


def _plan_numbers(window: Window) -> dict[str, Any]:
    constraints = window.stages.constraints
    return {
        "lookahead": float(len(window.steps)),
        "plan_free": window.free,
        **{f"plan_{name}": getattr(window.game, name) for name in ("C", "G", "forces", "compliance")},
        "to_physical": window.stages.game.to_physical,
        "u0": constraints.first_input,
        **dict(zip(("du_lower", "du_upper"), constraints.largest_changes, strict=True)),
    }


def _plan_texts(controller: Deployable, window: Window) -> dict[str, Sequence[str]]:
    constraints = window.stages.constraints
    augmented = [f"error.{name}" for name in controller.states]
    augmented += [f"integral.{name}" for name in controller.integrals]
    augmented += [f"target_change.{name}" for name in controller.states]
    augmented += [f"last.{name}" for name in controller.names.inputs if constraints.uses_last_input]
    return {
        "plan_situation": [*augmented, "1"],
        "plan_rules": [constraints.members[owner].name for owner in constraints.owner],
    }


def _texts(controller: Deployable) -> dict[str, Sequence[str]]:
    references = [f"reference.{name}" for name in controller.states]
    return {
        "states": controller.names.states,
        "inputs": controller.names.inputs,
        "sensors": controller.sensors,
        "controller_states": controller.compensator.names,
        "controller_inputs": [*controller.sensors, *references, "1"],
        **(_plan_texts(controller, controller.plan) if controller.plan else {}),
    }


def write_npz(controller: Deployable, file: BinaryIO) -> None:
    texts: dict[str, Any] = {name: np.array(names, str) for name, names in _texts(controller).items()}
    np.savez(file, **(_numbers(controller) | texts))


def write_mat(controller: Deployable, file: Any) -> None:
    """Write a MAT-file. `file` is binary, although SciPy's stubs take only a path."""
    from scipy.io import savemat

    arrays = _numbers(controller)
    for name in [name for name in arrays if name.endswith("_schedule")]:  # MATLAB keeps time on the last axis
        arrays[name] = np.moveaxis(arrays[name], 0, -1)
    arrays["xc0"] = arrays["xc0"][:, None]  # a column even when it is empty
    savemat(file, arrays, oned_as="column")
    for name, names in _texts(controller).items():
        file.write(cell_of_texts(name, names))
