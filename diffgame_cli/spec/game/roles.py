"""`solver.leader`, `solver.coalitions` and `objectives[].share`: who moves first, and who cooperates."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from diffgame_cli.concepts import Options
from diffgame_cli.errors import Path
from diffgame_cli.spec.parsing.schema import Play
from diffgame_cli.spec.values.evaluator import Evaluator
from diffgame_cli.wording import quoted, suggestion


def with_roles(
    evaluator: Evaluator, base: Path, play: Play, names: Sequence[str], options: Options
) -> Options:
    """`names` are the objectives'. Mistakes are noted."""
    solver, here = play.solver, (*base, "solver")

    def number_of(path: Path, name: str) -> int | None:
        if name in names:
            return names.index(name)
        evaluator.note(path, f"{quoted(name)} is not an objective", suggestion(name, names))
        return None

    coalitions: list[list[int]] = []
    for index, members in enumerate(solver.coalitions):
        path = (*here, "coalitions", index)
        if len(members) < 2:
            hint = "Write each coalition as a list of its own, as in coalitions: [[a, b]]."
            evaluator.note(path, "a coalition needs two objectives or more", hint)
        coalitions.append([])
        for place, name in enumerate(members):
            number = number_of((*path, place), name)
            if any(number in earlier for earlier in coalitions):
                evaluator.note((*path, place), f"{quoted(name)} is named twice", "Keep it in one coalition.")
            elif number is not None:
                coalitions[-1].append(number)
    leader = None if solver.leader is None else number_of((*here, "leader"), solver.leader)
    if leader is not None and max(map(len, [[leader], *coalitions])) == len(names):
        evaluator.note(
            (*here, "leader"), "the leader has no followers", "Remove leader, or add an objective."
        )
    shares = _shares(evaluator, base, play, {member for own in coalitions for member in own})
    for key in [key for key in ("leader", "coalitions") if getattr(solver, key)]:
        evaluator.refuses((*here, key), _pairs(base, play, key))
    if solver.leader and solver.concept == "open-loop":
        evaluator.refuses((*here, "leader"), _commitment_pairs(base, play))
    return replace(options, leader=leader, coalitions=tuple(map(tuple, coalitions)), shares=shares)


def _shares(evaluator: Evaluator, base: Path, play: Play, members: set[int]) -> tuple[float, ...]:
    is_constrained = _has_constraints(play)
    shares = []
    for index, objective in enumerate(play.objectives):
        path = (*base, "objectives", index, "share")
        shares.append(evaluator.number(path, objective.share, 0) or 1.0)
        if objective.share is not None and not (is_constrained or index in members):
            hint = "Remove it: scaling one player's cost does not change an equilibrium."
            evaluator.note(path, "a share matters only in a coalition, or under constraints", hint)
    return tuple(shares)


def _has_constraints(play: Play) -> bool:
    plans_for_limits = getattr(play, "first_cost", None) and getattr(play.system, "limits", None)
    return getattr(play, "constraints", None) is not None or bool(plans_for_limits)


def _pairs(base: Path, play: Play, key: str) -> list[tuple[Any, Path, str, str]]:
    first_cost = getattr(play, "first_cost", None)
    one_objective = "For a coalition, write one objective with the sum of its costs."
    remedy = one_objective if key == "coalitions" else "Remove one of the two."
    return [
        (
            first_cost,
            first_cost or (),
            f"{key} is for linear-quadratic games, and not for a nonlinear one",
            remedy,
        ),
        (_has_constraints(play), ("constraints",), f"constraints cannot be combined with {key}", remedy),
        (play.worst_case, (*base, "worst_case"), f"a worst-case design has no {key}", remedy),
    ]


def _commitment_pairs(base: Path, play: Play) -> list[tuple[Any, Path, str, str]]:
    return [
        (
            play.update,
            (*base, "update"),
            "an open-loop leader commits to its plan at t = 0, so it cannot plan again at each update",
            "Remove update, or use solver.concept: feedback.",
        ),
        (
            play.solver.keep_values,
            (*base, "solver", "keep_values"),
            "an open-loop leader has value matrices P at t = 0 only",
            "Remove keep_values.",
        ),
    ]
