"""Closed-loop runs: exact for a linear plant with fixed gains, integrated for all the rest."""

from diffgame_cli.simulation.controller import Controller, Design, Designer, nash, once
from diffgame_cli.simulation.driver import initial_controllers, simulate
from diffgame_cli.simulation.scenario import Plant, Scenario, Stage
from diffgame_cli.simulation.trajectory import Trajectory

__all__ = [
    "Controller",
    "Design",
    "Designer",
    "Plant",
    "Scenario",
    "Stage",
    "Trajectory",
    "initial_controllers",
    "nash",
    "once",
    "simulate",
]
