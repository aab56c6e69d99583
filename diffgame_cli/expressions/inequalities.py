"""A constraint that users write, as the linear or nonlinear inequalities that together mean the same.

For linear ones, each operand is evaluated as the largest of some affine functions (it is then convex), or as
the least (concave). So `abs(a) <= 1` becomes a <= 1 and -a <= 1, while `abs(a) >= 1`, a choice, is refused.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from diffgame_cli import limits
from diffgame_cli.errors import Mistake
from diffgame_cli.expressions.functions import ARITHMETIC_ERRORS, FLOATS, arithmetic_problem
from diffgame_cli.expressions.tree import Arithmetic, Call, ComparisonChain, Expression, Logic, Term, Variable
from diffgame_cli.linalg import Array

_LINEAR = (
    "Use sums with constant factors, and abs, min or max of those. Only a nonlinear game, whose objectives "
    "have a `cost`, takes other constraints."
)


@dataclass(frozen=True)
class _PiecewiseAffine:
    pieces: Array  # (pieces, variables + 1), with the constant last
    curvature: int = 0  # 1 for the largest of the pieces, -1 for the least, and 0 if there is one

    @property
    def constant(self) -> float | None:
        return None if self.pieces[:, :-1].any() else float(self.pieces[0, -1])


def linear_inequalities(
    constraint: Expression, variables: Sequence[str], constants: Mapping[str, float]
) -> Array:
    """Return G, (inequalities, variables + 1), for the constraint G [variables; 1] <= 0. Raises Mistake."""
    reader = _AffineReader(variables, constants)
    try:
        with np.errstate(all="raise", under="ignore"):
            rows = np.vstack([reader.rows(*pair) for pair in _ordered_pairs(constraint.root)])
    except ARITHMETIC_ERRORS as error:
        raise Mistake(f"the constraint {arithmetic_problem(error)}", "Check its numbers.") from None
    return rows[np.sort(np.unique(rows + 0.0, axis=0, return_index=True)[1])]


@dataclass(frozen=True)
class _AffineReader:
    variables: Sequence[str]
    constants: Mapping[str, float]

    def rows(self, smaller: Term, larger: Term) -> Array:
        """Return the rows g for which smaller <= larger means g [variables; 1] <= 0."""
        excess = _sum(self.value(smaller), _scaled(self.value(larger), -1.0))
        if excess.curvature < 0:
            hint = "Keep the one side that is meant, as in gap >= 1 for abs(gap) >= 1."
            raise Mistake("the region that the constraint allows is not convex", hint)
        return excess.pieces

    def value(self, term: Term) -> _PiecewiseAffine:
        if isinstance(term, Variable) and term.name in self.variables:
            return _PiecewiseAffine(np.eye(1, len(self.variables) + 1, self.variables.index(term.name)))
        if isinstance(term, Arithmetic):
            result = self.value(term.first)
            for operator, operand in term.rest:
                result = _combined(operator, result, self.value(operand))
            return result
        if isinstance(term, Call):
            return self._called(term.function, [self.value(argument) for argument in term.arguments])
        try:  # a number, a parameter, or a condition on parameters
            return self._number(term.compute(self.constants, FLOATS))
        except KeyError:
            raise Mistake("a condition inside a constraint may use only parameters", _LINEAR) from None

    def _number(self, value: float) -> _PiecewiseAffine:
        return _PiecewiseAffine(np.append(np.zeros(len(self.variables)), value)[None])

    def _called(self, function: str, arguments: list[_PiecewiseAffine]) -> _PiecewiseAffine:
        numbers = [argument.constant for argument in arguments]
        if None not in numbers:
            return self._number(FLOATS[function](*numbers))
        if function in ("negative", "radians", "degrees"):
            return _scaled(arguments[0], FLOATS[function](1.0))
        if function == "abs":
            function, arguments = "max", [arguments[0], _scaled(arguments[0], -1.0)]
        if function not in ("min", "max"):
            raise Mistake(f"the constraint is not linear: it has {function} of a signal", _LINEAR)
        curvature = 1 if function == "max" else -1
        _require_same_curvature(curvature, *(argument.curvature for argument in arguments))
        return _bounded(np.vstack([argument.pieces for argument in arguments]), curvature)


def _combined(operator: str, left: _PiecewiseAffine, right: _PiecewiseAffine) -> _PiecewiseAffine:
    if operator in "+-":
        return _sum(left, _scaled(right, -1.0) if operator == "-" else right)
    if right.constant is not None:
        return _scaled(left, right.constant if operator == "*" else 1 / right.constant)
    if operator == "*" and left.constant is not None:
        return _scaled(right, left.constant)
    verb = "multiplies two signals" if operator == "*" else "divides by a signal"
    raise Mistake(f"the constraint is not linear: it {verb}", _LINEAR)


def _scaled(value: _PiecewiseAffine, factor: float) -> _PiecewiseAffine:
    if factor == 0:
        return _PiecewiseAffine(0 * value.pieces[:1])
    return _PiecewiseAffine(factor * value.pieces, value.curvature if factor > 0 else -value.curvature)


def _sum(left: _PiecewiseAffine, right: _PiecewiseAffine) -> _PiecewiseAffine:
    _require_same_curvature(left.curvature, right.curvature)
    pieces = (left.pieces[:, None] + right.pieces).reshape(-1, left.pieces.shape[1])
    return _bounded(pieces, left.curvature or right.curvature)


def _require_same_curvature(*curvatures: int) -> None:
    if max(curvatures) > 0 > min(curvatures):
        raise Mistake(
            "the constraint is not convex", "Write it as several constraints, each with one abs, min or max."
        )


def _bounded(pieces: Array, curvature: int) -> _PiecewiseAffine:
    if len(pieces) > limits.RULE_INEQUALITIES:
        problem = f"the constraint expands to more than {limits.RULE_INEQUALITIES} linear inequalities"
        raise Mistake(problem, "Use fewer abs, min or max in one sum.")
    return _PiecewiseAffine(pieces, curvature)


@dataclass(frozen=True)
class NonlinearInequalities:
    curves: tuple[Expression, ...]
    bounds: tuple[float, ...]
    shown: Expression  # what a figure draws: the first quantity that is bounded
    interval: tuple[float, float]  # the bounds on that quantity


def nonlinear_inequalities(constraint: Expression, constants: Mapping[str, float]) -> NonlinearInequalities:
    """Return the inequalities `curve <= bound`. abs(a) <= b gives two smooth ones. Raises Mistake."""
    ranges = [_range(*pair, constants) for pair in _ordered_pairs(constraint.root)]
    inequalities: list[tuple[Term, float]] = []
    for term, low, high in ranges:
        inequalities += [(term, high)] if high < math.inf else []
        inequalities += [(Call("negative", (term,)), -low)] if low > -math.inf else []
    first = ranges[0][0]
    lows, highs = zip(*((low, high) for term, low, high in ranges if term == first), strict=True)
    curves = tuple(replace(constraint, root=term) for term, _ in inequalities)
    bounds = tuple(bound for _, bound in inequalities)
    return NonlinearInequalities(curves, bounds, replace(constraint, root=first), (max(lows), min(highs)))


def _ordered_pairs(term: Term) -> list[tuple[Term, Term]]:
    """Return the inequalities as (smaller, larger) pairs; an equality gives two. Raises Mistake."""
    if isinstance(term, Logic) and term.operator == "and":
        return [pair for operand in term.operands for pair in _ordered_pairs(operand)]
    if isinstance(term, Logic):
        raise Mistake("a constraint cannot offer a choice with 'or'", "Keep the one side that is meant.")
    if not isinstance(term, ComparisonChain) or any(operator == "!=" for operator, _ in term.rest):
        raise Mistake("a constraint must be an inequality", "Write it with <= or >=, as in speed <= 1.5.")
    terms = [term.first, *(operand for _, operand in term.rest)]
    pairs = []
    for (operator, _), (left, right) in zip(term.rest, pairwise(terms), strict=True):
        if ">" not in operator:
            pairs.append((left, right))
        if "<" not in operator:
            pairs.append((right, left))
    return pairs


def _range(smaller: Term, larger: Term, constants: Mapping[str, float]) -> tuple[Term, float, float]:
    """Return smaller <= larger as a term with its constant lower and upper bounds."""
    low, high = _constant(smaller, constants), _constant(larger, constants)
    if low is not None and high is not None:
        problem = "one inequality of this constraint involves only constants"
        raise Mistake(problem, "Bound a state, an input or a signal.")
    if low is not None:
        return larger, low, math.inf
    if high is None:
        return Arithmetic(smaller, (("-", larger),)), -math.inf, 0.0
    if isinstance(smaller, Call) and smaller.function == "abs":
        return smaller.arguments[0], -high, high
    return smaller, -math.inf, high


def _constant(term: Term, constants: Mapping[str, float]) -> float | None:
    try:
        return float(term.compute(constants, FLOATS))
    except KeyError:
        return None
    except ARITHMETIC_ERRORS as error:
        raise Mistake(f"the constraint {arithmetic_problem(error)}", "Check its numbers.") from None
