"""Costs and metrics of a motion, by their definitions: a dense grid, then a search between its points."""

import numpy as np
from differential.reference.expectation import NULL, UNKNOWN, Expected, near
from differential.reference.formulas import switch_times
from scipy.optimize import brentq, minimize_scalar

STEP_FIGURES = ("rise_time", "settling_time", "overshoot", "steady_state_error")
REFINED = 10  # turning points of each kind
DOUBT = 2e-3  # a level is moved by this share each way, since a curve that grazes it has no sharp crossing


class Curve:
    """One scalar along the motion, from a given time on. Its grid includes its highest turning points."""

    def __init__(self, motion, points, read, since=0.0):
        self.motion = motion
        self.read = read
        self.points = [(t, piece, read(now)) for t, piece, now in points if piece.start > since - 1e-9]
        self.tabulate()
        turns = sorted(self.turns(), key=lambda i: self.values[i])
        self.refine(turns[:REFINED] + turns[-REFINED:])

    def tabulate(self):
        self.times = np.array([point[0] for point in self.points])
        self.values = np.array([point[2] for point in self.points])

    def turns(self):
        """The points that are higher, or lower, than both their neighbours."""
        slopes = np.diff(self.values, prepend=self.values[0], append=self.values[-1])
        same_time = np.diff(self.times, prepend=-1, append=np.inf) == 0
        slopes[same_time] = 0
        return np.flatnonzero((slopes[:-1] * slopes[1:] <= 0) & (np.abs(slopes[:-1] - slopes[1:]) > 1e-9))

    def refine(self, turns):
        """Adds the true extrema beside these points."""
        intervals = {i for turn in turns for i in (turn - 1, turn) if 0 <= i < len(self.points) - 1}
        added = [found for i in intervals for found in self.turning_point(i)]
        for i, point in sorted(added, reverse=True):
            self.points.insert(i + 1, point)
        self.tabulate()

    def turning_point(self, i):
        """The extremum between points i and i + 1, if the curve leaves them in opposite directions."""
        start, piece, first = self.points[i]
        end, next_piece, last = self.points[i + 1]
        if piece is not next_piece:
            return []
        nudge = 1e-4 * (end - start)
        rising = self.at(piece, start + nudge) - first
        if rising * (last - self.at(piece, end - nudge)) >= 0:
            return []
        sign = np.sign(rising)
        best = minimize_scalar(lambda t: -sign * self.at(piece, t), bounds=(start, end), method="bounded")
        return [(i, (best.x, piece, -sign * best.fun))]

    def at(self, piece, t):
        return self.read(self.motion.within(piece, t))

    def crossing(self, i, level):
        """When the curve passes `level`, between points i and i + 1."""
        start, piece, _ = self.points[i]
        end, next_piece, _ = self.points[i + 1]
        if piece is not next_piece:
            return end
        return brentq(lambda t: self.at(piece, t) - level, start, end, xtol=1e-8)

    def first_below(self, level):
        below = np.flatnonzero(self.values <= level)
        return self.crossing(below[0] - 1, level) if len(below) else np.inf

    def stays_within(self, band):
        self.refine([i for i in self.turns() if 0.9 * band < abs(self.values[i]) <= band][-REFINED:])
        outside = np.flatnonzero(np.abs(self.values) > band)
        if not len(outside):
            return self.times[0]
        if outside[-1] == len(self.values) - 1:
            return np.inf
        return self.crossing(outside[-1], band * np.sign(self.values[outside[-1]]))


def expected_figures(motion):
    """Each figure by its path in the JSON record, such as `states.x1.overshoot`."""
    loop = motion.loop
    points = [
        (t, piece, now)
        for piece in motion.pieces
        for t, now in zip(piece.grid, motion.along(piece), strict=True)
    ]
    figures = {}
    for name, energy in zip(loop.inputs, motion.energies, strict=True):
        peak = np.abs(Curve(motion, points, lambda now, name=name: now.values[name]).values).max()
        figures[f"inputs.{name}.peak"] = whole_response(motion, peak, 1e-6)
        figures[f"inputs.{name}.energy"] = near(energy, 1e-5, 1e-8)

    starts = step_times(motion)
    for i, name in enumerate(loop.states):
        figures |= signal_figures(motion, points, f"states.{name}", lambda now, i=i: now.errors[i], starts[i])
    for i, name in enumerate(loop.plant.outputs):
        since = starts[loop.plant.C[i] != 0].max()
        own = signal_figures(motion, points, f"outputs.{name}", lambda now, i=i: now.output_errors[i], since)
        is_of_states = not loop.plant.D[i].any() and np.array_equal(loop.plant.C[i], loop.model.C[i])
        figures |= own if is_of_states or not loop.games[0].target.names else dict.fromkeys(own, NULL)

    norm = Curve(motion, points, lambda now: np.linalg.norm(now.errors))
    band = loop.spec["tolerances"]["state"]
    ends = [norm.stays_within(band * (1 + doubt)) for doubt in (5 * DOUBT, -5 * DOUBT)]
    figures["convergence_time"] = timed(motion, ends, [0, 0])  # a clock time, not counted from the step
    return figures


def signal_figures(motion, points, path, error, since):
    """`error` reads the signal's error from an instant."""
    figures = step_figures(motion, points, error, since)
    figures["final_error"] = near(abs(error(motion.final)), 1e-5, 1e-6)
    return {f"{path}.{name}": expected for name, expected in figures.items()}


def step_times(motion):
    """For each state, when its target last jumps: 0 if it never does, and NaN if it moves otherwise."""
    loop = motion.loop
    steady_names = {"t", *loop.plain_signals}
    times = []
    for game in loop.games:
        since = 0.0 if game.target.names <= steady_names else np.nan
        if since == 0 and game.target.names:
            source = loop.spec["signals"]["level"] if "level" in game.target.names else game.section["target"]
            since = max(t for t in [0.0, *switch_times(source)] if t < (motion.horizon or np.inf))
            if loop.discrete and since:
                first = game.target(loop.measure(0.0, loop.start()))
                moved = (
                    p.start
                    for p in motion.pieces
                    if any(game.target(motion.within(p, p.start).values) != first)
                )
                since = next(moved, 0.0)
        times.extend([since] * len(game.states))
    return np.array(times)


def whole_response(motion, value, absolute):
    """A largest value over all time. If the loop never rests, the long run gives only a lower bound."""
    if motion.rests:
        return near(value, 2e-4, absolute)
    return Expected(1.1 * value, 0.1002 * value + 100 * absolute, or_null=True)


def timed(motion, ends, starts):
    """A time from `starts` to `ends`, each an early and a late estimate. It is null past the run's end."""
    if ends[0] > motion.duration + 1e-6:
        return NULL
    low = ends[0] - starts[1]
    high = min(ends[1], motion.duration) - starts[0]
    doubtful = ends[1] > motion.duration - 1e-6 or not motion.rests
    return Expected((low + high) / 2, (high - low) / 2 + 1e-5, doubtful)


def step_figures(motion, points, error, since):
    if np.isnan(since):
        return dict.fromkeys(STEP_FIGURES, NULL)
    if since > motion.duration + 1e-9:
        return dict.fromkeys(STEP_FIGURES, NULL)
    if since > motion.duration - 1e-9:
        return dict.fromkeys(STEP_FIGURES, UNKNOWN)
    step = next(error(now) for _, piece, now in points if piece.start > since - 1e-9)
    if abs(step) <= max(motion.loop.spec["tolerances"]["state"], 1e-3):  # may count as on its target
        return dict.fromkeys(STEP_FIGURES, UNKNOWN if step else NULL)
    left = Curve(motion, points, lambda now: error(now) / step, since)  # the share of the step to go
    if len(motion.loop.games) > 1 and np.abs(left.values).max() > 2:
        return dict.fromkeys(STEP_FIGURES, NULL)
    doubts = (1 + DOUBT, 1 - DOUBT)
    rise_starts = [left.first_below(1 - 0.1 / doubt) for doubt in doubts]
    rise_ends = [left.first_below(0.1 * doubt) for doubt in doubts]
    settled = [left.stays_within(0.02 * doubt) for doubt in doubts]

    final = error(motion.final) / step
    drift = np.abs(left.values[left.times > motion.duration - 1e-9] - final).max()
    doubtful = drift > 0.019 or not motion.rests
    steady = near(100 * abs(final), 1e-5, 1e-4 / abs(step), doubtful)
    return {
        "rise_time": timed(motion, rise_ends, rise_starts),
        "settling_time": timed(motion, settled, [since, since]),
        "overshoot": whole_response(motion, 100 * max(-left.values.min(), 0), 1e-3 / min(abs(step), 1)),
        "steady_state_error": NULL if drift > 0.021 else steady,
    }


def expected_costs(motion, cover):
    """The costs for the cover that the record states, and the covers that the reference accepts."""
    names = [objective["name"] for game in motion.loop.games for objective in game.objectives]
    costs = motion.costs if cover == "horizon" else motion.run_costs
    figures = {f"costs.{name}": near(cost, 1e-5, 1e-8) for name, cost in zip(names, costs, strict=True)}
    if motion.costs_converge:
        return figures, {"horizon"}
    if cover == "horizon":
        figures = dict.fromkeys(figures, UNKNOWN)
    unbounded = motion.rests and not motion.loop.games[0].rate and motion.last_costs.max() > 1e-5
    return figures, {"run"} if unbounded else {"run", "horizon"}
