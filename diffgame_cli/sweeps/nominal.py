"""The nominal run of a sweep over true plants, which sets the times of its envelope."""

from dataclasses import replace

from diffgame_cli.errors import DiffgameError, describe
from diffgame_cli.simulation.run import for_figures, simulate
from diffgame_cli.spec import build_study
from diffgame_cli.sweeps.envelope import Probe
from diffgame_cli.sweeps.plan import SweepPlan
from diffgame_cli.sweeps.worker import one_blas_thread


def with_envelope(plan: SweepPlan) -> SweepPlan:
    """Return the plan that also gathers the responses, if its points are runs on different true plants."""
    has_runs = plan.study.has_x0 and not (plan.study.cascade and plan.job.run == "solve")
    if not (plan.job.true_names and has_runs):
        return plan
    job = replace(plan.job)
    try:
        scenario = build_study(job.spec, job.overrides).scenario.as_designed
        with one_blas_thread():
            nominal = simulate(for_figures(scenario), job.designer())
            job.probe = Probe.suiting(nominal)
            return replace(plan, job=job, nominal=job.probe.values(nominal))
    except DiffgameError as error:
        warning = f"no envelope is drawn, since the spec has no nominal run: {describe(error)}"
        return replace(plan, warnings=[*plan.warnings, warning])
