"""The designs that a sweep's points share, where only their true plants differ."""

from collections.abc import Sequence
from dataclasses import replace

from diffgame_cli.controllers import Design, SolvedDesign, nash
from diffgame_cli.errors import SolveError
from diffgame_cli.sweeps.points import Value


class SharedDesigns:
    """A Designer that keeps each game's first answer, or its failure, from point to point."""

    def __init__(self) -> None:
        self._values: list[Value] = []
        self._known: dict[tuple[str, ...], tuple[Design, SolvedDesign | SolveError]] = {}  # by objectives

    def move_to(self, values: Sequence[Value]) -> None:
        """`values` are those of a point that may change the design. Only the latest designs are kept."""
        if list(values) != self._values:
            self._values = list(values)
            self._known.clear()

    def __call__(self, design: Design, last: SolvedDesign | None) -> SolvedDesign:
        if last is not None:  # an update, which follows the run
            return nash(design, last)
        game = design.game.names.objectives
        # A game with updates starts from what it reads, which the true plant can change.
        if game not in self._known or not self._known[game][0].same_as(design):
            self._known[game] = design, _answer(design)
        answer = self._known[game][1]
        if isinstance(answer, SolveError):
            raise answer.with_traceback(None)
        return replace(answer, design=design)


def _answer(design: Design) -> SolvedDesign | SolveError:
    try:
        return nash(design)
    except SolveError as error:
        return error
