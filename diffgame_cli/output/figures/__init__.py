"""Figures, drawn without a screen and always within `drawing()`.

Importing this package loads Matplotlib safely, so nothing may import Matplotlib before it.
"""

from diffgame_cli.output.figures.environment import drawing
from diffgame_cli.output.figures.style import Figure, encode, encoded

__all__ = ["Figure", "drawing", "encode", "encoded"]
