"""A linear loop's run, costs and poles in 256-bit arithmetic, in the plain coordinates [x; estimate; ...]."""

import math

import numpy as np
from flint import acb, acb_poly, arb_mat, ctx

BITS = 256
_DOUBLINGS = 48  # past the end of the run, which outlast any pole that a double can tell from the boundary


def precise(matrix):
    return arb_mat(np.atleast_2d(np.asarray(matrix, float)).tolist())


def floats(matrix):
    return np.array(matrix.tolist(), float)


def stacked(*parts):
    return arb_mat([row for part in parts for row in part.tolist()])


def moved(step, moment):
    return (step * moment * step.transpose()).mid()


def doubled(step, moment, count):
    """Return the summed moment of 2^count steps, or of as many as add anything."""
    for _ in range(count):
        step, moment, before = (step * step).mid(), moment + moved(step, moment), moment
        if abs((moment - before).trace()) < 1e-30 * abs(moment.trace()):
            break
    return moment


def integrals(F, moment, span):
    """Return exp(F span), the integral X of exp(F t) moment exp(F t)' over the span, and that of X."""
    count = 12 + max(0, math.frexp(np.abs(floats(F)).sum() * span)[1])
    h = span / 2**count
    step = (F * h).exp().mid()
    X = (moment + moved(step, moment)) * (h / 2)
    Y = X * (h / 2)
    for _ in range(count):
        step, X, Y, h = (step * step).mid(), X + moved(step, X), Y + X * h + moved(step, Y), 2 * h
    return step, X, Y


class PreciseLoop:
    """The loop of a `hard_run` spec under given gains, on z = [x; estimate; integral; noise; 1].

    The sensor's noise is a state that is drawn afresh at each sample, and has no place in continuous time.
    """

    def __init__(self, spec, true_A, K, L, steady):
        ctx.prec = BITS
        system, simulation = spec["system"], spec["simulation"]
        A, B, C, true_A, K = map(precise, (system["A"], system["B"], system["C"], true_A, K))
        n, m = B.nrows(), B.ncols()
        self.kind, self.dt = system.get("time", "continuous"), system.get("dt")
        has_integral = K.ncols() > n
        sizes = [n, n * (L is not None), has_integral, 1, 1]
        picks = np.split(np.eye(sum(sizes)), np.cumsum(sizes)[:-1])
        x, estimate, integral, v, one = (precise(rows) if len(rows) else None for rows in picks)
        target = simulation.get("target", np.zeros(n))
        r = precise(target).transpose() * one
        seen, y = x, C * x + v
        if L is not None:
            L = precise(L)
            correction = L * (y - C * estimate)
            seen = estimate + correction if self.dt else estimate
        effort = -K * (stacked(seen - r, integral) if has_integral else seen - r)
        u = effort + precise(steady).transpose() * one

        def held(A):
            rates = A * precise(np.eye(n, n + m)) + B * precise(np.eye(m, n + m, n))
            if self.kind != "sampled":
                return rates
            return precise(np.eye(n, n + m)) * (stacked(rates, arb_mat(m, n + m)) * self.dt).exp().mid()

        rows = [held(true_A) * stacked(x, u)]
        if L is not None:
            rows.append(held(A) * stacked(seen, u) + correction * (not self.dt))
        if has_integral:
            rows.append(integral + (y - C * r) * self.dt if self.dt else y - C * r)
        self.F = stacked(*rows, v * 0, one * bool(self.dt))
        self.x, self.u, self.v, self.L, self.estimate, self.n = x, u, v, L, estimate, n
        self.charged = stacked(x - r, *[integral] * has_integral, effort)
        # Within a period, x moves and all else stays: this is the rate of [the change of x; z].
        self.whole = precise(np.eye(n + sum(sizes), sum(sizes), -n))
        change = precise(np.eye(n, n + sum(sizes)))
        rates = true_A * change + (true_A * x + B * u) * self.whole.transpose()
        self.within = stacked(rates, arb_mat(sum(sizes), n + sum(sizes)))
        self.moving = (
            self.charged * self.whole.transpose() + precise(np.eye(self.charged.nrows(), n)) * change
        )
        self.change = change
        self.start = precise(
            np.concatenate((simulation["x0"], np.zeros(sum(sizes) - n - 1), [1]))
        ).transpose()

    def step(self, span):
        return (self.F ** round(span / self.dt) if self.dt else (self.F * span).exp()).mid()

    def rows(self, step, count):
        """Return the states and the inputs, each with count + 1 rows."""
        zs = [self.start]
        for _ in range(count):
            zs.append((step * zs[-1]).mid())
        columns = stacked(*(z.transpose() for z in zs)).transpose()
        return floats(self.x * columns).T, floats(self.u * columns).T

    def peaks(self, duration):
        """Return each input's largest size on a grid whose steps double, from far below the run's length."""
        step, z, inputs = self.step(self.dt or duration / 2**28), self.start, []
        for _ in range(20 if self.dt else 42):
            for _ in range(8):
                inputs.append((self.u * z).entries())
                z = (step * z).mid()
            step = (step * step).mid()
        return np.abs(np.array(inputs, float)).max(axis=0)

    def _charged(self, moment):
        """Return the moment of [error; integral; effort]; in sampled time, its integral over a period."""
        if self.kind != "sampled":
            return moved(self.charged, moment)
        return moved(self.moving, integrals(self.within, moved(self.whole, moment), self.dt)[1])

    def _summed(self, moment, duration, for_ever):
        if self.dt:
            return doubled(self.F, moment, round(math.log2(duration / self.dt)) + for_ever * _DOUBLINGS)
        return doubled(*integrals(self.F, moment, duration)[:2], for_ever * _DOUBLINGS)

    def _rest(self):
        size = self.F.nrows()
        last = precise(np.eye(1, size, size - 1)).transpose()
        change = self.F - precise(np.eye(size)) * bool(self.dt)
        return (change + last * last.transpose() - self.v.transpose() * self.v).solve(
            last, algorithm="approx"
        )

    def run_moment(self, duration, for_ever):
        """For ever, it is that of the departure from rest, which must cost nothing but for rounding."""
        z = self.start - self._rest() if for_ever else self.start
        return floats(self._charged(self._summed(z * z.transpose(), duration, for_ever)))

    def mean_moment(self, W, V, duration):
        W, V, rest = precise(W), precise(V), self._rest()
        extra = 0
        if self.kind == "sampled":
            _, X, Y = integrals(self.within, moved(self.change.transpose(), W), self.dt)
            W, extra = moved(self.change, X), floats(moved(self.moving, Y))
        sensed = self.v.transpose() if self.dt else self.F * self.v.transpose()
        noise = moved(self.x.transpose(), W) + moved(sensed, V)
        moment = floats(self._charged(self._summed(noise, duration, True) + rest * rest.transpose())) + extra
        return moment / self.dt if self.kind == "sampled" else moment

    def pole_error(self, poles):
        """Return how far the poles' polynomial is from the loop's, beyond the stability boundary at each.

        For a simple pole that is about its error beside its distance from the boundary.
        """
        with ctx.workprec(4 * BITS):
            polynomial = acb_poly(arb_mat([row[:-2] for row in self.F.mid().tolist()[:-2]]).charpoly())
        if self.dt:
            points = (1 + 2 * np.abs(1 - np.abs(poles)) + 1e-10) * np.exp(1j * np.angle(poles))
        else:
            points = 2 * np.abs(poles.real) + 1e-10 * np.abs(poles).max() + 1j * poles.imag
        return max(abs(np.prod(s - poles) / complex(polynomial(acb(complex(s)))) - 1) for s in points)
