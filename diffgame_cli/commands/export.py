"""`diffgame export`: the controller as files for other programs."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from diffgame_cli import limits
from diffgame_cli.commands.solve import solve
from diffgame_cli.commands.task import Task
from diffgame_cli.concepts.solution import NonlinearSolution, OpenLoopSolution
from diffgame_cli.controllers import Designer
from diffgame_cli.controllers.compensator import assemble, integral_inverse
from diffgame_cli.controllers.planning import planner_of
from diffgame_cli.controllers.policy import Policy
from diffgame_cli.errors import InputError
from diffgame_cli.export import WRITERS
from diffgame_cli.export.c import header
from diffgame_cli.export.c.names import prefix_of
from diffgame_cli.export.c.numbers import DOUBLE, PRECISIONS, Precision
from diffgame_cli.export.deployable import Deployable
from diffgame_cli.export.trial import longest_period, rounding_error
from diffgame_cli.linalg.schedule import Schedule
from diffgame_cli.model.constraints import Constraints
from diffgame_cli.output.content import Content, FileSet, Report, View, counted, file_list
from diffgame_cli.output.presenters.solutions import too_many_samples
from diffgame_cli.spec import Study
from diffgame_cli.spec.plant.operating_points import follows_a_path
from diffgame_cli.wording import listed

_FAMILY = FileSet("export", [name for name, _ in WRITERS.values()], is_written_in_parts=True)
_FROM_PYTHON = "From Python, diffgame_cli.controller runs it as it is."
_FROZEN_TARGET = (
    "the target moves; its value at t = 0 is exported. Give the reference at each step, or list the signal "
    "that moves it under external"
)
_NOT_UNIQUE = (
    "the constrained equilibrium is not proven unique, so the header may choose a different one "
    "from `simulate`, or find none where `simulate` finds one. Test the header itself in your loop"
)
_ROUNDING_WORTH_A_WARNING = 1e-3  # of the response


def run(task: Task, formats: Sequence[str], precision: str = DOUBLE.name) -> Report:
    """Export in these formats, or in all of them if none is given."""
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
    if "c" in formats and not study.cascade:
        game = study.scenario.lone.design.game
        if game.discrete and game.horizon:  # known before the long work of solving
            _check_header_size(study, int(game.horizon) * len(game.to_physical) * game.n)
    controller = deployable(study, task.designer(study), PRECISIONS[precision])
    if "c" in formats:
        controller = _for_header(controller)
    return present(controller, formats)


def _for_header(controller: Deployable) -> Deployable:
    """Return it with the period of its calls and any warning of rounding. Refuse what C cannot run."""
    study = controller.study
    if controller.computes_target:
        _refuse_target_with_memory(study)
    if controller.keeps_time:
        controller = replace(controller, call_period=longest_period(controller))
    if controller.precision is DOUBLE:
        return controller
    _check_range(controller)
    if study.scenario.nonlinear or (error := rounding_error(controller)) <= _ROUNDING_WORTH_A_WARNING:
        return controller
    amount = f"about {100 * error:.2g}% of its peak" if error < 0.5 else "as much as its whole size"
    warning = (
        f"this loop is sensitive to rounding: {controller.precision.name} precision can move its response by "
        f"{amount}. Use --precision double, and look at its margins with compare-lqr"
    )
    return replace(controller, warnings=[*controller.warnings, warning])


def _constraints(study: Study) -> Constraints | None:
    """Return the constraints that the controller keeps by planning at each step, or None if it has none."""
    constraints = study.scenario.constraints
    return constraints if study.scenario.has_receding_plans and constraints and constraints.members else None


def _check_range(controller: Deployable) -> None:
    tables = header.dense_tables(controller) | {"dt": np.array([controller.dt or 0.0])}
    del tables["lower"], tables["upper"]  # the limits are clipped
    tables["the times"] = tables.pop("edges")
    tables |= {
        f"the observer or integrators ({name})": one for name, one in header.sparse_tables(controller).items()
    }
    for name, table in tables.items():
        controller.precision.require_fit(table, name)


def _check_header_size(study: Study, numbers: int, with_plan: bool = False) -> None:
    if numbers <= limits.HEADER_VALUES:
        return
    counts = f"{numbers:,} numbers" + ", with its plan's workspace," * with_plan
    key, remedy = (
        ("horizon", "Shorten the horizon") if study.scenario.horizon else ("system", "Reduce the model")
    )
    if with_plan:
        key, remedy = "constraints", "Give a shorter constraints.lookahead"
    problem = f"a C header of {counts} is past the limit of {limits.HEADER_VALUES:,}"
    raise study.refuse((key,), problem, f"{remedy}, or export with --type mat,npz.")


def _check_sizes(controller: Deployable, formats: Sequence[str]) -> None:
    study = controller.study
    schedules = controller.schedules.values()
    if "c" in formats:
        of_memory = sum(int(np.count_nonzero(table)) for table in header.sparse_tables(controller).values())
        of_law = of_memory + sum(schedule.coefficients.size for schedule in schedules)
        _check_header_size(study, of_law)
        if plan := controller.plan_tables:
            _check_header_size(study, of_law + plan.table_values + plan.workspace_values, with_plan=True)
    is_sampled = controller.horizon is not None and controller.dt is None and set(formats) != {"c"}
    if is_sampled and (refusal := too_many_samples(study, sum(one.at(0.0).size for one in schedules))):
        raise refusal


def deployable(study: Study, designer: Designer, precision: Precision) -> Deployable:
    _refuse_unsupported(study)
    scenario = study.scenario.deployed
    block = scenario.lone
    outcome = solve(study, designer)
    solved = outcome.solved_designs[0]
    solution, game = solved.solution, solved.solution.game
    if isinstance(solution, OpenLoopSolution):
        problem = "this open-loop equilibrium has no feedback form"
        raise study.refuse(("solver", "concept"), problem, "Change the horizon.")
    warnings = list(outcome.warnings)
    externals = scenario.plant.externals
    computes_target = bool(externals and set(externals) & scenario.diagram.upstream(block.ports.target.names))
    n, plan = game.plant_states, None
    if isinstance(solution, NonlinearSolution):  # the planned states are the target
        K = solution.gains.mapped(lambda virtual: game.to_physical @ virtual)
        feedforward = Schedule(K.edges, (solution.path.virtual @ game.to_physical.T)[:, None])
        F, target = K.mapped(np.zeros_like), Schedule(K.edges, solution.path.states[:-1, None])
    else:
        follows_path = bool(solved.design.about and game.varying) and follows_a_path(
            scenario.plant, block.ports
        )
        is_frozen = not (block.tracking.is_constant or follows_path or computes_target)
        tracking = replace(block.tracking, is_constant=block.tracking.is_constant or is_frozen)
        policy = Policy(solved, tracking, game.padded(scenario.target))
        warnings += [*policy.warnings, *[_FROZEN_TARGET] * is_frozen]
        law, targets = policy.schedules(
            lambda time: game.padded(scenario.targets_at(time) if follows_path else scenario.target)
        )
        K = law.mapped(lambda M: -M[..., 1 : 1 + game.n])
        feedforward = law.mapped(lambda M: M[..., 0])
        F = law.mapped(lambda M: M[..., 1 + game.n :][..., :n])
        target = targets.mapped(lambda r: r[..., :n])
        if constraints := _constraints(study):
            plan = planner_of(policy, constraints).window
            warnings += [] if plan.is_unique else [_NOT_UNIQUE]
    compensator = block.compensator or assemble(block.design, block.tracking, scenario.target)
    lower, upper = scenario.plant.bounds
    return Deployable(
        study,
        outcome.status,
        "",
        list(dict.fromkeys(warnings)),
        game.names,
        K=K,
        feedforward=feedforward,
        F=F,
        target=target,
        horizon=game.duration,
        dt=game.dt,
        lower=lower,
        upper=upper,
        compensator=compensator.with_anti_windup(solved, block.tracking_time),
        first_input=np.clip(block.design.first_input, lower, upper),
        integral_inverse=integral_inverse(solved) if block.design.added else np.zeros(0),
        external=scenario.diagram.external_values(0.0, scenario.diagram.start(scenario.x0).tolist()),
        precision=precision,
        plan=plan,
        computes_target=computes_target,
        verdict=outcome.verdict,
    )


def _refuse_unsupported(study: Study) -> None:
    scenario = study.scenario
    if study.cascade or scenario.lone.period:
        problem = "only one game with gains fixed in advance can be exported"
        hint = "Remove update, or schedule gains from a sweep with --gains."
        if study.cascade:
            hint = "Export each game from a spec of its own."
        elif scenario.nonlinear:
            hint = "Remove update, to export the first plan and its gains."
        raise study.refuse(("games",) if study.cascade else ("update",), problem, f"{hint} {_FROM_PYTHON}")
    design = scenario.lone.design
    if _constraints(study) and design.game.horizon is not None:
        problem = (
            "a constrained game with a finite horizon cannot be exported: each step has a plan of its own"
        )
        hint = "Remove horizon, and give its steps as constraints.lookahead, with the feedback concept."
        raise study.refuse(("horizon",), problem, hint)
    if design.options.is_committed:
        problem = "an open-loop leader has no feedback form to export: its plan is an input signal for one x0"
        hint = "Use solver.concept: feedback, or take the inputs from the trajectory.csv of `simulate`."
        raise study.refuse(("solver", "leader"), problem, hint)


def _refuse_target_with_memory(study: Study) -> None:
    """Refuse a target that the header would have to compute from states or filters."""
    scenario = study.scenario
    target = scenario.lone.ports.target
    if sources := scenario.diagram.graph.sources(target.names, scenario.plant.externals) - {"t"}:
        names = listed(sorted(name if isinstance(name, str) else str(name[1]) for name in sources))
        problem = (
            f"a C header computes its target from the time and external signals only, and not from {names}"
        )
        hint = (
            f"List the target's own signal under external, and compute that in your program. {_FROM_PYTHON}"
        )
        raise study.refuse(("simulation", "target"), problem, hint)


def present(controller: Deployable, formats: Sequence[str]) -> Report:
    chosen = dict(WRITERS[name] for name in formats)
    record: dict[str, Any] = {"sensors": list(controller.sensors), "inputs": list(controller.names.inputs)}
    record["externals"] = list(controller.external)
    views = _law_views(controller)
    if "c" in formats:
        record |= {"precision": controller.precision.name, "max_period": controller.call_period}
        views += _header_views(controller)
    if controller.computes_target and set(formats) != {"c"}:
        views.append("The arrays hold the target of t = 0, and take any other as the reference.")
    if controller.plan:
        record["constraints"] = {"lookahead": len(controller.plan.steps)}
        if "c" in formats and (tables := controller.plan_tables):
            rom, ram = header.footprint(controller, tables)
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
        rules = counted(len(plan.stages.constraints.members), "constraint")
        steps = counted(len(plan.steps), "step")
        views.append(f"The correction is the first step of a plan that satisfies {rules} over {steps}.")
    if controller.horizon is not None:
        views.append(
            f"K follows a schedule of {controller.horizon:g} s, and keeps its last value after that."
        )
    if controller.study.scenario.is_nonlinear_game:
        views.append("The target is the plan's state at each step, and the feedforward is its input.")
    elif controller.moving:
        views.append(f"These follow schedules too: {', '.join(controller.moving)}.")
    parts = ["an observer"] if controller.has_observer else []
    if controller.integrals:
        unwinding = ", with anti-windup" if controller.unwinds else ""
        parts.append(f"integral action on {listed(controller.integrals)}{unwinding}")
    if parts:
        views.append(f"It measures {listed(controller.sensors)}. It has {', and '.join(parts)}.")
    return views


def _header_views(controller: Deployable) -> list[View]:
    prefix = prefix_of(controller.study.name)
    views: list[View] = []
    if controller.compensator.size or controller.plan or controller.external:
        views.append(f"In C, call {prefix}_init once, and then {prefix}_update {header.timing(controller)}.")
    if controller.external:
        views.append(f"Before an update, write {listed(list(controller.external))} to s.external.")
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
