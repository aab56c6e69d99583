"""The whole response of a loop: integrated from breakpoint to breakpoint, until it rests."""

from bisect import bisect_right
from dataclasses import dataclass, replace

import numpy as np
from differential.reference.formulas import switch_times
from differential.reference.loop import Memory, due
from scipy.integrate import solve_ivp

LONGEST_TAIL = 90.0  # seconds past the run and the last event
LONGEST_PIECE = 5.0
AT_REST = 1e-8  # the state and the costs change by less than this in LONGEST_PIECE seconds
EVALUATIONS = 150_000
POINTS_PER_STEP = 4


class NoReference(Exception):
    """The loop diverges, or chatters so that the reference spends its budget."""


@dataclass
class Piece:
    """A stretch with no sample and no switch in time inside it. A discrete step has a single point."""

    start: float
    end: float
    memories: list
    z: object  # a function of time
    grid: np.ndarray


class Motion:
    def __init__(self, loop, duration):
        self.loop = loop
        self.duration = duration
        self.horizon = loop.games[0].horizon
        self.switches = switch_times(loop.spec)
        self.pieces = []
        self.evaluations = 0
        self.rests = False
        self.costs_converge = False
        self.run()
        self.starts = [piece.start for piece in self.pieces]

    def next_breakpoint(self, t):
        periods = [
            p for game in self.loop.games for p in (game.dt, game.hold_period, game.update_period) if p
        ]
        samples = [(np.floor(t / period + 1e-9) + 1) * period for period in periods]
        if self.loop.discrete:
            return (round(t / self.loop.dt) + 1) * self.loop.dt
        others = [*self.switches, self.duration, self.horizon or np.inf, t + LONGEST_PIECE]
        other = min(time for time in others if time > t + 1e-9)
        return min(samples) if samples and min(samples) < other + 1e-9 else other

    def run(self):
        loop = self.loop
        game = loop.games[0]
        t = 0.0
        z = loop.start()
        memories = [Memory()] * len(loop.games)
        costs = np.zeros(sum(len(each.objectives) for each in loop.games))
        energies = np.zeros(len(loop.inputs))
        last_event = max([self.duration, *self.switches])
        checkpoint = (t, z, costs)
        while True:
            finished = self.horizon is not None and t > self.horizon - 1e-9
            if not finished:
                z, memories = loop.sample(t, z, memories)
            if finished:
                if game.dt:  # the sensors are read once more, though no input follows
                    memories = [replace(memories[0], known=loop.known(0, loop.measure(t, z), z))]
                error = np.pad(loop.at(t, z, memories).errors, (0, len(game.integrated)))
                costs = costs + np.exp(-game.rate * t) * (game.terminal_weights() @ error @ error)
                self.rests = self.costs_converge = True
            if abs(t - self.duration) < 1e-9:
                self.run_costs = costs
                self.energies = energies
                self.final = loop.at(t, z, memories)
            if not self.horizon and t >= checkpoint[0] + LONGEST_PIECE - 1e-9:
                if checkpoint[0] > last_event:
                    self.rests = np.abs(z - checkpoint[1]).max() < AT_REST
                    self.last_costs = costs - checkpoint[2]
                    self.costs_converge = self.last_costs.max() < AT_REST * costs.max()
                    finished = self.rests and (self.costs_converge or not game.rate)
                    finished = finished or t > last_event + LONGEST_TAIL
                checkpoint = (t, z, costs)
            if finished:
                self.costs = costs
                self.pieces.append(Piece(t, t, memories, lambda _, z=z: z, np.array([t])))
                return

            end = self.next_breakpoint(t)
            now = loop.at(t, z, memories) if game.summed and due(t, game.dt) else None
            if now:
                costs = costs + now.cost_rates * (1 if loop.discrete else game.dt)
            if loop.discrete:
                self.pieces.append(Piece(t, t, memories, lambda _, z=z: z, np.array([t])))
                energies = energies + np.square([now.values[name] for name in loop.inputs])
                z = now.rate
            else:
                z, paid, spent = self.integrate(t, end, z, memories, len(costs))
                costs = costs if game.summed else costs + paid
                energies = energies + spent
            if np.abs(z).max() > 200:
                raise NoReference("diverges")
            t = end

    def integrate(self, start, end, z, memories, objectives):
        """Adds one piece. Returns z at its end, and the costs and energies along it."""
        size = len(z)

        def slope(t, y):
            self.evaluations += 1
            if self.evaluations > EVALUATIONS:
                raise NoReference("budget spent")
            now = self.loop.at(inside(t, start, end), y[:size], memories)
            return np.concatenate([now.rate, now.cost_rates, [now.values[u] ** 2 for u in self.loop.inputs]])

        y = np.concatenate([z, np.zeros(objectives + len(self.loop.inputs))])
        options = {"rtol": 1e-10, "atol": 1e-12, "first_step": min(end - start, 0.5), "max_step": 0.5}
        solved = solve_ivp(slope, (start, end), y, "DOP853", dense_output=True, **options)
        if not solved.success:
            raise NoReference("stalls")
        positions = np.arange((len(solved.t) - 1) * POINTS_PER_STEP + 1) / POINTS_PER_STEP
        grid = np.interp(positions, np.arange(len(solved.t)), solved.t)
        self.pieces.append(Piece(start, end, memories, lambda t: solved.sol(t)[:size], grid))
        return np.split(solved.y[:, -1], [size, size + objectives])

    def within(self, piece, t, z=None):
        z = piece.z(t) if z is None else z
        return self.loop.at(inside(t, piece.start, piece.end), z, piece.memories)

    def along(self, piece):
        """The loop at each point of a piece's grid."""
        states = piece.z(piece.grid).T.reshape(len(piece.grid), -1)
        return [self.within(piece, t, z) for t, z in zip(piece.grid, states, strict=True)]

    def around(self, t):
        """The loop just before and just after t, which differ at a jump."""
        nudges = [1e-9] if self.loop.discrete else [-1e-9, 1e-9]
        pieces = [self.pieces[max(bisect_right(self.starts, t + nudge) - 1, 0)] for nudge in nudges]
        sides = [self.within(piece, t) for piece in pieces]
        return [*sides, self.loop.at(t, pieces[-1].z(t), pieces[-1].memories)]


def inside(t, start, end):
    """Keeps conditions on t from seeing the next piece."""
    return start if start == end else min(max(t, start + 1e-11), end - 1e-11)
