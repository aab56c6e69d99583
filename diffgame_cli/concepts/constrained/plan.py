"""The result of one constrained step."""

from dataclasses import dataclass
from typing import Literal

from diffgame_cli.errors import SolveError
from diffgame_cli.linalg import Array

# free: nothing binds. warm: the last plan's active rules still hold. pivoted: by Lemke's method.
# fallback: no equilibrium was found, and the plan only keeps the rules with the least corrections.
Method = Literal["free", "warm", "pivoted", "fallback"]


@dataclass(frozen=True, eq=False, slots=True)
class Plan:
    """Its rows are the sides of the rules, step after step, each over its scale."""

    corrections: Array  # (steps * virtual inputs,)
    slack: Array  # (rows,): negative where a soft rule is broken. Empty if nothing binds
    active: Array  # the rows that have a multiplier
    multipliers: Array  # of those, for half of the cost, and in the money of their own step
    method: Method
    residual: float = 0.0  # the worst of its optimality conditions and hard rules


class InfeasibleError(SolveError):
    """It is proven that no inputs keep the hard rules."""
