"""A study's numbered equilibria: what `equilibria` lists, and `--equilibrium` picks from."""

import numpy as np

from diffgame_cli.concepts import why_not_listable
from diffgame_cli.concepts.feedback.equilibria import Catalogue, find_equilibria
from diffgame_cli.controllers import Design, Designer, SolvedDesign, nash
from diffgame_cli.errors import InputError, SolveError
from diffgame_cli.spec import Study

NONE_FOUND = "no stabilising equilibrium was found. Try more --starts, or a finite horizon"
_KEYS = {
    "finite_horizon": ("horizon",),
    "equilibria": ("solver", "concept"),
    "worst_case": ("worst_case",),
    "roles": ("solver",),
}


def catalogue_of(study: Study, starts: int, seed: int) -> Catalogue:
    if study.cascade:
        problem = "equilibria are listed only for one infinite-horizon feedback game"
        raise study.refuse(("games",), problem, "Put one game in a spec of its own, or use `diffgame solve`.")
    if study.scenario.is_nonlinear_game:
        problem = "equilibria are listed only for linear-quadratic games, and this one has a cost"
        raise study.refuse(("objectives",), problem, "To look for another local one, change solver.guess.")
    design = study.scenario.lone.design
    if refusal := why_not_listable(design.problem):
        raise study.refuse(
            _KEYS[refusal.feature], refusal.reason, f"{refusal.remedy}, or use `diffgame solve`."
        )
    return find_equilibria(design.game, design.options, starts, seed)


def numbered_designer(study: Study, number: int, starts: int, seed: int) -> Designer:
    """Return the designer that starts from the equilibrium of that number, and then follows its branch."""
    found = catalogue_of(study, starts, seed).equilibria
    if not found:
        raise SolveError(NONE_FOUND)
    if number > len(found):
        raise InputError(
            f"there is no equilibrium {number}: {len(found)} found. `diffgame equilibria` lists them"
        )

    def designer(design: Design, last: SolvedDesign | None) -> SolvedDesign:
        if last is not None:
            return nash(design, last)
        return SolvedDesign(design, found[number - 1].solution, np.eye(design.game.m))

    return designer
