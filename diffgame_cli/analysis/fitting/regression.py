"""A gain from rows of errors x and inputs u, for u = -K x + noise.

Noise on the logged states, which the controller never saw, biases least squares towards a small gain. So
earlier rows serve as instrumental variables: they share the motion, but not the noise. The states are split
into their canonical variates with those rows. A variate that earlier rows do not predict and that the
inputs do not follow is noise alone, and says nothing about the gain.
Source: Soderstrom and Stoica, Instrumental Variable Methods for System Identification, 1983.
"""

from dataclasses import dataclass

import numpy as np

from diffgame_cli.analysis.fitting.evidence import Evidence
from diffgame_cli.linalg import Array
from diffgame_cli.linalg.tolerances import TINY

_LAGS = 2
_UNEXCITED = 1e-8  # a motion this small, beside the largest, is the error of whatever made the log
_NOISELESS = 1e-7  # of an input's size
_LEAST_NOISE = 1e-10
_PREDICTED = 10.0  # the first-stage F statistic below which instruments are commonly held to be weak
_FOLLOWED = 5.0  # standard errors
_PERSISTENT = 0.6  # the correlation of one residual with the next
_OPEN_SHARE = 0.1  # of the largest part that a state has in the motions that are not known


@dataclass(frozen=True, eq=False)
class Estimate:
    evidence: Evidence
    standard_errors: Array  # (inputs, n); NaN in the columns that are not determined
    open_states: list[int]  # those columns
    residuals: Array  # (rows, inputs)
    unexplained: float  # the residuals' size beside the inputs'

    @property
    def leaves_only_noise(self) -> bool:
        """Whether no residual is much like the next, as it is under another law than u = -K x."""
        now, later = self.residuals[:-1], self.residuals[1:]
        correlations = (now * later).sum(axis=0) / ((self.residuals**2).sum(axis=0) + TINY)
        return self.unexplained <= _NOISELESS or bool(correlations.max() < _PERSISTENT)


def estimate_gain(errors: Array, inputs: Array, used: Array, units: Array) -> Estimate:
    """Return the gain that the `used` rows show. Rows are in time order; `units` makes states comparable."""
    scaled = errors / units
    x, u = scaled[used], inputs[used]
    variates = _basis(x)
    spare_rows = max(1, len(x) - variates.shape[1])
    sizes = np.linalg.norm(u, axis=0)
    left = np.linalg.norm(u - variates @ (variates.T @ u), axis=0)
    instruments = variates
    if (left > _NOISELESS * sizes.max()).any():
        earlier = np.hstack(
            [np.pad(scaled, ((lag, 0), (0, 0)))[: len(scaled)] for lag in range(1, _LAGS + 1)]
        )
        # The first rows have no earlier ones. Each is its own instrument, which costs little bias.
        first = np.eye(len(scaled), _LAGS)
        predictors = _basis(np.hstack((earlier, first * np.abs(scaled).max()))[used])
        variates, instruments = _instrumented(variates, predictors, u, left / np.sqrt(spare_rows))
    strengths = np.linalg.norm(instruments, axis=0)
    coefficients = (instruments.T @ u).T / strengths**2
    residuals = u - variates @ coefficients.T
    noise = np.linalg.norm(residuals, axis=0) / np.sqrt(spare_rows)
    noise = np.maximum(noise, _LEAST_NOISE * np.where(sizes > 0, sizes, sizes.max() or 1.0))[:, None]

    motions = x.T @ variates  # x = variates @ motions', but for what was left out
    inverse = np.linalg.pinv(motions)
    readout = inverse / strengths[:, None] / units
    evidence = Evidence(-coefficients @ inverse / units, units[:, None] * motions * strengths, noise, readout)
    is_open = np.zeros(len(units), bool)
    if len(strengths) < len(units):
        shares = np.linalg.norm(np.eye(len(units)) - motions @ inverse, axis=0)
        is_open = shares > _OPEN_SHARE * shares.max()
    standard_errors = np.where(is_open, np.nan, noise * np.linalg.norm(readout, axis=0))
    unexplained = float(np.linalg.norm(residuals) / (np.linalg.norm(u) + TINY))
    return Estimate(evidence, standard_errors, np.flatnonzero(is_open).tolist(), residuals, unexplained)


def _basis(columns: Array) -> Array:
    vectors, values, _ = np.linalg.svd(columns, full_matrices=False)
    return np.asarray(vectors[:, values > _UNEXCITED * values[0]])


def _instrumented(basis: Array, predictors: Array, u: Array, noise: Array) -> tuple[Array, Array]:
    """Return the variates that tell of the gain, each with an instrument orthogonal to the others."""
    overlap = predictors.T @ basis
    squares, rotation = np.linalg.eigh(overlap.T @ overlap)
    variates = basis @ rotation
    count = predictors.shape[1]
    is_predicted = squares * (len(u) - count) > _PREDICTED * count * np.abs(1 - squares)
    is_followed = (np.abs(variates.T @ u) > _FOLLOWED * noise).any(axis=1)
    instruments = np.where(is_predicted, predictors @ overlap @ rotation, variates)
    kept = is_predicted | is_followed
    return variates[:, kept], instruments[:, kept]
