"""The states and outputs that a spec names, to be measured or integrated."""

from collections.abc import Sequence

import numpy as np

from diffgame_cli.errors import Path
from diffgame_cli.model.readout import Readout
from diffgame_cli.spec.plant.outputs import Outputs
from diffgame_cli.spec.values.dimensions import Dimensions
from diffgame_cli.spec.values.evaluator import Evaluator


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
