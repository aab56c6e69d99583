"""The controller as state-space matrices. With a `dt`, each xc' below is the next xc."""

import numpy as np

from diffgame_cli.export.deployable import Deployable
from diffgame_cli.export.dynamics import Dynamics
from diffgame_cli.linalg import Array


def whole_controller(controller: Deployable) -> dict[str, Array]:
    """For constant gains, with w = [y; reference; 1] and u the command within its limits:

    command = Cc xc + Dc w
    xc'     = Ac xc + Bc w + Baw (u - command)
    """
    dynamics = controller.dynamics
    K = controller.K.at(0.0)
    F = controller.F.at(0.0)
    constant = controller.feedforward.at(0.0) - F @ controller.target.at(0.0)

    command = -K @ dynamics.view
    Cc, on_y, on_reference, on_one, _, _ = dynamics.by_signal(command)
    Dc = np.hstack((on_y, on_reference + F + K[:, : F.shape[1]], on_one + constant[:, None]))

    # The applied input is the command plus (u - command).
    own, *from_w, from_input, from_cut = dynamics.by_signal(dynamics.motion)
    Ac = own + from_input @ Cc
    Bc = np.hstack(from_w) + from_input @ Dc
    return {"Ac": Ac, "Bc": Bc, "Cc": Cc, "Dc": Dc, "Baw": from_input + from_cut}


def estimator(dynamics: Dynamics) -> dict[str, Array]:
    """The part before the gain, which is constant even where that is not. With w = [y; reference; 1]:

    [estimate; integrals] = Co xc + Do w
    xc'                   = Ao xc + Bo [w; u; u - command]
    """
    Ao, Bo = np.split(dynamics.motion, [dynamics.size], axis=1)
    Co, *from_w, _, _ = dynamics.by_signal(dynamics.view)
    return {"Ao": Ao, "Bo": Bo, "Co": Co, "Do": np.hstack(from_w)}
