"""A parsed expression, and arrays of them. They can be computed in any algebra: see `functions`."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Protocol

from diffgame_cli.errors import Mistake, Path
from diffgame_cli.expressions.functions import ARITHMETIC_ERRORS, FLOATS, Algebra, arithmetic_problem
from diffgame_cli.linalg import Array
from diffgame_cli.wording import quoted

Values = Mapping[Any, Any]  # by name, of the kind that the algebra works on


class Term(Protocol):
    def compute(self, values: Values, algebra: Algebra) -> Any: ...


@dataclass(frozen=True, slots=True)
class Constant:
    value: float

    def compute(self, values: Values, algebra: Algebra) -> Any:
        return algebra["number"](self.value)


@dataclass(frozen=True, slots=True)
class Variable:
    name: str

    def compute(self, values: Values, algebra: Algebra) -> Any:
        return values[self.name]


@dataclass(frozen=True, slots=True)
class Call:
    function: str
    arguments: tuple[Term, ...]

    def compute(self, values: Values, algebra: Algebra) -> Any:
        return algebra[self.function](*[argument.compute(values, algebra) for argument in self.arguments])


@dataclass(frozen=True, slots=True)
class Arithmetic:
    """A chain a + b - c or a * b / c, from left to right. It is flat, so a long sum needs no recursion."""

    first: Term
    rest: tuple[tuple[str, Term], ...]

    def compute(self, values: Values, algebra: Algebra) -> Any:
        result = self.first.compute(values, algebra)
        for operator, operand in self.rest:
            result = algebra[operator](result, operand.compute(values, algebra))
        return result


@dataclass(frozen=True, slots=True)
class ComparisonChain:
    """A chain such as a < b <= c, which means a < b and b <= c."""

    first: Term
    rest: tuple[tuple[str, Term], ...]

    def compute(self, values: Values, algebra: Algebra) -> Any:
        return algebra["and"](self._pairs(values, algebra))

    def _pairs(self, values: Values, algebra: Algebra) -> Iterator[Any]:
        left = self.first.compute(values, algebra)
        for operator, operand in self.rest:
            right = operand.compute(values, algebra)
            yield algebra[operator](left, right)
            left = right


@dataclass(frozen=True, slots=True)
class Logic:
    operator: str  # and, or
    operands: tuple[Term, ...]

    def compute(self, values: Values, algebra: Algebra) -> Any:
        return algebra[self.operator](operand.compute(values, algebra) for operand in self.operands)


@dataclass(frozen=True, slots=True)
class Conditional:
    condition: Term
    then: Term
    otherwise: Term

    def compute(self, values: Values, algebra: Algebra) -> Any:
        return algebra["if"](
            self.condition.compute(values, algebra),
            lambda: self.then.compute(values, algebra),
            lambda: self.otherwise.compute(values, algebra),
        )


@dataclass(frozen=True, eq=False)
class Expression:
    text: str
    root: Term
    names: tuple[str, ...]  # the names that it uses
    origin: Path = ()  # where it was written, for messages

    def written_at(self, origin: Path) -> "Expression":
        return replace(self, origin=origin)

    def compute(self, values: Values, algebra: Algebra) -> Any:
        return self.root.compute(values, algebra)

    def located(self, values: Values, algebra: Algebra) -> Any:
        """Return what `compute` does, but raise Mistake at the origin for a number that does not exist."""
        try:
            return self.compute(values, algebra)
        except ARITHMETIC_ERRORS as error:
            hint = "Keep it within its range with min, max or a condition."
            raise Mistake(f"the expression {arithmetic_problem(error)}", hint, self.origin) from None

    def evaluate(self, values: Mapping[str, float]) -> float:
        """Return the value. Raises KeyError for a name with none, and Mistake if it is not finite."""
        used = {name: values[name] for name in self.names}  # also those of a branch that is not taken
        try:
            result = float(self.root.compute(used, FLOATS))
        except ARITHMETIC_ERRORS as error:
            problem = arithmetic_problem(error)
        else:
            if math.isfinite(result):
                return result
            problem = "is too large for floating point"
        given = ", ".join(f"{name} = {values[name]:g}" for name in self.names[:6])
        raise Mistake(f"{quoted(self.text)} {problem}", f"Here {given}." if given else "Check its numbers.")


@dataclass(frozen=True, eq=False)
class ArrayExpression:
    """A vector or matrix of which some entries are expressions. `constants` is zero at those."""

    constants: Array
    entries: tuple[tuple[tuple[int, ...], Expression], ...] = ()
    origin: Path = ()

    @cached_property
    def names(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(name for _, expression in self.entries for name in expression.names))

    def compute(self, values: Values, algebra: Algebra) -> list[Any]:
        """Return the entries of this vector."""
        vector = [algebra["number"](constant) for constant in self.constants.tolist()]
        for (index,), expression in self.entries:
            vector[index] = expression.compute(values, algebra)
        return vector

    def times(self, vector: Sequence[Any], values: Values, algebra: Algebra) -> list[Any]:
        """Return this matrix times a vector. Its constant part is one operation, however large."""
        product: list[Any] = algebra["matrix times"](self.constants, vector)
        for (row, column), expression in self.entries:
            product[row] = product[row] + expression.compute(values, algebra) * vector[column]
        return product
