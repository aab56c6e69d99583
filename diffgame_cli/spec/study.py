"""A spec with its overrides, fully evaluated and ready to run."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from diffgame_cli import limits
from diffgame_cli.concepts import Options
from diffgame_cli.errors import Mistake, Path
from diffgame_cli.linalg import Array
from diffgame_cli.linalg.instants import SAME_SAMPLE
from diffgame_cli.progress import Progress, silent
from diffgame_cli.simulation import Scenario
from diffgame_cli.spec.game.games import GameBuilder
from diffgame_cli.spec.loop.constraints import ConstraintBuilder
from diffgame_cli.spec.loop.diagrams import check_cascade, names_in_results, unused_externals
from diffgame_cli.spec.loop.loops import LoopBuilder
from diffgame_cli.spec.loop.nonlinear_games import NonlinearBuilder, with_nonlinear_defaults
from diffgame_cli.spec.loop.observers import ObserverBuilder
from diffgame_cli.spec.parsing.mistakes import SpecError
from diffgame_cli.spec.parsing.schema import Root
from diffgame_cli.spec.parsing.source import Overrides, Spec
from diffgame_cli.spec.plant.true_plants import TruePlantBuilder
from diffgame_cli.spec.plant.units import column_units
from diffgame_cli.spec.plant.whole_models import with_models_written_out
from diffgame_cli.spec.values.dimensions import (
    Dimensions,
    game_dimensions,
    numbered,
    plant_inputs,
    plant_states,
)
from diffgame_cli.spec.values.evaluator import CONSTANTS, Evaluator, Size
from diffgame_cli.wording import printable


@dataclass(frozen=True)
class Study:
    name: str
    spec: Spec
    model: Root
    document: Any
    evaluator: Evaluator  # holds the parameters' values
    scenario: Scenario
    warnings: list[str]
    true_values: dict[str, float]  # of the parameters that the true plant changes
    units: dict[str, str]  # of the trajectory's columns that have one

    @property
    def cascade(self) -> bool:
        return bool(self.model.games)

    @property
    def has_x0(self) -> bool:
        return self.model.simulation.x0 is not None

    def refuse(self, path: Path, problem: str, hint: str) -> Exception:
        """Return the error for something that this spec lacks for one command."""
        return self.spec.error([Mistake(problem, hint, path)], self.document)

    def refuse_any(self, refusals: Sequence[tuple[object, Path, str, str]]) -> None:
        """Raise the first refusal that applies. Each has its condition, then the arguments of `refuse`."""
        for applies, path, problem, hint in refusals:
            if applies:
                raise self.refuse(path, problem, hint)


def build_study(spec: Spec, overrides: Overrides | None = None, progress: Progress = silent) -> Study:
    """Return the study of a spec with its overrides. Raises SpecError with every mistake that is found."""
    document, written, mistakes = spec.changed(overrides or {})
    if written is None:
        raise spec.error(mistakes, document)
    return evaluated(
        spec, document, written, Evaluator(spec.matrix_file, dict(CONSTANTS), mistakes), progress
    )


def evaluated(
    spec: Spec, document: Any, written: Root, evaluator: Evaluator, progress: Progress = silent
) -> Study:
    """Return the study of `document`, which has its overrides. `written` is its validated model."""
    explain = partial(spec.error, document=document)
    mistakes = evaluator.mistakes
    warnings = list(spec.warnings)
    parameters = document.get("parameters") or {}
    true_values: dict[str, float] = {}
    try:
        with np.errstate(all="ignore"):
            evaluator.define(parameters)
            model = with_models_written_out(evaluator, spec, written, warnings)
            model = with_nonlinear_defaults(evaluator, model, warnings)
            scenario, top = _scenario(evaluator, model, progress, explain, warnings)
            if scenario is not None and written.simulation.parameters:
                builder = TruePlantBuilder(evaluator, spec, written, parameters, top, scenario)
                scenario, true_values = builder.build() or (None, {})
    except Mistake as mistake:
        raise explain([*mistakes, mistake]) from None
    units = column_units(evaluator, model.system.units, scenario) if scenario else {}
    if mistakes or scenario is None:
        raise explain(mistakes)
    name = printable(model.name or spec.name)
    return Study(name, spec, model, document, evaluator, scenario, warnings, true_values, units)


def _scenario(
    evaluator: Evaluator,
    model: Root,
    progress: Progress,
    explain: Callable[[Sequence[Mistake]], SpecError],
    warnings: list[str],
) -> tuple[Scenario | None, GameBuilder]:
    """Return the scenario on the plant that is designed for, and the builder of the top-level system."""
    tolerance = evaluator.number(("tolerances", "residual"), model.tolerances.residual, 0, 1e-2)
    band = evaluator.number(("tolerances", "state"), model.tolerances.state, 0)
    samples = evaluator.count(("simulation", "samples"), model.simulation.samples, 2, limits.SAMPLES)
    top, games = _builders(evaluator, model, Options(tolerance=tolerance or 1.0, progress=progress))
    duration = _duration(evaluator, model, games, top.plant_dt)
    x0 = _initial_state(evaluator, model, top.dimensions.states)
    nonlinear = NonlinearBuilder(evaluator, model)
    if nonlinear.refuses_pairs():
        return None, top
    loop = LoopBuilder(evaluator, model, top, games, explain).build(x0)
    plant, blocks = loop or (None, ())
    observers = ObserverBuilder(evaluator, model, top, plant)
    first = observers.on(blocks[0] if blocks else None)
    noise = observers.noise()
    scenario = None
    if not (evaluator.mistakes or plant is None or first is None or x0 is None or band is None):

        def located(mistake: Mistake) -> str:
            return str(explain([mistake]))

        unit = "steps" if model.system.time == "discrete" and model.system.dt is None else "s"
        blocks = (first, *blocks[1:])
        scenario = Scenario(plant, blocks, x0, duration, samples, band, located, noise=noise, time_unit=unit)
        if scenario.steady_input_follows_model:
            top.integrals.refuse_feedthrough(evaluator)
    scenario = ConstraintBuilder(evaluator, model, top).on(scenario)
    if scenario is not None and model.first_cost:
        scenario = nonlinear.on(scenario)
    warnings += unused_externals(scenario.diagram) if scenario else []
    warnings += [warning for game in dict.fromkeys([top, *games]) for warning in game.warnings]
    return None if evaluator.mistakes else scenario, top


def _builders(evaluator: Evaluator, model: Root, options: Options) -> tuple[GameBuilder, list[GameBuilder]]:
    """Return the builder of the top-level system, and those of the games; a lone game's is both."""
    system = model.system
    states = plant_states(evaluator, (), model)
    inputs = plant_inputs(evaluator, (), system, states)
    if system.dynamics is not None:
        inputs = inputs or _inputs_used(evaluator, system.dynamics)
        for key in ("A", "B"):
            if getattr(system, key) is not None:
                evaluator.note(
                    ("system", key),
                    f"dynamics replaces {key}",
                    "Keep one or the other.",
                    ("system", "dynamics"),
                )
    elif system.operating_point is not None:
        evaluator.note(
            ("system", "operating_point"),
            "an operating point applies only to a plant given by system.dynamics",
            "Remove it, or give system.dynamics.",
        )
    if not model.games:
        game = GameBuilder(
            evaluator, (), model, game_dimensions(evaluator, (), model, states, inputs), options
        )
        return game, [game]
    check_cascade(evaluator, model)
    games = []
    for index, (play, names) in enumerate(zip(model.games, names_in_results(model), strict=True)):
        base = ("games", index)
        for key in ("states", "inputs"):
            if getattr(play.system, key) is None:
                hint = "Its states name the signals that it measures, and its inputs those that it sets."
                evaluator.note((*base, "system"), f"{key} is missing", hint)
        measured = plant_states(evaluator, base, play)
        dimensions = game_dimensions(
            evaluator, base, play, measured, plant_inputs(evaluator, base, play.system, measured)
        )
        games.append(GameBuilder(evaluator, base, play, dimensions, options, names))
    return GameBuilder(evaluator, (), model, Dimensions(states, inputs, None, (), ()), options), games


def _inputs_used(evaluator: Evaluator, dynamics: dict[str, Any]) -> Size | None:
    """Return the inputs of a spec that lists none: u1, u2, ... as far as the dynamics use those."""
    numbers = [int(k) for text in dynamics.values() for k in re.findall(r"\bu([1-9]\d{0,5})\b", str(text))]
    if not numbers:
        evaluator.note(("system",), "inputs is missing", "List the names of the inputs that dynamics uses.")
    return numbered(
        evaluator, ("system", "dynamics"), max(numbers, default=None), "inputs", "u", limits.INPUTS
    )


def _duration(
    evaluator: Evaluator, model: Root, games: Sequence[GameBuilder], dt: float | None
) -> float | None:
    path, node = ("simulation", "duration"), model.simulation.duration
    given = evaluator.count(path, node, 1, limits.STEPS) if dt else evaluator.number(path, node, 0, 1e15)
    duration = given and given * (dt or 1.0)
    for game in games:
        timing = game.timing
        end = timing.horizon and timing.horizon * (game.plant_dt or 1.0)
        if end and timing.dt:
            end = timing.dt * round(min(end / timing.dt, 1e18))
        if duration and end and duration > end * (1 + SAME_SAMPLE) and game.play.update is None:
            hint = "Shorten it, or add update: {period: ...} for a receding horizon."
            evaluator.note(
                path, "the run would outlast the horizon, where the gains end", hint, (*game.base, "horizon")
            )
    return duration


def _initial_state(evaluator: Evaluator, model: Root, states: Size | None) -> Array | None:
    """Return x0, or else the operating point, where games that depend on the state are then solved."""
    point = model.system.operating_point
    if model.simulation.x0 is not None:
        return evaluator.vector(("simulation", "x0"), model.simulation.x0, states)
    found = None
    if point and point.state is not None:
        found = evaluator.extended({}, []).vector((), point.state, states)
    return evaluator.for_each(np.zeros(states.count)) if found is None and states else found
