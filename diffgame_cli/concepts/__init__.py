"""Equilibria of a game. Nothing leaves this package without passing its concept's certificate."""

from diffgame_cli.concepts.answers import guarded
from diffgame_cli.concepts.checks import NotConvexError
from diffgame_cli.concepts.dispatch import solve
from diffgame_cli.concepts.problem import Disturbance, Options, Problem, with_disturbance
from diffgame_cli.concepts.solution import Solution
from diffgame_cli.concepts.table import Feature, why_not_listable, why_unsupported

__all__ = [
    "Disturbance",
    "Feature",
    "NotConvexError",
    "Options",
    "Problem",
    "Solution",
    "guarded",
    "solve",
    "why_not_listable",
    "why_unsupported",
    "with_disturbance",
]
