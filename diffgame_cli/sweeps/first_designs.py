"""For points that cannot be stacked whole: their first games, at least, are solved as stacks."""

from collections.abc import Hashable, Mapping
from dataclasses import replace

import numpy as np

from diffgame_cli import limits
from diffgame_cli.concepts import Problem
from diffgame_cli.concepts.feedback.stack import solve_stack
from diffgame_cli.controllers import Design, SolvedDesign
from diffgame_cli.model.game import stack_of
from diffgame_cli.spec import Study


def first_designs(studies: Mapping[int, Study]) -> dict[int, SolvedDesign]:
    """By the same keys. A study that has none here solves its game alone."""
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
