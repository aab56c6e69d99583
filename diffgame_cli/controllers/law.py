"""The control law: the one formula by which every policy gives its output between two updates.

    output = M(t) [1; error; target - reference]

M(t) is a Chebyshev series in time. Its columns are the constant part of the output, minus the gain, and
the slope of the feedforward. Columns that would have no effect are left off its right side: a held output
has only the first. Its rows are the three parts of `Output`, in order.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from diffgame_cli.linalg import Array


class Output(NamedTuple):
    """The last axis of each part runs over the inputs."""

    commands: Array  # the physical inputs, before any limit
    feedback: Array  # the objectives' virtual inputs beyond the feedforward, which is what they pay for
    feedforward: Array  # the rest of their virtual inputs


@dataclass(frozen=True)
class Law:
    coefficients: Array  # (Chebyshev terms, rows, columns)
    inputs: int  # how many of the rows are physical commands
    reference: Array  # the target at which the first column holds
    start: float = 0.0  # the series covers the times from start to stop
    stop: float = 1.0
    correction: Array | None = None  # the part of the commands that constraints added, for the anti-windup

    def output(self, time: Any, error: Array, target: Array) -> Output:
        """At one time; or at k times, with a row of `error` and `target` for each."""
        if self.coefficients.shape[0] == self.coefficients.shape[2] == 1:  # a held output
            held = self.coefficients[0, :, 0]
            return self.split(held if error.ndim == 1 else held[None].repeat(len(error), axis=0))
        parts = np.ones((1, *error.shape[:-1])), error.T, (target - self.reference).T
        rows = affine_output(self.coefficients, self.start, self.stop, time, parts, np.concatenate)
        return self.split(rows.T)

    def split(self, rows: Array) -> Output:
        middle = (rows.shape[-1] + self.inputs) // 2
        return Output(rows[..., : self.inputs], rows[..., self.inputs : middle], rows[..., middle:])

    def held(self, time: float, error: Array, target: Array) -> "Law":
        """The law that keeps this one's present output."""
        rows = np.concatenate(self.output(time, error, target))
        return Law(rows[None, :, None], self.inputs, self.reference, correction=self.correction)


def affine_output(
    coefficients: Any,
    start: Any,
    stop: Any,
    time: Any,
    parts: Sequence[Any],
    stack: Callable[[Sequence[Any]], Any],
) -> Any:
    """The formula itself, in NumPy arrays or in CasADi symbols. `stack` joins its vector from the `parts`."""
    vector = stack(parts)[: coefficients[0].shape[1]]
    output = coefficients[0] @ vector
    if len(coefficients) > 1:
        position = 2 * (time - start) / (stop - start) - 1
        before, polynomial = 1, position
        for matrix in coefficients[1:]:
            output = output + (matrix @ vector) * polynomial
            before, polynomial = polynomial, 2 * position * polynomial - before
    return output
