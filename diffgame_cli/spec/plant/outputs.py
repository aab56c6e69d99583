"""A plant's outputs, y = C x + D u, and the states and outputs that a spec measures or integrates."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from diffgame_cli import limits
from diffgame_cli.errors import Path
from diffgame_cli.linalg import Array
from diffgame_cli.model.readout import Readout
from diffgame_cli.spec.parsing.schema import Model, System
from diffgame_cli.spec.values.dimensions import Dimensions, length_of, named, numbered
from diffgame_cli.spec.values.evaluator import Evaluator, Size


@dataclass(frozen=True)
class Outputs:
    """The output matrices. A part is None where a noted mistake left it unknown, and D also if zero."""

    size: Size | None
    C: Array | None
    D: Array | None

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(self.size.names) if self.size else ()


def read_outputs(evaluator: Evaluator, system: Model, dimensions: Dimensions) -> Outputs | None:
    """Return the system's outputs, or None if it has none."""
    if not isinstance(system, System):
        return None
    path = ("system", "C")
    if system.C is None:
        for key in [key for key in ("outputs", "D") if getattr(system, key) is not None]:
            evaluator.note(("system", key), f"{key} needs C", "Add system.C, with a row for each output.")
        return None
    if system.outputs is not None:
        size = named(evaluator, ("system", "outputs"), system.outputs, "outputs", limits.STATES)
    else:
        count = length_of(evaluator, path, system.C, dimensions.states, axis=0)
        size = numbered(evaluator, path, count, "outputs", "y", limits.STATES)
    C = evaluator.matrix(path, system.C, size, dimensions.states)
    D = None if system.D is None else evaluator.matrix(("system", "D"), system.D, size, dimensions.inputs)
    is_zero = D is None or evaluator.holds(~D.any(axis=(-2, -1)))  # points with a D are never stacked
    return Outputs(size, C, None if is_zero else D)


def read_readout(
    evaluator: Evaluator, names: Sequence[tuple[Path, str]], dimensions: Dimensions, outputs: Outputs | None
) -> Readout | None:
    """Return the output matrices of these names. A name of both an output and a state is the output."""
    if dimensions.states is None or dimensions.inputs is None or (outputs and outputs.C is None):
        return None
    inputs = dimensions.inputs.count
    every = Readout.of_states(dimensions.states.names, inputs)
    if outputs and outputs.C is not None:
        count = len(outputs.names)
        D = np.zeros((count, inputs)) if outputs.D is None else outputs.D
        every = Readout(outputs.names, outputs.C, D, tuple(range(count))).followed_by(every)
    known = [evaluator.is_among(path, name, every.names, "a state or an output") for path, name in names]
    return every.take([every.names.index(name) for _, name in names]) if all(known) else None
