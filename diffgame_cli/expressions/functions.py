"""The operations that expressions may use, and their meaning for plain numbers.

An algebra maps the name of each operation to a function on one kind of value. `FLOATS` is the algebra of
numbers; the other modules of this package have those of other kinds of value.
"""

import math
import operator
from collections.abc import Callable, Mapping, Sequence
from functools import reduce
from typing import Any

import numpy as np

from diffgame_cli.linalg import Array

Algebra = Mapping[str, Callable[..., Any]]

ARITHMETIC_ERRORS = (ArithmeticError, ValueError)
OPERATORS: Algebra = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "negative": operator.neg,
    "radians": lambda x: x * (math.pi / 180),
    "degrees": lambda x: x * (180 / math.pi),
}
COMPARISONS: Algebra = {
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
    "==": operator.eq,
    "!=": operator.ne,
}
SMOOTH_FUNCTIONS = (
    *("sin", "cos", "tan", "asin", "acos", "atan", "sinh", "cosh", "tanh"),
    *("exp", "log", "log10", "sqrt"),
)

# The functions that a user may call, with the least and the most arguments of each.
ARITY = {
    **dict.fromkeys((*SMOOTH_FUNCTIONS, "log2", "radians", "degrees"), (1, 1)),
    **dict.fromkeys(("abs", "sign", "floor", "ceil"), (1, 1)),
    **dict.fromkeys(("atan2", "hypot", "pow", "mod"), (2, 2)),
    "min": (2, 100),
    "max": (2, 100),
    "clip": (3, 3),
}
ALIASES = {
    "arcsin": "asin",
    "arccos": "acos",
    "arctan": "atan",
    "arctan2": "atan2",
    "ln": "log",
    "deg2rad": "radians",
    "rad2deg": "degrees",
}


def _matrix_times(matrix: Array, vector: Sequence[float]) -> Any:
    return (matrix @ np.array(vector)).tolist()


FLOATS: Algebra = {
    **OPERATORS,
    **COMPARISONS,
    **{name: getattr(math, name) for name in (*SMOOTH_FUNCTIONS, "log2", "atan2", "hypot", "pow")},
    "abs": math.fabs,
    "sign": lambda x: float((x > 0) - (x < 0)),
    "floor": lambda x: float(math.floor(x)),
    "ceil": lambda x: float(math.ceil(x)),
    "mod": operator.mod,
    "min": min,
    "max": max,
    "clip": lambda x, low, high: min(max(x, low), high),
    "number": float,
    "matrix times": _matrix_times,
    # Conditions are worth 1 or 0. Their parts come lazily, so a branch that is not taken cannot fail.
    "and": lambda parts: float(all(parts)),
    "or": lambda parts: float(any(parts)),
    "not": lambda x: float(not x),
    "if": lambda condition, then, otherwise: then() if condition else otherwise(),
}

_OF_NUMPY = (*SMOOTH_FUNCTIONS, "log2", "atan2", "hypot", "abs", "sign", "floor", "ceil", "mod")

# Many values at once. What has no value is NaN, and both branches of a condition are evaluated.
ARRAYS: Algebra = {
    **OPERATORS,
    **{name: lambda a, b, test=test: 1.0 * test(a, b) for name, test in COMPARISONS.items()},
    **{name: getattr(np, name) for name in _OF_NUMPY},
    "pow": np.float_power,
    "min": lambda *parts: reduce(np.minimum, parts),
    "max": lambda *parts: reduce(np.maximum, parts),
    "clip": lambda x, low, high: np.minimum(np.maximum(x, low), high),
    "number": np.float64,
    "matrix times": lambda matrix, vector: list(matrix @ np.array(np.broadcast_arrays(*vector))),
    "and": lambda parts: 1.0 * reduce(np.logical_and, parts, np.True_),
    "or": lambda parts: 1.0 * reduce(np.logical_or, parts, np.False_),
    "not": lambda x: 1.0 * np.logical_not(x),
    "if": lambda condition, then, otherwise: np.where(condition, then(), otherwise()),
}


def arithmetic_problem(error: Exception) -> str:
    """Return the words, such as "divides by zero", for one of the ARITHMETIC_ERRORS."""
    if isinstance(error, ZeroDivisionError):
        return "divides by zero"
    return "is too large for floating point" if isinstance(error, OverflowError) else "has no real value"
