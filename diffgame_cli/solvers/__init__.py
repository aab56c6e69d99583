"""Equilibria of a game. Nothing leaves this package without passing the certificate."""

from diffgame_cli.solvers.driver import solve
from diffgame_cli.solvers.result import Options, Solution

__all__ = ["Options", "Solution", "solve"]
