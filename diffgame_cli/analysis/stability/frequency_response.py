"""A loop's frequency response on a grid, for figures. No margin is taken from the grid."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from diffgame_cli.analysis.findings import Missing
from diffgame_cli.analysis.stability.frequency import InputLoop
from diffgame_cli.analysis.stability.hybrid import InvariantLoop
from diffgame_cli.linalg import Array
from diffgame_cli.linalg.balancing import balance_matrix

_POINTS = 300  # of the first grid
_BEYOND = 20.0  # the grid passes the slowest and the fastest pole or crossover by this factor
_AT_ZERO = 1e-6  # of the fastest pole: a slower one is an integrator's, blurred by rounding
_LIGHT_DAMPING = 0.05
_BESIDE_RESONANCE = (1 - 1e-4, 1 + 1e-4)  # at an undamped one itself, the response is infinite
_LARGEST_STEP = 0.1  # in log L between neighbours: 6 degrees, or 0.9 dB
_REFINEMENTS = 8
_MOST_POINTS = 2000


@dataclass(frozen=True)
class InputResponse:
    """The loop broken at one input, with the others closed."""

    name: str
    L: Array  # complex, at each frequency
    loop: InputLoop | None  # for its margins; None if the closed loop is unstable, or they fail their check


@dataclass(frozen=True)
class FrequencyResponse:
    frequencies: Array  # rising, in radians per second
    inputs: list[InputResponse]
    sensitivity: Array  # the singular values of S = (I + L)^-1, as (frequencies, inputs), largest first
    complementary: Array  # those of T = I - S
    dt: float | None
    is_stable: bool
    has_every_input: bool  # an input that is not held, in a loop where others are, has no response


def frequency_response(loop: InvariantLoop, names: Sequence[str], most_inputs: int) -> FrequencyResponse:
    """Return the response at the whole loop's first channels, which have these `names`. Others stay closed.

    Of more than `most_inputs`, those with the highest peak of |S - 1/2| get a response of their own.
    """
    count = sum(channel < len(names) for channel in loop.channels)
    evaluate = _Sensitivities(loop, count)
    poles = _continuous_poles(loop)
    shown = list(range(count))
    if count > most_inputs:
        S, _ = evaluate(_grid(poles, [], loop.dt))
        peaks = np.abs(S.diagonal(0, 1, 2) - 0.5).max(axis=0)
        shown = sorted(np.argsort(-peaks, kind="stable")[:most_inputs].tolist())
    at_inputs = loop.at_inputs()
    loops = [] if isinstance(at_inputs, Missing) else at_inputs
    verified = {index: loops[index] for index in shown if loops and loops[index].is_verified}
    marked = [
        crossover.frequency
        for one in verified.values()
        for crossover in (one.at_lower_gain, one.at_upper_gain, *one.gain_crossovers)
        if crossover
    ]
    frequencies, S, T = _refined(evaluate, _grid(poles, marked, loop.dt), shown)
    L = _loop_gains(S, T)
    return FrequencyResponse(
        frequencies,
        [InputResponse(names[loop.channels[index]], L[:, index], verified.get(index)) for index in shown],
        np.linalg.svd(S, compute_uv=False),
        np.linalg.svd(T, compute_uv=False),
        loop.dt,
        is_stable=bool(loops),
        has_every_input=count == len(names),
    )


class _Sensitivities:
    """S and T at a loop's first `count` channels, each as (frequencies, count, count).

    L = C (p I - A)^-1 B + D, at p = jw or exp(jw dt). In the Schur basis of A, that is a triangular solve.
    """

    def __init__(self, loop: InvariantLoop, count: int) -> None:
        from scipy.linalg import schur

        system = loop.system
        scales = balance_matrix(system.A)
        self._A, basis = schur(system.A * scales / scales[:, None], output="complex")
        self._B = basis.conj().T @ (system.B / scales[:, None])
        self._C = (system.C * scales) @ basis
        self._D = system.D
        self._dt = loop.dt
        self._count = count

    def __call__(self, frequencies: Array) -> tuple[Array, Array]:
        from scipy.linalg import solve_triangular

        points = 1j * frequencies if self._dt is None else np.exp(1j * frequencies * self._dt)
        identity = np.eye(len(self._A))
        motions = (solve_triangular(p * identity - self._A, self._B, check_finite=False) for p in points)
        L = np.array([self._C @ motion + self._D for motion in motions])
        S = np.linalg.inv(np.eye(len(self._D)) + L)
        T = S @ L  # I - S would lose a small T to rounding
        own = np.s_[:, : self._count, : self._count]
        return S[own], T[own]


def _loop_gains(S: Array, T: Array) -> Array:
    """Return each input's L_i with the others closed: S_ii = 1 / (1 + L_i) and T_ii = L_i / (1 + L_i)."""
    return np.asarray(T.diagonal(0, 1, 2) / S.diagonal(0, 1, 2))


def _continuous_poles(loop: InvariantLoop) -> Array:
    """Return the poles of the open and the closed loop, per second, without those at zero."""
    poles = np.concatenate((np.linalg.eigvals(loop.system.A), loop.closed_poles)).astype(complex)
    if loop.dt is not None:
        poles = np.log(poles[poles != 0]) / loop.dt
    return np.asarray(poles[np.abs(poles) > _AT_ZERO * np.abs(poles).max(initial=0.0)])


def _grid(poles: Array, marked: Sequence[float], dt: float | None) -> Array:
    """Return a logarithmic grid up to the Nyquist frequency, with the marked ones and the resonances."""
    nyquist = math.pi / dt if dt else math.inf
    inside = [frequency for frequency in marked if 0 < frequency < nyquist]
    features = [*np.abs(poles), *inside] or [1.0]
    lowest = min(*features, nyquist) / _BEYOND
    highest = nyquist if dt else max(features) * _BEYOND
    resonances = poles.imag[np.abs(poles.real) < _LIGHT_DAMPING * poles.imag]
    beside = np.outer(resonances, _BESIDE_RESONANCE).ravel()
    grid = np.concatenate((np.geomspace(lowest, highest, _POINTS), inside, beside))
    return np.unique(grid[grid <= highest])


def _refined(evaluate: _Sensitivities, frequencies: Array, shown: list[int]) -> tuple[Array, Array, Array]:
    """Return the grid, with its steps split where a shown loop moves fast, and S and T on it."""
    S, T = evaluate(frequencies)
    for _ in range(_REFINEMENTS):
        L = _loop_gains(S, T)[:, shown]
        is_coarse = (np.abs(np.log(L[1:] / L[:-1])) > _LARGEST_STEP).any(axis=1)
        is_coarse &= frequencies[1:] > frequencies[:-1] * (1 + 1e-9)
        # Off centre, since an undamped resonance lies midway between the two points beside it.
        added = (0.55 * frequencies[:-1] + 0.45 * frequencies[1:])[is_coarse]
        if not len(added) or len(frequencies) + len(added) > _MOST_POINTS:
            break
        added_S, added_T = evaluate(added)
        frequencies = np.concatenate((frequencies, added))
        order = np.argsort(frequencies)
        frequencies = frequencies[order]
        S = np.concatenate((S, added_S))[order]
        T = np.concatenate((T, added_T))[order]
    return frequencies, S, T
