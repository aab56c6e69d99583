"""`diffgame init --from`: a commented spec for a model file, with weights that have been tried."""

import json
import os
import posixpath
import re
import textwrap
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from diffgame_cli import limits
from diffgame_cli.analysis.first_weights import FirstWeights, first_weights, one_digit
from diffgame_cli.analysis.initial_design import design_scenario
from diffgame_cli.errors import InputError, Mistake, SolveError
from diffgame_cli.formats.text import read_data
from diffgame_cli.linalg import Array
from diffgame_cli.model.plant import Plant
from diffgame_cli.output.content import counted
from diffgame_cli.spec import Spec, build_study
from diffgame_cli.wording import listed, printable

_MOST_OBJECTIVES = 6  # a plant with more inputs, or with more states than the next, starts with one
_MOST_STATES_OF_A_GAME = 100
_MOST_STATES_TRIED = 500
_MOST_NAMED = 12  # entries of a diagonal
_MOST_LISTED = 60
_WIDTH = 100


@dataclass(frozen=True)
class StartingSpec:
    text: str
    warnings: list[str]


def starting_spec(file: Path, key: str | None, folder: Path) -> StartingSpec:
    """Return a spec for the model, to be saved in that folder. Raises InputError."""
    name = _relative(file, folder)
    source = f"file: {_scalar(name)}" + ("" if key is None else f", key: {_scalar(key)}")
    system = f"system:\n  model: {{{source}}}\n"
    # It is read where it lies, with the scripts that it calls, since the spec's folder may not exist yet.
    way, base = posixpath.split(name)
    reader = Spec("", folder=file.resolve().parent, files={base: read_data(file)})
    try:
        stored = reader.model_file(base, key, frozenset(["time"]))
    except Mistake as mistake:
        problem = mistake.problem.replace(base, str(file), 1)
        raise InputError(f"{problem}. {mistake.hint.replace('`key`', '--key')}") from None
    files = {posixpath.join(way, one): data for one, data in reader.files.items()}
    warnings = []
    try:
        reader.model_file(base, key, frozenset())
    except Mistake as doubt:
        time = "discrete" if stored.looks_sampled else "continuous"
        system += (
            f"  time: {time}    # continuous if A and B give the state's rate, discrete if the next state\n"
        )
        warnings.append(f"{doubt.problem}. The spec says time: {time}; correct that if it is wrong")
    if "B" not in stored.matrices:
        raise InputError(f"{file} has an A but no B. Save them together")
    study = build_study(Spec(system + "objectives: [{Q: 1, R: 1}]", "the new spec", files=files))
    warnings += study.warnings
    plant = study.scenario.plant
    texts = [_heading(file, plant) + system + _ADVICE + body for body in _bodies(plant)]
    if len(plant.states) > _MOST_STATES_TRIED:
        return StartingSpec(texts[0], [*warnings, "the model is large, so the weights were not tried"])
    text, faults = _first_that_solves(texts, files)
    return StartingSpec(text, [*warnings, *faults])


def _first_that_solves(texts: list[str], files: dict[str, bytes]) -> tuple[str, list[str]]:
    """Return the first text that solves, or else a marginal one, or else the plainest, with its faults."""
    outcomes = []
    for text in texts:
        try:
            design = design_scenario(build_study(Spec(text, "the new spec", files=files)).scenario)
        except SolveError as error:
            outcomes.append((True, text, [f"`diffgame solve` will fail with these weights: {error}"]))
            continue
        if design.status == "ok":
            return text, []
        outcomes.append((False, text, design.warnings))
    return min(reversed(outcomes), key=lambda outcome: outcome[0])[1:]


def _relative(file: Path, folder: Path) -> str:
    try:
        return Path(os.path.relpath(file.resolve(), folder.resolve())).as_posix()
    except ValueError:  # on another drive
        return file.resolve().as_posix()


def _scalar(text: str) -> str:
    is_plain = re.fullmatch(r"[\w./][\w./-]*", text) and text.lower() != "null"
    return text if is_plain else json.dumps(text, ensure_ascii=False)


def _heading(file: Path, plant: Plant) -> str:
    time = "continuous time" if plant.dt is None else f"discrete time, with dt = {plant.dt:g}"
    lines = [f"A start for the model in {printable(file.name)[: limits.NAME_LENGTH]}, in {time}."]
    for what, names in (("state", plant.states), ("input", plant.inputs), ("output", plant.outputs)):
        if names:
            lines.append(f"{counted(len(names), what)}: {listed(names, _MOST_NAMED)}")
    return "".join(f"# {part}\n" for line in lines for part in textwrap.wrap(line, _WIDTH))


_ADVICE = """\
  # Keys written here win over the file's, such as states: [...] for names of your own.

# Each weight is 1 / size^2, for a size that the plant's own response suggests. Put in the largest
# values that you accept. A larger weight on a signal holds it more tightly; a larger R saves effort.
"""


def _bodies(plant: Plant) -> Iterator[str]:
    """Yield texts of the objectives and the run, from the most useful to the most likely to solve."""
    linear = plant.linear()
    assert linear is not None
    states, inputs = linear.B.shape
    views = [("Q", plant.states, np.eye(states), np.zeros((states, inputs)))]
    if plant.C is not None:
        views.insert(
            0, ("Qy", plant.outputs, plant.C, 0 * plant.C @ linear.B if plant.D is None else plant.D)
        )
    is_game = 1 < inputs <= _MOST_OBJECTIVES and states <= _MOST_STATES_OF_A_GAME
    for key, names, C, D in views:
        weights = first_weights(linear.A, linear.B, C, D, plant.dt is not None)
        weight = f"{key}: {_diagonal(names, weights.outputs)}"
        run = _run(plant.states, weights.outputs @ np.square(C))
        if is_game:
            yield _game(plant.inputs, weight, weights) + run
        yield _lone(plant.inputs, weight, weights) + run


def _game(inputs: Sequence[str], weight: str, weights: FirstWeights) -> str:
    lines = ["# Each input has an objective of its own. Keep in each only what that input should look after."]
    lines.append("objectives:")
    for name, R in zip(inputs, weights.inputs.tolist(), strict=True):
        lines += [f"  - name: {name}", f"    {weight}", f"    R: {R:g}"]
    return "\n".join(lines) + "\n"


def _lone(inputs: Sequence[str], weight: str, weights: FirstWeights) -> str:
    lines = ["objectives:", "  - name: regulate", f"    {weight}", f"    R: {_listed(weights.inputs)}"]
    if len(inputs) > 1:
        lines.insert(0, "# One objective is an LQR. For a game, add more: each takes the next `size` inputs.")
    return "\n".join(lines) + "\n"


def _run(states: Sequence[str], of_states: Array) -> str:
    """Return a run that starts with the most heavily weighted state at the size that its weight implies."""
    index = int(of_states.argmax())
    size = one_digit(np.array([(of_states[index] or 1.0) ** -0.5]))[0]
    return f"\nsimulation:\n  x0: {{{states[index]}: {size:g}}}    # the other states start at 0\n"


def _diagonal(names: Sequence[str], values: Array) -> str:
    if len(names) > _MOST_NAMED:
        return _listed(values)
    entries = [f"{name}:\0{value:g}" for name, value in zip(names, values.tolist(), strict=True)]
    return _wrapped("{diag: {" + ", ".join(entries) + "}}")


def _listed(values: Array) -> str:
    """Return a diagonal's text. A long one becomes its smallest entry, which is too tight for none."""
    if len(values) > _MOST_LISTED or values.min() == values.max():
        return f"{values.min():g}"
    return _wrapped("{diag: [" + ", ".join(f"{value:g}" for value in values.tolist()) + "]}")


def _wrapped(text: str) -> str:
    """Return the text on indented lines. A zero byte stands for a space at which no line may end."""
    lines = textwrap.wrap(text, _WIDTH - 10, break_long_words=False, break_on_hyphens=False)
    return "\n        ".join(lines).replace("\0", " ")
