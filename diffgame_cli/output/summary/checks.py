"""The graded checks of a design and its run, each with its finding and what to try next."""

import math
from collections.abc import Iterator

import numpy as np

from diffgame_cli.analysis.baselines import TEAM
from diffgame_cli.analysis.comparison import NASH, Comparison
from diffgame_cli.analysis.findings import Missing, value_of
from diffgame_cli.analysis.metrics import constraints as measured
from diffgame_cli.analysis.metrics.table import METRICS
from diffgame_cli.analysis.runs import Run
from diffgame_cli.analysis.stability.frequency import Margins
from diffgame_cli.analysis.stability.verdict import FAULTS, Cause, Word
from diffgame_cli.concepts.solution import CommittedSolution, NonlinearSolution
from diffgame_cli.output.content import counted
from diffgame_cli.output.figures.constraints import constraint_unit, constraints_of
from diffgame_cli.output.presenters.certificates import design_certification, run_certification
from diffgame_cli.output.presenters.run_metrics import has_lqr
from diffgame_cli.output.summary.results import Check, CheckGrade, Results, amount
from diffgame_cli.simulation.meter import SETTLING_BAND
from diffgame_cli.wording import listed, sentence

# Rules of thumb, which the report states beside its verdict.
_THIN_PHASE = 30.0  # degrees
_THIN_GAIN = 2.0  # a factor either way, which is 6 dB
_THIN_DISK = 0.5
_SLACK = 1 + 1e-6  # an LQR's lower gain margin may be exactly 1/2
_MOST_THIN = 6
THIN_MEANS = (
    f"A margin counts as thin under {_THIN_PHASE:g}° of phase, a factor of {_THIN_GAIN:g} in gain, "
    f"a disk margin of {_THIN_DISK:g}, or one sample of delay. These are rules of thumb."
)
_AT_LIMIT = 1e-9  # of a limit's size
_NO_COST = 1e-9
_OFF_PLAN = 0.05  # of a planned cost
_SAME_COST = 1.001  # a smaller price of anarchy rounds to no difference
_DEAR = 1.05
_MUCH_HARDER = 2.0  # times the LQR's peak of the same input

NO_RUN = Check(
    "Response",
    CheckGrade.UNKNOWN,
    "Nothing was simulated or compared, since the spec has no initial state.",
    "Add `simulation: {x0: [...]}` for a run, its metrics, and the comparison with LQR.",
)


def checks_of(results: Results) -> list[Check]:
    found: list[Check | None] = [certificate(results), stability(results), margins(results)]
    if comparison := results.comparison:
        found += [check(results, comparison.nash) for check in (response, plan, limits, constraints)]
        found += [effort(results, comparison), price(results, comparison)]
    else:
        found.append(NO_RUN)
    return [check for check in found if check]


def certificate(results: Results) -> Check:
    """Return the terminal's line: on the whole run if it went to its end, and otherwise on the design."""
    run = results.run
    if run and not run.message:
        found = run_certification(run)
    else:
        solutions = [solved.solution for solved in results.solved_designs]
        found = design_certification(results.study.scenario.blocks, solutions)
    line = found.despite(results.verdict.fault).line
    if run and any(
        one.status in ("held", "failed") for own in run.trajectory.updates.values() for one in own
    ):
        advice = "Find when and why the updates failed in the updates.csv of `diffgame simulate`."
        later = " A later update found no equilibrium." if run.message else ""
        return Check("Certificate", CheckGrade.CAUTION, line + later, advice)
    if run and run.trajectory.plans and run.trajectory.plans.fallback_times:
        advice = "Soften the constraints that bind, or change `constraints.lookahead`."
        return Check("Certificate", CheckGrade.CAUTION, line, advice)
    advice = "The plan is local: try another `solver.guess`, which may find a better one."
    grade = CheckGrade.PASSED if found.has_passed else CheckGrade.CAUTION
    return Check("Certificate", grade, line, advice if found.is_local else "")


def stability(results: Results) -> Check:
    scenario, verdict = results.study.scenario, results.verdict
    if verdict.stability is Word.NOT_APPLICABLE:
        why = "the controller ends at a finite horizon"
        if scenario.horizon is None:
            why = "a nonlinear game's gains change along its plan"
        return Check("Stability", CheckGrade.UNKNOWN, f"It was not judged, since {why}.")
    if not verdict.is_stable:
        grade = CheckGrade.CAUTION if verdict.is_stable is None else CheckGrade.FAILED
        return _of_cause("Stability", grade, verdict.cause or Cause(FAULTS[verdict.stability]))
    differs = scenario.nominal is not None
    plant = "the true plant" if differs else "the spec's plant"
    if verdict.stability is Word.MARGINAL:
        finding = (
            f"No pole is unstable on {plant}, but the design leaves a mode on the stability boundary, "
            "which does not decay."
        )
        advice = "If every mode should decay, `diffgame check` shows which are unweighted or out of reach."
        return Check("Stability", CheckGrade.CAUTION, finding, advice)
    held = (
        ", under the gain that holds it to the plan"
        if isinstance(results.solved_designs[0].solution, CommittedSolution)
        else ""
    )
    finding = f"The closed loop is stable on {plant}{held}. Its slowest pole has the {verdict.pole_text}."
    if results.study.model.system.dynamics or scenario.plant.limits or scenario.constraints:
        finding += " This holds near the point of rest, while no limit or constraint acts."
    if differs:
        return Check("Stability", CheckGrade.PASSED, finding)
    advice = (
        "No plant that differs from the spec's was tried. Set uncertain parameters in "
        "`simulation.parameters`, or vary them with `diffgame sweep`."
    )
    return Check("Stability", CheckGrade.PASSED, finding, advice)


def _of_cause(subject: str, grade: CheckGrade, cause: Cause, more: str = "") -> Check:
    return Check(subject, grade, sentence(cause.finding) + more, cause.advice and f"{cause.advice}.")


def margins(results: Results) -> Check:
    if isinstance(results.margins, Missing):
        return Check("Margins", CheckGrade.UNKNOWN, f"None were found, since {results.margins.reason}.")
    holds = {name: block.hold for block in results.study.scenario.blocks for name in block.ports.drives}
    thin = [
        f"Thin at {name}: {listed(own)}."
        for name, found in results.margins.items()
        if (own := list(_thin(found, holds[name], results)))
    ]
    if thin:
        more = [f"Thin at {counted(len(thin) - _MOST_THIN, 'more input')}."] if thin[_MOST_THIN:] else []
        advice = (
            "Widen the margins: raise R to slow the loop, or search the weights with `diffgame tune` and a "
            "requirement such as `--require 'disk_margin>=0.5'`."
        )
        return Check("Margins", CheckGrade.CAUTION, " ".join(thin[:_MOST_THIN] + more), advice)
    phases = {name: one.phase for name, one in results.margins.items() if one.phase is not None}
    finding = "None is thin, with the loop broken at one input at a time."
    if phases:
        name = min(phases, key=phases.__getitem__)
        finding += f" The least phase margin is {phases[name]:.0f}°, at {name}."
    return Check("Margins", CheckGrade.PASSED, finding)


def _thin(found: Margins, hold: float | None, results: Results) -> Iterator[str]:
    if found.phase is not None and found.phase < _THIN_PHASE:
        yield f"the phase margin is {amount(found.phase)}°"
    if found.lower_gain * _THIN_GAIN > _SLACK:
        yield f"the gain may fall only to {amount(found.lower_gain)} times its value"
    if found.upper_gain is not None and found.upper_gain * _SLACK < _THIN_GAIN:
        yield f"the gain may rise only to {amount(found.upper_gain)} times its value"
    if (disk := value_of(found.disk)) is not None and disk < _THIN_DISK:
        yield f"the disk margin is {amount(disk)}"
    if (delay := value_of(found.delay)) is not None and hold and delay * _SLACK < hold:
        yield f"the delay margin of {results.units.span(delay)} is less than one sample"


def response(results: Results, run: Run) -> Check:
    scenario, units = run.scenario, results.units
    if run.message:
        advice = "Find why the run stopped before you rely on this design; the figures show it up to then."
        return Check(
            "Response", CheckGrade.FAILED, f"The run stopped early: {run.message.rstrip('.')}.", advice
        )
    if not scenario.has_target:
        return Check(
            "Response", CheckGrade.INFO, "The run went to its end. The spec has no target to settle at."
        )
    findings = {name: run.response.settling_times[name] for name in scenario.measured}
    unsettled = {name: one.reason for name, one in findings.items() if isinstance(one, Missing)}
    times = {name: time for name, one in findings.items() if (time := value_of(one)) is not None}
    if unsettled:
        first = next(iter(unsettled))
        whose = f". For {first}," if len(unsettled) > 1 else ":"
        finding = f"No settling time is established for {listed(list(unsettled))}{whose} {unsettled[first]}."
        if (error := value_of(run.response.final_errors[first])) is not None:
            finding += f" It ends {amount(error, units.of_signal(first))} from its target."
        return Check("Response", CheckGrade.CAUTION, finding, _to_settle(run, list(unsettled)))
    if not times:
        return Check(
            "Response", CheckGrade.INFO, "The run went to its end. No state has a step to settle from."
        )
    slowest = max(times, key=times.__getitem__)
    finding = f"The run settles, to within 2% of each step. The slowest is {slowest}, in "
    return Check("Response", CheckGrade.PASSED, f"{finding}{units.span(times[slowest])}.")


def _to_settle(run: Run, names: list[str]) -> str:
    scenario = run.scenario
    if scenario.horizon is not None:
        return "To end nearer the target, raise the terminal weights or lengthen the horizon."
    if run.verdict.is_stable is False:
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
    """Check that a nonlinear game's run costs what its plan does, if it follows that plan to its end."""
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
        return Check(
            "Plan", CheckGrade.PASSED, f"Each cost of the run is within {_OFF_PLAN:.0%} of the plan's."
        )
    advice = "To plan again from where the plant really is, add `update: {period: ...}`."
    return Check("Plan", CheckGrade.CAUTION, f"The run departs from the plan: {listed(off)}.", advice)


def limits(results: Results, run: Run) -> Check | None:
    """Check for saturation, in a design that does not know the limits. Constraints would include them."""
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
        return Check("Input limits", CheckGrade.PASSED, "No input reaches its limit at the run's samples.")
    finding = f"Inputs saturate: {listed(reached)}. The gains were designed without these limits."
    advice = "To saturate less, raise R."
    if not (results.study.cascade or results.study.model.worst_case or scenario.lone.updating):
        sampled = "" if scenario.tick else " and sampled time"
        advice += f" To design for the limits, try `constraints: {{}}`{sampled}."
    return Check("Input limits", CheckGrade.CAUTION, finding, advice)


def constraints(results: Results, run: Run) -> Check | None:
    every = constraints_of(run.scenario)
    if not every:
        return None
    worst = measured.worst_violations(run.trajectory)
    broken: dict[bool, list[str]] = {True: [], False: []}  # by whether the constraint is hard
    for one in every:
        if excess := value_of(worst[one.name]):
            unit = constraint_unit(run.scenario, one, results.units)
            broken[one.soft is None].append(f"{one.name} by {amount(excess, unit)}")
    active = [
        f"{name} ({results.units.span(time, 4)})"
        for name, found in measured.active_times(run.trajectory).items()
        if (time := value_of(found))
    ]
    activity = f" Active: {listed(active)}." if active else " None is active."
    exceeded = f" Soft ones are exceeded: {listed(broken[False])}." if broken[False] else ""
    if violation := results.verdict.violation:
        if broken[True]:  # in the run itself, where the amounts have units
            violation = violation._replace(finding=f"hard constraints are broken: {listed(broken[True])}")
        return _of_cause("Constraints", CheckGrade.FAILED, violation, exceeded + activity)
    until = " until the run stops" if run.message else ""
    if exceeded:
        advice = "If a soft constraint is exceeded by too much, raise its `soft` weight or make it hard."
        finding = f"No hard constraint is broken at the samples{until}.{exceeded}{activity}"
        return Check("Constraints", CheckGrade.CAUTION, finding, advice)
    return Check("Constraints", CheckGrade.PASSED, f"All hold at the samples{until}.{activity}")


def effort(results: Results, comparison: Comparison) -> Check | None:
    """Return a note if some input works much harder than under the plain LQR, with the speed that buys."""
    own, lqr = comparison.finished(NASH), comparison.finished("lqr")
    if own is None or lqr is None:
        return None
    ratios = {
        name: peak / other
        for name, found in own.response.peaks.items()
        if (peak := value_of(found)) and (other := value_of(lqr.response.peaks[name]))
    }
    name = max(ratios, key=ratios.__getitem__, default="")
    if not name or ratios[name] < _MUCH_HARDER:
        return None
    finding = f"The peak of {name} is {amount(ratios[name])} times that under lqr."
    settling = next(metric for metric in METRICS if metric.column == "settling_time")
    if (mine := settling.summary(own)) and (theirs := settling.summary(lqr)):
        finding += f" The run settles in {results.units.span(mine)}, against {results.units.span(theirs)}."
    advice = f"Check that the actuator can give the peak of {name}. If not, raise R or set `system.limits`."
    return Check("Effort", CheckGrade.INFO, finding, "" if name in own.scenario.plant.limits else advice)


def price(results: Results, comparison: Comparison) -> Check | None:
    """Return a note on what competing costs, beside the controller that minimises the sum of the costs."""
    scenario = comparison.nash.scenario
    ratio = comparison.price_of_anarchy
    if ratio is None or all(len(one.design.game.sizes) == 1 for one in scenario.blocks):
        return None
    team = f"the {TEAM} LQR" if has_lqr(comparison) else f"the {TEAM} optimum"
    advice = ""
    if 1 / _SAME_COST < ratio < _SAME_COST:
        finding = f"On this run, the sum of the costs is within 0.1% of that of {team}."
        advice = f"If only the sum of the costs matters, {team} would do as well as the game."
    else:
        way = "above" if ratio > 1 else "below"
        finding = (
            f"On this run, the sum of the costs is {amount(100 * abs(ratio - 1))}% {way} that of {team}."
        )
    has_front = has_lqr(comparison) and not (results.study.cascade or scenario.constraints)
    if ratio > _DEAR and has_front and not (any(b.updating or b.design.disturbance for b in scenario.blocks)):
        advice = "To see whether cooperating would be better for every objective, run `diffgame pareto`."
    return Check("Price of anarchy", CheckGrade.INFO, finding, advice)
