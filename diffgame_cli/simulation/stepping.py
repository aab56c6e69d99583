"""A run from instant to instant: take the controller's step, then let the plant flow to the next."""

import math

import numpy as np

from diffgame_cli.controllers.status import Status
from diffgame_cli.errors import SolveError
from diffgame_cli.linalg import Array
from diffgame_cli.linalg.instants import SAME_INSTANT, next_sample
from diffgame_cli.progress import Progress
from diffgame_cli.simulation.costs import CostAccumulator
from diffgame_cli.simulation.flows.flow import DiscreteFlow, Flow
from diffgame_cli.simulation.flows.held import HeldFlow
from diffgame_cli.simulation.loop import ClosedLoop
from diffgame_cli.simulation.meter import Meter, Trace
from diffgame_cli.simulation.recorder import Recorder
from diffgame_cli.simulation.trajectory import DIVERGED, divergence

_WORK_OF_A_SMALL_DESIGN = 10  # beside one step of a discrete plant
_WORK_OF_A_PLAN = 10  # that corrects the law


class Stepper:
    """A run in progress, with its costs, its recorded rows and its measured response."""

    def __init__(self, loop: ClosedLoop, wanted: Array, progress: Progress) -> None:
        self.loop = loop
        self.accumulator = CostAccumulator(loop)
        self.recorder = Recorder(wanted)
        self.meter = Meter(loop.scenario, float(wanted[-1]))
        self._progress = progress
        self._flow = _flow_for(loop, self.accumulator, self.meter.duration)
        self._flow_work = 0
        self._plans = 0
        self._note_instant()

    @property
    def work(self) -> int:
        """The work done so far, in units that do not depend on the machine."""
        games = zip(self.loop.decisions, self.loop.scenario.blocks, strict=True)
        designs = sum(
            one.tuning.designs * (_WORK_OF_A_SMALL_DESIGN + block.design.game.n**2 // 4)
            for one, block in games
        )
        return self._flow_work + self._plans * _WORK_OF_A_PLAN + designs

    def advance(self, until: float, budget: float = math.inf) -> bool:
        """Run until a time. Return False, which ends the run, if the budget is spent. Raises SolveError."""
        loop = self.loop
        dt = loop.scenario.plant.dt
        while loop.time < until * (1 - SAME_INSTANT):
            stop = next_sample(loop.time, dt) if dt else loop.due
            if not dt and stop > until * (1 + SAME_INSTANT):
                stop = until
            self.accumulator.leave_instant()
            state = loop.state
            for stretch in self._flow.stretches(stop):
                state = stretch.end_state
                if interior := stretch.interior:
                    self.meter.add(interior.trace)
                    self.recorder.add_stretch(interior.rows, stretch.end, interior.at)
                self._check_bounded(stretch.end, state)
                self._progress(
                    f"simulating, t = {stretch.end:.4g}", min(1.0, stretch.end / self.meter.duration)
                )
                self._flow_work += self._flow.work
                if budget < math.inf and self.work > budget:
                    return False
            loop.update(stop, state)
            self._plans += any(one.receding and one.status is not Status.OK for one in loop.decisions)
            self.accumulator.reach_instant()
            self._note_instant()
        return True

    def _note_instant(self) -> None:
        now = self.loop.now
        self.recorder.add_instant(now)
        if self.loop.scenario.plant.dt is not None:
            self.meter.add(Trace(now.time, now.errors, now.inputs, 0 * now.errors, 0 * now.inputs))

    def _check_bounded(self, time: float, state: Array) -> None:
        scenario = self.loop.scenario
        if not np.abs(state).max() <= DIVERGED * scenario.scale:
            worst = int(np.abs(np.nan_to_num(state, nan=math.inf)).argmax())
            name = scenario.states[worst] if worst < len(scenario.states) else "a controller state"
            raise SolveError(divergence(scenario, time, name, state[worst]))


def _flow_for(loop: ClosedLoop, accumulator: CostAccumulator, duration: float) -> Flow:
    if loop.scenario.plant.dt is not None:
        return DiscreteFlow(loop, accumulator)
    if loop.scenario.is_linear and loop.scenario.tick is not None:
        return HeldFlow(loop, accumulator)
    from diffgame_cli.simulation.flows.integrated import IntegratedFlow

    return IntegratedFlow(loop, accumulator, duration)
