"""Direct solutions of one closed loop's Lyapunov equations, for the certificates.

                continuous               discrete
    cost        A' X + X A + C = 0       A' X A - X + C = 0
    Gramian     A G + G A' + I = 0       A G A' - G + I = 0

The solvers sum these equations by doubling; a check has to get there another way.
Source: Bartels and Stewart, Solution of the matrix equation AX + XB = C, 1972.
"""

from functools import partial

import numpy as np

from diffgame_cli.linalg.arrays import Array
from diffgame_cli.linalg.clock import importing
from diffgame_cli.linalg.stacks import Each, eigenvalues, one_by_one, or_nan, spread

_KRONECKER_STATES = 8  # up to here one dense solve is the faster way, and SciPy need not load
_BLOCK = 96  # LAPACK's unblocked Sylvester solver is quick only while its matrices stay in cache


class Lyapunov:
    """One factorisation of the (n, n) loop A, or of each in a stack, for its poles and both equations."""

    def __init__(self, closed: Array, discrete: bool) -> None:
        n = closed.shape[-1]
        self.discrete = discrete
        self.identity = np.eye(n)
        self.matrix = closed
        self.basis: Array | None = None
        if n > _KRONECKER_STATES:
            with importing:
                from scipy.linalg import schur

            self.matrix, self.basis = one_by_one(partial(schur, check_finite=False), closed)
        self.poles = eigenvalues(self.matrix)

    def solve(self, weights: Array, shift: Each) -> tuple[Array, Array]:
        """Return X for each C in the (k, n, n) `weights`, and G. A moved in by `shift` must be stable."""
        shift = spread(shift, self.matrix)
        A = self.matrix / (1 + shift) if self.discrete else self.matrix - shift * self.identity
        if self.basis is None:
            return self._by_kronecker(A, weights)
        costs, gramian = one_by_one(self._by_schur, A, self.basis, weights)
        return costs, gramian

    def _by_kronecker(self, A: Array, weights: Array) -> tuple[Array, Array]:
        """Solve densely. G's operator is I - A (x) A or -(A (x) I + I (x) A), and X's is its transpose."""
        *stack, n, _ = A.shape
        first = A[..., :, None, :, None]
        second = A[..., None, :, None, :]
        shape = (*stack, n * n, n * n)
        if self.discrete:
            operator = np.eye(n * n) - (first * second).reshape(shape)
        else:
            operator = -(first * self.identity[:, None] + self.identity[:, None, :, None] * second)
        inverse = or_nan(np.linalg.inv, operator.reshape(shape))
        costs = weights.reshape(*stack, -1, n * n) @ inverse
        gramian = inverse @ self.identity.ravel()
        return costs.reshape(weights.shape), gramian.reshape(A.shape)

    def _by_schur(self, T: Array, U: Array, weights: Array) -> tuple[Array, Array]:
        """Solve by back substitution in the Schur form U T U'."""
        to_schur = U
        source = self.identity
        if self.discrete:  # the bilinear map (T - I) (T + I)^-1 gives a continuous loop, still in Schur form
            inverse = np.linalg.inv(T + self.identity) * 2**0.5
            T = self.identity - 2**0.5 * inverse
            to_schur = U @ inverse
            source = inverse @ inverse.T
        costs = np.stack([_sylvester(T, T, -to_schur.T @ weight @ to_schur) for weight in weights])
        flipped = T.T[::-1, ::-1]  # reversing the order of the states makes T' upper triangular
        gramian = _sylvester(flipped, flipped, -source[::-1, ::-1])[::-1, ::-1]
        return U @ costs @ U.T, U @ gramian @ U.T


def _sylvester(A: Array, B: Array, C: Array) -> Array:
    """Solve A' X + X B = C for Schur forms. Halving hands most of LAPACK's unblocked work to products."""
    if max(C.shape) <= _BLOCK:
        with importing:
            from scipy.linalg.lapack import dtrsyl

        X, scale, _ = dtrsyl(A, B, C, trana="T")
        return np.asarray(X / scale)
    if len(A) < len(B):
        return _sylvester(B, A, C.T).T
    half = len(A) // 2
    if A[half, half - 1]:  # never cut a complex pair
        half += 1
    top = _sylvester(A[:half, :half], B, C[:half])
    bottom = _sylvester(A[half:, half:], B, C[half:] - A[:half, half:].T @ top)
    return np.vstack((top, bottom))
