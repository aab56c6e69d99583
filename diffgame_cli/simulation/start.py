"""The games of a scenario, solved at its initial state."""

from diffgame_cli.policies import Controller, Designer, nash
from diffgame_cli.simulation.scenario import Scenario


def initial_controllers(scenario: Scenario, designer: Designer = nash) -> list[Controller]:
    """One for each game. Raises SolveError."""
    if len(scenario.blocks) == 1:
        controller = designer(scenario.blocks[0].design, None)
        _ = scenario.blocks[0].observer_gain  # its failure is the design's
        return [controller]
    from diffgame_cli.simulation.loop import ClosedLoop  # a game may depend on what another commands

    return ClosedLoop(scenario, designer).first_controllers
