"""One game's part of a spec, evaluated into a Design for any values of the names that it uses."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from diffgame_cli import limits
from diffgame_cli.game import Array, Game, Names
from diffgame_cli.game.sampling import sample
from diffgame_cli.simulation.controller import Design, Linearisation
from diffgame_cli.solvers import Options
from diffgame_cli.solvers.worst_case import Disturbance
from diffgame_cli.spec.layout import Layout, length_of
from diffgame_cli.spec.mistakes import Path
from diffgame_cli.spec.models import Play
from diffgame_cli.spec.reader import Reader, Size
from diffgame_cli.spec.weights import Weights

_INFINITE = {"infinite", "inf", ".inf", "+.inf", "infinity", "∞"}
_LARGEST = 1e100  # squares and products of anything larger overflow in the solvers

Lineariser = Callable[[Reader], tuple[Array, Array, Linearisation] | None]


@dataclass(frozen=True)
class Timing:
    dt: float | None
    horizon: float | None  # as written: seconds, or steps for discrete time
    decay: float


class GameReader:
    def __init__(self, reader: Reader, base: Path, play: Play, layout: Layout, options: Options) -> None:
        self.base, self.play, self.layout = base, play, layout
        self.warnings: dict[str, None] = {}
        self.linearise: Lineariser | None = None
        self.timing = self._timing(reader)
        solver, here = play.solver, (*base, "solver")
        self.options = replace(
            options,
            method=solver.method,
            start=solver.start,
            concept=solver.concept,
            keep_values=solver.keep_values,
            window=reader.count((*here, "window"), solver.window, 2, 100) or 2,
            max_iterations=reader.count((*here, "max_iterations"), solver.max_iterations, 1, limits.STEPS)
            or 1,
        )
        if solver.concept == "open-loop" and (solver.method == "dre" or play.worst_case):
            other = (*base, "worst_case") if play.worst_case else (*here, "method")
            problem = f"open-loop cannot be combined with {'worst_case' if play.worst_case else 'dre'}"
            reader.note((*here, "concept"), problem, "Use the feedback concept, or remove the other.", other)

    def matrices(self) -> Iterator[tuple[Path, Any]]:
        """The values that may depend on signals."""
        play, base = self.play, self.base
        sections: list[tuple[Path, Any, tuple[str, ...]]] = [
            ((*base, "system"), play.system, ("A", "B", "M", "mixing")),
            (
                (*base, "system", "operating_point"),
                getattr(play.system, "operating_point", None),
                ("state", "input"),
            ),
            ((*base, "lqr"), play.lqr, ("Q", "R")),
        ]
        for index, objective in enumerate(play.objectives):
            path = (*base, "objectives", index)
            sections.append((path, objective, ("B", "M", "Q", "R", "R_joint", "N", "Qf")))
            yield from (((*path, "R_others", name), node) for name, node in objective.R_others.items())
        for path, section, keys in sections:
            yield from (
                ((*path, key), node) for key in keys if (node := getattr(section, key, None)) is not None
            )

    def _timing(self, reader: Reader) -> Timing:
        play, base, system = self.play, self.base, self.play.system
        discrete, horizon, decay = system.time == "discrete", None, 0.0
        dt = sample_period(reader, base, play, self.warnings)
        if not (isinstance(play.horizon, str) and play.horizon.strip().lower() in _INFINITE):
            path = (*base, "horizon")
            horizon = (
                reader.count(path, play.horizon, 1, limits.STEPS)
                if discrete
                else reader.number(path, play.horizon, 0)
            )
        if horizon and dt:
            self._check_steps(reader, horizon if discrete else horizon / dt)
        right, wrong = (
            ("discount_factor", "discount_rate") if discrete else ("discount_rate", "discount_factor")
        )
        if getattr(play, wrong) is not None:
            reader.note((*base, wrong), f"{wrong} does not apply to {system.time} time", f"Use {right}.")
        value = reader.number((*base, right), getattr(play, right))
        if value is not None and (0 < value <= 1 if discrete else value >= 0):
            decay = -math.log(value) if discrete else value
        elif value is not None:
            hint = "Give a factor above 0 and at most 1." if discrete else "Give a rate of 0 or more."
            reader.note((*base, right), f"{value:g} is no discount", hint)
        return Timing(dt, horizon, decay)

    def _check_steps(self, reader: Reader, steps: float) -> None:
        layout, path = self.layout, (*self.base, "horizon")
        n, m = (size.count if size else 0 for size in (layout.states, layout.virtual))
        stored = steps * n * (m + self.play.solver.keep_values * n * len(layout.objectives))
        if steps > limits.STEPS or stored > limits.STORED_VALUES:
            problem = (
                f"{steps:,.0f} steps are past the limit of {limits.STEPS:,}, or of "
                f"{limits.STORED_VALUES:,} stored values"
            )
            reader.note(path, problem, "Shorten the horizon, or make it infinite.")
        elif round(steps) < 1:
            reader.note(
                path,
                "the horizon is shorter than one sample period",
                "Lengthen it.",
                (*self.base, "system", "dt"),
            )
        elif abs(steps - round(steps)) > 1e-9 * steps:
            self.warnings[f"the horizon is {steps:.6g} sample periods, and was rounded to {round(steps)}"] = (
                None
            )

    def plant(self, reader: Reader) -> tuple[Array, Array] | None:
        """A, and B of the physical inputs, where the spec gives them as matrices."""
        system, layout, here = self.play.system, self.layout, (*self.base, "system")
        A = B = None
        if system.A is None:
            reader.note(
                here,
                "A is missing",
                "Give A and B" + (", or dynamics." if not self.base else "") + ("." if self.base else ""),
            )
        else:
            A = reader.matrix((*here, "A"), system.A, layout.states, layout.states)
        if system.B is not None:
            B = reader.matrix((*here, "B"), system.B, layout.states, layout.inputs)
        elif (parts := self._from_objectives(reader, "B")) is not None:
            B = np.hstack(parts)
        return None if A is None or B is None else (A, B)

    def _from_objectives(self, reader: Reader, key: str) -> list[Array] | None:
        layout, parts = self.layout, []
        for index, (objective, own) in enumerate(zip(self.play.objectives, layout.own, strict=False)):
            shape = (layout.states, own) if key == "B" else (own, layout.inputs)
            if (node := getattr(objective, key)) is not None:
                parts.append(reader.matrix((*self.base, "objectives", index, key), node, *shape))
        known = [part for part in parts if part is not None]
        return known if known and len(known) == len(layout.own) else None

    def _to_physical(self, reader: Reader) -> Array | None:
        system, layout, here = self.play.system, self.layout, (*self.base, "system")
        if system.mixing is not None:
            return reader.matrix((*here, "mixing"), system.mixing, layout.inputs, layout.virtual)
        if system.M is not None:
            path, M = (*here, "M"), reader.matrix((*here, "M"), system.M, layout.virtual, layout.inputs)
        elif any(objective.M is not None for objective in self.play.objectives):
            path, parts = (*self.base, "objectives", 0, "M"), self._from_objectives(reader, "M")
            M = None if parts is None else np.vstack(parts)
        else:
            return None if layout.virtual is None else np.eye(layout.virtual.count)
        if M is None:
            return None
        inverse = _inverse(M)
        if inverse is None:
            hint = "Make its rows independent; to let objectives share an input, give system.mixing."
            reader.note(path, "M is singular, so the virtual inputs do not fix the physical ones", hint)
        elif len(M) != len(inverse):
            self.warnings[
                f"M is {len(M)} x {len(inverse)}, not square, so its pseudo-inverse gives the inputs"
            ] = None
        return inverse

    def design(self, reader: Reader) -> Design | None:
        play, layout, base, timing = self.play, self.layout, self.base, self.timing
        before = len(reader.mistakes)
        model = self.linearise(reader) if self.linearise else self.plant(reader)
        to_physical, weights = (
            self._to_physical(reader),
            Weights(reader, layout, play.solver.allow_indefinite),
        )
        found = [weights.of((*base, "objectives", k), k, play.objectives[k]) for k in range(len(layout.own))]
        known = [pair for pair in found if pair is not None]
        lqr_Q = None if play.lqr.Q is None else weights.square((*base, "lqr", "Q"), play.lqr.Q, layout.states)
        lqr_R = (
            None
            if play.lqr.R is None
            else weights.square((*base, "lqr", "R"), play.lqr.R, layout.inputs, True)
        )
        disturbance = self._disturbance(reader)
        if model is None or to_physical is None or layout.states is None or layout.inputs is None:
            return None
        if len(reader.mistakes) > before or len(known) < len(found) or not known or None in layout.own:
            return None
        A, B, *about = model
        game = Game(
            A,
            B @ to_physical,
            tuple(size.count for size in layout.own if size),
            np.array([W for W, _ in known]),
            np.array([terminal for _, terminal in known]),
            to_physical,
            Names(tuple(layout.states.names), tuple(layout.inputs.names), layout.objectives),
            timing.dt if play.system.time == "discrete" else None,
            timing.horizon,
            timing.decay,
        )
        if play.system.time == "sampled" and timing.dt and _bounded(game):
            game = sample(game, timing.dt, play.system.sampled_cost == "exact")
        if not _bounded(game):
            problem = f"the game holds numbers above {_LARGEST:g}" + (
                " after sampling" if game.unsampled else ""
            )
            reader.note(
                (*base, "system"),
                problem,
                "Choose other units" + (", or a shorter dt." if game.unsampled else "."),
            )
            return None
        return Design(
            game, self.options, lambda time: B, lqr_Q, lqr_R, disturbance, about[0] if about else None
        )

    def _disturbance(self, reader: Reader) -> Disturbance | None:
        worst, path = self.play.worst_case, (*self.base, "worst_case")
        if worst is None:
            return None
        smallest = isinstance(worst.gamma, str) and worst.gamma.strip().lower() == "smallest"
        gamma = None if smallest else reader.number((*path, "gamma"), worst.gamma, 0, 1e50)
        margin = reader.number((*path, "margin"), worst.margin, 0, 1e6)
        count = length_of(reader, (*path, "B"), worst.B, self.layout.states, axis=1)
        columns = None if count is None else Size(count, "disturbances", (*path, "B"))
        B = reader.matrix((*path, "B"), worst.B, self.layout.states, columns)
        return None if B is None or margin is None else Disturbance(B, gamma, margin)


def sample_period(reader: Reader, base: Path, play: Play, warnings: dict[str, None]) -> float | None:
    system, path = play.system, (*base, "system")
    dt = reader.number((*path, "dt"), system.dt, 0)
    if system.time == "sampled" and system.dt is None:
        reader.note((*path, "time"), "sampled time needs dt", "Add system.dt, the sample period in seconds.")
    if system.time == "continuous" and dt:
        warnings[
            "system.dt is ignored in continuous time; set system.time to sampled or discrete to use it"
        ] = None
    return None if system.time == "continuous" else dt or 1.0


def _bounded(game: Game) -> bool:
    return all(np.vdot(part, part) < _LARGEST**2 for part in (game.A, game.B, game.W, game.terminal))


def _inverse(M: Array) -> Array | None:
    """None unless M has full rank, judged so that the units of its rows do not matter."""
    try:
        if M.shape[0] != M.shape[1]:
            rows = M / (np.abs(M).max(axis=1, keepdims=True) + 1e-300)
            return np.linalg.pinv(M) if np.linalg.matrix_rank(rows) == min(M.shape) else None
        inverse = np.linalg.inv(M)
    except np.linalg.LinAlgError:
        return None
    return inverse if np.vdot(np.abs(inverse.T), np.abs(M)) < 1e13 else None
