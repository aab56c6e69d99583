"""Drawn specs whose plants are stiff, lightly damped or badly scaled, with up to seven states."""

import numpy as np
import scipy.linalg as sl

KINDS = ("stiff", "lightly damped", "badly scaled", "chain")
OBSERVERS = (None, "kalman", "placed")


def _plant(rng, kind, n, m):
    if kind == "lightly damped":
        frequencies = 10 ** rng.uniform(-1, 2, max(n // 2, 1))
        A = sl.block_diag(*([[0, w], [-w, -2 * w * 10 ** rng.uniform(-5, -2)]] for w in frequencies))
        return A, rng.normal(size=(len(A), m)), rng.normal(size=(1, len(A)))
    if kind == "chain":  # of lags and integrators, driven at one end and measured at the other
        rates = 10 ** rng.uniform(-1, rng.uniform(0, 5), n)
        A = np.diag(rates[:-1], 1) - np.diag(rates * (rng.random(n) < 0.7))
        return A, (np.eye(n) * rates)[:, ::-1][:, :m], np.eye(1, n)
    A, B, C = rng.normal(size=(n, n)), rng.normal(size=(n, m)), rng.normal(size=(1, n))
    if kind == "stiff":
        rates = np.append(1, 10 ** rng.uniform(0, rng.uniform(2, 7), n - 1))[:, None]
        return rates * (A - np.diag(np.append(0, np.full(n - 1, 3.0)))), rates * B, C
    units = 10 ** rng.uniform(-4, 4, n)
    return units[:, None] * A / units, units[:, None] * B, C / units


def hard_spec(seed):
    """Return a spec of one objective for each input, and its kind."""
    rng = np.random.default_rng(seed)
    kind, observer = KINDS[seed % 4], OBSERVERS[seed // 4 % 3]
    A, B, C = _plant(rng, kind, rng.integers(2, 8), rng.integers(1, 3))
    n, m = B.shape
    poles = -(10 ** rng.uniform(-0.5, 1.5)) * (1 + 0.3 * np.arange(n))
    system = {"A": A, "B": B, "C": C}
    if rng.random() < 0.3:
        dt = 10 ** rng.uniform(-3, -1)
        held = sl.expm(dt * np.block([[A, B], [np.zeros((m, n + m))]]))
        system |= {"time": "discrete", "dt": dt, "A": held[:n, :n], "B": held[:n, n:]}
        poles = np.exp(poles * dt)
    sizes = 1 / np.abs(C[0]) if kind == "badly scaled" else np.ones(n)
    objectives = [
        {"M": row[None], "Q": np.diag(10 ** rng.uniform(-1, 1, n) / sizes**2), "R": 10 ** rng.uniform(-3, 4)}
        for row in np.eye(m)
    ]
    spec = {"system": system, "objectives": objectives, "simulation": {"x0": sizes, "duration": 1}}
    if observer == "kalman":
        spec["observer"] = {"process_noise": np.diag(sizes**2), "sensor_noise": 10 ** rng.uniform(-10, 1)}
    elif observer == "placed":
        spec["observer"] = {"poles": poles.tolist()}
    return spec, f"{kind}, {observer or 'full state'}"
