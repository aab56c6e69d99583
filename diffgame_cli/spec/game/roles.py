"""`solver.leader`, `solver.coalitions` and `objectives[].share`: who moves first, and who cooperates."""

from collections.abc import Sequence
from dataclasses import replace

from diffgame_cli.concepts import Options
from diffgame_cli.errors import Path
from diffgame_cli.spec.parsing.schema import Play, Root
from diffgame_cli.spec.values.evaluator import Evaluator
from diffgame_cli.wording import quoted, suggestion


def with_roles(
    evaluator: Evaluator, base: Path, play: Play, names: Sequence[str], options: Options
) -> Options:
    """Return the options with the leader, the coalitions and the shares. `names` are the objectives'."""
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
        _refuse_conflicts(evaluator, base, play, key)
    if solver.leader and solver.concept == "open-loop":
        _check_open_loop_leader(evaluator, base, play)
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
    """Return whether the design keeps constraints. A nonlinear game always plans for its limits."""
    if not isinstance(play, Root):  # a game of a cascade has none
        return False
    return play.constraints is not None or bool(play.first_cost and play.system.limits)


def _refuse_conflicts(evaluator: Evaluator, base: Path, play: Play, key: str) -> None:
    """Note the first part of the spec that cannot go with `key`, which is leader or coalitions."""
    path = (*base, "solver", key)
    one_objective = "For a coalition, write one objective with the sum of its costs."
    remedy = one_objective if key == "coalitions" else "Remove one of the two."
    if isinstance(play, Root) and (cost := play.first_cost):
        evaluator.note(
            path, f"{key} is for linear-quadratic games, and not for a nonlinear one", remedy, cost
        )
    elif _has_constraints(play):
        evaluator.note(path, f"constraints cannot be combined with {key}", remedy, ("constraints",))
    elif play.worst_case:
        evaluator.note(path, f"a worst-case design has no {key}", remedy, (*base, "worst_case"))


def _check_open_loop_leader(evaluator: Evaluator, base: Path, play: Play) -> None:
    path = (*base, "solver", "leader")
    if play.update:
        problem = "an open-loop leader commits to its plan at t = 0, so it cannot plan again at each update"
        evaluator.note(path, problem, "Remove update, or use solver.concept: feedback.", (*base, "update"))
    elif play.solver.keep_values:
        problem = "an open-loop leader has value matrices P at t = 0 only"
        evaluator.note(path, problem, "Remove keep_values.", (*base, "solver", "keep_values"))
