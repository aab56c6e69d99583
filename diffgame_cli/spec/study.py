"""A spec with its overrides, fully evaluated and ready to run."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from diffgame_cli import limits
from diffgame_cli.game import Array
from diffgame_cli.simulation import Scenario, Stage
from diffgame_cli.solvers.result import Options, Progress, silent
from diffgame_cli.spec.games import GameReader
from diffgame_cli.spec.layout import Layout, lay_out, length_of, named, numbered, plant_inputs, plant_states
from diffgame_cli.spec.loops import Explain, Frame, Loop, changing_names, fixed_stage
from diffgame_cli.spec.mistakes import Mistake, Path, quoted
from diffgame_cli.spec.models import Root, objective_name
from diffgame_cli.spec.reader import CONSTANTS, Reader, Size
from diffgame_cli.spec.source import Overrides, Spec
from diffgame_cli.spec.text import printable


@dataclass(frozen=True)
class Study:
    name: str
    spec: Spec
    model: Root
    document: Any
    reader: Reader  # holds the parameters' values
    scenario: Scenario
    warnings: list[str]

    @property
    def cascade(self) -> bool:
        return bool(self.model.games)

    @property
    def has_x0(self) -> bool:
        return self.model.simulation.x0 is not None

    def refuse(self, path: Path, problem: str, hint: str) -> Exception:
        """The error for something that this spec lacks for one command."""
        return self.spec.error([Mistake(problem, hint, path)], self.document)


def build_study(spec: Spec, overrides: Overrides | None = None, progress: Progress = silent) -> Study:
    """Raises SpecError with every mistake that can be found."""
    document, model, mistakes = spec.changed(overrides or {})

    def explain(found: Sequence[Mistake]) -> Any:
        return spec.error(found, document)

    if model is None:
        raise explain(mistakes)
    reader = Reader(spec.matrix_file, dict(CONSTANTS), mistakes)
    warnings = list(spec.warnings)
    try:
        with np.errstate(all="ignore"):
            reader.define(document.get("parameters") or {})
            scenario = _scenario(reader, model, progress, explain, warnings)
    except Mistake as mistake:
        raise explain([*mistakes, mistake]) from None
    if mistakes or scenario is None:
        raise explain(mistakes)
    return Study(printable(model.name or spec.name), spec, model, document, reader, scenario, warnings)


def _scenario(
    reader: Reader, model: Root, progress: Progress, explain: Explain, warnings: list[str]
) -> Scenario | None:
    simulation, system = model.simulation, model.system
    tolerance = reader.number(("tolerances", "residual"), model.tolerances.residual, 0, 1e-2)
    band = reader.number(("tolerances", "state"), model.tolerances.state, 0)
    samples = reader.count(("simulation", "samples"), simulation.samples, 2, limits.SAMPLES)
    plant, games = _game_readers(reader, model, Options(tolerance=tolerance or 1.0, progress=progress))
    states, inputs = plant.layout.states, plant.layout.inputs
    dt = plant.timing.dt if system.time == "discrete" else None
    duration = _duration(reader, model, games, dt)
    C, outputs = _outputs(reader, model, states)
    x0 = _initial_state(reader, model, states)
    linear = not (model.games or model.signals or model.update or system.limits or system.disturbances)
    linear = linear and system.dynamics is None and not _uses_state_or_time(reader, model, plant)
    if states is None or inputs is None:
        if linear:  # the entries can still be checked
            plant.design(reader)
        return None
    for name in set(states.names) & set(inputs.names) if linear else ():
        reader.note(
            inputs.origin, f"{quoted(name)} is both a state and an input", "Rename one.", states.origin
        )
    frame = Frame(model, states, inputs, dt, games, plant)
    whole, stages = None, list[Stage]()
    target: Array | None = np.zeros(states.count)
    if linear:
        design = plant.design(reader)
        stages = [fixed_stage(reader, frame, plant, design)] if design else []
        if simulation.target is not None:
            target = reader.vector(("simulation", "target"), simulation.target, states)
    else:
        loop = Loop(reader, frame, explain)
        if reader.mistakes or x0 is None:
            loop.check_matrices()
            return None
        whole, stages, first_target = loop.start(x0)
        target = target if model.games else np.array(first_target)
    warnings += [warning for game in dict.fromkeys([plant, *games]) for warning in game.warnings]
    if reader.mistakes or x0 is None or target is None or C is None or band is None:
        return None
    names = tuple(states.names), tuple(inputs.names)
    return Scenario(tuple(stages), *names, whole, dt, x0, target, duration, samples, band, C, outputs)


def _uses_state_or_time(reader: Reader, model: Root, game: GameReader) -> bool:
    names, target = set(changing_names(reader, game)), model.simulation.target
    form = None if target is None else reader.form(("simulation", "target"), target)
    names |= (form.names if form else set()) - reader.values.keys()
    known = [name for size in (game.layout.states, game.layout.inputs) if size for name in size.names]
    return bool(names) and not names.isdisjoint(["t", *known])


def _game_readers(reader: Reader, model: Root, options: Options) -> tuple[GameReader, list[GameReader]]:
    """The reader of the top-level system, and those of the games; a lone game's is both."""
    system = model.system
    states = plant_states(reader, (), model)
    inputs = plant_inputs(reader, (), system, states)
    if system.dynamics is not None:
        inputs = inputs or _inputs_used(reader, system.dynamics)
        for key in ("A", "B"):
            if getattr(system, key) is not None:
                reader.note(
                    ("system", key),
                    f"dynamics replaces {key}",
                    "Keep one or the other.",
                    ("system", "dynamics"),
                )
    elif system.operating_point is not None:
        reader.note(
            ("system", "operating_point"),
            "only dynamics is linearised",
            "Remove it, or give system.dynamics.",
        )
    if not model.games:
        game = GameReader(reader, (), model, lay_out(reader, (), model, states, inputs), options)
        return game, [game]
    _check_cascade(reader, model)
    games = []
    for index, play in enumerate(model.games):
        base = ("games", index)
        for key in ("states", "inputs"):
            if getattr(play.system, key) is None:
                hint = "Its states name the signals that it measures, and its inputs those that it sets."
                reader.note((*base, "system"), f"{key} is missing", hint)
        measured = plant_states(reader, base, play)
        layout = lay_out(reader, base, play, measured, plant_inputs(reader, base, play.system, measured))
        games.append(GameReader(reader, base, play, layout, options))
    return GameReader(reader, (), model, Layout(states, inputs, None, (), ()), options), games


def _check_cascade(reader: Reader, model: Root) -> None:
    """Keys that describe one game have no meaning at the top of a cascade, and would be ignored."""
    own = (
        "objectives",
        "horizon",
        "discount_rate",
        "discount_factor",
        "solver",
        "lqr",
        "worst_case",
        "update",
    )
    path: Path
    for path, section, keys in (
        ((), model, own),
        (("system",), model.system, ("M", "mixing", "sampled_cost")),
        (("simulation",), model.simulation, ("target", "tracking")),
    ):
        for key in section.model_fields_set.intersection(keys):
            reader.note(
                (*path, key), f"with games, each game has its own {key}", "Move it into a game.", ("games",)
            )
    system = model.system
    if system.time == "sampled":
        reader.note(
            ("system", "time"), "with games, the plant is continuous or discrete", "Sample each game instead."
        )
    if system.dynamics is None and system.B is None:
        reader.note(("system",), "B is missing", "Give A and B, or dynamics.")
    seen: dict[tuple[str, str], Path] = {}
    for index, game in enumerate(model.games):
        if system.time == "discrete" and game.system.time != "discrete":
            reader.note(
                ("games", index, "system"),
                "a discrete plant needs discrete games",
                "Set time: discrete here.",
            )
        names: list[tuple[str, str, Path]] = [("games", game.name, ("games", index, "name"))]
        for k, objective in enumerate(game.objectives):
            names.append(("objectives", objective_name(objective.name, k), ("games", index, "objectives", k)))
        for kind, name, path in names:
            if seen.setdefault((kind, name), path) != path:
                reader.note(
                    path,
                    f"two {kind} are called {quoted(name)}",
                    "Give each a name of its own.",
                    seen[kind, name],
                )


def _inputs_used(reader: Reader, dynamics: dict[str, Any]) -> Size | None:
    """Without a list of inputs, they are u1, u2, ... as far as the dynamics use those."""
    numbers = [int(k) for text in dynamics.values() for k in re.findall(r"\bu([1-9]\d{0,5})\b", str(text))]
    if not numbers:
        reader.note(("system",), "inputs is missing", "List the names of the inputs that dynamics uses.")
    return numbered(reader, ("system", "dynamics"), max(numbers, default=None), "inputs", "u", limits.INPUTS)


def _duration(reader: Reader, model: Root, games: Sequence[GameReader], dt: float | None) -> float | None:
    path, node = ("simulation", "duration"), model.simulation.duration
    given = reader.count(path, node, 1, limits.STEPS) if dt else reader.number(path, node, 0, 1e15)
    duration = given and given * (dt or 1.0)
    for game in games:
        timing = game.timing
        end = timing.horizon and timing.horizon * (
            timing.dt or 1.0 if game.play.system.time == "discrete" else 1.0
        )
        if end and timing.dt:
            end = timing.dt * round(min(end / timing.dt, 1e18))
        if duration and end and duration > end * (1 + 1e-9) and game.play.update is None:
            hint = "Shorten it, or add update: {period: ...} for a receding horizon."
            reader.note(
                path, "the run would outlast the horizon, where the gains end", hint, (*game.base, "horizon")
            )
    return duration


def _outputs(reader: Reader, model: Root, states: Size | None) -> tuple[Array | None, tuple[str, ...]]:
    system, path = model.system, ("system", "C")
    if system.C is None:
        if system.outputs is not None:
            reader.note(("system", "outputs"), "outputs needs C", "Add system.C, with a row for each output.")
        return np.zeros((0, states.count if states else 0)), ()
    if system.outputs is not None:
        size = named(reader, ("system", "outputs"), system.outputs, "outputs", limits.STATES)
    else:
        size = numbered(
            reader, path, length_of(reader, path, system.C, states, axis=0), "outputs", "y", limits.STATES
        )
    return reader.matrix(path, system.C, size, states), tuple(size.names) if size else ()


def _initial_state(reader: Reader, model: Root, states: Size | None) -> Array | None:
    """Without an x0, games that depend on the state are solved at the operating point."""
    point = model.system.operating_point
    if model.simulation.x0 is not None:
        return reader.vector(("simulation", "x0"), model.simulation.x0, states)
    found = (
        reader.extended({}, []).vector((), point.state, states) if point and point.state is not None else None
    )
    return np.zeros(states.count) if found is None and states else found
