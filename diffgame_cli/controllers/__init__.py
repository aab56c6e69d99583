"""Controllers as they run. Runs, margins and exports all take their control law from here."""

from diffgame_cli.controllers.block import Block, start_policy
from diffgame_cli.controllers.design import Controller, Design, Designer, nash, once
from diffgame_cli.controllers.law import Law
from diffgame_cli.controllers.policy import Log, Policy

__all__ = [
    "Block",
    "Controller",
    "Design",
    "Designer",
    "Law",
    "Log",
    "Policy",
    "nash",
    "once",
    "start_policy",
]
