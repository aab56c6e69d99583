"""The games that are timed, and a check of answers that is the same for every solver."""

from dataclasses import dataclass, replace

import numpy as np
import scipy.linalg as sl
from scipy.integrate import LSODA, solve_ivp

from diffgame_cli.spec import Spec, build_study


@dataclass(frozen=True)
class Problem:
    A: np.ndarray
    Bs: list
    Qs: list
    Rs: list
    discrete: bool = False
    horizon: float | None = None

    def spec(self):
        objectives = [{"B": B, "Q": Q, "R": R} for B, Q, R in zip(self.Bs, self.Qs, self.Rs, strict=True)]
        system = {"time": "discrete" if self.discrete else "continuous", "A": self.A}
        return {"system": system, "objectives": objectives, "horizon": self.horizon}

    def game(self):
        return build_study(Spec.from_python(self.spec())).scenario.blocks[0].design.game

    def gains(self, Ps):
        if not self.discrete:
            return [np.linalg.solve(R, B.T @ P) for B, R, P in zip(self.Bs, self.Rs, Ps, strict=True)]
        reach = np.vstack([B.T @ P for B, P in zip(self.Bs, Ps, strict=True)])
        K = np.linalg.solve(sl.block_diag(*self.Rs) + reach @ np.hstack(self.Bs), reach @ self.A)
        return np.split(K, np.cumsum([len(R) for R in self.Rs])[:-1])

    def terms(self, Ps):
        """For each objective, the terms of its Riccati equation; and the closed loop."""
        Ks = self.gains(Ps)
        closed = self.A - np.hstack(self.Bs) @ np.vstack(Ks)
        moved = ([closed.T @ P @ closed, -P] if self.discrete else [closed.T @ P, P @ closed] for P in Ps)
        return (
            [Q, K.T @ R @ K, *more] for Q, K, R, more in zip(self.Qs, Ks, self.Rs, moved, strict=True)
        ), closed

    def residual(self, Ps):
        """The worst relative residual of stationary values; infinite if their loop is unstable."""
        if not np.isfinite(Ps).all():
            return np.inf
        terms, closed = self.terms(Ps)
        poles = np.linalg.eigvals(closed)
        stable = np.abs(poles).max() < 1 if self.discrete else poles.real.max() < 0
        return (
            max(np.linalg.norm(sum(own)) / sum(map(np.linalg.norm, own)) for own in terms)
            if stable
            else np.inf
        )

    def _rate(self, _, flat):
        Ps = flat.reshape(len(self.Bs), *self.A.shape)
        return np.ravel([sum(own) for own in self.terms((Ps + Ps.mT) / 2)[0]])

    def first_gains(self):
        """K(0) of a finite horizon, by tight explicit integration."""
        start = np.zeros(len(self.Bs) * self.A.size)
        run = solve_ivp(
            self._rate, (0, self.horizon), start, "DOP853", t_eval=[self.horizon], rtol=1e-10, atol=1e-13
        )
        return np.vstack(self.gains(run.y.reshape(len(self.Bs), *self.A.shape)))

    def limit_gains(self):
        """Where the backward flow from zero ends, by tight integration; None if it does not settle."""
        flow = LSODA(self._rate, 0, np.zeros(len(self.Bs) * self.A.size), 1e5, rtol=1e-9, atol=1e-12)
        for _ in range(12_000):
            if flow.status == "running":
                flow.step()
        Ps = flow.y.reshape(len(self.Bs), *self.A.shape)
        return np.vstack(self.gains(Ps)) if self.residual(Ps) < 1e-6 else None

    def sampled(self, dt):
        n, B = len(self.A), np.hstack(self.Bs)
        step = sl.expm(dt * np.block([[self.A, B], [np.zeros((B.shape[1], n + B.shape[1]))]]))[:n]
        Bs = np.split(step[:, n:], np.cumsum([len(R) for R in self.Rs])[:-1], axis=1)
        return replace(
            self,
            A=step[:, :n],
            Bs=Bs,
            Qs=[dt * Q for Q in self.Qs],
            Rs=[dt * R for R in self.Rs],
            discrete=True,
        )


def chain(states, objectives, effort=1.0, horizon=None):
    """Unit masses between springs, split evenly among objectives that each favour their own."""
    count = states // 2
    S = 2 * np.eye(count) - np.eye(count, k=1) - np.eye(count, k=-1)
    A, B = np.block([[0 * S, np.eye(count)], [-S, -0.05 * S]]), np.eye(states, count, k=-count)
    Bs, Qs, Rs = [], [], []
    for index, own in enumerate(np.array_split(np.arange(count), objectives)):
        weights = np.full(count, 0.1)
        weights[own] = 10 * (1 + index % 3)
        Bs.append(B[:, own])
        Qs.append(np.diag(np.r_[weights, weights / 10]))
        Rs.append(effort * np.eye(len(own)))
    return Problem(A, Bs, Qs, Rs, horizon=horizon)


def structure(modes, objectives, damping=0.005, decades=2.0, authority=1.0, seed=0):
    """Modes spread over some decades of frequency. Each objective has a force, and weighs one velocity.

    `authority` scales the weights: at 1 the controller adds about as much damping as there is.
    """
    rng = np.random.default_rng(seed)
    frequencies = np.sort(10 ** rng.uniform(0, decades, modes))
    A = sl.block_diag(*([[0, w], [-w, -2 * damping * w]] for w in frequencies))
    shapes = np.zeros((2, objectives, 2 * modes))
    shapes[..., 1::2] = rng.normal(size=(2, objectives, modes)) * np.sqrt(2 * damping * frequencies)
    forces, sensors = shapes
    Qs = [authority * np.outer(sensor, sensor) for sensor in sensors]
    return Problem(A, list(forces[..., None]), Qs, [np.eye(1)] * objectives)


def pendulum(cart=10.0):
    half, inertia = 0.5, 1 / 12
    D = cart * half**2 + inertia * (cart + 1)
    A = np.eye(4, k=2)
    A[2:, 1] = 9.81 * half**2 / D, 9.81 * half * (cart + 1) / D
    Qs = [np.diag([1e4, 1, 100, 1]), np.diag([1, 1e4, 1, 100])]
    return Problem(A, [np.eye(4)[:, [2]], np.eye(4)[:, [3]]], Qs, [np.array([[1e-3]])] * 2)


def random_game(seed):
    """2 to 6 states and 2 to 4 objectives, with weights of any rank over four decades."""
    rng = np.random.default_rng(seed)
    n, count = rng.integers(2, 7), rng.integers(2, 5)
    roots = [rng.normal(size=(rng.integers(1, n + 1), n)) * 10 ** rng.uniform(-1, 1) for _ in range(count)]
    Rs = [np.array([[10 ** rng.uniform(-2, 2)]]) for _ in range(count)]
    return Problem(
        rng.normal(size=(n, n)), list(rng.normal(size=(count, n, 1))), [C.T @ C for C in roots], Rs
    )


def light_game(seed):
    """A random game on undamped oscillators, each made slightly stable or unstable, with lighter weights."""
    game = random_game(seed)
    rng = np.random.default_rng([seed, 1])
    A = game.A - game.A.T + 0.02 * rng.normal(size=game.A.shape)
    scale = 10 ** rng.uniform(-4, -1)
    return replace(game, A=A, Qs=[scale * Q for Q in game.Qs])
