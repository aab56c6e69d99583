"""The controller: one `init` and one `step`, which the simulator, Python callers and the export all use."""

from diffgame_cli.controllers.block import Block
from diffgame_cli.controllers.design import Design, Designer, SolvedDesign, nash, once
from diffgame_cli.controllers.law import Law

__all__ = ["Block", "Design", "Designer", "Law", "SolvedDesign", "nash", "once"]
