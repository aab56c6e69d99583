"""Arithmetic that users write: parsed once into a tree, which is then evaluated in numbers or in symbols."""

from diffgame_cli.expressions.parser import parse
from diffgame_cli.expressions.tree import ArrayExpression, Expression

__all__ = ["ArrayExpression", "Expression", "parse"]
