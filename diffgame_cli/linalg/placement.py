"""Pole placement: a gain K, (m, n), for which A - B K has the given eigenvalues. (A, B) is controllable."""

import warnings
from collections import Counter

import numpy as np

from diffgame_cli.linalg.arrays import Array
from diffgame_cli.linalg.clock import importing
from diffgame_cli.linalg.tolerances import RANK, TINY


def place(A: Array, B: Array, poles: Array) -> Array:
    """Return K for real poles or complex pairs, or raise LinAlgError or ValueError. See `misplacement`.

    Several inputs leave a choice, which goes to well conditioned eigenvectors (Tits and Yang, Globally
    convergent algorithms for robust pole assignment by state feedback, 1996). That method cannot repeat a
    pole more often than there are inputs. It then only makes the poles distinct, after which one mix of the
    inputs controls them all, and places them.
    """
    sizes = np.linalg.norm(B, axis=0) + TINY
    directions, strengths, mixes = np.linalg.svd(B / sizes, full_matrices=False)
    rank = int((strengths > RANK * strengths[0]).sum())
    to_inputs = mixes[:rank].T / strengths[:rank] / sizes[:, None]
    independent = directions[:, :rank]
    if rank == 1:
        return np.asarray(to_inputs @ _single_input(A, independent, poles))
    if max(Counter(poles.tolist()).values()) <= rank:
        return np.asarray(to_inputs @ _robust(A, independent, poles))
    spread = (np.abs(poles).max() or 1.0) * np.linspace(-1.0, 1.0, len(A))
    first = _robust(A, independent, poles.real.mean() + spread)
    mix = np.sqrt(np.arange(1.0, rank + 1))[:, None]  # unrelated numbers, so that no mode's parts cancel
    second = _single_input(A - independent @ first, independent @ mix, poles)
    return np.asarray(to_inputs @ (first + mix @ second))


def _robust(A: Array, B: Array, poles: Array) -> Array:
    with importing:
        from scipy.signal import place_poles

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # it warns if only the conditioning could still improve
        return np.asarray(place_poles(A, B, poles if poles.imag.any() else poles.real).gain_matrix)


def _single_input(A: Array, b: Array, poles: Array) -> Array:
    """Return k by Ackermann's formula, in the orthogonal basis with A upper Hessenberg and b along e_1.

    The controllability matrix is triangular there, so k = e_n' p(H) / (b_1 h_21 h_32 ...) needs no inverse.
    """
    with importing:
        from scipy.linalg import hessenberg

    reflection, along = np.linalg.qr(b, mode="complete")
    H, basis = hessenberg(reflection.T @ A @ reflection, calc_q=True)
    row = np.eye(len(A), dtype=complex)[-1]
    for pole, link in zip(poles, [*H.diagonal(-1)[::-1], along[0, 0]], strict=True):
        row = (row @ H - pole * row) / link
    return np.asarray(row.real[None] @ (reflection @ basis).T)


def misplacement(found: Array, wanted: Array, size: float) -> float:
    """Return the relative difference of two characteristic polynomials, on a circle round poles of that size.

    Rounding splits a repeated pole widely, but hardly changes its polynomial.
    """
    count = len(wanted) + 1
    points = 2 * size * np.exp(2j * np.pi * np.arange(count) / count)[:, None]
    return float(np.abs(((points - found) / (points - wanted)).prod(axis=1) - 1).max())
