"""Checks of the simulated run: whether it settles, reaches limits or breaks constraints."""

import math

import numpy as np

from diffgame_cli.analysis.findings import Missing, value_of
from diffgame_cli.analysis.metrics import constraints as rules
from diffgame_cli.analysis.runs import Run
from diffgame_cli.concepts.solution import NonlinearSolution
from diffgame_cli.output.figures.rules import rule_unit, rules_of
from diffgame_cli.output.summary.results import Check, Grade, Results, amount
from diffgame_cli.simulation.meter import SETTLING_BAND
from diffgame_cli.wording import listed

_AT_LIMIT = 1e-9  # of a limit's size
_NO_COST = 1e-9
_OFF_PLAN = 0.05  # of a planned cost

NO_RUN = Check(
    "Response",
    Grade.UNKNOWN,
    "Nothing was simulated or compared, since the spec has no initial state.",
    "Add `simulation: {x0: [...]}` for a run, its metrics, and the comparison with LQR.",
)


def response(results: Results, run: Run) -> Check:
    scenario, units = run.scenario, results.units
    if run.message:
        advice = "Find why the run stopped before you rely on this design; the figures show it up to then."
        return Check("Response", Grade.FAILED, f"The run stopped early: {run.message.rstrip('.')}.", advice)
    if not scenario.has_target:
        return Check("Response", Grade.INFO, "The run went to its end. The spec has no target to settle at.")
    findings = {name: run.response.settling_times[name] for name in scenario.measured}
    unsettled = {name: one.reason for name, one in findings.items() if isinstance(one, Missing)}
    times = {name: time for name, one in findings.items() if (time := value_of(one)) is not None}
    if unsettled:
        first = next(iter(unsettled))
        whose = f" For {first}," if len(unsettled) > 1 else ""
        finding = f"No settling time is established for {listed(list(unsettled))}"
        finding += f".{whose} {unsettled[first]}." if whose else f": {unsettled[first]}."
        if (error := value_of(run.response.final_errors[first])) is not None:
            finding += f" It ends {amount(error, units.of_signal(first))} from its target."
        return Check("Response", Grade.CAUTION, finding, _to_settle(run, list(unsettled)))
    if not times:
        return Check("Response", Grade.INFO, "The run went to its end. No state has a step to settle from.")
    slowest = max(times, key=times.__getitem__)
    finding = f"The run settles, to within 2% of each step. The slowest is {slowest}, in "
    return Check("Response", Grade.PASSED, f"{finding}{units.span(times[slowest])}.")


def _to_settle(run: Run, names: list[str]) -> str:
    scenario = run.scenario
    if scenario.horizon is not None:
        return "To end nearer the target, raise the terminal weights or lengthen the horizon."
    if run.true_loop.is_stable is False:
        return ""  # the check of stability has the advice
    errors = {name: value_of(run.response.steady_state_errors[name]) for name in names}
    resting = [name for name, percent in errors.items() if percent and percent > 100 * SETTLING_BAND]
    if not resting:
        noise = ", or run without `simulation.noise`" if scenario.noise else ""
        return f"To see whether the run settles, lengthen `simulation.duration`{noise}."
    is_pushed = scenario.nominal is not None or scenario.plant.disturbances
    if is_pushed and "integrals" not in scenario.column_names and not scenario.is_nonlinear_game:
        return f"To remove the steady error of {listed(resting)}, give an objective an `integral` weight."
    return f"Check that the inputs can hold the target of {listed(resting)}, and that it is the one you mean."


def plan(results: Results, run: Run) -> Check | None:
    """Whether a nonlinear game's run costs what its plan does, if it follows that one plan to its end."""
    solution, horizon = run.solved_designs[0].solution, run.scenario.horizon
    if (
        not isinstance(solution, NonlinearSolution)
        or horizon is None
        or run.message
        or not math.isclose(run.trajectory.duration, horizon)
    ):
        return None
    off = [
        f"{name} pays {amount(paid)} instead of {amount(planned)}"
        for (name, paid), planned in zip(
            run.trajectory.costs.items(), solution.path.costs.tolist(), strict=True
        )
        if not math.isclose(paid, planned, rel_tol=_OFF_PLAN, abs_tol=_NO_COST)
    ]
    if not off:
        return Check("Plan", Grade.PASSED, f"Each cost of the run is within {_OFF_PLAN:.0%} of the plan's.")
    advice = "To plan again from where the plant really is, add `update: {period: ...}`."
    return Check("Plan", Grade.CAUTION, f"The run departs from the plan: {listed(off)}.", advice)


def limits(results: Results, run: Run) -> Check | None:
    """Of a design that does not know them. With constraints, the limits are among those."""
    scenario = run.scenario
    if not scenario.plant.limits or scenario.constraints:
        return None
    time = run.trajectory.time
    reached = []
    for name, ends in scenario.plant.limits.items():
        values = run.trajectory.columns[name]
        at_limit = np.asarray(np.isclose(values[:, None], ends, rtol=_AT_LIMIT, atol=0).any(axis=1))
        if at_limit.any():
            whole = at_limit[:-1] & (at_limit[1:] | run.trajectory.stepwise)
            duration = float(np.diff(time) @ whole)
            span = f"for about {results.units.span(duration, 2)}" if duration else "briefly"
            reached.append(f"{name} {span}")
    if not reached:
        return Check("Input limits", Grade.PASSED, "No input reaches its limit at the run's samples.")
    finding = f"Inputs saturate: {listed(reached)}. The gains were designed without these limits."
    advice = "To saturate less, raise R."
    if not (results.study.cascade or results.study.model.worst_case or scenario.lone.updating):
        sampled = "" if scenario.tick else " and sampled time"
        advice += f" To design for the limits, try `constraints: {{}}`{sampled}."
    return Check("Input limits", Grade.CAUTION, finding, advice)


def constraints(results: Results, run: Run) -> Check | None:
    every = rules_of(run.scenario)
    if not every:
        return None
    worst = rules.worst_violations(run.trajectory)
    broken: dict[bool, list[str]] = {True: [], False: []}  # by whether the constraint is hard
    for rule in every:
        if excess := value_of(worst[rule.name]):
            unit = rule_unit(run.scenario, rule, results.units)
            broken[rule.soft is None].append(f"{rule.name} by {amount(excess, unit)}")
    active = [
        f"{name} ({results.units.span(time, 4)})"
        for name, found in rules.active_times(run.trajectory).items()
        if (time := value_of(found))
    ]
    activity = f" Active: {listed(active)}." if active else " None is active."
    exceeded = f" Soft ones are exceeded: {listed(broken[False])}." if broken[False] else ""
    if broken[True]:
        advice = "Plans keep the constraints on the design model only. Tighten them by the amounts broken."
        finding = f"Hard constraints are broken: {listed(broken[True])}.{exceeded}{activity}"
        return Check("Constraints", Grade.FAILED, finding, advice)
    until = " until the run stops" if run.message else ""
    if exceeded:
        advice = "If a soft constraint is exceeded by too much, raise its `soft` weight or make it hard."
        finding = f"No hard constraint is broken at the samples{until}.{exceeded}{activity}"
        return Check("Constraints", Grade.CAUTION, finding, advice)
    return Check("Constraints", Grade.PASSED, f"All hold at the samples{until}.{activity}")
