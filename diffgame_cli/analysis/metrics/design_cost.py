"""Where the cost of a design, x0' P x0, is not what a run of the same spec pays."""

from diffgame_cli.controllers import SolvedDesign
from diffgame_cli.model.plant import LinearDynamics
from diffgame_cli.model.steady_state import steady_state
from diffgame_cli.simulation import Scenario

LIMITS = "the input limits"
CONSTRAINTS = "the constraints"
OFFSET = "the offset from a target that cannot be held"
TRUE_PLANT = "the true plant's parameters"


def ignored_by_design_cost(scenario: Scenario) -> list[str]:
    """Return the features of a lone game's run that its design cost leaves out."""
    plant = scenario.plant
    block = scenario.lone
    if scenario.is_nonlinear_game:
        unplanned = {
            "the disturbances": plant.disturbances,
            "the updates": block.updating,
            TRUE_PLANT: scenario.nominal,
        }
        return [name for name, is_there in unplanned.items() if is_there]
    design = block.design
    drift = steady_state(design.game, design.about, block.tracking, scenario.target).drift[:, -1]
    features = {
        LIMITS: plant.limits and not block.constraints,
        CONSTRAINTS: block.constraints,
        OFFSET: block.tracking.feedforward and drift.any(),
        "the disturbances": plant.disturbances,
        "the nonlinear dynamics": not isinstance(plant.dynamics, LinearDynamics),
        "the target's motion": not block.tracking.is_constant,
        "the updates": block.updating,
        TRUE_PLANT: scenario.nominal,
        "the observer's initial error": block.observer and (block.observer.start != scenario.x0).any(),
        "the noise": scenario.noise,
    }
    return [name for name, is_there in features.items() if is_there]


def is_paid_as_designed(scenario: Scenario, solved: SolvedDesign) -> bool:
    """Return whether the costs of a run are x0' P x0, so that they need no run."""
    solution = solved.solution
    is_special = solution.adversary or solution.unbounded or solution.game.varying
    return not is_special and not ignored_by_design_cost(scenario)
