"""What is to be simulated: a plant, the games that control it, and where it starts."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from diffgame_cli.controllers import Block, Designer, SolvedDesign, nash
from diffgame_cli.controllers.observer_gain import ObserverGain
from diffgame_cli.errors import Mistake, SolveError
from diffgame_cli.expressions.graph import Key
from diffgame_cli.linalg import Array
from diffgame_cli.model.constraints import Constraints
from diffgame_cli.model.diagram import Diagram
from diffgame_cli.model.nonlinear_game import NonlinearGame
from diffgame_cli.model.observer import Observer
from diffgame_cli.model.plant import Plant
from diffgame_cli.model.steady_state import Tracking, steady_state
from diffgame_cli.model.timeline import Timeline
from diffgame_cli.progress import Progress

if TYPE_CHECKING:  # `solve` starts sooner without the controller's step
    from diffgame_cli.controllers.controller import Controller, Step
    from diffgame_cli.controllers.log import BlockLog


@dataclass(frozen=True)
class Noise:
    """The settings of a run that draws the noises of its observer."""

    seed: int
    step: float | None  # seconds between draws; None until one is chosen for a continuous loop


@dataclass(frozen=True)
class Scenario:
    plant: Plant
    blocks: tuple[Block, ...]
    x0: Array
    duration: float | None = None  # seconds; by default, the horizon or long enough to converge
    samples: int | None = None
    band: float = 1e-7  # the error has converged once its norm stays under this
    explain: Callable[[Mistake], str] = str  # says where an expression that failed was written
    is_duration_chosen: bool = False  # by another run, and so within the limits
    nominal: Plant | None = None  # the plant that the games were designed for, if `plant` is another
    noise: Noise | None = None
    has_target: bool = True  # false for a nonlinear game whose goals are in its costs alone
    time_unit: str = "s"  # for labels: "steps" if a discrete plant was given no sample period

    def on(self, plant: Plant) -> "Scenario":
        """Return the same controllers on a true plant that differs."""
        blocks = [replace(one, tracking=replace(one.tracking, plant_differs=True)) for one in self.blocks]
        return replace(self, plant=plant, blocks=tuple(blocks), nominal=self.plant)

    @property
    def as_designed(self) -> "Scenario":
        """The same controllers on the plant that they were designed for."""
        if self.nominal is None:
            return self
        blocks = [replace(one, tracking=replace(one.tracking, plant_differs=False)) for one in self.blocks]
        return replace(self, plant=self.nominal, blocks=tuple(blocks), nominal=None)

    @cached_property
    def linear_model(self) -> tuple[Array, Array] | None:
        """The plant's A and B at a lone game's operating point; None in a cascade, or if there are none."""
        if not self.is_state_feedback or self.is_nonlinear_game:
            return None
        if (plant := self.plant.linear()) is not None:
            return plant.A, plant.B
        from diffgame_cli.model.linearisation import Lineariser

        about = self.lone.design.about
        state, inputs = (about.state, about.input) if about else (self.target, np.zeros(len(self.inputs)))
        try:
            found = Lineariser(self.plant).at(state, inputs, self.diagram.first_values(self.x0))
        except Mistake:
            return None
        return found.A, found.B

    @cached_property
    def diagram(self) -> Diagram:
        return Diagram(self.plant, tuple(block.ports for block in self.blocks))

    @property
    def deployed(self) -> "Scenario":
        """The same controller as a program runs it: its target may move, and it knows no disturbance."""
        designed = self.as_designed
        blocks = [
            replace(one, tracking=replace(one.tracking, is_adjustable=True), ends_at_horizon=False)
            for one in designed.blocks
        ]
        return replace(
            designed, plant=replace(designed.plant, disturbances={}), blocks=tuple(blocks), noise=None
        )

    def first_step(self, designer: Designer) -> tuple["Controller", "Step", dict[str, float]]:
        """Return the controller, its step at x0, and the external signals there. Raises SolveError."""
        from diffgame_cli.controllers.controller import Controller

        controller = Controller(self.diagram, self.blocks, designer)
        sensors = controller.sensors
        try:
            external = self.diagram.external_values(0.0, self.diagram.start(self.x0).tolist())
            step = controller.step(
                controller.init(), 0.0, sensors.C @ self.x0 + sensors.D @ controller.first_input, external
            )
            if step.failure and None in step.memory.decisions:
                raise step.failure
        except Mistake as mistake:
            raise SolveError(f"the controller cannot start: {self.explain(mistake)}") from None
        return controller, step, external

    def stopped(self, time: float, cause: Exception | None) -> SolveError:
        """Return the error that ends a run at this time. A Mistake is given its place in the spec."""
        reason = self.explain(cause) if isinstance(cause, Mistake) else cause
        return SolveError(f"the simulation stopped at t = {time:.6g}: {reason}")

    def first_log(self, designer: Designer) -> "BlockLog":
        """Return the log of a lone game's first step, on the design's model. Raises SolveError."""
        from diffgame_cli.controllers.log import BlockLog

        log = BlockLog(self.lone)
        for decision in filter(None, self.as_designed.first_step(designer)[1].memory.decisions):
            log.record(0.0, decision)
        return log

    def solved(self, designer: Designer = nash) -> list[SolvedDesign]:
        """Return each game solved at the initial state. Raises SolveError."""
        if len(self.blocks) > 1:  # a game may depend on what another commands
            return [one.tuning.policy.solved for one in self.first_step(designer)[1].memory.decisions if one]
        solved = designer(self.lone.design, None)
        _ = self.observer_gain  # its failure is the design's
        return [solved]

    @property
    def lone(self) -> Block:
        """The block of a spec that has one game. Whatever uses it must have refused cascades."""
        (block,) = self.blocks
        return block

    @cached_property
    def observer(self) -> Observer | None:
        return next((block.observer for block in self.blocks if block.observer), None)

    @property
    def observer_gain(self) -> ObserverGain | None:
        """The observer's gain, if there is an observer. Raises SolveError."""
        return self.lone.observer_gain if self.observer else None

    @cached_property
    def constraints(self) -> Constraints | None:
        return next((block.constraints for block in self.blocks if block.constraints), None)

    @cached_property
    def nonlinear(self) -> NonlinearGame | None:
        return next((block.design.nonlinear for block in self.blocks if block.design.nonlinear), None)

    @property
    def has_receding_plans(self) -> bool:
        return any(block.has_receding_plans for block in self.blocks)

    @property
    def tick(self) -> float | None:
        """The shortest time between the samples of a held command, or None if none is held."""
        return min((block.tick for block in self.blocks if block.tick), default=None)

    @property
    def progress(self) -> Progress:
        """The callback to which long work reports how far it has got. All games share it."""
        return self.blocks[0].design.options.progress

    @property
    def states(self) -> tuple[str, ...]:
        return self.plant.states

    @property
    def inputs(self) -> tuple[str, ...]:
        return self.plant.inputs

    @property
    def horizon(self) -> float | None:
        """The time at which the first game's gains end."""
        return min((block.horizon for block in self.blocks if block.horizon), default=None)

    @property
    def is_state_feedback(self) -> bool:
        return self.diagram.is_state_feedback

    @property
    def is_linear(self) -> bool:
        """Whether a plant of constant matrices has one game, whose design and target never change."""
        return (
            self.plant.linear() is not None
            and self.is_state_feedback
            and self.is_unchanging
            and not self.nonlinear
        )

    @property
    def is_unchanging(self) -> bool:
        """Whether all targets are constant, and no design depends on anything that changes."""
        return not any(block.ports.target.names or block.ports.scheduling for block in self.blocks)

    @property
    def is_nonlinear_game(self) -> bool:
        return self.nonlinear is not None

    @property
    def ends_with_run(self) -> bool:
        """Whether the loop is not followed past its run: it has noise, or would need new plans."""
        return self.horizon is None and (self.noise is not None or self.is_nonlinear_game)

    @property
    def periods(self) -> list[float]:
        """The periods of the plant's steps, the draws of noise, the samples and the updates."""
        clocks = [period for block in self.blocks for period in (block.period, block.tick)]
        return [period for period in (self.plant.dt, self.noise and self.noise.step, *clocks) if period]

    @cached_property
    def timeline(self) -> Timeline:
        return Timeline(self.diagram)

    @cached_property
    def measured(self) -> dict[str, int]:
        """The names that the games measure, each with its first column among all their errors."""
        names = [name for block in self.blocks for name in block.ports.measured]
        return {name: names.index(name) for name in dict.fromkeys(names)}

    @property
    def tracked_outputs(self) -> Sequence[str]:
        """The outputs that have a target: their value at the states' target and the steady inputs."""
        return self.column_names["outputs"] if self.plant.outputs and self.is_state_feedback else ()

    def tracked(self, errors: Array, excess: Array) -> Array:
        """Return rows of the errors of `measured` and then of `tracked_outputs`.

        They are made from rows of the games' errors, and of the inputs beyond `steady_inputs`.
        """
        if not self.is_state_feedback:
            return errors[:, list(self.measured.values())]
        return errors if self.plant.C is None else np.hstack((errors, self.plant.output_rows(errors, excess)))

    def tracked_at(self, errors: Array, inputs: Array) -> Array:
        """Return the errors of all that is tracked, from one row of the games' errors and one of inputs."""
        return np.asarray(self.tracked(errors, inputs - self.steady_inputs)[0] + self.offsets)

    @cached_property
    def steady_inputs(self) -> Array:
        """The inputs that hold the target at t = 0, where the outputs depend on them; otherwise zeros."""
        if self.plant.D is None or not self.is_state_feedback:
            return np.zeros(len(self.inputs))
        design = self.lone.design
        return steady_state(
            design.game, design.about, Tracking(self.lone.tracking.feedforward), self.target
        ).inputs[:, -1]

    @cached_property
    def offsets(self) -> Array:
        """The corrections to `tracked`, where a true plant's outputs at the target are not the design's."""
        offsets = np.zeros(len(self.measured) + len(self.tracked_outputs))
        if self.nominal is not None and self.tracked_outputs:
            point = self.target[None], self.steady_inputs[None]
            offsets[len(self.measured) :] = self.plant.output_rows(*point) - self.nominal.output_rows(*point)
        return offsets

    @cached_property
    def outputs_without_target(self) -> set[str]:
        """The outputs whose true C differs if the target changes, or with a D if the steady input does."""
        plant = self.plant
        if plant.C is None or not self.is_state_feedback or (self.nominal is None and plant.D is None):
            return set()
        target_changes = bool(self.lone.ports.target.names)
        lacking = (plant.C != (self.nominal or plant).C).any(axis=1) & target_changes
        if plant.D is not None and (target_changes or self.steady_input_follows_model):
            lacking |= plant.D.any(axis=1)
        return {name for name, lacks in zip(self.tracked_outputs, lacking, strict=False) if lacks}

    @property
    def steady_input_follows_model(self) -> bool:
        """Whether a lone game has a steady input, and more of its design changes than the weights."""
        if not self.is_state_feedback:
            return False
        block = self.lone
        is_written = any("system" in one.origin or "B" in one.origin for one in block.ports.formulas)
        if block.design.about is None:
            return is_written and block.tracking.feedforward
        return is_written or bool(self.plant.frozen)

    @cached_property
    def step_times(self) -> list[float]:
        """The time of the last step in each tracked target: 0 if that is constant, and NaN if it moves."""
        if self.is_unchanging:
            return [0.0] * (len(self.measured) + len(self.tracked_outputs))
        starts, targets = self.timeline.targets
        no_inputs = np.zeros((1, len(self.inputs)))
        is_moving = self.tracked(np.diag(np.isnan(targets[0]) * 1.0), no_inputs).any(axis=0)
        jumps = np.diff(self.tracked(np.nan_to_num(targets), no_inputs), axis=0) != 0
        jumps[starts[1:] >= (self.horizon or np.inf)] = False  # nothing happens after the horizon
        last = (starts[1:, None] * jumps).max(axis=0, initial=0.0)
        if (dt := self.plant.dt) is not None:
            last = np.array([self._first_step_after(time, dt) for time in last.tolist()])
        times: list[float] = np.where(is_moving, np.nan, last).tolist()
        return times

    def _first_step_after(self, switch: float, dt: float) -> float:
        """Return the first of a discrete plant's steps that sees a switch of the targets."""
        tick = round(switch / dt) * dt
        is_seen = tick >= switch or np.array_equal(self.targets_at(tick), self.targets_at(switch))
        return tick if is_seen else tick + dt

    def targets_at(self, time: float) -> Array:
        """Return the targets of all games, while the plant is at x0 and they command nothing."""
        diagram = self.diagram
        names: list[Key] = [("target", index) for index in range(len(self.blocks))]
        values = diagram.evaluate(diagram.program(names), time, diagram.start(self.x0).tolist(), diagram.idle)
        return np.concatenate([values[name] for name in names])

    @cached_property
    def target(self) -> Array:
        """The target of the plant's states at t = 0. It is zero if the games measure something else."""
        if not self.is_state_feedback:
            return np.zeros(len(self.states))
        written = self.lone.ports.target
        return self.targets_at(0.0) if written.names else written.constants

    @cached_property
    def scale(self) -> float:
        """The size of the motion, against which errors of integration and divergence are judged."""
        return float(max(np.abs(self.x0).max(), np.abs(self.target).max())) or 1.0

    @cached_property
    def column_names(self) -> dict[str, Sequence[str]]:
        """The trajectory's columns after the time, group by group."""
        signals = self.diagram.signals
        taken = {"time", *self.states, *self.inputs, *signals}
        virtual = [name for block in self.blocks for name in block.design.game.virtual_names]
        estimated = self.states if self.observer else ()
        games = [block.design.game for block in self.blocks]
        integrals = [name for game in games for name in game.names.states[game.plant_states :]]
        groups = {
            "states": self.states,
            "inputs": self.inputs,
            "virtual inputs": tuple(_unused(name, "v_", taken) for name in virtual),
            "outputs": tuple(_unused(name, "y_", taken) for name in self.plant.outputs),
            "signals": signals,
            "estimates": tuple(_unused(f"estimate.{name}", "_", taken) for name in estimated),
            "integrals": tuple(_unused(name, "_", taken) for name in integrals),
        }
        return {group: names for group, names in groups.items() if names}


def _unused(name: str, prefix: str, taken: set[str]) -> str:
    """Return a column name that is not yet taken, since an output may be called after a state."""
    while name in taken:
        name = prefix + name
    taken.add(name)
    return name
