"""Games under constraints, played in corrections c to an equilibrium's own law: v = -K x + c.

Each objective chooses its corrections for the next H steps, and then pays its value x' P x. No plan leaves
this package without its certificate. The result is a generalised Nash equilibrium in the corrections, and
not a constrained feedback equilibrium.

Source: Benenati and Grammatico, Linear-Quadratic Dynamic Games as Receding-Horizon Variational Inequalities.
"""

from diffgame_cli.concepts.constrained.conditions import InfeasibleError, Plan
from diffgame_cli.concepts.constrained.planner import Planner
from diffgame_cli.concepts.constrained.stages import Stages, Steady

__all__ = ["InfeasibleError", "Plan", "Planner", "Stages", "Steady"]
