"""From the text of a spec to games and plants, with every mistake located and explained."""

from diffgame_cli.spec.parsing.mistakes import SpecError
from diffgame_cli.spec.parsing.source import Spec
from diffgame_cli.spec.study import Study, build_study

__all__ = ["Spec", "SpecError", "Study", "build_study"]
