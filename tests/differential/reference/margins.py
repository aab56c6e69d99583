"""Margins by brute force: scale one input, and scan the stability of the loop's map over one period."""

import copy

import numpy as np
from differential.reference.expectation import NULL, UNKNOWN, Expected, near
from differential.reference.formulas import jacobian
from differential.reference.loop import Memory, due
from scipy.linalg import expm
from scipy.optimize import root

LATE = 1e3  # after every switch
WIDEST_FACTOR = 1e4
MARGINS = ("gain_margin_lower", "gain_margin_upper", "phase_margin", "disk_margin", "delay_margin")
FREQUENCIES = np.geomspace(1e-5, 1e5, 20_000)  # rad/s


class LinearLoop:
    """dz/dt = F [z; c], or the next z, and the games command G [z; c]. Their inputs c are cut open.

    At its samples, a game's estimator takes the value of its rows of J [z; c].
    """

    def __init__(self, loop):
        self.loop = copy.copy(loop)
        self.loop.limits = {}
        self.loop.disturbances = {
            name: each for name, each in loop.disturbances.items() if each.names - {"t"}
        }
        self.names = [name for game in loop.games for name in game.inputs]
        self.periods = [game.hold_period for game in loop.games for _ in game.inputs]
        self.size = len(loop.start())
        self.sampled = [i for i, each in enumerate(loop.estimators) if each.has_samples]
        self.rest = self.find_rest()
        if self.rest is not None:
            self.F, self.J, self.G = np.split(jacobian(self.open_loop, self.rest), [self.size, 2 * self.size])

    def open_loop(self, zc):
        z, c = np.split(zc, [self.size])
        values = self.loop.measure(LATE, z)
        memories = [Memory(gain=game.stationary_gain(values)) for game in self.loop.games]
        injected = dict(zip(self.names, c, strict=True))
        now = self.loop.at(LATE, z, memories, injected=injected)
        stepped = self.loop.after_samples(self.sampled, LATE, z, memories, injected)
        return np.concatenate([now.rate, stepped, now.commands])

    def unrest(self, zc):
        z, c = np.split(zc, [self.size])
        rate, stepped, commands = np.split(self.open_loop(zc), [self.size, 2 * self.size])
        return np.concatenate([rate - self.loop.discrete * z + stepped - z, commands - c])

    def find_rest(self):
        guess = np.concatenate([self.loop.start(), np.zeros(len(self.names))])
        values = self.loop.measure(LATE, self.loop.start()) | dict.fromkeys(self.names, 0.0)
        guess[: len(self.loop.states)] = np.concatenate([game.target(values) for game in self.loop.games])
        found = root(self.unrest, guess, tol=1e-12)
        return found.x if np.abs(found.fun).max() < 1e-9 else None

    def growth(self, index=0, factor=1.0):
        """Negative if the loop is stable with input `index` multiplied by `factor`."""
        poles = self.poles(index, factor)
        return np.abs(poles).max() - 1 if any(self.periods) else poles.real.max()

    def poles(self, index, factor):
        """If anything is held, the eigenvalues of the map over the longest period."""
        size = self.size
        games = self.loop.games
        G = self.G.astype(complex)
        G[index] *= factor
        periods = self.periods

        def refresh(rows):
            """The map of [z; c] that sets these inputs to their commands, outer games first."""
            total = np.eye(G.shape[1], dtype=complex)
            for row in rows:
                total[size + row] = G[row] @ total
            return total

        unheld = [row for row, period in enumerate(periods) if period is None]
        flow = np.vstack([self.F @ refresh(unheld), np.zeros_like(G)])
        if len(unheld) == len(periods):
            return np.linalg.eigvals(flow[:size, :size])
        held = [period for period in periods if period]
        tick = self.loop.dt if self.loop.discrete else min(held)
        keep_inputs = np.diag([0] * size + [1] * len(periods))
        advance = flow + keep_inputs if self.loop.discrete else expm(flow * tick)
        total = np.eye(len(flow))
        for k in range(round(max(held) / tick)):
            rows = [row for row, period in enumerate(periods) if period is None or due(k * tick, period)]
            estimate = np.eye(len(flow))
            for i in self.sampled:
                if due(k * tick, games[i].dt):
                    estimate[self.loop.places[i]] = self.J[self.loop.places[i]]
            total = advance @ estimate @ refresh(rows) @ total
        return np.linalg.eigvals(total)


def first_unstable(growth, scan):
    """The first value along the scan at which the loop is unstable, refined by bisection; else None."""
    stable = scan[0]
    for unstable in scan[1:]:
        if growth(unstable) > 0:
            for _ in range(20):
                middle = (stable + unstable) / 2
                if growth(middle) > 0:
                    unstable = middle
                else:
                    stable = middle
            return stable
        stable = unstable
    return None


def input_margins(linear, index):
    def scaled(factor):
        return linear.growth(index, factor)

    def turned(degrees):
        return linear.growth(index, np.exp(-1j * np.radians(degrees)))

    lower = first_unstable(scaled, [*np.linspace(1, 0.02, 50), 1 / WIDEST_FACTOR])
    upper = first_unstable(scaled, np.geomspace(1, WIDEST_FACTOR, 80))
    phase = first_unstable(turned, np.linspace(0, 180, 61))
    beyond_the_scan = Expected(1e12 + WIDEST_FACTOR, 1e12, or_null=True)
    return (
        near(lower or 0, 1e-4, 1 / WIDEST_FACTOR),
        near(upper, 1e-4) if upper else beyond_the_scan,
        NULL if phase is None else near(phase, 1e-4, 1e-3),
        *frequency_margins(linear, index),
    )


def frequency_margins(linear, index):
    """The disk margin, and a continuous loop's delay margin.

    The sensitivity S is the characteristic polynomial with this input cut, over that of the closed loop.
    """
    period = linear.periods[index]
    if set(linear.periods) - {period, None}:  # seen from this input, the rest of the loop is periodic
        return NULL, NULL
    points = np.exp(1j * np.pi * FREQUENCIES / (1 + FREQUENCIES)) if period else 1j * FREQUENCIES
    ratios = (points[:, None] - linear.poles(index, 0.0)) / (points[:, None] - linear.poles(index, 1.0))
    S = ratios.prod(axis=1)
    disk = near(1 / np.abs(S - 0.5).max(), 1e-3)
    if period:
        return disk, UNKNOWN
    L = 1 / S - 1
    excess = np.abs(L) - 1
    delays = []
    for k in np.flatnonzero(excess[:-1] * excess[1:] < 0):
        shares = np.abs(excess[[k + 1, k]]) / np.abs(excess[k : k + 2]).sum()
        lag = np.angle(-shares @ L[k : k + 2]) % (2 * np.pi)
        delays.append(lag / (shares @ FREQUENCIES[k : k + 2]))
    return disk, near(min(delays), 1e-3) if delays else NULL


def expected_margins(loop):
    names = [name for game in loop.games for name in game.inputs]
    paths = [f"margins.{name}.{margin}" for name in names for margin in MARGINS]
    if loop.games[0].horizon:
        return dict.fromkeys(paths, NULL)
    linear = LinearLoop(loop)
    if linear.rest is None or abs(linear.growth()) < 1e-6:
        return dict.fromkeys(paths, UNKNOWN)
    if linear.growth() > 0:
        return dict.fromkeys(paths, NULL)
    margins = [margin for index in range(len(names)) for margin in input_margins(linear, index)]
    return dict(zip(paths, margins, strict=True))
