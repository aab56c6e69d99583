"""Closed-loop runs of any plant under any controller. A run starts at `run.simulate`."""

from diffgame_cli.simulation.scenario import Scenario

__all__ = ["Scenario"]
