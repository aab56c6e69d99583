"""The one table of solution concepts: where each is implemented, and what it supports."""

from collections.abc import Collection
from functools import cached_property
from importlib import import_module
from types import ModuleType
from typing import Literal, NamedTuple

from diffgame_cli.concepts.problem import Problem
from diffgame_cli.errors import InputError
from diffgame_cli.linalg.clock import importing

# What may be asked of a concept beyond a plain game.
Feature = Literal["worst_case", "dre", "continuous_varying", "finite_horizon", "equilibria", "roles"]


class Concept:
    """A module of this package that has two functions, and is imported when a problem first needs it.

    `solve(problem, warm)` yields unchecked answers, and `certify(problem, answer)` makes one a Solution or
    raises; see `answers.first_certified`. A concept that `delegates` reduces its problem to one of another
    concept, and its `solve` is handed the dispatcher's as a third argument.
    """

    def __init__(self, module: str, *supports: Feature, delegates: bool = False) -> None:
        self.module_name = f"{__package__}.{module}"
        self.supports = supports
        self.delegates = delegates

    @cached_property
    def module(self) -> ModuleType:
        with importing:
            return import_module(self.module_name)


_ANY_RICCATI_GAME: tuple[Feature, ...] = ("dre", "continuous_varying", "finite_horizon")

CONCEPTS = {
    "feedback": Concept("feedback", *_ANY_RICCATI_GAME, "worst_case", "equilibria"),
    "open-loop": Concept("open_loop", "finite_horizon"),
    "feedback leader": Concept("feedback_leader", *_ANY_RICCATI_GAME),
    "open-loop leader": Concept("open_loop_leader", "finite_horizon"),
    "coalitions": Concept("coalitions", *_ANY_RICCATI_GAME, delegates=True),
    "worst-case": Concept("worst_case", *_ANY_RICCATI_GAME, "worst_case", delegates=True),
    "nonlinear": Concept("nonlinear", "finite_horizon"),
}


class Refusal(NamedTuple):
    """Why a request cannot be met. `feature` lets the caller point at the key that asked for it."""

    feature: Feature
    reason: str
    remedy: str


_USE_FEEDBACK = "Use solver.concept: feedback, or remove the conflicting setting"

# For each feature, the reason and the remedy when a concept lacks it. The first that applies is given.
_LACKING: dict[Feature, tuple[str, str]] = {
    "worst_case": ("{} cannot be combined with worst_case", _USE_FEEDBACK),
    "dre": ("{} cannot be combined with solver.method: dre", _USE_FEEDBACK),
    "continuous_varying": (
        "an {} game in continuous time needs constant matrices",
        "Use system.time: sampled, or solver.concept: feedback",
    ),
    "finite_horizon": ("{} needs an infinite horizon", "Make the horizon infinite"),
    "equilibria": ("{} equilibria cannot be listed", "Set solver.concept: feedback"),
}


def concept_of(problem: Problem) -> Concept:
    """Return the concept that solves a problem. Raises InputError if it lacks what the problem asks for."""
    options = problem.options
    name = options.concept
    if problem.nonlinear is not None:
        name = "nonlinear"
    elif options.coalitions:
        name = "coalitions"
    elif options.leader is not None:
        name += " leader"
    elif problem.disturbance is not None:
        name = "worst-case"
    features = _features_of(problem)
    if refusal := why_unsupported(options.concept, features):
        raise InputError(f"{refusal.reason}. {refusal.remedy}")
    if refusal := why_unsupported(name, features):
        raise InputError(f"{refusal.reason}. Remove one of the two")
    return CONCEPTS[name]


def _features_of(problem: Problem) -> list[Feature]:
    game = problem.game
    asked: dict[Feature, bool] = {
        "worst_case": problem.disturbance is not None,
        "dre": problem.options.method == "dre",
        "continuous_varying": game.varying is not None and not game.discrete,
        "finite_horizon": game.horizon is not None,
    }
    return [feature for feature, wanted in asked.items() if wanted]


def why_unsupported(concept: str, features: Collection[Feature]) -> Refusal | None:
    """Return why the named concept cannot have these features, or None if it can. It needs no matrices."""
    supported = CONCEPTS[concept].supports
    for feature, (reason, remedy) in _LACKING.items():
        if feature in features and feature not in supported:
            return Refusal(feature, reason.format(concept), remedy)
    return None


def why_not_listable(problem: Problem) -> Refusal | None:
    """Return why `find_equilibria` cannot list this problem's equilibria, or None if it can."""
    reason = "equilibria are listed only for one infinite-horizon feedback game"
    if problem.game.horizon is not None:
        return Refusal("finite_horizon", reason, "Make the horizon infinite")
    if lacking := why_unsupported(problem.options.concept, ["equilibria"]):
        return Refusal("equilibria", reason, lacking.remedy)
    if problem.disturbance is not None:
        return Refusal("worst_case", reason, "Remove worst_case")
    if problem.options.leader is not None or problem.options.coalitions:
        return Refusal("roles", f"{reason} with no leader and no coalitions", "Remove those")
    return None
