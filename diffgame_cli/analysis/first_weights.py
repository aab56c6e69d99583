"""Weights to start from, for a plant of which nothing is known but its matrices.

They follow Bryson's rule, with the plant's own response in place of the engineer's largest acceptable values.
Let P[j, i] be the peak of |C (s I - A)^-1 B + D| from input i to output j, near the frequencies of the poles.
Then Qy[j] = LOOP_GAIN^2 / max_i P[j, i]^2, so that every output counts alike, whatever its unit; and
R[i] = max_j Qy[j] P[j, i]^2 / LOOP_GAIN^2, so that every input has the same authority.
"""

from dataclasses import dataclass

import numpy as np

from diffgame_cli.linalg import Array

LOOP_GAIN = 3.0  # roughly what the LQR's loop then has at that peak
_FREQUENCIES = 12
_DAMPING = 0.1  # the response is read this far off the poles' axis, so that a resonance has a finite peak
_STILL = 1e-6  # of the fastest pole, or of the norm of A: a slower pole is an integrator
_UNMOVED = 1e-12  # of the largest response


@dataclass(frozen=True)
class FirstWeights:
    outputs: Array  # the diagonal of Qy
    inputs: Array  # the diagonal of R


def first_weights(A: Array, B: Array, C: Array, D: Array, is_discrete: bool) -> FirstWeights:
    """Return the weights, each rounded to one digit. With C = I and D = 0, the outputs' weights are Q."""
    points = [np.exp(s) if is_discrete else s for s in _probes(A, is_discrete)]
    peaks = np.max([np.abs(C @ np.linalg.solve(z * np.eye(len(A)) - A, B) + D) for z in points], axis=0)
    of_outputs = LOOP_GAIN**2 / _usable(peaks.max(axis=1)) ** 2
    authority = _usable((np.sqrt(of_outputs)[:, None] * peaks).max(axis=0))
    return FirstWeights(one_digit(of_outputs), one_digit((authority / LOOP_GAIN) ** 2))


def one_digit(values: Array) -> Array:
    return np.array([float(f"{value:.0e}") for value in values.tolist()])


def _probes(A: Array, is_discrete: bool) -> Array:
    """Return values of s to the right of every pole. In discrete time they are per step, and z = exp(s)."""
    poles = np.linalg.eigvals(A).astype(complex)
    if is_discrete:
        poles = np.log(poles[np.abs(poles) > _STILL])
    speeds = np.sort(np.abs(poles))
    speeds = speeds[speeds > _STILL * (1.0 if is_discrete else np.linalg.norm(A, 1) ** 0.5)]
    speeds = speeds[speeds > _STILL * speeds.max(initial=0.0)]
    if not len(speeds):
        speeds = np.array([_DAMPING if is_discrete else 1.0])
    chosen = np.unique(speeds[np.geomspace(1, len(speeds), _FREQUENCIES).round().astype(int) - 1])
    return np.asarray(2 * poles.real.max(initial=0.0) + chosen * (_DAMPING + 1j))


def _usable(peaks: Array) -> Array:
    """Return the peaks, with the largest in place of any that belongs to a signal that nothing moves."""
    largest = peaks.max() or 1.0
    return np.where(peaks > _UNMOVED * largest, peaks, largest)
