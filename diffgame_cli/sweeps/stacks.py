"""The points of a chunk that can be worked out together, as stacks. The others go alone.

A point that cannot be stacked whole may still have its first game solved in a stack.
"""

from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property, lru_cache, partial
from itertools import compress
from typing import TypeVar

import numpy as np

from diffgame_cli import limits
from diffgame_cli.analysis.comparison import Comparison
from diffgame_cli.analysis.initial_design import InitialDesign
from diffgame_cli.analysis.runs import Run
from diffgame_cli.analysis.stacks import Comparisons, SolvedStack
from diffgame_cli.concepts import Problem
from diffgame_cli.concepts.feedback.stack import solve_stack
from diffgame_cli.controllers import Design, SolvedDesign
from diffgame_cli.errors import DiffgameError, Mistake
from diffgame_cli.linalg.stacks import LeavesStack
from diffgame_cli.model.game import stack_of
from diffgame_cli.spec import Spec, Study
from diffgame_cli.spec.parsing.source import Overrides
from diffgame_cli.spec.stacks import StackedSpec
from diffgame_cli.studies import Outcome, runnable_scenario
from diffgame_cli.sweeps.columns import Columns, Scores, SweepPoint, score_point
from diffgame_cli.sweeps.points import Value

_REMEMBERED_SPECS = 64
# After one of these the points go alone, and each gets its own answer or message: they need more than a stack
# can do, the spec has a mistake, or the arithmetic or the memory gave out. Anything else is a fault of ours.
_REASONS_TO_GO_ALONE = (
    LeavesStack,
    DiffgameError,
    Mistake,
    np.linalg.LinAlgError,
    ArithmeticError,
    MemoryError,
)

_Found = TypeVar("_Found")
Texts = tuple[str | None, ...]  # for each name that a point sets: its text, or None if it is a number
Scored = tuple[Outcome, Scores]


def together(
    work: Callable[[list[int]], Mapping[int, _Found]], places: list[int]
) -> dict[int, _Found | Exception]:
    """Return what `work` finds for the points at these places. Those that are left out must go alone.

    A point at which our own code fails gets that exception, and halving finds it, so the others keep their
    results. If neither half fails by itself, the first point bears the fault.
    """
    found: dict[int, _Found | Exception] = {}
    try:
        with suppress(*_REASONS_TO_GO_ALONE), np.errstate(all="ignore"):
            found |= work(places)
    except Exception as fault:
        if middle := len(places) // 2:
            found = together(work, places[:middle]) | together(work, places[middle:])
        if not any(isinstance(one, Exception) for one in found.values()):
            found[places[0]] = fault.with_traceback(None)
    return found


class Stacker:
    """The maker of one job's stacks. `names` has what each of a point's values sets, or None for a label."""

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

    def scored(self, points: Sequence[Sequence[Value]]) -> Iterator[tuple[int, Scored | Exception]]:
        """Yield the points that stay in their stacks to the end, each with its place among them all."""
        groups: dict[Texts, list[int]] = {}
        numbers = []
        for place, point in enumerate(points):
            values = list(compress(point, self._is_set))
            texts = tuple(value if isinstance(value, str) else None for value in values)
            groups.setdefault(texts, []).append(place)
            numbers.append([value for value in values if not isinstance(value, str)])
        for texts, places in groups.items():
            yield from together(partial(self._of_group, texts, numbers), places).items()

    def takes(self, numbers: Sequence[float]) -> bool:
        """Return whether the spec can be stacked at all, for points that are numbers like these."""
        with suppress(DiffgameError):
            return self._stacked((None,) * len(numbers)).largest_stack(np.array([numbers])) > 0
        return False

    def _stacked_spec(self, texts: Texts) -> StackedSpec:
        pairs = list(zip(self._names, texts, strict=True))
        overrides = {**self._overrides, **{name: text for name, text in pairs if text is not None}}
        return StackedSpec(self._spec, overrides, [name for name, text in pairs if text is None])

    def _of_group(self, texts: Texts, numbers: list[list[float]], places: list[int]) -> dict[int, Scored]:
        spec = self._stacked(texts)
        values = np.array([numbers[place] for place in places])
        size = spec.largest_stack(values)
        scored = {}
        for first in range(0, len(places), size) if size else ():
            if found := spec.study(values[first : first + size]):
                study, is_valid = found
                stack, columns = _Stack(study, self._kind), self._columns_of(study)
                for index, place in enumerate(compress(places[first:], is_valid)):
                    try:
                        scored[place] = score_point(_StackedPoint(stack, index), columns)
                    except LeavesStack:
                        continue
        return scored


class _Stack:
    def __init__(self, study: Study, kind: str) -> None:
        self.study = study
        self.kind = kind
        scenario = runnable_scenario(study) if study.has_x0 or kind != "solve" else study.scenario
        self.solved_designs = SolvedStack(scenario, scenario.lone.design.problem)

    @cached_property
    def comparisons(self) -> Comparisons:
        return Comparisons(self.study.scenario, self.solved_designs)


class _StackedPoint(SweepPoint):
    """A point whose study is that of the whole stack. Any of its parts may raise LeavesStack."""

    def __init__(self, stack: _Stack, index: int) -> None:
        super().__init__(stack.study, stack.kind)
        self._stack = stack
        self._index = index

    @cached_property
    def result(self) -> InitialDesign | Run | Comparison:
        if self.kind == "solve":
            return self._stack.solved_designs.design(self._index)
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


def first_designs(studies: Mapping[int, Study]) -> dict[int, SolvedDesign]:
    """Return the studies' solved designs, by the same keys. One that is left out solves its game alone."""
    groups: dict[Hashable, dict[int, Design]] = {}
    for place, study in studies.items():
        if not study.cascade and _can_stack(design := study.scenario.lone.design):
            game = design.game
            kind = (design.options, game.sizes, game.n, game.to_physical.shape, game.dt, game.decay)
            groups.setdefault(kind, {})[place] = design
    found = {}
    for group in groups.values():
        designs = list(group.values())
        solutions = solve_stack(Problem(stack_of([design.game for design in designs]), designs[0].options))
        for index, (place, design) in enumerate(group.items()):
            if solutions.is_certified[index]:
                solution = replace(solutions[index], game=design.game)
                found[place] = SolvedDesign(design, solution, np.eye(design.game.m))
    return found


def _can_stack(design: Design) -> bool:
    game = design.game
    options = design.options
    is_usual = (options.concept, options.method, options.start) == ("feedback", "auto", "terminal")
    is_usual &= options.leader is None and not options.coalitions
    is_stationary = game.horizon is None and design.nonlinear is None and design.disturbance is None
    return is_usual and is_stationary and game.n + game.m <= limits.STACKED_GAME
