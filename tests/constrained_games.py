"""Seeded games under constraints, and an oracle for their plans that shares no formula with the package.

The oracle rolls the raw costs and rules out as dense matrices. It takes only the unconstrained gains from the
package. Best responses are exact quadratic programs, and feasibility is a linear program.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import scipy.linalg as sl
from scipy.optimize import linprog, nnls

from diffgame_cli.controllers import nash
from diffgame_cli.controllers.planning import planner_of
from diffgame_cli.controllers.policy import Policy
from diffgame_cli.spec import Spec, build_study


@dataclass(frozen=True)
class Bound:
    """low <= row [x; u; last u] <= high."""

    name: str
    row: np.ndarray
    low: float
    high: float
    soft: float | None = None


@dataclass(frozen=True)
class Case:
    """x[k+1] = A x + B u with u = mixing v. Objective i pays [error; v]' W[i] [error; v]."""

    A: np.ndarray
    B: np.ndarray
    mixing: np.ndarray
    sizes: list
    W: np.ndarray
    x0: np.ndarray
    target: np.ndarray
    shares: np.ndarray
    lookahead: int
    bounds: list = field(default_factory=list)
    horizon: int | None = None
    discount: float = 1.0
    is_open_loop: bool = False
    units: tuple = (1.0, 1.0, 1.0)  # the factors on the states, the inputs and the costs in the spec

    def spec(self):
        (n, inputs), (of_x, of_u, of_cost) = self.B.shape, self.units
        of_x, of_u = of_x * np.ones(n), of_u * np.ones(inputs)
        names = [f"x{k + 1}" for k in range(n)] + [f"u{k + 1}" for k in range(inputs)]
        limits, rates, rules = {}, {}, []
        for bound in self.bounds:
            kind, _, name = bound.name.partition(" of ")
            if name:
                unit = of_u[names.index(name) - n]
                (limits if kind == "limit" else rates)[name] = [bound.low * unit, bound.high * unit]
                continue
            factors = (bound.row[: n + inputs] / np.r_[of_x, of_u]).tolist()
            terms = " + ".join(f"({a!r}) * {name}" for a, name in zip(factors, names, strict=True) if a)
            rule = {"name": bound.name, "rule": f"{float(bound.low)!r} <= {terms} <= {float(bound.high)!r}"}
            rules.append(rule | ({"soft": bound.soft * of_cost} if bound.soft else {}))
        of_z = np.r_[of_x, np.ones(sum(self.sizes))]
        objectives = [
            {"size": size, "Q": W[:n, :n], "N": W[:n, n:], "R_joint": W[n:, n:], "share": share}
            | ({"Qf": W[:n, :n]} if self.horizon else {})
            for size, W, share in zip(
                self.sizes, of_cost * self.W / np.outer(of_z, of_z), self.shares.tolist(), strict=True
            )
        ]
        return {
            "system": {
                "time": "discrete",
                "A": of_x[:, None] * self.A / of_x,
                "B": of_x[:, None] * self.B / of_u,
                "mixing": of_u[:, None] * self.mixing,
                "limits": limits,
            },
            "objectives": objectives,
            "horizon": self.horizon,
            "solver": {"concept": "open-loop" if self.is_open_loop else "feedback"},
            "constraints": {"lookahead": self.lookahead, "rules": rules, "rates": rates},
            "simulation": {"x0": of_x * self.x0, "target": of_x * self.target},
        } | ({"discount_factor": self.discount} if self.discount < 1 else {})

    @cached_property
    def block(self):
        return build_study(Spec.from_python(self.spec())).scenario.blocks[0]

    @cached_property
    def controller(self):
        return nash(self.block.design)

    def planner(self):
        block = self.block
        return planner_of(
            Policy(self.controller, block.tracking, block.constraints.target), block.constraints
        )

    def augmented_state(self, planner, x, last):
        of_x, of_u, _ = self.units
        return planner.stages.augmented_state(of_x * (x - self.target), 0 * x, of_u * last)

    def gain(self, step):
        solution = self.controller.solution
        return (solution.gains.coefficients[step, 0] if self.horizon else solution.K) * self.units[0]

    @cached_property
    def owned(self):
        return np.split(np.arange(sum(self.sizes)), np.cumsum(self.sizes)[:-1])

    @cached_property
    def steady_input(self):
        return self.mixing @ np.linalg.pinv(self.B @ self.mixing) @ (self.target - self.A @ self.target)

    def input(self, step, x, correction):
        return self.steady_input + self.mixing @ (correction - self.gain(step) @ (x - self.target))


class Oracle:
    """One step's game. Every quantity is a matrix on [choices; 1], and the choices are the corrections, or
    in the open loop the virtual inputs themselves."""

    def __init__(self, case, x, last, step=0):
        self.case = case
        n, m = len(x), sum(case.sizes)
        self.steps = steps = range(step, min(step + case.lookahead, case.horizon or np.inf))
        picks = np.eye(len(steps) * m + 1)
        one = picks[-1]
        steady, target = np.outer(case.steady_input, one), np.outer(case.target, one)
        x, last = np.outer(x, one), np.outer(last, one)
        error = x - target  # the costs leave out the drift of a target that cannot be held
        self.costs = np.zeros((len(case.W), len(one), len(one)))
        corrections, rows = [], []
        for k, now in enumerate(steps):
            K, choice = case.gain(now), picks[k * m : (k + 1) * m]
            corrections.append(choice + K @ error if case.is_open_loop else choice)
            z = np.vstack((error, corrections[-1] - K @ error))
            self.costs += case.discount**k * z.T @ case.W @ z
            error = case.A @ error + case.B @ case.mixing @ z[n:]
            u = steady + case.mixing @ (corrections[-1] - K @ (x - target))
            after = case.A @ x + case.B @ u
            for bound in case.bounds:
                is_later = not bound.row[n:].any()
                value = bound.row @ np.vstack((after if is_later else x, u, last))
                weight = (bound.soft or 0.0) * case.discount ** (k + is_later)
                rows.append((bound.high * one - value, weight, bound.name))
                rows.append((value - bound.low * one, weight, bound.name))
            x, last = after, u
        self.costs += case.discount ** len(steps) * error.T @ self._values(steps.stop) @ error
        self._corrections = np.vstack([*corrections, one])
        self.slack, self.weights, self.names = map(np.array, zip(*rows, strict=True))
        self.is_hard = self.weights == 0
        self.owned = [(own + m * np.arange(len(steps))[:, None]).ravel() for own in case.owned]

    def _values(self, step):
        case = self.case
        n = len(case.A)
        values = case.W[:, :n, :n]
        for now in reversed(range(step, case.horizon or step + 1)):
            z = np.vstack((np.eye(n), -case.gain(now)))
            closed = np.sqrt(case.discount) * (case.A + case.B @ case.mixing @ z[n:])
            if not case.horizon:
                return np.array([sl.solve_discrete_lyapunov(closed.T, z.T @ W @ z) for W in case.W])
            values = z.T @ case.W @ z + closed.T @ values @ closed
        return values

    def choices(self, corrections):
        return np.linalg.solve(self._corrections, np.append(corrections, 1.0))

    def violation(self, corrections):
        return -(self.slack @ self.choices(corrections))[self.is_hard].min(initial=0.0)

    def costs_of(self, corrections):
        z = self.choices(corrections)
        return self.costs @ z @ z + self.weights @ np.square((self.slack @ z).clip(None, 0))

    def margin(self, names=None, steps=None):
        """The most by which all those hard rules can be kept at once, up to 1; negative if they cannot be."""
        is_early = np.arange(len(self.slack)) < 2 * len(self.case.bounds) * (steps or len(self.steps))
        is_named = np.isin(self.names, self.names if names is None else names)
        rows = self.slack[self.is_hard & is_early & is_named]
        rows = rows @ np.linalg.inv(self._corrections)
        free = [(None, None)] * (rows.shape[1] - 1)
        left = np.column_stack((-rows[:, :-1], np.ones(len(rows))))
        found = linprog(-np.eye(len(free) + 1)[-1], left, rows[:, -1], bounds=[*free, (None, 1)])
        return -found.fun if found.success else np.nan

    def gains(self, corrections):
        """What each objective's exact best response saves. Soft rules' violations are unknowns too."""
        z = self.choices(corrections)
        slack, is_soft = self.slack @ z, ~self.is_hard
        room = np.where(is_soft, slack, slack.clip(0.0) + 1e-11)
        gains = []
        for cost, own in zip(self.costs, self.owned, strict=True):
            H = sl.block_diag(cost[np.ix_(own, own)], np.diag(self.weights[is_soft]))
            g = np.r_[cost[own] @ z, np.zeros(is_soft.sum())]
            change = _least(H, g, np.hstack((self.slack[:, own], np.eye(len(slack))[:, is_soft])), room)
            gains.append(self.weights @ np.square(slack.clip(None, 0)) - change @ (H @ change + 2 * g))
        return np.array(gains)

    def imbalance(self, corrections):
        """How far the gradients, each times its share, are from a common price on the rules that bind."""
        z = self.choices(corrections)
        slack = self.slack @ z
        penalty = (self.weights * slack.clip(None, 0)) @ self.slack
        gradient, terms = np.zeros((2, len(z) - 1))
        for cost, own, share in zip(self.costs, self.owned, self.case.shares, strict=True):
            gradient[own] = share * (cost[own] @ z + penalty[own])
            terms[own] = share * np.sqrt(cost.diagonal()[own] * (z @ cost @ z))
        binding = self.slack[self.is_hard & (slack < 1e-6), :-1]
        left = nnls(binding.T, gradient, maxiter=10**4)[1] if len(binding) else np.linalg.norm(gradient)
        return left / np.linalg.norm(terms)

    def fault(self, corrections, is_nash=True):
        """What is wrong with a plan, if anything."""
        if not self.violation(corrections) < 1e-6 * max(1.0, np.abs(self.slack[:, -1]).max() / 100):
            return "breaks a rule"
        if is_nash and not self.gains(corrections).max() < 1e-6 * self.costs_of(corrections).max() + 1e-14:
            return "is no best response"
        if is_nash and not self.imbalance(corrections) < 1e-6:
            return "has no common price"
        return None


def _least(H, g, rows, room):
    """Minimise d'H d + 2 g'd with room + rows d >= 0, as a least distance (Lawson and Hanson, 1974)."""
    whiten = np.linalg.inv(np.linalg.cholesky(H)).T
    centre = -whiten @ whiten.T @ g
    needed = -room - rows @ centre
    norms = np.linalg.norm(rows @ whiten, axis=1)
    moves = norms > 1e-10 * norms.max()
    size = max((needed[moves] / norms[moves]).max(initial=0.0), 1e-12)
    system = (np.column_stack((rows @ whiten, needed / size))[moves] / norms[moves, None]).T
    if not moves.any():
        return centre
    last = np.eye(len(system))[-1]
    left = system @ nnls(system, last, maxiter=10**4)[0] - last
    return centre - size * whiten @ left[:-1] / left[-1] if left[-1] < -1e-14 else 0 * centre


def drawn(seed, tightness=1.0):
    """A game with a random choice of every feature. Its bounds are the range of a path that is drawn too,
    and so can be kept. With `tightness` below 1 they shrink, and perhaps cannot."""
    rng = np.random.default_rng(seed)

    def sometimes(chance=0.3):
        return rng.random() < chance

    n, sizes = int(rng.integers(2, 7)), rng.integers(1, 3, rng.integers(1, 4)).tolist()
    m = sum(sizes)
    inputs = min(n, m)
    A, B = rng.normal(size=(n, n)), rng.normal(size=(n, inputs))
    A *= rng.uniform(0.6, 1.25) / np.abs(np.linalg.eigvals(A)).max()
    B[0] *= inputs == n or not sometimes()  # the first state then has the relative degree 2
    roots = rng.normal(size=(len(sizes), n + m, n + m)) * 10 ** rng.uniform(-1, 0.5, (len(sizes), n + m, 1))
    W = roots @ roots.mT / (n + m) + 0.01 * np.eye(n + m)
    if not sometimes():  # no cross weights
        for weight, end, size in zip(W, n + np.cumsum(sizes), sizes, strict=True):
            part = np.r_[np.ones(n), np.zeros(m)]
            part[end - size : end] = 2
            weight *= (part[:, None] == part) & (part > 0)
    lookahead = int(rng.integers(3, 21))
    horizon = lookahead + int(rng.integers(0, 6)) * sometimes(0.5) if sometimes(0.45) else None
    target = rng.normal(size=n) * 0.3 * sometimes()
    units = (10 ** rng.uniform(-3, 3, n), 10 ** rng.uniform(-3, 3, inputs), 10 ** rng.uniform(-4, 4))
    case = Case(
        A,
        B,
        rng.normal(size=(inputs, m)) if inputs < m or sometimes() else np.eye(m),
        sizes,
        W,
        3 * rng.normal(size=n),
        target,
        10 ** rng.uniform(-0.7, 0.7, len(sizes)) if len(sizes) > 1 and sometimes() else np.ones(len(sizes)),
        lookahead,
        horizon=horizon,
        discount=rng.uniform(0.8, 1) if sometimes() else 1.0,
        is_open_loop=horizon == lookahead and sometimes(0.6),
        units=units if not target.any() and sometimes() else (1.0, 1.0, 1.0),
    )
    return replace(case, bounds=_drawn_bounds(case, rng, tightness))


def _drawn_bounds(case, rng, tightness):
    n, inputs = case.B.shape
    picks = np.eye(n + 2 * inputs)
    states, now, before = np.split(picks, [n, n + inputs])
    rows = {f"limit of u{k + 1}": now[k] for k in range(inputs) if rng.random() < 0.8}
    rows |= {f"rate of u{k + 1}": now[k] - before[k] for k in range(inputs) if rng.random() < 0.2}
    rows |= {f"state {k + 1}": states[k] for k in range(n) if rng.random() < 0.3}
    if rng.random() < 0.4 or not rows:
        rows["shared"] = rng.normal(size=inputs) @ now + (rng.random() < 0.5) * rng.normal(size=n) @ states
    if rng.random() < 0.2 and (plain := [row for row in rows.values() if not (before @ row).any()]):
        rows["dependent"] = plain[0] + 2 * plain[-1]
    cap = rng.uniform(0.1, 0.8) * np.abs(case.input(0, case.x0, 0.0)).max()
    is_pinned = inputs > 1 and rng.random() < 0.15
    x, last, path = case.x0, np.zeros(inputs), []
    for step in range(case.lookahead):
        u = case.input(step, x, 0.0).clip(-cap, cap)
        u[0] = u[1] if is_pinned else u[0]
        path.append((np.r_[x, u, last], np.r_[case.A @ x + case.B @ u, u, last]))
        x, last = path[-1][1][:n], u
    bounds = [Bound("equality", now[0] - now[1], 0.0, 0.0)] if is_pinned else []
    for name, row in rows.items():
        values = np.array(path)[:, int(not row[n:].any())] @ row
        room = tightness * (1.0 if rng.random() < 0.3 else rng.uniform(1, 1.3))
        soft = 10 ** rng.uniform(0, 4) if " of " not in name and rng.random() < 0.3 else None
        room *= 0.5 if soft else 1.0
        bounds.append(Bound(name, row, room * min(values.min(), -0.05), room * max(values.max(), 0.05), soft))
    return bounds
