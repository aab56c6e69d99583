"""What the metrics of a run are measured on: objectives, states, outputs, inputs, loops and constraints."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from diffgame_cli.analysis.metrics import constraints
from diffgame_cli.simulation import Scenario

_MOST_SIGNAL_COLUMNS = 24  # states or inputs; more would bury a sweep's other columns


@dataclass(frozen=True)
class Scope:
    """What a metric has one value for each of: its members."""

    plural: str  # the JSON key
    singular: str
    members: Callable[[Scenario], Sequence[str]]
    most_columns: int | None  # how many members get a sweep column of their own; None for all
    note: str = ""  # printed under its table
    like: "Scope | None" = None  # it has that scope's metrics too, but no part in their summaries
    noun: str = ""  # what tables for people call a member, where that is not `singular`


def _objective_names(scenario: Scenario) -> list[str]:
    return [name for block in scenario.blocks for name in block.design.game.names.objectives]


OBJECTIVES = Scope("objectives", "objective", _objective_names, None)
STATES = Scope(
    "states",
    "state",
    lambda scenario: list(scenario.measured) if scenario.has_target else [],
    _MOST_SIGNAL_COLUMNS,
    note="Percentages are of the step. Rise time is from 10% to 90%, and settling time is to within 2%.",
)
OUTPUTS = Scope(
    "outputs",
    "output",
    lambda scenario: scenario.tracked_outputs if scenario.has_target else [],
    _MOST_SIGNAL_COLUMNS,
    like=STATES,
)
INPUTS = Scope(
    "inputs",
    "input",
    lambda scenario: scenario.inputs,
    _MOST_SIGNAL_COLUMNS,
    note="Energy is the integral of the input's square over the run; for a discrete plant, the sum.",
)
LOOPS = Scope("margins", "input", lambda scenario: scenario.diagram.driven, 0)  # each broken at one input
CONSTRAINTS = Scope(
    "rules",
    "rule",
    constraints.constraint_names,
    0,
    note="The shadow price is how much the cost falls for each unit by which the constraint is relaxed.",
    noun="constraint",
)

# Each of these is a table of `simulate`, and a key under `metrics` in JSON.
SIGNAL_SCOPES = [STATES, INPUTS, OUTPUTS, CONSTRAINTS]
