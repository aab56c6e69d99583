"""Any constraint that users write, as the inequalities `expression <= bound` that together mean the same."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import pairwise

from diffgame_cli.errors import Mistake
from diffgame_cli.expressions.functions import ARITHMETIC_ERRORS, FLOATS, arithmetic_problem
from diffgame_cli.expressions.tree import Arithmetic, Call, ComparisonChain, Expression, Logic, Term


@dataclass(frozen=True)
class NonlinearInequalities:
    curves: tuple[Expression, ...]
    bounds: tuple[float, ...]
    shown: Expression  # what a figure draws: the first quantity that is bounded
    interval: tuple[float, float]  # the bounds on that quantity


def curved_sides(constraint: Expression, constants: Mapping[str, float]) -> NonlinearInequalities:
    """Return a constraint's inequalities. abs(a) <= b gives two, which have no corner. Raises Mistake."""
    ranges = [_range(*pair, constants) for pair in ordered_pairs(constraint.root)]
    inequalities: list[tuple[Term, float]] = []
    for term, low, high in ranges:
        inequalities += [(term, high)] if high < math.inf else []
        inequalities += [(Call("negative", (term,)), -low)] if low > -math.inf else []
    first = ranges[0][0]
    lows, highs = zip(*((low, high) for term, low, high in ranges if term == first), strict=True)
    curves = tuple(replace(constraint, root=term) for term, _ in inequalities)
    bounds = tuple(bound for _, bound in inequalities)
    return NonlinearInequalities(curves, bounds, replace(constraint, root=first), (max(lows), min(highs)))


def ordered_pairs(term: Term) -> list[tuple[Term, Term]]:
    """Return the inequalities as (smaller, larger) pairs; an equality gives two. Raises Mistake."""
    if isinstance(term, Logic) and term.operator == "and":
        return [pair for operand in term.operands for pair in ordered_pairs(operand)]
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
