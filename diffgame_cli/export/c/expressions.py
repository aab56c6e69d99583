"""A spec's expressions as C. Each tree is computed in an algebra whose values are C text."""

from collections.abc import Callable, Iterable
from functools import partial, reduce

import numpy as np

from diffgame_cli.export.c.names import identifiers
from diffgame_cli.export.deployable import Deployable
from diffgame_cli.expressions.functions import COMPARISONS, SMOOTH_FUNCTIONS, Algebra

_OF_MATH_H = (*SMOOTH_FUNCTIONS, "log2", "atan2", "hypot", "pow", "floor", "ceil")
_RADIANS_PER_DEGREE = 0.017453292519943295


class TargetCode:
    """The statements that compute a lone game's `reference` from the time and the external signals."""

    def __init__(self, controller: Deployable, prefix: str, places: Iterable[str]) -> None:
        """`places` are the names of the external signals' indices."""
        self.needs_math = False
        self._prefix = prefix
        self._precision = controller.precision
        diagram = controller.study.scenario.as_designed.diagram
        algebra = self._algebra()
        externals = diagram.plant.externals
        target = diagram.ports[0].target
        program = diagram.graph.program(target.names, externals)
        values: dict[object, str] = {name: self._number(value) for name, value in program.constants.items()}
        values |= {name: f"s->external[{place}]" for name, place in zip(externals, places, strict=True)}
        values["t"], dt = "t", f"{prefix.upper()}_DT"
        if controller.dt and "t" in diagram.graph.reach(target.names, externals):  # the nearest sample's
            values["t"] = f"({dt} * {self._call('floor', f't / {dt} + {self._number(0.5)}')})"
        self.statements = []
        variables = identifiers(str(name) for name, _ in program.steps)
        for (name, node), variable in zip(program.steps, variables, strict=True):
            self.statements.append(
                f"const {prefix}_real signal_{variable} = {node.compute(values, algebra)};"
            )
            values[name] = f"signal_{variable}"
        self.statements += [
            f"reference[{index}] = {entry.compute(values, algebra)};" for (index,), entry in target.entries
        ]

    def _number(self, value: float) -> str:
        self._precision.require_fit(np.array([value]), "the target's expressions")
        literal = self._precision.number(value)
        return f"({literal})" if literal.startswith("-") else literal

    def _call(self, function: str, *arguments: str) -> str:
        self.needs_math = True
        return f"{function}{self._precision.suffix}({', '.join(arguments)})"

    def _algebra(self) -> Algebra:
        prefix = self._prefix

        def infix(operator: str) -> Callable[[str, str], str]:
            return lambda left, right: f"({left} {operator} {right})"

        def folded(function: str) -> Callable[..., str]:
            return lambda *parts: reduce(lambda left, right: f"{prefix}_{function}({left}, {right})", parts)

        def truth(condition: str) -> str:
            """Return a condition as a real, so that no arithmetic on it is that of integers."""
            return f"({prefix}_real)({condition})"

        return {
            **{operator: infix(operator) for operator in "+-*/"},
            **{
                operator: lambda a, b, operator=operator: truth(f"{a} {operator} {b}")
                for operator in COMPARISONS
            },
            **{function: partial(self._call, function) for function in _OF_MATH_H},
            "negative": lambda x: f"(-{x})",
            "radians": lambda x: f"({x} * {self._number(_RADIANS_PER_DEGREE)})",
            "degrees": lambda x: f"({x} * {self._number(1 / _RADIANS_PER_DEGREE)})",
            "abs": lambda x: f"{prefix}_abs({x})",
            "sign": lambda x: truth(f"({x} > 0) - ({x} < 0)"),
            "mod": lambda x, y: f"({x} - {y} * {self._call('floor', f'{x} / {y}')})",
            "min": folded("min"),
            "max": folded("max"),
            "clip": lambda x, low, high: folded("min")(folded("max")(x, low), high),
            "number": self._number,
            "and": lambda parts: truth(" && ".join(f"{part} != 0" for part in parts)),
            "or": lambda parts: truth(" || ".join(f"{part} != 0" for part in parts)),
            "not": lambda x: truth(f"{x} == 0"),
            "if": lambda condition, then, otherwise: f"({condition} != 0 ? {then()} : {otherwise()})",
        }
