"""An observer's gain L, which multiplies the innovation y - C x - D u. It is certified, like a game's.

    continuous    A P + P A' - P C' V^-1 C P + W = 0                      L = P C' V^-1
    discrete      P = A P A' - A P C' (C P C' + V)^-1 C P A' + W          L = P C' (C P C' + V)^-1

The Kalman filter's equation is that of the LQR for (A', C') with the weights W and V, so the solver and the
certificate of the games serve it too. In discrete time L corrects the present estimate, whose error then
moves by A - L C A, and P is the covariance before that correction.

Source: Anderson and Moore, Optimal Filtering, 1979.
"""

import pickle
from dataclasses import dataclass, replace

import numpy as np

from diffgame_cli.concepts import Options, Problem, guarded, solve
from diffgame_cli.errors import SolveError
from diffgame_cli.linalg import Array, block_diagonal, symmetric
from diffgame_cli.linalg.arrays import unit_rows
from diffgame_cli.linalg.lyapunov import Lyapunov
from diffgame_cli.linalg.placement import misplacement, place
from diffgame_cli.linalg.subspaces import complement, row_span
from diffgame_cli.model import Game, Names, modes
from diffgame_cli.model.observer import Observer
from diffgame_cli.model.scaling import balance

_PLACED = 1e-6  # the most that the characteristic polynomial may differ from the wanted one
_MORE_SENSORS = "Add a sensor that observes it to observer.measures"


@dataclass(frozen=True, eq=False)
class ObserverGain:
    L: Array  # (states, sensors)
    P: Array | None  # the covariance of the estimate's error; None if no noise was given
    poles: Array  # of that error, slowest first
    residual: float  # of the Riccati equation; or for placed poles, of their polynomial
    method: str


_latest: dict[bytes, ObserverGain] = {}  # the points of a sweep often share one


def observer_gain(observer: Observer, options: Options) -> ObserverGain:
    """Return the Kalman gain, or the gain that places the observer's poles. Raises SolveError."""
    poles = observer.poles
    if poles is not None and observer.is_sampled:
        poles = np.exp(poles * (observer.dt or 0.0))
    given = (observer.transition, observer.sensors.C, observer.noise_per_step, observer.sensor_noise, poles)
    key = pickle.dumps((given, observer.dt, options.tolerance))
    gain = _latest.get(key)
    if gain is None:
        with guarded():
            if missed := undetectable_modes(observer):
                raise SolveError(f"{missed[0]}, so no observer can estimate it. {_MORE_SENSORS}")
            gain = _kalman(observer, options) if poles is None else _placed(observer, poles)
        _latest.clear()
        _latest[key] = gain
    return gain


def undetectable_modes(observer: Observer) -> list[str]:
    """Return a sentence for each kind of mode that neither decays nor shows in the measurements."""
    plant = _as_game(observer)
    scaled = balance(plant).scale(plant)
    hidden = modes.unobservable(scaled)
    return [
        f"the sensors cannot observe {kind} mode ({modes.describe(scaled, basis, 0.0)})"
        for kind, basis in (("an unstable", hidden.unstable), ("a boundary", hidden.boundary))
        if basis.size
    ]


def _dual(observer: Observer) -> Game:
    """Return the LQR problem for (A', C'), with the noises as its weights."""
    n = len(observer.A)
    count = len(observer.sensors.names)
    W = np.eye(n) if observer.noise_per_step is None else observer.noise_per_step
    V = np.eye(count) if observer.sensor_noise is None else observer.sensor_noise
    return Game(
        A=observer.transition.T,
        B=observer.sensors.C.T,
        sizes=(count,),
        W=block_diagonal(W, V)[None],
        terminal=np.zeros((1, n, n)),
        to_physical=np.eye(count),
        names=Names(observer.states, observer.sensors.names, ("the Kalman filter",)),
        dt=observer.dt,
    )


def _as_game(observer: Observer) -> Game:
    """Return the plant as a game, with a weight that sees just what the sensors do."""
    dual = _dual(observer)
    n = dual.n
    rows = unit_rows(observer.sensors.C)
    W = block_diagonal(rows.T @ rows, np.eye(n))[None]
    return replace(dual, A=observer.transition, B=np.eye(n), sizes=(n,), W=W, to_physical=np.eye(n))


def _kalman(observer: Observer, options: Options) -> ObserverGain:
    dual = _dual(observer)
    scaled = balance(dual).scale(dual)
    if (quiet := modes.unobservable(scaled).boundary).size:
        raise SolveError(
            f"the process noise does not reach a boundary mode ({modes.describe(scaled, quiet, 0.0)}), so "
            "the Kalman filter would never correct it. Give those states some observer.process_noise"
        )
    plain = Options(tolerance=options.tolerance, max_iterations=options.max_iterations)
    try:
        solution = solve(Problem(dual, plain))
    except SolveError as error:
        raise SolveError(f"for the observer, {error}") from None
    P = solution.P[0]
    L = solution.K.T
    if observer.dt is not None:
        C = observer.sensors.C
        L = np.linalg.solve(C @ P @ C.T + dual.W[0, dual.n :, dual.n :], C @ P).T
    return ObserverGain(L, P, solution.poles, float(solution.certificate.residuals[0]), "kalman")


def _placed(observer: Observer, poles: Array) -> ObserverGain:
    plant = _as_game(observer)
    units = balance(plant)
    scaled = units.scale(plant)
    A = scaled.A
    C = observer.sensors.C * units.states
    if observer.dt is not None:
        C = C @ A
    unobservable = complement(row_span(A, unit_rows(C), float(np.linalg.norm(A, 1)) or 1.0, 1.0))
    if unobservable.size:
        mode = modes.describe(scaled, unobservable, 0.0)
        raise SolveError(
            f"no gain of the observer can move a mode ({mode}), so not every pole can be placed. "
            "Give process_noise and sensor_noise instead of observer.poles, or add a sensor"
        )
    centre = 0.0 if observer.dt is None else poles.real.mean()  # quickly sampled poles crowd around 1
    try:
        L = place(A.T, C.T, poles).T
        found = np.linalg.eigvals(A - L @ C)
        size = np.abs(poles - centre).max() + (observer.dt is not None) * (1 - abs(centre))
        error = misplacement(found - centre, poles - centre, size)
    except (ValueError, np.linalg.LinAlgError):
        error = np.inf
    if not error <= _PLACED or plant.excess(found).max() >= 0:
        raise SolveError(
            "the observer's poles are too sensitive to rounding to be placed. Spread them out, move them "
            "nearer the plant's own, or give process_noise and sensor_noise instead"
        )
    L = L * units.states[:, None]
    slowest_first = poles[np.lexsort((-poles.imag, -plant.excess(poles)))]
    return ObserverGain(L, _covariance(observer, L), slowest_first, error, "placed")


def _covariance(observer: Observer, L: Array) -> Array | None:
    """Return the error's covariance, from the Lyapunov equation of A - G C with the noise W + G V G'.

    G is L, or in discrete time A L.
    """
    if observer.noise_per_step is None or observer.sensor_noise is None:
        return None
    A = observer.transition
    G = L if observer.dt is None else A @ L
    noise = observer.noise_per_step + G @ observer.sensor_noise @ G.T
    lyapunov = Lyapunov((A - G @ observer.sensors.C).T, observer.dt is not None)
    return symmetric(lyapunov.solve(noise[None], 0.0)[0][0])
