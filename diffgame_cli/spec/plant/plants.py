"""The plant of a spec: its dynamics, signals, limits, disturbances and outputs."""

import re
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from diffgame_cli.errors import Path
from diffgame_cli.expressions import ArrayExpression, Expression, parse
from diffgame_cli.model.plant import NO_LIMITS, Filter, LinearDynamics, Plant
from diffgame_cli.spec.game.games import GameBuilder
from diffgame_cli.spec.parsing.document import Map
from diffgame_cli.spec.parsing.overrides import edited
from diffgame_cli.spec.parsing.schema import Root, Signal
from diffgame_cli.spec.values.evaluator import Evaluator, Size
from diffgame_cli.wording import quoted, suggestion

_INFINITE = re.compile(r"([-+]?)\s*(?:\.?inf|infinity|infinite|∞)", re.IGNORECASE)
_SIGNAL_KINDS = ("value", "integrate", "lowpass", "derivative")


def read_plant(evaluator: Evaluator, model: Root, top: GameBuilder, origin: ArrayExpression | None) -> Plant:
    """Return the plant. Zeros stand in for whatever has a mistake, so that the rest can be checked."""
    system, states, inputs = model.system, top.dimensions.states, top.dimensions.inputs
    assert states is not None and inputs is not None
    dynamics: LinearDynamics | dict[str, Expression]
    if system.dynamics is None:
        dynamics = _state_space(evaluator, top, states, inputs, origin)
    else:
        dynamics = _equations(evaluator, system.dynamics, states)
    signals = {
        name: _signal(evaluator, ("signals", name), signal)
        for name, signal in model.signals.items()
        if evaluator.usable_name(("signals", name), name)
    }
    bounds = dict(input_intervals(evaluator, ("system", "limits"), system.limits, inputs))
    places = [*inputs.names, *states.names]
    disturbed = known_keys(
        evaluator, ("system", "disturbances"), system.disturbances, places, "an input or a state"
    )
    _check_feedthrough(evaluator, top, inputs, disturbed)
    return Plant(
        states=tuple(states.names),
        inputs=tuple(inputs.names),
        dynamics=dynamics,
        dt=top.plant_dt,
        parameters=evaluator.values,
        signals=signals,
        limits=bounds,
        disturbances={
            name: _expression(evaluator, ("system", "disturbances", name), node)
            for name, node in disturbed.items()
        },
        externals=_externals(evaluator, model, inputs),
        **output_fields(top),
    )


def _externals(evaluator: Evaluator, model: Root, inputs: Size) -> tuple[str, ...]:
    names: list[str] = []
    undefined = "Define it under signals, with the value that it has in a run."
    for index, name in enumerate(model.external):
        path = ("external", index)
        if name in inputs.names:
            hint = "Give the signal a name of its own, and write the input's signal in terms of that."
            evaluator.note(path, f"{quoted(name)} is an input, which the controller sets", hint)
        elif name in names:
            evaluator.note(path, f"{quoted(name)} is listed twice", "Remove one.")
        elif evaluator.is_among(path, name, model.signals, "a signal", undefined):
            names.append(name)
    return tuple(names)


def output_fields(top: GameBuilder) -> dict[str, Any]:
    """Return the keyword arguments that give a Plant its outputs."""
    return {"outputs": top.outputs.names, "C": top.outputs.C, "D": top.outputs.D} if top.outputs else {}


def _check_feedthrough(
    evaluator: Evaluator, top: GameBuilder, inputs: Size, disturbed: Iterable[str]
) -> None:
    D = top.outputs.D if top.outputs else None
    for name in disturbed:
        if D is not None and name in inputs.names and D[:, inputs.names.index(name)].any():
            evaluator.note(
                ("system", "disturbances", name),
                "a disturbance of an input that D passes to the outputs is not supported",
                "Add it to the rates of the states that this input moves.",
                ("system", "D"),
            )


def _expression(evaluator: Evaluator, path: Path, node: Any) -> Expression:
    return (evaluator.expression(path, node) or parse("0")).written_at(path)


def _state_space(
    evaluator: Evaluator, top: GameBuilder, states: Size, inputs: Size, origin: ArrayExpression | None
) -> LinearDynamics:
    A, *parts = [
        evaluator.array_expression(path, node, states, columns) if node is not None and columns else None
        for path, node, columns in top.plant_matrices()
    ]
    entries = []
    constants = [np.zeros((states.count, 0))]
    for part in filter(None, parts):  # the objectives' own input matrices stand side by side
        first = sum(block.shape[1] for block in constants)
        entries += [((row, first + column), expression) for (row, column), expression in part.entries]
        constants.append(part.constants)
    B = ArrayExpression(np.hstack(constants), tuple(entries))
    return LinearDynamics(
        A or ArrayExpression(np.zeros((states.count, states.count))), B, origin, top.inverse_mass
    )


def _equations(evaluator: Evaluator, dynamics: dict[str, Any], states: Size) -> dict[str, Expression]:
    path = ("system", "dynamics")
    for name in dynamics:
        if name not in states.names:
            hint = suggestion(name, states.names)
            evaluator.note(
                (*path, name), f"{quoted(name)} is not a state", hint, states.origin, misspelt=True
            )
    for name in states.names:
        if name not in dynamics:
            evaluator.note(path, f"the state {quoted(name)} has no equation", "Add one.", states.origin)
    return {name: _expression(evaluator, (*path, name), dynamics.get(name, "0")) for name in states.names}


def _signal(evaluator: Evaluator, path: Path, signal: Signal) -> Expression | Filter:
    kinds: list[Any] = [kind for kind in _SIGNAL_KINDS if getattr(signal, kind) is not None]
    if len(kinds) != 1:
        evaluator.note(
            path, "a signal has exactly one definition", f"Give one of {', '.join(_SIGNAL_KINDS)}."
        )
        return parse("0")
    kind = kinds[0]
    has_cutoff = kind in ("lowpass", "derivative")
    if has_cutoff != (signal.cutoff is not None):
        problem = f"{kind} {'needs a' if has_cutoff else 'takes no'} cutoff"
        evaluator.note(path, problem, "Only a filter has a cutoff, in rad/s.")
    if kind == "value":
        if signal.initial is not None:
            evaluator.note((*path, "initial"), "a plain signal has no initial value", "Remove it.")
        return _expression(evaluator, path, signal.value)
    return Filter(
        kind,
        _expression(evaluator, (*path, kind), getattr(signal, kind)),
        evaluator.number((*path, "cutoff"), signal.cutoff, 0) or 1.0,
        evaluator.number((*path, "initial"), signal.initial),
    )


def known_keys(
    evaluator: Evaluator, path: Path, given: dict[str, Any], known: Sequence[str], what: str
) -> dict[str, Any]:
    """Return the entries whose keys are among `known`, and note each other key as a mistake."""
    return {key: node for key, node in given.items() if evaluator.is_among((*path, key), key, known, what)}


def input_intervals(
    evaluator: Evaluator, path: Path, given: dict[str, Any], inputs: Size
) -> Iterator[tuple[str, tuple[float, float]]]:
    """Yield each input that a section of limits or rates bounds, with its low and high bound."""
    for name, node in known_keys(evaluator, path, given, inputs.names, "an input").items():
        if interval := _interval(evaluator, (*path, name), node):
            yield name, interval


def _interval(evaluator: Evaluator, path: Path, node: Any) -> tuple[float, float] | None:
    """Return the bounds from a largest size or [low, high]; None if they are infinite or unreadable."""
    if isinstance(node, str):
        size = _infinity(node) or evaluator.number(path, node, 0)
        if size is None:
            return None
        low, high = -size, size
    else:
        # No other number may be infinite, so those entries are read as 0 and then put back.
        keys: list[Any] = list(node) if isinstance(node, Map) else list(range(len(node or ())))
        endless = {key: value for key in keys if (value := _infinity(node[key]))}
        for key in endless:
            node = edited(node, (key,), "0")
        bounds = (
            None if node is None else evaluator.vector(path, node, Size(2, "bounds", path, ("low", "high")))
        )
        if bounds is None:
            return None
        low = endless.get(0, endless.get("low", float(bounds[0])))
        high = endless.get(1, endless.get("high", float(bounds[1])))
    if not low < high:
        evaluator.note(
            path, f"the low limit {low:g} is not below the high limit {high:g}", "Write [low, high]."
        )
    return None if (low, high) == NO_LIMITS else (low, high)


def _infinity(node: Any) -> float | None:
    match = _INFINITE.fullmatch(node.strip()) if isinstance(node, str) else None
    return None if match is None else float(f"{match[1]}inf")
