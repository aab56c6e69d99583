"""Expressions as CasADi symbols, for derivatives and integration. Importing this module loads CasADi.

Every operation that is not smooth (comparisons, abs, sign, min, max, clip, floor, ceil and mod) is written
with two primitives, the sign and the floor of some argument. Each use of one is a *switch*, and its value
is the switch's *mode*. With its modes locked, an expression is smooth. An integrator can then step past a
switch, find where the argument left the mode's range, and restart there. This is discontinuity locking:
Park and Barton, "State event location in differential-algebraic models", ACM TOMACS 6(2), 1996.
"""

import math
from collections.abc import Iterable, Sequence
from functools import cache, partial, reduce
from typing import Any

import casadi
import numpy as np

from diffgame_cli.expressions.functions import OPERATORS, SMOOTH_FUNCTIONS, Algebra
from diffgame_cli.linalg import Array

# CasADi's codes for operations. A node is made from its code in a seventh of the time that `x * y` takes,
# since Python's operators first try each of CasADi's types in turn.
_OPERATIONS = {
    "negative": casadi.OP_NEG,
    "not": casadi.OP_NOT,
    **{name: getattr(casadi, f"OP_{name.upper()}") for name in SMOOTH_FUNCTIONS if name != "log10"},
    "+": casadi.OP_ADD,
    "-": casadi.OP_SUB,
    "*": casadi.OP_MUL,
    "/": casadi.OP_DIV,
    "pow": casadi.OP_POW,
    "atan2": casadi.OP_ATAN2,
}
_TESTS = {"<": casadi.OP_LT, "<=": casadi.OP_LE, "==": casadi.OP_EQ, "!=": casadi.OP_NE}
_MIRRORED_TESTS = {">": "<", ">=": "<="}

_ROWS_AT_ONCE = 17  # of a RowCall: the fewest that a stretch of a run has


class Symbols:
    """One symbolic evaluation with locked modes, which lists the switches that it meets.

    `kind` is casadi.SX, which is the faster for scalar work, or casadi.MX, which keeps matrices whole.
    """

    def __init__(self, kind: Any) -> None:
        self.kind = kind
        self.arguments: list[Any] = []
        self.modes: list[Any] = []  # a new symbol for each switch
        self.is_floor: list[bool] = []
        self._nodes: dict[tuple[int, ...], tuple[Any, tuple[Any, ...]]] = {}
        self._number = cache(kind)
        self._sign = partial(self._switch, casadi.OP_SIGN)
        self._floor = partial(self._switch, casadi.OP_FLOOR)
        self.algebra: Algebra = {
            **OPERATORS,
            **{name: partial(self._node, code) for name, code in _OPERATIONS.items()},
            **{name: partial(self._compare, name) for name in (*_TESTS, *_MIRRORED_TESTS)},
            "log10": casadi.log10,
            "log2": lambda x: casadi.log(x) / math.log(2),
            "hypot": _hypot,
            "abs": lambda x: self._node(casadi.OP_MUL, self._sign(x), x),
            "sign": self._sign,
            "floor": self._floor,
            "ceil": lambda x: -self._floor(-x),
            "mod": lambda x, y: x - y * self._floor(x / y),
            "min": lambda *parts: reduce(self._lower, parts),
            "max": lambda *parts: reduce(self._higher, parts),
            "clip": lambda x, low, high: self._lower(self._higher(x, low), high),
            "number": self._number,
            "matrix times": self._matrix_times,
            "and": lambda parts: reduce(partial(self._node, casadi.OP_AND), parts, self._number(1)),
            "or": lambda parts: reduce(partial(self._node, casadi.OP_OR), parts, self._number(0)),
            "if": lambda condition, then, otherwise: self._choose(condition, then(), otherwise()),
        }

    def column(self, entries: Iterable[Any]) -> Any:
        return casadi.vertcat(self.kind(0, 1), *entries)

    def unlocked(self, *expressions: Any) -> Any:
        """Return the same expressions, with every mode following its argument."""
        definitions = [
            self.kind.unary(casadi.OP_FLOOR if is_floor else casadi.OP_SIGN, argument)
            for argument, is_floor in zip(self.arguments, self.is_floor, strict=True)
        ]
        if not definitions:
            return list(expressions)
        return casadi.substitute_inplace(self.modes, definitions, list(expressions), False)[1]

    def _node(self, code: int, *operands: Any) -> Any:
        """Return an operation's node. It is made once for the same operands, so repeated terms share it."""
        key = code, *map(id, operands)
        if key not in self._nodes:
            make = self.kind.unary if len(operands) == 1 else self.kind.binary
            self._nodes[key] = make(code, *operands), operands  # kept, so that no id is used again
        return self._nodes[key][0]

    def _switch(self, primitive: int, argument: Any) -> Any:
        if argument.is_constant():
            return self.kind.unary(primitive, argument)
        self.arguments.append(argument)
        self.modes.append(self.kind.sym("mode"))
        self.is_floor.append(primitive == casadi.OP_FLOOR)
        return self.modes[-1]

    def _compare(self, test: str, left: Any, right: Any) -> Any:
        mode = self._sign(self._node(casadi.OP_SUB, left, right))
        zero = self._number(0)
        if test in _MIRRORED_TESTS:
            return self._node(_TESTS[_MIRRORED_TESTS[test]], zero, mode)
        return self._node(_TESTS[test], mode, zero)

    def _choose(self, condition: Any, then: Any, otherwise: Any) -> Any:
        """Return the conditional. The branch that is not taken counts as 0, even if it has no value."""
        if_true = self._node(casadi.OP_IF_ELSE_ZERO, condition, then)
        if_false = self._node(casadi.OP_IF_ELSE_ZERO, self._node(casadi.OP_NOT, condition), otherwise)
        return self._node(casadi.OP_ADD, if_true, if_false)

    def _lower(self, first: Any, second: Any) -> Any:
        return self._choose(self._compare("<", second, first), second, first)

    def _higher(self, first: Any, second: Any) -> Any:
        return self._choose(self._compare(">", second, first), second, first)

    def _matrix_times(self, matrix: Array, vector: Sequence[Any]) -> Any:
        is_sparse = np.count_nonzero(matrix) < matrix.size / 2
        constant = casadi.sparsify(casadi.DM(matrix)) if is_sparse else casadi.DM(matrix)
        product = casadi.mtimes(constant, self.column(vector))
        return casadi.vertsplit(casadi.densify(product))


def _hypot(x: Any, y: Any) -> Any:
    """Return hypot with slope 0 at the origin, so that a drag v * hypot(v, w) can be linearised at rest."""
    at_origin = casadi.logic_and(x == 0, y == 0)
    return casadi.hypot(casadi.if_else(at_origin, 1, x), y) * casadi.logic_not(at_origin)


def finite_or(value: Any, otherwise: Any) -> Any:
    """Return the value with each entry that is not finite replaced by `otherwise`."""
    return casadi.if_else(casadi.fabs(value) < math.inf, value, otherwise)


def mode_ranges(modes: Array, is_floor: Array) -> tuple[Array, Array]:
    """Return the lowest and highest argument for which each switch keeps its mode."""
    low = np.where(is_floor, modes, np.where(modes < 0, -np.inf, 0.0))
    high = np.where(is_floor, modes + 1, np.where(modes > 0, np.inf, 0.0))
    return low, high


class FastCall:
    """A CasADi function that reads and writes NumPy arrays in place, which is ten times as quick to call.

    CasADi stores by columns, so a matrix of shape (r, c) there is an array of shape (c, r) here.
    """

    def __init__(self, function: Any) -> None:
        self._function = function  # the buffer holds no reference of its own
        self._buffer, self._evaluate = function.buffer()
        self._inputs = [np.zeros(function.size_in(k)[::-1]) for k in range(function.n_in())]
        self._outputs = [np.zeros(function.size_out(k)[::-1]) for k in range(function.n_out())]
        for setter, arrays in ((self._buffer.set_arg, self._inputs), (self._buffer.set_res, self._outputs)):
            for index, array in enumerate(arrays):
                if array.size:
                    setter(index, array.data)

    def stats(self) -> Any:
        """Return CasADi's statistics of the last call."""
        return self._buffer.stats()

    def __call__(self, *arguments: Any) -> list[Array]:
        """Return the outputs, which must be dense. Omitted inputs keep their last values, at first zero."""
        for array, argument in zip(self._inputs, arguments, strict=False):
            array[...] = argument
        self._evaluate()
        return [array.copy() for array in self._outputs]


class RowCall:
    """A CasADi function of a row and of some shared numbers, evaluated for any number of rows.

    CasADi maps a function over a fixed number of rows, so one such map is moved along the arrays.
    """

    def __init__(self, function: Any) -> None:
        self._function = function.map(_ROWS_AT_ONCE)  # the buffer holds no reference of its own
        self._buffer, self._evaluate = self._function.buffer()
        self._row_width = function.numel_in(0)
        self._result_width = function.numel_out(0)
        self._shared = np.zeros((_ROWS_AT_ONCE, function.numel_in(1)))
        self._buffer.set_arg(1, self._shared.data)

    def __call__(self, columns: Sequence[Array], shared: Array) -> Array:
        """Return a row of the dense output for each row of `columns`, which stand side by side."""
        count = len(columns[0])
        starts = range(0, count, _ROWS_AT_ONCE)
        rows = np.zeros((len(starts) * _ROWS_AT_ONCE, self._row_width))
        np.concatenate(columns, axis=1, out=rows[:count])
        results = np.empty((len(rows), self._result_width))
        self._shared[:] = shared
        row_memory = rows.data
        result_memory = results.data
        for start in starts:
            self._buffer.set_arg(0, row_memory[start:])
            self._buffer.set_res(0, result_memory[start:])
            self._evaluate()
        return results[:count]
