"""State-space systems, and their H-infinity norm.

The routines work on stacks. No system's result depends on the others in its stack, to the last bit.
"""

from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from diffgame_cli.errors import SolveError
from diffgame_cli.linalg.arrays import Array, norms
from diffgame_cli.linalg.balancing import balance_matrix
from diffgame_cli.linalg.stacks import all_of, any_of, entry
from diffgame_cli.linalg.tolerances import TINY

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
_MOST_LEVELS = 50  # the iteration converges quadratically, and usually takes one or two
_STARTING_POLES = 3  # the least damped poles, whose frequencies are tried first
# So are these places on a logarithmic scale, on which the slowest pole is at 0 and the fastest at 1.
_STARTING_PLACES = np.linspace(0.0, 1.0, 6)
_MOST_CLIMBS = 6  # Newton steps towards a peak. Running out of them costs only a further level
_DIFFERENCE = 1e-3  # the step of a difference quotient, as a share of the distance to the nearest pole
_STENCIL = np.array([-1.0, 0.0, 1.0])
STACKED_VALUES = 100_000  # the most matrix entries that are worked on in one call, which bounds the memory


@dataclass(frozen=True)
class StateSpace:
    """x' = A x + B u and y = C x + D u, where x' is the next state if `discrete`.

    A is (n, n), B is (n, m), C is (p, n) and D is (p, m). In a stack, each has a leading axis of systems.
    """

    A: Array
    B: Array
    C: Array
    D: Array
    discrete: bool = False

    def response(self, frequency: float | Array) -> Array:
        """Return C (jw I - A)^-1 B + D of a continuous system at w rad/s. w may be (k, 1, 1)."""
        resolvent = frequency * _imaginary_identity(self.A.shape[-1]) - self.A
        return np.asarray(self.C @ np.linalg.solve(resolvent, self.B) + self.D)

    def stacked(self) -> "StateSpace":
        """Return a stack of this one system."""
        return StateSpace(self.A[None], self.B[None], self.C[None], self.D[None], self.discrete)

    def take(self, index: int | Array) -> "StateSpace":
        """Return one system of a stack, or the stack of those that an array picks."""
        return StateSpace(self.A[index], self.B[index], self.C[index], self.D[index], self.discrete)

    def only(self, is_kept: Array) -> "StateSpace":
        """Return the marked systems of a stack. If those are all, nothing is copied."""
        return self if all_of(is_kept) else self.take(is_kept)


@lru_cache(maxsize=1)
def _imaginary_identity(n: int) -> Array:
    return 1j * np.eye(n)


class StableImages(NamedTuple):
    """Continuous systems whose responses take the same values as those of a stack's stable systems."""

    systems: StateSpace
    poles: Array  # (stable systems, n)
    is_stable: Array  # for each system of the original stack


def complex_eigenvalues(matrices: Array) -> Array:
    """Return a stack's eigenvalues as complex numbers, lest one matrix decide the others' type.

    A failure raises LinAlgError, since NaN in their place would read as a proof that nothing crosses.
    """
    return np.linalg.eigvals(matrices).astype(complex, copy=False)


def balanced(systems: StateSpace) -> StateSpace:
    """Return a stack, with its states scaled so that the rows and columns of each A are of like size.

    Its matrices are stored row by row, because the rounding of a product depends on the layout.
    """
    A = np.ascontiguousarray(systems.A)
    scales = balance_matrix(A)
    of_columns = scales[:, None, :]
    of_rows = scales[:, :, None]
    return StateSpace(
        A * of_columns / of_rows,
        np.ascontiguousarray(systems.B) / of_rows,
        np.ascontiguousarray(systems.C) * of_columns,
        np.ascontiguousarray(systems.D),
        systems.discrete,
    )


def beyond_boundary(poles: Array, discrete: bool) -> Array:
    """Return how far each system's least stable pole lies outside the stable region; negative inside."""
    distances = np.abs(poles) - 1 if discrete else poles.real
    return np.asarray(distances.max(axis=1))


def stable_images(systems: StateSpace, poles: Array, marginal: bool | Array) -> StableImages:
    """Return the images of a balanced stack. `marginal` marks the systems with poles on the boundary.

    A discrete system is carried over by the bilinear map z = (1 + s) / (1 - s), which takes the unit circle
    to the imaginary axis. Gains and phases are kept; the frequencies at which they occur are not.
    """
    identity = np.eye(poles.shape[1])
    sizes = norms(systems.A)
    shifts = np.where(marginal, _BOUNDARY_SHIFT * np.where(sizes > 0, sizes, 1.0), 0.0)
    if systems.discrete:
        A = systems.A / (1 + shifts[:, None, None])
        poles = poles / (1 + shifts[:, None])
    else:
        A = systems.A - shifts[:, None, None] * identity
        poles = poles - shifts[:, None]
    is_stable = beyond_boundary(poles, systems.discrete) < _BOUNDARY_SLACK * shifts
    stable = StateSpace(A, systems.B, systems.C, systems.D).only(is_stable)
    poles = poles[is_stable]
    if not systems.discrete:
        return StableImages(stable, poles, is_stable)
    inverse = np.linalg.inv(stable.A + identity)
    C = stable.C @ inverse
    images = StateSpace(identity - 2 * inverse, 2 * inverse @ stable.B, C, stable.D - C @ stable.B)
    return StableImages(images, (poles - 1) / (poles + 1), is_stable)


def stable_continuous(system: StateSpace, marginal: bool) -> StableImages | None:
    """Return the image of one system, as a stack of one, or None if the system is unstable."""
    systems = balanced(system.stacked())
    images = stable_images(systems, complex_eigenvalues(systems.A), marginal)
    return images if images.is_stable[0] else None


def h_infinity_norm(system: StateSpace, marginal: bool = False) -> float | None:
    """Return the largest singular value of one system's response at any frequency; None if it is unstable.

    `marginal` says that the system is known to have poles on the stability boundary, which do not show in
    its response.
    """
    image = stable_continuous(system, marginal)
    if image is None:
        return None
    peaks, is_proved = peak_gains(image.systems, image.poles)
    if not is_proved[0]:
        raise SolveError(
            f"the worst-case gain is at least {peaks[0]:.6g}, but had not converged after {_MOST_LEVELS} "
            "levels. Scale the plant and weights nearer to 1"
        )
    return float(peaks[0])


def peak_gains(systems: StateSpace, poles: Array, *starts: Array) -> tuple[Array, Array]:
    """Return the H-infinity norms of a stack of stable, continuous systems, and which converged.

    A level just above the best gain so far is crossed at frequencies that a Hamiltonian matrix gives. The
    gains midway between those raise the best gain, until no crossing is left. Before each such test, Newton's
    method climbs to the top of the best peak in sight, so the first test is usually the last. `starts` are
    further frequencies to try first, each as (systems, k).

    Source of the test: Bruinsma and Steinbuch, "A fast algorithm to compute the H-infinity-norm of a transfer
    function matrix", Systems & Control Letters 14, 1990.
    """
    peaks = _largest_singular_values(systems.D)
    least_levels = peaks * (1 + _FEEDTHROUGH_GAP)
    frequencies = np.hstack((_starting_frequencies(poles), *starts))
    is_open = np.ones(len(peaks), bool)
    for step in range(_MOST_LEVELS):
        gains = _gains(systems, frequencies)
        highest = gains.max(axis=1)
        best = entry(frequencies, gains.argmax(axis=1))
        has_risen = highest > peaks * (1 + _LEAST_RISE)
        climbed = _climb(systems, poles, np.where(has_risen & (best > 0), best, np.nan))
        peaks = np.maximum(peaks, np.maximum(highest, climbed))
        is_open = peaks != 0 if step == 0 else has_risen
        if not any_of(is_open):
            break
        levels = np.maximum(peaks * (1 + _LEVEL_GAP), least_levels)
        edges = np.full((len(peaks), 1 + 2 * poles.shape[1]), np.nan)
        edges[:, 0] = 0.0
        edges[is_open, 1:] = _level_crossings(systems.only(is_open), levels[is_open])
        frequencies = (edges[:, :-1] + edges[:, 1:]) / 2
        is_open = np.isfinite(frequencies[:, 0])
        if not any_of(is_open):
            break
    return peaks, ~is_open


def _largest_singular_values(matrices: Array) -> Array:
    if matrices.shape[1:] == (1, 1):
        return np.abs(matrices.ravel()).astype(float, copy=False)
    return np.asarray(np.linalg.svd(matrices, compute_uv=False)[:, 0])


def _gains(systems: StateSpace, frequencies: Array) -> Array:
    """Return each system's gain at its own frequencies, which are (systems, k), and zero where one is NaN."""
    gains = np.zeros(frequencies.shape)
    rows, columns = np.isfinite(frequencies).nonzero()
    together = max(1, STACKED_VALUES // systems.A.shape[-1] ** 2)
    for first in range(0, len(rows), together):
        owners = rows[first : first + together]
        places = (owners, columns[first : first + together])
        asked = systems if len(frequencies) == 1 else systems.take(owners)  # one system is broadcast
        gains[places] = _largest_singular_values(asked.response(frequencies[places][:, None, None]))
    return gains


def least_damped(poles: Array) -> Array:
    """Return the upper one of each system's few least damped pairs of poles, with NaN for any it lacks."""
    damping = np.where(poles.imag > 0, -poles.real / np.abs(poles), np.inf)
    order = np.argsort(damping, axis=1, kind="stable")[:, :_STARTING_POLES]
    return np.take_along_axis(np.where(poles.imag > 0, poles, np.nan), order, axis=1)


def _starting_frequencies(poles: Array) -> Array:
    """Return zero, the natural frequencies of the least damped poles, and a coarse grid over all."""
    natural = np.abs(poles)
    slowest = natural.min(axis=1, keepdims=True)
    fastest = natural.max(axis=1, keepdims=True)
    grid = slowest * np.exp(np.log(fastest / slowest) * _STARTING_PLACES)
    return np.concatenate((np.zeros_like(slowest), np.abs(least_damped(poles)), grid), axis=1)


def _climb(systems: StateSpace, poles: Array, frequencies: Array) -> Array:
    """Return the highest gain g met on the way uphill from each system's frequency w; zero where w is NaN.

    It is Newton's method for the least 1 / g^2, which near a resonance is a parabola, as a function of log w.
    The derivatives are central differences. No step is longer than the distance from jw to the nearest pole,
    since the response can change its shape over that distance.
    """
    highest = np.zeros(len(frequencies))
    for _ in range(_MOST_CLIMBS):
        if not any_of(frequencies > 0):
            break
        distances = np.hypot(poles.real, poles.imag - frequencies[:, None])
        radius = np.minimum(distances.min(axis=1) / frequencies, 1.0)
        spacing = _DIFFERENCE * radius
        gains = _gains(systems, frequencies[:, None] * np.exp(spacing[:, None] * _STENCIL))
        highest = np.maximum(highest, gains[:, 1])
        below, _, above = np.square(gains[:, 1:2] / (gains + TINY)).T  # the middle one is 1
        fall = (below - above) / 2
        curvature = np.maximum(below + above - 2, _DIFFERENCE * np.abs(fall) + TINY)  # keeps within reach
        spacings_to_top = fall / curvature
        is_rising = fall * spacings_to_top > _LEAST_RISE
        frequencies = np.where(is_rising, frequencies * np.exp(spacing * spacings_to_top), np.nan)
    return highest


def _level_crossings(systems: StateSpace, levels: Array) -> Array:
    """Return the rising frequencies at which a singular value of each response equals a level above |D|.

    With R = level^2 I - D'D and F = A + B R^-1 D'C, they are the imaginary eigenvalues of the Hamiltonian
    [[F, B R^-1 B'], [-C'(I + D R^-1 D')C, -F']]. The result is (systems, 2n), and NaN fills each row.
    """
    B = systems.B
    C = systems.C
    D = systems.D
    count, n, m = B.shape
    R_inverse = np.linalg.inv(np.square(levels)[:, None, None] * np.eye(m) - D.mT @ D)
    weighted_B = B @ R_inverse
    coupling = D.mT @ C
    F = systems.A + weighted_B @ coupling
    hamiltonians = np.empty((count, 2 * n, 2 * n))
    hamiltonians[:, :n, :n] = F
    hamiltonians[:, :n, n:] = weighted_B @ B.mT
    hamiltonians[:, n:, :n] = -(C.mT @ C + coupling.mT @ R_inverse @ coupling)
    hamiltonians[:, n:, n:] = -F.mT
    roots = complex_eigenvalues(hamiltonians)
    return np.sort(np.where(_is_positive_imaginary(roots), roots.imag, np.nan), axis=1)


def _is_positive_imaginary(roots: Array) -> Array:
    """Return which of each Hamiltonian's computed eigenvalues may truly be jw, with w > 0.

    At a level near |D|, rounding can push one far off the axis. An eigenvalue that is truly off the axis has
    a partner at its mirror image, so one that is itself the nearest to its image counts too. A false crossing
    costs only one more gain.
    """
    to_images = np.abs(roots[:, :, None] + roots.conj()[:, None, :])
    is_unpaired = to_images.argmin(axis=2) == np.arange(roots.shape[1])
    is_near_axis = np.abs(roots.real) < ON_AXIS * roots.imag
    return np.asarray(is_near_axis | (is_unpaired & (roots.imag > 0)))
