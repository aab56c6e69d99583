"""The gain of a sampled-data loop from a disturbance that may vary between the samples, by lifting.

The plant is x' = A x + B v + B_w w, and v = -K x(k dt) is held for dt. The gain is the least gamma for
which the integral of [x; v]' W [x; v] never exceeds gamma^2 times that of w'w, from rest.

Over one period s = [x; v] obeys s' = F s + G w. Against a final value X, the worst w earns s' X0 s, with

    X0 = Q + E' X (I - S X)^-1 E

where E, S and Q come from the Hamiltonian [[F, G G' / gamma^2], [-W, -F']]. That is also the bounded real
recursion of the discrete system (E, S^(1/2), Q^(1/2)). So gamma is above the gain exactly if those
matrices exist and that system, with its loop closed, has a norm below 1.
"""

import math

import numpy as np

from diffgame_cli.errors import SolveError
from diffgame_cli.linalg.arrays import Array, symmetric
from diffgame_cli.linalg.bisection import least_passing
from diffgame_cli.linalg.exponentials import exponential, held_dynamics
from diffgame_cli.linalg.state_space import StateSpace, h_infinity_norm, stable_continuous

_INDEFINITE = 1e-9  # a negative eigenvalue within this share of the largest is rounding
_DECADES = 30  # how far from 1 the search for the gain goes, each way
_BRACKET = 1e-7  # the relative width to which it is then bisected


def weight_root(weight: Array) -> Array | None:
    """Return a matrix C with C'C = weight, or None if the weight is indefinite."""
    eigenvalues = np.linalg.eigvalsh(weight)
    return None if eigenvalues[0] < -_INDEFINITE * eigenvalues[-1] else _root(weight)


def sampled_data_gain(
    A: Array, B: Array, B_w: Array, W: Array, K: Array, dt: float, decay: float = 0.0, marginal: bool = False
) -> float | None:
    """Return the gain with both integrals weighted by exp(-decay t); None if unstable or W is indefinite."""
    n, m = B.shape
    F = held_dynamics(A, B) - decay / 2 * np.eye(n + m)
    G = np.pad(B_w, ((0, m), (0, 0)))
    hold = np.vstack((np.eye(n), -K))
    undisturbed = StateSpace(exponential(F * dt)[:n] @ hold, B_w, B_w.T, 0 * B_w.T @ B_w, discrete=True)
    if weight_root(W) is None or stable_continuous(undisturbed, marginal) is None:
        return None
    if not (W.any() and G.any()):
        return 0.0

    def is_above(gamma: float) -> bool:
        period = _period(F, G @ G.T / gamma**2, W, dt)
        if period is None:
            return False
        E, S, Q = period
        inputs = _root(S[:n, :n]).T
        outputs = _root(hold.T @ Q @ hold)
        balance = math.sqrt(np.linalg.norm(outputs) / np.linalg.norm(inputs)) or 1.0
        lifted = StateSpace(
            E[:n] @ hold, inputs * balance, outputs / balance, np.zeros((n, n)), discrete=True
        )
        norm = h_infinity_norm(lifted, marginal)
        return norm is not None and norm < 1

    gain = least_passing(is_above, _DECADES, _BRACKET)
    if gain == math.inf:
        raise SolveError(
            f"the worst-case gain is above 1e{_DECADES}. Scale the plant and weights nearer to 1"
        )
    return gain


def _root(weight: Array) -> Array:
    eigenvalues, vectors = np.linalg.eigh(weight)
    return np.asarray(np.sqrt(np.maximum(eigenvalues, 0))[:, None] * vectors.T)


def _period(F: Array, spread: Array, W: Array, dt: float) -> tuple[Array, Array, Array] | None:
    """Return E, S and Q by doubling a step too short for an escape, or None if w earns without bound."""
    size = len(F)
    unit = math.sqrt(np.linalg.norm(W) / np.linalg.norm(spread))  # of cost, to even out the two blocks
    hamiltonian = np.block([[F, spread * unit], [-W / unit, -F.T]])
    doublings = max(0, math.frexp(float(np.linalg.norm(hamiltonian, 1)) * dt)[1] + 1)
    step = exponential(hamiltonian * (dt / 2**doublings))
    inverse = np.linalg.inv(step[size:, size:])
    E = inverse.T
    S = symmetric(step[:size, size:] @ inverse)
    Q = symmetric(-inverse @ step[size:, :size])
    for _ in range(doublings):
        if not np.linalg.eigvals(S @ Q).real.max() < 1:
            return None
        inverse = np.linalg.inv(np.eye(size) - S @ Q)
        S = symmetric(S + E @ inverse @ S @ E.T)
        Q = symmetric(Q + E.T @ Q @ inverse @ E)
        E = E @ inverse @ E
    return E, S / unit, Q * unit
