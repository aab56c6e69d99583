"""A whole linear model in a data file: loose variables, a struct or an `ss` or `idss` object."""

from collections.abc import Collection, Iterator
from contextlib import suppress
from dataclasses import dataclass, field

import numpy as np

from diffgame_cli.errors import InputError
from diffgame_cli.formats.contents import (
    IDENTIFIED,
    STATE_SPACE,
    STRUCT,
    Group,
    Item,
    Labelled,
    NoPlantDataError,
    as_matrix,
    find,
    shape_text,
)
from diffgame_cli.wording import listed, suggestion

UNSTATED_PERIOD = -1.0  # MATLAB's sample time for a discrete model that has none
# What MATLAB, Octave and people call each part, in lower case and without underscores.
_SAMPLE_TIMES = ("ts", "tsam", "dt", "sampletime")
_NAMES = {
    "states": ("statename", "statenames", "stname", "states"),
    "inputs": ("inputname", "inputnames", "inname", "inputs"),
    "outputs": ("outputname", "outputnames", "outname", "outputs"),
}
_DELAYS = ("delay", "inputdelay", "outputdelay", "internaldelay", "iodelay")
_OFFSETS = ("dx0", "x0", "u0", "y0", "offsets", "inputoffset", "outputoffset")
_DISCRETISED = ("ad", "bd", "phi", "sysd")  # beside these, a sample time may belong to another model
_OBJECTS = (STATE_SPACE, IDENTIFIED)
_OTHER_MODELS = (
    *("tf", "zpk", "frd", "uss", "genss", "sparss", "mechss", "pid"),
    *("idtf", "idpoly", "idproc", "idgrey", IDENTIFIED),  # the last, if its layout is not the one known here
)
_SAY_WHICH = "Write system.time: continuous if A and B give the state's rate, or discrete if the next state"
_DEEPEST_SEARCH = 2
_ROUNDING = 0.01  # of a pole, in matrices that were typed with a few digits


@dataclass
class StoredModel:
    matrices: dict[str, Labelled] = field(default_factory=dict)  # A, and any of B, C, D and E
    names: dict[str, list[str]] = field(default_factory=dict)  # any of states, inputs and outputs
    period: float = 0.0  # 0 in continuous time
    is_object: bool = False  # then the period is certain
    warnings: list[str] = field(default_factory=list)

    @property
    def looks_sampled(self) -> bool:
        """Whether the poles z, which are the eigenvalues of E^-1 A, are those of a sampled plant.

        Sampling with the period T takes a pole s to z = exp(s T), which is near 1, and a delay adds poles
        at 0. The poles of a continuous plant add up to 0 or less, even if it is unstable, unless its damping
        is negative. So these must hold:

        - The poles add up to more than 0.3, and one is within 0.7 of 1: T is at most about its time constant.
        - None is outside the unit circle; or else none is in the left half-plane or doubles in one step.
        """
        try:
            A = np.atleast_2d(self.matrices["A"].values)
            poles = np.linalg.eigvals(
                np.linalg.solve(np.atleast_2d(self.matrices["E"].values), A) if "E" in self.matrices else A
            )
        except (KeyError, ValueError):  # there is no A, or it is not square, or E is singular
            return False
        with np.errstate(all="ignore"):
            radius = 2 if poles.real.min() > -_ROUNDING else 1 + _ROUNDING
            return bool(poles.real.sum() > 0.3 and abs(poles - 1).min() < 0.7 and abs(poles).max() < radius)


def model_from(item: Item, key: str | None, replaced: Collection[str] = ()) -> StoredModel:
    """Return the model that a file holds, under the key if there is one. Raises InputError.

    `replaced` are the keys of `system` that are written in the spec; no fault in those matters.
    """
    group = _chosen(item if key is None else find(item, key), key)
    model = StoredModel(is_object=group.kind in _OBJECTS)
    for name, member in _spelt(group, _DELAYS).items():
        if (group.kind or name != "delay") and not _is_zero(group.get(member)):
            raise InputError(
                "the model has a delay, which cannot be designed for. Turn it into states first, with "
                "pade, or absorbDelay in discrete time; or take A and B by themselves, without it"
            )
    _read_matrices(group, replaced, model)
    _read_names(group, model)
    _read_period(group, replaced, model)
    if model.is_object:
        _note_what_is_left_out(group, model)
    return model


def _chosen(item: Item, key: str | None) -> Group:
    if not isinstance(item, Group):
        raise InputError("it is one matrix, not a whole model. Give it as A: {file: ...}, and B likewise")
    if _letters(item):
        return item if item.kind else _object_of(item) or item
    failures: list[InputError] = []
    found = dict(_models_within(item, f"{key}." if key else "", failures, 1))
    # A session's identified models are often the drafts of its one other model.
    found = {name: one for name, one in found.items() if one.kind != IDENTIFIED} or found
    if len(found) > 1:
        raise InputError(f"it holds several models. Choose one with `key`: {listed(list(found), 20)}")
    if found:
        return next(iter(found.values()))
    if failures:
        raise failures[0]
    if other := next((kind for kind in (item.kind, *item.nested.values()) if kind in _OTHER_MODELS), None):
        raise InputError(f"it holds a model of the class {other}. Convert it with ss(...), and save that")
    choices = suggestion("", item.members).replace("Choose from", "It has")
    raise InputError(
        f"it has no matrix called A. {choices} Name each matrix, as in A: {{file: ..., key: ...}}"
    )


def _letters(group: Group) -> dict[str, str]:
    """Return the members that are A to E. Lower case counts only if there is no A, but both a and b."""
    spelling = str.upper if "A" in group.members else str.lower
    letters = {letter: spelling(letter) for letter in "ABCDE" if spelling(letter) in group.members}
    return letters if "A" in group.members or {"A", "B"} <= letters.keys() else {}


def _models_within(
    group: Group, prefix: str, failures: list[InputError], depth: int
) -> Iterator[tuple[str, Group]]:
    for name in [name for name, kind in group.nested.items() if kind in (STRUCT, *_OBJECTS)]:
        try:
            member = group.get(name)
        except InputError as error:
            failures.append(error)
            continue
        if isinstance(member, Group) and _letters(member):
            yield prefix + name, member
        elif isinstance(member, Group) and depth < _DEEPEST_SEARCH:
            yield from _models_within(member, f"{prefix}{name}.", failures, depth + 1)


def _object_of(variables: Group) -> Group | None:
    """Return an object made of these same matrices, since it adds a sample time, names and delays."""
    letters = _letters(variables)
    for name in [name for name, kind in variables.nested.items() if kind in _OBJECTS]:
        with suppress(InputError, KeyError):
            candidate = variables.get(name)
            if isinstance(candidate, Group) and all(
                np.array_equal(as_matrix(variables.get(own)).values, as_matrix(candidate.get(letter)).values)
                for letter, own in letters.items()
                if letter in "ABC"
            ):
                return candidate
    return None


def _spelt(group: Group, spellings: tuple[str, ...]) -> dict[str, str]:
    """Return the members that have one of these spellings, by spelling and in that order. Ts wins over ts."""
    members = {name.lower().replace("_", ""): name for name in sorted(group.members, key=str.islower)[::-1]}
    return {spelling: members[spelling] for spelling in spellings if spelling in members}


def _is_zero(item: Item) -> bool:
    if isinstance(item, Group):
        return all(_is_zero(item.get(name)) for name in item.members)
    return isinstance(item, list) or not np.any(item.values if isinstance(item, Labelled) else item)


def _read_matrices(group: Group, replaced: Collection[str], model: StoredModel) -> None:
    for letter, name in _letters(group).items():
        if letter == "D" and "C" not in {*model.matrices, *replaced}:
            continue
        try:
            item = group.get(name)
            if letter != "A" and isinstance(item, np.ndarray) and not item.size:
                continue
            matrix = as_matrix(item)
        except InputError as error:
            if letter in replaced or isinstance(error, NoPlantDataError):
                continue
            problem, _, hint = str(error).partition(". ")
            raise InputError(f"for {letter}, {problem}. {hint}; or write system.{letter} beside it") from None
        if letter == "D" and not matrix.values.any():
            continue
        size = shape_text(np.atleast_2d(matrix.values).shape)
        if _fits(letter, matrix, model.matrices):
            model.matrices[letter] = matrix
        elif letter in replaced:
            continue
        elif group.kind:
            raise InputError(f"its {name} is {size}, which does not fit the rest. Save it again")
        else:  # a workspace may well have a modulus E, or a capacitance C
            model.warnings.append(f"the variable {name} is {size}, does not fit, and was left out")


def _fits(letter: str, matrix: Labelled, earlier: dict[str, Labelled]) -> bool:
    """Return whether C, D or E fits the earlier matrices. The spec checks A, B and what it sets itself."""
    if letter in "AB" or "A" not in earlier:
        return True
    states = len(np.atleast_2d(earlier["A"].values))
    rows, columns = np.atleast_2d(matrix.values).shape
    if letter == "D":
        known = "B" in earlier and "C" in earlier
        return not known or rows * columns * states**2 == earlier["B"].values.size * earlier["C"].values.size
    return columns == states and (letter == "C" or rows == states)


def _read_names(group: Group, model: StoredModel) -> None:
    if "A" not in model.matrices:
        return
    states = len(np.atleast_2d(model.matrices["A"].values))
    for (what, spellings), letter in zip(_NAMES.items(), "ABC", strict=True):
        matrix = model.matrices.get(letter)
        if matrix is None:
            continue
        labels = matrix.column_labels if letter == "B" else matrix.row_labels
        given: list[Item] = [list(labels)]
        for member in _spelt(group, spellings).values():
            with suppress(InputError):  # as when a script's `states` is a computed trajectory
                given.insert(0, group.get(member))
        for names in given:
            if isinstance(names, list) and any(names) and len(names) * states == matrix.values.size:
                model.names.setdefault(what, names)


def _read_period(group: Group, replaced: Collection[str], model: StoredModel) -> None:
    member = next(iter(_spelt(group, _SAMPLE_TIMES).values()), None)
    if member is None:
        return
    try:
        item = group.get(member)
        values = np.zeros(1) if _is_zero(item) else as_matrix(item).values.ravel()
        if len(values) > 1 or (values[0] < 0 and values[0] != UNSTATED_PERIOD):
            raise InputError("it is not a valid sample time")
    except InputError as error:
        if "time" in replaced:
            return
        raise InputError(
            f"for {member}, {str(error).partition('. ')[0]}. Write system.time beside it"
        ) from None
    model.period = float(values[0])
    if not model.period or model.is_object or "time" in replaced:
        return
    doubt = (
        f"the variable {member} = {model.period:g} may be the sample time of A and B, or of something else"
    )
    if not model.looks_sampled:
        raise InputError(f"{doubt}, and A does not look sampled. {_SAY_WHICH}")
    if discretised := _spelt(group, _DISCRETISED):
        raise InputError(f"{doubt}, such as {next(iter(discretised.values()))}. {_SAY_WHICH}")
    if not group.kind:
        model.warnings.append(
            f"{doubt}. They look sampled, and were taken so; write system.time to say which"
        )


def _note_what_is_left_out(group: Group, model: StoredModel) -> None:
    if not all(_is_zero(group.get(member)) for member in _spelt(group, _OFFSETS).values()):
        model.warnings.append("the model's offsets were left out; its signals are deviations from them")
    for member in _spelt(group, ("timeunit",)).values():
        unit = group.get(member)
        if isinstance(unit, list) and unit != ["seconds"]:
            model.warnings.append(
                f"the model's time is in {listed(unit)}, and so is every time in the results"
            )
