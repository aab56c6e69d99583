"""What the objectives pay in a run, the energy of its inputs, and how far it violates its constraints.

Objective i pays exp(-rate t) z' W_i z for z = [error; integrals; effort], where the effort is the virtual
inputs as applied, beyond the feedforward. That is integrated over time, or summed over a discrete game's
samples. The error is the plant's own, and never its estimate. A nonlinear game pays its expressions too.
"""

from collections.abc import Iterable, Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from diffgame_cli.controllers import SolvedDesign
from diffgame_cli.errors import Mistake
from diffgame_cli.expressions import Expression
from diffgame_cli.expressions.functions import ARRAYS
from diffgame_cli.linalg import Array
from diffgame_cli.linalg.chebyshev import value_table
from diffgame_cli.linalg.instants import SAME_INSTANT, is_on_sample
from diffgame_cli.linalg.interpolation import fit
from diffgame_cli.model import Game
from diffgame_cli.model.constraints import Constraints
from diffgame_cli.simulation.loop import ClosedLoop
from diffgame_cli.simulation.rows import Rows
from diffgame_cli.simulation.scenario import Scenario

_ROUNDING = 1e-7  # of a constraint's scale: a plan's certificate allows less than this


def pays_at_samples(game: Game) -> bool:
    """Return whether the cost is a sum. A sampled game's is an integral, unless it was only scaled."""
    return game.discrete and not (game.unsampled and game.exact_cost)


def discount_rate(game: Game) -> float:
    """Return the discount rate per second."""
    return game.decay / (game.dt or 1.0)


def running_weights(game: Game) -> Array:
    """Return the W that is paid per second, of shape (objectives, n + m, n + m)."""
    return (game.unsampled or game).W


class CostAccumulator:
    """The costs and the input energy of a run so far."""

    def __init__(self, loop: ClosedLoop) -> None:
        self._loop = loop
        self._games = [block.design.game for block in loop.scenario.blocks]
        self.paid = [np.zeros(len(game.sizes)) for game in self._games]  # for each game, by objective
        self.energy = np.zeros(len(loop.scenario.inputs))
        self.is_discounted = all(game.decay for game in self._games)
        constraints = loop.scenario.constraints
        self.monitor = ConstraintMonitor(loop.scenario, constraints) if constraints else None
        nonlinear = loop.scenario.nonlinear
        self._formulas = nonlinear.formulas if nonlinear else None
        self._weight_pieces: dict[int, list[tuple[float, float, Array]]] = {}

    @property
    def costs(self) -> dict[str, float]:
        names = [name for game in self._games for name in game.names.objectives]
        return dict(zip(names, np.concatenate(self.paid).tolist(), strict=True))

    def leave_instant(self) -> None:
        """Pay for the period that starts now, in each game that pays at its samples."""
        time = self._loop.time
        for index, game in enumerate(self._games):
            if pays_at_samples(game) and is_on_sample(time, game.dt or 1.0):
                W = self._loop.solved_designs[index].design.game.at(time).W
                z = self._charged(index, self._loop.now)[0]
                self.paid[index] += W @ z @ z
                if self._formulas:  # a sampled game's cost is per second
                    step = game.dt if game.unsampled else 1.0
                    self._pay_written(self._formulas.running, self._loop.now, np.array([step]))
        if self.monitor and is_on_sample(time, self._games[0].dt or 1.0):
            self._pay_penalty(self.monitor.on_leaving(self._loop.now))

    def reach_instant(self) -> None:
        """Pay the terminal cost of each game whose horizon is now."""
        for index, (block, game) in enumerate(zip(self._loop.scenario.blocks, self._games, strict=True)):
            if block.horizon and abs(self._loop.time - block.horizon) <= SAME_INSTANT * block.horizon:
                error = self._charged(index, self._loop.now)[0, : game.n]
                self.paid[index] += game.terminal @ error @ error
                if self._formulas:
                    self._pay_written(self._formulas.terminal, self._loop.now, np.ones(1))
        if self.monitor and is_on_sample(self._loop.time, self._games[0].dt or 1.0):
            self._pay_penalty(self.monitor.on_arrival(self._loop.now))

    def _pay_written(self, costs: Sequence[Sequence[Expression]], rows: Rows, weights: Array) -> None:
        discounts = np.exp(-discount_rate(self._games[0]) * rows.time)
        self.paid[0] += written_costs(self._loop.scenario, rows, costs) @ (weights * discounts)

    def _pay_penalty(self, penalty: float) -> None:
        """Charge every objective for the violation of soft constraints."""
        self.paid[0] += penalty * np.exp(-discount_rate(self._games[0]) * self._loop.time)

    def integrate(self, rows: Rows, weights: Array) -> None:
        """Pay for a stretch of continuous time, by a quadrature with these weights on the rows."""
        self.energy += weights @ np.square(rows.inputs)
        for index, solved in enumerate(self._loop.solved_designs):
            if pays_at_samples(self._games[index]):
                continue
            if self._formulas:
                self._pay_written(self._formulas.running, rows, weights)
            z = self._charged(index, rows)
            game = solved.design.game
            if game.varying is None:
                W = running_weights(game)
                self.paid[index] += W.reshape(len(W), -1) @ (z.T * weights @ z).ravel()
                continue
            pieces = self._pieces(index, solved)
            which = np.searchsorted([start for start, _, _ in pieces[1:]], rows.time, "right")
            # A stretch ends wherever the weights jump, so its two end rows belong with their neighbours.
            which[[0, -1]] = which[[1, -2]]
            for piece in np.unique(which).tolist():
                start, stop, coefficients = pieces[piece]
                here = which == piece
                basis = value_table((rows.time[here] - start) / (stop - start), len(coefficients))
                moments = z[here].T * (basis.T * weights[here])[:, None] @ z[here]
                self.paid[index] += np.einsum("knij,kij->n", coefficients, moments)

    def _charged(self, index: int, rows: Rows) -> Array:
        """Return the rows of z, times the root of the discount."""
        loop = self._loop
        errors = rows.errors[:, loop.error_columns[index]]
        integrals = rows.memory[:, loop.added_columns[index]]
        z = np.concatenate((errors, integrals, rows.effort[:, loop.virtual_columns[index]]), axis=1)
        rate = discount_rate(self._games[index])
        return np.asarray(z * np.exp(-rate / 2 * rows.time)[:, None]) if rate else z

    def _pieces(self, index: int, solved: SolvedDesign) -> list[tuple[float, float, Array]]:
        """Return time-varying weights as piecewise polynomials, which are quick to evaluate."""
        if index not in self._weight_pieces:
            game = solved.design.game.unsampled or solved.design.game
            edges = [0.0, *game.switches, solved.design.game.duration or 0.0]
            self._weight_pieces[index] = [
                piece
                for start, stop in pairwise(edges)
                for piece in fit(lambda time: game.at(time).W, start, stop)
            ]
        return self._weight_pieces[index]


class ConstraintMonitor:
    """The violations of the constraints, on the true plant and at the samples."""

    def __init__(self, scenario: Scenario, constraints: Constraints) -> None:
        self._scenario = scenario
        self._constraints = constraints
        self._last_input = constraints.first_input
        self._penalties = np.where(np.isfinite(constraints.penalties), constraints.penalties, 0.0)
        self._worst = np.zeros(len(constraints.bounds))

    @property
    def worst(self) -> Array:
        """Each constraint's largest violation so far, in its own units."""
        constraints = self._constraints
        return constraints.largest_by_constraint(
            np.where(self._worst > _ROUNDING * constraints.scales, self._worst, 0.0)
        )

    def on_arrival(self, now: Rows) -> float:
        """Return the penalty of the state constraints, at a sample after the first."""
        return self._penalty(now, self._constraints.on_states)

    def on_leaving(self, now: Rows) -> float:
        """Return the penalty of the other constraints, for the input that is held from this sample on."""
        penalty = self._penalty(now, ~self._constraints.on_states)
        self._last_input = now.inputs[0]
        return penalty

    def _penalty(self, now: Rows, chosen: Array) -> float:
        constraints = self._constraints
        excess = constraints.rows @ np.concatenate((now.states[0], now.inputs[0], self._last_input))
        if any(constraint.curves for constraint in constraints.members):
            values = named_values(self._scenario, now)
            curved = constraints.excess(now.states.T, now.inputs.T, values, ARRAYS)
            excess = np.concatenate(curved) + constraints.bounds
        excess = np.where(chosen, excess - constraints.bounds, 0.0).clip(0.0)
        self._worst = np.maximum(self._worst, excess)
        return float(self._penalties @ np.square(excess))


def named_values(scenario: Scenario, rows: Rows) -> dict[Any, Any]:
    """Return every name that a cost or constraint may use, with its column. Inputs are as applied."""
    plant = scenario.plant
    values: dict[Any, Any] = {**plant.named_outputs(rows.states.T, rows.inputs.T, ARRAYS), **plant.parameters}
    groups = [
        (plant.states, rows.states),
        (plant.inputs, rows.inputs),
        (scenario.diagram.signals, rows.signals),
    ]
    if nonlinear := scenario.nonlinear:
        formulas = nonlinear.formulas
        cut = rows.inputs - rows.virtual @ formulas.game.to_physical.T
        groups.append((formulas.virtual_names, rows.virtual + cut @ formulas.to_virtual.T))
    for names, columns in groups:
        values |= dict(zip(names, columns.T, strict=True))
    return values | {"t": rows.time}


def written_costs(scenario: Scenario, rows: Rows, costs: Sequence[Iterable[Expression]]) -> Array:
    """Return the costs as (objectives, rows). Raises SolveError for a cost that has no value."""
    values = named_values(scenario, rows)
    paid = np.zeros((len(costs), len(rows.time)))
    for own, expressions in zip(paid, costs, strict=True):
        for expression in expressions:
            own += expression.compute(values, ARRAYS)
            if not np.isfinite(own).all():
                time = rows.time[np.isfinite(own).argmin()]
                hint = "The run has moved away from the plan, to states where the cost is not defined."
                raise scenario.stopped(time, Mistake("the cost has no finite value", hint, expression.origin))
    return paid
