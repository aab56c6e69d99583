"""The control law: the one formula by which a game gives its output between two decisions.

    output = M(t) [1; error; target - reference]

M(t) is a Chebyshev series in time. Its columns are the constant part of the output, minus the gain, and
the slope of the feedforward. Columns that would have no effect are left off its right side: a held output
has only the first. Its rows are the three parts of `Output`, in order.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from diffgame_cli.linalg import Array

ONE = np.ones(1)


class Output(NamedTuple):
    """The last axis of each part runs over the inputs."""

    commands: Array  # the physical inputs, before any limit
    feedback: Array  # the objectives' virtual inputs beyond the feedforward, which is what they pay for
    feedforward: Array  # the rest of their virtual inputs


class Law(NamedTuple):
    coefficients: Array  # (Chebyshev terms, rows, columns)
    inputs: int  # how many of the rows are physical commands
    reference: Array  # the target at which the first column holds
    start: float = 0.0  # the law is in force from start until stop
    stop: float = math.inf

    def rows(
        self, time: Any, error: Any, target: Any, one: Any = ONE, stack: Callable[..., Any] = np.concatenate
    ) -> Any:
        """Return the formula's value for vectors, for matrices of columns, or with `stack` for symbols."""
        terms: Sequence[Any] = self.coefficients  # type: ignore[assignment]
        constant = terms[0]
        vector = stack((one, error, target - self.reference))[: constant.shape[1]]
        output = constant @ vector
        if len(terms) > 1:
            position = 2 * (time - self.start) / (self.stop - self.start) - 1
            before, polynomial = 1, position
            for matrix in terms[1:]:
                output = output + (matrix @ vector) * polynomial
                before, polynomial = polynomial, 2 * position * polynomial - before
        return output

    def output(self, times: Array, errors: Array, targets: Array) -> Output:
        """Return the output at k times, from a row of `errors` and of `targets` for each."""
        if self.coefficients.shape[0] == self.coefficients.shape[2] == 1:  # it is held
            return self.split(self.coefficients[0].T.repeat(len(times), axis=0))
        in_columns = self._replace(reference=self.reference[:, None])
        return self.split(in_columns.rows(times, errors.T, targets.T, np.ones((1, len(times)))).T)

    def split(self, rows: Array) -> Output:
        middle = (rows.shape[-1] + self.inputs) // 2
        return Output(rows[..., : self.inputs], rows[..., self.inputs : middle], rows[..., middle:])

    def holding(self, rows: Array) -> "Law":
        """Return the law that keeps this output, whatever the error."""
        return Law(rows[None, :, None], self.inputs, self.reference)
