"""Margins from the loop's polynomials, in rational arithmetic, with roots that FLINT isolates rigorously."""

import math

import numpy as np
from flint import acb, acb_poly, ctx, fmpq, fmpq_mat, fmpq_poly

S = fmpq_poly([0, 1])


def rational(matrix):
    return np.vectorize(lambda value: fmpq(*float(value).as_integer_ratio()), [object])(np.atleast_2d(matrix))


def closed_loop(A, B, C, K, L, is_discrete):
    """Return F, G and H, where a load d on the inputs gives z' = F z + G d and the commands -H z."""
    A, B, C, K = map(rational, (A, B, C, K))
    if L is None:
        return A - B @ K, B, K
    correction, G = rational(L) @ C, np.vstack((B, 0 * B))
    identity = rational(np.eye(len(A)))
    if is_discrete:
        estimate = np.hstack((correction, identity - correction))
        free = np.vstack((np.hstack((A, 0 * A)), A @ estimate))
    else:
        estimate = np.hstack((0 * A, identity))
        free = np.block([[A, 0 * A], [correction, A - correction]])
    return free - np.vstack((B, B)) @ K @ estimate, G, K @ estimate


def exact_margins(F, G, H, index, dt):
    """Return the lower and upper gain, phase, delay and disk margins at one input; None if it is unstable."""
    with ctx.workprec(300):
        # L = N / D, and the poles under a gain factor g are the roots of D + g N.
        closed, D = (fmpq_mat(M.tolist()).charpoly() for M in (F, F + np.outer(G[:, index], H[index])))
        if dt:
            closed, D = (
                sum(c * (1 + S) ** k * (1 - S) ** (len(F) - k) for k, c in enumerate(p.coeffs()))
                for p in (closed, D)
            )
        if any(root.real > 0 for root, _ in closed.numer().complex_roots()):
            return None
        N = closed - D
        if N == 0:
            return 0.0, math.inf, math.inf, math.inf, 2.0

        def loop(w):
            at = acb(0, w)
            return complex(acb_poly(N)(at) / acb_poly(D)(at))

        ends = [float(N[k] / D[k]) if D[k] != 0 else math.inf for k in (0, len(F))]
        values = [*(loop(w).real for w in _frequencies((N * D(-S)).coeffs()[1::2])), *ends]
        factors = [-1 / value for value in values if value < 0]
        unit = _frequencies((N * N(-S) - D * D(-S)).coeffs()[::2])
        turns = [np.angle(-loop(w)) for w in unit]
        rates = [2 * math.atan(float(w)) / dt if dt else float(w) for w in unit]
        delays = [turn % math.tau / rate for turn, rate in zip(turns, rates, strict=True)]
        above, below = (p * p(-S) for p in (D - N, closed))  # their ratio is |2 S - 1|^2
        peaks = _frequencies((above.derivative() * below - above * below.derivative()).coeffs()[1::2])
        return (
            max((factor for factor in factors if factor < 1), default=0.0),
            min((factor for factor in factors if factor > 1), default=math.inf),
            min((math.degrees(abs(turn)) for turn in turns), default=math.inf),
            0.0 if abs(ends[1]) >= 1 else min(delays, default=math.inf),
            1 / max(abs(1 / (1 + value) - 0.5) for value in [*map(loop, peaks), *ends]),
        )


def _frequencies(coefficients):
    """Return each w > 0 at which a polynomial in s^2 = -w^2 vanishes."""
    roots = fmpq_poly(coefficients).numer().complex_roots()
    return [(-root.real).sqrt() for root, _ in roots if root.imag == 0 and root.real < 0]
