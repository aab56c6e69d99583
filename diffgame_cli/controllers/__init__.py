"""Controllers as they run. Runs, margins and exports all take their control law from here."""

from diffgame_cli.controllers.block import Block, start_policy
from diffgame_cli.controllers.design import Design, Designer, SolvedDesign, nash, once
from diffgame_cli.controllers.law import Law
from diffgame_cli.controllers.policy import Log, Policy

__all__ = [
    "Block",
    "Design",
    "Designer",
    "Law",
    "Log",
    "Policy",
    "SolvedDesign",
    "nash",
    "once",
    "start_policy",
]
