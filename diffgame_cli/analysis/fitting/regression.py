"""A gain from rows of errors x and inputs u, for u = -K x + noise.

Noise on the logged states, which the controller never saw, biases least squares towards a small gain. So
earlier rows serve as instrumental variables: they share the motion, but not the noise. The states are split
into their canonical variates with those rows. A variate that earlier rows do not predict and that the
inputs do not follow is noise alone, and says nothing about the gain.
Source: Soderstrom and Stoica, Instrumental Variable Methods for System Identification, 1983.

Noise often grows with the signal, so the rows that say most about the gain are also the noisiest. Every
variance here is therefore heteroscedasticity-consistent: it is summed from each row's own residual.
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
_MOST_LEVERAGE = 0.9  # a row that decides a gain alone has no residual to speak of
_BATCH_ROWS = 2_000
# Noise alone gives a squared misfit of about one for each known gain. This much more is no chance.
_NOISE_FACTOR, _NOISE_ALLOWANCE = 3.0, 15.0
_OPEN_SHARE = 0.1  # of the largest part that a state has in the motions that are not known


@dataclass(frozen=True, eq=False)
class Estimate:
    evidence: Evidence
    covariance: Array  # of evidence.weighted(K), square in inputs * known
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

    def allows(self, other: Array) -> bool:
        """Return whether noise can account for the miss r of the nearest gain that some weights give.

        Its squared length in standard errors, (r'r)^2 / (r' C r), is at most a chi-squared variable with a
        degree of freedom for each known gain. It needs no inverse of the covariance C, which may be singular.
        """
        miss = self.evidence.weighted(other - self.evidence.K)
        bound = _NOISE_FACTOR * miss.size + _NOISE_ALLOWANCE
        return self.leaves_only_noise and bool((miss @ miss) ** 2 <= bound * (miss @ self.covariance @ miss))


def estimate_gain(errors: Array, inputs: Array, used: Array, units: Array) -> Estimate:
    """Return the gain that the `used` rows show. Rows are in time order; `units` makes states comparable."""
    scaled = errors / units
    x, u = scaled[used], inputs[used]
    variates = _basis(x)
    spare_rows = max(1, len(x) - variates.shape[1])
    sizes = np.linalg.norm(u, axis=0)
    left = u - variates @ (variates.T @ u)
    instruments = variates
    if (np.linalg.norm(left, axis=0) > _NOISELESS * sizes.max()).any():
        earlier = np.hstack(
            [np.pad(scaled, ((lag, 0), (0, 0)))[: len(scaled)] for lag in range(1, _LAGS + 1)]
        )
        # The first rows have no earlier ones. Each is its own instrument, which costs little bias.
        first = np.eye(len(scaled), _LAGS)
        predictors = _basis(np.hstack((earlier, first * np.abs(scaled).max()))[used])
        variates, instruments = _instrumented(variates, predictors, u, left)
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
    covariance, blocks = _covariance(instruments / strengths, residuals / noise.T)
    standard_errors = np.where(is_open, np.nan, noise * np.sqrt((readout * (blocks @ readout)).sum(axis=1)))
    unexplained = float(np.linalg.norm(residuals) / (np.linalg.norm(u) + TINY))
    open_states = np.flatnonzero(is_open).tolist()
    return Estimate(evidence, covariance, standard_errors, open_states, residuals, unexplained)


def _covariance(z: Array, e: Array) -> tuple[Array, Array]:
    """Return the covariance of the entries of e'z, and its diagonal blocks (inputs, known, known).

    The instruments z, (rows, known), are orthonormal, and the residuals e, (rows, inputs), have unit
    variance. It is the sandwich estimate HC3: the sum over rows of g g', with g = kron(e, z) / (1 - z'z).
    A short transient gives that sum few terms, and it may be small by chance. So each input's block is
    raised to at least the identity, which is its value for noise of a constant size.
    """
    inputs, known = e.shape[1], z.shape[1]
    e = e / (1 - np.minimum((z**2).sum(axis=1, keepdims=True), _MOST_LEVERAGE))
    total = np.zeros((inputs * known, inputs * known))
    for start in range(0, len(z), _BATCH_ROWS):
        rows = slice(start, start + _BATCH_ROWS)
        scores = (e[rows, :, None] * z[rows, None, :]).reshape(len(z[rows]), len(total))
        total += scores.T @ scores
    parts, each = total.reshape(inputs, known, inputs, known), np.arange(inputs)
    values, vectors = np.linalg.eigh(parts[each, :, each])
    parts[each, :, each] = blocks = vectors * np.maximum(values, 1.0)[:, None] @ vectors.mT
    return total, blocks


def _basis(columns: Array) -> Array:
    vectors, values, _ = np.linalg.svd(columns, full_matrices=False)
    return np.asarray(vectors[:, values > _UNEXCITED * values[0]])


def _chance_squares(basis: Array, residuals: Array) -> Array:
    """Return the variances of basis' @ noise, by row or pooled, whichever is larger, from what a fit left."""
    pooled = (residuals**2).sum(axis=0) / max(1, len(basis) - basis.shape[1])
    return np.asarray(np.maximum(basis.T**2 @ residuals**2, pooled))


def _instrumented(basis: Array, predictors: Array, u: Array, left: Array) -> tuple[Array, Array]:
    """Return the variates that tell of the gain, each with an instrument orthogonal to the others.

    `left` is the part of the inputs u that least squares leaves unexplained.
    """
    overlap = predictors.T @ basis
    squares, rotation = np.linalg.eigh(overlap.T @ overlap)
    variates = basis @ rotation
    predicted = predictors @ overlap @ rotation
    by_chance = _chance_squares(predictors, variates - predicted).sum(axis=0)
    is_predicted = (squares > _PREDICTED * by_chance) & (len(u) > predictors.shape[1])
    is_followed = ((variates.T @ u) ** 2 > _FOLLOWED**2 * _chance_squares(variates, left)).any(axis=1)
    instruments = np.where(is_predicted, predicted, variates)
    kept = is_predicted | is_followed
    return variates[:, kept], instruments[:, kept]
