"""The linear complementarity problem: find z >= 0 with w = q + M z >= 0 and z'w = 0.

Lemke's method adds a term d t to w, with which a given basis solves the problem for a large t. It then
follows the solutions, one pivot at a time, until t is zero. If M + M' is positive semidefinite, it ends with
a solution or with a proof that there is none. Only the columns of M that it needs are asked for, and each
pivot solves its own small system afresh, so that no rounding error builds up.

Source: Cottle, Pang and Stone, The Linear Complementarity Problem, 1992.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from diffgame_cli.linalg.arrays import Array

_ENDED = 1e-10  # the t that is left when the path counts as ended; q has the size 1
_PIVOT = 1e-11  # of the terms that it is the sum of: a smaller rate of change is rounding error
_TIE = 1e-9
_GIVES = (1e-1, 1e-2, 1e-3, 1e-4, 1e-6)  # of M's diagonal
_SWAPS = 4  # at each of those
_GOLDEN = (5**0.5 - 1) / 2  # its multiples spread evenly, so that no two entries of d tie

# The columns of M with the given numbers, as the rows of an array.
Columns = Callable[[Sequence[int] | Array], Array]


@dataclass(frozen=True)
class LemkeResult:
    """The end of Lemke's path. It is a solution only if a check says so."""

    active: Array  # the entries of z that may be positive
    values: Array
    pivots: int
    ray: Array | None = None  # if it left for infinity, the direction of z: for a monotone M, q' ray < 0


def likely_basis(columns: Columns, sizes: Array, q: Array) -> Array:
    """Return a guess that saves most pivots of a monotone problem. Raises LinAlgError at a singular basis.

    Each pass swaps all entries of the wrong sign at once. M's diagonal is raised, by less and less, so that
    dependent rows can be in a basis together until one of them gives way.

    Source: Hintermueller, Ito and Kunisch, The primal-dual active set strategy as a semismooth Newton
    method, 2002.
    """
    basis = np.flatnonzero((q < 0) & (sizes > 0))
    for give in _GIVES:
        for _ in range(_SWAPS):
            of_basis = columns(basis)
            z = np.linalg.solve(of_basis[:, basis].T + np.diag(give * np.square(sizes[basis])), -q[basis])
            is_active = (q + z @ of_basis < 0) & (sizes > 0)
            is_active[basis] = z > 0
            last, basis = basis, np.flatnonzero(is_active)
            if np.array_equal(last, basis):
                break
    return basis


def lemke(
    columns: Columns, sizes: Array, q: Array, basis: Array, budget: int, softness: float | Array = 1.0
) -> LemkeResult:
    """Return the end of the path from `basis`, a guess that may be empty. `sizes` is sqrt(diag(M)).

    `softness` is the share of d that loosens the other entries of w. Raises LinAlgError at a singular basis.
    """
    spread = 1 + np.arange(len(q)) * _GOLDEN % 1
    rows = basis.tolist()  # the entries of w that are held at zero
    basic = basis.tolist()  # the entries of z that are free to move; after t, which is always first
    of_basis = columns(basis)
    z = np.linalg.solve(of_basis[:, basis].T, -q[basis])
    values = q + z @ of_basis
    values[basis] = z
    growth = softness * spread
    growth[basis] = spread[basis] / np.square(sizes[basis])
    first = int((values / growth).argmin())
    if values[first] >= -_ENDED * growth[first]:
        return LemkeResult(basis, z, 0)
    cover = softness * spread
    cover[basis] = 0.0
    cover -= growth[basis] @ of_basis
    tableau = np.vstack((cover, of_basis))
    entering = first
    is_z_entering = first not in basic
    if is_z_entering:
        rows.append(first)
    else:
        tableau = np.delete(tableau, 1 + basic.index(first), axis=0)
        basic.remove(first)
    for pivot in range(1, budget + 1):
        held = np.array(rows)
        pushed = columns([entering])[0] if is_z_entering else np.zeros(len(q))
        right = np.column_stack((-q[held], -pushed[held] if is_z_entering else held == entering))
        both = np.linalg.solve(tableau[:, held].T, right).T
        (z, dz), (w, dw) = both, both @ tableau
        if z[0] <= _ENDED:
            return LemkeResult(np.array(basic, int), z[1:], pivot)
        w += q
        dw += pushed
        weights = sizes[basic]
        motion = np.abs(dz[1:]) @ weights + is_z_entering * sizes[entering]
        falls = dw < -_PIVOT * (motion * sizes + np.abs(dz[0] * cover))
        falls[held] = False
        candidates = np.flatnonzero(falls)
        dropping = np.flatnonzero(dz[1:] * weights < -_PIVOT * motion)
        room = np.concatenate((z[1 + dropping], w[candidates])).clip(0.0)
        steps = room / -np.concatenate((dz[1 + dropping], dw[candidates]))
        step = steps.min(initial=np.inf)
        is_t_falling = dz[0] * np.abs(cover).max() < -_PIVOT * motion * sizes[held].max()
        if is_t_falling and z[0] / -dz[0] <= step * (1 + _TIE):
            step = z[0] / -dz[0]
            active = np.array(basic + [entering] * is_z_entering, int)
            return LemkeResult(active, np.append(z[1:] + step * dz[1:], step)[: len(active)], pivot)
        if step == np.inf:
            ray = np.zeros(len(q))
            ray[entering] = is_z_entering
            ray[basic] = dz[1:].clip(0.0)
            return LemkeResult(np.array(basic, int), z[1:], pivot, ray)
        blocking = int(steps.argmin())
        if is_z_entering:
            basic.append(entering)
            tableau = np.vstack((tableau, pushed))
        else:
            rows.remove(entering)
        is_z_entering = blocking >= len(dropping)  # the complement of whatever reached zero
        if is_z_entering:
            entering = int(candidates[blocking - len(dropping)])
            rows.append(entering)
        else:
            entering = basic.pop(dropping[blocking])
            tableau = np.delete(tableau, 1 + dropping[blocking], axis=0)
    return LemkeResult(np.zeros(0, int), np.zeros(0), budget)
