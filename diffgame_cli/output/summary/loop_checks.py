"""Checks of the design and its loop: the certificate, stability and the margins."""

from collections.abc import Iterator

from diffgame_cli.analysis.findings import Missing, value_of
from diffgame_cli.analysis.stability.frequency import Margins
from diffgame_cli.concepts.solution import CommittedSolution
from diffgame_cli.output.content import counted
from diffgame_cli.output.presenters.certificates import design_certification, run_certification
from diffgame_cli.output.summary.results import Check, Grade, Results, amount
from diffgame_cli.wording import listed

# Rules of thumb, which the report states beside its verdict.
_THIN_PHASE = 30.0  # degrees
_THIN_GAIN = 2.0  # a factor either way, which is 6 dB
_THIN_DISK = 0.5
_SLACK = 1 + 1e-6  # an LQR's lower gain margin may be exactly 1/2
_ROUNDING = 1e-12  # a smaller distance from the stability boundary is rounding error
_MOST_THIN = 6


def certificate(results: Results) -> Check:
    """Return the terminal's verdict: on the whole run if it went to its end, and otherwise on the design."""
    run = results.run
    if run and not run.message:
        verdict = run_certification(run)
    else:
        solutions = [solved.solution for solved in results.solved_designs]
        verdict = design_certification(results.study.scenario.blocks, solutions)
    if run and any(
        one.status in ("held", "failed") for own in run.trajectory.updates.values() for one in own
    ):
        advice = "Find when and why the updates failed in the updates.csv of `diffgame simulate`."
        later = " A later update found no equilibrium." if run.message else ""
        return Check("Certificate", Grade.CAUTION, verdict.line + later, advice)
    if run and run.trajectory.plans and run.trajectory.plans.fallback_times:
        advice = "Soften the constraints that bind, or change `constraints.lookahead`."
        return Check("Certificate", Grade.CAUTION, verdict.line, advice)
    advice = "The plan is local: try another `solver.guess`, which may find a better one."
    grade = Grade.PASSED if verdict.has_passed else Grade.CAUTION
    return Check("Certificate", grade, verdict.line, advice if verdict.is_local else "")


def stability(results: Results) -> Check:
    scenario, loop = results.study.scenario, results.true_loop
    if loop.is_stable is None:
        why = "the controller ends at a finite horizon"
        if scenario.horizon is None:
            why = loop.doubt or "a nonlinear game's gains change along its plan"
        return Check("Stability", Grade.UNKNOWN, f"It was not judged, since {why}.")
    differs = scenario.nominal is not None
    plant = "the true plant" if differs else "the spec's plant"
    is_discrete = bool(scenario.plant.dt or scenario.tick)
    pole = ""
    if loop.slowest_pole is not None:
        size = f"modulus {loop.slowest_pole:.6g}" if is_discrete else f"real part {loop.slowest_pole:.3g} 1/s"
        pole = f" Its slowest pole has the {size}."
    if not loop.is_stable:
        advice = "Weigh the states that drift, lessen any discount, or shorten the sample period."
        if differs:
            advice = "Design for values nearer those of `simulation.parameters`, or for wider margins."
        return Check("Stability", Grade.FAILED, f"The closed loop is unstable on {plant}.{pole}", advice)
    is_on_boundary = loop.slowest_pole is not None and loop.slowest_pole >= is_discrete - _ROUNDING
    if is_on_boundary or any(solved.solution.marginal for solved in results.solved_designs):
        finding = (
            f"No pole is unstable on {plant}, but the design leaves a mode on the stability boundary, "
            "which does not decay."
        )
        advice = "If every mode should decay, `diffgame check` shows which are unweighted or out of reach."
        return Check("Stability", Grade.CAUTION, finding, advice)
    held = (
        ", under the gain that holds it to the plan"
        if isinstance(results.solved_designs[0].solution, CommittedSolution)
        else ""
    )
    finding = f"The closed loop is stable on {plant}{held}.{pole}"
    if results.study.model.system.dynamics or scenario.plant.limits or scenario.constraints:
        finding += " This holds near the point of rest, while no limit or constraint acts."
    if results.run and results.run.message:
        return Check("Stability", Grade.CAUTION, f"{finding} The run stopped early all the same.")
    if differs:
        return Check("Stability", Grade.PASSED, finding)
    advice = (
        "No plant that differs from the spec's was tried. Set uncertain parameters in "
        "`simulation.parameters`, or vary them with `diffgame sweep`."
    )
    return Check("Stability", Grade.PASSED, finding, advice)


def margins(results: Results) -> Check:
    if isinstance(results.margins, Missing):
        return Check("Margins", Grade.UNKNOWN, f"None were found, since {results.margins.reason}.")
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
        return Check("Margins", Grade.CAUTION, " ".join(thin[:_MOST_THIN] + more), advice)
    phases = {name: one.phase for name, one in results.margins.items() if one.phase is not None}
    finding = "None is thin, with the loop broken at one input at a time."
    if phases:
        name = min(phases, key=phases.__getitem__)
        finding += f" The least phase margin is {phases[name]:.0f}°, at {name}."
    return Check("Margins", Grade.PASSED, finding)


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


THIN_MEANS = (
    f"A margin counts as thin under {_THIN_PHASE:g}° of phase, a factor of {_THIN_GAIN:g} in gain, "
    f"a disk margin of {_THIN_DISK:g}, or one sample of delay. These are rules of thumb."
)
