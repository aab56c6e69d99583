"""The closed loop of a spec: each game's stage in it, and the plant that they act on."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any, TypeVar

from diffgame_cli.errors import InputError, SolveError
from diffgame_cli.game import Array
from diffgame_cli.simulation import Design, Plant, Stage
from diffgame_cli.simulation.scenario import Command, Values
from diffgame_cli.spec.games import GameReader
from diffgame_cli.spec.linearise import Lineariser
from diffgame_cli.spec.mistakes import Mistake, Path, SpecError, quoted
from diffgame_cli.spec.models import CascadeGame, Root
from diffgame_cli.spec.reader import Reader, Size
from diffgame_cli.spec.wiring import Wiring

T = TypeVar("T")
Explain = Callable[[Sequence[Mistake]], SpecError]


@dataclass(frozen=True)
class Frame:
    """The plant's sizes, and the readers of the games on it."""

    model: Root
    states: Size
    inputs: Size
    dt: float | None  # of a discrete plant
    games: Sequence[GameReader]
    plant: GameReader  # the reader of the top-level system, which is also a lone game's


def changing_names(reader: Reader, game: GameReader, only: Sequence[str] = ()) -> dict[str, Path]:
    """The names in a game's matrices that are no parameters, each with a place that uses it."""
    found: dict[str, Path] = {}
    for path, node in game.matrices():
        form = reader.form(path, node) if not only or path[-1] in only else None
        for _, expression, place in form.formulas if form else ():
            found |= {name: path + place for name in expression.names if name not in reader.values}
    return found


def fixed_stage(reader: Reader, frame: Frame, game: GameReader, design: Design) -> Stage:
    play, update = game.play, game.play.update
    cascade = play if isinstance(play, CascadeGame) else None
    tracking = cascade.tracking if cascade else frame.model.simulation.tracking
    stage = Stage(cascade.name if cascade else "game", design, tracking == "feedforward")
    if update is None:
        return stage
    path, dt = (*game.base, "update", "period"), design.game.dt
    period = reader.number(path, update.period, 0) or 1.0
    period *= dt if dt and play.system.time == "discrete" else 1.0
    if dt and abs(period / dt - max(1, round(period / dt))) > 1e-9:
        reader.note(
            path, "the period is not a whole number of steps", "Make it a multiple of the sample period."
        )
    return replace(
        stage, period=period, hold_input=update.hold_input, hold_on_failure=update.on_failure == "hold"
    )


class Loop:
    """Notes mistakes in the reader. The loop can be started only if there were none."""

    def __init__(self, reader: Reader, frame: Frame, explain: Explain) -> None:
        self.reader, self.frame, self.explain = reader, frame, explain
        model, system = frame.model, frame.model.system
        self.wiring = wiring = Wiring(reader, model, frame.states, frame.inputs, frame.dt)
        self.uses = [changing_names(reader, game) for game in frame.games]
        self.frozen: list[str] = []  # what the dynamics use besides states and inputs, such as the time
        if system.dynamics is None:
            self._add_linear_plant()
        else:
            wiring.add_dynamics(system.dynamics)
            own = [*frame.states.names, *frame.inputs.names]
            if not model.games:
                self.frozen = sorted(wiring.graph.reach(wiring.rates, own) & wiring.graph.sources - set(own))
        for game, uses in zip(frame.games, self.uses, strict=True):
            if game.layout.states and game.layout.inputs:
                wiring.add_game(
                    game.layout.states, game.layout.inputs, self._target(game), [*uses, *self.frozen]
                )
        wiring.close({name: path for uses in self.uses for name, path in uses.items()})

    def _target(self, game: GameReader) -> tuple[Path, Any]:
        model, point = self.frame.model, self.frame.model.system.operating_point
        if isinstance(game.play, CascadeGame):
            return (*game.base, "target"), game.play.target
        if model.simulation.target is None and point is not None:
            return ("system", "operating_point", "state"), point.state
        return ("simulation", "target"), model.simulation.target

    def _at(self, read: Callable[[Reader], T | None], names: Sequence[str], values: Values) -> T:
        """Read something again while the plant runs, where a mistake ends the run."""
        reader = self.reader.extended(dict(zip(names, values, strict=True)), [])
        found = read(reader)
        if found is None:
            raise SolveError(str(self.explain(reader.mistakes)))
        return found

    def _add_linear_plant(self) -> None:
        frame = self.frame
        names = list(changing_names(self.reader, frame.plant, only=("A", "B")))
        matrices = lru_cache(maxsize=1)(lambda values: self._at(frame.plant.plant, names, values))
        of_error = not frame.model.games and frame.model.simulation.tracking == "error"
        self.wiring.add_linear(matrices, names, of_error)

    def check_matrices(self) -> None:
        """For a loop that cannot be started: note what else is wrong in the games' matrices."""
        reader = self.reader.extended({})
        reader.broken = reader.broken | reader.changing
        for game in self.frame.games:
            if game is self.frame.plant and self.frame.model.system.dynamics is not None:
                game.linearise = lambda _: None
            game.design(reader)

    def start(self, x0: Array) -> tuple[Plant, list[Stage], Values]:
        """The plant, the stages and the first game's target at the initial state. Raises Mistake."""
        frame, wiring, system = self.frame, self.wiring, self.frame.model.system
        # No game has been solved yet, so each is taken to command nothing.
        idle = [_idle(game.layout.inputs.count) for game in frame.games if game.layout.inputs]
        start = wiring.start(x0, idle)
        names = [*self.reader.changing, *self.frozen]
        values, targets = wiring.function(names, ["target 0"])(0.0, start.tolist(), idle)
        initial = self.reader.extended(dict(zip(names, values, strict=True)))
        lineariser = None
        if system.dynamics is None:
            frame.plant.plant(initial)
        elif not frame.model.games:
            sizes, discrete = (frame.states, frame.inputs), frame.dt is not None
            lineariser = Lineariser(
                wiring.graph, *sizes, wiring.rates, self.frozen, system.operating_point, discrete
            )
            frame.plant.linearise = lineariser
        stages = [self._stage(index, initial) for index in range(len(frame.games))]
        if lineariser and lineariser.warning:
            frame.plant.warnings[lineariser.warning] = None
        evaluate = wiring.evaluator()

        def guarded(time: float, state: Values, laws: Sequence[Command]) -> tuple[Values, Values]:
            try:
                rates, recorded = evaluate(time, state, laws)
            except Mistake as mistake:
                raise SolveError(
                    f"the simulation stopped at t = {time:.6g}: {self.explain([mistake])}"
                ) from None
            return rates, recorded

        return Plant(start, tuple(wiring.signals), guarded), [stage for stage in stages if stage], targets[0]

    def _stage(self, index: int, initial: Reader) -> Stage | None:
        game, uses, graph = self.frame.games[index], self.uses[index], self.wiring.graph
        design = game.design(initial)
        if design is None:
            return None
        stage = fixed_stage(self.reader, self.frame, game, design)
        stage = replace(stage, steady_target=not graph.reach([f"target {index}"]) & graph.sources)
        names = [*uses, *self.frozen]
        if stage.period is not None:
            return replace(stage, redesign=lambda values: self._at(game.design, names, values))
        roots = graph.reach(names) & graph.sources
        if roots == {"t"} and design.game.horizon is not None:
            return replace(stage, design=self._scheduled(game, design, names))
        for name, path in uses.items():
            if graph.reach([name]) & graph.sources:
                hint = "Add update: {period: ...} to solve it again as the plant runs"
                hint += ", or give a finite horizon." if roots == {"t"} else "."
                self.reader.note(path, f"the game depends on {quoted(name)}, which changes", hint)
        return stage

    def _scheduled(self, game: GameReader, design: Design, names: Sequence[str]) -> Design:
        """A finite horizon whose matrices are known functions of time."""
        signals = self.wiring.graph.function([("t",)], [names])

        @lru_cache(maxsize=32)
        def at(time: float) -> Design:
            try:
                return self._at(game.design, names, signals((time,))[0])
            except (Mistake, SolveError) as error:
                cause = self.explain([error]) if isinstance(error, Mistake) else error
                raise InputError(f"at t = {time:.6g}, {cause}") from None

        terminal = at(design.game.duration or 0.0).game.terminal
        varying = replace(design.game, terminal=terminal, varying=lambda time: at(time).game)
        return replace(design, game=varying, actuators=lambda time: at(time).actuators(time))


def _idle(count: int) -> Command:
    return lambda *_: [0.0] * count
