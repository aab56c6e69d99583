"""A game's sizes and names, worked out from the shapes of its matrices before any is evaluated."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from diffgame_cli import limits
from diffgame_cli.errors import Path
from diffgame_cli.spec.parsing.schema import Model, Objective, Play, System, objective_names
from diffgame_cli.spec.values.evaluator import Evaluator, Size
from diffgame_cli.wording import quoted


@dataclass(frozen=True)
class Dimensions:
    """A game's sizes and its objectives' names. A size is None where a noted mistake left it unknown."""

    states: Size | None
    inputs: Size | None
    virtual: Size | None
    own: tuple[Size | None, ...]
    objectives: tuple[str, ...]


def has_dynamics(system: Model) -> bool:
    """Return whether the plant is given by equations, in `system.dynamics`, rather than by A and B."""
    return isinstance(system, System) and system.dynamics is not None


def _shape(evaluator: Evaluator, path: Path, node: Any) -> tuple[int, ...] | None:
    """Return the shape as written, or None. A number or a diagonal by name fits any square, and has ()."""
    form = None if node is None else evaluator.form(path, node)
    if form is None:
        return None
    shape = () if form.keys is not None else form.constants.shape
    return shape * 2 if form.diagonal else shape


def length_of(evaluator: Evaluator, path: Path, node: Any, along: Size | None, axis: int) -> int | None:
    """Return a matrix's length on one axis, given its length `along` the other."""
    shape = _shape(evaluator, path, node)
    if shape is None or len(shape) == 2:
        return None if shape is None else shape[axis]
    if along is None:
        return None
    return along.count if not shape else shape[0] if along.count == 1 else 1


def named(evaluator: Evaluator, path: Path, names: Sequence[str], what: str, most: int) -> Size | None:
    """Return the size of a list of names, and note any name that is repeated or is `time`."""
    seen = {"time"}
    for index, name in enumerate(names[:most]):
        if name in seen:
            problem = (
                "'time' is the name of the time column" if name == "time" else f"{quoted(name)} is used twice"
            )
            evaluator.note((*path, index), problem, "Give each a name of its own.")
        seen.add(name)
    return _limited(evaluator, Size(len(names), what, path, tuple(names)), most)


def numbered(
    evaluator: Evaluator, path: Path, count: int | None, what: str, stem: str, most: int
) -> Size | None:
    """Return a size with default names such as x1, x2, ..., or None for an unknown or invalid count."""
    if count is None:
        return None
    names = tuple(f"{stem}{k + 1}" for k in range(min(count, most)))
    return _limited(evaluator, Size(count, what, path, names), most)


def _limited(evaluator: Evaluator, size: Size, most: int) -> Size | None:
    if not 0 < size.count <= most:
        evaluator.note(size.origin, f"there are {size.count:,} {size.what}", f"The limit is 1 to {most:,}.")
        return None
    return size


def plant_states(evaluator: Evaluator, base: Path, play: Play) -> Size | None:
    system, here = play.system, (*base, "system")
    if system.states is not None:
        return named(evaluator, (*here, "states"), system.states, "states", limits.STATES)
    if dynamics := getattr(system, "dynamics", None):
        return named(evaluator, (*here, "dynamics"), list(dynamics), "states", limits.STATES)
    sources = [((*here, "A"), system.A), ((*here, "B"), system.B)]
    for index, objective in enumerate(play.objectives):
        sources += [((*base, "objectives", index, key), getattr(objective, key)) for key in ("B", "Q")]
    for path, node in sources:
        shape = _shape(evaluator, path, node)
        if shape is None and path[-1] == "A":
            return None
        if shape is not None and (len(shape) == 2 or (shape == (1,) and path[-1] == "A")):
            return numbered(evaluator, path, shape[0], "states", "x", limits.STATES)
    return numbered(evaluator, (*here, "A"), 1, "states", "x", limits.STATES)


def plant_inputs(evaluator: Evaluator, base: Path, system: Model, states: Size | None) -> Size | None:
    here = (*base, "system")
    if system.inputs is not None:
        return named(evaluator, (*here, "inputs"), system.inputs, "inputs", limits.INPUTS)
    count = length_of(evaluator, (*here, "B"), system.B, states, axis=1)
    return numbered(evaluator, (*here, "B"), count, "inputs", "u", limits.INPUTS)


def game_dimensions(
    evaluator: Evaluator, base: Path, play: Play, states: Size | None, inputs: Size | None
) -> Dimensions:
    system, here, where = play.system, (*base, "system"), (*base, "objectives")
    objectives = play.objectives[: limits.OBJECTIVES]
    names = tuple(objective_names([one.name for one in objectives]))
    if not 0 < len(play.objectives) <= limits.OBJECTIVES:
        problem = f"there are {len(play.objectives) or 'no'} objectives"
        evaluator.note(where, problem, f"List 1 to {limits.OBJECTIVES} under objectives, each with Q and R.")
    for index, name in enumerate(names):
        if name in names[:index]:
            problem, first = f"two objectives are called {quoted(name)}", (*where, names.index(name), "name")
            evaluator.note((*where, index, "name"), problem, "Give each a name of its own.", first)
    own = [
        _own_size(evaluator, (*where, k), one, names[k], states, inputs) for k, one in enumerate(objectives)
    ]
    if not objectives or not _divided_once(evaluator, base, play):
        return Dimensions(states, inputs, None, tuple(own), names)
    total: int | None
    if system.M is not None:
        origin = (*here, "M")
        total = length_of(evaluator, origin, system.M, inputs, axis=0)
    elif system.mixing is not None:
        origin = (*here, "mixing")
        total = length_of(evaluator, origin, system.mixing, inputs, axis=1)
    elif objectives[0].B is not None or objectives[0].M is not None:
        origin, total = where, None if None in own else sum(size.count for size in own if size)
        if objectives[0].B is not None and inputs is None:
            inputs = numbered(evaluator, where, total, "inputs", "u", limits.INPUTS)
        elif objectives[0].B is not None and inputs is not None:
            origin, total = inputs.origin, inputs.count
    else:
        origin, total = (inputs.origin, inputs.count) if inputs else (where, None)
    virtual = (
        None if total is None else _limited(evaluator, Size(total, "virtual inputs", origin), limits.INPUTS)
    )
    if virtual is not None:
        own = _share_out(evaluator, where, own, names, virtual)
    if states and virtual and len(names) * (states.count + virtual.count) ** 2 > limits.WEIGHT_ENTRIES:
        problem = f"objectives x (states + inputs)^2 is past the limit of {limits.WEIGHT_ENTRIES:,}"
        evaluator.note(where, problem, "Use fewer objectives, or a smaller model.")
        return Dimensions(None, None, None, (None,) * len(own), names)
    return Dimensions(states, inputs, None if None in own else virtual, tuple(own), names)


def _own_size(
    evaluator: Evaluator,
    path: Path,
    objective: Objective,
    name: str,
    states: Size | None,
    inputs: Size | None,
) -> Size | None:
    R = _shape(evaluator, (*path, "R"), objective.R)
    for key, count in (
        ("size", evaluator.count((*path, "size"), objective.size, 1, limits.INPUTS)),
        ("B", length_of(evaluator, (*path, "B"), objective.B, states, axis=1)),
        ("M", length_of(evaluator, (*path, "M"), objective.M, inputs, axis=0)),
        ("R", R[0] if R and (len(R) == 2 or R == (1,)) else None),
    ):
        if count is not None:
            return _limited(evaluator, Size(count, f"inputs of {name}", (*path, key)), limits.INPUTS)
    return None


def _share_out(
    evaluator: Evaluator, where: Path, own: list[Size | None], names: Sequence[str], virtual: Size
) -> list[Size | None]:
    """Give the inputs that are left to the objectives with no size, if there is one obvious way."""
    sized = [size for size in own if size]
    left, unsized = virtual.count - sum(size.count for size in sized), len(own) - len(sized)
    if left == unsized or (unsized == 1 and left > 0):
        each = left // (unsized or 1)
        return [
            size or Size(each, f"inputs of {name}", virtual.origin)
            for size, name in zip(own, names, strict=True)
        ]
    if not any(
        mistake.path[: len(where)] == where and mistake.path[-1] in ("size", "B", "M", "R")
        for mistake in evaluator.mistakes
    ):
        if unsized and left > unsized:
            problem = f"it is not clear how {len(own)} objectives share {virtual.count} virtual inputs"
            evaluator.note(where, problem, "Give each objective a size.", virtual.origin)
        else:
            owned = f"{'at least ' if unsized else ''}{virtual.count - left + unsized}"
            problem = f"the objectives own {owned} virtual inputs, expected {virtual.count}"
            hint = "Check each size and R; to let objectives share an input, give system.mixing."
            evaluator.note(sized[-1].origin if sized else where, problem, hint, virtual.origin)
    return [None] * len(own)


def _divided_once(evaluator: Evaluator, base: Path, play: Play) -> bool:
    """Return whether the inputs are divided among the objectives in exactly one of the allowed ways."""
    system, here, where = play.system, (*base, "system"), (*base, "objectives")
    before = len(evaluator.mistakes)
    ways: list[Path] = [(*here, key) for key in ("M", "mixing") if getattr(system, key) is not None]
    for key in ("M", "B"):
        given = [getattr(objective, key) is not None for objective in play.objectives]
        if any(given):
            ways.append((*where, given.index(True), key))
        if any(given) and not all(given):
            problem = f"this objective has no {key}, though another has"
            evaluator.note(
                (*where, given.index(False)), problem, f"Give {key} in every objective or in none.", ways[-1]
            )
    own_B, dynamics = bool(ways) and ways[-1][-1] == "B", has_dynamics(system)
    if own_B and (system.B is not None or dynamics):
        ways.insert(0, (*here, "dynamics" if dynamics else "B"))
    if len(ways) > 1:
        hint = "Keep one: system.M, an M in each objective, system.mixing, or a B in each objective."
        evaluator.note(
            ways[-1], "the division of the inputs among the objectives is given twice", hint, ways[0]
        )
    if system.B is None and not own_B and not dynamics:
        evaluator.note(here, "B is missing", "Give system.B, or a B in each objective.")
    return len(evaluator.mistakes) == before
