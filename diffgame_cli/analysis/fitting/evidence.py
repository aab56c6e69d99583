"""What is known of the gain that is to be explained."""

from dataclasses import dataclass

import numpy as np

from diffgame_cli.linalg import Array
from diffgame_cli.linalg.tolerances import TINY


@dataclass(frozen=True, eq=False)
class Evidence:
    """A measured gain K. Another misses it by the sum of the squares of (other - K) @ motions / noise."""

    K: Array  # (inputs, n), physical; zero on any motion that is not known
    motions: Array  # (n, known): the directions of the state along which K is known
    noise: Array  # (inputs, 1)
    readout: Array  # (known, n), with readout @ motions = I

    @classmethod
    def of_gain(cls, K: Array) -> "Evidence":
        """Return the evidence of a known gain, whose misfit is the relative error in the Frobenius norm."""
        identity = np.eye(K.shape[1])
        return cls(K, identity, np.full((len(K), 1), np.linalg.norm(K) or 1.0), identity)

    def weighted(self, changes: Array) -> Array:
        """Return each of the gain's changes, (..., inputs, n), as the vector whose length is its misfit."""
        return np.asarray((changes @ self.motions / self.noise).reshape(*changes.shape[:-2], -1))

    def misfit(self, other: Array) -> float:
        return float(np.linalg.norm(self.weighted(other - self.K)))

    def completed(self, other: Array) -> Array:
        """Return K where it is known, and the other gain elsewhere."""
        if len(self.readout) == len(self.motions):
            return self.K
        return np.asarray(other + (self.K - other) @ self.motions @ self.readout)

    def error(self, other: Array, state_units: Array | float = 1.0) -> float:
        """Return the relative error of another gain, in the Frobenius norm."""
        K = self.completed(other)
        size = np.linalg.norm(K * state_units) or 1.0
        return float(np.linalg.norm((other - K) * state_units) / (size + TINY))
