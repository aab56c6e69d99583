"""The state over one stretch of time, as a Chebyshev series."""

from functools import cache
from typing import NamedTuple

import numpy as np

from diffgame_cli.linalg import Array
from diffgame_cli.linalg.interpolation import derivative, lobatto_nodes, to_coefficients

DEGREE = 32
# A series fits if its last terms are this small beside its own state's motion, or are lost in the
# integrator's noise: that of the other states' motion, and that of the absolute tolerance.
_RESOLVED = 1e-7
_COUPLED_NOISE = 3e-9
_OWN_NOISE = 100
_LAST_TERMS = 4
_TERMS = np.arange(DEGREE + 1)


class StateSeries(NamedTuple):
    """The series x(time + span s) = start + sum of coefficients[k] T_k(s), for s from 0 to 1."""

    time: float
    span: float
    start: Array
    end: Array
    coefficients: Array  # (DEGREE + 1, states)
    rate_coefficients: Array  # the same for dx/dt
    degree: int  # of the last term that matters
    late_degree: int  # the same for its second half alone, which tells what the next stretch will need

    @property
    def fits(self) -> bool:
        return self.degree <= DEGREE - _LAST_TERMS

    def at(self, fractions: Array | int) -> tuple[Array, Array, Array]:
        """Return the time, state and rate at fractions of the span, or at the nodes of that degree."""
        basis = _basis_at_nodes(fractions) if isinstance(fractions, int) else _basis(fractions)
        fractions = lobatto_nodes(fractions) if isinstance(fractions, int) else fractions
        time = self.time + self.span * fractions
        return time, self._states(fractions, basis), basis @ self.rate_coefficients

    def states_at(self, time: Array) -> Array:
        fractions = np.minimum(np.maximum((time - self.time) / self.span, 0.0), 1.0)
        return self._states(fractions, _basis(fractions))

    def _states(self, fractions: Array, basis: Array) -> Array:
        change = basis @ self.coefficients
        change[fractions <= 0] = 0.0  # rather than rounding error, which could tip a switch
        return np.asarray(self.start + change)


def fitted_motion(
    time: float, span: float, start: Array, change: Array, accuracy: Array
) -> StateSeries | None:
    """Return the series through the state's change at each Lobatto node after the first, if that is finite.

    `accuracy` is the absolute tolerance with which each state was integrated.
    """
    moved = np.abs(change).max(axis=0)
    most_moved = float(moved.max())
    if not most_moved < np.inf:
        return None
    series = _to_series() @ change
    noise = _RESOLVED * moved + _COUPLED_NOISE * most_moved + _OWN_NOISE * accuracy
    matters = (np.abs(series[1:]) > noise).any(axis=2)
    degree, late_degree = (matters * _TERMS).max(axis=1).tolist()
    return StateSeries(
        time, span, start, start + change[-1], series[1], series[0] / span, degree, late_degree
    )


@cache
def _to_series() -> Array:
    """Return the maps from the changes at the nodes to the series' slope, itself, and its second half."""
    whole = to_coefficients(DEGREE)[:, 1:]
    second_half = to_coefficients(DEGREE) @ _basis((1 + lobatto_nodes(DEGREE)) / 2)
    return np.array([derivative(DEGREE) @ whole, whole, second_half @ whole])


def _basis(fractions: Array) -> Array:
    """Return T_k(s) for s in [0, 1], as (fractions, terms).

    It is the real part of z^k, for the z = 2 s - 1 + 2i sqrt(s (1 - s)) on the unit circle. Those powers
    take less than half the time of the cosines that define it.
    """
    powers = np.empty((DEGREE + 1, len(fractions)), complex)
    powers[0] = 1.0
    powers[1:] = 2 * fractions - 1 + 2j * np.sqrt(fractions * np.abs(1 - fractions))
    np.multiply.accumulate(powers, out=powers)
    return np.ascontiguousarray(powers.real).T


@cache
def _basis_at_nodes(degree: int) -> Array:
    return _basis(lobatto_nodes(degree))
