"""The figures of a run's constraints, one by one."""

from diffgame_cli.analysis.findings import Finding, NotApplicable
from diffgame_cli.simulation import Scenario
from diffgame_cli.simulation.trajectory import Trajectory

_NO_PLANS = NotApplicable("this controller does not plan for constraints")


def constraint_names(scenario: Scenario) -> list[str]:
    constraints = scenario.constraints
    return [one.name for one in constraints.members] if constraints else []


def active_times(trajectory: Trajectory) -> dict[str, Finding]:
    """Return the seconds for which each constraint held back the input."""
    names = constraint_names(trajectory.scenario)
    if trajectory.plans is None:
        return dict.fromkeys(names, _NO_PLANS)
    period = trajectory.scenario.tick or 1.0
    return {name: period * len(trajectory.plans.active_times(k)) for k, name in enumerate(names)}


def worst_violations(trajectory: Trajectory) -> dict[str, Finding]:
    assert trajectory.violations is not None
    return dict(zip(constraint_names(trajectory.scenario), trajectory.violations.tolist(), strict=True))


def shadow_prices(trajectory: Trajectory) -> dict[str, Finding]:
    """Return the highest shadow price of each constraint in any plan that is an equilibrium."""
    names = constraint_names(trajectory.scenario)
    if trajectory.plans is None:
        return dict.fromkeys(names, _NO_PLANS)
    steps = [step for step in trajectory.plans.steps if step.method != "fallback"]
    return {name: max([0.0, *(float(step.prices[k]) for step in steps)]) for k, name in enumerate(names)}


def fallback_steps(trajectory: Trajectory) -> Finding:
    return _NO_PLANS if trajectory.plans is None else len(trajectory.plans.fallback_times)
