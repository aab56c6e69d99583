"""Bounds on all that a linear loop will do from some state on, from its modes.

Write the rate of change z' (in discrete time, z[k+1] - z[k]) as a sum of eigenvectors, a_j v_j. Mode j has
the part a_j v_j / p_j of z still to lose, where p_j is its eigenvalue (less 1, in discrete time). So a
signal c'z ends at its present value less the sum of c'v_j a_j / p_j, and never strays further from there
than the sum of their sizes. A mode that grows, or drifts at p_j = 0, leaves what it touches unbounded.
"""

import numpy as np

from diffgame_cli.linalg import Array
from diffgame_cli.simulation.exact.loops import LoopMotion
from diffgame_cli.simulation.meter import Range
from diffgame_cli.simulation.response import unbounded
from diffgame_cli.simulation.timescales import per_second

_UNTOUCHED = 1e-9  # a mode's part in a signal's rate, beside the loop's own size, that is only rounding error


class ModalBounds:
    """Bounds on `signals` (k, signals, n + 1), the maps from one z to what follows until the next sample."""

    def __init__(self, loop: LoopMotion, signals: Array, marginal: bool) -> None:
        self._signals = signals
        self._change = loop.matrix[:-1] - (loop.dt is not None) * np.eye(len(loop.matrix))[:-1]
        self._modes = paces, _ = np.linalg.eig(self._change[:, :-1])
        self._poles = per_second(paces if loop.dt is None else paces + 1, loop.dt, marginal)

    def future(self, z: Array, scale: float, lasting_only: bool) -> Range:
        """Return each signal's range from z on.

        With `lasting_only`, the decaying modes have died. `scale` is the size of the motion.
        """
        (paces, vectors), poles = self._modes, self._poles
        try:
            amplitudes = np.linalg.solve(vectors, self._change @ z)
        except np.linalg.LinAlgError:
            return unbounded(self._signals.shape[1])
        rates = self._signals[:, :, :-1] @ (vectors * amplitudes)
        is_endless = (poles.real > 0) | (poles == 0)
        counted = ~is_endless & ((poles.real == 0) | (not lasting_only))
        parts = rates[:, :, counted] / paces[counted]
        centre = self._signals @ z - parts.sum(axis=2).real
        radius = np.abs(parts).sum(axis=2)
        noise = _UNTOUCHED * scale * np.abs(self._change).max() * np.abs(self._signals[:, :, :-1]).sum(axis=2)
        radius[np.abs(rates[:, :, is_endless]).sum(axis=2) > noise] = np.inf
        return Range((centre - radius).min(axis=0), (centre + radius).max(axis=0))
