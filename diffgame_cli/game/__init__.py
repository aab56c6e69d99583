"""The one game type that every spec reduces to."""

from diffgame_cli.game.model import Array, Game, Names, symmetric

__all__ = ["Array", "Game", "Names", "symmetric"]
