"""The one way to run a scenario: choose the duration and the simulator, and run it."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cache

import numpy as np

from diffgame_cli import limits
from diffgame_cli.controllers import Designer, nash, once
from diffgame_cli.controllers.policy import Policy
from diffgame_cli.errors import InputError, SolveError
from diffgame_cli.progress import Progress, silent
from diffgame_cli.simulation.exact.run import ExactRun
from diffgame_cli.simulation.fragility import REFUSAL, agree, can_be_stepped, jittered, observer_warnings
from diffgame_cli.simulation.lookahead import Continuation, look_ahead
from diffgame_cli.simulation.loop import ClosedLoop
from diffgame_cli.simulation.response import Response, unbounded
from diffgame_cli.simulation.scenario import Scenario
from diffgame_cli.simulation.stepping import Stepper
from diffgame_cli.simulation.timescales import (
    chosen_duration,
    longest_chosen_duration,
    loop_poles,
    noise_step,
    wanted_times,
)
from diffgame_cli.simulation.trajectory import FinalLoop, Totals, Trajectory

_MOST_DOUBLINGS = 6  # of a duration that we chose, if the loop converges only after its end
_MOST_DRAWN_VALUES = 2_000_000  # in the rows of a run that is only drawn
_LEAST_DRAWN_ROWS = 1001
_BEFORE_STATIONARY = 0.75  # of a run that is not carried on: the rest stands for all that would follow


def simulate(scenario: Scenario, designer: Designer = nash, progress: Progress = silent) -> Trajectory:
    """Return the run. Raises SolveError if it cannot start; a later failure is noted in the trajectory."""
    with np.errstate(all="ignore"):
        trajectory = _simulated(scenario, once(designer), progress)
    trajectory.warnings += observer_warnings(scenario, trajectory.solved_designs)
    return trajectory


def _simulated(scenario: Scenario, designer: Designer, progress: Progress) -> Trajectory:
    scenario = with_noise_step(scenario, designer)
    exact = _exact_simulator(scenario, designer)
    run = exact or (lambda duration: _stepwise(scenario, designer, duration, progress))
    if given := scenario.duration or scenario.horizon:
        check_size(scenario, 0.0 if scenario.is_duration_chosen else given)
        return run(given)
    longest = longest_chosen_duration(scenario, is_exact=exact is not None)
    solved = scenario.solved(designer)
    game, poles = solved[0].solution.game, loop_poles(scenario, solved)
    duration = min(longest, chosen_duration(scenario, game, poles, scenario.x0 - scenario.target))
    check_size(scenario, 0.0)
    trajectory = run(duration)
    if trajectory.failure or scenario.noise:
        return trajectory
    needed = lengthened(duration, trajectory.response, longest)
    return trajectory if needed == duration else run(needed)


def with_noise_step(scenario: Scenario, designer: Designer) -> Scenario:
    """Return the scenario with a noise step chosen, if the spec leaves that open. Raises SolveError."""
    if scenario.noise is None or scenario.noise.step:
        return scenario
    step = noise_step(scenario, scenario.solved(designer))
    return replace(scenario, noise=replace(scenario.noise, step=step))


def for_figures(scenario: Scenario) -> Scenario:
    """Return the scenario with no more samples than a figure can use, for a run that is only drawn."""
    most = max(_LEAST_DRAWN_ROWS, _MOST_DRAWN_VALUES // _row_width(scenario))
    if scenario.samples is None and scenario.plant.dt is None:
        return scenario
    return replace(scenario, samples=min(scenario.samples or most, most))


def _exact_simulator(scenario: Scenario, designer: Designer) -> Callable[[float], Trajectory] | None:
    """Return the run as a function of its duration, if plant and law are linear and time invariant."""
    plant = scenario.plant.linear()
    if plant is None or plant.limited or not scenario.is_linear or scenario.noise or scenario.constraints:
        return None
    block = scenario.lone
    if block.updating:
        return None
    policy = Policy(designer(block.design, None), block.tracking, block.design.game.padded(scenario.target))
    if not policy.is_constant:
        return None
    run, twin = ExactRun(scenario, plant, policy), jittered(scenario)

    def checked(duration: float) -> Trajectory:
        trajectory = run.trajectory(duration)
        if twin and not trajectory.failure:
            rows, sums = run.sample(duration)
            rows_again, sums_again = ExactRun(twin, plant, policy).sample(duration)
            if not (agree(rows, rows_again, np.abs(rows).max(axis=0)) and agree(sums, sums_again, sums)):
                raise SolveError(REFUSAL)
        return trajectory

    return checked


def _stepwise(scenario: Scenario, designer: Designer, duration: float, progress: Progress) -> Trajectory:
    loop = ClosedLoop(scenario, designer)
    if not can_be_stepped(scenario, loop.first_designs):
        raise SolveError(REFUSAL)
    stepper = Stepper(loop, wanted_times(scenario, duration), progress)
    failure = None
    try:
        if scenario.ends_with_run:
            stepper.advance(_BEFORE_STATIONARY * stepper.meter.duration)
            stepper.meter.take_window()
        stepper.advance(stepper.meter.duration)
    except SolveError as error:
        failure = str(error)
    rows, shown = stepper.recorder.result()
    of_run = Totals(stepper.accumulator.costs, False, stepper.accumulator.energy.copy())
    violations = stepper.accumulator.monitor.worst if stepper.accumulator.monitor else None
    plans = loop.logs[0].plans
    if plans:
        plans.close(float(rows.time[-1]), has_failed=bool(failure))

    @cache
    def continuation() -> Continuation:
        if failure:
            return Continuation(Response(stepper.meter, unbounded(stepper.meter.count)), is_paid=False)
        with np.errstate(all="ignore"):
            return look_ahead(stepper)

    def totals() -> Totals:
        return Totals(stepper.accumulator.costs, True, of_run.energy) if continuation().is_paid else of_run

    def final_loop() -> FinalLoop:
        is_bounded = not continuation().has_failed  # this carries the loop on, so it comes first
        return FinalLoop(loop.state, loop.solved_designs, is_bounded)

    logs = zip(scenario.blocks, loop.logs, strict=True)
    return Trajectory(
        scenario,
        float(rows.time[-1]),
        loop.first_designs,
        lambda: (rows, shown),
        totals,
        lambda: continuation().response,
        [*(warning for log in loop.logs for warning in log.warnings), *(plans.warnings if plans else ())],
        failure,
        {block.name: list(log.updates) for block, log in logs if block.period},
        final_loop,
        plans=plans,
        violations=violations,
    )


def lengthened(duration: float, response: Response, longest: float) -> float:
    """Return a chosen duration, doubled until it shows the loop converge, if that is known to happen.

    Limits, filters and transient growth can outlast what the slowest pole promises.
    """
    last = response.meter.last_unconverged
    if last is None or not response.stays_converged() or duration >= min(last.stop, longest):
        return duration
    doublings = min(_MOST_DOUBLINGS, math.ceil(math.log2(last.stop / duration)))
    return min(longest, duration * 2.0**doublings)


def _row_width(scenario: Scenario) -> int:
    """Return about how many numbers are stored for each time."""
    estimates = len(scenario.states) if scenario.observer else 0
    return 2 * (len(scenario.states) + len(scenario.inputs)) + len(scenario.plant.outputs) + estimates


def check_size(scenario: Scenario, duration: float) -> None:
    """Raise InputError if a run of this duration would take too many steps or too much memory."""
    dt = scenario.plant.dt
    rows = round(duration / dt) if dt else 0
    samples = max(round(duration / (block.design.game.dt or math.inf)) for block in scenario.blocks)
    updates = max(round(duration / (block.period or math.inf)) for block in scenario.blocks)
    too_many = max(rows, samples) > limits.STEPS
    if too_many or max(rows, scenario.samples or 0) * _row_width(scenario) > limits.STORED_VALUES:
        raise InputError(
            f"the run is past the limit of {limits.STEPS:,} steps or {limits.STORED_VALUES:,} stored values. "
            "Lower simulation.duration or simulation.samples, or lengthen the period"
        )
    draws = duration / (scenario.noise.step or math.inf) if scenario.noise else 0
    gains = sum(
        round(duration / block.period) * block.design.game.to_physical.shape[0] * block.design.game.n
        for block in scenario.blocks
        if block.period
    )
    needs = f"the run needs more than the limit of {limits.STEPS:,}"
    stores = f"the gains of the run's updates are past the limit of {limits.STORED_VALUES:,} stored values"
    for is_past, problem, period in (
        (draws > limits.STEPS, f"{needs} draws of noise", "simulation.noise_step"),
        (updates > limits.STEPS, f"{needs} updates", "the period"),
        (gains > limits.STORED_VALUES, stores, "the period"),
    ):
        if is_past:
            raise InputError(f"{problem}. Shorten simulation.duration, or lengthen {period}")
