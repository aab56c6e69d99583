"""The closed loop of a spec: its plant, and a block for each of its games."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from typing import Any

import numpy as np

from diffgame_cli.controllers import Block, Design
from diffgame_cli.controllers.block import Updating
from diffgame_cli.errors import InputError, Mistake, Path, SolveError
from diffgame_cli.expressions import ArrayExpression
from diffgame_cli.expressions.graph import Key
from diffgame_cli.linalg import Array
from diffgame_cli.linalg.instants import SAME_INSTANT, SAME_SAMPLE
from diffgame_cli.model.diagram import Diagram, Ports
from diffgame_cli.model.plant import LinearDynamics, Plant
from diffgame_cli.model.sampling import sampled_like
from diffgame_cli.model.steady_state import Tracking
from diffgame_cli.model.timeline import Timeline
from diffgame_cli.spec.game.games import GameBuilder
from diffgame_cli.spec.game.redesigns import Redesigns, WholeDesign
from diffgame_cli.spec.loop.diagrams import check_definitions, check_uses
from diffgame_cli.spec.parsing.mistakes import SpecError
from diffgame_cli.spec.parsing.schema import CascadeGame, Root
from diffgame_cli.spec.plant.operating_points import (
    POINT,
    OperatingPointBuilder,
    at_target,
    follows_a_path,
    frozen_in_design,
    no_equilibrium,
)
from diffgame_cli.spec.plant.plants import output_fields, read_plant
from diffgame_cli.spec.values.evaluator import Evaluator, Size
from diffgame_cli.wording import quoted


@dataclass
class LoopBuilder:
    """The reader of a spec's loop. A method returns None where it has noted a mistake in the evaluator."""

    evaluator: Evaluator
    model: Root
    top: GameBuilder  # of the top-level system, which is also a lone game's
    games: Sequence[GameBuilder]
    explain: Callable[[Sequence[Mistake]], SpecError]
    _point: OperatingPointBuilder | None = None  # of a lone game on a nonlinear plant

    def build(self, x0: Array | None) -> tuple[Plant, tuple[Block, ...]] | None:
        """Return the plant and the blocks. Raises Mistake if an expression has no value at the start."""
        states, inputs = self.top.dimensions.states, self.top.dimensions.inputs
        if self._is_plain():
            return self._plain_loop(states, inputs)
        if states is None or inputs is None or self.evaluator.is_stack:
            return None
        diagram = self._diagram(states, inputs)
        if self.evaluator.mistakes or x0 is None:
            self._check_matrices()
            return None
        return self._started(diagram, x0)

    def _is_plain(self) -> bool:
        """Return whether the spec is one game on fixed matrices, whose names need not suit expressions."""
        model, system = self.model, self.model.system
        parts = (model.games, model.signals, model.external, model.update, system.limits, system.disturbances)
        if model.first_cost or any(parts):
            return False
        names = set(self.top.changing_names(self.evaluator))
        path, target = self._target(self.top)
        if target is not None and (form := self.evaluator.form(path, target)):
            names |= form.names - self.evaluator.values.keys()
        sizes = self.top.dimensions.states, self.top.dimensions.inputs
        running = ["t", *(name for size in sizes if size for name in size.names)]
        return system.dynamics is None and names.isdisjoint(running)

    def _plain_loop(self, states: Size | None, inputs: Size | None) -> tuple[Plant, tuple[Block, ...]] | None:
        evaluator = self.evaluator
        design = self.top.design(evaluator)
        if states is None or inputs is None:
            return None
        for name in set(states.names) & set(inputs.names):
            evaluator.note(
                inputs.origin, f"{quoted(name)} is both a state and an input", "Rename one.", states.origin
            )
        path, node = self._target(self.top)
        values = evaluator.vector(path, "0" if node is None else node, states)
        if design is None or values is None:
            return None
        n = states.count
        ports = Ports(tuple(states.names), tuple(inputs.names), ArrayExpression(values))
        tracking = Tracking(self._has_feedforward(self.top))
        A = ArrayExpression((design.game.unsampled or design.game).A[..., :n, :n])
        dynamics = LinearDynamics(
            A, ArrayExpression(design.B[..., :n, :]), None if tracking.feedforward else ports.target
        )
        plant = Plant(ports.measured, ports.drives, dynamics, self.top.plant_dt, **output_fields(self.top))
        block = Block("game", design, ports, tracking, tracking_time=self.top.integrals.tracking_time)
        return plant, (block,)

    def _target(self, game: GameBuilder) -> tuple[Path, Any]:
        point = self.model.system.operating_point
        if isinstance(game.play, CascadeGame):
            return (*game.base, "target"), game.play.target
        if self.model.simulation.target is None and point is not None:
            return (*POINT, "state"), point.state
        return ("simulation", "target"), self.model.simulation.target

    def _has_feedforward(self, game: GameBuilder) -> bool:
        section = game.play if isinstance(game.play, CascadeGame) else self.model.simulation
        return section.tracking == "feedforward"

    def _diagram(self, states: Size, inputs: Size) -> Diagram:
        evaluator, model = self.evaluator, self.model
        places = [game.changing_names(evaluator) for game in self.games]
        ports = [self._ports(game, tuple(used)) for game, used in zip(self.games, places, strict=True)]
        lone = None if model.games else ports[0]
        # Without a feedforward, it is the error from the target that obeys a linear model.
        origin = lone.target if lone and not self._has_feedforward(self.top) else None
        plant = read_plant(evaluator, model, self.top, origin)
        if lone and model.first_cost:
            ports[0] = replace(lone, scheduling=())
        elif lone and model.system.dynamics is not None:
            clock = ["t"] if follows_a_path(plant, lone) else []
            ports[0] = replace(
                lone, scheduling=tuple(dict.fromkeys([*lone.scheduling, *plant.frozen, *clock]))
            )
        driven: list[tuple[str, Path]] = [(name, ("signals", name)) for name in plant.signals]
        for game in self.games:
            if game.dimensions.states and (size := game.dimensions.inputs):
                driven += [(name, size.origin) for name in size.names]
        check_definitions(evaluator, model, states, inputs, driven)
        diagram = Diagram(plant, tuple(filter(None, ports)))
        if model.games:
            places.append(self.top.changing_names(evaluator))
        check_uses(evaluator, diagram, {name: path for used in places for name, path in used.items()})
        return diagram

    def _ports(self, game: GameBuilder, scheduling: tuple[str, ...]) -> Ports | None:
        states, inputs = game.dimensions.states, game.dimensions.inputs
        if states is None or inputs is None:
            return None
        path, node = self._target(game)
        target = None if node is None else self.evaluator.array_expression(path, node, states)
        target = target or ArrayExpression(np.zeros(states.count))
        formulas = tuple(game.changing_formulas(self.evaluator))
        return Ports(tuple(states.names), tuple(inputs.names), target, scheduling, states.origin, formulas)

    def _check_matrices(self) -> None:
        """Note what else is wrong in the games' matrices, for a loop that cannot be started."""
        evaluator = self.evaluator.extended({})
        evaluator.broken = evaluator.broken | evaluator.changing
        for game in self.games:
            game.design(evaluator)

    def _started(self, diagram: Diagram, x0: Array) -> tuple[Plant, tuple[Block, ...]] | None:
        """Return the plant and blocks, with each game designed for what it reads while none commands."""
        scheduling = [name for ports in diagram.ports for name in ports.scheduling]
        needed = diagram.program(self.evaluator.changing, scheduling, [("target", 0)])
        values = diagram.evaluate(needed, 0.0, diagram.start(x0).tolist(), diagram.idle)
        initial = self.evaluator.extended(
            {name: values[name] for name in (*self.evaluator.changing, *scheduling)}
        )
        if self.model.system.dynamics is None:
            self.top.plant(initial)
        elif not (self.model.games or self.model.first_cost):
            self._point = OperatingPointBuilder(self.model, diagram, self.top.dimensions)
        if self.model.first_cost:
            return self._with_costs(diagram, initial, np.array(values["target", 0]))
        blocks = [self._block(diagram, index, initial) for index in range(len(self.games))]
        return None if None in blocks else (diagram.plant, tuple(filter(None, blocks)))

    def _with_costs(
        self, diagram: Diagram, initial: Evaluator, target: Array
    ) -> tuple[Plant, tuple[Block, ...]] | None:
        """Return the plant and the block of a nonlinear game, with only its quadratic weights so far."""
        game = self.top
        for formula in diagram.ports[0].formulas:
            if not {"A", "B"}.intersection(formula.origin[:3]):
                hint = "Write that term in the objective's cost, which may use anything."
                self.evaluator.note(
                    formula.origin, "in a nonlinear game, the weights and M must be constant", hint
                )
        about = None if self.model.system.dynamics is None else at_target(diagram, target, {})
        design = game.design(initial, about)
        if design is None:
            return None
        tracking = Tracking(self._has_feedforward(game), not diagram.graph.sources([("target", 0)]))
        block = Block("game", design, diagram.ports[0], tracking, self._updating(game, design, ()))
        return diagram.plant, (block,)

    def _block(self, diagram: Diagram, index: int, initial: Evaluator) -> Block | None:
        game, ports, graph = self.games[index], diagram.ports[index], diagram.graph
        design = self._design(game, initial)
        if design is None:
            return None
        if design.about is not None and design.about.drift.any():
            game.warn(no_equilibrium(diagram.plant, design.about))
        name = game.play.name if isinstance(game.play, CascadeGame) else "game"
        tracking = Tracking(self._has_feedforward(game), is_constant=not graph.sources([("target", index)]))
        block = Block(name, design, ports, tracking, tracking_time=game.integrals.tracking_time)
        if game.play.update is not None:
            return replace(block, updating=self._updating(game, design, ports.scheduling))
        only_time = graph.leaves(ports.scheduling, diagram.plant.externals) == {"t"}
        if only_time and design.game.horizon is not None:
            return replace(block, design=self._scheduled(design, diagram, index))
        for used, path in game.changing_names(self.evaluator).items():
            if graph.leaves([used], diagram.plant.externals):
                hint = "Add update: {period: ...} to solve it again as the plant runs"
                hint += ", or give a finite horizon." if only_time else "."
                self.evaluator.note(path, f"the game depends on {quoted(used)}, which changes", hint)
        if self._point is not None and diagram.plant.frozen:
            game.warn(frozen_in_design(diagram.plant))
        return block

    def _design(self, game: GameBuilder, evaluator: Evaluator, sampled: bool = True) -> Design | None:
        return game.design(evaluator, self._point.linearisation(evaluator) if self._point else None, sampled)

    def _redesign(
        self, game: GameBuilder, names: Sequence[Key], values: Sequence[float], sampled: bool = True
    ) -> Design:
        """Return the design for other values of the changing names. A mistake here ends the run."""
        evaluator = self.evaluator.extended(dict(zip(names, values, strict=True)), [])
        design = self._design(game, evaluator, sampled)
        if design is None:
            raise SolveError(str(self.explain(evaluator.mistakes)))
        return design

    def _updating(self, game: GameBuilder, design: Design, names: Sequence[Key]) -> Updating | None:
        update = game.play.update
        if update is None:
            return None
        path = (*game.base, "update", "period")
        dt = design.game.dt
        period = (self.evaluator.number(path, update.period, 0) or 1.0) * (game.plant_dt or 1.0)
        if dt and abs(period / dt - max(1, round(period / dt))) > SAME_SAMPLE:
            hint = "Make it a multiple of the sample period."
            self.evaluator.note(path, "the period is not a whole number of steps", hint)
        redesign: WholeDesign = partial(self._redesign, game, names)
        if self._point is None and names:  # a linearisation changes with more than the written entries
            redesign = Redesigns(game, self.evaluator, names, redesign)
        if dt and abs(period / dt - round(period / dt)) > SAME_INSTANT:  # so that the two never drift apart
            period = dt * max(1, round(period / dt))
        return Updating(period, redesign, update.hold_input, update.on_failure == "hold")

    def _scheduled(self, design: Design, diagram: Diagram, index: int) -> Design:
        """Return a finite horizon's design with its matrices as functions of time, sampled as a whole."""
        game = self.games[index]
        names = diagram.ports[index].scheduling
        program = diagram.program(names)

        @lru_cache(maxsize=32)
        def at(time: float) -> Design:
            try:
                values: Mapping[Key, float] = program.run({"t": time})
                return self._redesign(game, names, [values[name] for name in names], sampled=False)
            except (Mistake, SolveError) as error:
                cause = self.explain([error]) if isinstance(error, Mistake) else error
                raise InputError(f"at t = {time:.6g}, {cause}") from None

        horizon = design.game.duration or 0.0
        terminal = at(horizon).game.terminal
        used: list[Key] = [("design", index)]
        if self._point is not None:
            used += [("target", index), *(("model", name) for name in diagram.plant.states)]
        written = at(0.0).game
        switches = () if written.discrete else Timeline(diagram, used).switches_before(horizon)
        varying = replace(written, terminal=terminal, varying=lambda time: at(time).game, switches=switches)
        return replace(design, game=sampled_like(design.game, varying), varying=at)
