"""`system.model` and `system.transfer`, turned into the keys that could have been written instead."""

from collections.abc import Sequence
from typing import Any, TypeVar

from diffgame_cli import limits
from diffgame_cli.errors import Mistake, Path
from diffgame_cli.formats.contents import Labelled
from diffgame_cli.formats.models import UNSTATED_PERIOD, StoredModel
from diffgame_cli.linalg import Array
from diffgame_cli.model.transfer import realise
from diffgame_cli.spec.parsing.mistakes import under
from diffgame_cli.spec.parsing.python_models import usable_names
from diffgame_cli.spec.parsing.schema import Play, Root, Transfer
from diffgame_cli.spec.parsing.source import Spec
from diffgame_cli.spec.values.dimensions import length_of
from diffgame_cli.spec.values.evaluator import Evaluator, Size
from diffgame_cli.spec.values.forms import data_node

AnyPlay = TypeVar("AnyPlay", bound=Play)


def with_models_written_out(evaluator: Evaluator, spec: Spec, root: Root, warnings: list[str]) -> Root:
    """Return the spec with its models as matrices. Raises Mistake, as no more can be checked then."""
    root = _written_out(evaluator, spec, (), root, warnings)
    if any(game.system.model for game in root.games):
        games = [
            _written_out(evaluator, spec, ("games", index), game, warnings)
            for index, game in enumerate(root.games)
        ]
        root = root.model_copy(update={"games": games})
    return root


def _written_out(evaluator: Evaluator, spec: Spec, base: Path, play: AnyPlay, warnings: list[str]) -> AnyPlay:
    system = play.system
    here = (*base, "system")
    written = system.model_fields_set | {"B" for one in play.objectives if one.B is not None}
    if transfer := getattr(system, "transfer", None):
        _refuse_beside(here, "transfer", written, ("model", "dynamics", *"ABCDE"))
        keys = _of_transfer(evaluator, (*here, "transfer"), transfer) | {"transfer": None}
    elif system.model:
        _refuse_beside(here, "model", written, ("dynamics",))
        try:
            stored = spec.model_file(system.model.file, system.model.key, frozenset(written))
        except Mistake as mistake:
            raise under((*here, "model"), mistake) from None
        keys = _of_stored(evaluator, here, play, stored, written)
        keys = {key: value for key, value in keys.items() if key in type(system).model_fields}
        keys["model"] = None
        notes = [*stored.warnings, *_contradictions(stored, system.time, written)]
        warnings += [f"{system.model.file}: {note}" for note in notes]
    else:
        return play
    return play.model_copy(update={"system": system.model_copy(update=keys)})


def _refuse_beside(here: Path, key: str, written: set[str], rivals: Sequence[str]) -> None:
    for rival in rivals:
        if rival in written:
            problem = f"{key} and {rival} both give the plant"
            raise Mistake(problem, "Keep one or the other.", (*here, rival), (*here, key))


def _of_stored(
    evaluator: Evaluator, here: Path, play: Play, stored: StoredModel, written: set[str]
) -> dict[str, Any]:
    system = play.system
    keys: dict[str, Any] = {letter: data_node(matrix) for letter, matrix in stored.matrices.items()}
    states = Size(len(stored.matrices["A"].values) if "A" in stored.matrices else 1, "states", here)
    names = {what: found for what, found in stored.names.items() if what not in written}
    # Where a matrix is replaced by one of another size, the model's names do not apply to it.
    for what, letter, axis in (("states", "A", 0), ("inputs", "B", 1), ("outputs", "C", 0)):
        if what in names and letter in written:
            count = length_of(evaluator, (*here, letter), getattr(system, letter, None), states, axis)
            if count != len(names[what]):
                del names[what]
    keys |= usable_names(
        names, taken=[*(system.states or ()), *(system.inputs or ()), *evaluator.values, *evaluator.changing]
    )
    if stored.period and (system.time != "continuous" or "time" not in written):
        keys["time"] = "discrete"
        if stored.period != UNSTATED_PERIOD:
            keys["dt"] = stored.period
    return {key: value for key, value in keys.items() if key not in written}


def _contradictions(stored: StoredModel, time: str, written: set[str]) -> list[str]:
    if not stored.is_object or "time" not in written or bool(stored.period) == (time == "discrete"):
        return []
    kind = "discrete" if stored.period else "continuous"
    return [f"the model is {kind}, but system.time says {time}. Its matrices were not converted"]


def _of_transfer(evaluator: Evaluator, path: Path, transfer: Transfer) -> dict[str, Any]:
    numerator = _coefficients(evaluator, (*path, "num"), transfer.num)
    denominator = _coefficients(evaluator, (*path, "den"), transfer.den)
    try:
        matrices = realise(numerator, denominator)
    except Mistake as mistake:
        raise under(path, mistake) from None
    return {letter: data_node(Labelled(matrix)) for letter, matrix in zip("ABCD", matrices, strict=True)}


def _coefficients(evaluator: Evaluator, path: Path, node: Any) -> Array:
    form = evaluator.form(path, node)
    values = None if form is None else evaluator.entries(path, form)
    if form is None or values is None:
        raise evaluator.mistakes[-1]
    if form.keys is not None or form.diagonal or values.size != max(values.shape, default=1):
        hint = "Write the highest power first. For several inputs or outputs, give A, B and C."
        raise Mistake("expected a list of coefficients", hint, path)
    if values.size > limits.STATES + 1:
        raise Mistake(f"its degree is past the limit of {limits.STATES:,}", "Reduce the model.", path)
    return values.ravel()
