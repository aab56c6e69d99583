"""Modal controllability and observability: which objective can move, and which sees, each open-loop mode."""

from dataclasses import dataclass, replace

import numpy as np

from diffgame_cli.controllers.observer_gain import undetectable_modes
from diffgame_cli.linalg import Array
from diffgame_cli.linalg.arrays import block_diagonal, unit_rows
from diffgame_cli.linalg.subspaces import diagonal_poles, leading, row_span
from diffgame_cli.model import Game, modes
from diffgame_cli.model.observer import Observer
from diffgame_cli.model.scaling import balance

_MOST_MODES = 40  # the slowest are listed; the verdicts cover them all
# Eigenvalues within this share of |A| are one mode: rounding spreads a triple one by about eps^(1/3).
_CLUSTER = 1e-5
# A mode within this share of |A| of the stability boundary is on it. A cluster's mean is that accurate.
_ON_BOUNDARY = 1e-10


@dataclass(frozen=True)
class Mode:
    """A mode, in which repeated eigenvalues count as one. An objective has "all", "part" or "none" of it."""

    eigenvalue: complex
    multiplicity: int
    kind: str  # stable, boundary or unstable
    states: str
    moved_by: dict[str, str]
    seen_by: dict[str, str]
    measured: str  # how much of it the sensors show; all, without an observer


@dataclass(frozen=True)
class ModalAnalysis:
    modes: list[Mode]
    stabilisable: bool
    detectable: bool
    notes: list[str]  # the modes behind a negative verdict
    solvable: bool  # false if an unstable mode is out of every input's reach, or the observer must fail
    division_condition: float  # of the map between virtual and physical inputs


def analyse_modes(game: Game, observer: Observer | None = None) -> ModalAnalysis:
    """Return the modes and the verdicts on them.

    These are for the balanced game with its discount folded into A, as the solvers see it.
    """
    undiscounted = game.undiscounted()
    units = balance(undiscounted)
    scaled = units.scale(undiscounted)
    if game.horizon is not None:  # a terminal weight sees a mode too
        terminal = np.pad(scaled.terminal, ((0, 0), (0, game.m), (0, game.m)))
        scaled = replace(scaled, W=scaled.W + terminal)
    uncontrollable = modes.uncontrollable(scaled)
    unobservable = modes.unobservable(scaled)
    notes = []
    for lack, hidden in (("no input reaches", uncontrollable), ("no objective weighs", unobservable)):
        for kind, basis in (("an unstable", hidden.unstable), ("a boundary", hidden.boundary)):
            if basis.size:
                notes.append(f"{lack} {kind} mode ({modes.describe(scaled, basis, game.decay)})")
    sensors = np.eye(game.n)
    missed = []
    if observer is not None:  # a controller knows its own integrals
        sensors = unit_rows(block_diagonal(observer.sensors.C, np.eye(game.added_states)) * units.states)
        missed = undetectable_modes(observer)
    return ModalAnalysis(
        modes=_slowest_modes(scaled, game, sensors),
        stabilisable=not (uncontrollable.unstable.size or uncontrollable.boundary.size),
        detectable=not (unobservable.unstable.size or unobservable.boundary.size or missed),
        notes=[*notes, *missed],
        solvable=(not uncontrollable.unstable.size or game.horizon is not None) and not missed,
        division_condition=float(np.linalg.cond(game.to_physical)),
    )


def _slowest_modes(scaled: Game, game: Game, sensors: Array) -> list[Mode]:
    """Return each cluster of eigenvalues, with its conjugates, tested on its own invariant subspace.

    For a cluster of k eigenvalues, reordered real Schur forms give A U = U T and A'V = V S, with U and V
    (n, k). An objective with Q = C'C sees the cluster as far as (T, C U) is observable. By duality it moves
    the cluster as far as (S, B'V) is. Eigenvectors would not do: a repeated eigenvalue may have too few.
    """
    from scipy.linalg import schur

    size = float(np.linalg.norm(scaled.A, 1)) or 1.0
    radius = _CLUSTER * size
    right_schur = schur(scaled.A)
    left_schur = schur(scaled.A.T)
    poles = diagonal_poles(right_schur[0])
    left_poles = diagonal_poles(left_schur[0])
    weighed_rows = [modes.state_rows(W[None], game.n) for W in scaled.W]
    slowest_first = poles[np.argsort(-scaled.excess(poles))]
    waiting = [pole for pole in slowest_first if pole.imag >= 0]
    found: list[Mode] = []
    while waiting and len(found) < _MOST_MODES:
        centre = waiting[0]
        waiting = [pole for pole in waiting if abs(pole - centre) > radius]
        in_cluster = _near(poles, centre, radius)
        T, U = leading(*right_schur, in_cluster)
        S, V = leading(*left_schur, _near(left_poles, centre, radius))
        members = poles[in_cluster]
        oscillates = centre.imag > radius
        mean = complex(members.real.mean(), np.abs(members.imag).mean() if oscillates else 0.0)
        moved_by = {}
        seen_by = {}
        for name, own, C in zip(game.names.objectives, game.owned, weighed_rows, strict=True):
            moved_by[name] = _observable_share(S, V, scaled.B[:, own].T, size)
            seen_by[name] = _observable_share(T, U, C, size)
        mode = Mode(
            eigenvalue=modes.without_discount(game, mean, game.decay),
            multiplicity=len(members) // 2 if oscillates else len(members),
            kind=_stability(float(scaled.excess(np.array(mean))), size),
            states=modes.involved(game, U),
            moved_by=moved_by,
            seen_by=seen_by,
            measured=_observable_share(T, U, sensors, size),
        )
        found.append(mode)
    return found


def _near(poles: Array, centre: complex, radius: float) -> Array:
    """Return which poles are within the radius of the centre, or of its conjugate."""
    upper_half = poles.real + 1j * np.abs(poles.imag)
    return np.asarray(np.abs(upper_half - centre) <= radius)


def _stability(excess: float, size: float) -> str:
    if abs(excess) <= _ON_BOUNDARY * size:
        return "boundary"
    return "unstable" if excess > 0 else "stable"


def _observable_share(T: Array, basis: Array, C: Array, size: float) -> str:
    """Return "all", "part" or "none", from the rank of the observability matrix of (T, C basis)."""
    rank = row_span(T, C @ basis, size, float(np.abs(C).max())).shape[1]
    if rank == len(T):
        return "all"
    return "part" if rank else "none"
