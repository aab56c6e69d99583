"""The games of a scenario, solved at its initial state."""

from dataclasses import replace

from diffgame_cli.controllers import Designer, Log, SolvedDesign, nash
from diffgame_cli.simulation.scenario import Scenario


def first_plans(scenario: Scenario, designer: Designer) -> Log:
    """What a constrained game's first step has to tell, on the design's model. Raises SolveError."""
    from diffgame_cli.simulation.loop import ClosedLoop

    return ClosedLoop(replace(scenario.as_designed, noise=None), designer).logs[0]


def solve_initial_designs(scenario: Scenario, designer: Designer = nash) -> list[SolvedDesign]:
    """One for each game. Raises SolveError."""
    if len(scenario.blocks) == 1:
        solved = designer(scenario.blocks[0].design, None)
        _ = scenario.blocks[0].observer_gain  # its failure is the design's
        return [solved]
    from diffgame_cli.simulation.loop import ClosedLoop  # a game may depend on what another commands

    return ClosedLoop(scenario, designer).first_designs
