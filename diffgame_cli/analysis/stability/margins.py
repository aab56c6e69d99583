"""The loop that was simulated, linearised at rest, and its margins at each input of each of its games."""

from collections.abc import Callable, Sequence

import numpy as np

from diffgame_cli.analysis.findings import Missing
from diffgame_cli.analysis.stability.frequency import Margins
from diffgame_cli.analysis.stability.hybrid import HybridLoop
from diffgame_cli.concepts.solution import CommittedSolution
from diffgame_cli.controllers import Designer, SolvedDesign
from diffgame_cli.errors import DiffgameError, Mistake
from diffgame_cli.simulation import Scenario
from diffgame_cli.simulation.linear_loop import feedback_law, on_model
from diffgame_cli.simulation.trajectory import Trajectory


def margins_of(
    scenario: Scenario, solved_designs: Sequence[SolvedDesign], find_loop: Callable[[], HybridLoop | Missing]
) -> dict[str, Margins] | Missing:
    """Return the margins at each input."""
    names = scenario.diagram.driven
    with np.errstate(all="ignore"):
        loop = _why_no_margins(scenario, solved_designs) or find_loop()
        found = loop if isinstance(loop, Missing) else loop.margins(len(names))
    return found if isinstance(found, Missing) else dict(zip(names, found, strict=True))


def whole_loop(
    scenario: Scenario,
    designer: Designer,
    solved_designs: Sequence[SolvedDesign],
    trajectory: Trajectory | None = None,
) -> HybridLoop | Missing:
    """Return the loop linearised at rest, or why it has no margins."""
    reason = _why_no_margins(scenario, solved_designs)
    return reason or linear_loop(scenario, designer, solved_designs, trajectory)


def _why_no_margins(scenario: Scenario, solved_designs: Sequence[SolvedDesign]) -> Missing | None:
    if scenario.is_nonlinear_game:
        return Missing("a nonlinear game's gains change along its plan")
    if any(isinstance(solved.solution, CommittedSolution) for solved in solved_designs):
        return Missing("a leader's committed plan is an open-loop signal, so it closes no loop")
    if scenario.horizon is not None:
        return Missing("the gains of a finite horizon change with time")
    return None


def linear_loop(
    scenario: Scenario,
    designer: Designer,
    solved_designs: Sequence[SolvedDesign],
    trajectory: Trajectory | None = None,
) -> HybridLoop | Missing:
    """Return the loop linearised at rest. A run tells where to look for rest.

    `designer` solves again the games that have an `update`.
    """
    try:
        with np.errstate(all="ignore"):
            return _linearised(scenario, designer, solved_designs, trajectory)
    except (DiffgameError, Mistake) as error:
        cause = scenario.explain(error) if isinstance(error, Mistake) else str(error)
        return Missing(f"the loop cannot be linearised at its target: {cause.partition('. ')[0]}")


def _linearised(
    scenario: Scenario,
    designer: Designer,
    solved_designs: Sequence[SolvedDesign],
    trajectory: Trajectory | None,
) -> HybridLoop:
    plant = scenario.plant.linear()
    if plant is not None and scenario.is_linear:
        loop, _ = on_model(scenario, plant.A, plant.B, feedback_law(solved_designs[0]))
        return HybridLoop.of(loop, solved_designs)
    from diffgame_cli.analysis.stability.rest_point import RestPoint

    guess = scenario.diagram.start(scenario.x0)
    if trajectory and trajectory.find_final_loop and not trajectory.failure:
        final_loop = trajectory.find_final_loop()
        solved_designs = final_loop.solved_designs
        guess = final_loop.state[: len(guess)] if final_loop.is_bounded else guess
    if scenario.is_state_feedback:
        guess = scenario.diagram.start(scenario.targets_at(scenario.timeline.last_event))
    rest_point = RestPoint(scenario, designer, solved_designs)
    return HybridLoop.of(rest_point.loop(guess), rest_point.solved_designs)
