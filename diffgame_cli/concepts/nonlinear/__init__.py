"""Local equilibria of games with any costs, on the true dynamics. Importing this package loads CasADi.

docs/method/nonlinear-games.md gives the method and the certificate.
"""

from diffgame_cli.concepts.nonlinear.certificate import certify
from diffgame_cli.concepts.nonlinear.solver import solve

__all__ = ["certify", "solve"]
