"""One game's part of a spec, evaluated into a Design for any values of the names that it uses."""

import copy
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from diffgame_cli import limits
from diffgame_cli.concepts import Disturbance, Feature, Options, why_unsupported
from diffgame_cli.controllers.design import Design
from diffgame_cli.errors import Path
from diffgame_cli.expressions import Expression
from diffgame_cli.formats.contents import shape_text
from diffgame_cli.linalg import Array
from diffgame_cli.linalg.stacks import Flags, or_nan
from diffgame_cli.linalg.tolerances import TINY
from diffgame_cli.model import Game, Names
from diffgame_cli.model.sampling import sample
from diffgame_cli.model.steady_state import Linearisation
from diffgame_cli.spec.game.integrals import IntegralBuilder
from diffgame_cli.spec.game.roles import with_roles
from diffgame_cli.spec.game.timing import read_timing
from diffgame_cli.spec.game.weights import Weights
from diffgame_cli.spec.parsing.schema import Model, Play
from diffgame_cli.spec.plant.outputs import read_outputs
from diffgame_cli.spec.values.dimensions import Dimensions, has_dynamics, length_of
from diffgame_cli.spec.values.evaluator import Evaluator, Size
from diffgame_cli.wording import quoted

_LARGEST = 1e100  # squares and products of anything larger overflow in the solvers
_WORST_CONDITION = 1e12  # of E, once its rows and columns are scaled, so that units do not matter


class GameBuilder:
    def __init__(
        self,
        evaluator: Evaluator,
        base: Path,
        play: Play,
        dimensions: Dimensions,
        options: Options,
        names_in_results: tuple[str, ...] = (),
    ) -> None:
        self._objectives = names_in_results or dimensions.objectives  # which differ only in a cascade
        self.base = base  # the path to its part of the spec
        self.play = play
        self.dimensions = dimensions
        self.warnings: dict[str, None] = {}
        self.timing = read_timing(evaluator, base, play, dimensions, self.warnings)
        self.inverse_mass = _inverse_mass(evaluator, (*base, "system"), play.system, dimensions.states)
        self.outputs = read_outputs(evaluator, play.system, dimensions)
        self.integrals = IntegralBuilder(evaluator, base, play, dimensions, self.outputs)
        solver, here = play.solver, (*base, "solver")
        self.options = replace(
            options,
            method=solver.method,
            start=solver.start,
            concept=solver.concept,
            keep_values=solver.keep_values,
            window=evaluator.count((*here, "window"), solver.window, 2, 100) or 2,
            max_iterations=evaluator.count((*here, "max_iterations"), solver.max_iterations, 1, limits.STEPS)
            or 1,
            seed=evaluator.count((*here, "seed"), solver.seed, 0, limits.SEED) or 0,
        )
        if (restarts := evaluator.count((*here, "restarts"), solver.restarts, 0, limits.STARTS)) is not None:
            self.options = replace(self.options, restarts=restarts)
        self.options = with_roles(evaluator, base, play, dimensions.objectives, self.options)
        asked: dict[Feature, Path] = {"worst_case": (*base, "worst_case")} if play.worst_case else {}
        if solver.method == "dre":
            asked["dre"] = (*here, "method")
        if refusal := why_unsupported(solver.concept, asked):
            evaluator.note((*here, "concept"), refusal.reason, f"{refusal.remedy}.", asked[refusal.feature])

    @property
    def plant_dt(self) -> float | None:
        """The sample period of a model that is written in discrete time, or else None."""
        return self.timing.dt if self.play.system.time == "discrete" else None

    def with_system(self, evaluator: Evaluator, play: Play) -> "GameBuilder":
        """Return a builder for the same system with other numbers. Its sizes and its timing stay."""
        other = copy.copy(self)
        other.play = play
        here = (*self.base, "system")
        other.inverse_mass = _inverse_mass(evaluator, here, play.system, self.dimensions.states)
        other.outputs = read_outputs(evaluator, play.system, self.dimensions)
        return other

    def warn(self, text: str) -> None:
        self.warnings[text] = None

    def changing_formulas(self, evaluator: Evaluator) -> list[Expression]:
        """Return the entries of the game's matrices that use more than parameters."""
        found = []
        for path, node in self._matrices():
            form = evaluator.form(path, node)
            for _, expression, place in form.formulas if form else ():
                if not all(name in evaluator.values for name in expression.names):
                    found.append(expression.written_at(path + place))
        return found

    def changing_names(self, evaluator: Evaluator) -> dict[str, Path]:
        """Return the names, other than parameters, that its matrices use, each with a path to one use."""
        formulas = self.changing_formulas(evaluator)
        return {name: one.origin for one in formulas for name in one.names if name not in evaluator.values}

    def _matrices(self) -> Iterator[tuple[Path, Any]]:
        """Yield the path and the node of each value that may depend on signals."""
        play, base = self.play, self.base
        point = getattr(play.system, "operating_point", None)
        sections: list[tuple[Path, Any, tuple[str, ...]]] = [
            ((*base, "system"), play.system, ("A", "B", "M", "mixing")),
            ((*base, "system", "operating_point"), point, ("state", "input")),
            ((*base, "lqr"), play.lqr, ("Q", "R")),
        ]
        for index, objective in enumerate(play.objectives):
            path = (*base, "objectives", index)
            sections.append((path, objective, ("B", "M", "Q", "Qy", "R", "R_joint", "N", "Qf")))
            yield from (((*path, "R_others", name), node) for name, node in objective.R_others.items())
        yield from ((path, node) for _, _, path, node in self.integrals.weights if node is not None)
        for path, section, keys in sections:
            nodes = {key: getattr(section, key, None) for key in keys}
            yield from (((*path, key), node) for key, node in nodes.items() if node is not None)

    def plant_matrices(self) -> list[tuple[Path, Any, Size | None]]:
        """Return the path, the node and the columns of A, and then of B or of each objective's B."""
        system, dimensions = self.play.system, self.dimensions
        here = (*self.base, "system")
        A = (*here, "A"), system.A, dimensions.states
        if system.B is not None:
            return [A, ((*here, "B"), system.B, dimensions.inputs)]
        return [A, *self._of_objectives("B")]

    def _of_objectives(self, key: str) -> list[tuple[Path, Any, Size | None]]:
        pairs = zip(self.play.objectives, self.dimensions.own, strict=False)
        return [
            ((*self.base, "objectives", index, key), getattr(objective, key), own)
            for index, (objective, own) in enumerate(pairs)
        ]

    def plant(self, evaluator: Evaluator) -> tuple[Array, Array] | None:
        """Return A, and B of the physical inputs, where the spec gives them as matrices."""
        if self.play.system.A is None:
            hint = "Give A and B." if self.base else "Give A and B, or dynamics."
            evaluator.note((*self.base, "system"), "A is missing", hint)
        A, *parts = [
            None if node is None else evaluator.matrix(path, node, self.dimensions.states, columns)
            for path, node, columns in self.plant_matrices()
        ]
        B = _joined(parts, axis=-1)
        return None if A is None or B is None else (self._on_rates(A), self._on_rates(B))

    def _on_rates(self, matrix: Array) -> Array:
        """Return E^-1 times a matrix from the right side of E x' = A x + B u."""
        return matrix if self.inverse_mass is None else self.inverse_mass @ matrix

    def _to_physical(self, evaluator: Evaluator) -> Array | None:
        """Return T, for the physical inputs u = T v: `mixing`, the inverse of M, or the identity."""
        system, dimensions = self.play.system, self.dimensions
        here = (*self.base, "system")
        if system.mixing is not None:
            return evaluator.matrix((*here, "mixing"), system.mixing, dimensions.inputs, dimensions.virtual)
        if system.M is not None:
            path = (*here, "M")
            M = evaluator.matrix(path, system.M, dimensions.virtual, dimensions.inputs)
        elif any(objective.M is not None for objective in self.play.objectives):
            path = (*self.base, "objectives", 0, "M")
            rows = [
                None if node is None else evaluator.matrix(place, node, own, dimensions.inputs)
                for place, node, own in self._of_objectives("M")
            ]
            M = _joined(rows, axis=-2)
        else:
            return evaluator.for_each(np.eye(dimensions.virtual.count)) if dimensions.virtual else None
        if M is None:
            return None
        inverse, has_full_rank = _inverse(M)
        if not evaluator.holds(has_full_rank):
            hint = "Make its rows independent; to let objectives share an input, give system.mixing."
            evaluator.note(path, "M is singular, so the virtual inputs do not fix the physical ones", hint)
            return None
        if M.shape[-2] != M.shape[-1]:
            self.warn(f"M is {shape_text(M.shape[-2:])}, not square, so its pseudo-inverse gives the inputs")
        return inverse

    def design(
        self, evaluator: Evaluator, about: Linearisation | None = None, sampled: bool = True
    ) -> Design | None:
        """Return the game with its options, or None after a mistake.

        `about` is the linear model of a nonlinear plant; without it, such a game is only checked.
        Without `sampled`, a sampled game is left in continuous time.
        """
        system = self.play.system
        design = self.integrals.augmented(evaluator, self._as_written(evaluator, about), self.warnings)
        if design is None:
            return None
        game = design.game
        if sampled and system.time == "sampled" and self.timing.dt and _bounded(game):
            game = sample(game, self.timing.dt, system.sampled_cost == "exact")
        if not evaluator.holds(_bounded(game)):
            when, remedy = (" after sampling", ", or a shorter dt") if game.unsampled else ("", "")
            problem = f"the game holds numbers above {_LARGEST:g}{when}"
            evaluator.note((*self.base, "system"), problem, f"Choose other units{remedy}.")
            return None
        return design if game is design.game else replace(design, game=game)

    def _as_written(self, evaluator: Evaluator, about: Linearisation | None) -> Design | None:
        play, dimensions = self.play, self.dimensions
        mistakes_before = len(evaluator.mistakes)
        model = None if has_dynamics(play.system) else self.plant(evaluator)
        if about is not None:
            model = about.A, about.B
        to_physical = self._to_physical(evaluator)
        weights = Weights(evaluator, dimensions, play.solver.allow_indefinite, self.outputs, to_physical)
        found = [
            weights.of((*self.base, "objectives", index), index, play.objectives[index])
            for index in range(len(dimensions.own))
        ]
        known = [pair for pair in found if pair is not None]
        lqr_Q = lqr_R = None
        if play.lqr.Q is not None:
            lqr_Q = weights.square((*self.base, "lqr", "Q"), play.lqr.Q, dimensions.states)
        if play.lqr.R is not None:
            lqr_R = weights.square((*self.base, "lqr", "R"), play.lqr.R, dimensions.inputs, strict=True)
        disturbance = self._disturbance(evaluator)
        if model is None or to_physical is None or dimensions.states is None or dimensions.inputs is None:
            return None
        has_weights = 0 < len(known) == len(found) and None not in dimensions.own
        if len(evaluator.mistakes) > mistakes_before or not has_weights:
            return None
        A, B = model
        game = Game(
            A=A,
            B=B @ to_physical,
            sizes=tuple(size.count for size in dimensions.own if size),
            W=np.stack([W for W, _ in known], axis=-3),
            terminal=np.stack([terminal for _, terminal in known], axis=-3),
            to_physical=to_physical,
            names=Names(tuple(dimensions.states.names), tuple(dimensions.inputs.names), self._objectives),
            dt=self.plant_dt,
            horizon=self.timing.horizon,
            decay=self.timing.decay,
        )
        return Design(game, self.options, B, lqr_Q, lqr_R, disturbance, about)

    def _disturbance(self, evaluator: Evaluator) -> Disturbance | None:
        worst, path = self.play.worst_case, (*self.base, "worst_case")
        if worst is None:
            return None
        smallest = isinstance(worst.gamma, str) and worst.gamma.strip().lower() == "smallest"
        gamma = None if smallest else evaluator.number((*path, "gamma"), worst.gamma, 0, 1e50)
        margin = evaluator.number((*path, "margin"), worst.margin, 0, 1e6)
        count = length_of(evaluator, (*path, "B"), worst.B, self.dimensions.states, axis=1)
        columns = None if count is None else Size(count, "disturbances", (*path, "B"))
        B = evaluator.matrix((*path, "B"), worst.B, self.dimensions.states, columns)
        return None if B is None or margin is None else Disturbance(self._on_rates(B), gamma, margin)


def _joined(parts: list[Array | None], axis: int) -> Array | None:
    known = [part for part in parts if part is not None]
    return np.concatenate(known, axis=axis) if known and len(known) == len(parts) else None


def _bounded(game: Game) -> Flags:
    parts = [part.reshape(*game.A.shape[:-2], -1) for part in (game.A, game.B, game.W, game.terminal)]
    return sum(np.vecdot(part, part) for part in parts) < _LARGEST**2


def _inverse(M: Array) -> tuple[Array, Flags]:
    """Return M's (pseudo-)inverse, and whether M has full rank, whatever the units of its rows."""
    try:
        if M.shape[-2] != M.shape[-1]:
            rows = M / (np.abs(M).max(axis=-1, keepdims=True) + 1e-300)
            return np.linalg.pinv(M), np.linalg.matrix_rank(rows) == min(M.shape[-2:])
        inverse = or_nan(np.linalg.inv, M)
    except np.linalg.LinAlgError:
        return M.mT, np.False_
    return inverse, np.abs(inverse.mT * M).sum(axis=(-2, -1)) < 1e13


def _inverse_mass(evaluator: Evaluator, here: Path, system: Model, states: Size | None) -> Array | None:
    """Return E^-1 for the mass matrix of E x' = A x + B u; None without E, or after a noted mistake."""
    path = (*here, "E")
    if system.E is None:
        return None
    if has_dynamics(system):
        problem = "E cannot be combined with system.dynamics, which gives the states' rates directly"
        evaluator.note(path, problem, "Solve the equations for the rates, and remove E.", (*here, "dynamics"))
        return None
    form = evaluator.form(path, system.E)
    changing = {"t", *(states.names if states else ())} - evaluator.values.keys()
    if form is not None and (used := sorted(form.names & changing)):
        hint = "Use only parameters in E; or solve for the rates, and give system.dynamics."
        evaluator.note(path, f"E must be constant, but depends on {quoted(used[0])}", hint)
        return None
    E = evaluator.matrix(path, system.E, states, states)
    if E is None:
        return None
    rows = np.abs(E).max(axis=-1, keepdims=True) + TINY
    columns = np.abs(E / rows).max(axis=-2, keepdims=True) + TINY
    scaled = E / rows / columns
    condition = np.linalg.cond(scaled, 1)
    if not evaluator.holds(condition < _WORST_CONDITION):
        problem = f"E is singular to working precision (condition number {condition:.2g})"
        hint = "Such a model has algebraic constraints. Eliminate them, so that E is invertible."
        evaluator.note(path, problem, hint)
        return None
    return np.asarray(or_nan(np.linalg.inv, scaled) / columns.mT / rows.mT)
