"""Named signals that are linear in a plant's states and inputs: what is measured, or what is integrated."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from diffgame_cli.linalg import Array
from diffgame_cli.model.plant import Plant


@dataclass(frozen=True, eq=False)
class Readout:
    """The signals y = C x + D u, where each row is one state or one of the plant's outputs."""

    names: tuple[str, ...]
    C: Array  # (rows, states)
    D: Array  # (rows, inputs)
    outputs: tuple[int | None, ...]  # which of the plant's outputs each row is; None for a state

    @classmethod
    def of_states(cls, states: Sequence[str], inputs: int) -> "Readout":
        count = len(states)
        return cls(tuple(states), np.eye(count), np.zeros((count, inputs)), (None,) * count)

    @cached_property
    def is_of_states(self) -> bool:
        """Whether it is just the plant's states, in their order."""
        return not self.D.any() and np.array_equal(self.C, np.eye(self.C.shape[1]))

    @property
    def keys(self) -> list[tuple[str, int | None]]:
        """The keys that tell its rows apart, since an output may be called after a state."""
        return list(zip(self.names, self.outputs, strict=True))

    def take(self, rows: Sequence[int]) -> "Readout":
        rows = list(rows)
        names = tuple(self.names[row] for row in rows)
        return Readout(names, self.C[rows], self.D[rows], tuple(self.outputs[row] for row in rows))

    def followed_by(self, other: "Readout") -> "Readout":
        C = np.vstack((self.C, other.C))
        D = np.vstack((self.D, other.D))
        return Readout(self.names + other.names, C, D, self.outputs + other.outputs)

    def on(self, plant: Plant) -> "Readout":
        """Return the same signals of another plant, whose outputs may have other matrices."""
        C = self.C.copy()
        D = self.D.copy()
        for row, output in enumerate(self.outputs):
            if output is not None and plant.C is not None:
                C[row] = plant.C[output]
                D[row] = 0.0 if plant.D is None else plant.D[output]
        return replace(self, C=C, D=D)
