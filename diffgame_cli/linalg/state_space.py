"""State-space systems, and their H-infinity norm."""

from dataclasses import dataclass

import numpy as np

from diffgame_cli.errors import SolveError
from diffgame_cli.linalg.arrays import Array
from diffgame_cli.linalg.balancing import balance_matrix

# Poles on the stability boundary would make every solve singular, so a marginal system is shifted inward
# by this share of |A|: far above rounding, and far below what a margin shows.
_BOUNDARY_SHIFT = 1e-9
# Rounding scatters repeated boundary poles, so they may lie this many shifts outside and still pass.
_BOUNDARY_SLACK = 1e3
# A computed eigenvalue or response lies on an axis if it is within this angle of it, in radians. Double
# roots keep only half of their digits, so this is generous.
ON_AXIS = 1e-5
# The level that is tested lies this share above the best gain so far, and so bounds the norm's error.
_LEVEL_GAP = 1e-9
# No level is nearer to |D| than this share. The Hamiltonian divides by their difference, and would lose its
# slow eigenvalues to rounding.
_FEEDTHROUGH_GAP = 1e-6
# A step that raises the best gain by a smaller share has only found the same peak again.
_LEAST_RISE = 1e-10
_MOST_LEVELS = 50  # the iteration converges quadratically, and usually takes under ten
_STARTING_POLES = 3  # the least damped poles, whose frequencies are tried first
_STACKED_VALUES = 100_000  # the most entries of the resolvents that are solved in one call


@dataclass(frozen=True)
class StateSpace:
    """x' = A x + B u and y = C x + D u, where x' is the next state if `discrete`.

    A is (n, n), B is (n, m), C is (p, n) and D is (p, m).
    """

    A: Array
    B: Array
    C: Array
    D: Array
    discrete: bool = False

    def response(self, frequency: float | Array) -> Array:
        """C (jw I - A)^-1 B + D, of a continuous system at w radians per second. w may be (k, 1, 1)."""
        resolvent = 1j * frequency * np.eye(len(self.A)) - self.A
        return np.asarray(self.C @ np.linalg.solve(resolvent, self.B) + self.D)

    def channel(self, index: int) -> "StateSpace":
        """From one input to the output of the same index."""
        one = [index]
        return StateSpace(self.A, self.B[:, one], self.C[one], self.D[one][:, one], self.discrete)


def h_infinity_norm(system: StateSpace, marginal: bool = False) -> float | None:
    """The largest singular value of the response, over all frequencies. None if the system is unstable.

    A level just above the best gain so far is crossed at frequencies that a Hamiltonian matrix gives. The
    gains midway between those raise the best gain, until no crossing is left. `marginal` says that the system
    is known to have poles on the stability boundary, which do not show in its response.

    Source: Bruinsma and Steinbuch, "A fast algorithm to compute the H-infinity-norm of a transfer function
    matrix", Systems & Control Letters 14, 1990.
    """
    stable = stable_continuous(system, marginal)
    if stable is None:
        return None
    poles = np.linalg.eigvals(stable.A)
    least_damped = np.argsort(poles.real / np.abs(poles))[-_STARTING_POLES:]
    frequencies = np.append(0.0, np.abs(poles[least_damped]))
    peak = float(np.linalg.norm(stable.D, 2))
    least_level = peak * (1 + _FEEDTHROUGH_GAP)
    for step in range(_MOST_LEVELS):
        highest = _largest_gain(stable, frequencies)
        if step > 0 and highest <= peak * (1 + _LEAST_RISE):
            break
        peak = max(peak, highest)
        if peak == 0:
            break
        crossings = _level_crossings(stable, max(peak * (1 + _LEVEL_GAP), least_level))
        if not len(crossings):
            break
        edges = np.append(0.0, crossings)
        frequencies = (edges[:-1] + edges[1:]) / 2
    else:
        raise SolveError(
            f"the worst-case gain is at least {peak:.6g}, but had not converged after {_MOST_LEVELS} levels. "
            "Scale the plant and weights nearer to 1"
        )
    return peak


def _largest_gain(system: StateSpace, frequencies: Array) -> float:
    """The largest singular value of the response at any of these frequencies."""
    together = max(1, _STACKED_VALUES // system.A.size)
    largest = 0.0
    for first in range(0, len(frequencies), together):
        responses = system.response(frequencies[first : first + together, None, None])
        gains = np.abs(responses) if system.D.size == 1 else np.linalg.svd(responses, compute_uv=False)
        largest = max(largest, float(gains.max()))
    return largest


def _level_crossings(system: StateSpace, level: float) -> Array:
    """The rising frequencies at which a singular value of the response equals a level above |D|.

    With R = level^2 I - D'D and F = A + B R^-1 D'C, they are the imaginary eigenvalues of the Hamiltonian
    [[F, B R^-1 B'], [-C'(I + D R^-1 D')C, -F']].
    """
    B = system.B
    C = system.C
    D = system.D
    R_inverse = np.linalg.inv(level**2 * np.eye(B.shape[1]) - D.T @ D)
    F = system.A + B @ R_inverse @ D.T @ C
    Q = C.T @ (np.eye(len(C)) + D @ R_inverse @ D.T) @ C
    roots = np.linalg.eigvals(np.block([[F, B @ R_inverse @ B.T], [-Q, -F.T]]))
    imaginary = np.abs(roots.real) < ON_AXIS * np.abs(roots)
    return np.sort(roots.imag[imaginary & (roots.imag > 0)])


def stable_continuous(system: StateSpace, marginal: bool) -> StateSpace | None:
    """A balanced continuous system whose response takes the same values. None if the system is unstable.

    A discrete one is carried over by the bilinear map z = (1 + s) / (1 - s), which takes the unit circle to
    the imaginary axis. Gains and phases are kept; the frequencies at which they occur are not.
    """
    scales = balance_matrix(system.A)
    A = system.A * scales / scales[:, None]
    B = system.B / scales[:, None]
    C = system.C * scales
    identity = np.eye(len(A))
    shift = _BOUNDARY_SHIFT * (float(np.linalg.norm(A)) or 1.0) if marginal else 0.0
    A = A / (1 + shift) if system.discrete else A - shift * identity
    poles = np.linalg.eigvals(A)
    beyond_boundary = np.abs(poles) - 1 if system.discrete else poles.real
    if beyond_boundary.max() >= _BOUNDARY_SLACK * shift:
        return None
    if not system.discrete:
        return StateSpace(A, B, C, system.D)
    inverse = np.linalg.inv(A + identity)
    return StateSpace(identity - 2 * inverse, 2 * inverse @ B, C @ inverse, system.D - C @ inverse @ B)
