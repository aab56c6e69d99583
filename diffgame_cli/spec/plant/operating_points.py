"""The operating point of a nonlinear plant, and the linear model there on which its game is designed."""

from collections.abc import Mapping

import numpy as np

from diffgame_cli.errors import Mistake
from diffgame_cli.expressions.graph import Key
from diffgame_cli.linalg import Array
from diffgame_cli.model.diagram import Diagram, Ports
from diffgame_cli.model.plant import Plant
from diffgame_cli.model.steady_state import Linearisation
from diffgame_cli.spec.parsing.schema import OperatingPoint, Root
from diffgame_cli.spec.values.dimensions import Dimensions
from diffgame_cli.spec.values.evaluator import Evaluator

POINT = ("system", "operating_point")


def follows_a_path(plant: Plant, ports: Ports) -> bool:
    """Return whether the operating point's state and the target are both functions of the time alone."""
    of_point = [name for one in ports.formulas if one.origin[:3] == (*POINT, "state") for name in one.names]
    return all(
        plant.graph.leaves(names, plant.externals) == {"t"} for names in (of_point, ports.target.names)
    )


class OperatingPointBuilder:
    """The reader of `system.operating_point`. Making one loads CasADi."""

    def __init__(self, model: Root, diagram: Diagram, sizes: Dimensions) -> None:
        from diffgame_cli.model.derivatives import Derivatives
        from diffgame_cli.model.linearisation import Lineariser

        point = model.system.operating_point or OperatingPoint()
        self._parts = [("state", point.state, sizes.states), ("input", point.input, sizes.inputs)]
        self._lineariser = Lineariser(diagram.plant)
        self._dt = diagram.plant.dt
        self._path = None
        if follows_a_path(diagram.plant, diagram.ports[0]):
            self._path = Derivatives(diagram.graph, [("target", 0)], ["t"], [])

    def linearisation(self, evaluator: Evaluator) -> Linearisation | None:
        """Return the linear model at the evaluator's values, or note a mistake and return None."""
        state, inputs = (
            evaluator.vector((*POINT, key), "0" if node is None else node, size)
            for key, node, size in self._parts
        )
        if state is None or inputs is None:
            return None
        try:
            return self._lineariser.at(state, inputs, evaluator.values, self._motion(evaluator))
        except Mistake as mistake:
            evaluator.mistakes.append(mistake)
            return None

    def _motion(self, evaluator: Evaluator) -> Array | None:
        """Return the target's rate along a path, where the feedforward must not hold the state still."""
        if self._path is None:
            return None
        time = np.array([evaluator.values["t"]])
        here, slopes = self._path.finite_at(time, [])
        return slopes[:, 0] if self._dt is None else self._path.finite_at(time + self._dt, [])[0] - here


def no_equilibrium(plant: Plant, about: Linearisation) -> str:
    worst = int(np.abs(about.drift).argmax())
    return (
        f"the operating point is not an equilibrium: {plant.states[worst]} changes by "
        f"{about.drift[worst]:.4g} per {'second' if plant.dt is None else 'step'} there"
    )


def frozen_in_design(plant: Plant) -> str:
    names = ", ".join(name if isinstance(name, str) else str(name[1]) for name in plant.frozen)
    remedy = "give a finite horizon, or add update" if plant.frozen == ["t"] else "add update"
    return (
        f"the dynamics depend on {names}, which the design holds at its value for t = 0; the run does not. "
        f"For a design that follows it, {remedy}: {{period: ...}}"
    )


def at_target(diagram: Diagram, target: Array, external: Mapping[Key, float]) -> Linearisation:
    """Return all that a nonlinear game needs of a linear model: the search for its steady input."""
    plant = diagram.plant
    n, inputs = len(plant.states), len(plant.inputs)

    def trim(state: Array, to_physical: Array) -> tuple[Array, Array] | None:
        from diffgame_cli.model.linearisation import Lineariser

        try:
            about = Lineariser(plant).at(state, np.zeros(inputs), {**diagram.first_values(state), **external})
            return about.trim(state, to_physical)
        except Mistake:
            return None

    return Linearisation(np.zeros((n, n)), np.zeros((n, inputs)), target, np.zeros(inputs), np.zeros(n), trim)
