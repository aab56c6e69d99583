"""The linear model of a plant at an operating point, by automatic differentiation. This loads CasADi."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np

from diffgame_cli.errors import Mistake
from diffgame_cli.expressions.graph import Key
from diffgame_cli.linalg import Array
from diffgame_cli.model.derivatives import Derivatives
from diffgame_cli.model.plant import Plant
from diffgame_cli.model.steady_state import Linearisation

_TRIM_STEPS = 30
_TRIMMED = 1e-14  # a step of Gauss-Newton this small, beside the input, is rounding error
# A rate this small beside the terms that it is the sum of, or beside the model as a whole, stands for zero:
# sin(pi) is 1e-16, and the upright pendulum is an equilibrium all the same.
_CANCELLED = 1e-10
_ROUNDING = 1e-14


class Lineariser:
    """The Jacobians A = df/dx and B = df/du of x' or x[k+1] = f(x, u), without limits and disturbances.

    All else that f uses, the plant's `frozen` values, is given with the point.
    """

    def __init__(self, plant: Plant) -> None:
        self._plant = plant
        rates: list[Key] = [("model", name) for name in plant.states]
        self._derivatives = Derivatives(plant.graph, rates, [*plant.states, *plant.inputs], plant.frozen)

    def at(
        self, state: Array, inputs: Array, others: Mapping[Any, float], motion: Array | None = None
    ) -> Linearisation:
        """Return the linear model. `motion` is the state's intended rate, if not zero. Raises Mistake."""
        frozen = [others[name] for name in self._plant.frozen]
        drift, A, B = self._expand(state, inputs, frozen, motion)
        return Linearisation(A, B, state, inputs, drift, partial(self._trim, frozen, inputs))

    def _expand(
        self, state: Array, inputs: Array, frozen: list[float], motion: Array | None = None
    ) -> tuple[Array, Array, Array]:
        """Return the drift at the point, and A and B."""
        point = np.concatenate((state, inputs))
        rates, jacobian = self._derivatives.finite_at(point, frozen)
        drift = rates if self._plant.dt is None else rates - state
        if motion is not None:
            drift = drift - motion
        sizes = np.abs(jacobian)
        noise = _CANCELLED * (sizes @ np.abs(point)) + _ROUNDING * sizes.max() * np.abs(point).max()
        return (
            np.where(np.abs(drift) > noise, drift, 0.0),
            jacobian[:, : len(state)],
            jacobian[:, len(state) :],
        )

    def _trim(
        self, frozen: list[float], origin: Array, state: Array, to_physical: Array
    ) -> tuple[Array, Array] | None:
        """Return the best v, and its drift, of Gauss-Newton on |f(state, origin + to_physical v)| from 0."""
        best = None
        virtual = np.zeros(to_physical.shape[1])
        for _ in range(_TRIM_STEPS):
            inputs = origin + to_physical @ virtual
            try:
                drift, _, B = self._expand(state, inputs, frozen)
            except Mistake:
                break
            if best is None or np.linalg.norm(drift) < np.linalg.norm(best[1]):
                best = virtual, drift
            step = np.linalg.lstsq(B @ to_physical, drift)[0]
            if not np.abs(to_physical @ step).max() > _TRIMMED * np.abs(inputs).max():
                break
            virtual = virtual - step
        return best
