"""`system.units`: labels for axes and tables. Nothing is converted, and no number depends on them."""

from collections.abc import Mapping

from diffgame_cli.simulation import Scenario
from diffgame_cli.spec.values.evaluator import Evaluator


def column_units(evaluator: Evaluator, written: Mapping[str, str], scenario: Scenario) -> dict[str, str]:
    """Return the unit of each column of the trajectory that has one.

    An estimate has the unit of its state. So has an output that is named after a state.
    """
    if not written:
        return {}
    columns = scenario.column_names
    virtual = [name for block in scenario.blocks for name in block.design.game.virtual_names]
    names = {
        "states": scenario.states,
        "inputs": scenario.inputs,
        "virtual inputs": virtual,
        "outputs": scenario.plant.outputs,
        "signals": scenario.diagram.signals,
        "estimates": scenario.states,
    }
    name_of_column = {
        column: name
        for group, own in names.items()
        for column, name in zip(columns.get(group, ()), own, strict=False)
    }
    known = dict.fromkeys(name_of_column.values())
    for name in written:
        evaluator.is_among(("system", "units", name), name, known, "a state, an input, an output or a signal")
    return {column: written[name] for column, name in name_of_column.items() if name in written}
