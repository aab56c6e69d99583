"""`simulation.parameters`: the plant that is simulated, where it differs from the one that is designed for.

The plant is read a second time with the true values. Its matrices and limits then hold those as numbers, and
its expressions carry them along, so that all else in the diagram still sees the spec's own values.
"""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

from diffgame_cli.errors import Path
from diffgame_cli.expressions import ArrayExpression, Expression
from diffgame_cli.expressions.functions import Algebra
from diffgame_cli.expressions.tree import Term, Values
from diffgame_cli.model.plant import Filter, LinearDynamics, Plant
from diffgame_cli.simulation import Scenario
from diffgame_cli.spec.game.games import GameBuilder
from diffgame_cli.spec.parsing.schema import Root
from diffgame_cli.spec.parsing.source import Spec
from diffgame_cli.spec.plant.plants import read_plant
from diffgame_cli.spec.plant.whole_models import with_models_written_out
from diffgame_cli.spec.values.evaluator import CONSTANTS, Evaluator
from diffgame_cli.wording import quoted

TRUE_PARAMETERS = ("simulation", "parameters")

Uses = Mapping[str, set[str]]  # for each name, those in its definition


@dataclass(frozen=True)
class TruePlantBuilder:
    """The reader of `simulation.parameters`, for a spec that has no other mistake."""

    evaluator: Evaluator  # with the spec's own values
    spec: Spec
    written: Root  # before its transfer function became matrices
    parameters: Mapping[str, Any]  # as they were written
    top: GameBuilder
    nominal: Scenario

    def build(self) -> tuple[Scenario, dict[str, float]] | None:
        """Return the scenario on the true plant and the true values, or note mistakes and return None."""
        given = self._given()
        if self.evaluator.mistakes:
            return None
        derivations = {name: self._names(node) for name, node in self.parameters.items() if name not in given}
        changed = _reached(given, _users(derivations))
        of_controller = self._check_uses(given, derivations, changed)
        if self.evaluator.mistakes:
            return None
        true = Evaluator(self.evaluator.load, dict(CONSTANTS), [])
        true.define({**self.parameters, **{name: repr(float(value)) for name, value in given.items()}})
        plant = None if true.mistakes else self._read(true)
        for mistake in true.mistakes:
            problem = f"in the true plant, {mistake.problem}"
            self.evaluator.note(mistake.path, problem, mistake.hint, TRUE_PARAMETERS)
        if plant is None or true.mistakes:
            return None
        values = {name: true.values[name] for name in self.parameters if name in changed}
        return self.nominal.on(self._joined(plant, values, of_controller)), values

    def _given(self) -> dict[str, float]:
        """Return the true values. Expressions read the spec's own, so `mass: 1.2 * mass` is a fifth more."""
        given = {}
        undefined = "Define it under parameters, for the design."
        for name, node in self.written.simulation.parameters.items():
            path = (*TRUE_PARAMETERS, name)
            if not self.evaluator.is_among(path, name, self.parameters, "a parameter", undefined):
                continue
            if node is None:
                self.evaluator.note(path, "the value is missing", "Give a number or an expression.")
            elif (value := self.evaluator.number(path, node)) is not None:
                given[name] = value
        return given

    def _names(self, *nodes: Any) -> set[str]:
        """Return the names that some numbers, expressions or matrices use."""
        quiet = self.evaluator.extended({}, [])
        forms = [quiet.form((), node) for node in nodes if node is not None]
        return {name for form in forms if form for name in form.names}

    def _check_uses(self, given: Iterable[str], derivations: Uses, changed: set[str]) -> set[str]:
        """Note the values that have no effect, or two meanings. Return the controller's signals."""
        inputs = self.nominal.inputs
        signals = {
            name: self._names(*(node for _, node in signal)) for name, signal in self.written.signals.items()
        }
        # In an expression, an input's name is the applied input, and not the signal that commands it.
        behind = {name: used for name, used in signals.items() if name not in inputs}
        commanding = [used for name in inputs for used in signals.get(name, ())]
        externals = self.nominal.plant.externals  # they belong to the outside world, as the plant does
        computed = {name: used for name, used in behind.items() if name not in externals}
        of_controller = (
            _reached([*commanding, *self._read_by_games()], computed).union(inputs).difference(externals)
        )
        of_plant = _reached([*self._read_by_plant(), *externals], behind)
        for name, used in behind.items():
            if name in of_controller and name in of_plant and (unclear := sorted(used & changed)):
                self.evaluator.note(
                    ("signals", name),
                    f"both the plant and the controller use this signal, so it is not clear "
                    f"which value of {quoted(unclear[0])} it has",
                    "Give the plant a signal of its own, or write the expression into the plant.",
                    TRUE_PARAMETERS,
                    misspelt=True,
                )
        effective = _reached(of_plant, derivations)
        for name in given:
            if name not in effective:
                path: Path = (*TRUE_PARAMETERS, name)
                hint = "To change the design, set it under parameters instead."
                self.evaluator.note(path, f"the plant does not use {quoted(name)}", hint, misspelt=True)
        return of_controller

    def _read_by_games(self) -> set[str]:
        """Return the names that the games read in a run. A design that is never updated reads none."""
        names: set[str] = set()
        for block in self.nominal.blocks:
            names.update(block.ports.measured, block.ports.target.names)
            if block.updating:
                names.update(key if isinstance(key, str) else str(key[1]) for key in block.ports.scheduling)
        return names

    def _read_by_plant(self) -> set[str]:
        system = self.written.system
        nodes = [getattr(system, letter) for letter in "ABCDE"]
        nodes += [objective.B for objective in self.written.objectives]
        if system.transfer:
            nodes += [system.transfer.num, system.transfer.den]
        for section in (system.dynamics or {}, system.limits, system.disturbances):
            nodes += section.values()
        return self._names(*nodes)

    def _read(self, true: Evaluator) -> Plant:
        model = with_models_written_out(true, self.spec, self.written, [])
        dynamics = self.nominal.plant.dynamics
        origin = dynamics.origin if isinstance(dynamics, LinearDynamics) else None
        return read_plant(true, model, self.top.with_system(true, model), origin)

    def _joined(self, true: Plant, values: Mapping[str, float], of_controller: Collection[str]) -> Plant:
        """Return the true plant, among the spec's own parameters and with the controller's own signals."""
        nominal = self.nominal.plant
        dynamics: LinearDynamics | dict[str, Expression]
        if isinstance(true.dynamics, LinearDynamics):
            A = _bound_array(true.dynamics.A, values)
            B = _bound_array(true.dynamics.B, values)
            dynamics = replace(true.dynamics, A=A, B=B)
        else:
            dynamics = {name: _bound(rate, values) for name, rate in true.dynamics.items()}
        signals = {
            name: nominal.signals[name] if name in of_controller else _bound_signal(signal, values)
            for name, signal in true.signals.items()
        }
        disturbances = {name: _bound(one, values) for name, one in true.disturbances.items()}
        return replace(
            true, dynamics=dynamics, signals=signals, disturbances=disturbances, parameters=nominal.parameters
        )


def _reached(names: Iterable[str], uses: Uses) -> set[str]:
    """Return the names, and all that they lead to."""
    found = set(names)
    waiting = list(found)
    while waiting:
        new = uses.get(waiting.pop(), set()) - found
        found |= new
        waiting += new
    return found


def _users(uses: Uses) -> Uses:
    users: dict[str, set[str]] = {}
    for name, used in uses.items():
        for other in used:
            users.setdefault(other, set()).add(name)
    return users


@dataclass(frozen=True)
class _Bound:
    """A term in which some names have values of their own."""

    term: Term
    own: Mapping[str, float]
    others: tuple[str, ...]

    def compute(self, values: Values, algebra: Algebra) -> Any:
        scope = {name: values[name] for name in self.others}
        scope |= {name: algebra["number"](value) for name, value in self.own.items()}
        return self.term.compute(scope, algebra)


def _bound(expression: Expression, values: Mapping[str, float]) -> Expression:
    own = {name: values[name] for name in expression.names if name in values}
    others = tuple(name for name in expression.names if name not in own)
    return replace(expression, root=_Bound(expression.root, own, others), names=others) if own else expression


def _bound_array(array: ArrayExpression, values: Mapping[str, float]) -> ArrayExpression:
    return replace(array, entries=tuple((place, _bound(one, values)) for place, one in array.entries))


def _bound_signal(signal: Expression | Filter, values: Mapping[str, float]) -> Expression | Filter:
    if isinstance(signal, Filter):
        return replace(signal, source=_bound(signal.source, values))
    return _bound(signal, values)
