"""The points of a chunk that can be worked out together, as stacks. The others go alone."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from functools import cached_property, lru_cache
from itertools import compress

import numpy as np

from diffgame_cli.analysis.comparison import Comparison
from diffgame_cli.analysis.initial_design import InitialDesign
from diffgame_cli.analysis.runs import Run
from diffgame_cli.analysis.stacks import Comparisons, SolvedStack
from diffgame_cli.errors import DiffgameError
from diffgame_cli.linalg import Array
from diffgame_cli.linalg.stacks import LeavesStack
from diffgame_cli.spec import Spec, Study
from diffgame_cli.spec.parsing.source import Overrides
from diffgame_cli.spec.stacks import StackedSpec
from diffgame_cli.studies import Outcome, runnable_scenario
from diffgame_cli.sweeps.columns import Columns, Point, Scores, score_point
from diffgame_cli.sweeps.points import Value

_REMEMBERED_SPECS = 64

Texts = tuple[str | None, ...]  # for each name that a point sets: its text, or None if it is a number
Scored = tuple[Point, Outcome, Scores]


class Stacker:
    """`names` has what each of a point's values sets; None for a label."""

    def __init__(
        self,
        spec: Spec,
        overrides: Overrides,
        names: Sequence[str | None],
        kind: str,
        columns_of: Callable[[Study], Columns],
    ) -> None:
        self._spec = spec
        self._overrides = overrides
        self._names = [name for name in names if name]
        self._is_set = [name is not None for name in names]
        self._kind = kind
        self._columns_of = columns_of
        self._stacked = lru_cache(_REMEMBERED_SPECS)(self._stacked_spec)

    def scored(self, points: Sequence[Sequence[Value]]) -> Iterator[tuple[int, Scored]]:
        """The points that stay in their stacks to the end, each with its place among them all."""
        groups: dict[Texts, dict[int, list[Value]]] = {}
        for place, point in enumerate(points):
            values = list(compress(point, self._is_set))
            texts = tuple(value if isinstance(value, str) else None for value in values)
            groups.setdefault(texts, {})[place] = [value for value in values if not isinstance(value, str)]
        for texts, group in groups.items():
            # Whatever else goes wrong, the points go alone, and each has its own message if it has one.
            with suppress(Exception), np.errstate(all="ignore"):
                yield from self._of_group(
                    self._stacked(texts), np.array([*group]), np.array([*group.values()])
                )

    def takes(self, numbers: Sequence[float]) -> bool:
        """Whether the spec can be stacked at all, for points that are numbers like these."""
        with suppress(DiffgameError):
            return self._stacked((None,) * len(numbers)).largest_stack(np.array([numbers])) > 0
        return False

    def _stacked_spec(self, texts: Texts) -> StackedSpec:
        pairs = list(zip(self._names, texts, strict=True))
        overrides = {**self._overrides, **{name: text for name, text in pairs if text is not None}}
        return StackedSpec(self._spec, overrides, [name for name, text in pairs if text is None])

    def _of_group(self, spec: StackedSpec, places: Array, values: Array) -> Iterator[tuple[int, Scored]]:
        size = spec.largest_stack(values)
        for first in range(0, len(places), size) if size else ():
            part = slice(first, first + size)
            if found := spec.study(values[part]):
                study, is_valid = found
                yield from self._of_stack(_Stack(study, self._kind), places[part][is_valid].tolist())

    def _of_stack(self, stack: "_Stack", places: list[int]) -> Iterator[tuple[int, Scored]]:
        columns = self._columns_of(stack.study)
        for index, place in enumerate(places):
            point = _StackedPoint(stack, index)
            try:
                outcome, scores = score_point(point, columns)
            except LeavesStack:
                continue
            yield place, (point, outcome, scores)


class _Stack:
    def __init__(self, study: Study, kind: str) -> None:
        self.study = study
        self.kind = kind
        scenario = runnable_scenario(study) if study.has_x0 or kind != "solve" else study.scenario
        self.solved_designs = SolvedStack(scenario, scenario.lone.design.problem)

    @cached_property
    def comparisons(self) -> Comparisons:
        return Comparisons(self.study.scenario, self.solved_designs)


class _StackedPoint(Point):
    """Its study is that of the whole stack. Any of its parts may raise LeavesStack."""

    def __init__(self, stack: _Stack, index: int) -> None:
        super().__init__(stack.study, stack.kind)
        self._stack = stack
        self._index = index

    @cached_property
    def result(self) -> InitialDesign | Run | Comparison:
        if self.kind == "solve":
            return InitialDesign([self._stack.solved_designs[self._index]], [])
        if self.kind == "simulate":
            return self._stack.solved_designs.run(self._index)
        return self._stack.comparisons[self._index]

    def run_of(self, design: InitialDesign) -> Run:
        return self._stack.solved_designs.run(self._index, design.solved_designs[0])

    @cached_property
    def solve_costs(self) -> tuple[list[float | None], str | None]:
        loops = self._stack.solved_designs.loops
        if not loops.is_run[self._index]:
            raise LeavesStack
        return self.solutions[0].costs(loops.errors[self._index]), "horizon"
