"""The whole controller, with explicit memory.

    init(y, u)                       -> memory
    step(memory, t, y, external)     -> inputs, memory, status

    screen the readings -> signals -> estimate -> steady state -> gain -> plan -> limit -> remember

A cascade is several blocks in one controller, each of which acts when it is due. Continuous filters,
observers and integrators are moved on at each step, with their inputs held since the last. A caller that
integrates them itself, as the simulator does, hands their values back through `Memory.integrated`.
"""

import math
from collections.abc import Mapping, Sequence
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from diffgame_cli.controllers.block import Block
from diffgame_cli.controllers.decision import Decision, Request, decide
from diffgame_cli.controllers.design import Designer
from diffgame_cli.controllers.law import ONE
from diffgame_cli.controllers.status import Status, worst
from diffgame_cli.controllers.wiring import Wiring
from diffgame_cli.errors import DiffgameError, Mistake, SolveError
from diffgame_cli.linalg import Array
from diffgame_cli.linalg.instants import has_reached, is_on_sample
from diffgame_cli.model.diagram import Diagram
from diffgame_cli.model.readout import Readout

# A larger reading or command counts as not finite, so that no product with a table can overflow.
LARGEST_READING = 1e150
_MOST_SUBDIVISIONS = 1000  # of the shortest period of a cascade, to find one that divides them all


class Memory(NamedTuple):
    """All that a controller remembers. A step makes a new one, and never changes the old."""

    time: float | None  # until which the continuous states have been integrated; None before the first step
    inputs: Array  # the last that were applied
    compensators: Sequence[Array]  # each block's signals [s; y; r; 1; u; cut], or an empty array
    decisions: Sequence[Decision | None]
    filters: Mapping[str, tuple[float, float | None]] | None = None  # each one's state and any held input
    is_bumpless: bool = False  # whether the first step is to continue from `inputs`

    def integrated(self, time: float, filters: Mapping[str, float], states: Mapping[int, Array]) -> "Memory":
        """Return it with the filters' states and some blocks' s as a caller has integrated them."""
        compensators = list(self.compensators)
        for index, state in states.items():
            compensators[index] = np.concatenate((state, compensators[index][len(state) :]))
        held = {name: (state, 0.0) for name, state in filters.items()}
        return Memory(None if self.time is None else time, self.inputs, compensators, self.decisions, held)

    def rewound(self, time: float) -> "Memory":
        """Return it for a clock that has gone back, as if its last step had been at this time."""
        return self._replace(time=time, decisions=[one and one.due_now() for one in self.decisions])


class Step(NamedTuple):
    inputs: Array  # always finite, and within the limits
    memory: Memory
    status: Status
    failure: DiffgameError | Mistake | None = None


class Controller:
    """It does not change once it is made, so any number of memories may share it."""

    def __init__(self, diagram: Diagram, blocks: Sequence[Block], designer: Designer) -> None:
        self.blocks = blocks
        self.wiring = Wiring(diagram)
        self._designer = designer
        plant = diagram.plant
        self._low, self._high = plant.bounds
        self.first_input = np.zeros(len(plant.inputs))  # before the start, where nothing else is known
        self.sensors = Readout.of_states(plant.states, len(plant.inputs))
        if diagram.is_state_feedback:
            (block,) = blocks
            self.first_input = block.design.first_input
            self.sensors = block.compensator.sensors if block.compensator else self.sensors
        self.dt = plant.dt or _common_period([block.tick for block in blocks])

    @property
    def depends_on_time(self) -> bool:
        """Whether it has memory or a schedule, so that the same readings may give other inputs later."""
        for block in self.blocks:
            design = block.design
            if (
                block.compensator
                or block.updating
                or block.hold
                or design.game.horizon
                or design.options.is_committed
            ):
                return True
        wiring = self.wiring
        return wiring.has_signals and (bool(wiring.filters) or "t" in wiring.diagram.controller_reads)

    def init(self, y: Array | None = None, u: Array | None = None, like: Memory | None = None) -> Memory:
        """Return the memory before the first step. The present `y` and `u` make the start bumpless.

        `like` lends its designs, which the first step would otherwise have to solve.
        """
        inputs = self._limited(self.first_input if u is None else u)
        decisions = [one and _restarted(one) for one in like.decisions] if like else [None] * len(self.blocks)
        compensators = []
        for block, decision in zip(self.blocks, decisions, strict=True):
            signals = np.zeros(0)
            if compensator := block.compensator:
                signals = np.zeros(compensator.update.shape[1])
                signals[: compensator.size] = compensator.start
                if y is not None and self.wiring.is_direct:
                    target = decision.law.reference if decision else block.ports.target.constants
                    given = compensator.start, y, target[: compensator.sizes[2]], ONE, inputs, 0 * inputs
                    signals[: compensator.size] = compensator.settled @ np.concatenate(given)
            compensators.append(signals)
        return Memory(None, inputs, compensators, decisions, is_bumpless=u is not None)

    def step(
        self,
        memory: Memory,
        time: float,
        y: Array,
        external: Mapping[Any, float],
        target: Array | None = None,
    ) -> Step:
        """Return the inputs for the readings `y`. `target` replaces the spec's own, for a lone game.

        It raises DiffgameError only if a game has never been solved, and cannot be. After any other failure
        the inputs are the safe ones, and the status says so.
        """
        readings = y.tolist() if target is None else y.tolist() + target.tolist()
        if not math.hypot(*readings, *external.values()) < LARGEST_READING:
            return self._skipped(
                memory, SolveError("a measurement, an external signal or the target is not finite")
            )
        try:
            return self._step(memory, time, y, external, target)
        except Mistake as mistake:
            return self._skipped(memory, mistake)

    def _step(
        self, memory: Memory, time: float, y: Array, external: Mapping[Any, float], given_target: Array | None
    ) -> Step:
        wiring = self.wiring
        is_first = memory.time is None
        span = 0.0 if memory.time is None else max(0.0, time - memory.time)
        compensators, decisions = list(memory.compensators), list(memory.decisions)
        values = {} if wiring.is_direct else wiring.start(time, y, external, memory.filters, span)
        acted = []
        for index, program in wiring.stages:
            block, last = self.blocks[index], decisions[index]
            if not wiring.is_direct:
                values = program.run(values)
                y = np.array([values[name] for name in block.ports.measured])
            own, state = _estimate(block, compensators[index], last, y, span)
            if wiring.is_direct and wiring.has_signals:  # which see the estimate in place of the state
                values = program.run(wiring.start(time, state, external, memory.filters, span))
            if last is None or not block.hold or has_reached(time, last.due):
                target = wiring.target(index, values) if given_target is None else given_target
                scheduling = [values[name] for name in block.ports.scheduling]
                manual = wiring.manual(index, memory.inputs) if memory.is_bumpless else None
                request = Request(
                    time, state, block.design.game.padded(target), scheduling, memory.inputs, is_first, manual
                )
                last = decisions[index] = self._decide(block, last, request)
                acted.append((index, last, own, y, target))
            command = last.rows[: last.law.inputs]
            if wiring.has_signals:
                values["commands", index] = command.tolist()
        if wiring.has_signals:
            values = wiring.last_stage.run(values)
            command = np.array([values[name] for name in wiring.diagram.commanded])
        if not math.hypot(*command.tolist()) < LARGEST_READING:
            return self._skipped(memory, SolveError("the command is not finite"))
        inputs = self._limited(command)

        status, failure = Status.OK, None
        for index, decision, own, y, target in acted:
            if compensator := decision.tuning.compensator:
                if memory.is_bumpless:
                    own = own.copy()
                    own[compensator.added] = decision.augmented_state[len(target) :]
                applied = inputs if wiring.is_direct else wiring.applied(index, values)
                signals = np.concatenate((own, y, target, ONE, applied, applied - decision.command))
                if compensator.dt:
                    signals[: compensator.size] = compensator.update.dot(signals)
                compensators[index] = signals
        for one in decisions:
            if one and (one.receding or one.tuning.failure):
                status, failure = worst(status, one.status), failure or one.failure
        return Step(
            inputs, Memory(time, inputs, compensators, decisions, wiring.filters_in(values)), status, failure
        )

    def _decide(self, block: Block, last: Decision | None, request: Request) -> Decision:
        try:
            return decide(block, self._designer, last, request)
        except DiffgameError as error:
            if len(self.blocks) == 1:
                raise
            raise SolveError(f"{block.name}: {error}") from None

    def _skipped(self, memory: Memory, failure: DiffgameError | Mistake) -> Step:
        """Return a step with nothing to decide from. The last plan goes on, or else the last input stays."""
        inputs, decisions = memory.inputs, list(memory.decisions)
        for index, last in enumerate(decisions):
            if last and last.receding:
                receding = last.receding._replace(age=last.receding.age + 1)
                inputs = self._limited(receding.safe_input(inputs, inputs))
                decisions[index] = last._replace(receding=receding)
        # A filter's held input may be the cause, and only a good step would replace it. So the filters rest.
        filters = memory.filters and {name: (state, None) for name, (state, _) in memory.filters.items()}
        memory = memory._replace(inputs=inputs, decisions=decisions, filters=filters)
        return Step(inputs, memory, Status.BAD_MEASUREMENT, failure)

    def _limited(self, command: Array) -> Array:
        inputs: Array = np.minimum(np.maximum(command, self._low), self._high)
        return inputs


def _estimate(
    block: Block, signals: Array, last: Decision | None, y: Array, span: float
) -> tuple[Array, Array]:
    """Return a block's memory s at this step, and the augmented state that follows from it and from y."""
    compensator = last.tuning.compensator if last else block.compensator
    if compensator is None:
        return signals, y
    own = signals[: compensator.size]
    if span and not compensator.dt:  # the new reading stands for the whole span
        own = compensator.integrated(np.concatenate((own, y, signals[len(own) + len(y) :])), span)
    return own, compensator.augmented_state(own, y)


def _restarted(decision: Decision) -> Decision:
    receding = decision.receding and decision.receding._replace(planned=None, age=0, failure=None)
    return decision.due_now()._replace(receding=receding)


def _common_period(periods: Sequence[float | None]) -> float | None:
    """Return the longest period that divides them all, or None if one is continuous or there is none."""
    held = [period for period in periods if period]
    if len(held) < len(periods):
        return None
    ratios = [Fraction(period / min(held)).limit_denominator(_MOST_SUBDIVISIONS) for period in held]
    common = min(held) / math.lcm(*(ratio.denominator for ratio in ratios))
    return common if all(is_on_sample(period, common) for period in held) else None
