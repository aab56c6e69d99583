"""Exact Jacobians of a graph's values, by automatic differentiation. Importing this loads CasADi."""

from collections.abc import Sequence
from typing import Any

import casadi
import numpy as np

from diffgame_cli.errors import Mistake
from diffgame_cli.expressions.graph import Graph, Key
from diffgame_cli.expressions.symbols import FastCall, Symbols
from diffgame_cli.interrupts import deferred
from diffgame_cli.linalg import Array


class Derivatives:
    """The `outputs` and their Jacobian in the `variables`, while the `frozen` values stay as they are.

    An output that is a vector stands for its entries. At a kink the slope is that of the branch which holds
    there: abs has slope 0 at 0, and min and max follow their first argument.
    """

    @deferred()
    def __init__(
        self,
        graph: Graph,
        outputs: Sequence[Key],
        variables: Sequence[Key],
        frozen: Sequence[Key],
        whole_matrices: bool = False,
    ) -> None:
        kind = casadi.MX if whole_matrices else casadi.SX
        self._outputs = outputs
        self._program = graph.program(outputs, {*variables, *frozen})
        self._point = kind.sym("point", len(variables))
        self._frozen = kind.sym("frozen", len(frozen))
        symbols = [*casadi.vertsplit(self._point), *casadi.vertsplit(self._frozen)]
        self._symbols = Symbols(kind)
        self._values = self._program.run(
            dict(zip([*variables, *frozen], symbols, strict=False)), self._symbols.algebra
        )
        self._modes = self._symbols.column(self._symbols.modes)
        self._modes_at = self._function(*self._symbols.unlocked(self._modes))
        self._branches: dict[bytes, FastCall] = {}

    def at(self, point: Array, frozen: Sequence[float]) -> tuple[Array, Array]:
        """Return the outputs and their Jacobian, (outputs, variables). Neither need be finite."""
        modes = self._modes_there(point, frozen)
        if modes.tobytes() not in self._branches:
            self._branches[modes.tobytes()] = self._branch(self._outputs, modes)
        values, transposed = self._branches[modes.tobytes()](point, frozen)
        return values[0], transposed.T

    def __deepcopy__(self, _: object) -> "Derivatives":
        """Return itself. Its functions never change, and CasADi's buffers cannot be copied."""
        return self

    def finite_at(self, point: Array, frozen: Sequence[float]) -> tuple[Array, Array]:
        """Return what `at` does, or raise a Mistake at the first expression with no finite value or slope."""
        values, jacobian = self.at(point, frozen)
        if np.isfinite(values).all() and np.isfinite(jacobian).all():
            return values, jacobian
        steps = [step for step in self._program.steps if not isinstance(self._values[step[0]], list)]
        branch = self._branch([name for name, _ in steps], self._modes_there(point, frozen))
        values, transposed = branch(point, frozen)
        is_finite = np.isfinite(values[0]) & np.isfinite(transposed).all(axis=0)
        origin = steps[int(is_finite.argmin())][1].origin if steps else ()
        hint = "Choose an operating point at which it is smooth."
        raise Mistake("the expression cannot be differentiated here", hint, origin)

    def _modes_there(self, point: Array, frozen: Sequence[float]) -> Array:
        return np.asarray(np.nan_to_num(self._modes_at(point, frozen)[0][0]))

    def _function(self, *outputs: Any) -> FastCall:
        return FastCall(casadi.Function("f", [self._point, self._frozen], list(map(casadi.densify, outputs))))

    @deferred()
    def _branch(self, names: Sequence[Key], modes: Array) -> FastCall:
        """Compile the named values and their Jacobian, with the branches that are not taken cut away."""
        found = [self._values[name] for name in names]
        values = self._symbols.column(
            entry for one in found for entry in (one if isinstance(one, list) else [one])
        )
        values = casadi.substitute(values, self._modes, self._symbols.kind(casadi.DM(modes)))
        return self._function(values, casadi.jacobian(values, self._point))
