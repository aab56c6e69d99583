"""The one reader of a user's expression. It knows only what is listed here and in `functions`."""

import math
import re
from collections.abc import Callable
from functools import lru_cache

from diffgame_cli import limits
from diffgame_cli.errors import Mistake
from diffgame_cli.expressions.functions import ALIASES, ARITY, COMPARISONS
from diffgame_cli.expressions.tree import (
    Arithmetic,
    Call,
    ComparisonChain,
    Conditional,
    Constant,
    Expression,
    Logic,
    Term,
    Variable,
)
from diffgame_cli.wording import quoted, suggestion

KEYWORDS = {"if", "else", "and", "or", "not"}

_NAME = r"[^\W\d]\w*"
_NUMBER = r"0x[0-9a-fA-F]+|0o[0-7]+|(?:[0-9]+(?:_[0-9]+)*\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?"
_TOKEN = re.compile(rf"({_NUMBER})|({_NAME})|(\*\*|[<>=!]=|\S)")
_TYPESET = {"\u2212": "-", "\u2013": "-", "\u2011": "-", "\u00d7": "*", "·": "*", "⋅": "*", "÷": "/"}
_TRANSLATION = str.maketrans(_TYPESET | {"²": "^2", "³": "^3", "≤": "<=", "≥": ">="})
_NOT_FINITE = re.compile(r"[-+]?\.?(inf|infinity|nan)", re.IGNORECASE)

_Production = Callable[[], Term]


@lru_cache(maxsize=4096)  # a sweep asks again at every point
def is_name(text: str) -> bool:
    return re.fullmatch(_NAME, text.translate(_TRANSLATION)) is not None and text not in KEYWORDS


@lru_cache(maxsize=4096)
def parse(text: str) -> Expression:
    """Return the tree of an expression. Raises Mistake."""
    if _NOT_FINITE.fullmatch(text.strip()):
        raise Mistake(f"{quoted(text)} is not a finite number", "Give a finite value.")
    parser = _Parser(text)
    root = parser.conditional()
    if parser.next != "":
        raise parser.unexpected()
    return Expression(text, root, tuple(parser.names))


class _Parser:
    """A recursive-descent parser, loosest binding first. Each production returns the tree that it read."""

    def __init__(self, text: str) -> None:
        self.text = text
        self.index = 0
        self.depth = 0
        self.names: dict[str, None] = {}
        short = len(text) <= limits.EXPRESSION_TOKENS * limits.NAME_LENGTH
        self.tokens = _TOKEN.findall(text.translate(_TRANSLATION)) if short else []  # (number, name, sign)
        if not short or len(self.tokens) > limits.EXPRESSION_TOKENS:
            problem = f"the expression is longer than the limit of {limits.EXPRESSION_TOKENS} symbols"
            raise Mistake(problem, "Name its parts as parameters or signals.")
        self.tokens.append(("", "", ""))

    @property
    def next(self) -> str:
        return "".join(self.tokens[self.index])

    def take(self, *options: str) -> str:
        """Consume and return the next symbol if it is one of the options, or else return ""."""
        symbol = self.next
        if symbol not in options:
            return ""
        self.index += 1
        return symbol

    def expect(self, symbol: str) -> None:
        if not self.take(symbol):
            raise self.unexpected(symbol)

    def nested(self, production: _Production) -> Term:
        self.depth += 1
        if self.depth > limits.NESTING:
            problem = f"the expression is nested more than {limits.NESTING} deep"
            raise Mistake(problem, "Name its parts as parameters or signals.")
        term = production()
        self.depth -= 1
        return term

    def chain(self, operand: _Production, *operators: str) -> tuple[Term, tuple[tuple[str, Term], ...]]:
        """Return the first operand, and each later one with the operator before it."""
        first = operand()
        rest = []
        while operator := self.take(*operators):
            rest.append((operator, operand()))
        return first, tuple(rest)

    def conditional(self) -> Term:
        then = self.disjunction()
        if not self.take("if"):
            return then
        condition = self.disjunction()
        self.expect("else")
        return Conditional(condition, then, self.nested(self.conditional))

    def disjunction(self) -> Term:
        first, rest = self.chain(self.conjunction, "or")
        return Logic("or", (first, *(operand for _, operand in rest))) if rest else first

    def conjunction(self) -> Term:
        first, rest = self.chain(self.negation, "and")
        return Logic("and", (first, *(operand for _, operand in rest))) if rest else first

    def negation(self) -> Term:
        if self.take("not"):
            return Call("not", (self.nested(self.negation),))
        first, rest = self.chain(self.sum, *COMPARISONS)
        return ComparisonChain(first, rest) if rest else first

    def sum(self) -> Term:
        first, rest = self.chain(self.product, "+", "-")
        return Arithmetic(first, rest) if rest else first

    def product(self) -> Term:
        first, rest = self.chain(self.signed, "*", "/")
        return Arithmetic(first, rest) if rest else first

    def signed(self) -> Term:
        if sign := self.take("+", "-"):
            operand = self.nested(self.signed)
            return Call("negative", (operand,)) if sign == "-" else operand
        base = self.atom()
        return Call("pow", (base, self.nested(self.signed))) if self.take("^", "**") else base

    def atom(self) -> Term:
        number, name, _ = self.tokens[self.index]
        if self.take("("):
            term = self.nested(self.conditional)
            self.expect(")")
            return term
        if not number and (not name or name in KEYWORDS):
            raise self.unexpected()
        self.index += 1
        if number:
            value = float(int(number[:200], 0)) if number[:2] in ("0x", "0o") else float(number)
            if not math.isfinite(value) or (len(number) > 200 and number[1] in "xo"):
                raise Mistake(f"{quoted(number)} is too large for floating point", "Give a finite value.")
            return Constant(value)
        if self.take("("):
            return self.call(ALIASES.get(name, name))
        self.names[name] = None
        return Variable(name)

    def call(self, name: str) -> Term:
        if name not in ARITY:
            matrices = "For a matrix, a number means that multiple of the identity."
            usual = matrices if name in ("eye", "zeros") else f"For a product, write {name[:30]} * (...)."
            raise Mistake(f"{quoted(name)} is not a known function", suggestion(name, ARITY, usual))
        arguments = [self.nested(self.conditional)]
        while self.take(","):
            arguments.append(self.nested(self.conditional))
        self.expect(")")
        least, most = ARITY[name]
        if not least <= len(arguments) <= most:
            count = str(least) if least == most else f"{least} to {most}"
            problem = f"{name} takes {count} argument{'s' if most > 1 else ''}, not {len(arguments)}"
            raise Mistake(problem, "Check its commas.")
        return Call(name, tuple(arguments))

    def unexpected(self, wanted: str = "") -> Mistake:
        number, name, sign = self.tokens[self.index]
        if not self.next:
            return Mistake(f"{quoted(self.text)} ends too soon", f"Add the missing {wanted or 'value'}.")
        if sign == "," and re.search(r"\d,\d", self.text):
            hint = "Write decimals with a point, as in 0.5, and no thousands separator."
        elif (number or name or sign == "(") and name not in KEYWORDS:
            hint = "Put a comma between entries, or an operator such as * between factors; leave units out."
        else:
            hint = "An expression holds numbers, names, + - * / ^, comparisons and functions such as sin."
        return Mistake(f"cannot read {quoted(self.text)}: {quoted(self.next)} is not expected there", hint)
