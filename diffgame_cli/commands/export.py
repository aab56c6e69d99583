"""`diffgame export`: the controller as files for other programs."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from diffgame_cli import limits
from diffgame_cli.commands.solve import SolveOutcome, solve
from diffgame_cli.commands.task import Task
from diffgame_cli.concepts.solution import NonlinearSolution, OpenLoopSolution
from diffgame_cli.controllers import Designer, nash
from diffgame_cli.controllers.state_feedback import StateFeedback, Tracking
from diffgame_cli.errors import InputError
from diffgame_cli.export import WRITERS, c_header, c_memory
from diffgame_cli.export.c_names import prefix_of
from diffgame_cli.export.c_numbers import DOUBLE, PRECISIONS, Precision
from diffgame_cli.export.deployable import Deployable
from diffgame_cli.export.dynamics import dynamics_of
from diffgame_cli.export.plan import plan_problem
from diffgame_cli.export.trial import longest_period, rounding_error
from diffgame_cli.linalg import Array
from diffgame_cli.linalg.schedule import Schedule
from diffgame_cli.model.constraints import Constraints
from diffgame_cli.model.diagram import Reading
from diffgame_cli.output.content import Content, Family, Report, View, counted, file_list
from diffgame_cli.output.presenters.solutions import too_many_samples
from diffgame_cli.spec import Study
from diffgame_cli.spec.plant.operating_points import follows_a_path
from diffgame_cli.wording import listed

_FAMILY = Family("export", [name for name, _ in WRITERS.values()], is_written_in_parts=True)
_ROUNDING_WORTH_A_WARNING = 1e-3  # of the response


def run(task: Task, formats: Sequence[str], precision: str = DOUBLE.name) -> Report:
    """No formats means all of them."""
    for name in formats:
        if name not in WRITERS:
            raise InputError(f"there is no export type '{name}'. Choose from {', '.join(WRITERS)}")
    formats = formats or list(WRITERS)
    if precision != DOUBLE.name and "c" not in formats:
        raise InputError("--precision is for the C header; the arrays are always double. Add c to --type")
    study = task.study()
    if precision != DOUBLE.name and _constraints(study):
        raise InputError(
            f"a plan under constraints cannot be trusted in {precision} precision: on an unstable plant its "
            "solver can lose more digits than a float has. Use --precision double"
        )
    if (
        "c" in formats
        and not study.cascade
        and (game := study.scenario.lone.design.game).discrete
        and game.horizon
    ):  # known before the long work of solving
        _check_header_size(study, int(game.horizon) * len(game.to_physical) * game.n)
    controller = deployable(study, task.designer(study), PRECISIONS[precision])
    if "c" in formats and controller.keeps_time:
        controller = _with_call_period(controller)
    if controller.precision is not DOUBLE:
        _check_range(controller)
    if controller.precision is not DOUBLE and not study.scenario.is_nonlinear_game:
        controller = _with_rounding_warning(controller)
    return present(controller, formats)


def _constraints(study: Study) -> Constraints | None:
    """Those that the controller keeps by planning at each step; None too if there is nothing to keep."""
    constraints = study.scenario.constraints
    return constraints if study.scenario.has_receding_plans and constraints and constraints.rules else None


def _check_range(controller: Deployable) -> None:
    precision = controller.precision
    for name, table in c_header.tables(controller).items():
        if (size := precision.misfit(table)) is not None:
            raise InputError(
                f"a number of size {size:.3g} in {name} does not fit {precision.name} precision. "
                "Use --precision double, or other units"
            )
    last_start, end = precision.rounded(controller.K.edges[-2:])
    if last_start == end:
        raise InputError(
            f"{precision.name} precision cannot tell apart the times at which the gain changes near the "
            "horizon. Use --precision double, or a shorter horizon"
        )


def _with_rounding_warning(controller: Deployable) -> Deployable:
    error = rounding_error(controller)
    if error <= _ROUNDING_WORTH_A_WARNING:
        return controller
    amount = f"about {100 * error:.2g}% of its peak" if error < 0.5 else "as much as its whole size"
    warning = (
        f"this loop is sensitive to rounding: {controller.precision.name} precision can move its response by "
        f"{amount}. Use --precision double, and look at its margins with compare-lqr"
    )
    return replace(controller, warnings=[*controller.warnings, warning])


def _with_call_period(controller: Deployable) -> Deployable:
    period = longest_period(controller)
    if period is None:
        problem = (
            "no sample period was found at which a C header, with a zero-order hold, would reproduce this "
            "continuous design"
        )
        hint = "Design for your period with system.time: sampled, or export with --type mat,npz."
        raise controller.study.refuse(("system", "time"), problem, hint)
    return replace(controller, call_period=period)


def _check_header_size(study: Study, numbers: int) -> None:
    if numbers > limits.HEADER_VALUES:
        problem = f"a C header of {numbers:,} numbers is past the limit of {limits.HEADER_VALUES:,}"
        if study.scenario.horizon is None:
            raise study.refuse(("system",), problem, "Reduce the model, or export with --type mat,npz.")
        raise study.refuse(("horizon",), problem, "Shorten the horizon, or export with --type mat,npz.")


def _check_plan_size(study: Study, numbers: int) -> None:
    if numbers > limits.HEADER_VALUES:
        problem = (
            f"a C header of {numbers:,} numbers, with its plan's workspace, is past the limit of "
            f"{limits.HEADER_VALUES:,}"
        )
        hint = "Give a shorter constraints.lookahead, or export with --type mat,npz."
        raise study.refuse(("constraints",), problem, hint)


def _check_sizes(controller: Deployable, formats: Sequence[str]) -> None:
    study = controller.study
    schedules = controller.schedules.values()
    if "c" in formats:
        of_memory = sum(int(np.count_nonzero(table)) for table in c_memory.tables(controller).values())
        of_law = of_memory + sum(schedule.coefficients.size for schedule in schedules)
        _check_header_size(study, of_law)
        if plan := controller.plan_tables:
            _check_plan_size(study, of_law + plan.table_values + plan.workspace_values)
    is_sampled = controller.horizon is not None and controller.dt is None and set(formats) != {"c"}
    if is_sampled and (refusal := too_many_samples(study, sum(one.at(0.0).size for one in schedules))):
        raise refusal


def deployable(study: Study, designer: Designer = nash, precision: Precision = DOUBLE) -> Deployable:
    scenario = study.scenario.as_designed
    if study.cascade or scenario.lone.period:
        problem = "only one game with gains fixed in advance can be exported"
        hint = (
            "Export each game from a spec of its own."
            if study.cascade
            else "Remove update, or schedule gains from a sweep with --gains."
        )
        if scenario.is_nonlinear_game:
            hint = "Remove update, to export the first plan and its gains."
        raise study.refuse(("games",) if study.cascade else ("update",), problem, hint)
    block, target = scenario.lone, scenario.target
    constraints = _constraints(study)
    if constraints and block.design.game.horizon is not None:
        problem = (
            "a constrained game with a finite horizon cannot be exported: each step has a plan of its own"
        )
        hint = "Remove horizon, and give its steps as constraints.lookahead, with the feedback concept."
        raise study.refuse(("horizon",), problem, hint)
    options = block.design.options
    if options.leader is not None and options.concept == "open-loop":
        problem = "an open-loop leader has no feedback form to export: its plan is an input signal for one x0"
        hint = "Use solver.concept: feedback, or take the inputs from the trajectory.csv of `simulate`."
        raise study.refuse(("solver", "leader"), problem, hint)
    outcome = solve(study, designer)
    controller = outcome.solved_designs[0]
    game = controller.solution.game
    if isinstance(controller.solution, NonlinearSolution):
        return _of_plan(outcome, precision)
    if isinstance(controller.solution, OpenLoopSolution):
        problem = "this open-loop equilibrium has no feedback form"
        raise study.refuse(("solver", "concept"), problem, "Change the horizon.")
    follows_path = bool(controller.design.about and game.varying) and follows_a_path(
        scenario.plant, block.ports
    )
    tracking = Tracking(block.tracking.feedforward, steady_target=not follows_path)
    policy = StateFeedback(controller, tracking, block.padded(Reading(target.tolist(), target.tolist())))
    warnings = list(dict.fromkeys([*outcome.warnings, *policy.warnings]))
    if not (block.tracking.steady_target or follows_path):
        warnings.append(
            "the target moves; its value at t = 0 is exported, and the reference can be given at each step"
        )

    def padded_target(time: float) -> Array:
        return np.pad(scenario.targets_at(time) if follows_path else target, (0, game.added_states))

    law, targets = policy.schedules(padded_target)
    plan = plan_problem(controller, constraints, tracking, padded_target(0.0)) if constraints else None
    if plan and not plan.window.is_unique:
        warnings.append(
            "the constrained equilibrium is not proven unique, so the header may choose a different one "
            "from `simulate`, or find none where `simulate` finds one. Test the header itself in your loop"
        )
    n = game.plant_states
    lower, upper = scenario.plant.bounds
    return Deployable(
        study,
        outcome.status,
        "",
        warnings,
        game.names,
        K=law.mapped(lambda M: -M[..., 1 : 1 + game.n]),
        feedforward=law.mapped(lambda M: M[..., 0]),
        F=law.mapped(lambda M: M[..., 1 + game.n :][..., :n]),
        target=targets.mapped(lambda r: r[..., :n]),
        horizon=game.duration,
        dt=game.dt,
        lower=lower,
        upper=upper,
        dynamics=dynamics_of(block, controller),
        precision=precision,
        plan=plan,
    )


def _of_plan(outcome: SolveOutcome, precision: Precision) -> Deployable:
    """A nonlinear game's planned states are the target, and its planned inputs the feedforward."""
    scenario = outcome.study.scenario.as_designed
    controller = outcome.solved_designs[0]
    solution = controller.solution
    assert isinstance(solution, NonlinearSolution)
    game, path, gains = solution.game, solution.path, solution.gains
    K = gains.mapped(lambda virtual: game.to_physical @ virtual)
    lower, upper = scenario.plant.bounds
    return Deployable(
        outcome.study,
        outcome.status,
        "",
        outcome.warnings,
        game.names,
        K=K,
        feedforward=Schedule(K.edges, (path.virtual @ game.to_physical.T)[:, None]),
        F=K.mapped(np.zeros_like),
        target=Schedule(K.edges, path.states[:-1, None]),
        horizon=game.duration,
        dt=game.dt,
        lower=lower,
        upper=upper,
        dynamics=dynamics_of(scenario.lone, controller),
        precision=precision,
    )


def present(controller: Deployable, formats: Sequence[str]) -> Report:
    chosen = dict(WRITERS[name] for name in formats)
    record: dict[str, Any] = {"sensors": list(controller.sensors), "inputs": list(controller.names.inputs)}
    views = _law_views(controller)
    if "c" in formats:
        record |= {"precision": controller.precision.name, "max_period": controller.call_period}
        views += _header_views(controller)
    if controller.plan:
        record["constraints"] = {"lookahead": controller.plan.lookahead}
        if "c" in formats and (tables := controller.plan_tables):
            rom, ram = c_header.footprint(controller, tables)
            record["constraints"] |= {"max_pivots": tables.most_pivots, "rom_bytes": rom, "ram_bytes": ram}
            views.append(f"A call takes at most {tables.most_pivots:,} pivots, and returns a status.")
            views.append(f"The tables take {rom:,} bytes of ROM, and the state {ram:,} bytes of RAM.")
        if set(formats) != {"c"}:
            views.append(
                "In the arrays, K and Ac to Dc are the control law only while no constraint is active."
            )
            views.append("The correction comes from the complementarity problem in the plan_* matrices.")

    def files() -> dict[str, Content]:
        _check_sizes(controller, formats)
        return {name: partial(write, controller) for name, write in chosen.items()}

    return Report(controller, record, views.copy, file_list(list(chosen)), files, family=_FAMILY)


def _law_views(controller: Deployable) -> list[View]:
    timing = "continuously" if controller.dt is None else f"every {controller.dt:g} s"
    error = "estimate - target" if controller.has_observer else "x - target"
    operand = f"[{error}; integrals]" if controller.integrals else f"({error})"
    correction = " + correction" if controller.plan else ""
    views: list[View] = [f"u = feedforward - K {operand}{correction}, applied {timing}."]
    if plan := controller.plan:
        rules, steps = counted(len(plan.constraints.rules), "constraint"), counted(plan.lookahead, "step")
        views.append(f"The correction is the first step of a plan that satisfies {rules} over {steps}.")
    if controller.horizon is not None:
        views.append(
            f"K follows a schedule of {controller.horizon:g} s, and keeps its last value after that."
        )
    if controller.study.scenario.is_nonlinear_game:
        views.append("The target is the plan's state at each step, and the feedforward is its input.")
    elif controller.moving:
        views.append(f"These follow schedules too: {', '.join(controller.moving)}.")
    parts = []
    if controller.has_observer:
        parts.append("an observer")
    if controller.integrals:
        unwinding = ", with anti-windup" if controller.unwinds else ""
        parts.append(f"integral action on {listed(controller.integrals)}{unwinding}")
    if parts:
        views.append(f"It measures {listed(controller.sensors)}. It has {', and '.join(parts)}.")
    return views


def _header_views(controller: Deployable) -> list[View]:
    prefix = prefix_of(controller.study.name)
    views: list[View] = []
    if controller.dynamics.size or controller.plan:
        views.append(
            f"In C, call {prefix}_init once, and then {prefix}_update {c_header.timing(controller)}."
        )
    if controller.keeps_time:
        views.append(
            "That approximates a continuous design. For an exact one, set system.time: sampled and system.dt."
        )
    if controller.precision is not DOUBLE:
        views.append(f"The header is in {controller.precision.name} precision.")
        if controller.keeps_time:
            views.append(
                "In that precision, its time t cannot resolve one period after "
                f"{controller.clock_range:,.0f} s."
            )
    return views
